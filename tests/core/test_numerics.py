"""The special functions, the global search, the samplers and the Bartlett factors."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special as sp
from scipy import stats
from support import HYPOTHESES, assert_rate, best_loglike

from gamma_anova import GammaANOVA
from gamma_anova._core.likelihood import oneway_fits
from gamma_anova._core.likelihood.stats import Fit, Stats
from gamma_anova._core.nulls import hypotheses, sampling, spread_law
from gamma_anova._core.numerics import special
from gamma_anova._core.numerics.linear import solve_definite

mpmath.mp.dps = 60
DEFINITIONS = [*hypotheses.HYPOTHESES.values(), hypotheses.MEANS_GIVEN_ONE_SHAPE]


def column(values):
    return np.array(values, dtype=float).reshape(-1, 1)


def draw(nobs, shapes, count, log_means=0.0):
    fit = Fit(column(log_means), column(shapes), np.zeros(1))
    return sampling.Sampler(column(nobs), fit).draw(np.random.default_rng(0), count)


def raw(nobs, shapes, means, count):
    rng = np.random.default_rng(1)
    samples = [rng.gamma(a, m / a, (n, count)) for n, a, m in np.broadcast(nobs, shapes, means)]
    log_mean = np.log([y.mean(axis=0) for y in samples])
    return Stats(column(nobs), log_mean, log_mean - [np.log(y).mean(axis=0) for y in samples])


@pytest.mark.parametrize("shape", [1e-25, *np.geomspace(1e-9, 1e9, 37) * 1.07, 11.99, 12.01, 1e25])
def test_special_functions_match_high_precision(shape):
    a = mpmath.mpf(float(shape))
    c, spread = a * mpmath.log(a) - a - mpmath.loggamma(a), mpmath.log(a) - mpmath.digamma(a)
    second, third = a - a**2 * mpmath.psi(1, a), -a - a**3 * mpmath.psi(2, a)
    for order, expected in enumerate([c, a * spread, second, third]):
        assert special.normaliser(shape, order) == pytest.approx(
            float(expected), rel=1e-12, abs=1e-13
        )
    s = np.array([float(spread)])
    assert special.ml_shape(s)[0] == pytest.approx(shape, rel=1e-11)
    assert special.profile(s)[0] == pytest.approx(float(c - a * spread), abs=1e-12)
    digamma = np.array([float(mpmath.digamma(a))])
    assert special.log_inverse_digamma(digamma)[0] == pytest.approx(np.log(shape), abs=1e-10)


@pytest.mark.parametrize(
    ("nobs", "shapes", "apart"),
    [
        ([2, 2, 2], 1, 0),
        ([3] * 10, 100, 0.3),
        ([2, 3, 5, 30], [0.01, 1e3, 1e9, 0.3], 2),
        ([2] * 6, 0.005, 0),
        ([5, 5], 50, 0.3),
    ],
)
def test_no_point_of_a_grid_beats_the_common_mean(nobs, shapes, apart):
    data = draw(nobs, shapes, 1000, apart * np.random.default_rng(0).normal(size=len(nobs)))
    low, high = data.log_mean.min(axis=0), data.log_mean.max(axis=0)
    grid = [*data.log_mean, *np.linspace(low, high, 300)]
    best = np.max([oneway_fits.with_own_shapes(data, u[None]).kernel for u in grid], axis=0)
    assert (oneway_fits.common_mean(data).kernel >= best - 1e-9).all()


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.sampled
def test_means_lrt_matches_a_search_with_scipys_density(seed):
    rng = np.random.default_rng(seed)
    samples = [rng.gamma(a, m / a, 3) for a, m in zip([3, 300, 30], [1, 2, 4], strict=True)]
    means = [y.mean() for y in samples]
    grid = np.geomspace(min(means), max(means), 300)
    for _ in range(2):
        values = [sum(best_loglike(y, mean) for y in samples) for mean in grid]
        grid = grid[np.argmax(values)] * np.linspace(0.99, 1.01, 300)
    expected = 2 * (sum(best_loglike(y, y.mean()) for y in samples) - max(values))
    assert GammaANOVA.from_samples(samples).statistic == pytest.approx(expected, abs=1e-4)


def test_common_scale_solves_its_likelihood_equations():
    data = draw([2, 3, 9], [0.05, 2, 500], 2000, [0, 5, -3])
    fit = oneway_fits.common_scale(data)
    log_scale = fit.log_mean - np.log(fit.shape)
    assert_allclose(log_scale, log_scale[[0, 0, 0]], atol=1e-8)
    assert_allclose(
        sp.digamma(fit.shape), data.log_mean - data.spread - log_scale, rtol=1e-8, atol=1e-8
    )
    assert_allclose(data.sum(np.exp(fit.log_mean)), data.sum(np.exp(data.log_mean)), rtol=1e-8)


@pytest.mark.parametrize("shape", [0.05, 0.4, 3, 1e7])
@pytest.mark.parametrize("n", [2, sampling.RAW_BELOW - 1, sampling.RAW_BELOW, 60])
@pytest.mark.sampled
def test_sampler_agrees_with_raw_sampling_on_both_sides_of_its_switch(n, shape):
    ours, theirs = draw([n], shape, 50_000), raw([n], shape, 1.0, 50_000)
    # 32 comparisons, so 1e-4 each keeps the chance of a false alarm near 0.3%.
    assert stats.ks_2samp(ours.spread[0], theirs.spread[0]).pvalue > 1e-4
    assert stats.ks_2samp(ours.log_mean[0], theirs.log_mean[0]).pvalue > 1e-4


@pytest.mark.parametrize("shape", [0.01, 0.1, 0.4, 3, 1e9])
def test_fast_law_of_the_spread_is_within_a_thousandth_of_the_exact_one(shape):
    n, levels = float(sampling.RAW_BELOW), np.linspace(0.001, 0.999, 15)
    scale, order, power = spread_law.power_of_gamma(n, shape)
    points = scale * stats.gamma.ppf(levels, order) ** power
    assert_allclose(
        [spread_law.exact_tails(np.array([n]), x, shape)[0] for x in points], levels, atol=1e-3
    )


@pytest.mark.parametrize("shape", [0.001, 0.3, 5, 1e4])
@pytest.mark.parametrize("scaled", [1e-9, 0.01, 1, 5, 100])
def test_inversion_gives_both_tails_of_the_beta_law_of_two_rows(shape, scaled):
    total = mpmath.mpf(scaled) / shape
    upper = mpmath.betainc(shape, 0.5, 0, mpmath.exp(-total), regularized=True)
    tails = spread_law.exact_tails(np.array([2.0]), float(total), shape)
    assert_allclose(tails, [float(1 - upper), float(upper)], rtol=1e-9)


@pytest.mark.parametrize("hypothesis", DEFINITIONS, ids=lambda h: h.wording)
@pytest.mark.parametrize(("nobs", "shape"), [([5, 5], 50), ([5, 8, 15], 0.2), ([6, 6, 6, 6], 2)])
def test_bartlett_factor_is_the_mean_and_holds_the_level(hypothesis, nobs, shape):
    data = raw(nobs, shape, 1.0, 20_000)
    statistic, pvalue, _ = hypotheses.run_test(hypothesis, data, "bartlett", 0, None)
    # The simulated mean has a standard error of up to 1%, and the expansions an error of up to 2%.
    expected = hypothesis.expected_lrt(column(nobs), np.full((len(nobs), 1), shape))
    assert expected[0] == pytest.approx(statistic.mean(), rel=0.05)
    assert 0.04 <= np.mean(pvalue <= 0.05) <= 0.06


@pytest.mark.parametrize("nobs", [[2, 3], [5, 9, 30], [3000, 4000], [10**7, 10**7]])
def test_bartlett_factor_of_shapes_is_normal_theorys_at_a_large_shape(nobs):
    def gain(n, k):
        return float(n * (mpmath.log(mpmath.mpf(n) / 2) - mpmath.digamma(mpmath.mpf(n - k) / 2)))

    expected = sum(gain(n, 1) for n in nobs) - gain(sum(nobs), len(nobs))
    actual = hypotheses.HYPOTHESES["shapes"].expected_lrt(column(nobs), column([1e8]))
    assert actual[0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("name", HYPOTHESES)
def test_bootstrap_holds_its_level(name):
    shapes = np.array([0.5, 2, 10]) if name in ("means", "scales") else 0.5
    data = raw([4, 8, 15], shapes, shapes if name == "scales" else 1.0, 3000)
    pvalue = hypotheses.run_test(
        hypotheses.HYPOTHESES[name], data, "bootstrap", 39, np.random.default_rng(2)
    )[1]
    assert_rate(pvalue <= 0.05, 0.05)


@pytest.mark.parametrize("shape", [1e-4, 1e24])
@pytest.mark.parametrize("hypothesis", DEFINITIONS, ids=lambda h: h.wording)
def test_replicates_are_finite_at_extreme_shapes(hypothesis, shape):
    assert np.isfinite(hypothesis.lrt(draw([2, 3, 20], shape, 3000))).all()


def test_batches_are_bounded_and_add_up():
    sizes = list(sampling.batches(9999, 1000))
    assert sum(sizes) == 9999
    assert max(sizes) * 1000 < 1.1 * sampling.BATCH


@pytest.mark.parametrize("shape", [0.05, 1, 1e4])
def test_a_replicates_statistic_is_that_of_its_fits(shape):
    means, data = hypotheses.HYPOTHESES["means"], draw([2, 3, 20], shape, 3000)
    exact = 2 * (means.alternative(data).kernel - means.null(data).kernel)
    assert_allclose(means.lrt(data), exact, atol=2e-4)


@pytest.mark.parametrize("n_sets", [6, 60])
def test_definite_systems_are_solved_and_the_others_flagged(n_sets):
    rng = np.random.default_rng(0)
    roots, vectors = rng.normal(size=(n_sets, 7, 4)), rng.normal(size=(n_sets, 4))
    matrices = roots.transpose(0, 2, 1) @ roots
    expected = np.linalg.solve(matrices, vectors[..., None])[..., 0]
    matrices[0, 3, 3], matrices[1, 2, 2], expected[:2] = -1, np.nan, 0
    with np.errstate(invalid="ignore"):
        found, definite = solve_definite(matrices.transpose(1, 2, 0), vectors.T)
    assert_allclose(found.T, expected)
    assert list(definite) == [False, False, *[True] * (n_sets - 2)]
