"""Quantile residuals, and the Anderson-Darling test of them with the estimation allowed for."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from ..likelihood.stats import Fit, Stats
from ..numerics.special import Array, half_deviance, relative_error
from .sampling import Tick, batches, canonical_order, centre_cells, log_gamma_variates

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


def anderson_darling(z: Array, counts: Array | None = None) -> Array:
    """The distance from standard normal of the scores down the first axis.

    The scores of one data set may each stand for so many ``counts``.
    """
    counts = np.ones(len(z)) if counts is None else counts[np.argsort(z[:, 0])]
    z, ranks, n = np.sort(z, axis=0), np.cumsum(counts), counts.sum()
    far = special.log_ndtr(-np.abs(z))
    near = np.log1p(-np.exp(far))
    below = counts * (2 * ranks - counts)  # the sum of 2i - 1 over a score's ranks
    logs = below @ np.where(z < 0, far, near) + (2 * n * counts - below) @ np.where(
        z < 0, near, far
    )
    return -n - logs / n


def statistics(z: Array, group: Array, tested: Array, counts: Array | None = None) -> Array:
    """`anderson_darling` in each tested group, and then of all rows together."""
    order = np.argsort(group, kind="stable")
    ends = (np.searchsorted(group[order], tested, side) for side in ("left", "right"))
    parts = [*(order[start:stop] for start, stop in zip(*ends, strict=True)), order]
    return np.array([anderson_darling(z[p], None if counts is None else counts[p]) for p in parts])


class ResidualSampler:
    """Quantile residuals of samples drawn from a fit and then fitted again.

    With ``shrink``, very large cells are drawn smaller, in proportion. ``place`` is each row's cell
    among all of the analysis's.
    """

    def __init__(self, stats: Stats, fit: Fit, refit: Callable[[Stats], Fit], shrink: bool) -> None:
        nobs = stats.nobs
        if shrink:
            share = np.ceil(nobs * _ENOUGH_IN_ALL / stats.total)
            nobs = np.minimum(nobs, np.maximum(share, _ENOUGH_IN_GROUP))
        self._nobs, self._fit, self._refit = nobs, fit, refit
        self._order = canonical_order(stats)
        self._sizes = nobs[self._order, 0].astype(np.intp)
        self.cell = self.place = np.repeat(self._order, self._sizes)
        self._weight: Array | None = None

    def _by_row(self, values: Array) -> Array:
        return values if values.shape[0] == 1 else values[self.cell]

    def _row_shapes(self, fit: Fit) -> Array:
        return self._by_row(fit.shape) * (1.0 if self._weight is None else self._weight)

    def _stats(self, log_mean: Array, spread: Array) -> Stats:
        return Stats(self._nobs, log_mean, spread)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """A row per observation and a column per sample; NaN where the fit failed."""
        x = log_gamma_variates(rng, self._row_shapes(self._fit), (self.cell.size, count))
        restore = np.argsort(self._order)
        log_mean, spread = (a[restore] for a in centre_cells(x, self._sizes, self._weight))
        stats = self._stats(log_mean + self._fit.log_mean, spread)
        fit = self._refit(stats)
        x += self._by_row(stats.log_mean - fit.log_mean)
        return np.where(np.isnan(fit.kernel), np.nan, quantile_residuals(x, self._row_shapes(fit)))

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
            statistics(self.draw(rng, size), cell_group[self.place], tested)
            for size in batches(count, elements, tick)
        ]
        return np.concatenate(parts, axis=1)
