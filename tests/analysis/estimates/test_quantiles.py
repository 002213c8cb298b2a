"""Probabilities, and bounds by order statistics."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import REFERENCE, assert_rate, poisons, slow

from gamma_anova import GammaANOVA, GammaANOVAError, GammaANOVAWarning, datasets


def tails():
    motors, roots = pd.read_csv(REFERENCE / "motors.csv"), datasets.load("fine_roots")
    life = "Censored(time, above=status == 0) ~ I(1000 / (temp + 273))"
    return {
        "groups": lambda: (poisons("time ~ treat"), {}),
        "at": lambda: (GammaANOVA(motors, life), {"at": {"temp": [150, 180]}}),
        "zeros": lambda: (GammaANOVA(roots, "density ~ stock", zeros="hurdle"), {}),
    }


@pytest.mark.filterwarnings("ignore:The gamma model does not fit")
@pytest.mark.parametrize("kind", ["groups", "at", slow("zeros")])
@pytest.mark.sampled
def test_cdf_is_the_inverse_of_quantile_and_so_are_its_limits(kind):
    res, options = tails()[kind]()
    quantile = res.quantile(0.8, **options).iloc[1]
    for column, own in (("quantile", "probability"), ("ci_low", "ci_high"), ("ci_high", "ci_low")):
        assert res.cdf(quantile[column], **options)[own].iloc[1] == pytest.approx(0.8, abs=1e-4)


def test_cdf_is_scipys_and_far_values_have_bounds():
    hours = datasets.load("aircraft")["hours"]
    shape, _, scale = stats.gamma.fit(hours, floc=0)
    res, values = GammaANOVA(hours.to_frame(), "hours ~ 1"), [1e-12, 1, 50, 2000, 1e9]
    found = res.cdf(values)
    assert_allclose(found["probability"], stats.gamma.cdf(values, shape, scale=scale), rtol=1e-6)
    assert found.eval("0 <= ci_low <= probability <= ci_high <= 1").all()
    assert res.cdf(50, alternative="less")["ci_low"].item() == 0
    with pytest.raises(GammaANOVAError, match="value must be a positive number"):
        res.cdf(-1)


def one_sample(y, response="y", **options):
    return GammaANOVA(pd.DataFrame({"y": y}), f"{response} ~ 1", robust=True, **options)


def test_order_bounds_are_scipys_where_there_are_rows_enough():
    y = np.random.default_rng(0).lognormal(size=120)
    for q in (0.1, 0.5, 0.95):
        for alternative in ("two-sided", "less", "greater"):
            found = one_sample(y).quantile(q, alternative=alternative)
            theirs = stats.quantile_test(y, p=q, alternative=alternative).confidence_interval()
            assert_allclose(found.iloc[0], [np.quantile(y, q), max(theirs.low, 0), theirs.high])
    assert found.attrs["method"] == "order"
    found, theirs = one_sample(y).cdf(2).iloc[0], stats.binomtest(int((y <= 2).sum()), 120)
    assert_allclose(found, [theirs.statistic, *theirs.proportion_ci()])


@pytest.mark.parametrize("n", [slow(2), 9, slow(20)])
def test_the_extrapolated_bound_is_exact_for_exponential_logs(n):
    """Hanson and Koopmans's least favourable case, for the upper bound and for the lower."""
    y = np.exp(np.random.default_rng(n).exponential(size=(1500, n)))
    res = GammaANOVA.from_samples(y, equal_shape=True)
    assert_rate(res.quantile(0.95, method="order", alternative="less")["ci_high"] >= 20, 0.95)
    res = GammaANOVA.from_samples(1 / y, equal_shape=True)
    assert_rate(res.quantile(0.1, method="order", alternative="greater")["ci_low"] <= 0.1, 0.95)


def test_order_statistics_take_zeros_non_detects_survivors_and_frequencies():
    y = np.sort(np.random.default_rng(1).lognormal(size=25))
    upper = one_sample(y).quantile(0.95, alternative="less")
    assert_allclose(
        one_sample(y * (y > y[5]), zeros="hurdle").quantile(0.95, alternative="less"), upper
    )
    hidden = one_sample(y.clip(y[5]), f"Censored(y, below=y == {float(y[5])!r})")
    assert_allclose(hidden.quantile(0.95, alternative="less"), upper)
    assert hidden.cdf(y[9])["probability"].item() == 0.4
    with pytest.raises(GammaANOVAError, match="censoring hides the answer.*method='gamma'"):
        hidden.quantile(0.1, method="order")
    with pytest.warns(GammaANOVAWarning, match="Order statistics cannot be used"):
        assert hidden.quantile(0.1).attrs["method"] == "gamma"
    stopped = one_sample(y.clip(0, y[20]), f"Censored(y, above=y == {float(y[20])!r})")
    assert_allclose(
        stopped.quantile(0.1, alternative="greater"),
        one_sample(y).quantile(0.1, alternative="greater"),
    )
    counts = 1 + np.arange(25) % 3
    assert_allclose(
        one_sample(y, freq_weights=counts).quantile([0.05, 0.9]),
        one_sample(np.repeat(y, counts)).quantile([0.05, 0.9]),
    )


def test_order_statistics_are_for_cells_and_not_for_margins_or_covariates():
    res, data = poisons(robust=True), datasets.load("poisons")
    assert_allclose(
        res.quantile(0.5)["quantile"], data.groupby(["poison", "treat"])["time"].median()
    )
    with pytest.raises(GammaANOVAError, match="these differ in poison"):
        res.quantile(0.5, term="treat", method="order")
