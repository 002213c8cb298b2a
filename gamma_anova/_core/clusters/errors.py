"""The standard errors of clustered means, from each unit's influence on them."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..likelihood.stats import CONSTANT_BELOW
from ..numerics.special import Array
from ..robust import variance
from ..robust.errors import Part, StandardError
from . import jackknife
from .equations import Solution
from .sandwich import Leverages
from .working import Components

# A visit takes part in an estimate if its rows' squared weights reach this share of the largest's.
_TAKES_PART = 0.1
_FITTED_EXACTLY = 1e-9  # a relative error below this is left over from solving the equations


@dataclass(frozen=True)
class UnitErrors:
    """The covariance of a solution's coefficients, with the units taken as independent.

    ``df_between`` is the number of units less the number of coefficients that vary between them.
    ``visits`` numbers each cell's combination of the factors that vary within units.
    """

    solution: Solution
    df_between: int
    visits: Array
    _pooled: dict[bytes, Components] = field(default_factory=dict)

    @cached_property
    def leverages(self) -> Leverages:
        return Leverages(self.solution.equations.working, self.solution.equations.basis)

    @cached_property
    def _bread(self) -> Array:
        """The inverse of the observed Jacobian, which with baselines or censoring is not I."""
        return np.linalg.pinv(self.solution.jacobian)[: self.solution.equations.basis.size]

    @cached_property
    def _scores(self) -> list[Array]:
        return self.solution.unit_scores()

    def _linear(self, power: float) -> Array:
        of_means, *others = self._scores
        return np.hstack([self.leverages.adjust(of_means, power), *others]) @ self._bread.T

    @cached_property
    def influence(self) -> Array:
        """A row for each unit, whose Gram matrix is the coefficients' CR2 covariance."""
        return self._linear(0.5)

    @cached_property
    def has_dominant_unit(self) -> bool:
        """Whether one unit makes up most of some mean, so that the CR2 covariance is unsafe."""
        return jackknife.has_dominant_unit(self.solution, self.leverages, self._scores[0])

    @cached_property
    def _refits(self) -> tuple[Array, Array]:
        return jackknife.refits(self.solution, self.leverages, self._scores[0])

    def _jackknife(self, power: float) -> Array:
        """`_linear`, with the first-order change of each influential unit replaced by the exact.

        The refits hold any censored rows at their imputed values, so it is the first-order change
        of such data that is replaced, and what the imputing adds is kept.
        """
        (units, changes), equations = self._refits, self.solution.equations
        ratios = 1 + equations.errors(*self.solution.predictors)
        jacobian = equations.working.gram(equations.basis, ratios, equations.basis)
        first_order = self.leverages.adjust(self._scores[0][units], power, units)
        found = self._linear(power)
        found[units] -= first_order @ np.linalg.pinv(jacobian).T
        found[units] += self.leverages.adjust(changes, power - 1, units)
        return found

    @cached_property
    def jackknifed(self) -> Array:
        """`influence` by the jackknife, scaled so that the two agree where no unit stands out."""
        return self._jackknife(0.5)

    @cached_property
    def _deleted(self) -> Array:
        """The unscaled jackknife, which Hansen (2025) shows never to be too small on average."""
        return self._jackknife(1.0)

    def unseen_root(self) -> Array:
        """Extra rows for `influence`, from the working model, where a unit alone fixes the fit."""
        return self.leverages.unseen * self.solution.dispersion**0.5

    def df(self, seen_df: float, unseen_share: float) -> float:
        """Satterthwaite's df for a variance whose fraction ``unseen_share`` is model-based."""
        return 1 / ((1 - unseen_share) ** 2 / seen_df + unseen_share**2 / self.df_between)

    def _components(self, chosen: Array) -> Components:
        """The variance components of the rows at the ``chosen`` visits, over all the units."""
        equations = self.solution.equations
        kept = chosen[self.visits[equations.working.cell]] & equations.working.varies
        if not kept.any():
            return Components(0.0, 0.0)
        working, errors = equations.working.take(kept), self._errors[kept]
        n_between = equations.working.n_units - self.df_between
        of_within = (chosen.sum() - 1) / (chosen.size - 1) if chosen.size > 1 else 1.0
        n_within = (equations.basis.size - n_between) * of_within
        as_independent = working.mass @ errors**2 / max(working.count.sum() - n_between, 1)
        return working.components(errors, n_between, n_within) or Components(0.0, as_independent)

    @cached_property
    def _errors(self) -> Array:
        return self.solution.equations.errors(*self.solution.predictors)

    def _under_working_model(self, direction: Array) -> tuple[float, bool]:
        """An estimate's variance if all units were alike, and whether it compares within units.

        The variance components come from the visits that the estimate is about, so that a noisy
        visit lends no variance to the quiet ones, nor they to a constant one.
        """
        working, basis = self.solution.equations.working, self.solution.equations.basis
        through = (direction @ self._bread)[: direction.size]
        weights = working.weigh(basis.on_cells(through)[working.cell]) * working.varies
        squares = weights**2 / working.mass
        by_visit = np.bincount(self.visits[working.cell], squares, self.visits.max() + 1)
        chosen = by_visit >= _TAKES_PART * by_visit.max()
        if (key := chosen.tobytes()) not in self._pooled:
            self._pooled[key] = self._components(chosen)
        components, totals = self._pooled[key], np.bincount(working.position, weights)
        pooled = components.within * squares.sum() + components.between * totals @ totals
        return pooled, bool(totals @ totals < weights**2 @ (1 / working.count) / 2)

    def _direction(self, contrast: Array) -> Array:
        """A contrast of the cells' log means, in the basis; less what constant visits fix alone."""
        working, basis = self.solution.equations.working, self.solution.equations.basis
        direction = basis.sums(contrast)
        if working.varies.all() or np.abs(self._errors[~working.varies]).max() > _FITTED_EXACTLY:
            return direction
        known = working.mass * basis.on_cells(direction)[working.cell] * ~working.varies
        return direction - basis.sums(working.by_cell(known))

    def __call__(self, contrast: Array) -> StandardError:
        """The jackknife standard error of ``contrast @ log_mean``, and its df.

        A comparison within units has the unscaled jackknife: it seldom has other units whose
        variance could moderate its own, and one skewed visit makes the scaled one too small.
        """
        direction = self._direction(contrast)
        pooled, is_within = self._under_working_model(direction)
        squares = ((self._deleted if is_within else self.jackknifed) @ direction) ** 2
        seen, unseen = squares.sum(), ((self.unseen_root() @ direction) ** 2).sum()
        by_design = self.leverages.precision(direction[:, None]).df
        df = variance.limited_df(by_design, seen, squares @ squares).item()
        df = max(self.df(df, unseen / max(seen + unseen, CONSTANT_BELOW)), 1)
        part = Part.of(np.full(1, seen + unseen), np.full(1, pooled), np.full(1, df))
        return StandardError.of([part], np.inf)  # within units, there may be over df_between
