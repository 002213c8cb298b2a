"""The reader's report, the curves, and the figures' axes."""

import itertools
import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import REFERENCE, glm, mixed_frame, poisons, slow, wells

from gamma_anova import GammaANOVA, GammaANOVAError, datasets
from gamma_anova._report import drawing

pytestmark = pytest.mark.filterwarnings("ignore:A straight line")
QUICK = {"rng": 1, "n_resamples": 199}


def cells(report):
    return [[[cell.data for cell in row] for row in table] for table in report.tables]


def numbers(rows, first):
    return [
        [float(v.replace(",", "")) for cell in row[first : first + 2] for v in cell.split(" to ")]
        for row in rows[1:]
    ]


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("scale", ["ratio", "difference"])
def test_every_number_is_the_analysiss_own(robust, scale):
    res = poisons("time ~ C(poison) + treat", robust=robust)
    report = res.report("treat", scale=scale, alpha=0.1)
    tests, means, pairs = cells(report)
    table = res.anova_table(method="bootstrap" if robust else "bartlett")
    assert tests[0][2] == ("Robust statistic" if robust else "Likelihood ratio")
    assert_allclose([float(row[2]) for row in tests[1:]], table["statistic"], rtol=5e-3)
    assert [row[1] for row in means[1:]] == ["12"] * 4
    assert_allclose(numbers(means, 2), res.conf_int(0.1, term="treat"), rtol=5e-3)
    assert [row[-1] for row in means[1:]] == list(res.letters("treat", alpha=0.1))
    expected = res.pairwise(term="treat", scale=scale, alpha=0.1)
    assert_allclose(numbers(pairs, 1), expected.iloc[:, 2:5], rtol=5e-3)
    assert f"Of the 6 comparisons, {expected['reject'].sum()} were" in report.as_sentence()
    words = report.as_markdown()
    assert ("as gamma distributed" in words, "do not assume a gamma" in words) == (
        not robust,
        robust,
    )


def cases():
    load, data = datasets.load, mixed_frame().rename(columns={"y": "dry mass"})
    motors, y = pd.read_csv(REFERENCE / "motors.csv"), "I(Q('dry mass') / w)"
    return {
        "one sample": lambda: GammaANOVA(load("aircraft"), "hours ~ 1").report(),
        "aggregates": lambda: GammaANOVA.from_stats([9, 8], [1, 3], [-0.2, 0.9], **QUICK).report(),
        "control": lambda: wells(robust=True).report(control="H"),
        "cells": lambda: poisons("time ~ C(poison):C(treat)").report(),
        "interaction": lambda: poisons().report(),
        "by": lambda: poisons().report("treat", by="poison", control="A", adjust="none"),
        "code": lambda: GammaANOVA(data, f"{y} ~ C(a, Sum) + x + I(x**2)", **QUICK).report(),
        "at": lambda: GammaANOVA(data, f"{y} ~ a * np.log(x)", **QUICK).report(
            at={"x": [2, 4]}, average="rows"
        ),
        "zeros": lambda: GammaANOVA(
            load("fine_roots"), "density ~ stock", zeros="hurdle", robust=True, **QUICK
        ).report(),
        "weights": lambda: GammaANOVA(
            load("car_claims"), "cost ~ model", var_weights="claims", **QUICK
        ).report(),
        "unbounded": lambda: GammaANOVA(
            motors, "Censored(time, above=status == 0) ~ C(temp)", equal_shape=True, **QUICK
        ).report(scale="difference"),
        "clusters": lambda: GammaANOVA(
            load("chicks"), "weight ~ C(diet) * day + C(chick)", cluster="chick", **QUICK
        ).report(),
    }


@pytest.mark.filterwarnings("ignore::gamma_anova.GammaANOVAWarning")
@pytest.mark.parametrize("case", cases())
@pytest.mark.sampled
def test_a_report_is_for_a_reader(case):
    report = cases()[case]()
    sentence = report.as_sentence()
    assert re.search(r"95% CI \S+ (to|or) \S+", sentence)
    assert not re.search(r"\b[ICQ]\(|np\.|nan|\bit it\b", report.as_csv().partition("Methods.")[0])
    assert max(map(len, str(report).splitlines())) <= 79
    for words in (report.as_html(), report.as_latex(), report.as_markdown(), report.as_csv()):
        assert "Methods." in words
        assert not re.search(r"[Pp]ass |=True", words)
    cited, _, references = report.as_markdown().partition("References.")
    assert set(re.findall(r"[a-z] (\d{4})[;)]", cited)) == set(
        re.findall(r"[a-z] \((\d{4})\)\.", references)
    )
    again = pickle.loads(pickle.dumps(report))
    assert (str(again), again.as_latex()) == (str(report), report.as_latex())


def test_a_trend_is_in_the_columns_own_terms():
    data = mixed_frame()
    for term, step, per in (
        ("x", "each unit of x", 1),
        ("np.log(x)", "each doubling of x", np.log(2)),
    ):
        res = GammaANOVA(data, f"y ~ {term}", robust=True, **QUICK)
        report = res.report()
        assert f"The mean rose for {step} (ratio" in report.as_sentence()
        assert_allclose(numbers(cells(report)[1], 1), res.slope(per=per).iloc[:, :3], rtol=5e-3)
    report = GammaANOVA(data, "y ~ bs(x, df=3)", **QUICK).report("x")
    ends = re.search(r"as x went from (\S+) to (\S+) ", report.as_sentence()).groups()
    low, high = glm("y ~ bs(x, df=3)", data).predict(pd.DataFrame({"x": ends}, dtype=float))
    assert numbers(cells(report)[1], 1)[0][0] == pytest.approx(high / low, rel=5e-3)


def test_two_groups_have_one_p_value():
    report = GammaANOVA(datasets.load("sierra_chloride"), "chloride ~ rock", **QUICK).report()
    assert [header for table in cells(report) for header in table[0] if header.endswith("p")] == [
        "p"
    ]


@pytest.mark.parametrize(
    "terms", ["a * x", "a * (x + I(x**2))", slow("a + bs(x, df=5)"), "a * np.log(x)"]
)
@pytest.mark.sampled
def test_curves_are_the_fit_and_their_bands_its_intervals(terms):
    data = mixed_frame()
    res, fit = GammaANOVA(data, f"y ~ {terms}"), glm(f"y ~ {terms}", data)
    ax = res.plot("x", by="a")
    bands = [c for c in ax.collections if "Poly" in type(c).__name__]
    assert [text.get_text().strip() for text in ax.get_legend().texts] == list("pqr")
    for level, line, band in zip("pqr", ax.lines, bands, strict=True):
        x, y = line.get_data()
        assert_allclose(y, fit.predict(pd.DataFrame({"x": x, "a": level})), rtol=1e-6)
        corners, middle = band.get_paths()[0].vertices, x[x.size // 3 + 2]
        limits = res.conf_int(at={"x": middle}).loc[level].iloc[1:]
        assert_allclose(np.unique(corners[corners[:, 0] == middle, 1]), limits, rtol=3e-3)
    dots = np.vstack([c.get_offsets() for c in ax.collections if c not in bands])
    assert sorted(map(tuple, dots)) == sorted(zip(data["x"], data["y"], strict=True))


def test_a_factor_that_interacts_with_a_number_is_drawn_as_curves_by_default():
    res = GammaANOVA(mixed_frame(), "y ~ b * x")
    assert (res.plot().get_xlabel(), len(res.plot().lines)) == ("x", 2)
    assert "ratios change with x" in " ".join(caption(res.plot("b")).split())
    assert res.plot(at={"x": [2, 8]}).get_xlabel() == "b"
    with pytest.raises(GammaANOVAError, match="leave that out of at"):
        res.plot("x", at={"x": 3})


def caption(ax):
    return ax.artists[-1].offsetbox.get_text()


def test_an_additive_models_lines_are_said_to_be_parallel_and_have_the_cells_means():
    ax, data = poisons("time ~ C(poison) + treat").plot_interaction(), datasets.load("poisons")
    assert "parallel by assumption" in " ".join(caption(ax).split())
    own = np.concatenate([c.get_offsets()[:, 1] for c in ax.collections])
    assert_allclose(own, data.groupby(["treat", "poison"])["time"].mean())
    assert not poisons().plot_interaction().collections


def test_many_long_labels_and_one_wide_interval_leave_room_for_the_data():
    rng, sizes = np.random.default_rng(0), [2, 500, *[30] * 25]
    samples = {
        f"The regional office number {i} of the northern division": rng.gamma(3, 4e5, n)
        for i, n in enumerate(sizes)
    }
    for log in (False, True):
        ax = GammaANOVA.from_samples(samples).plot(log=log)
        ax.figure.canvas.draw()
        assert ax.get_position().width > 0.5
        assert ax.get_xlim()[1] < (5 if log else 1.5) * max(map(max, samples.values()))
        assert all(re.fullmatch(r"-?[\d,]+", label.get_text()) for label in ax.get_xticklabels())
        assert not any("Poly" in type(c).__name__ for c in ax.collections)
        boxes = [label.get_window_extent() for label in ax.get_xticklabels()]
        assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


def test_no_direction_is_given_where_none_was_shown():
    words = GammaANOVA(mixed_frame(), "y ~ b + w", **QUICK).report().as_sentence()
    assert not re.search("higher|lower|rose|fell", words)
    assert "The ratio of b v to b u was" in words
    assert "The ratio for each 0.1 units of w was" in words


def test_groups_made_by_a_condition_are_named_by_it():
    words = GammaANOVA(mixed_frame(), "y ~ a + I(x > 5)", **QUICK).report().as_sentence()
    assert "higher for x > 5 than for not x > 5" in words


@pytest.mark.parametrize("option", [{"control": "a"}, {"scale": "difference"}])
def test_a_report_of_a_trend_refuses_the_options_of_groups(option):
    with pytest.raises(GammaANOVAError, match="compares none"):
        GammaANOVA(mixed_frame(), "y ~ x", **QUICK).report(**option)


def test_a_level_with_its_own_curve_has_its_own_range():
    data = datasets.load("herbicides")
    with pytest.warns(UserWarning, match="outside the data of herbicide Glyphosate.*0 to 320"):
        GammaANOVA(data, "dry_matter ~ herbicide * I(dose)").conf_int(at={"dose": 640})
    assert len(GammaANOVA(data, "dry_matter ~ herbicide + I(dose)").conf_int(at={"dose": 640})) == 2


def test_survivors_at_one_point_of_a_curve_are_counted():
    motors = pd.read_csv(REFERENCE / "motors.csv")
    ax = GammaANOVA(motors, "Censored(time, above=status == 0) ~ I(temp)").plot()
    words = [box.offsetbox.get_text() for box in ax.artists if hasattr(box, "offsetbox")]
    assert words[:4] == ["×10", "×3", "×5", "×5"]


def test_a_slope_beside_the_units_baselines_is_drawn_as_a_curve():
    data = pd.read_csv(REFERENCE / "sleepstudy.csv")
    res = GammaANOVA(data, "Reaction ~ C(Subject) + I(Days)", cluster="Subject", **QUICK)
    assert res.plot().get_xlabel() == "Days"


def test_a_caption_is_wrapped_in_a_subfigure_as_in_a_figure_of_its_size():
    import matplotlib.pyplot as plt

    whole, half = plt.figure(figsize=(4, 4)), plt.figure(figsize=(8, 4)).subfigures(1, 2)[0]
    axes = [figure.add_axes((0.1, 0.3, 0.8, 0.6)) for figure in (whole, half)]
    for ax in axes:
        drawing.caption(ax, ["Some words that need several lines."] * 4)
    first, second = (ax.artists[0].offsetbox.get_text() for ax in axes)
    assert first == second
    assert "\n" in first
