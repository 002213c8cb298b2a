"""The docs' examples run and print what the pages show, and the studies' rivals are right."""

import doctest
import importlib
import inspect
import pkgutil
import re
import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.stats.oneway import anova_oneway

import gamma_anova
from gamma_anova._analysis.tests import policy

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MODULES = [m.name for m in pkgutil.walk_packages(gamma_anova.__path__, "gamma_anova.")]


def test_docstring_examples():
    results = [doctest.testmod(importlib.import_module(name)) for name in MODULES]
    assert sum(r.failed for r in results) == 0 < sum(r.attempted for r in results)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if "```python" in p.read_text("utf-8")], ids=lambda p: p.name
)
def test_page_examples(page, tmp_path, monkeypatch, capsys):
    """A ``text`` block straight after a ``python`` block is what that prints."""
    monkeypatch.chdir(tmp_path)
    scope = {}
    blocks = re.findall(
        r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", page.read_text("utf-8"), re.DOTALL
    )
    assert blocks
    for code, shown in blocks:
        exec(code, scope)
        printed = capsys.readouterr().out
        if shown:
            assert printed.split() == shown.split()


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("recipe", [1, 2], ids=["SQL", "Dask"])
def test_the_recipes_count_zeros_and_refuse_a_negative_value(recipe):
    page = (ROOT / "docs" / "large-data.md").read_text("utf-8")
    blocks = re.findall(r"```python\n(.*?)```", page, re.DOTALL)

    def run(value):
        scope, change = {}, f"table.loc[[30, 31], 'y'] = {value}\nconnection ="
        exec(blocks[0].replace("connection =", change) + blocks[recipe], scope)
        return scope["res"], scope["table"]

    res, table = run(0.0)
    assert_allclose(res.groups, gamma_anova.GammaANOVA(table, "y ~ site", zeros="hurdle").groups)
    with pytest.raises(ValueError, match="negative"):
        run(-1.0)


def test_the_api_page_names_everything_public():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    members = [name for name in vars(gamma_anova.GammaANOVA) if not name.startswith("_")]
    assert [
        name for name in gamma_anova.__all__ + members if not re.search(rf"[`.]{name}\b", page)
    ] == []


def test_the_api_page_has_every_argument():
    page = (ROOT / "docs" / "api.md").read_text("utf-8")
    for name, member in vars(gamma_anova.GammaANOVA).items():
        if inspect.isfunction(member) and not name.startswith("_"):
            shown = " ".join(re.findall(rf"`{name}\(([^`]*)\)`", page))
            assert set(inspect.signature(member).parameters) - {"self"} <= set(
                re.findall(r"\w+", shown)
            )


def test_the_table_of_constants_has_the_codes_values():
    page, listed = (ROOT / "docs" / "methods.md").read_text("utf-8"), set()
    table = page.partition("## Constants")[2].partition("\n## ")[0]
    for module, names, values, source in re.findall(
        r"\| `(\S+)` \| (.*?) \| (.*?) \|.*\| (.*) \|", table
    ):
        (found,) = (importlib.import_module(m) for m in MODULES if m.endswith(f".{module}"))
        names = re.findall(r"\w+", names)
        assert [getattr(found, name) for name in names] == list(map(float, values.split(", ")))
        listed |= set(names)
        for study in re.findall(r"`(.*?)`", source):
            assert (ROOT / "docs" / "scripts" / "results" / f"{study}.csv").exists()
    rules = {name for name, v in vars(policy).items() if isinstance(v, int | float)}
    for_notes = {"CHI2_TRUSTED", "_CHI2_OF_ZEROS", "ROBUST_CHI2_TRUSTED", "_FEW_DF", "OWN_SHAPES"}
    assert rules - listed == for_notes


def test_the_layout_page_names_every_floor():
    page, package = (ROOT / "docs" / "layout.md").read_text("utf-8"), ROOT / "gamma_anova"
    parts = [*package.iterdir(), *(package / "_core").iterdir()]
    names = [p.name for p in parts if not p.name.startswith("__") and p.name != "py.typed"]
    assert [name for name in names if f"`{name}" not in page] == []


@pytest.mark.slow
def test_the_validation_studys_rivals_match_their_libraries():
    rivals = runpy.run_path(ROOT / "docs" / "scripts" / "rivals.py")
    rng = np.random.default_rng(0)
    samples = [rng.gamma(2, scale, (n, 4)) for n, scale in ((4, 1), (8, 2), (15, 3))]
    pairs, design = (
        np.triu_indices(3, 1),
        pd.get_dummies(np.repeat([0, 1, 2], [4, 8, 15]), dtype=float),
    )
    for i in range(4):
        one = [y[:, i] for y in samples]
        glm = sm.GLM(np.concatenate(one), design, sm.families.Gamma(sm.families.links.Log())).fit()
        expected = {
            "welch": anova_oneway(one).pvalue,
            "kruskal": stats.kruskal(*one).pvalue,
            "glm": stats.f.sf((glm.null_deviance - glm.deviance) / 2 / glm.scale, 2, 24),
        }
        assert_allclose(
            [rivals[name](samples)[i] for name in expected], list(expected.values()), rtol=1e-5
        )
    tukey = stats.tukey_hsd(*one).pvalue[0, 2]
    welch = stats.ttest_ind(one[0], one[2], equal_var=False)
    games_howell = stats.studentized_range.sf(abs(welch.statistic) * np.sqrt(2), 3, welch.df)
    for name, p in (("tukey", tukey), ("games_howell", games_howell)):
        assert [rivals[name](samples, *pairs, p * factor)[1, 3] for factor in (0.9, 1.1)] == [
            False,
            True,
        ]


def test_every_study_can_be_imported_and_has_its_tables(monkeypatch):
    scripts = ROOT / "docs" / "scripts"
    monkeypatch.syspath_prepend(scripts)
    recorded = set()
    for script in scripts.glob("*.py"):
        with warnings.catch_warnings():
            runpy.run_path(script)
        recorded |= set(re.findall(r'record\(\s*"([\w-]+)"', script.read_text("utf-8")))
    assert recorded == {path.stem for path in (scripts / "results").glob("*.csv")}
