"""Estimates in a regression, with one design for the log mean and another for the log shape."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._core.clusters.equations import Solution
from ..._core.intervals import max_t, profiles
from ..._core.intervals.estimate import Pivot
from ..._core.intervals.linear import Linear
from ..._core.intervals.quantiles import Quantile, Target
from ..._core.likelihood.regression import Regression
from ..._core.likelihood.stats import Fit, Stats
from ..._core.numerics.linear import rebase
from ..._core.numerics.special import Array
from ..._core.robust.errors import StandardError
from ..._core.robust.intervals import Student
from ..._errors import GammaANOVAError
from ..batches import Batched, by_kind, singly
from ..cells import Cells
from ..robust import FromCells
from .base import BATCH, Estimator, Point


class InRegression(Estimator):
    """The full-rank designs ``x`` of the log mean and ``z`` of the log shape, a row for each cell.

    ``solve()`` gives their fit when it is first needed. This suits complete and weighted data.
    """

    def __init__(self, data: Cells, x: Array, z: Array, solve: Callable[[], Fit]) -> None:
        super().__init__(data, z.shape[1] == 1 and not np.ptp(z))
        self.x, self.z, self._solve = x, z, solve

    @cached_property
    def fit(self) -> Fit:
        return self._solve()

    def _rows(self, functions: Linear) -> Array:
        return functions.rows(self.x.shape[1])

    def _columns(self, batch: Linear) -> Array:
        """The weights as the core takes them: a vector for one function, or a column for each."""
        return self._rows(batch)[0] if len(batch) == 1 else self._rows(batch).T

    @cached_property
    def _coefficients_of(self) -> Array:
        return np.matmul(*rebase(self.x, np.eye(self.x.shape[1]))).T

    def on_cells(self, functions: Linear) -> Array:
        return self._rows(functions) @ self._coefficients_of

    def _irregularity(self, rows: Array) -> Array:
        """0 for each regular function; else a code shared by those that are computed alike."""
        return np.zeros(len(rows), int)

    def _alike(self, functions: Linear) -> list[Array]:
        most = BATCH // max(len(self.x), 2 * self.x.shape[1] ** 2)
        return by_kind(self._irregularity(self._rows(functions)), lambda _: most)

    def batches(self, functions: Linear) -> list[Array]:
        """With several shapes, each constrained fit needs a search of its own."""
        return self._alike(functions) if self.one_shape else singly(len(functions))

    def estimate(self, batch: Linear) -> Pivot:
        stats, weights = self.data.stats, self._columns(batch)
        return profiles.of_coefficients(stats, self.x, self.z, weights, self.fit)

    @property
    def _working_shapes(self) -> Array:
        """The weight that `robust_log_mean` gives each cell's rows."""
        return self.fit.shape

    @cached_property
    def _errors(self) -> Callable[[Array], StandardError]:
        """A function from rows of weights on the coefficients to their robust errors."""
        data = self.data.for_robust()
        sandwich = data.sandwich(self.x, data.split(self._working_shapes))
        log_mean = data.split(self.robust_log_mean)
        cells = sandwich.variances(data.stats, data.cv2, data.p_positive, log_mean)
        return lambda rows: sandwich.error(rows, cells).first_set()

    def error(self, batch: Linear) -> StandardError:
        return self._errors(self._rows(batch))

    def _quantile(self, targets: tuple[Target, ...], q: float) -> Quantile:
        return Quantile(self.data.stats, targets, self.fit, q)

    def quantiles(self, points: Point, q: float) -> Batched[Quantile]:
        targets = (self.x, self._rows(points.log_means).T), *points.others

        def make(batch: Array) -> Quantile:
            try:
                return self._quantile(tuple((x, weights[:, batch]) for x, weights in targets), q)
            except ArithmeticError as error:
                raise GammaANOVAError(
                    f"No quantile can be given: {error}. If a cell has few or no positive, "
                    "measured values, leave that cell out. Otherwise there is no remedy."
                ) from None

        return Batched(make, self._alike(points.log_means))

    def max_t(self, pairs: Linear, alternative: str) -> tuple[Fit, Callable[[Stats], Array]]:
        x, z, model = self.x, self.z, Regression(self.x, self.z)

        def most_extreme(drawn: Stats) -> Array:
            best = model.refit(drawn, self.fit)
            each = (profiles.of_coefficients(drawn, x, z, row, best) for row in self._rows(pairs))
            return max_t.of_profiles(each, drawn.n_sets, alternative)

        return replace(self.fit, log_mean=np.zeros(self.fit.log_mean.shape)), most_extreme

    def permuted(self, pairs: Linear, nobs: Array) -> FromCells[Student]:
        """The means are refitted to each permutation, but not the shapes."""
        data, rows = self.data.for_robust(), self._rows(pairs)
        shape = data.split(self._working_shapes)
        fit, sandwich = data.quasi_fit(self.x, shape, nobs), data.sandwich(self.x, shape, nobs)

        def ratios(stats: Stats, cv2: Array, p_positive: Array | None) -> Student:
            log_mean = fit(stats)
            cells = sandwich.variances(stats, cv2, p_positive, log_mean)
            return Student(rows @ sandwich.coefficients(log_mean), sandwich.error(rows, cells))

        return ratios

    def in_units(self, solution: Solution, rows: Array, z: Array) -> Solution:
        """Finish the ``solution`` for clustered rows, which was found from their completed values.

        ``rows`` are the positions of the rows that it has, and ``z`` is its design of the shapes.
        """
        return solution
