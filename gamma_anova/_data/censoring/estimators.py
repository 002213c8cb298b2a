"""Estimates from censored data, where a group may have no shape of its own, or no finite mean."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._core.censoring import unbounded
from ..._core.censoring.data import Censored
from ..._core.censoring.unbounded import OneSided
from ..._core.clusters.equations import CensoredEquations, Solution
from ..._core.intervals.estimate import Pivot
from ..._core.intervals.linear import Linear
from ..._core.intervals.quantiles import Quantile, Target
from ..._core.intervals.shapes import Undetermined, of_shape
from ..._core.likelihood import oneway_fits
from ..._core.likelihood.stats import Fit
from ..._core.numerics.linear import distinct_rows
from ..._core.numerics.special import Array
from ..._core.robust.errors import StandardError
from ..._core.robust.scores import ScoreSandwich
from ..cells import Cells
from ..estimators import GammaCheck, InGroups, InRegression
from ..estimators.groups import MOST_JOINT


class CensoredRegression(InRegression):
    gamma_check = GammaCheck.ALWAYS  # censored rows are imputed from the gamma model

    def __init__(
        self, data: Cells, stats: Censored, x: Array, z: Array, solve: Callable[[], Fit]
    ) -> None:
        super().__init__(data, x, z, solve)
        self._stats = stats

    def _irregularity(self, rows: Array) -> Array:
        return unbounded.kinds(self._stats, self.x, rows)

    def estimate(self, batch: Linear) -> Pivot:
        return unbounded.estimate(self._stats, self.x, self.z, self._columns(batch), self.fit)

    def bound(self, batch: Linear) -> OneSided | None:
        found = self.estimate(batch) if self._irregularity(self._rows(batch)).any() else None
        return found if isinstance(found, OneSided) else None

    @cached_property
    def _errors(self) -> Callable[[Array], StandardError]:
        rows, cell = self.data.by_row(), self.data.require_rows().cell
        return ScoreSandwich(self._stats, rows, cell, self.x, self.z, self.fit)

    def _quantile(self, targets: tuple[Target, ...], q: float) -> Quantile:
        return unbounded.quantile(self._stats, targets, self.fit, q)

    def check_max_t(self, robust: bool) -> None:
        raise self.data.kind.refusal("adjust='bootstrap'", "Use the default.")

    def in_units(self, solution: Solution, rows: Array, z: Array) -> Solution:
        """Solve again, with the rows' bounds in place of their values and the shapes unknown."""
        working, basis = solution.equations.working, solution.equations.basis
        equations = CensoredEquations(working, basis, self.data.by_row().groups(rows), z)
        return equations.solve(*(a[:, 0] for a in self.fit.by_cell(len(z)).predictors()))


class CensoredGroups(InGroups):
    """An estimate that involves a group with no shape of its own is made with one shape for all.

    That estimate is *irregular*, as are all those with one shape if any mean is unbounded. They,
    and the robust errors, come from the layout written as a regression.
    """

    gamma_check = GammaCheck.ALWAYS

    def __init__(self, data: Cells, stats: Censored, one_shape: bool) -> None:
        super().__init__(data, one_shape)
        self._stats = stats

    def has_intervals(self) -> bool:
        return self._stats.n_groups <= MOST_JOINT

    def _as_regression(self, one_shape: bool) -> CensoredRegression:
        self._check_joint_size()
        stats, x = self._stats, np.eye(self._stats.n_groups)
        z = np.ones((len(x), 1)) if one_shape else x
        solve = oneway_fits.common_shape if one_shape else oneway_fits.unrestricted
        return CensoredRegression(self.data, stats, x, z, lambda: solve(stats).by_cell(len(x)))

    @cached_property
    def _with_one_shape(self) -> CensoredRegression:
        return self._as_regression(True)

    @cached_property
    def _with_own_shapes(self) -> CensoredRegression:
        return self._as_regression(False)

    def _irregularity(self, functions: Linear) -> Array:
        """Irregular estimates are alike if their groups are unbounded on the same sides."""
        side, (index, weights) = self._stats.side[:, 0], (functions.index, functions.weights)
        irregular = (self._stats.shapeless[index, 0] & (weights != 0)).any(axis=0)
        sides = np.sort(side[index] * np.sign(weights), axis=0)
        return (irregular | (self.one_shape and side.any())) * (1 + distinct_rows(sides.T)[0])

    def estimate(self, batch: Linear) -> Pivot:
        if self._irregularity(batch).any():
            return self._with_one_shape.estimate(batch)
        return super().estimate(batch)

    def bound(self, batch: Linear) -> OneSided | None:
        return self._with_one_shape.bound(batch) if self._irregularity(batch).any() else None

    def error(self, batch: Linear) -> StandardError:
        if self.one_shape or self._irregularity(batch).any():
            return self._with_one_shape.error(batch)
        return self._with_own_shapes.error(batch)

    def _quantile(self, groups: Array, q: float) -> Quantile:
        means = Linear.of_groups(groups[None], np.ones(1))
        if not self._irregularity(means).any():
            return super()._quantile(groups, q)
        model = self._with_one_shape
        on_cells = self.on_cells(means).T
        return model._quantile(((model.x, on_cells), (model.z, model.z.T @ on_cells)), q)

    def _shape(self, group: int, of_scale: bool) -> Pivot:
        """A borrowed shape has no limits, and nor has the scale of an unbounded mean."""
        bounded = self._stats.side[:, 0] == 0
        if not self.one_shape:
            is_borrowed = self._stats.shapeless[group, 0]
            return Undetermined() if is_borrowed else super()._shape(group, of_scale)
        if of_scale and not bounded[group]:
            return Undetermined()
        self._check_joint_size()
        best = replace(self.fit, log_mean=self.fit.log_mean[bounded])
        place = int(bounded[:group].sum()) if of_scale else None
        return of_shape(self._stats.groups(bounded), best, place)

    def check_max_t(self, robust: bool) -> None:
        raise self.data.kind.refusal("adjust='bootstrap'", "Use the default.")
