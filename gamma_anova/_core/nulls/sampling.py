"""Random data sets from a fit, drawn as sufficient statistics so that cost does not grow with n.

A group's mean and spread are independent. ``n * mean`` is gamma. The spread is computed from raw
draws in groups below `RAW_BELOW`, and is otherwise one draw from `power_of_gamma`.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache, singledispatch
from typing import Protocol

import numpy as np

from ..likelihood.stats import Fit, Stats
from ..numerics.special import Array, Values, half_deviance
from .spread_law import power_of_gamma

RAW_BELOW = 12
BATCH = 1 << 16  # array elements at a time: small enough to stay in the processor's cache
_NORMAL_FROM = 1e5  # beyond this shape, only the scale of the spread's distribution changes
REFUSED = np.inf  # as the statistic of a replicate that could not have been analysed as data
_ROUNDS, _MOST_REDRAWN = 8, 4  # rounds of redrawing, and most draws in each per replicate wanted

Tick = Callable[[int], None]
Run = tuple[int, np.random.Generator, Tick]  # a simulation's size, generator and progress callback


@dataclass(frozen=True)
class Replicates:
    """A simulated null distribution. A replicate that failed is NaN."""

    values: Array
    n_redrawn: int = 0  # see `accepted`
    n_unbounded: int = 0  # replicates whose likelihood had no finite maximum

    def __add__(self, other: Replicates) -> Replicates:
        counts = self.n_redrawn + other.n_redrawn, self.n_unbounded + other.n_unbounded
        return Replicates(np.r_[self.values, other.values], *counts)


def stream(seed: int, *names: object) -> np.random.Generator:
    """A generator for one named job, so that jobs do not depend on the order they run in."""
    key = tuple(zlib.crc32(str(name).encode()) for name in names)
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=key)))


@cache
def keep_heap_warm() -> None:
    """Free one large block, untouched, so that the batches' temporaries are reused.

    glibc hands freed memory back to the system until it has seen a block this large, and faulting
    it in again for every batch more than doubles the run time. Elsewhere this does nothing.
    """
    np.empty(31 << 17)  # 31 MB: a larger one would not count


def batches(count: int, elements: int, tick: Tick | None = None) -> Iterator[int]:
    """Yield batch sizes that add up to ``count`` replicates, each of ``elements`` array elements.

    ``tick`` is called with the size of each batch once it is done.
    """
    keep_heap_warm()
    n_batches = min(count, -(-count * elements // BATCH))
    for i in range(n_batches):
        size = (count + i) // n_batches
        yield size
        if tick:
            tick(size)


def affordable(n_resamples: int, share: float) -> int:
    """The ``share`` of ``n_resamples`` to run on large data: no fewer than a tenth, or than 999.

    It is never more than ``n_resamples``.
    """
    return max(int(n_resamples * np.clip(share, 0.1, 1)), min(n_resamples, 999))


def log_gamma_variates(rng: np.random.Generator, shape: Array, size: tuple[int, ...]) -> Array:
    """The logs of gamma variates with mean 1. Small shapes are drawn in logs: they underflow."""
    a: Values = shape.item() if shape.size == 1 else shape
    boosted = shape.min() < 1  # gamma(a) is gamma(a + 1) times uniform ** (1 / a)
    x = rng.standard_gamma(a + 1 if boosted else a, size)
    x *= 1 / a
    np.log(x, out=x)
    if boosted:
        drop = rng.random(size)
        np.subtract(1.0, drop, out=drop)
        np.log(drop, out=drop)
        drop *= 1 / a
        x += drop
    return x


def raw_spread(x: Array) -> Array:
    """The spread of samples whose logs run down the first axis of ``x``, which is overwritten."""
    x -= x.max(axis=0)
    mean_log = x.mean(axis=0)
    return np.maximum(np.log(np.exp(x, out=x).mean(axis=0)) - mean_log, 1e-17)


def small_spreads(rng: np.random.Generator, n: int, shape: Array, size: tuple[int, ...]) -> Array:
    """The spreads of samples of ``n``, from raw draws."""
    drawn = np.minimum(shape, _NORMAL_FROM)
    return raw_spread(log_gamma_variates(rng, drawn, (n, *size))) * (drawn / shape)


def centre_cells(x: Array, sizes: Array, weight: Array | None = None) -> tuple[Array, Array]:
    """Each cell's log mean and spread, from the logs ``x`` of its rows, centred in place.

    The cells' rows are consecutive, and ``sizes`` gives their numbers.
    """
    starts = np.cumsum(sizes) - sizes

    def each(operation: np.ufunc, values: Array) -> Array:
        """``reduceat`` over the runs, skipping those of length one, since each run is slow."""
        found = values[starts]
        found[several] = operation.reduceat(values[in_several], np.cumsum(longer) - longer)
        return found

    def average(values: Array) -> Array:
        if weight is None:
            return each(np.add, values) / sizes[:, None]
        return each(np.add, weight * values) / each(np.add, weight)

    several, longer = sizes > 1, sizes[sizes > 1]
    in_several = slice(None) if several.all() else np.repeat(several, sizes)
    top = each(np.maximum, x)
    x -= np.repeat(top, sizes, axis=0)
    shift = np.log1p(average(np.expm1(x)))
    x -= np.repeat(shift, sizes, axis=0)
    return top + shift, np.maximum(average(half_deviance(x)), 1e-40)


def canonical_order(stats: Stats) -> Array:
    """An order of the groups that depends on their data, not on their labels or the units."""
    log_mean = stats.log_mean[:, 0]
    centred = np.round(log_mean - log_mean.max(), 9)
    return np.lexsort((stats.spread[:, 0], centred, stats.nobs[:, 0]))


def even_counts(expected: Array, order: Array) -> Array:
    """Round ``expected`` counts so that their running total, in ``order``, is off by at most ½."""
    counts = np.empty(order.size)
    counts[order] = np.diff(np.cumsum(expected[order]).round(), prepend=0)
    return counts


def random_moves(stats: Stats, basis: Array, name: str, count: int) -> Array:
    """``count`` random vectors in a basis's span, each with a largest absolute entry of 1.

    They have a row for each cell, and are the same at every call with the same ``name``.
    """
    noise = np.empty((stats.n_groups, count))
    noise[canonical_order(stats)] = stream(0, name).standard_normal(noise.shape)
    noise = basis @ (basis.T @ noise)
    return noise / np.abs(noise).max(axis=0)


class ReplicateSampler(Protocol):
    """Draws data sets of one kind (complete, censored, weighted or with zeros) from a fit."""

    elements: int  # about how many array elements one replicate takes, for `batches`

    def draw(self, rng: np.random.Generator, count: int) -> Stats:
        """The statistics of ``count`` replicates for each column of the fit."""


class Sampler:
    """Draws data sets from each column of a fit, taking the groups in the given ``order``."""

    def __init__(self, nobs: Array, fit: Fit, order: Array | None = None) -> None:
        n_groups = nobs.shape[0]
        order = np.arange(n_groups) if order is None else order
        self._nobs, self._restore = nobs, np.argsort(order)
        size = (n_groups, max(fit.log_mean.shape[1], fit.shape.shape[1]))
        self._log_mean, self._shape = (
            np.broadcast_to(a, size)[order][..., None] for a in (fit.log_mean, fit.shape)
        )
        self.elements = size[0] * size[1]  # of the arrays of one replicate
        self._n = nobs[order][..., None]
        sizes = self._n.ravel()
        self._small = {
            int(n): np.flatnonzero(sizes == n) for n in np.unique(sizes) if 1 < n < RAW_BELOW
        }
        self._large = np.flatnonzero(sizes >= RAW_BELOW)
        self._law = power_of_gamma(self._n[self._large], self._shape[self._large])

    def draw(self, rng: np.random.Generator, count: int) -> Stats:
        """``count`` data sets from the fit's first column, then ``count`` from its second, ..."""
        size = (*self._shape.shape[:2], count)
        log_mean = self._log_mean + log_gamma_variates(rng, self._n * self._shape, size)
        spread = np.zeros(size)
        for n, rows in self._small.items():
            spread[rows] = small_spreads(rng, n, self._shape[rows], (rows.size, *size[1:]))
        scale, order, power = self._law
        variates = rng.standard_gamma(order, (self._large.size, *size[1:]))
        spread[self._large] = scale / self._n[self._large] * variates**power
        return Stats(
            self._nobs, *(a[self._restore].reshape(size[0], -1) for a in (log_mean, spread))
        )


@singledispatch
def sampler_for(stats: Stats, fit: Fit) -> ReplicateSampler:
    """A sampler of data like ``stats`` from a fit. Each subclass of `Stats` registers its own."""
    return Sampler(stats.nobs, fit, canonical_order(stats))


def simulate(
    statistic: Callable[[Stats], Array],
    stats: Stats,
    fit: Fit,
    count: int,
    rng: np.random.Generator,
    tick: Tick | None = None,
) -> Array:
    """A statistic on ``count`` data sets drawn from each column of ``fit``; a row per column."""
    sampler = sampler_for(stats, fit)
    parts = [
        statistic(sampler.draw(rng, size)).reshape(-1, size)
        for size in batches(count, sampler.elements, tick)
    ]
    return np.concatenate(parts, axis=1)


def accepted(
    draw: Callable[[int, Tick | None], Array], count: int, tick: Tick
) -> tuple[Array, int]:
    """``count`` statistics from ``draw``, and how many were `REFUSED` and so drawn again.

    The user's data were not refused, so the null distribution is conditional on not being refused.
    Statistics that are still missing after a few rounds are NaN, and count as failed.
    """
    found = draw(count, tick).ravel()
    for _ in range(_ROUNDS):
        have = int((found != REFUSED).sum())
        if have >= count:
            break
        more = min((count - have) * (found.size + 1) // (have + 1) + 9, _MOST_REDRAWN * count)
        found = np.r_[found, draw(more, None).ravel()]
    kept = np.flatnonzero(found != REFUSED)[:count]
    drawn = kept[-1] + 1 if kept.size == count else found.size
    return np.r_[found[kept], np.full(count - kept.size, np.nan)], int(drawn - kept.size)


def simulated_pvalue(observed: Array, null: Array) -> Array:
    """The Monte Carlo p-value ``(count + 1) / (B + 1)``; replicates are ``null``'s last axis.

    A replicate that failed (NaN) counts as at least as extreme, which can only raise the p-value.
    """
    threshold = observed - 1e-12 * np.abs(observed)
    smaller = (null < threshold[..., None]).sum(axis=-1)
    return (null.shape[-1] - smaller + 1) / (null.shape[-1] + 1)
