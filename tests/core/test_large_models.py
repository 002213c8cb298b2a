"""The quick ways to fit, permute and check large models, against the plain ones and simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats
from support import assert_rate, glm, poisons, wells

from gamma_anova import GammaANOVA, GammaANOVAError, datasets
from gamma_anova._analysis.checks import diagnostics
from gamma_anova._analysis.tests import policy
from gamma_anova._core.likelihood.regression import Regression
from gamma_anova._core.likelihood.stats import Stats
from gamma_anova._core.nulls.goodness import tabulated_residuals
from gamma_anova._core.numerics.linear import distinct_rows


def frame(n, shape=2.0, levels=4, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": [f"g{i % levels}" for i in range(n)], "x": rng.normal(size=n)})
    data["w"] = rng.uniform(1, 5, n)
    return data.assign(y=rng.gamma(shape, 1 / shape, n) * np.exp(0.3 * data["x"]))


@pytest.mark.parametrize("shape", [0.05, 0.5, 5, 1e8])
def test_scoring_reaches_newtons_maximum(shape):
    rng = np.random.default_rng(0)
    x = np.c_[np.eye(8)[np.arange(80) % 8], rng.normal(size=80)]
    logs = np.log(rng.gamma(shape, size=(80, 200))) + 9 * x[:, -1:]
    data, model = Stats(np.ones((80, 1)), logs, 0 * logs), Regression(x, np.ones((80, 1)))
    found = model.fit(data)
    with np.errstate(all="ignore"):
        expected = model.maximise_from(data, data.nobs)
    assert_allclose(found.kernel, expected.kernel, atol=1e-7)
    if shape == 5:
        one = pd.DataFrame({"y": np.exp(logs[:, 0]), "g": np.arange(80) % 8, "x": x[:, -1]})
        assert_allclose(np.exp(found.log_mean[:, 0]), glm("y ~ C(g) + x", one).mu, rtol=1e-5)


@pytest.mark.parametrize(
    ("shape", "levels", "options"),
    [
        (2, 4, {}),
        (0.3, 4, {}),
        (30, 25, {}),
        (2, 4, {"var_weights": "w"}),
        (1, 4, {"zeros": "hurdle"}),
    ],
)
def test_quick_permutations_are_the_exact_ones(shape, levels, options, monkeypatch):
    data = frame(150, shape, levels)
    data.loc[:: 7 if "zeros" in options else 10**9, "y"] *= "zeros" not in options

    def null():
        res = GammaANOVA(data, "y ~ g + x", robust=True, rng=1, n_resamples=99, **options)
        return res.test().null_distribution

    quick = null()
    monkeypatch.setattr("gamma_anova._core.robust.terms._QUICK_FROM", np.inf)
    assert_allclose(quick, null(), rtol=0.02, atol=0.002)
    assert np.mean(quick / null()) == pytest.approx(1, abs=0.002)


def test_a_thinned_design_keeps_its_rare_rows(monkeypatch):
    data = frame(6000, 0.7).assign(rare=np.arange(6000) % 750 == 0)

    def points():
        res = GammaANOVA(data, "y ~ rare + x", robust=True, rng=1)
        return res._analysis.term_tests(2)["rare"]("auto", True).null_distribution

    thinned = points()
    monkeypatch.setattr("gamma_anova._core.robust.terms._THINNED", 10**9)
    assert stats.ks_2samp(thinned, points()).pvalue > 0.001


def test_tabulated_residuals():
    shape = np.geomspace(0.03, 1e6, 300)[None]
    z = np.linspace(-5.5, 6.5, 400)[:, None]
    x = np.log(stats.gamma.ppf(special.ndtr(z), shape) / shape)
    assert_allclose(tabulated_residuals(x, shape), z + 0 * x, atol=1e-3)


@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("y", {}),
        ("y", {"var_weights": "w"}),
        ("I(y * (w > 2))", {"zeros": "hurdle"}),
        ("Censored(np.maximum(y, 0.5), below=y < 0.5)", {}),
    ],
)
@pytest.mark.slow
def test_a_smaller_sample_gives_the_same_checks_of_fit(response, options, monkeypatch):
    data = frame(1800)
    if "var_weights" in options:
        data["y"] = np.random.default_rng(1).gamma(data["w"], 1 / data["w"])
    monkeypatch.setattr(diagnostics, "_ENVELOPE_SAMPLES", 199)

    def checks():
        res = GammaANOVA(data, f"{response} ~ g + x", rng=1, n_resamples=299, **options)
        _, _, low, high, _ = diagnostics.envelope(res._analysis, 0.2)
        return res.gof()["pvalue"], high - low

    small = checks()
    monkeypatch.setattr(diagnostics, "_ENOUGH", 10**9)
    whole = checks()
    assert_allclose(small[0], whole[0], atol=4 * np.sqrt(2 * 0.25 / 299))
    half = slice(len(whole[1]) // 2, None)  # where no row is censored
    assert np.mean(small[1][half] / whole[1][half]) == pytest.approx(1, abs=0.1)


def test_the_fit_of_a_billion_rows_can_be_drawn():
    res = GammaANOVA(frame(200).assign(k=5 * 10**6), "y ~ g", freq_weights="k")
    assert res.plot_fit().get_xlim()[1] > 6


def test_bartlett_in_a_larger_model_is_the_one_way_correction():
    for equal_shape, tolerance in ((True, 0.01), (False, 0.1)):
        data = datasets.load("poisons").assign(y=np.random.default_rng(2).gamma(3, size=48))
        data = pd.concat([data, data.assign(y=np.random.default_rng(3).gamma(3, size=48))])
        tests = (
            GammaANOVA(data, f"y ~ C(poison){op}treat", equal_shape=equal_shape).test(
                method="bartlett"
            )
            for op in "*:"
        )
        assert_allclose(*(test.pvalue for test in tests), rtol=tolerance)


@pytest.mark.parametrize(
    "options", [{}, {"shape_formula": "~ g"}, {"shape_formula": "~ x"}, {"var_weights": "w"}]
)
@pytest.mark.slow
def test_the_bartlett_factor_is_the_bootstraps_mean(options):
    res = GammaANOVA(frame(60, 1.0), "y ~ g + x", rng=1, n_resamples=4999, **options)
    for hypothesis in ("means", "shapes"):
        test, null = res.test(hypothesis, method="bartlett"), res.test(hypothesis).null_distribution
        mean = test.df * test.statistic / stats.chi2.isf(test.pvalue, test.df)
        assert mean == pytest.approx(null.mean(), abs=4 * stats.sem(null))


@pytest.mark.slow
def test_bartlett_holds_its_level_with_a_covariate():
    tests = (GammaANOVA(frame(24, seed=i), "y ~ g + x") for i in range(400))
    assert_rate([res.anova_table(method="bartlett").pvalue["g"] < 0.3 for res in tests], 0.3)


def test_a_table_by_one_method_runs_only_that(monkeypatch):
    both = poisons().anova_table(3)
    for method in ("chi2", "bootstrap"):
        table = poisons().anova_table(3, method=method)
        assert list(table) == ["df", "statistic", "pvalue"]
        assert_allclose(table, both[["df", "statistic", f"p_{method}"]])
    assert wells().anova_table(method="cat").pvalue.iloc[0] == wells().test(method="cat").pvalue
    monkeypatch.setattr("gamma_anova._simulation.Simulations.stream", None)
    assert poisons().anova_table(method="bartlett").pvalue.iloc[2] == pytest.approx(0.2, abs=0.01)
    with pytest.raises(GammaANOVAError, match="no robust form"):
        poisons(robust=True).anova_table(method="bartlett")
    with pytest.raises(GammaANOVAError, match="not available for censored data"):
        GammaANOVA(frame(40), "Censored(y, above=w > 4) ~ g + x").anova_table(method="bartlett")


def test_the_summary_says_which_method_it_used():
    res, tiny = (GammaANOVA(frame(n), "y ~ g + x", rng=1, n_resamples=99) for n in (80, 12))
    assert "p (Bartlett)" in str(res.summary())
    assert f"{res.anova_table(method='bartlett').pvalue['g']:.4f}" in str(res.summary())
    assert "Bartlett" not in str(tiny.summary())
    assert res.test().null_distribution.size == 99


def test_the_summary_notices_unlike_cvs_without_fitting_them():
    data = pd.concat([frame(60, 50.0).assign(g="a"), frame(60, 2.0).assign(g="b")])
    for rows, noticed in ((data, True), (frame(120), False)):
        text = str(GammaANOVA(rows, "y ~ g + x", n_resamples=19).summary())
        assert ("CVs seem to differ" in text, "Equal shapes" in text) == (noticed, False)


@pytest.mark.parametrize("centre", [0, 30, 1e7])
def test_a_tall_design_is_fitted_as_exactly_as_a_short_one(centre):
    data = frame(9000)
    expected = glm("y ~ g + x", data)
    res = GammaANOVA(
        data.assign(x=data["x"] + centre), "y ~ g + x + I(2 * x)" if centre else "y ~ g + x"
    )
    assert_allclose(res.fittedvalues, expected.mu, rtol=1e-7)
    assert res.df == 4


def test_distinct_rows_are_numbered_in_order():
    rng = np.random.default_rng(0)
    matrix = rng.integers(-2, 2, (500, 5)) * [1, 0, 0.5, 1e17, 1000] + [0, 3, 0, 0, 2**40]
    assert_allclose(
        distinct_rows(matrix)[0], np.unique(matrix, axis=0, return_inverse=True)[1].ravel()
    )


@pytest.mark.slow
def test_many_groups_are_not_thinned_into_a_bias():
    """Each fitted group distorts its residuals, and a smaller sample would have more of that."""
    rng, g = np.random.default_rng(0), np.r_[np.zeros(5000, int), np.repeat(range(1, 101), 3)]
    data = pd.DataFrame({"g": g, "y": rng.lognormal(0, 0.13, g.size)})
    assert GammaANOVA(data, "y ~ C(g)", rng=1, n_resamples=199).gof().pvalue["pooled"] < 0.02
    for k, n in ((300, 32), (12, 3000)):
        outside = []
        for _ in range(4):
            res = GammaANOVA.from_samples(rng.gamma(2, size=(k, n)), rng=1)
            _, observed, low, high, _ = diagnostics.envelope(res._analysis, 0.05)
            outside.append(np.mean((observed < low) | (observed > high)))
        assert np.mean(outside) < 0.12


def test_a_heavy_tail_is_not_thinned_out_of_its_power():
    rng, n = np.random.default_rng(0), 20_000
    data = pd.DataFrame({"g": rng.integers(40, size=n), "b": rng.integers(2, size=n)})
    data["y"] = rng.lognormal(0.4 * (data["g"] % 2), 2)
    tests = (
        GammaANOVA(data, f, robust=True, rng=1, n_resamples=199)
        for f in ("y ~ C(g) + C(b)", "y ~ C(g)")
    )
    assert all(res.pvalue < 0.03 for res in tests)


def test_a_table_by_one_method_keeps_its_notes():
    table = poisons(subset=np.arange(48) % 4 < 2).anova_table(method="bartlett")
    assert "approximate" in table.attrs["notes"]["C(poison):C(treat)"]


def test_a_large_hurdle_needs_no_bootstrap_unless_something_is_rare():
    data = frame(1200).assign(y=lambda d: d["y"] * (d["w"] > 2))
    rare = data.assign(g=data["g"].where(data.index > 3, "rare"))
    tight = frame(1200, 1000.0).assign(y=lambda d: d["y"] * (d.index % 101 > 0))
    found = (GammaANOVA(d, "y ~ g + x", zeros="hurdle") for d in (data, rare, tight))
    methods = [policy.quickest(res._analysis.comparison("means")) for res in found]
    assert methods == ["chi2", "bootstrap", "rocke"]
