"""The analysis of clustered rows, by estimating equations. Every result is robust."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.censoring.unbounded import OneSided
from .._core.clusters import means
from .._core.clusters.equations import CensoredEquations, Solution
from .._core.clusters.errors import UnitErrors
from .._core.clusters.terms import ClusterTest
from .._core.clusters.working import Components, Exchangeable
from .._core.likelihood.regression import Regression
from .._core.likelihood.stats import Fit, log_ratio
from .._core.numerics.linear import coefficients, orthonormalise, row_space
from .._core.numerics.special import Array
from .._core.robust.intervals import RobustEstimate, Student
from .._data import Data
from .._data.base import checked_robust
from .._errors import GammaANOVAError, UnavailableError
from .._input.data import Term
from .._input.formula.frame import Frame
from .._model.likelihood import Likelihood, checked_fit
from .._result import TestResult
from .._simulation import Simulations
from . import nested
from .base import Question
from .factorial import NO_TERM, Factorial
from .grid import choose
from .nested import INTERCEPT
from .oneway import OneWay
from .robust import ClusterStatistic
from .units import Units

_NO_SOLUTION = (
    "The equations of the means have no solution for these units. Check for a value that is many "
    "orders of magnitude from the rest; otherwise drop a term, or merge sparse levels."
)


class Clustered(Factorial):
    is_clustered = True

    def __init__(self, frame: Frame, equal_shape: bool | None, simulations: Simulations) -> None:
        self.units = Units(frame)
        if self.units.baselines and len(self.units.baselines) == sum(map(bool, frame.terms)):
            raise GammaANOVAError(
                f"Each level of {frame.short_name(self.units.baselines[0])} has only one unit of "
                f"{frame.cluster}, so its effect cannot be told from the units' own. That needs "
                "two units or more at each level. To compare just these units, leave out cluster."
            )
        super().__init__(frame, equal_shape, simulations, robust=True)

    def _prepare(self) -> None:
        self._order = np.argsort(self.units.codes, kind="stable")
        rows = self.data.require_rows().take(self._order)
        mass = rows.frequencies if rows.weights is None else rows.frequencies * rows.weights
        visits, constant = self.units.visits()
        unit, varies = self.units.codes[self._order], ~constant[visits[self._order]]
        self._rows = Exchangeable(
            unit, rows.cell, self.stats.n_groups, mass, rows.frequencies, varies
        )
        try:
            solution, self.components, df_between = self._solve()
        except (ArithmeticError, np.linalg.LinAlgError):
            raise GammaANOVAError(_NO_SOLUTION) from None
        self._errors_of_units = UnitErrors(solution, df_between, visits[self.design.cells.first])
        self._working = replace(self._rows, ratio=solution.equations.working.ratio)

    def _logs(self, data: Data, fit: Any) -> Array:
        """The log responses, sorted by unit. A censored row takes its mean under ``fit()``."""
        return log_ratio(data.completed(fit).y[self._order], data.unit)

    def _solve(self) -> tuple[Solution, Components | None, int]:
        """Solve the estimating equations: the solution, variance components and df between units.

        Cells whose means are 0 or infinite say nothing of the rest, and are left out.
        """
        own, bounded = self.regression.x, self.unbounded == 0
        kept = bounded[self._rows.cell]
        working, logs = self._rows.take(kept), self._logs(self.data, lambda: self.likelihood_fit)

        def reduced(x: Array) -> Array:
            return x if bounded.all() else x @ row_space(x[bounded])

        def start(x: Array) -> tuple[Array, Array, Array]:
            found = means.as_independent(self._rows, x, logs)
            return reduced(x), logs[kept], checked_robust(found)

        pooled = own
        if self.units.baselines:
            terms = [term for term in self.terms if term not in self.units.baselines]
            pooled = orthonormalise(self.full_rank(INTERCEPT + terms).values)[0]
        df_between = working.n_units - working.ranks(reduced(pooled))[0]
        if df_between < 1:
            raise GammaANOVAError(
                f"The {working.n_units} units of {self.units.name} are too few: the terms that "
                "vary between them fit them exactly, so nothing shows how they differ by chance. "
                "Drop such a term, or add units."
            )
        solution, components = means.with_components(working, *start(pooled))
        if self.units.baselines:
            solution = means.with_baselines(solution, *start(own))
        if self.data.rests_on_gamma:
            rows, fit = self.data.by_row().groups(self._order[kept]), self.likelihood_fit
            found = solution.equations
            equations = CensoredEquations(
                found.working, found.basis, rows, reduced(self.regression.z)
            )
            solution = equations.solve(*(a[:, 0] for a in fit.by_cell(len(own)).predictors()))
        return solution, components, df_between

    @cached_property
    def log_mean(self) -> Array:
        return self._errors_of_units.solution.log_mean[:, None]

    @cached_property
    def fit(self) -> Fit:  # type: ignore[override]
        """The reported means, with the likelihood fit's shapes and probabilities of a zero."""
        fit = replace(self.likelihood_fit.by_cell(self.stats.n_groups), log_mean=self.log_mean)
        return replace(fit, kernel=self.stats.kernel(*fit.predictors()).sum(axis=0))

    # Tests

    def test(self, hypothesis: str, method: str, robust: bool = True) -> TestResult:
        if hypothesis in ("shapes", "scales", "distributions", "zeros", "positive_means"):
            remedy = "Only the means can be tested."
            if hypothesis == "positive_means":
                remedy = "Analyse the positive rows alone, by subset=."
            self.require_independence(f"test({hypothesis!r})", remedy)
        return super().test(hypothesis, method, True)

    def answer(self, question: Question, method: str, robust: bool = True) -> TestResult:
        if method in ("bartlett", "monte_carlo", "cat"):
            self.require_independence(f"method={method!r}", "Use the default.")
        return super().answer(question, method, True)

    def hypotheses(self, robust: bool = True) -> list[str]:
        return ["means"] * bool(self.terms)

    def _comparison(self, question: Question) -> ClusteredModels:
        if isinstance(question, str):
            smaller = self.full_rank(INTERCEPT + self.units.baselines).values
            models = Regression(smaller, self.z.values), self.regression
            return ClusteredModels(self, question, "all terms", NO_TERM, models)
        found: Any = super()._comparison(question)
        found = ClusteredModels(
            self, question, found.name, found.wording, (found.smaller, found.larger)
        )
        if question[1] in self.units.baselines:
            found.df, found.why_untestable = 0, "it gives each unit its baseline, and has no test."
        elif self.units.baselines:
            found.why_untestable = (
                "it is confounded with the units' baselines, and has a test only if they are "
                "taken out of the formula."
            )
        return found

    def statistic(
        self, name: str, wording: str, x: tuple[Array, Array], data: Data
    ) -> ClusterStatistic:
        """The statistic for two nested designs. Censored rows are imputed under the smaller."""
        logs = self._logs(data, lambda: checked_fit(Regression(x[0], self.z.values), data.stats))
        errors, is_own = self._errors_of_units, data is self.data and not data.rests_on_gamma

        def solve(design: Array) -> Solution:
            if is_own and design is self.regression.x:
                return self._errors_of_units.solution
            start = self.log_mean[:, 0]
            if not is_own or design.shape[1] <= len(self.x.names):
                start = means.as_independent(self._rows, design, logs)
            if not np.isfinite(start).all():
                raise ArithmeticError
            return means.solve(self._working, design, logs, start)

        try:
            if (larger := solve(x[1])) is not errors.solution:
                errors = UnitErrors(larger, errors.df_between, errors.visits)
            terms = ClusterTest(solve(x[0]), errors)
        except ArithmeticError:
            return ClusterStatistic(name, wording, None, None)
        return ClusterStatistic(name, wording, terms, errors.solution.log_mean[:, None])

    def curve_pvalue(self, curved: Array) -> float:
        self._last.clear()  # to free its memory
        terms = self.statistic("", "", (self.regression.x, curved), self.data).terms
        return terms.wald.by_f() if terms else 1.0

    # Estimates

    dispersion_check: Any = None
    gamma_below: Any = 0

    @cached_property
    def design_root(self) -> Array:
        """A square root of the coefficients' covariance under the working model."""
        return self._errors_of_units.solution.equations.basis.sums(self._coefficients_of)

    def _robust_estimate(self, weights: Array, contrast: Array, compares: bool) -> tuple[Any, Any]:
        if self.unbounded.any() and isinstance(bound := self._profile(weights), OneSided):
            effect = self._working.design_effect(self.regression.x, contrast)
            bound = replace(bound, design_effect=effect)
            return bound, bound
        student = Student(contrast @ self.log_mean, self._errors_of_units(contrast))
        return RobustEstimate(student), None

    def compared(self, term: Any, by: Any, cells: bool) -> tuple[Term, Term]:
        factors = [n for n in self.frame.categorical() if not self.units.single_out((n,))]
        if term is None and by is None and len(factors) < 2:
            term, cells = factors or None, not factors
        chosen = ((), ()) if cells and not factors else choose(self.frame, term, by, cells)
        if self.units.single_out(both := chosen[0] + chosen[1]):
            raise GammaANOVAError(
                f"Each level of {self.frame.short_name(both)} has only one unit, so its means have "
                "no intervals. Name another term; fittedvalues has each unit's own means."
            )
        return chosen

    def require_independence(self, what: str, remedy: str) -> None:
        raise UnavailableError(
            f"{what} assumes independent rows, so it is not available with cluster. {remedy}"
        )

    @property
    def has_one_factor(self) -> bool:
        """Whether the cells are the groups of a one-way layout: one factor, or none."""
        return (
            len(self.terms) < 2
            and not self.frame.numeric()
            and len(self.x.names) == self.stats.n_groups
        )

    def group_table(self) -> pd.DataFrame:
        """The table of one factor's groups. The shapes are those of single rows, over all units."""
        if not self.has_one_factor:
            return super().group_table()
        term = self.terms[0] if self.terms else ()
        groups = self.frame.groups(term)
        one_shape = bool(self.equal_shape or groups.shape_problem())
        table = OneWay(groups, one_shape, self.simulations, False).group_table()
        mean = self.fitted_means()[np.argsort(self.design.cross(term)[0]) if term else [0]]
        if not self.data.has_zeros:
            table["scale"] = mean / table["shape"]
        return table.assign(mean=mean)

    def fit_names(self) -> list[str]:
        return ["unrestricted"]

    def _reported(self, likelihood: Likelihood) -> Likelihood:
        """The likelihood with the reported means and their cluster-robust covariance.

        The other parameters have the uncorrected sandwich.
        """
        errors, params = self._errors_of_units, likelihood.params(likelihood.solution)[:, 0]
        root, equations = likelihood.covariance_root(params), errors.solution.equations
        scores = np.zeros((self.units.sizes.size, params.size))
        np.add.at(scores, self.units.codes, likelihood.by_row().scores(params, root))
        unseen, x = errors.unseen_root(), likelihood.maps[0][:, : len(self.x.names)]
        rows = np.r_[scores @ root.T, np.zeros((len(unseen), params.size))]
        of_means = np.zeros((len(rows), equations.basis.size))
        of_means[np.unique(equations.working.unit)], of_means[len(scores) :] = (
            errors.influence,
            unseen,
        )
        on_basis = coefficients(x, equations.basis.columns) @ equations.basis.change
        rows[:, : x.shape[1]] = of_means @ on_basis.T
        df = min(errors(contrast).df.item() for contrast in self._coefficients_of)
        return replace(likelihood, solution=self.fit, sandwich=(np.linalg.qr(rows)[1].T, df))


class ClusteredModels(nested.NestedModels):
    """Two nested models of the mean in a `Clustered` analysis."""

    def check(self, method: str) -> None:
        return

    def _robust(self, data: Data) -> ClusterStatistic:
        x = self.smaller.x, self.larger.x
        return self._analysis.statistic(self.name, self.wording, x, data)

    def robust_without(self, offset: Array) -> ClusterStatistic:
        return self._robust(self.data.without(offset))
