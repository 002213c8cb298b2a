"""Each one-way hypothesis, defined once, and its p-value by every method."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from ..likelihood import oneway_fits
from ..likelihood.common_mean import lrt_of_replicates
from ..likelihood.stats import Fit, Stats, likelihood_ratio
from ..numerics.special import Array
from . import bartlett
from .sampling import Tick, simulate, simulated_pvalue

METHODS = {
    "bootstrap": "likelihood ratio, parametric bootstrap",
    "monte_carlo": "likelihood ratio, Monte Carlo from gamma(1, 1)",
    "cat": "computational approach test",
    "chi2": "likelihood ratio, chi-square",
    "bartlett": "likelihood ratio, Bartlett-corrected chi-square",
}
SIMULATED = ("bootstrap", "monte_carlo", "cat")


def _eta(logs: Array) -> Array:
    """Chang, Lin and Pal's statistic: the sum of squares of the groups' log estimates, centred.

    See their section 3.2 for means, and section 5 for shapes.
    """
    return ((logs - logs.mean(axis=0)) ** 2).sum(axis=0)


def _eta_of_means(stats: Stats) -> Array:
    return _eta(stats.log_mean)


def _eta_of_shapes(stats: Stats) -> Array:
    return _eta(np.log(oneway_fits.unrestricted(stats).shape))


@dataclass(frozen=True)
class Hypothesis:
    """A one-way hypothesis: a null model nested in an alternative, with its df and wording."""

    name: str
    wording: str
    null: Callable[[Stats], Fit]
    alternative: Callable[[Stats], Fit]
    df_per_group: int
    expected_lrt: Callable[[Array, Array], Array]
    eta: Callable[[Stats], Array] | None = None

    @property
    def needs_own_shapes(self) -> bool:
        return self.alternative is oneway_fits.unrestricted

    @property
    def fewest_rows(self) -> int:
        """The fewest gamma variates that the test needs in each group."""
        return 2 if self.needs_own_shapes else 1

    def df(self, n_groups: int) -> int:
        return self.df_per_group * (n_groups - 1)

    def lrt(self, stats: Stats) -> Array:
        """Each replicate's LRT statistic. For the means of complete data it needs no full fits."""
        if self.null is oneway_fits.common_mean and not stats.is_iterative:
            return lrt_of_replicates(stats)
        return likelihood_ratio(self.alternative(stats), self.null(stats))

    def observed(self, method: str, stats: Stats, null_fit: Fit) -> Array:
        if method == "cat" and self.eta:
            return self.eta(stats)
        return likelihood_ratio(self.alternative(stats), null_fit)

    def simulation(self, method: str, null_fit: Fit) -> tuple[Callable[[Stats], Array], Fit]:
        """The statistic of a method's replicates, and the fit that they are drawn from."""
        if method == "monte_carlo":
            shape = np.ones((1, null_fit.kernel.size))
            return self.lrt, Fit(np.zeros((1, 1)), shape, null_fit.kernel)
        return self.eta if method == "cat" and self.eta else self.lrt, null_fit

    def bartlett_factor(self, stats: Stats, null_fit: Fit) -> Array:
        return self.expected_lrt(stats.nobs, null_fit.shape) / self.df(stats.n_groups)


HYPOTHESES = {
    h.name: h
    for h in (
        Hypothesis(
            "means",
            "all groups have the same mean",
            oneway_fits.common_mean,
            oneway_fits.unrestricted,
            1,
            bartlett.means,
            _eta_of_means,
        ),
        Hypothesis(
            "shapes",
            "all groups have the same shape (the same coefficient of variation)",
            oneway_fits.common_shape,
            oneway_fits.unrestricted,
            1,
            bartlett.shapes,
            _eta_of_shapes,
        ),
        Hypothesis(
            "scales",
            "all groups have the same scale",
            oneway_fits.common_scale,
            oneway_fits.unrestricted,
            1,
            bartlett.scales,
        ),
        Hypothesis(
            "distributions",
            "all groups have the same gamma distribution",
            oneway_fits.common_distribution,
            oneway_fits.unrestricted,
            2,
            bartlett.distributions,
        ),
    )
}
MEANS_GIVEN_ONE_SHAPE = Hypothesis(
    "means",
    "all groups have the same mean, given a common shape",
    oneway_fits.common_distribution,
    oneway_fits.common_shape,
    1,
    bartlett.means_given_one_shape,
    _eta_of_means,
)


def lookup(name: str, equal_shape: bool) -> Hypothesis:
    """The hypothesis of that name. ``equal_shape`` matters only for "means"."""
    return MEANS_GIVEN_ONE_SHAPE if equal_shape and name == "means" else HYPOTHESES[name]


def run_test(
    hypothesis: Hypothesis,
    stats: Stats,
    method: str,
    n_resamples: int,
    rng: np.random.Generator,
    tick: Tick | None = None,
) -> tuple[Array, Array, Array | None]:
    """Many data sets' statistics and p-values, and the simulated null distributions if any."""
    null_fit = hypothesis.null(stats)
    observed = hypothesis.observed(method, stats, null_fit)
    if method in SIMULATED:
        statistic, source = hypothesis.simulation(method, null_fit)
        null = simulate(statistic, stats, source, n_resamples, rng, tick)
        return observed, simulated_pvalue(observed, null), null
    factor = hypothesis.bartlett_factor(stats, null_fit) if method == "bartlett" else 1
    return observed, special.chdtrc(hypothesis.df(stats.n_groups), observed / factor), None
