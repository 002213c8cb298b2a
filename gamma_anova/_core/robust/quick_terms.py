"""The statistic of `TermStatistic` for many permutations of many rows, to about three digits.

That is far inside a simulated p-value's own error. It works in single precision, fits by scoring,
and takes the moderated variance by Lanczos's quadrature in place of all its eigenvalues.
"""

from __future__ import annotations

import numpy as np

from ..likelihood.scoring import score_means
from ..numerics.special import Array
from . import variance

_NODES = 6  # of the quadrature, which is exact up to so many degrees of freedom
_TOLERANCE = 1e-4  # convergence tolerance: a squared score over its variance
_LEAST_VARIANCE = 1e-5  # below which single precision will not do
_TINY = np.float32(1e-30)


class QuickTerms:
    """The approximate statistic, from bases by permuted row that are orthonormal in ``weight``."""

    def __init__(self, kept: Array, tested: Array, weight: Array, rows_per_df: float) -> None:
        whole = np.c_[kept, tested]
        spare = 1 - variance.leverages(whole, weight)[:, 0]
        self._n_kept, self._rows_per_df, self._df = kept.shape[1], rows_per_df, spare.sum()
        self._spare = spare.astype(np.float32)
        self._exact = np.flatnonzero(spare < 1 - variance.FITTED_EXACTLY)
        self._whole, self._kept, self._tested, self._weight, self._inflation = (
            np.ascontiguousarray(a, np.float32)
            for a in (whole, kept, tested, weight, weight[:, 0] ** 2 / np.maximum(spare, 1e-8))
        )

    def __call__(self, permuted: Array, is_positive: Array | None) -> Array:
        """The statistic of each permutation (a row); NaN where it must be computed exactly."""
        weight, tested = self._weight[:, 0], self._tested
        y = permuted.astype(np.float32)
        y /= (y @ weight / weight.sum())[:, None]
        scale = np.minimum(np.square(y - 1) @ weight / self._df, 1)
        null = score_means(y, self._kept, self._weight, _TOLERANCE * scale)
        y *= np.exp(null @ -self._kept.T)
        score = (y - 1) @ (tested * self._weight)
        move = score_means(y, self._whole, self._weight, _TOLERANCE * scale)
        y *= np.exp(move @ -self._whole.T)
        y -= 1
        y *= y
        pooled = y @ weight / self._df
        if is_positive is not None:
            p_positive = is_positive.astype(np.float32) @ self._whole @ self._whole.T
            counted = variance.pooling_weights(p_positive)
            pooled = np.einsum("sr,sr->s", y, counted) / (counted @ self._spare)
        y *= self._inflation
        y[:, self._exact] = pooled[:, None] * weight[self._exact]
        statistic = np.maximum((score * move[:, self._n_kept :]).sum(axis=1), 0)
        usable = np.isfinite(statistic + pooled) & (pooled > _LEAST_VARIANCE)
        y[~usable], score[~usable] = 1, 1
        values, shares = _quadrature(tested, y, score)
        precision = shares / variance.moderate(values, pooled[:, None], self._rows_per_df)
        return np.where(usable, statistic * precision.sum(axis=1), np.nan)


def _quadrature(basis: Array, squares: Array, score: Array) -> tuple[Array, Array]:
    """Lanczos's nodes and weights for ``basis.T @ diag(squares) @ basis``, begun at ``score``."""
    count = min(basis.shape[1], _NODES)
    if count == 1:
        return squares @ basis**2, np.ones((1, 1))
    matrix, found = np.zeros((len(score), count, count)), []
    for i in range(count):
        size = np.sqrt(np.einsum("sp,sp->s", score, score)) + _TINY
        found.append(score / size[:, None])
        on_rows = found[i] @ basis.T
        on_rows *= squares
        score = on_rows @ basis
        for j, earlier in enumerate(found):
            along = np.einsum("sp,sp->s", score, earlier)
            score -= along[:, None] * earlier
            matrix[:, i, j] = along
    values, vectors = np.linalg.eigh(matrix)
    return values, vectors[:, 0] ** 2
