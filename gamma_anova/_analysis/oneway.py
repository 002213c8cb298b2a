"""The one-way layout, which needs no design matrix."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.intervals.profiles import of_group_means
from .._core.likelihood import oneway_fits
from .._core.likelihood.stats import Fit, Stats
from .._core.nulls import hypotheses
from .._core.numerics.special import Array
from .._core.robust import intervals, spread_check
from .._errors import GammaANOVAError, text
from .._input.data import Groups
from .._input.formula.design import MAX_COLUMNS
from .._model.likelihood import Likelihood
from .._model.model import GammaModel
from .._result import TestResult, simulation_fields
from .._simulation import Simulations
from . import robust
from .layout import Estimate, Family, Layout, Test

CHI2_TRUSTED_FROM = 30  # rows in the smallest group


def stream_name(hypothesis: hypotheses.Hypothesis, method: str) -> str:
    return f"{hypothesis.name} ({method})"


def one_test(
    hypothesis: hypotheses.Hypothesis, stats: Stats, method: str, simulations: Simulations
) -> TestResult:
    """Test one data set."""
    check_method(hypothesis, method)
    with simulations.run(stream_name(hypothesis, method)) as run:
        statistic, pvalue, null = hypotheses.run_test(hypothesis, stats, method, *run)
    fields = simulation_fields(pvalue[0], null, simulations.seed)
    if method == "chi2" and stats.nobs.min() < CHI2_TRUSTED_FROM:
        fields["note"] = "this p-value is too small in small groups; use the bootstrap's."
    return TestResult(
        float(statistic[0]),
        float(pvalue[0]),
        hypothesis.df(stats.n_groups),
        method,
        hypothesis.wording,
        hypotheses.METHODS[method],
        **fields,
    )


def check_method(hypothesis: hypotheses.Hypothesis, method: str) -> None:
    if method == "cat" and hypothesis.eta is None:
        raise GammaANOVAError(
            f"method='cat' is defined for 'means' and 'shapes', not {hypothesis.name!r}. Use "
            "'bootstrap'."
        )


class OneWay(Layout):
    def __init__(
        self,
        groups: Groups,
        equal_shape: bool,
        simulations: Simulations,
        robust: bool,
        formula: str | None = None,
    ) -> None:
        super().__init__(simulations, robust)
        if robust and groups.cv2 is None:
            raise GammaANOVAError(
                "robust=True takes each group's variance from the data: pass std to from_stats."
            )
        groups.check_shapes(equal_shape)
        self.groups, self.equal_shape = groups, equal_shape
        self.stats, self.unit, self.rows = groups.stats, groups.unit, groups.rows
        self.response, self.n_dropped = groups.response, groups.n_dropped
        self.formula = formula or f"{groups.response} ~ {groups.term}"
        self.shape_model = "one shape for all groups" if equal_shape else "a shape for each group"
        self.fit = self.refit(self.stats)

    def refit(self, stats: Stats) -> Fit:
        return hypotheses.lookup("means", self.equal_shape).alternative(stats)

    @cached_property
    def spread_check(self) -> spread_check.SpreadCheck | None:
        cv2 = self.groups.cv2
        return None if cv2 is None else spread_check.of_groups(self.stats, cv2, self.equal_shape)

    def hypotheses(self, robust: bool = False) -> list[str]:
        names = ["means"] if self.groups.shape_problem() else list(hypotheses.HYPOTHESES)
        if robust and self.rows is None:
            return [] if self.groups.cv2 is None else ["means"]
        return [name for name in names if not (robust and name == "scales")]

    def _robust_plan(self, hypothesis: str) -> robust.Plan:
        if hypothesis == "means":
            return robust.of_means(self.groups)
        if hypothesis == "scales":
            raise robust.refusal("The test of equal scales")
        self.groups.require_own_shapes()
        self.require_rows(f"The robust test of equal {hypothesis}")
        return (robust.of_cvs if hypothesis == "shapes" else robust.of_distributions)(self.groups)

    def _test(self, hypothesis: str, method: str) -> TestResult:
        if hypothesis != "means":
            self.groups.require_own_shapes()
        definition = hypotheses.lookup(hypothesis, self.equal_shape)
        return one_test(definition, self.stats, method, self.simulations)

    def term_tests(self, typ: int) -> dict[str, Test]:
        return {self.groups.term: partial(self.test, "means")}

    def group_table(self) -> pd.DataFrame:
        mean = self.unit * np.exp(self.stats.log_mean[:, 0])
        shape = np.broadcast_to(self.fit.shape[:, 0], mean.shape)
        nobs = self.stats.nobs[:, 0].astype(np.int64)
        with np.errstate(over="ignore"):
            table = {
                "nobs": nobs,
                "mean": mean,
                "shape": shape,
                "scale": mean / shape,
                "cv": shape**-0.5,
            }
        return pd.DataFrame(table, index=self.groups.labels.copy())

    def _solvers(self) -> dict[str, Callable[[Stats], Fit]]:
        tested = {name: hypotheses.lookup(name, self.equal_shape) for name in self.hypotheses()}
        solvers = {"unrestricted": tested["means"].alternative}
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

        def block(parameter: str, shared: bool) -> tuple[Array, list[str]]:
            if shared:
                return np.ones((len(labels), 1)), [parameter]
            return np.eye(len(labels)), [f"{parameter}[{text(label)}]" for label in labels]

        solution = solve(self.stats)
        x, mean_names = block("log_mean", len(solution.log_mean) == 1)
        if solve is oneway_fits.common_scale:  # log shape = log mean - log scale
            z, shape_names = block("log_scale", True)
            shape_map = np.hstack([x, -z])
        else:
            z, shape_names = block("log_shape", len(solution.shape) == 1)
            shape_map = np.hstack([0 * x, z])
        maps = np.hstack([x, 0 * z]), shape_map
        likelihood = Likelihood(
            self.stats, self.unit, self.rows, *maps, mean_names + shape_names, solve, solution
        )
        return GammaModel._of(likelihood, self.response, self.n_dropped)

    def families(self, term: Any, by: Any) -> list[Family]:
        names = (self.groups.term, self.groups.labels.name)
        if by is not None or term not in (None, *names):
            raise GammaANOVAError(
                f"This is a one-way layout, whose only term is {names[0]!r}. To use term or by, "
                "put both factors in the formula, as in 'y ~ C(a) * C(b)'."
            )

        def profiles(groups: Array, weights: Array) -> list[Estimate]:
            profile = of_group_means(self.stats, groups, weights, self.equal_shape)
            if not self.robust or self.groups.cv2 is None:
                return [profile]
            error, df = intervals.of_group_means(self.stats, self.groups.cv2, groups, weights)
            return [intervals.Widened(profile, error, df, self.gamma_below())]

        return [Family(self.groups.labels, profiles, lambda: self.require_rows("plot()").cell)]

    def cell_groups(self) -> tuple[Array, pd.Index]:
        return np.arange(self.stats.n_groups), self.groups.labels
