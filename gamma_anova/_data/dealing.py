"""What the robust tests see of any data: means, CVs, and values to deal out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.likelihood.stats import CONSTANT_BELOW, Stats, log_ratio
from .._core.nulls.sampling import REFUSED, Replicates, Tick, accepted, canonical_order
from .._core.numerics.linear import by_chunks
from .._core.numerics.special import Array, relative_error
from .._core.robust import oneway, permutation
from .._core.robust.permutation import Deal, Pool
from .._core.robust.terms import Terms
from .rows import Rows

Statistic = Callable[[Stats, Array, Any], Array]  # of the cells' statistics, CVs² and shares
Pooled = tuple[Pool, Callable[[Deal], Deal]]  # values to deal, and what makes data of a deal
_LARGEST_ERROR = 1e50  # so that its fourth power is finite


@dataclass(frozen=True)
class Dealing:
    """With zeros, ``share`` is that of each cell's rows which are positive.

    A group then needs ``fewest`` such rows.
    """

    stats: Stats
    unit: float
    cv2: Array
    rows: Rows | None
    share: Array | None = None
    fewest: int = 0

    @cached_property
    def order(self) -> Array:
        return canonical_order(self.stats)

    @cached_property
    def _logs(self) -> Array:
        assert self.rows is not None
        return by_chunks(lambda y: log_ratio(y, self.unit), self.rows.y)

    def _residuals(self, log_mean: Any) -> Array:
        """The log of each row's ratio to its cell's fitted mean."""
        assert self.rows is not None
        return self._logs if log_mean is None else self._logs - log_mean[self.rows.cell, 0]

    def _errors(self, log_mean: Array) -> Array:
        """Each row's, on a scale on which they should all be alike."""
        return np.minimum(relative_error(self._residuals(log_mean)), _LARGEST_ERROR)

    def pool(self, log_mean: Array | None = None) -> Pooled:
        """The rows' ratios to these means."""
        assert self.rows is not None
        return Pool.of_logs(self._residuals(log_mean), self.rows.counts), lambda deal: deal

    def permute(
        self,
        statistic: Callable[[Deal], Array],
        pooled: Pooled,
        sizes: Array | None,
        count: int,
        rng: np.random.Generator,
        tick: Tick,
    ) -> Replicates:
        """``sizes`` are the rows dealt to each cell, if not `permutation.dealt_sizes`."""
        pool, as_data = pooled
        dealt = permutation.dealt_sizes(self.stats.nobs) if sizes is None else sizes

        def draw(size: int, tick: Tick | None) -> Array:
            return permutation.permute(
                lambda deal: statistic(as_data(deal)), pool, dealt, self.order, size, rng, tick
            )

        return Replicates(*accepted(draw, count, tick))

    def of_deal(self, statistic: Statistic, deal: Deal) -> Array:
        """A statistic of the groups, or `REFUSED` where one has too few positive values."""
        share = None if self.share is None else deal.positive_share()
        found = statistic(Stats(deal.nobs, deal.log_mean, deal.nobs), deal.moments(2)[0], share)
        if share is None:
            return found
        return np.where((share * deal.nobs > self.fewest - 0.5).all(axis=0), found, REFUSED)

    @cached_property
    def moments(self) -> Array:
        """The second, third and fourth moments of each cell's relative errors."""
        return oneway.moments(self.rows, self.unit, self.stats)

    def kurtosis(self, log_mean: Array | None = None) -> float:
        """About these means; or without them, the greatest of any group's own."""
        assert self.rows is not None
        if log_mean is None:
            second, _, fourth = self.moments
        else:
            squares = self._errors(log_mean) ** 2
            second, fourth = (
                np.average(v, weights=self.rows.counts) for v in (squares, squares**2)
            )
        return float(np.max(fourth / np.maximum(second, CONSTANT_BELOW) ** 2))

    def of_groups(self, nobs: Array) -> Statistic:
        """The statistic of equal means, in cells of these sizes."""
        return lambda stats, cv2, share: oneway.means(nobs, stats.log_mean, cv2, share)

    def sizes(self) -> tuple[int, float]:
        """That statistic's df, and the rows for each."""
        return self.stats.n_groups - 1, oneway.rows_per_df(self.stats.nobs)

    def floor(self) -> float:
        """The least p-value that permuting the groups can give."""
        return permutation.floor(self.stats.nobs)

    def terms(self, null_design: Array, design: Array) -> Terms:
        """The statistic of one design inside another."""
        return Terms(self.stats.nobs, null_design, design, zeros=self.share is not None)
