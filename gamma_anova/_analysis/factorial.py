"""Models with several terms or a covariate: a likelihood ratio test for each term."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy import special

from .._core.intervals import effect_size, profiles
from .._core.likelihood.regression import Regression
from .._core.likelihood.stats import Fit, Stats
from .._core.nulls import bartlett_terms
from .._core.numerics.linear import (
    distinct_rows,
    in_span,
    orthonormalise,
    rebase,
)
from .._core.numerics.special import Array
from .._core.robust import dispersion, variance
from .._core.robust.intervals import RobustEstimate, Student
from .._data.base import Errors
from .._errors import GammaANOVAError
from .._input.arguments.options import check_average
from .._input.data import Matrix, Term
from .._input.formula import settings
from .._input.formula.design import Design
from .._input.formula.frame import Frame
from .._input.formula.new_rows import NewRows
from .._input.formula.variable import MAX_COLUMNS
from .._model.likelihood import Likelihood, checked_fit, of_regression
from .._model.model import GammaModel
from .._result import TestResult
from .._simulation import Simulations
from . import nested
from .base import Analysis, MeanSet, Question, Test
from .comparison import Size
from .grid import choose
from .inversion import InvertedTest
from .margins import Margins
from .nested import INTERCEPT, one_way_only

_ORTHOGONAL = 1e-7  # vectors whose cosine is below this count as orthogonal
_BY_NEWTON = 3.0  # a fit by Newton's method costs at least this many by Fisher scoring
NO_TERM = "no term affects the mean"
_ONE_SHAPE = "all rows have the same shape"


class Factorial(Analysis):
    """A gamma regression, with linear models for the log mean and the log shape."""

    def __init__(
        self, frame: Frame, equal_shape: bool | None, simulations: Simulations, robust: bool
    ) -> None:
        super().__init__(simulations, robust)
        self.frame, self.design, self.equal_shape = frame, Design(frame), equal_shape
        self.data = self.design.cells.data
        self.response, self.formula, self.n_dropped = frame.response, frame.formula, frame.n_dropped
        self.terms = [term for term in frame.terms if term]
        self.shape_terms = frame.shape_terms or INTERCEPT
        if equal_shape is False:
            if not frame.categorical():
                raise GammaANOVAError(
                    "equal_shape=False gives each cell its own shape, but the formula has no "
                    "categorical term. Wrap the groups in C(), or give a shape_formula."
                )
            self.shape_terms = [frame.categorical()]
        self.shape_model = "one shape for all rows"
        if self.shape_terms != INTERCEPT:
            shown = " + ".join(":".join(term) for term in self.shape_terms if term)
            self.shape_model = (
                "a shape for each cell" if equal_shape is False else f"log shape ~ {shown}"
            )

        whole = self.design.matrix(frame.terms)
        self.x, self.z = whole.select(whole.independent()), self._shape_matrix(self.shape_terms)
        self.regression = Regression(self.x.values, self.z.values)
        self.one_shape = self.regression.one_shape
        if not in_span(self.regression.x, np.ones(self.stats.n_groups)):
            raise GammaANOVAError(
                "Without an intercept the tests would depend on the response's units. Take the "
                "'- 1' or '0 +' out of the formula."
            )
        if self.terms and self.x.values.shape[1] == 1:
            raise GammaANOVAError(
                f"Nothing on the right of {self.formula!r} varies. Check the columns."
            )
        self.mean_design, self.n_params = self.x.values, self.regression.n_params
        self.data, self._zero_matrix = self.design.modelled(self.x.values, self.z.values)
        if problem := self.design.shape_problem(self.regression.x, self.shape_terms):
            raise GammaANOVAError(problem)
        self.aliasing = "" if self.x is whole else self.design.aliasing(whole)
        if not (self.regression.one_shape and self.data.is_complete):
            self.refit_cost = _BY_NEWTON
        if self.regression.free_shapes and not self.one_shape:
            rows = np.bincount(self.regression.classes, self.stats.n_gamma[:, 0])
            self.rows_for_a_shape = float(np.median(rows))
        self._prepare()

    def _prepare(self) -> None:
        self.fit = self.likelihood_fit

    @cached_property
    def likelihood_fit(self) -> Fit:
        return checked_fit(self.regression, self.stats)

    def full_rank(self, terms: list[Term], coding: str = "own") -> Matrix:
        matrix = self.design.matrix(terms, coding)
        return matrix.select(matrix.independent())

    def shape_coding(self, terms: list[Term]) -> str:
        """The coding of shape terms. A shape for each cell ignores the contrasts of the mean."""
        return "own" if terms == self.frame.shape_terms else "cells"

    def _shape_matrix(self, terms: list[Term]) -> Matrix:
        return self.full_rank(terms, self.shape_coding(terms))

    def refit(self, stats: Stats) -> Fit:
        return self.regression.refit(stats, self.fit)

    def refit_on(self, cells: Array, source: Fit) -> Callable[[Stats], Fit]:
        return partial(Regression(self.x.values[cells], self.z.values[cells]).refit, source=source)

    @cached_property
    def _separate_shapes(self) -> tuple[list[Term], str]:
        """The shape terms that one shape is tested against, and any reason that it cannot be."""
        if self.shape_terms != INTERCEPT:
            varies = (
                in_span(self.regression.z, np.ones(self.stats.n_groups)) and len(self.z.names) > 1
            )
            return (
                self.shape_terms,
                "" if varies else "The shape_formula does not contain one shape.",
            )
        cells = self.frame.categorical()
        if not cells or np.prod([float(len(self.frame.levels(n))) for n in cells]) > MAX_COLUMNS:
            return [], "There are no cells, or too many, to compare. Give a shape_formula to test."
        return [cells], self.design.shape_problem(self.x.values, [cells])

    @cached_property
    def dispersion_check(self) -> dispersion.DispersionCheck:
        return self.data.dispersion_in_regression(self.fit, self.x.values, self.z.values)

    def residual_cv(self) -> float:
        """The root mean square relative error. Like the fitted CV, it divides by all rows."""
        assert self.data.cv2 is not None
        squares = variance.mean_squares(self.stats, self.data.cv2, self.fit.log_mean)
        return float(self.stats.average(squares)[0]) ** 0.5

    def _hypotheses(self, robust: bool) -> list[str]:
        if self._separate_shapes[1] or (robust and self.shape_classes() is None):
            return ["means"]
        return ["means", "shapes"]

    @cached_property
    def size(self) -> Size:
        model = self.regression
        if "bartlett" in self.data.regression_methods:
            return Size(bartlett=bartlett_terms.support(model, self.stats, self.fit))
        # Censored replicates draw every row, and those of a hurdle every cell.
        return Size(refitted_rows=self.stats.total[0] if self.data.rests_on_gamma else len(model.x))

    def fewest_measured(self, terms: list[Term]) -> float:
        """The measured rows in the smallest level of any of these terms, or of the shapes'.

        The result is capped at the measured rows for every two parameters.
        """
        rows = self.data.effective_rows(self.fit)
        counts = [2 * rows.sum() / self.n_params]
        for term in terms + self.shape_terms:
            if factors := tuple(name for name in term if self.frame.is_categorical((name,))):
                counts.append(np.bincount(self.design.cross(factors)[0], rows).min())
        return float(min(counts))

    def slow_hypotheses(self) -> list[str]:
        """The test of a shape for each cell, which is slow unless each has its own mean too."""
        crossed = len(self.x.names) == self.stats.n_groups == len(self.cell_groups()[1])
        return ["shapes"] * (self.shape_terms == INTERCEPT and not crossed)

    @cached_property
    def positive(self) -> Factorial:
        return Factorial(self.frame.positive(), self.equal_shape, self.simulations, self.robust)

    def zero_test_design(self) -> Array:
        """The design of the zeros' model; or if that has one probability, the mean's design."""
        assert self._zero_matrix is not None
        basis = orthonormalise(np.c_[np.ones(self.stats.n_groups), self._zero_matrix.values])[0]
        return basis if basis.shape[1] > 1 else self.regression.x

    def _shape_design(self, hypothesis: str) -> Array:
        """The design of the log shape that one shape is tested against."""
        if hypothesis != "shapes":
            raise one_way_only(f"The test of equal {hypothesis}")
        terms, problem = self._separate_shapes
        if problem:
            raise GammaANOVAError(f"The shapes cannot be tested. {problem}")
        return self._shape_matrix(terms).values

    def shape_classes(self) -> Array | None:
        """Each cell's class, if the shapes tested are one per class of several rows; or None."""
        separate = self._shape_design("shapes")
        classes, count = distinct_rows(separate)
        several_rows = np.bincount(classes, self.stats.nobs[:, 0]).min() > 1
        return classes if count == separate.shape[1] and several_rows else None

    def answer(self, question: Question, method: str, robust: bool = False) -> TestResult:
        """Run a test. With one term, the test of all terms is that term's test."""
        if question == "means" and len(self.terms) == 1:
            question = 2, self.terms[0]
        return super().answer(question, method, robust)

    def _comparison(self, question: Question) -> nested.NestedModels:
        ones = np.ones((self.stats.n_groups, 1))
        if question == "means":
            models = Regression(ones, self.z.values), self.regression
            return nested.NestedModels(self, question, "all terms", NO_TERM, models)
        if isinstance(question, str):
            x = self.x.values
            models = Regression(x, ones), Regression(x, self._shape_design(question))
            return nested.NestedShapeModels(self, question, "shapes", _ONE_SHAPE, models)
        name = self.frame.short_name(question[1])  # the same in any coding
        wording = f"{name} does not affect the mean"
        return nested.NestedModels(self, question, name, wording, nested.of_term(self, *question))

    @cached_property
    def _coefficients_of(self) -> Array:
        """The matrix that turns the cells' log means into the coefficients."""
        return np.matmul(*rebase(self.x.values, np.eye(len(self.x.names)))).T

    @cached_property
    def design_root(self) -> Array:
        """A square root of the coefficients' covariance, if all the rows had the same CV."""
        return np.linalg.inv(variance.weighted_basis(self.x.values, self.stats.nobs)[1])

    @cached_property
    def _errors(self) -> Errors:
        return self.data.sandwich(self.x.values, self.z.values, self.fit, self.log_mean)

    def _profile(self, weights: Array) -> Any:
        fit = self.likelihood_fit
        return profiles.estimate(self.stats, self.x.values, self.z.values, weights.T, fit)

    def _robust_estimate(self, weights: Array, contrast: Array, compares: bool) -> tuple[Any, Any]:
        """The robust estimate, and the gamma model's estimate if that takes part, or None."""
        if not self.gamma_below:
            return RobustEstimate(
                Student((contrast @ self.log_mean).ravel(), self._errors(weights))
            ), None
        profile = self._profile(weights)
        return self.robust_estimate(profile, self._errors(weights), compares), profile

    def batches(self, rows: Array) -> list[Any]:
        """Indices of rows of weights: in batches that `estimate` takes together, or singly."""
        x = self.x.values
        if not self.is_clustered and self.one_shape:
            return self.data.row_batches(x, rows)
        if not self.is_clustered and profiles.is_saturated(self.stats, x, self.z.values):
            return self.data.row_batches(x, rows, profiles.patterns(x, rows))
        return list(range(len(rows)))

    def estimate(self, weights: Array, compares: bool, alone: bool) -> Any:
        """The estimate of ``weights @ coefficients``, for one row or one of the `batches`.

        A robust ratio outside any family (``alone``) inverts a term's test, if one tests it.
        """
        if not self.robust:
            return self._profile(weights)
        contrast = weights @ self._coefficients_of
        found, profile = self._robust_estimate(weights, contrast, compares)
        question = self.question_of(weights, contrast) if compares and alone else None
        return InvertedTest(self, question, contrast, found, profile) if question else found

    def question_of(self, weights: Array, contrast: Array) -> Question | None:
        """The term's test, if there is one, whose hypothesis is that a ratio is 1.

        The ratio's log is ``weights @ coefficients``, or ``contrast @ log means``.
        """
        for term, weight in zip(self.x.terms, weights, strict=True):
            if term and weight and self.x.terms.count(term) == 1:
                question = 2 + any(set(term) < set(other) for other in self.terms), term
                with suppress(GammaANOVAError):  # where type III is not defined
                    found = cast(nested.NestedModels, self.comparison(question))
                    left = np.linalg.norm(contrast @ found.smaller.x) / np.linalg.norm(contrast)
                    if found.df == 1 and left < _ORTHOGONAL:
                        return question
        return None

    def term_tests(self, typ: int) -> dict[str, Test]:
        pairs = zip(self.frame.written, self.frame.terms, strict=True)
        return {":".join(name): partial(self.answer, (typ, term)) for name, term in pairs if term}

    def _fitted_terms(self) -> dict[str, tuple[list[Term], list[Term]]]:
        terms = self.design.named_terms()
        models = {
            "unrestricted": (terms, self.shape_terms),
            "means": (INTERCEPT, self.shape_terms),
        }
        if "shapes" in self.data.fitted_hypotheses and "shapes" in self.hypotheses():
            models["shapes"] = (terms, INTERCEPT)
            if self.shape_terms == INTERCEPT:
                models["separate_shapes"] = (terms, self._separate_shapes[0])
        return models

    def fit_names(self) -> list[str]:
        return list(self._fitted_terms())

    def model(self, name: str) -> GammaModel:
        terms, shape_terms = self._fitted_terms()[name]
        x, z = self.full_rank(terms), self._shape_matrix(shape_terms)
        likelihood = of_regression(
            self.data,
            x,
            z,
            self._zero_matrix,
            self.likelihood_fit if name == "unrestricted" else None,
        )
        likelihood = self._reported(likelihood)
        return GammaModel._of(
            likelihood, self.response, self.n_dropped, NewRows.of(self.design, terms, x.names)
        )

    def _reported(self, likelihood: Likelihood) -> Likelihood:
        return likelihood

    def group_table(self) -> pd.DataFrame:
        raise one_way_only("groups")

    def curve_pvalue(self, curved: Array) -> float:
        """The robust F p-value against the larger design ``curved``, one step from the fit."""
        x, stats, fit = self.regression.x, self.stats, self.fit
        if not self.one_shape:
            fit = checked_fit(Regression(x, np.ones(stats.nobs.shape)), stats)
        data = self.data.for_robust(lambda: fit)
        line = fit.log_mean if self.data.is_complete else data.quasi_fit(x)(data.stats)
        if not np.isfinite(line).all():
            return 1.0
        terms = data.terms(x, curved)
        statistic = terms(
            data.stats, data.cv2, data.p_positive, (line, terms.one_step(data.stats, line))
        )
        residual_df = stats.n_gamma.sum() - curved.shape[1]
        return float(special.fdtrc(terms.df, residual_df, statistic[0] / terms.df))

    @cached_property
    def margins(self) -> Margins:
        return Margins(self, self.design, self.z.values)

    def compared(self, term: Any, by: Any, cells: bool) -> tuple[Term, Term]:
        return choose(self.frame, term, by, cells)

    def mean_sets(
        self,
        term: Any,
        by: Any,
        cells: bool = False,
        whole: bool = False,
        at: Any = None,
        average: str = "cells",
    ) -> list[MeanSet]:
        return self.means_of(*self.compared(term, by, cells), whole, at, average)

    def means_of(
        self,
        compared: Term,
        within: Term,
        whole: bool = False,
        at: Any = None,
        average: str = "cells",
    ) -> list[MeanSet]:
        margins = self.margins
        if at is not None:
            margins = margins.at(settings.read(self.frame, at))
        found = margins.mean_sets(compared, within, check_average(average))
        return list(found if whole else margins.estimable(found))

    def effect_size(self, typ: int, alpha: float) -> pd.DataFrame:
        """Each term's deviance, as a proportion of itself plus the residual deviance."""
        if self.regression.n_classes > 1:
            raise GammaANOVAError(
                "The effect size of a term needs one shape for all rows. Leave out equal_shape and "
                "shape_formula, or report the ratios of pairwise()."
            )
        rows = []
        for term in self.terms:
            models = nested.of_term(self, typ, term)
            fits = [checked_fit(model, self.stats) for model in models]
            df, n_means = models[1].n_params - models[0].n_params, self.x.values.shape[1]
            rows.append(
                effect_size.of_term(self.stats, fits[0], fits[1], self.fit, df, n_means, alpha)
            )
        return pd.DataFrame(
            rows, pd.Index(list(self.term_tests(typ)), name="term"), effect_size.NAMES
        )

    def cell_groups(self) -> tuple[Array, pd.Index]:
        if not self.frame.categorical():
            return np.full(self.stats.n_groups, -1), pd.Index([], name="group")
        return self.design.cross(self.frame.categorical())
