"""The robust statistic of some terms of a regression."""

from __future__ import annotations

import itertools

import numpy as np

from ..likelihood.regression import Regression
from ..likelihood.stats import Stats
from ..numerics.linear import gram
from ..numerics.special import Array, relative_error
from . import variance
from .permutation import Deal

_ENUMERATE_UP_TO = 7  # rows; with more, no floor is as high as 5%


class Terms:
    """The gradient statistic of one design of the mean inside another, over a sandwich variance.

    Both fits weigh all rows alike, so no model of the shapes enters.
    """

    def __init__(self, nobs: Array, null_design: Array, design: Array) -> None:
        one_shape = np.ones(nobs.shape)
        self.smaller, self.larger = (Regression(x, one_shape) for x in (null_design, design))
        self._nobs, self.df = nobs, self.larger.n_params - self.smaller.n_params
        self._kept, whole = (
            variance.weighted_basis(model.x, nobs)[0] for model in (self.smaller, self.larger)
        )
        shared = np.linalg.svd(whole.T @ (nobs * self._kept))[0]
        self._tested = whole @ shared[:, self._kept.shape[1] :]
        self._leverage = variance.leverages(whole)

    @property
    def rows_per_df(self) -> float:
        """How many rows, in effect, estimate the variance of each direction tested."""
        spare = (self._nobs * (1 - self._leverage)).sum() / self._nobs.sum()
        return float(spare * self.df / (self._nobs * variance.leverages(self._tested) ** 2).sum())

    def floor(self) -> float:
        """The least p-value: the share of the rows' orders that leave both designs as they are."""
        if self._nobs.sum() > _ENUMERATE_UP_TO:
            return 0.0
        cell = np.repeat(np.arange(len(self._nobs)), self._nobs[:, 0].astype(np.intp))
        orders = np.array(list(itertools.permutations(cell)))
        same = np.ones(len(orders), dtype=bool)
        for hat in (basis @ basis.T for basis in (self._kept, self._tested)):
            moved = hat[orders[:, :, None], orders[:, None, :]] - hat[np.ix_(cell, cell)]
            same &= np.abs(moved).max(axis=(1, 2)) < 1e-9
        return float(same.mean())

    def __call__(self, stats: Stats, cv2: Array) -> Array:
        """NaN where a fit did not converge."""
        null, best, tested = self.smaller.fit(stats), self.larger.fit(stats), self._tested
        score = tested.T @ (stats.nobs * relative_error(stats.log_mean - null.log_mean))
        step = tested.T @ (stats.nobs * (best.log_mean - null.log_mean))
        squares = variance.mean_squares(stats, cv2, best.log_mean)
        own, pooled = variance.of_cells(stats.nobs, squares, self._leverage)
        values, vectors = np.linalg.eigh(gram(tested, stats.nobs * own, tested).transpose(2, 0, 1))
        parts = np.einsum("sij,is->js", vectors, score) ** 2
        shares = parts / np.maximum(parts.sum(axis=0), 1e-300)
        precision = (shares / variance.moderate(values.T, pooled, self.rows_per_df)).sum(axis=0)
        statistic = np.maximum((score * step).sum(axis=0), 0) * precision
        return np.where(np.isnan(null.kernel + best.kernel), np.nan, statistic)

    def of_deal(self, deal: Deal) -> Array:
        """The statistic of permuted residuals. Putting the null fit back would not change it."""
        (cv2,) = deal.moments(2)
        # With one shape the spreads do not move the fitted means, so rough ones will do.
        return self(Stats(deal.nobs, deal.log_mean, cv2 / 2), cv2)
