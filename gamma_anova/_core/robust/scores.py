"""The sandwich variance from each row's scores, for likelihoods with more than a mean."""

from __future__ import annotations

import numpy as np

from ..likelihood.stats import Fit, Stats
from ..numerics.linear import block_gram, chunks, linear_predictors, orthonormalise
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
        self._designs = basis, orthonormalise(z)[0], *stats.zero_designs()
        fit = fit.by_cell(stats.n_groups)
        observed = stats.derivatives(*fit.predictors()).observed_information()
        self._information = block_gram(self._designs, observed)[..., 0]
        self._cell, self._count = cell, rows.nobs[:, 0]
        scores = rows.derivatives(*fit.groups(cell).predictors()).scores()
        self._scores = np.array(scores)[..., 0] / self._count
        self._residual_df = np.maximum(stats.total - x.shape[1], 1)

    def __call__(self, weights: Array) -> StandardError:
        """The standard error of one combination of the coefficients, or of each row of them."""
        target = np.zeros((len(self._information), len(np.atleast_2d(weights))))
        target[: len(self._triangle)] = np.linalg.solve(self._triangle.T, np.atleast_2d(weights).T)
        direction = np.linalg.solve(self._information, target)
        on_cells = np.array(linear_predictors(self._designs, direction))
        total, of_squares = np.zeros((2, target.shape[1]))
        for rows in chunks(self._cell.size):
            squares = (
                np.einsum("krq,kr->rq", on_cells[:, self._cell[rows]], self._scores[:, rows]) ** 2
            )
            total += self._count[rows] @ squares
            of_squares += self._count[rows] @ squares**2
        model = np.abs((target * direction).sum(axis=0))
        seen = total >= _NO_RESIDUAL * model  # false in a constant group, or a group of one
        own_df = variance.df_of_squares(total, np.where(seen, of_squares, 1))
        df = np.where(seen, np.minimum(own_df, self._residual_df), self._residual_df)
        own = seen * total * (df + 1) / df
        return StandardError.moderated(own, model, df, self._residual_df)
