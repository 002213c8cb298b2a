"""A regression that is a one-way layout of its cells, however its formula spells that."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._core.censoring.unbounded import OneSided
from ..._core.intervals.estimate import Pivot
from ..._core.intervals.linear import Linear
from ..._core.intervals.max_t import DIFFERENCE
from ..._core.intervals.profiles import without_rounding
from ..._core.intervals.quantiles import Quantile
from ..._core.likelihood.stats import Fit, Stats
from ..._core.numerics.special import Array
from ..._core.robust.errors import StandardError
from ..._core.robust.intervals import Student
from ..batches import Batched
from ..robust import FromCells
from .base import Estimator, GammaCheck, Point
from .groups import MOST_JOINT, InGroups
from .regression import InRegression


class Saturated(Estimator):
    """Rewrites functions of a ``regression``'s coefficients for the ``groups`` of its cells.

    So ``a * b`` and ``a:b`` get one answer, from one piece of code.
    """

    def __init__(self, regression: InRegression, groups: InGroups) -> None:
        super().__init__(regression.data, regression.one_shape)
        self._regression, self._groups, self.gamma_check = regression, groups, groups.gamma_check

    @staticmethod
    def applies(regression: InRegression) -> bool:
        """Whether each cell has its own mean and share of zeros, and one shape or its own."""
        stats = regression.data.stats
        if not 1 < stats.n_groups == regression.x.shape[1] <= MOST_JOINT:
            return False
        others = [*stats.zero_designs(), *([] if regression.one_shape else [regression.z])]
        return all(design.shape[1] == stats.n_groups for design in others)

    @property
    def term_check(self) -> GammaCheck:
        return self._regression.gamma_check

    @property
    def fit(self) -> Fit:
        return self._regression.fit

    def on_cells(self, functions: Linear) -> Array:
        return without_rounding(self._regression.on_cells(functions).T).T

    def _of_groups(self, functions: Linear) -> Linear:
        return Linear.of_rows(self.on_cells(functions))

    def batches(self, functions: Linear) -> list[Array]:
        return self._groups.batches(self._of_groups(functions))

    def estimate(self, batch: Linear) -> Pivot:
        return self._groups.estimate(self._of_groups(batch))

    def bound(self, batch: Linear) -> OneSided | None:
        return self._groups.bound(self._of_groups(batch))

    def error(self, batch: Linear) -> StandardError:
        return self._groups.error(self._of_groups(batch))

    def _route(self, functions: Linear, weights: Array) -> tuple[Estimator, Linear]:
        """The groups' estimator if each function has just these weights; else the regression's."""
        found = self._of_groups(functions)
        own = found.as_groups()[1]
        if found.patterns().any() or own.size != weights.size or not np.allclose(own, weights):
            return self._regression, functions
        return self._groups, found

    def quantiles(self, points: Point, q: float) -> Batched[Quantile]:
        estimator, log_means = self._route(points.log_means, np.ones(1))
        return estimator.quantiles(points._replace(log_means=log_means), q)

    def check_max_t(self, robust: bool) -> None:
        self._regression.check_max_t(robust)

    def max_t(self, pairs: Linear, alternative: str) -> tuple[Fit, Callable[[Stats], Array]]:
        estimator, pairs = self._route(pairs, DIFFERENCE)
        return estimator.max_t(pairs, alternative)

    def permuted(self, pairs: Linear, nobs: Array) -> FromCells[Student]:
        estimator, pairs = self._route(pairs, DIFFERENCE)
        return estimator.permuted(pairs, nobs)
