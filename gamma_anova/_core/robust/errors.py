"""Robust standard errors of group means and of a regression's coefficients."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import linalg

from ..likelihood.stats import CONSTANT_BELOW, Stats
from ..numerics.special import Array
from . import variance


@dataclass(frozen=True)
class StandardError:
    """A robust standard error, its own rows' ``df``, and its value under a ``pooled`` variance."""

    value: Array
    df: Array
    pooled: Array
    residual_df: Any

    @classmethod
    def moderated(cls, own: Array, pooled: Array, df: Array, residual_df: Any) -> StandardError:
        """The moderated error, from a sandwich variance on ``df`` and that under a common CV."""
        return cls(np.sqrt(variance.moderate(own, pooled, df)), df, np.sqrt(pooled), residual_df)

    def __getitem__(self, which: Any) -> StandardError:
        value, df, pooled = np.broadcast_arrays(self.value, self.df, self.pooled)
        return StandardError(value[which], df[which], pooled[which], self.residual_df)

    def borrowing(self) -> StandardError:
        """The error with the df that moderation borrows from the pooled variance (Smyth, 2004).

        Any excess over the pooled variance rests on its own rows alone, and the two parts are
        combined by Satterthwaite's rule.
        """
        explained = np.minimum((self.pooled / self.value) ** 2, 1)
        df = 1 / (explained**2 / (self.df + variance.POOLED_ROWS) + (1 - explained) ** 2 / self.df)
        return replace(self, df=np.clip(df, self.df, np.maximum(self.residual_df, self.df)))


def _inverse(df: Array, residual_df: Any) -> Array:
    """The reciprocal of each variance's df. One with no df is pooled, and has the residual df."""
    return 1 / np.where(df > 1e-6, df, residual_df)


@dataclass(frozen=True)
class GroupMeans:
    """Each group's log mean, its moderated and its pooled variance, and its own df."""

    log_mean: Array
    variance: Array
    pooled: Array
    df: Array
    residual_df: Any

    @classmethod
    def of(cls, stats: Stats, cv2: Array, p_positive: Array | None = None) -> GroupMeans:
        own, pooled = variance.in_groups(stats.nobs, cv2, p_positive)
        nobs, residual_df = stats.nobs, stats.total - stats.n_groups
        return cls(stats.log_mean, own / nobs, pooled / nobs, nobs - 1, residual_df)

    def error(self, groups: Array, weights: Array) -> StandardError:
        """The standard error of a weighted sum of log means, by column of ``groups`` and set."""
        parts, pooled = (
            v[groups] * weights[:, None, None] ** 2 for v in (self.variance, self.pooled)
        )
        total = parts.sum(axis=0)
        df = 1 / ((parts / total) ** 2 * _inverse(self.df[groups], self.residual_df)).sum(axis=0)
        df = np.clip(df, 1, self.residual_df)
        return StandardError(np.sqrt(total), df, np.sqrt(pooled.sum(axis=0)), self.residual_df)


class Sandwich:
    """The HC2 sandwich of a regression that weights each row by ``shape`` times ``weight``."""

    def __init__(self, nobs: Array, x: Array, shape: Array, weight: Any = 1.0) -> None:
        self._nobs, self._weight, self._working = nobs, weight, shape * weight
        self._basis, self._triangle = variance.weighted_basis(x, nobs * self._working)
        self._leverage = variance.leverages(self._basis, self._working)

    def coefficients(self, log_mean: Array) -> Array:
        on_basis = self._basis.T @ (self._nobs * self._working * log_mean)
        return linalg.solve_triangular(self._triangle, on_basis, check_finite=False)

    def variances(
        self, stats: Stats, cv2: Array, p_positive: Array | None, log_mean: Array
    ) -> tuple[Array, Array]:
        """Each cell's HC2 variance about the fit ``log_mean``, and the pooled one, at weight 1."""
        squares = self._weight * variance.mean_squares(stats, cv2, log_mean)
        p_positive = variance.fitted_p_positive(self._basis, self._nobs * self._working, p_positive)
        own, pooled = variance.in_cells(self._nobs, squares, self._leverage, p_positive)
        return np.maximum(own, CONSTANT_BELOW), pooled

    def error(self, rows: Array, own: Array, pooled: Array) -> StandardError:
        """The standard error of each row's combination of the coefficients, in each data set."""
        direction = linalg.solve_triangular(self._triangle, rows.T, trans="T")
        parts = self._nobs / self._weight * (self._working * (self._basis @ direction)) ** 2
        total, cell_df = parts.sum(axis=0)[:, None], self._nobs * (1 - self._leverage)
        shares, residual_df = parts.T / total, cell_df.sum()
        seen, by_design = shares @ own, 1 / (shares**2 @ _inverse(cell_df, residual_df))
        # Satterthwaite's df follow from the design, but a few large residuals may leave fewer.
        # For a cell's variance estimate v, E[v²] / E[v]² is 1 + 2 / df; for a single row it is 3.
        by_data = variance.df_of_squares(seen, shares**2 @ (3 / (cell_df + 2) * own**2))
        df = np.clip(np.minimum(by_design, by_data), 1, residual_df)
        return StandardError.moderated(total * seen, total * pooled, df, residual_df)
