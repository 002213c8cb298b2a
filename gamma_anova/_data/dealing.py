"""What the robust tests see of any data: means, CVs, and values to deal out."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.likelihood.stats import CONSTANT_BELOW, Stats, log_ratio
from .._core.nulls.sampling import canonical_order
from .._core.numerics.linear import by_chunks
from .._core.numerics.special import Array, relative_error
from .._core.robust import oneway, permutation
from .._core.robust.permutation import Deal, Pool
from .._core.robust.terms import Terms
from .rows import Rows

Statistic = Callable[[Stats, Array], Array]  # of the cells' statistics and squared CVs
_LARGEST_ERROR = 1e50  # so that its fourth power is finite


@dataclass(frozen=True)
class Dealing:
    """``fewest`` is None without zeros, and otherwise the positive values that a group needs."""

    stats: Stats
    unit: float
    cv2: Array
    rows: Rows | None
    fewest: int | None = None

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

    def pool(self, log_mean: Array | None = None) -> tuple[Pool, Callable[[Deal], Deal]]:
        """The rows' ratios to these means, and what makes data of a deal of them."""
        assert self.rows is not None
        return Pool.of_logs(self._residuals(log_mean), self.rows.counts), lambda deal: deal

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
        return lambda stats, cv2: oneway.means(nobs, stats.log_mean, cv2)

    def sizes(self) -> tuple[int, float, float]:
        """That statistic's df, the rows for each, and the least p-value of its permutations."""
        nobs = self.stats.nobs
        return len(nobs) - 1, oneway.rows_per_df(nobs), permutation.floor(nobs)

    def terms(self, null_design: Array, design: Array) -> Terms:
        """The statistic of one design inside another."""
        return Terms(self.stats.nobs, null_design, design, zeros=self.fewest is not None)
