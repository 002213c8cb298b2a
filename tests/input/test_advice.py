"""Following an error's advice leads to the right answer."""

import io
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats
from support import ROOT, mixed_frame

from gamma_anova import GammaANOVA, GammaANOVAError, GammaANOVAWarning

VALUES = [950.0, 1250.0, 2100.0, 700.0, 3400.0, 5125.0]
GROUPS = list("aaabbb")


def told(data, formula="y ~ g"):
    with pytest.raises(GammaANOVAError, match=".") as caught:
        GammaANOVA(data, formula)
    return str(caught.value)


def means(data):
    return list(GammaANOVA(data, "y ~ g").groups["mean"])


@pytest.mark.parametrize(
    ("texts", "values"),
    [
        (["950.5", "1,250", "2,100"], [950.5, 1250, 2100]),
        (["950", "1,250.75", "2,100"], [950, 1250.75, 2100]),
        (["950", "1,250,000", "2,100"], [950, 1_250_000, 2100]),
        (["9,5", "1,250", "2,100"], [9.5, 1.25, 2.1]),
        (["0,950", "1,250", "2"], [0.95, 1.25, 2]),
        (["950,5", "1.250,75", "2.100"], [950.5, 1250.75, 2100]),
        (["950", "1.250.000", "2.100"], [950, 1_250_000, 2100]),
        (["950,5", "1 250", "2 100"], [950.5, 1250, 2100]),
        (["950", "1'250", "2'100.5"], [950, 1250, 2100.5]),
    ],
)
def test_separators_that_the_column_explains(texts, values):
    file = pd.DataFrame({"y": texts * 2, "g": GROUPS}).to_csv(sep=";")
    message = told(pd.read_csv(io.StringIO(file), sep=";"))
    options = {name: mark for name, _, mark in re.findall(r"""(\w+)=(['"])(.)\2""", message)}
    assert means(pd.read_csv(io.StringIO(file), sep=";", **options)) == pytest.approx(
        [np.mean(values)] * 2
    )


def test_separators_that_it_does_not():
    message = told(pd.DataFrame({"y": [f"{v:,.0f}" for v in VALUES], "g": GROUPS}))
    assert re.search("means 1250, .*thousands=','.*means 1.250, .*decimal=','", message)
    assert "different ways" in told(pd.DataFrame({"y": ["1,5", "2.25"] * 3, "g": GROUPS}))


@pytest.mark.parametrize(
    "above", ["Trial 7,\n", "Trial 7\n", "Trial 7,\nLab A,2024\n", "Trial 7\n\n"]
)
def test_a_title_above_the_header(above):
    clean = pd.DataFrame({"y": VALUES, "g": GROUPS})
    file = above + clean.to_csv(index=False)
    header = int(re.search(r"title.*header=(\d)", told(pd.read_csv(io.StringIO(file))))[1])
    assert means(pd.read_csv(io.StringIO(file), header=header)) == means(clean)


def test_a_row_of_units():
    assert "skiprows=[1]" in told(
        pd.DataFrame({"y": ["mg/L", *VALUES], "g": [" ", *GROUPS]})[:7].replace(" ", "a")
    )


@pytest.mark.parametrize(
    ("label", "value"),
    [("Total", sum(VALUES)), ("Grand total:", 13500), ("Mean", 2254), ("Σ", sum(VALUES))],
)
def test_a_total_row_is_not_made_a_group(label, value):
    data = pd.DataFrame({"y": [*VALUES, value], "g": [*GROUPS, label]})
    with pytest.warns(GammaANOVAWarning, match="remove it"):
        message = told(data)
    assert "remove it" in message
    assert "equal_shape" not in message
    with pytest.warns(GammaANOVAWarning, match=f"{label}' seems to summarise"):
        GammaANOVA(data, "y ~ g", equal_shape=True)
    with pytest.warns(GammaANOVAWarning, match="seems to summarise"):
        GammaANOVA.from_samples(data.groupby("g")["y"], equal_shape=True)


def test_a_real_group_may_be_called_total():
    data = pd.DataFrame({"y": VALUES, "g": ["Total"] * 3 + ["Dissolved"] * 3})
    assert GammaANOVA(data, "y ~ g").df == 1


@pytest.mark.parametrize(
    ("rhs", "advice"),
    [
        *(
            (f"a + {effect}", r"GammaANOVA\(data, 'y ~ a', cluster=('b'|\['a', 'b'\])\)")
            for effect in (
                "(1|b)",
                "(1|b/a)",
                "(x|b)",
                "(1 + x|b)",
                "(1||b)",
                "Error(b/a)",
                "(1|a:b)",
            )
        ),
        ("a + poly(x, 2)", r"center\(x\)\*\*2"),
        ("a + b %in% a", "a / b"),
        (".", "Name each"),
        (". - x", "Name each"),
        ("a + I(2 * offset(x))", "a term by itself"),
        ("factor(a)", r"C\(\)"),
        ("as.factor(a)", r"C\(\)"),
        ("log10(x)", "np.log10"),
    ],
)
def test_rs_syntax(rhs, advice):
    assert re.search(advice, told(mixed_frame(), f"y ~ {rhs}"))


def test_the_page_on_blocks_agrees_with_the_split_plot_analysis():
    page = (ROOT / "docs" / "blocks.md").read_text("utf-8")
    scope = {}
    exec("import pandas as pd\n" + re.search(r"harvest = .*?reset_index\(\)", page, re.S)[0], scope)
    oats = scope["oats"]
    table = sm.stats.anova_lm(smf.ols("y ~ C(block) * variety + C(nitrogen)", oats).fit())
    ratio = table.loc["variety", "mean_sq"] / table.loc["C(block):variety", "mean_sq"]
    assert round(stats.f.sf(ratio, 2, 10), 2) == 0.27
    assert (round(table.loc["C(nitrogen)", "F"]), table.loc["Residual", "df"]) == (41, 51)

    def variety(data, rest=""):
        res = GammaANOVA(data, f"y ~ C(block) + variety{rest}", n_resamples=1999, rng=1)
        return res.anova_table().loc["variety", "p_bootstrap"]

    plots = oats.groupby(["block", "variety"], as_index=False)["y"].mean()
    assert variety(plots) == pytest.approx(0.27, abs=0.06)  # the models differ: ratios, not sums
    assert variety(oats, " + C(nitrogen)") < 0.03
