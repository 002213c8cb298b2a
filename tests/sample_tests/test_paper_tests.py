"""The one- and two-sample tests of Tripathi and Keating, and of Shiue and Bain."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import PUBLISHED, assert_rate, wells

from gamma_anova import (
    datasets,
    dirichlet_shape_test,
    shape_ratio_test,
    shape_test,
    shiue_bain_test,
)

AIRCRAFT, NINETEEN = datasets.load("aircraft")["hours"], datasets.load("nineteen_values")["value"]
KEVLAR = list(PUBLISHED["kevlar"]["data"].values())


def total_spread(y):
    return len(y) * np.log(np.mean(y) / stats.gmean(y))


@pytest.mark.parametrize(
    ("sample", "pvalue", "ratio", "estimates"),
    [
        (AIRCRAFT, 0.0384, 0.72026, [1.671, 49.9806, 1.4410, 57.9578]),
        (NINETEEN, 0.0528, 0.74579, [1.8540, 537.8821, 1.8113, 550.5402]),
    ],
)
def test_shape_test_on_the_papers_samples(sample, pvalue, ratio, estimates):
    """The p-values are from 2e6 simulated samples; the rest is printed in sections 5.7 and 5.8."""
    result = shape_test(sample, alternative="greater")
    assert result.pvalue == pytest.approx(pvalue, abs=4 * np.sqrt(pvalue / 2e6))
    assert result.statistic == pytest.approx(ratio, abs=5e-6)
    assert_allclose(list(result.estimates.values()), estimates, rtol=1e-4)
    assert shape_test(sample, alternative="less").pvalue == pytest.approx(1 - result.pvalue)
    assert shape_test(sample).pvalue == pytest.approx(2 * result.pvalue)
    assert type(result) is type(wells().test())


@pytest.mark.parametrize("method", ["exact", "chi2", "beta"])
def test_interval_holds_the_shapes_not_rejected(method):
    result = pickle.loads(pickle.dumps(shape_test(AIRCRAFT, method=method)))
    for limit in result.conf_int(0.1):
        assert shape_test(AIRCRAFT, limit, method=method).pvalue == pytest.approx(0.1)
    greater = shape_test(AIRCRAFT, method=method, alternative="greater").conf_int()
    assert greater == (pytest.approx(result.conf_int(0.1)[0]), np.inf)


def test_beta_bounds_are_the_theorems():
    rng, sample = np.random.default_rng(0), [0.3, 2.0, 9.0, 4.0]
    power = np.exp(-total_spread(sample))
    assert shape_test(sample, 2, alternative="greater", method="beta").pvalue == pytest.approx(
        stats.beta.sf(power, 2, 1.5)
    )
    less = shape_test(sample, 2, alternative="less", method="beta").pvalue
    assert_rate(rng.beta(2, 3 / 4, (3, 200_000)).prod(axis=0) < power, less)
    for side in ("less", "greater"):
        assert (
            shape_test(sample, 2, alternative=side, method="beta").pvalue
            > shape_test(sample, 2, alternative=side).pvalue
        )


@pytest.mark.parametrize(("n", "shape"), [(3, 0.1), (10, 1), (200, 40)])
def test_exact_pvalue_against_simulation(n, shape):
    y = np.random.default_rng(0).gamma(shape, size=(n, 20_000))
    ratios = stats.gmean(y) / y.mean(axis=0)
    for sample in y.T[:4]:
        result = shape_test(sample, shape, alternative="greater")
        assert_rate(ratios >= result.statistic, result.pvalue)
        assert shape_test(
            sample, shape, alternative="greater", method="chi2"
        ).pvalue == pytest.approx(result.pvalue, abs=0.03)


def test_shape_ratio_is_the_f_of_sections_4_and_5():
    x, y = KEVLAR
    result = shape_ratio_test(AIRCRAFT, x, alternative="less")
    assert result.statistic == pytest.approx(total_spread(AIRCRAFT) / 28 / (total_spread(x) / 3))
    assert result.pvalue == pytest.approx(stats.f.sf(result.statistic, 28, 3))
    result = shape_ratio_test(AIRCRAFT, y, NINETEEN)
    rest = total_spread(AIRCRAFT) + total_spread(NINETEEN)
    assert (result.statistic, result.df) == (
        pytest.approx(total_spread(y) / 3 / (rest / 46)),
        (3, 46),
    )


def test_dirichlet_test_against_simulated_shares():
    values = np.concatenate(KEVLAR)
    result = dirichlet_shape_test(*KEVLAR, shape=8)
    assert result.statistic == pytest.approx(np.log(values / values.sum()).sum())
    shares = np.random.default_rng(0).dirichlet([8] * 8, 100_000)
    assert_rate(np.log(shares).sum(axis=1) <= result.statistic, result.pvalue)


@pytest.mark.parametrize("equal_shape", [True, False])
def test_shiue_bain_is_changs_f(equal_shape):
    case = PUBLISHED["virginia_wells"]
    shapes = np.array([case["common_shape"]] * 2 if equal_shape else case["shapes"])
    law, ratio = stats.f(*(2 * np.array([12, 13]) * shapes)), case["means"][0] / case["means"][1]
    x, y = case["data"].values()
    for side, expected in {
        "less": law.cdf(ratio),
        "greater": law.sf(ratio),
        "two-sided": 2 * law.cdf(ratio),
    }.items():
        assert_allclose(
            list(shiue_bain_test(x, y, equal_shape=equal_shape, alternative=side)),
            [ratio, expected],
        )
    assert shiue_bain_test(
        y, x, equal_shape=equal_shape, alternative="greater"
    ).pvalue == pytest.approx(law.cdf(ratio))


def test_simulation_corrects_shiue_and_bains_level():
    """Chang et al., Remark 4.2: in samples of ten, the nominal 0.028 is a true 0.05."""
    x, y = np.random.default_rng(0).gamma(5, size=(2, 10))
    result = shiue_bain_test(x, y, equal_shape=True, method="bootstrap", rng=1)
    assert_rate(result.null_distribution <= 0.028, 0.05)
    nominal = shiue_bain_test(x, y, equal_shape=True).pvalue
    assert result.pvalue == ((result.null_distribution <= nominal).sum() + 1) / 10_000


def test_shiue_bain_keeps_a_far_tail_when_one_sample_is_nearly_constant():
    x, y = np.arange(1.0, 6), 0.3 * (1 + 1e-12 * np.arange(-2, 3))
    shape = 5 * stats.gamma.fit(x, floc=0)[0]
    assert shiue_bain_test(x, y).pvalue == pytest.approx(
        2 * stats.gamma.sf(10 * shape, shape), rel=1e-6, abs=0
    )
