"""The interface to `GammaANOVA` that one-way layouts and larger models have in common."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.censoring.unbounded import OneSided
from .._core.intervals.quantiles import Quantile
from .._core.likelihood.stats import Fit, Stats
from .._core.nulls.hypotheses import HYPOTHESES
from .._core.numerics.special import Array
from .._core.robust.dispersion import DispersionCheck
from .._core.robust.errors import StandardError
from .._core.robust.intervals import RobustEstimate, Student
from .._data import Data
from .._data.robust import FromCells
from .._errors import UnavailableError, listing, own_errstate, warn
from .._input.arguments.options import check_choice
from .._input.data import Term
from .._result import TestResult, warn_of_dispersion
from .._simulation import Simulations
from . import policy, runner, zeros
from . import robust as robust_tests
from .comparison import Comparison

Question = str | tuple[int, Term]  # a hypothesis's name, or (type I, II or III, term)
Test = Callable[[str, bool], TestResult]  # runs a test, given (method, robust)


def compares(weights: Array) -> bool:
    """Whether a weighted sum of log means is the log of a ratio."""
    return bool(abs(weights.sum()) <= 1e-9 * np.abs(weights).sum())


class MeanSet(ABC):
    """Means that are compared together: the groups, or a term's within one level of ``by``."""

    labels: pd.Index
    by_name: str | None = None
    by_label: Any = None
    adjusted_for: Sequence[str] = ()  # the columns of the numeric terms
    averaged_over: Sequence[str] = ()  # the other factors
    depends_on: Sequence[str] = ()  # the columns that these means' ratios change with
    is_additive: bool = False  # whether the formula forces equal ratios in each level of ``by``
    lost: pd.Index = pd.Index([])  # the means left out, since they need an empty cell
    every_label: pd.Index | None = None  # ``labels`` and ``lost`` together
    at: Mapping[Any, Any] = {}  # the covariates that the user set
    listed: Sequence[Any] = ()  # the covariates in ``at`` that were given as lists
    extrapolation: Sequence[str] = ()  # notes on values of ``at`` outside the data
    over_rows: bool = False  # whether the means are averaged over the observed rows

    @property
    def keys(self) -> dict[Any, Any]:
        """The values of ``by`` and of the listed covariates that identify this set in a table."""
        by = {} if self.by_name is None else {self.by_name: self.by_label}
        return {name: self.at[name] for name in self.listed} | by

    @property
    def place(self) -> str:
        parts = [f"{name} is {listing([label])}" for name, label in self.keys.items()]
        return f" where {' and '.join(parts)}" * bool(parts)

    def correlations(self, weights: Array | None = None) -> Array:
        """Approximate correlations of the log means, or of weighted sums of disjoint ones."""
        return np.eye(len(self.labels if weights is None else weights))

    @abstractmethod
    def profiles(self, groups: Array, weights: Array) -> Sequence[Any]:
        """For each column of ``groups``, an estimate of the weighted sum of their log means."""

    @abstractmethod
    def quantiles(self, q: float) -> Sequence[Quantile]: ...

    @abstractmethod
    def max_t(self, drawn: Stats, pairs: Array, alternative: str) -> Array:
        """The max-T statistic of each replicate: the most extreme z-score among these pairs."""

    @abstractmethod
    def permuted_ratios(self, pairs: Array, nobs: Array) -> FromCells[Student]:
        """A function giving pairs' log ratios and robust errors in permuted cells of ``nobs``."""

    @abstractmethod
    def row_group(self) -> Array:
        """Each row's index in ``labels``, or -1 if the row is in none of these groups."""


class Analysis(ABC):
    """A model fitted to the cells of the data, with its tests. Each is run once and cached."""

    data: Data
    mean_design: Array | None = None  # None for a mean in each cell
    response: str
    formula: str
    n_dropped: int
    one_shape: bool
    rows_for_a_shape: float = np.inf  # median rows per shape, where groups each have their own
    shape_model: str  # in words
    fit: Fit
    n_params: int  # of the means and the shapes
    refit_cost: float = 1.0  # time per row of a fit, relative to complete data with one shape
    is_clustered: bool = False
    only_missing: bool = True  # whether every row dropped had a missing value
    notes: Sequence[str] = ()  # about the input
    offset_words: str = ""  # at what offset the means stand, if there is one

    def __init__(self, simulations: Simulations, robust: bool) -> None:
        self.simulations, self.robust = simulations, robust
        self._kept: dict[Any, Any] = {}
        self._last: dict[Question, Comparison] = {}

    @property
    def stats(self) -> Any:
        return self.data.stats

    def keep(self, key: Any, compute: Callable[[], Any]) -> Any:
        """The value of ``compute()``, cached under ``key``."""
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]

    def test(self, hypothesis: str, method: str, robust: bool = False) -> TestResult:
        check_choice("hypothesis", hypothesis, [*HYPOTHESES, *zeros.PARTS])
        self.require_groups()
        if zeros.answers(self, hypothesis):
            return zeros.test(self, hypothesis, method, robust)
        if robust:
            robust_tests.require_form(self.data, hypothesis)
        return self.answer(hypothesis, method, robust)

    def answer(self, question: Question, method: str, robust: bool = False) -> TestResult:
        """Run any test: build its `Comparison`, let `policy` choose a method, and call `runner`."""
        if robust:  # a robust test has one default, and chooses its gamma test's method itself
            method = "bootstrap" if method == policy.AUTO else method
            robust_tests.check_method(method)
        return self.keep((question, method, robust), partial(self._run, question, method, robust))

    def _run(self, question: Question, method: str, robust: bool) -> TestResult:
        comparison, simulations = self.comparison(question), self.simulations
        if robust and comparison.df:
            choice = policy.robust(comparison, self.gamma_below, method, simulations.n_resamples)
            if isinstance(comparison.robust, robust_tests.ClusterStatistic):
                return runner.clustered(comparison.robust, choice, simulations)
            partner = partial(self.answer, question)
            return runner.robust(comparison.robust, choice, partner, simulations)
        if robust:
            return runner.untestable(comparison, method)
        choice = policy.gamma(comparison, method, simulations.n_resamples)
        if choice.method != method and not choice.first_look:  # share the named method's result
            return self.answer(question, choice.method)
        if not comparison.df:
            return runner.untestable(comparison, method)
        return runner.gamma(comparison, choice, simulations)

    def comparison(self, question: Question) -> Comparison:
        """The null and alternative models. Only the last pair is cached: designs are large."""
        if question not in self._last:
            self._last.clear()
            make = zeros.ZeroComparison(self) if question == "zeros" else self._comparison(question)
            self._last[question] = make
        return self._last[question]

    def robust_estimate(self, profile: Any, error: StandardError, compares: bool) -> Any:
        """The robust form of an estimate. One known only by a bound has no standard error.

        A comparison under one shape borrows the pooled variance's df, as it does the variance.
        """
        if isinstance(profile, OneSided):
            return profile
        return RobustEstimate.of(profile, error, self.gamma_below, compares and self.borrows_df)

    @property
    def borrows_df(self) -> bool:
        """Whether comparisons borrow the pooled variance's df.

        The gamma model must take part too, to allow for the skewness of small samples' means.
        """
        return self.one_shape and self.gamma_below > 0

    @property
    def gamma_below(self) -> float:
        """The rows per df below which a robust result must also satisfy the gamma model."""
        return policy.partner_below(self.data, self.dispersion_check, self.mean_design is not None)

    def hypotheses(self, robust: bool = False) -> list[str]:
        """The names of the hypotheses that these data can test."""
        if self.stats.n_groups == 1:
            return []
        names = zeros.hypotheses(self, self._hypotheses(robust), robust)
        return [name for name in names if not robust or name in self.data.robust_hypotheses]

    def summarised(self, robust: bool = False) -> list[str]:
        """The `hypotheses` that are quick enough to be tested in every summary."""
        slow = zeros.gamma_part(self).slow_hypotheses()
        if slow and self is zeros.gamma_part(self):
            return ["means"]
        return [name for name in self.hypotheses(robust) if name not in slow]

    def slow_hypotheses(self) -> list[str]:
        return []

    @cached_property
    def unbounded(self) -> Array:
        """For each cell: 1 if its fitted mean is infinite, -1 if it is zero, and otherwise 0."""
        return self.data.unbounded(self.mean_design)

    @cached_property
    def log_mean(self) -> Array:
        """Each cell's reported log mean, relative to the data's unit."""
        if self.robust and self.mean_design is not None:
            return self.data.robust_means(self.mean_design, self.fit)
        return self.fit.log_mean

    def fitted_means(self) -> Array:
        """Each cell's mean in the response's units; 0 or infinite if it has no finite MLE."""
        with np.errstate(over="ignore"):
            means = self.data.unit * np.exp(self.log_mean[:, 0])
        return np.select([self.unbounded > 0, self.unbounded < 0], [np.inf, 0.0], means)

    def fit_with_equal_means(self) -> Fit:
        return replace(self.fit, log_mean=np.zeros(self.fit.log_mean.shape))

    def warn_once_of_dispersion(self) -> None:
        if not self.robust:
            self.keep("warned", lambda: warn_of_dispersion(self.dispersion_check))

    @property
    def remedy(self) -> str:
        """Advice for a fit that fails, leaving out what the user has done already."""
        simpler = ["one shape (equal_shape=True)"] * (not self.one_shape)
        if self.mean_design is not None and self.data.has_zeros:
            simpler += ["one share of zeros (zero_formula='~ 1')"] * (
                self.stats.design is None or self.stats.design.shape[1] > 1
            )
        if simpler:
            return f"Use {', or '.join(simpler)}."
        return "The data hold too few measured values for it: merge or leave out sparse groups."

    def require_groups(self) -> None:
        if self.stats.n_groups == 1:
            raise UnavailableError(
                f"{self.formula!r} has no groups to compare. It has conf_int(), quantile() and "
                "gof(); for a test, write 'y ~ C(group)'."
            )

    def require_independence(self, what: str, remedy: str) -> None:
        """Raise if the rows are clustered, since ``what`` assumes independent rows."""
        return

    def refuse_if_robust(self, what: str) -> None:
        """Raise if the analysis is robust, since ``what`` rests on the gamma model alone."""
        if self.robust:
            raise robust_tests.refusal(what)

    def table(
        self, tests: Mapping[str, Test], title: str, method: str | None = None
    ) -> pd.DataFrame:
        """A table with a row for each test: by ``method``, or by chi-square and the bootstrap."""
        methods = {"pvalue": method} if method else {"p_chi2": "chi2", "p_bootstrap": "bootstrap"}
        with self.simulations.progress.span():
            results = {
                n: [test(m, self.robust) for m in methods.values()] for n, test in tests.items()
            }
        table = pd.DataFrame(
            [(row[0].df, row[0].statistic, *(r.pvalue for r in row)) for row in results.values()],
            index=pd.Index(list(tests), name=title),
            columns=["df", "statistic", *methods],
        )
        for field in ("n_failed", "n_resamples", "description"):
            table.attrs[field] = {name: getattr(row[-1], field) for name, row in results.items()}
        untested = {name: row[0].note for name, row in results.items() if not row[0].df}
        table.attrs["notes"] = {name: row[-1].note for name, row in results.items() if row[-1].note}
        if untested:
            warn(" ".join(f"{name}: {note}" for name, note in untested.items()))
        return table

    @abstractmethod
    def _comparison(self, question: Question) -> Comparison: ...

    @property
    @abstractmethod
    def dispersion_check(self) -> DispersionCheck | None:
        """The check of the data's variance against the gamma model's; None if it is unknown."""

    @abstractmethod
    def _hypotheses(self, robust: bool) -> list[str]:
        """The names of the hypotheses that the design allows."""

    @property
    @abstractmethod
    def positive(self) -> Analysis:
        """The analysis of the positive rows alone, for data with zeros."""

    @abstractmethod
    def zero_test_design(self) -> Array | None:
        """The alternative design to one probability of a zero; None for one in each cell."""

    @abstractmethod
    def term_tests(self, typ: int) -> dict[str, Test]: ...

    @abstractmethod
    def effect_size(self, typ: int, alpha: float) -> Any: ...

    @abstractmethod
    def group_table(self) -> pd.DataFrame: ...

    @abstractmethod
    def fit_names(self) -> list[str]: ...

    @abstractmethod
    def model(self, name: str) -> Any:
        """The `GammaModel` of one of `fit_names`."""

    @abstractmethod
    def refit(self, stats: Stats) -> Fit:
        """The analysis's own model, fitted to replicates of its data."""

    def refit_on(self, cells: Array, source: Fit) -> Callable[[Stats], Fit]:
        """A function like `refit`, for data in only these cells, drawn from the fit ``source``."""
        return self.refit

    @abstractmethod
    def mean_sets(
        self,
        term: Any,
        by: Any,
        cells: bool = False,
        whole: bool = False,
        at: Any = None,
        average: str = "cells",
    ) -> list[MeanSet]:
        """The means of ``term``: a set for each level of ``by`` and each setting in ``at``.

        With ``cells``, the term is by default every factor, crossed.
        Unless they are wanted ``whole``, means that the data cannot estimate are left out.
        """

    @abstractmethod
    def cell_groups(self) -> tuple[Array, pd.Index]:
        """The group of each cell and the groups' labels, for checking the fit."""


@own_errstate
class Fits(Mapping[str, Any]):
    """statsmodels results by name. Each is built on first use, from the existing fit."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(f"There is no fit {name!r} here. The fits are {listing(list(self), 9)}.")
        return self._analysis.keep(("fit", name), lambda: self._analysis.model(name).fit())

    def __contains__(self, name: object) -> bool:
        return name in self._analysis.fit_names()

    def __iter__(self) -> Iterator[str]:
        return iter(self._analysis.fit_names())

    def __len__(self) -> int:
        return len(self._analysis.fit_names())

    def __repr__(self) -> str:
        return f"<statsmodels results: {listing(list(self), 9)}>"
