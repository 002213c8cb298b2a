"""The sandwich variance from each row's scores, for likelihoods with more than a mean."""

from __future__ import annotations

import numpy as np

from ..likelihood.stats import Fit, Stats
from ..numerics.linear import block_gram, chunks, linear_predictors, orthonormalise
from ..numerics.special import Array
from . import variance
from .errors import Part, StandardError

_NO_RESIDUAL = 1e-10  # a sandwich variance this far below the model's is rounding error


class ScoreSandwich:
    """The robust errors of a regression, by the rule of `errors`, from each row's scores.

    The other predictors enter, since their estimates and the means' may be correlated. ``rows`` has
    a cell for each row, and ``cell`` places those among the cells of ``stats``.
    """

    def __init__(
        self, stats: Stats, rows: Stats, cell: Array, x: Array, z: Array, fit: Fit
    ) -> None:
        basis, self._triangle = variance.weighted_basis(x, np.ones(stats.nobs.shape))
        self._designs = basis, orthonormalise(z)[0], *stats.zero_designs()
        fit = fit.by_cell(stats.n_groups)
        d = stats.derivatives(*fit.predictors())
        self._information = block_gram(self._designs, d.observed_information())[..., 0]
        self._mean_information = d.mean_information
        self._cell, self._count = cell, rows.nobs[:, 0]
        scores = rows.derivatives(*fit.groups(cell).predictors()).scores()
        self._scores = np.array(scores)[..., 0] / self._count
        spare = 1 - variance.leverages(variance.weighted_basis(x, stats.nobs)[0])
        self._inflation = (spare > 1 - variance.FITTED_EXACTLY) / np.maximum(spare, 1e-8)
        self._residual_df = np.maximum(stats.total - x.shape[1], 1)
        self._df = np.where(self._inflation, stats.nobs * spare, self._residual_df)

    def __call__(self, rows: Array) -> StandardError:
        """The standard error of each of ``rows @ coefficients``."""
        target = np.zeros((len(self._information), len(rows)))
        target[: len(self._triangle)] = np.linalg.solve(self._triangle.T, rows.T)
        direction = np.linalg.solve(self._information, target)
        model = np.abs((target * direction).sum(axis=0))
        on_cells = np.array(linear_predictors(self._designs, direction)) / np.sqrt(model)
        weights = self._mean_information * on_cells[0] ** 2
        weights /= weights.sum(axis=0)
        sides = [self._side(on_cells, weights, on_cells[0] * sign > 0) for sign in (1, -1)]
        parts = [Part(model * side.variance, model * side.pooled, side.df) for side in sides]
        return StandardError.of(parts, self._residual_df)

    def _side(self, on_cells: Array, weights: Array, chosen: Array) -> Part:
        """The variance from the ``chosen`` cells, as a share of the model's for the whole estimate.

        ``on_cells`` turns a row's scores into its influence, and ``weights`` are the cells' shares.
        """
        total, of_squares = np.zeros((2, chosen.shape[1]))
        for rows in chunks(self._cell.size):
            cell = self._cell[rows]
            influence = np.einsum("krq,kr->rq", on_cells[:, cell], self._scores[:, rows])
            squares = influence**2 * chosen[cell] * self._inflation[cell]
            total += self._count[rows] @ squares
            of_squares += self._count[rows] @ squares**2
        share = np.maximum((weights * chosen).sum(axis=0), 1e-100)
        by_design = share**2 / np.maximum((weights**2 * chosen / self._df).sum(axis=0), 1e-300)
        total *= total >= _NO_RESIDUAL * share  # as in a constant group, or a group of one
        df = variance.limited_df(by_design, total, of_squares)
        return Part.of(total / share, np.ones(share.size), df, share)
