"""The sandwich of each row's own scores, for likelihoods that are more than a mean's."""

from __future__ import annotations

import numpy as np

from ..likelihood.stats import Fit, Stats
from ..numerics.linear import block_gram, orthonormalise
from ..numerics.special import Array
from . import variance
from .errors import StandardError

_NO_RESIDUAL = 1e-10  # a sandwich variance this far below the model's is rounding error


class ScoreSandwich:
    """The robust error and df of any weighted sum of the mean's coefficients.

    The other predictors enter, since their estimates and the means' may be correlated. ``rows`` has
    a cell for each row, and ``cell`` places those among the cells of ``stats``.
    """

    def __init__(
        self, stats: Stats, rows: Stats, cell: Array, x: Array, z: Array, fit: Fit
    ) -> None:
        basis, self._triangle = variance.weighted_basis(x, np.ones(stats.nobs.shape))
        self._designs = basis, orthonormalise(z)[0], *stats.further_designs()
        fit = fit.by_cell(stats.n_groups)
        observed = stats.derivatives(*fit.predictors()).observed_information()
        self._information = block_gram(self._designs, observed)[..., 0]
        self._cell, self._count = cell, rows.nobs[:, 0]
        scores = rows.derivatives(*fit.groups(cell).predictors()).scores()
        self._scores = np.array(scores)[..., 0] / self._count
        self._residual_df = np.maximum(stats.total - x.shape[1], 1)

    def __call__(self, weights: Array) -> StandardError:
        target = np.zeros(len(self._information))
        target[: weights.size] = np.linalg.solve(self._triangle.T, weights)
        direction = np.linalg.solve(self._information, target)
        parts = np.split(direction, np.cumsum([x.shape[1] for x in self._designs])[:-1])
        on_cells = np.array([x @ part for x, part in zip(self._designs, parts, strict=True)])
        squares = (on_cells[:, self._cell] * self._scores).sum(axis=0) ** 2
        model, total = np.abs(target @ direction), self._count @ squares
        df, value = self._residual_df, np.full(1, model)
        if total >= _NO_RESIDUAL * model:  # as it is not in a constant group, or a group of one
            df = np.minimum(variance.df_of_squares(total, self._count @ squares**2), df)
            value = variance.moderate(total * (df + 1) / df, model, df)
        return StandardError(np.sqrt(value), df, np.sqrt(model), self._residual_df)
