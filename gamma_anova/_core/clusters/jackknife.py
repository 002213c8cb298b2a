"""The delete-one-unit jackknife: how far the coefficients move when each unit is left out.

The sandwich variance is the jackknife's first-order form. It fails when one unit makes up most of a
mean: the fit then follows that unit, whose residuals look small however much it has moved the fit.
"""

from __future__ import annotations

import numpy as np

from ..numerics.linear import chunks, squared_lengths
from ..numerics.special import MAX_EXPONENT, Array
from .equations import Solution
from .sandwich import Leverages

_DOMINANT = 0.5  # the share of a mean that goes with a dominant unit
_NEARLY_LINEAR = 0.05  # a unit that moves no log mean by more than this is not refitted
_TOLERANCE = 1e-6  # a refit has converged when no log mean would move by more
_MAX_STEPS = 100
_AT_ONCE = 1 << 20  # rows times refits


def _may_move(solution: Solution, steps: Array, by: float) -> Array:
    """Which rows of ``steps`` in the coefficients could move some log mean ``by`` so much."""
    basis = solution.equations.basis
    parts = (basis.columns[part] @ basis.change for part in chunks(len(basis.columns)))
    return max(squared_lengths(part).max() for part in parts) * squared_lengths(steps) > by**2


def has_dominant_unit(solution: Solution, leverages: Leverages, scores: Array) -> bool:
    """Whether leaving out one unit would halve some fitted mean, to first order."""
    steps, basis = leverages.adjust(scores, 1.0), solution.equations.basis
    longest = steps[_may_move(solution, steps, _DOMINANT)]
    return any(basis.on_cells(step).max() > _DOMINANT for step in longest)


def refits(solution: Solution, leverages: Leverages, scores: Array) -> tuple[Array, Array]:
    """The influential units, and for each the coefficients with it minus those without it.

    ``scores`` has a row for each unit. A unit is not listed if it alone fixes some coefficient, or
    if the equations have no solution without it, as when it has a group's only positive values.
    """
    basis, steps = solution.equations.basis, leverages.adjust(scores, 1.0)
    units = np.flatnonzero(_may_move(solution, steps, _NEARLY_LINEAR) & ~leverages.stands_alone)
    ratios = 1 + solution.equations.errors(*solution.predictors)
    changes = np.zeros((units.size, basis.size))
    if units.size:
        for part in chunks(units.size, max(_AT_ONCE // ratios.size, 1)):
            changes[part] = _without(units[part], solution, leverages, ratios)
    solved = np.isfinite(changes[:, 0])
    return units[solved], changes[solved]


def _without(units: Array, solution: Solution, leverages: Leverages, ratios: Array) -> Array:
    """The change that each of ``units`` makes, by Fisher scoring; NaN if it does not converge.

    ``ratios`` are the rows over their fitted means. Steps are halved each time that they overshoot.
    """
    working, basis = solution.equations.working, solution.equations.basis
    changes, last = np.zeros((2, units.size, basis.size))
    share, going = np.ones(units.size), np.arange(units.size)
    rows = basis.columns.T
    for _ in range(_MAX_STEPS):
        lowered = (changes[going] @ basis.change.T @ rows)[:, working.cell]
        terms = working.weigh(ratios * np.exp(np.minimum(lowered, MAX_EXPONENT / 2)) - 1)
        terms[units[going, None] == working.position] = 0
        scores = basis.sums(working.by_cell(terms))
        step = -leverages.adjust(scores, 1.0, units[going])
        length = np.abs(step @ basis.change.T @ rows).max(axis=1)
        overshot = (scores * last[going]).sum(axis=1) < -0.5 * squared_lengths(last[going])
        share[going] /= 1 + overshot
        changes[going] += step * (share[going] / np.maximum(length, 1))[:, None]
        last[going] = scores
        going = going[length > _TOLERANCE]
        if not going.size:
            break
    changes[going] = np.nan
    return changes
