"""The permutation distribution of a statistic: the same values, dealt out to the cells afresh."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..likelihood.stats import Stats
from ..nulls.sampling import Tick, batches
from ..numerics.special import Array

_ALL_ROWS_UP_TO = 20_000  # with more rows than this, large cells are dealt fewer, in proportion
_SETTLED = 1000  # but no fewer than this
_FULL_COUNT_UP_TO = 2000  # with more rows than this, there are fewer replicates
_SPARSE = 50  # values for each one dealt, past which they are dealt with replacement
_TINY = 1e-300  # it stands for a zero
_LEAST_ROOT = 0.02


@dataclass(frozen=True)
class Pool:
    """The values to deal, and how many there are of each."""

    values: Array
    counts: Array | None = None

    @classmethod
    def of_logs(cls, logs: Array, counts: Array | None) -> Pool:
        return cls(np.maximum(np.exp(logs - logs.max()), _TINY), counts)

    def samples(
        self, rows: int, counts: Iterator[int], rng: np.random.Generator
    ) -> Iterator[Array]:
        """Batches of samples of so many ``rows``."""
        if self.counts is None:
            values, ends = np.sort(self.values), np.arange(1, self.values.size + 1)
        else:
            order = np.argsort(self.values)
            values, ends = self.values[order], np.cumsum(self.counts[order].astype(np.int64))
        if ends[-1] <= _SPARSE * rows:
            return _shuffles(np.repeat(values, np.diff(ends, prepend=0)), rows, counts, rng)
        places = (rng.integers(ends[-1], size=(count, rows)) for count in counts)
        if self.counts is None:
            return (values[place] for place in places)
        return (values[np.searchsorted(ends, place, "right")] for place in places)


class Deal:
    """Some replicates' rows, with the cells one after another, and each cell's statistics."""

    def __init__(self, y: Array, sizes: Array, restore: Array) -> None:
        self._y, self._sizes, self._restore = y, sizes, restore
        self._starts = np.cumsum(sizes) - sizes
        self.nobs = sizes[restore, None] * 1.0

    @cached_property
    def _mean(self) -> Array:
        return np.add.reduceat(self._y, self._starts, axis=1) / self._sizes

    @cached_property
    def log_mean(self) -> Array:
        return np.log(self._mean).T[self._restore]

    def n_positive(self) -> Array:
        return self.nobs * self._average((self._y > _TINY) * 1.0)

    def cubed(self, centre: Array, slope: Array) -> Deal:
        """The values are the standard scores of cube roots, which have these moments by cell."""
        order = np.argsort(self._restore)
        centre, slope = (np.repeat(a[order, 0], self._sizes) for a in (centre, slope))
        root = np.maximum(centre + slope * self._y, _LEAST_ROOT)
        return Deal(root * root * root, self._sizes, self._restore)

    @cached_property
    def _ratio(self) -> Array:
        return self._y / np.repeat(self._mean, self._sizes, axis=1)

    def _average(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts, axis=1).T[self._restore] / self.nobs

    def moments(self, highest: int) -> list[Array]:
        """Each cell's mean relative error to the powers 2 to ``highest``."""
        if self._sizes.max() == 1:
            return [np.zeros(self.log_mean.shape)] * (highest - 1)
        error = self._ratio - 1
        power, found = error.copy(), []
        for _ in range(highest - 1):
            power *= error
            found.append(self._average(power))
        return found

    def stats(self) -> Stats:
        return Stats(self.nobs, self.log_mean, self._average(self._ratio - 1 - np.log(self._ratio)))


def dealt_sizes(nobs: Array) -> Array:
    return np.minimum(nobs, np.maximum(np.ceil(nobs * _ALL_ROWS_UP_TO / nobs.sum()), _SETTLED))


def affordable(n_resamples: int, nobs: Array) -> int:
    """The number of replicates: fewer for many rows, but at least a tenth, and at least 999."""
    share = np.clip(_FULL_COUNT_UP_TO / dealt_sizes(nobs).sum(), 0.1, 1)
    return max(int(n_resamples * share), min(n_resamples, 999))


def _shuffles(
    pool: Array, rows: int, counts: Iterator[int], rng: np.random.Generator
) -> Iterator[Array]:
    """Batches of samples without replacement. One shuffle of a large pool serves several."""
    each, ready = pool.size // rows, np.empty((0, rows))
    for count in counts:
        if len(ready) < count:
            copies = np.tile(pool, (-(-count // each), 1))
            ready = rng.permuted(copies, axis=1, out=copies)[:, : each * rows].reshape(-1, rows)
        yield ready[:count]
        ready = ready[count:]


def permute(
    statistic: Callable[[Deal], Array],
    pool: Pool,
    nobs: Array,
    order: Array,
    count: int,
    rng: np.random.Generator,
    tick: Tick | None = None,
) -> Array:
    """A statistic on ``count`` deals of the pool, to the cells in ``order``."""
    sizes, restore = dealt_sizes(nobs)[order, 0].astype(np.intp), np.argsort(order)
    rows = int(sizes.sum())
    samples = pool.samples(rows, batches(count, rows, tick), rng)
    return np.concatenate([statistic(Deal(y, sizes, restore)) for y in samples])


def floor(nobs: Array) -> float:
    """The least p-value of a one-way layout: the chance of the same groups, under any labels."""
    alike = np.unique(nobs, return_counts=True)[1]
    same = special.gammaln(nobs + 1).sum() + special.gammaln(alike + 1).sum()
    return float(f"{np.exp(same - special.gammaln(nobs.sum() + 1)):.12g}")  # 1/20 is exactly 5%
