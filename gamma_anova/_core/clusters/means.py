"""A model's means over all units, and the standard error of any weighted sum of their logs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..likelihood.stats import CONSTANT_BELOW, Stats
from ..numerics.special import Array
from ..robust import variance
from ..robust.errors import StandardError
from ..robust.quasi import QuasiFit
from .equations import Equations, Solution
from .sandwich import Leverages
from .working import Components, Exchangeable

_ROUNDS = 2  # of estimating the variance components, and solving again


def as_independent(working: Exchangeable, x: Array, logs: Array) -> Array:
    """The cells' log means if the rows were independent, as `QuasiFit` gives them."""
    mass = working.by_cell(working.mass)[:, None]
    with np.errstate(divide="ignore"):
        own = np.log(working.by_cell(working.mass * np.exp(logs))[:, None] / mass)
    return QuasiFit(x, mass, not np.isfinite(own).all())(Stats(mass, own, np.ones(own.shape)))[:, 0]


def solve(working: Exchangeable, x: Array, logs: Array, start: Array) -> Solution:
    return Equations(working, working.whiten(x), logs).solve(start)


def with_components(
    working: Exchangeable, x: Array, logs: Array, start: Array
) -> tuple[Solution, Components | None]:
    """The solution at an estimated working correlation, started from `as_independent`."""
    solution, ranks, found = solve(working, x, logs, start), working.ranks(x), None
    for _ in range(_ROUNDS):
        found = working.components(solution.equations.errors(solution.log_mean), *ranks)
        if found is None:
            break
        solution = solve(replace(working, ratio=found.ratio), x, logs, solution.log_mean)
    return solution, found


def with_baselines(pooled: Solution, x: Array, logs: Array, start: Array) -> Solution:
    """The solution in a design ``x`` that adds a baseline for each unit to ``pooled``'s.

    The working correlation does not affect it, and is set by how the log baselines vary about the
    smaller design, since that is the variance of any average of them.
    """
    working, basis = pooled.equations.working, pooled.equations.basis
    own = solve(working, x, logs, start)
    response = own.log_mean[working.cell] + own.equations.errors(own.log_mean)
    fitted = basis.on_cells(basis.sums(working.by_cell(working.weigh(response))))
    found = working.components(response - fitted[working.cell], *working.ranks(basis.columns))
    return solve(replace(working, ratio=found.ratio), x, logs, own.log_mean) if found else own


@dataclass(frozen=True)
class Errors:
    """A solution's CR2 standard errors. ``df_between`` is the df for variance between units."""

    solution: Solution
    df_between: int

    @cached_property
    def leverages(self) -> Leverages:
        return Leverages(self.solution.equations.working, self.solution.equations.basis)

    @cached_property
    def _bread(self) -> Array:
        """The inverse of the observed Jacobian, which with baselines or censoring is not I."""
        return np.linalg.pinv(self.solution.jacobian)[: self.solution.equations.basis.size]

    @cached_property
    def influence(self) -> Array:
        """Each unit's influence on the coefficients. Its Gram matrix is their CR2 covariance."""
        of_means, *others = self.solution.unit_scores()
        return np.hstack([self.leverages.adjust(of_means), *others]) @ self._bread.T

    def unseen_root(self) -> Array:
        """Extra rows for `influence`, from the working model, where a unit alone fixes the fit."""
        return self.leverages.unseen * self.solution.dispersion**0.5

    def df(self, seen_df: float, unseen_share: float) -> float:
        """Satterthwaite's df for a variance whose fraction ``unseen_share`` is model-based."""
        return 1 / ((1 - unseen_share) ** 2 / seen_df + unseen_share**2 / self.df_between)

    def __call__(self, contrast: Array) -> StandardError:
        """The standard error of ``contrast @ log_mean``, moderated towards the working model's."""
        direction = self.solution.equations.basis.sums(contrast)
        squares = (self.influence @ direction) ** 2
        seen, unseen = squares.sum(), ((self.unseen_root() @ direction) ** 2).sum()
        through = (direction @ self._bread)[: direction.size]
        model, total = self.solution.dispersion * (through @ through), seen + unseen
        df = self.leverages.precision(direction[:, None]).df
        if seen > CONSTANT_BELOW:
            df = min(df, variance.df_of_squares(seen, squares @ squares))
        df = max(self.df(df, unseen / max(total, CONSTANT_BELOW)), 1)
        return StandardError.moderated(np.full(1, total), model, np.full(1, df), self.df_between)
