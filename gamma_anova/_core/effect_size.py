"""The share of the gamma deviance that the groups explain."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from .sampling import Sampler, canonical_order
from .special import Array, log_mean_exp, normaliser
from .spread_law import unbiased_shape
from .stats import Fit, Stats

_MAX_ELEMENTS = 1 << 21


def _between(stats: Stats, log_mean: Array) -> Array:
    """The spread of the group means about the pooled mean, per row."""
    groups = Stats(stats.nobs, log_mean, np.zeros((1, 1)))
    return groups.average(groups.spread_about(log_mean_exp(log_mean, stats.nobs)))


def deviance_explained(
    stats: Stats, equal_shape: bool, alpha: float, count: int, rng: np.random.Generator
) -> tuple[float, float, float, float]:
    """The sample's share, the share corrected for bias, and an interval for the true share.

    The interval inverts a bootstrap test along the observed pattern of log means, stretched or
    shrunk. With one large shape, that is the interval from the noncentral F distribution.
    """
    if equal_shape:
        shape = np.full(stats.nobs.shape, unbiased_shape(stats.nobs, stats.spread)[0])
    else:
        shape = unbiased_shape(stats.nobs.T, stats.spread.T)[:, None]
    between, within = _between(stats, stats.log_mean)[0], stats.average(stats.spread)[0]
    true_within = stats.average(normaliser(shape, 1) / shape)[0]

    # The log of the pooled mean falls short of its target as a gamma mean of this shape would.
    totals = stats.nobs * np.exp(stats.log_mean)
    pooled = totals.sum() ** 2 / (totals**2 / (stats.nobs * shape)).sum()
    true_total = between + within + float(normaliser(pooled, 1)) / pooled

    count = min(count, max(499, _MAX_ELEMENTS // stats.n_groups))
    source = Fit(np.zeros((1, 1)), shape, np.zeros(1))
    noise = Sampler(stats.nobs, source, canonical_order(stats)).draw(rng, count)
    noise_within = noise.average(noise.spread)
    pattern = stats.log_mean - stats.average(stats.log_mean)

    def limit(level: float) -> float:
        def excess(stretch: float) -> float:
            odds = _between(stats, stretch * pattern + noise.log_mean) / noise_within
            return np.quantile(odds, level, method="weibull") - between / within

        if excess(0.0) >= 0:
            return 0.0
        high = 2.0
        while excess(high) < 0:
            high *= 2
        explained = _between(stats, optimize.brentq(excess, 0, high, xtol=1e-8) * pattern)[0]
        return explained / (explained + true_within)

    adjusted = max(1 - true_within / true_total, 0.0)
    return between / (between + within), adjusted, limit(1 - alpha / 2), limit(alpha / 2)
