"""The one-way layout, which needs no design matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.intervals import effect_size
from .._core.intervals.max_t import DIFFERENCE
from .._core.intervals.quantiles import Quantile
from .._core.likelihood import oneway_fits
from .._core.likelihood.stats import Fit, Stats
from .._core.nulls import hypotheses
from .._core.nulls.sampling import Replicates
from .._core.numerics.special import Array
from .._core.robust import dispersion
from .._core.robust.intervals import Student
from .._data import Data
from .._data.batches import Batched
from .._data.robust import FromCells
from .._errors import GammaANOVAError, text
from .._input.arguments.options import check_average
from .._input.data import Groups
from .._input.formula.variable import MAX_COLUMNS
from .._model.likelihood import Likelihood, separate
from .._model.model import GammaModel
from .._simulation import Simulations
from . import robust
from .base import Analysis, MeanSet, Test, compares
from .comparison import Comparison, Run, Size
from .inversion import InvertedTest


def stream_name(hypothesis: hypotheses.Hypothesis, method: str) -> str:
    return f"{hypothesis.name} ({method})"


class OneWayComparison(Comparison):
    """The null and alternative models of one hypothesis in a one-way layout."""

    def __init__(self, hypothesis: hypotheses.Hypothesis, data: Data) -> None:
        self.data, self._hypothesis = data.modelled(hypothesis.fewest_rows), hypothesis
        self.name, self.wording = hypothesis.name, hypothesis.wording
        self.df = hypothesis.df(data.stats.n_groups)

    def stream(self, method: str) -> str:
        return stream_name(self._hypothesis, method)

    def check(self, method: str) -> None:
        check_method(self._hypothesis, method)
        self.data.check_method(method)

    def size(self) -> Size:
        stats, size = self.data.stats, Size(smallest_group=self.data.stats.n_gamma.min())
        if not self.data.rests_on_gamma:  # the replicates of other data are quick at any size
            return size
        return replace(
            size,
            refitted_rows=stats.total[0],
            fewest_measured=stats.n_closed.min(),
            one_shape=not self._hypothesis.needs_own_shapes,
        )

    @cached_property
    def _null_fit(self) -> Fit:
        return self._hypothesis.null(self.data.stats)

    def statistic(self, method: str) -> Array:
        statistic = self._hypothesis.observed(method, self.data.stats, self._null_fit)
        if np.isnan(statistic[0]):
            remedy = "Too few values are measured: merge or leave out sparse groups."
            if self.name == "means" and self._hypothesis.needs_own_shapes:
                remedy = "Pass equal_shape=True."
            raise GammaANOVAError(f"The likelihood has no maximum here. {remedy}")
        return statistic

    def replicates(self, method: str, run: Run) -> Replicates:
        own = np.arange(self.data.stats.n_groups) if self._hypothesis.needs_own_shapes else None
        statistic, source = self._hypothesis.simulation(method, self._null_fit)
        return self._simulate(statistic, source, run, (None, own))

    def bartlett_factor(self) -> float:
        return self._hypothesis.bartlett_factor(self.data.stats, self._null_fit).item()

    def _effect(self) -> Any:
        if self.name != "means" or self.df != 1:
            return None
        one_shape = not self._hypothesis.needs_own_shapes
        return self.data.estimate_in_groups(np.array([[0], [1]]), DIFFERENCE, one_shape)

    def _robust(self, data: Data) -> robust.RobustStatistic:
        for_robust = data.for_robust(partial(oneway_fits.common_distribution, data.stats))
        if self.name == "means":
            return robust.of_means(for_robust)
        data.require_rows(f"The robust test of equal {self.name}")
        return (robust.of_cvs if self.name == "shapes" else robust.of_distributions)(for_robust)


def check_method(hypothesis: hypotheses.Hypothesis, method: str) -> None:
    if method == "cat" and hypothesis.eta is None:
        raise GammaANOVAError(
            f"method='cat' is defined for 'means' and 'shapes', not {hypothesis.name!r}. Use "
            "'bootstrap'."
        )


class OneWay(Analysis):
    def __init__(
        self,
        groups: Groups,
        equal_shape: bool,
        simulations: Simulations,
        robust: bool,
        formula: str | None = None,
    ) -> None:
        super().__init__(simulations, robust)
        if robust and groups.data.cv2 is None and groups.data.rows is None:
            raise GammaANOVAError(
                "robust=True takes each group's variance from the data: pass std to from_stats."
            )
        groups.check_shapes(equal_shape)
        self.groups, self.equal_shape, self.one_shape = groups, equal_shape, equal_shape
        self.data = groups.data.modelled(hypotheses.lookup("means", equal_shape).fewest_rows)
        self.response, self.n_dropped = groups.response, groups.n_dropped
        self.formula = formula or f"{groups.response} ~ {groups.term}"
        self.shape_model = "one shape for all groups" if equal_shape else "a shape for each group"
        if len(groups.labels) == 1:
            self.shape_model = "one sample"
        self.fit = self.refit(self.stats)
        if not equal_shape:
            self.rows_for_a_shape = float(np.median(self.stats.n_gamma))
        self.n_params = self.stats.n_groups + len(self.fit.shape)

    def refit(self, stats: Stats) -> Fit:
        return hypotheses.lookup("means", self.equal_shape).alternative(stats)

    @cached_property
    def dispersion_check(self) -> dispersion.DispersionCheck | None:
        return self.data.dispersion_in_groups(self.fit, self.equal_shape)

    def _hypotheses(self, robust: bool) -> list[str]:
        if robust and self.data.rows is None:
            return [] if self.data.cv2 is None else ["means"]
        return ["means"] if self.groups.shape_problem() else list(hypotheses.HYPOTHESES)

    @cached_property
    def positive(self) -> OneWay:
        groups = replace(self.groups, data=self.data.positive)
        return OneWay(groups, self.equal_shape, self.simulations, self.robust, self.formula)

    def fit_with_equal_means(self) -> Fit:
        shape = self.data.likely_shapes(self.fit, self.equal_shape)
        return replace(super().fit_with_equal_means(), shape=shape)

    def effect_size(self, typ: int, alpha: float) -> pd.Series:
        with self.simulations.run("effect size") as (count, rng, _):
            values = effect_size.deviance_explained(self.stats, self.equal_shape, alpha, count, rng)
        return pd.Series(values, effect_size.NAMES, name="effect_size")

    def zero_test_design(self) -> None:
        return None

    def _comparison(self, question: Any) -> OneWayComparison:
        if question != "means":
            self.groups.require_own_shapes()
        return OneWayComparison(self.data.hypothesis(question, self.equal_shape), self.data)

    def term_tests(self, typ: int) -> dict[str, Test]:
        return {self.groups.term: partial(self.test, "means")}

    def group_table(self) -> pd.DataFrame:
        mean = self.fitted_means()
        shape = np.broadcast_to(self.fit.shape[:, 0], mean.shape)
        nobs = self.stats.nobs[:, 0].astype(np.int64)
        with np.errstate(over="ignore"):
            table = {"nobs": nobs, "mean": mean} | self.data.group_columns(mean, shape)
        return pd.DataFrame(table, index=self.groups.labels.copy())

    def _solvers(self) -> dict[str, Callable[[Stats], Fit]]:
        names = [n for n in self.hypotheses() if n in self.data.fitted_hypotheses]
        tested = {name: hypotheses.lookup(name, self.equal_shape) for name in names}
        solvers = {"unrestricted": hypotheses.lookup("means", self.equal_shape).alternative}
        solvers |= {name: hypothesis.null for name, hypothesis in tested.items()}
        if self.equal_shape and "shapes" in tested:
            solvers["separate_shapes"] = oneway_fits.unrestricted
        return solvers

    def fit_names(self) -> list[str]:
        return list(self._solvers())

    def model(self, name: str) -> GammaModel:
        labels, solve = self.groups.labels, self._solvers()[name]
        if len(labels) > MAX_COLUMNS:
            raise GammaANOVAError(
                f"statsmodels results hold a full covariance matrix, so they are limited to "
                f"{MAX_COLUMNS:,} groups. The estimates are in .groups, and every test works."
            )

        if note := self.groups.borrowed_shapes(self.equal_shape):
            raise GammaANOVAError(f"A statsmodels fit cannot borrow a shape. {note}")

        def block(parameter: str, shared: bool) -> tuple[Array, list[str]]:
            if shared:
                return np.ones((len(labels), 1)), [parameter]
            return np.eye(len(labels)), [f"{parameter}[{text(label)}]" for label in labels]

        solution = solve(self.stats)
        x, mean_names = block("log_mean", len(solution.log_mean) == 1)
        tied = solve is oneway_fits.common_scale  # log shape = log mean - log scale
        z, shape_names = block(
            "log_scale" if tied else "log_shape", tied or len(solution.shape) == 1
        )
        others = [block("logit_zero", False) for _ in solution.zero_logits]
        maps = separate(x, z, *(design for design, _ in others))
        if tied:
            maps = maps[0], maps[0] - maps[1]
        names = mean_names + shape_names + [name for _, own in others for name in own]
        likelihood = Likelihood(self.data, maps, names, solve, solution)
        return GammaModel._of(likelihood, self.response, self.n_dropped)

    def mean_sets(
        self,
        term: Any,
        by: Any,
        cells: bool = False,
        whole: bool = False,
        at: Any = None,
        average: str = "cells",
    ) -> list[MeanSet]:
        check_average(average)
        if at is not None and not (isinstance(at, dict) and not at):
            raise GammaANOVAError(
                "at sets the values of covariates, and this formula has none. Add one as a number, "
                "as in 'y ~ C(group) + I(dose)'."
            )
        names = (self.groups.term, self.groups.labels.name)
        if by is not None or term not in (None, *names):
            raise GammaANOVAError(
                f"This is a one-way layout, whose only term is {names[0]!r}. To use term or by, "
                "put both factors in the formula, as in 'y ~ C(a) * C(b)'."
            )

        return [_Groups(self)]

    def cell_groups(self) -> tuple[Array, pd.Index]:
        return np.arange(self.stats.n_groups), self.groups.labels


class _Groups(MeanSet):
    def __init__(self, analysis: OneWay) -> None:
        self._analysis, self._data, self.labels = analysis, analysis.data, analysis.groups.labels

    def profiles(self, groups: Array, weights: Array) -> Sequence[Any]:
        analysis, one_shape, is_ratio = (
            self._analysis,
            self._analysis.equal_shape,
            compares(weights),
        )
        errors = self._data.group_errors(weights, one_shape) if analysis.robust else None

        def estimate(positions: Array) -> Any:
            batch = groups[:, positions]
            profile = self._data.estimate_in_groups(batch, weights, one_shape)
            if errors is None:
                return profile
            found = analysis.robust_estimate(profile, errors(batch), is_ratio)
            if not is_ratio or len(self.labels) > 2:
                return found
            return InvertedTest(
                analysis, "means", np.bincount(batch[:, 0], weights), found, profile
            )

        return Batched(estimate, self._data.batches(groups, one_shape))

    def permuted_ratios(self, pairs: Array, nobs: Array) -> FromCells[Student]:
        means_of = self._data.for_robust().groups_of(nobs)

        def ratios(stats: Stats, cv2: Array, p_positive: Any) -> Student:
            means = means_of(stats, cv2, p_positive)
            return Student(
                np.diff(means.log_mean[pairs], axis=0)[0], means.error(pairs, DIFFERENCE)
            )

        return ratios

    def quantiles(self, q: float) -> Sequence[Quantile]:
        one_shape = self._analysis.equal_shape
        batches = self._data.batches(np.arange(len(self.labels))[None], one_shape)
        return Batched(lambda batch: self._data.quantiles(batch[None], q, one_shape), batches)

    def max_t(self, drawn: Stats, pairs: Array, alternative: str) -> Array:
        return self._data.max_t(drawn, pairs, self._analysis.equal_shape, alternative)

    def row_group(self) -> Array:
        return self._data.require_rows("plot()").cell
