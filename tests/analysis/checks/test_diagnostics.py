"""Residuals, goodness of fit and the plots."""

import itertools
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose
from scipy import stats
from support import HARD, WELLS_FORMULA, analyse, assert_rate, glm, poisons, wells

from gamma_anova import GammaANOVA, datasets


def test_residuals_and_statistics_match_scipy():
    data = datasets.load("maryland_wells").sample(frac=1, random_state=0)
    res = GammaANOVA(data, WELLS_FORMULA, n_resamples=99)
    rows = res.groups.loc[data["setting"]]
    u = stats.gamma.cdf(data["specific_capacity"], rows["shape"], scale=rows["scale"])
    assert res.resid.index.equals(data.index)
    assert_allclose(res.resid, stats.norm.ppf(u))
    assert_allclose(res.fittedvalues, rows["mean"])
    for label, part in (("pooled", np.sort(u)), ("H", np.sort(u[data["setting"] == "H"]))):
        i = np.arange(1, len(part) + 1)
        expected = -len(part) - np.mean((2 * i - 1) * np.log(part * (1 - part[::-1])))
        assert res.gof().loc[label, "statistic"] == pytest.approx(expected)


def test_gof_pvalue_matches_scipys_parametric_bootstrap():
    y = datasets.load("aircraft")["hours"]
    theirs = stats.goodness_of_fit(
        stats.gamma, y, known_params={"loc": 0}, n_mc_samples=1999, random_state=0
    )
    ours = GammaANOVA.from_samples([y, [1, 2, 4]], rng=0).gof().loc[0]
    assert ours["statistic"] == pytest.approx(theirs.statistic, rel=1e-6)
    assert ours["pvalue"] == pytest.approx(theirs.pvalue, abs=4 * ours["mc_se"] * np.sqrt(6))


@pytest.mark.parametrize(
    ("nobs", "equal_shape"), [((5, 9), False), ((5, 9), True), ((5000, 300), False)]
)
@pytest.mark.slow
def test_gof_holds_its_level(nobs, equal_shape):
    rng = np.random.default_rng(0)
    options = {"equal_shape": equal_shape, "n_resamples": 4, "rng": rng}
    tables = [
        GammaANOVA.from_samples([rng.gamma(0.5, size=n) for n in nobs], **options).gof()
        for _ in range(250)
    ]
    for label in (0, "pooled"):
        assert_rate([table.loc[label, "pvalue"] <= 0.2 for table in tables], 0.2)


def test_gof_finds_lognormal_data():
    samples = np.random.default_rng(0).lognormal(0, 1.5, (3, 60))
    assert (
        GammaANOVA.from_samples(samples, n_resamples=199, rng=0).gof().loc["pooled", "pvalue"]
        < 0.02
    )


@pytest.mark.parametrize("name", HARD)
@pytest.mark.sampled
def test_diagnostics_are_finite_on_hard_data(name):
    res = analyse(name, n_resamples=199)
    assert np.isfinite(res.resid).all()
    assert np.isfinite(res.gof().to_numpy()).all()
    for draw in (res.plot, res.plot_pairwise, res.plot_fit, res.plot_null):
        draw().figure.canvas.draw()


def test_a_wild_outlier_has_a_finite_residual():
    y = np.r_[1 + 1e-3 * np.random.default_rng(0).normal(size=5000), 2.0]
    assert 38 < GammaANOVA.from_samples([y, [1, 2]]).resid.max() < 100


def test_plot_shows_the_data_means_and_letters():
    res, (_, ax) = wells(), plt.subplots()
    assert res.plot(ax=ax) is ax
    assert sum(len(points.get_offsets()) for points in ax.collections) == 65
    assert [text.get_text() for text in ax.texts] == list(res.letters())
    assert_allclose(ax.lines[-1].get_ydata(), res.groups["mean"])
    limits = res.conf_int()[["ci_low", "ci_high"]].clip(*ax.get_ylim())  # two end in arrows
    assert_allclose([line.get_ydata() for line in ax.lines[:4]], limits)
    assert (ax.get_yscale(), res.plot(log=False).get_yscale()) == ("log", "linear")


@pytest.mark.parametrize("k", [2, 20])
@pytest.mark.sampled
def test_awkward_labels_neither_overlap_nor_leave_the_figure(k):
    rng = np.random.default_rng(0)
    labels = [f"$\\bad{{ {i}$ a long name for the upstream well field {i}" for i in range(k)]
    res = GammaANOVA.from_samples(
        dict(zip(labels, rng.gamma(3, np.geomspace(1, 1e6, k), (6, k)).T, strict=True))
    )
    for ax in (res.plot(), res.plot_pairwise(labels[0])):
        ax.figure.canvas.draw()
        boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
        assert min(box.x0 for box in boxes) >= 0
        assert ax.get_position().width > 0.35


def test_interaction_plot_has_a_line_for_each_level():
    res = poisons()
    ax = res.plot_interaction()
    lines = [line.get_ydata() for line in ax.lines if line.get_label().strip() in list("ABCD")]
    assert_allclose(lines, datasets.load("poisons").pivot_table("time", "treat", "poison"))
    assert res.plot_interaction(by="poison").get_xlabel() == "treat"
    assert len(res.plot("treat", by="poison").texts) == 12
    assert len(res.plot_pairwise(term="treat", by="poison").get_yticklabels()) == 18


def test_plots_say_how_to_get_matplotlib(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib.pyplot", None)
        with pytest.raises(ImportError, match="pip install matplotlib"):
            wells().plot()


def words(ax):
    return " ".join(" ".join(t.get_text().split()) for t in ax.figure.findobj(Text))


def test_letters_say_what_they_mean_and_where():
    assert "Means that share a letter do not differ significantly at the 10% level" in words(
        wells().plot(alpha=0.1)
    )
    res = poisons()
    ax = res.plot("treat", by="poison")
    assert [t.get_text() for t in ax.texts] == list(res.letters("treat", by="poison"))
    assert len({t.get_color() for t in ax.texts}) == 3
    assert all(w in words(ax) for w in ("Within each level of poison", "poison = 3"))


def test_observations_are_adjusted_as_the_means_are():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.repeat(["a", "b"], 20), "x": np.linspace(0, 4, 40)})
    data["y"] = rng.gamma(50, 1 / 50, 40) * np.exp(data.x - 0.5 * (data.g == "b"))
    ax, fit = GammaANOVA(data, "y ~ g + x").plot(), glm("y ~ g + x", data)
    expected = data.y * np.exp(-fit.params["x"] * (data.x - 2))
    for points, (_, y) in zip(ax.collections, expected.groupby(data.g), strict=True):
        assert_allclose(points.get_offsets()[:, 1], np.sort(y), rtol=1e-6)
    assert "adjusted mean" in ax.get_ylabel()
    assert "Means are at the average x" in words(ax)


def test_thousands_of_points_become_an_outline():
    ax = GammaANOVA.from_samples(np.random.default_rng(0).gamma(2, size=(2, 5000))).plot()
    assert sum(len(c.get_offsets()) for c in ax.collections) < 50
    assert "Outlines show the density" in words(ax)


@pytest.mark.parametrize("ratio", [1.01, 1.5, 4, 9, 40, 700, 3e4, 1e12])
@pytest.mark.parametrize("unit", [1e-9, 1.1, 3e8])
def test_a_log_axis_has_four_labelled_ticks(ratio, unit):
    y = unit * np.geomspace(1, ratio, 60)
    ax = GammaANOVA.from_samples([y[::2], y[1::2]]).plot(log=True)
    low, high = ax.get_ylim()
    ticks = [t for t in ax.get_yticklabels() if low <= t.get_position()[1] <= high]
    assert 4 <= len({t.get_text() for t in ticks}) == len(ticks) <= 12
