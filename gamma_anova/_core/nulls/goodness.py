"""Quantile residuals, and the Anderson-Darling test of them with the estimation allowed for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from ..likelihood.stats import Fit, Stats
from ..numerics.special import Array, half_deviance, relative_error
from .sampling import Tick, batches, canonical_order, log_gamma_variates

MIN_GROUP = 3  # two residuals hold nothing that the mean and the shape have not used
_ASYMPTOTIC_SHAPE = 1e5
_ENOUGH_IN_ALL, _ENOUGH_IN_GROUP = 5000, 200  # rows, past which the null distribution is settled


def quantile_residuals(x: Array, shape: Array) -> Array:
    """The normal score of each gamma probability, from ``x = ln(y / mean)``. Always finite."""
    shape = np.broadcast_to(shape, x.shape)
    exact = np.minimum(shape, _ASYMPTOTIC_SHAPE)
    log_point = np.log(exact) + np.minimum(x, 600)
    with np.errstate(all="ignore"):
        lower = special.gammainc(exact, np.exp(log_point))
        z = special.ndtri(lower)
        high = lower > 1 - 1e-6
        z[high] = -special.ndtri(special.gammaincc(exact[high], np.exp(log_point[high])))
        tiny = log_point < -40  # the series' first term is all of it, and may underflow
        z[tiny] = special.ndtri_exp(
            exact[tiny] * log_point[tiny] - special.gammaln(exact[tiny] + 1)
        )
    far = ~np.isfinite(z) | (shape > _ASYMPTOTIC_SHAPE)
    if far.any():  # the saddlepoint approximation r*
        x, root = x[far], np.sqrt(shape[far])
        r = np.sign(x) * np.sqrt(2 * half_deviance(x))
        with np.errstate(all="ignore"):
            skew = np.where(np.abs(x) < 1e-4, 1 / 3, np.log(relative_error(x) / r) / r)
        z[far] = root * r + skew / root
    return z


def anderson_darling(z: Array) -> Array:
    """The distance from standard normal of the scores down the first axis."""
    n = z.shape[0]
    z = np.sort(z, axis=0)
    far = special.log_ndtr(-np.abs(z))
    near = np.log1p(-np.exp(far))
    logs = np.where(z < 0, far, near) + np.where(z < 0, near, far)[::-1]
    return -n - (2 * np.arange(n) + 1.0) @ logs / n


def statistics(z: Array, group: Array, tested: Array) -> Array:
    """`anderson_darling` in each tested group, and then of all rows together."""
    order = np.argsort(group, kind="stable")
    ends = (np.searchsorted(group[order], tested, side) for side in ("left", "right"))
    parts = [z[order[start:stop]] for start, stop in zip(*ends, strict=True)]
    return np.array([anderson_darling(part) for part in (*parts, z)])


class ResidualSampler:
    """Quantile residuals of samples drawn from a fit and then fitted again.

    With ``shrink``, very large cells are drawn smaller, in proportion.
    """

    def __init__(self, stats: Stats, fit: Fit, refit: Callable[[Stats], Fit], shrink: bool) -> None:
        nobs = stats.nobs
        if shrink:
            share = np.ceil(nobs * _ENOUGH_IN_ALL / stats.total)
            nobs = np.minimum(nobs, np.maximum(share, _ENOUGH_IN_GROUP))
        self._nobs, self._fit, self._refit = nobs, fit, refit
        self._order = canonical_order(stats)
        self._sizes = nobs[self._order, 0].astype(np.intp)
        self.cell = np.repeat(self._order, self._sizes)

    def _by_row(self, values: Array) -> Array:
        return values if values.shape[0] == 1 else values[self.cell]

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """A row per observation and a column per sample; NaN where the fit failed."""
        sizes, restore = self._sizes, np.argsort(self._order)
        starts, n = np.cumsum(sizes) - sizes, sizes[:, None]
        x = log_gamma_variates(rng, self._by_row(self._fit.shape), (self.cell.size, count))
        top = np.maximum.reduceat(x, starts)
        x -= np.repeat(top, sizes, axis=0)
        shift = np.log1p(np.add.reduceat(np.expm1(x), starts) / n)
        x -= np.repeat(shift, sizes, axis=0)
        spread = np.maximum(np.add.reduceat(half_deviance(x), starts) / n, 1e-40)
        stats = Stats(self._nobs, (top + shift)[restore] + self._fit.log_mean, spread[restore])
        fit = self._refit(stats)
        x += self._by_row(stats.log_mean - fit.log_mean)
        return np.where(
            np.isnan(fit.kernel), np.nan, quantile_residuals(x, self._by_row(fit.shape))
        )

    def null_statistics(
        self,
        cell_group: Array,
        tested: Array,
        count: int,
        rng: np.random.Generator,
        tick: Tick | None,
    ) -> Array:
        """`statistics` of ``count`` samples, which run along the last axis."""
        elements = self.cell.size // max(1, min(tested.size // 4, 64))  # wider for many groups
        parts = [
            statistics(self.draw(rng, size), cell_group[self.cell], tested)
            for size in batches(count, elements, tick)
        ]
        return np.concatenate(parts, axis=1)
