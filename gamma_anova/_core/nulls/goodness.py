"""Quantile residuals, and their Anderson-Darling test, simulated with the model refitted."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import special

from ..likelihood.stats import Fit, Stats
from ..numerics.special import Array, half_deviance, relative_error
from .sampling import Tick, batches, canonical_order, centre_cells, log_gamma_variates

MIN_GROUP = 3  # two residuals carry nothing that the mean and the shape have not used
_ASYMPTOTIC_SHAPE = 1e5
_CVS, _ROOTS = (4, 16), (5, 128)  # the table's range and steps per unit: in CV, and in signed root
_TABULATED_FROM = 100  # rows in a replicate


def quantile_residuals(x: Array, shape: Array) -> Array:
    """The z-score of each gamma probability, from ``x = ln(y / mean)``. Always finite."""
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


@cache
def _excess() -> tuple[Array, Array]:
    """A table of the z-score minus the signed root, by CV and root; and its differences in CV."""
    cv = np.maximum(np.arange(_CVS[0] * _CVS[1] + 2) / _CVS[1], 1e-3)[:, None]
    root = np.arange(-_ROOTS[0] * _ROOTS[1], _ROOTS[0] * _ROOTS[1] + 1) / _ROOTS[1] + 1e-6
    unit = cv * root
    x = np.where(unit > 0, np.log1p(np.abs(unit) + unit**2 / 2), unit - unit**2 / 2)
    for _ in range(6):
        x -= (half_deviance(x) - unit**2 / 2) / np.expm1(x)
    excess = quantile_residuals(x, cv**-2) - root
    return excess[:-1].ravel(), np.diff(excess, axis=0).ravel()


def tabulated_residuals(x: Array, shape: Array) -> Array:
    """`quantile_residuals` to 0.001, in a tenth of the time."""
    (excess, rise), place = _excess(), np.fmin(shape**-0.5, _CVS[0]) * _CVS[1]
    with np.errstate(invalid="ignore"):
        root = np.copysign(np.sqrt(2 * shape * half_deviance(x)), x)
        first, middle = np.floor(place), _ROOTS[0] * _ROOTS[1]
        index = (root * _ROOTS[1] + (first * (2 * middle + 1) + middle + 0.5)).astype(np.intp)
    outside = ~(np.abs(root) < _ROOTS[0]) | (shape < _CVS[0] ** -2.0)
    root += excess.take(index, mode="clip") + rise.take(index, mode="clip") * (place - first)
    if outside.any():
        root[outside] = quantile_residuals(x[outside], np.broadcast_to(shape, x.shape)[outside])
    return root


def anderson_darling(z: Array, counts: Array | None = None) -> Array:
    """The Anderson-Darling statistic of the z-scores down the first axis, against N(0, 1).

    For one data set, ``counts`` may give each z-score's frequency.
    """
    counts = np.ones(len(z)) if counts is None else counts[np.argsort(z[:, 0])]
    z, ranks, n = np.sort(z, axis=0), np.cumsum(counts), counts.sum()
    far = special.log_ndtr(-np.abs(z))
    near = np.log1p(-np.exp(far))
    below = counts * (2 * ranks - counts)  # the sum of 2i - 1 over a z-score's ranks
    logs = below @ np.where(z < 0, far, near) + (2 * n * counts - below) @ np.where(
        z < 0, near, far
    )
    return -n - logs / n


def _of_probabilities(u: Array) -> Array:
    """`anderson_darling` of probabilities on the last axis, sorted in place; thrice as fast.

    It is for replicates, whose tails are never so far out that a probability rounds to 1.
    """
    u.sort()
    n = u.shape[1]
    return -n - np.log(u * (1 - u[:, ::-1]) + 1e-300) @ np.arange(1.0, 2 * n, 2) / n


def _parts(group: Array, tested: Array) -> list[Array]:
    """The row indices of each tested group, and then of all rows."""
    order = np.argsort(group, kind="stable")
    ends = (np.searchsorted(group[order], tested, side) for side in ("left", "right"))
    return [*(order[start:stop] for start, stop in zip(*ends, strict=True)), order]


def statistics(z: Array, group: Array, tested: Array, counts: Array | None = None) -> Array:
    """`anderson_darling` in each tested group, and then of all rows together."""
    parts = _parts(group, tested)
    return np.array([anderson_darling(z[p], None if counts is None else counts[p]) for p in parts])


class ResidualSampler:
    """Quantile residuals of samples drawn from a fit and then fitted again.

    ``place`` is the index of each row's cell among all the cells of the data.
    """

    def __init__(self, stats: Stats, fit: Fit, refit: Callable[[Stats], Fit]) -> None:
        nobs = stats.nobs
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
        """Residuals, a row per observation and a column per sample; NaN where the fit failed."""
        x = log_gamma_variates(rng, self._row_shapes(self._fit), (self.cell.size, count))
        restore = np.argsort(self._order)
        log_mean, spread = (a[restore] for a in centre_cells(x, self._sizes, self._weight))
        stats = self._stats(log_mean + self._fit.log_mean, spread)
        fit = self._refit(stats)
        x += self._by_row(stats.log_mean - fit.log_mean)
        z_scores = tabulated_residuals if len(x) >= _TABULATED_FROM else quantile_residuals
        return np.where(np.isnan(fit.kernel), np.nan, z_scores(x, self._row_shapes(fit)))

    def null_statistics(
        self,
        group: Array,
        tested: Array,
        count: int,
        rng: np.random.Generator,
        tick: Tick | None,
    ) -> Array:
        """`statistics` of ``count`` samples, which run along the last axis. ``group`` is by row."""
        elements = self.cell.size // max(1, min(tested.size // 4, 64))  # wider for many groups
        parts, found = _parts(group, tested), []
        for size in batches(count, elements, tick):
            u = special.ndtr(self.draw(rng, size))
            found.append([_of_probabilities(u[rows].T.copy()) for rows in parts])
        return np.concatenate(found, axis=1)
