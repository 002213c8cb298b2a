"""The means that solve Liang and Zeger's (1986) estimating equations, with the gamma's variance."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..likelihood.stats import Derivatives, Stats
from ..numerics.special import MAX_EXPONENT, Array
from .working import Basis, Exchangeable

_MAX_STEPS, _MAX_HALVINGS = 100, 30
_TOLERANCE = 1e-10  # converged when no log predictor moves by more
_LONGEST_STEP = 2.0


class Equations:
    """The estimating equations of uncensored rows, whose ``logs`` are -inf for zeros.

    The unknowns are the coefficients of the cells' log means in an `Exchangeable.whiten` basis.
    """

    def __init__(self, working: Exchangeable, basis: Basis, logs: Array) -> None:
        self.working, self.basis, self._logs = working, basis, logs
        self.designs: tuple[Basis, ...] = (basis,)

    def errors(self, log_mean: Array, *others: Array) -> Array:
        """Each row's relative error."""
        return np.expm1(np.minimum(self._logs - log_mean[self.working.cell], MAX_EXPONENT))

    def evaluate(self, *predictors: Array) -> tuple[list[Array], Array]:
        """Each row's term in the equations of each design, and minus the equations' Jacobian."""
        errors = self.errors(predictors[0])
        return [self.working.weigh(errors)], self.working.gram(self.basis, 1 + errors, self.basis)

    def solve(self, *start: Array) -> Solution:
        """Solve by Newton's method, halving any step that does not reduce the equations' norm."""
        edges, now = np.cumsum([x.size for x in self.designs])[:-1], list(start)
        with np.errstate(all="ignore"):
            terms, jacobian = self.evaluate(*now)
            for _ in range(_MAX_STEPS):
                score = self._totals(terms)
                if not np.isfinite(jacobian).all():
                    break
                step = np.linalg.lstsq(jacobian, score, rcond=None)[0]
                moves = list(map(Basis.on_cells, self.designs, np.split(step, edges)))
                length = max(np.abs(move).max() for move in moves)
                if length < _TOLERANCE:
                    return Solution(self, now, terms, jacobian)
                for share in min(_LONGEST_STEP / length, 1) / 2.0 ** np.arange(_MAX_HALVINGS):
                    trial = [a + share * move for a, move in zip(now, moves, strict=True)]
                    found = self.evaluate(*trial)
                    left = np.linalg.norm(self._totals(found[0]))
                    if left < np.linalg.norm(score) or length < _TOLERANCE**0.5:
                        break
                now, (terms, jacobian) = trial, found
        raise ArithmeticError("the estimating equations have no solution")

    def _totals(self, terms: list[Array]) -> Array:
        pairs = zip(self.designs, terms, strict=True)
        return np.concatenate([x.sums(self.working.by_cell(term)) for x, term in pairs])


class CensoredEquations(Equations):
    """The estimating equations of censored rows, in which the shapes are unknowns too.

    A censored row's error is that of its conditional mean within its bounds. ``rows`` has a cell
    for each row. The shapes, of design ``z``, solve their likelihood equations.
    """

    def __init__(self, working: Exchangeable, basis: Basis, rows: Stats, z: Array) -> None:
        self.working, self.basis, self._rows, self.designs = (
            working,
            basis,
            rows,
            (basis, working.basis(z)),
        )

    def _derivatives(self, *predictors: Array) -> tuple[Derivatives, Array]:
        """Each row's log-likelihood derivatives, and the ratio of its mean's score to its error."""
        log_mean, log_shape = (a[self.working.cell] for a in predictors)
        found = self._rows.derivatives(log_mean[:, None], log_shape[:, None])
        return found, self.working.count * np.exp(log_shape)

    def errors(self, log_mean: Array, *others: Array) -> Array:
        d, scale = self._derivatives(log_mean, *others)
        return d.mean_score[:, 0] / scale

    def evaluate(self, *predictors: Array) -> tuple[list[Array], Array]:
        working, (x, z), (d, scale) = self.working, self.designs, self._derivatives(*predictors)
        by_mean, by_both, by_shape = (a[:, 0] for a in d.observed_information())
        errors = d.mean_score[:, 0] / scale
        jacobian = [
            [working.gram(x, by_mean / scale, x), working.gram(x, by_both / scale + errors, z)],
            [z.gram(working.by_cell(w), v) for w, v in ((by_both, x), (by_shape, z))],
        ]
        return [working.weigh(errors), d.shape_score[:, 0]], np.block(jacobian)


@dataclass(frozen=True)
class Solution:
    """The cells' ``predictors``, the log mean first, and what `Equations.evaluate` gives there."""

    equations: Equations
    predictors: list[Array]
    terms: list[Array]
    jacobian: Array

    @property
    def log_mean(self) -> Array:
        return self.predictors[0]

    @cached_property
    def dispersion(self) -> float:
        """The working model's variance within units, from Pearson's statistic."""
        working = self.equations.working
        df = max(working.count @ working.varies - self.equations.basis.size, 1)
        return max(float(self.terms[0] @ self.equations.errors(*self.predictors)) / df, 1e-300)

    def unit_scores(self) -> list[Array]:
        """Each unit's score: for each design, a matrix with a row for each unit."""
        pairs = zip(self.equations.designs, self.terms, strict=True)
        return [x.sums(self.equations.working.by_unit(term)) for x, term in pairs]
