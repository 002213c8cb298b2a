"""Robust intervals: a value is rejected only if both the gamma model and a sandwich t reject it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from ..likelihood.stats import CONSTANT_BELOW, Fit, Stats
from ..numerics.special import Array
from . import variance


@dataclass(frozen=True)
class Widened:
    """A `Profile` with a robust standard error on ``df`` degrees of freedom.

    From ``gamma_below`` degrees of freedom up, the profile gives only the estimate.
    """

    profile: Any
    error: Array
    df: Array
    gamma_below: float

    @property
    def estimate(self) -> Array:
        return self.profile.estimate

    @property
    def _with_gamma(self) -> Array:
        return self.df < self.gamma_below

    def score(self, value: Array) -> Array:
        t = (self.estimate - value) / self.error
        score = -np.sign(t) * special.ndtri(special.stdtr(self.df, -np.abs(t)))
        if not self._with_gamma.any():
            return score
        gamma = np.where(self._with_gamma, self.profile.score(value), score)
        return np.clip(score, np.minimum(gamma, 0), np.maximum(gamma, 0))

    def limits(self, critical: float, at_zero: Array | None = None) -> tuple[Array, Array]:
        reach = -self.error * special.stdtrit(self.df, special.ndtr(-critical))
        lower, upper = self.estimate - reach, self.estimate + reach
        if not self._with_gamma.any():
            return lower, upper
        own = None if at_zero is None else self.profile.score(np.zeros(1))
        gamma = np.where(self._with_gamma, self.profile.limits(critical, own), self.estimate)
        return np.minimum(lower, gamma[0]), np.maximum(upper, gamma[1])


def _satterthwaite(parts: Array, df: Array, residual_df: Array) -> Array:
    """The degrees of freedom of a sum of variances. One with none of its own is the pooled one."""
    shares = parts / parts.sum(axis=0)
    df = np.where(df > 1e-6, df, residual_df)
    return np.clip(1 / (shares**2 / df).sum(axis=0), 1, residual_df)


def of_group_means(
    errors: tuple[Array, Array, Array], groups: Array, weights: Array
) -> tuple[Array, Array]:
    """The error and df of the questions of `profiles.of_group_means`, in the same order.

    ``errors`` are the variances of the groups' log means, their df, and the df left in all.
    """
    variances, df, residual_df = errors
    parts = variances[groups] * weights[:, None, None] ** 2
    return np.sqrt(parts.sum(axis=0)).ravel(), _satterthwaite(
        parts, df[groups], residual_df
    ).ravel()


def group_errors(
    stats: Stats, cv2: Array, share: Array | None = None
) -> tuple[Array, Array, Array]:
    """What `of_group_means` takes."""
    variances = variance.of_groups(stats.nobs, cv2, share) / stats.nobs
    return variances, stats.nobs - 1, stats.total - stats.n_groups


class Sandwich:
    """The error and df of any weighted sum of a regression's coefficients, in one data set."""

    def __init__(self, stats: Stats, cv2: Array, x: Array, fit: Fit) -> None:
        self._nobs, self._shape = stats.nobs, fit.shape
        self._basis, self._triangle = variance.weighted_basis(x, stats.nobs * fit.shape)
        leverage = variance.leverages(self._basis, fit.shape)
        squares = variance.mean_squares(stats, cv2, fit.log_mean)
        self._own, self._pooled = variance.of_cells(stats.nobs, squares, leverage)
        self._df = stats.nobs * (1 - leverage)

    def __call__(self, weights: Array) -> tuple[Array, Array]:
        direction = linalg.solve_triangular(self._triangle, weights, trans="T")
        parts = self._nobs * (self._shape * (self._basis @ direction)[:, None]) ** 2
        seen, total = parts * np.maximum(self._own, CONSTANT_BELOW), parts.sum(axis=0)
        # The design sets a limit, and a few large residuals may leave fewer.
        df = np.minimum(*(_satterthwaite(p, self._df, self._df.sum(axis=0)) for p in (parts, seen)))
        own = seen.sum(axis=0) / total
        return np.sqrt(total * variance.moderate(own, self._pooled, df)), df
