"""The one-way layout, which needs no design matrix."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.censoring import residuals, unbounded
from .._core.censoring.data import Censored
from .._core.intervals.profiles import of_group_means
from .._core.intervals.rstar import Profile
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
from . import censoring, robust
from .layout import Estimate, Family, Layout, Test

CHI2_TRUSTED_FROM = 30  # rows in the smallest group


def stream_name(hypothesis: hypotheses.Hypothesis, method: str) -> str:
    return f"{hypothesis.name} ({method})"


def one_test(
    hypothesis: hypotheses.Hypothesis, stats: Stats, method: str, simulations: Simulations
) -> TestResult:
    """Test one data set."""
    check_method(hypothesis, method)
    if isinstance(stats, Censored) and method not in ("bootstrap", "chi2"):
        raise censoring.refusal(f"method={method!r}", "Use 'bootstrap' or 'chi2'.")
    tally = censoring.Tally(
        None, np.arange(stats.n_groups) if hypothesis.needs_own_shapes else None
    )
    watched = replace(hypothesis, alternative=tally.watch(hypothesis.alternative))
    with simulations.run(stream_name(hypothesis, method)) as run:
        statistic, pvalue, null = hypotheses.run_test(watched, stats, method, *run)
    if np.isnan(statistic[0]):
        raise GammaANOVAError("The likelihood has no maximum here. Pass equal_shape=True.")
    fields = tally.report(simulation_fields(pvalue[0], null, simulations.seed))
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
        if robust and groups.cv2 is None and groups.rows is None:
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
        stats, cv2 = self.stats, self.groups.cv2
        if self.censored:
            seen = ~self.censored.shapeless[:, 0]
            stats, cv2 = self.groups.require_rows().expected(stats, self.fit)
            stats, cv2 = stats.groups(seen), cv2[seen]
        return None if cv2 is None else spread_check.of_groups(stats, cv2, self.equal_shape)

    def _bounded_rows_per_mean(self, stats: Censored) -> float:
        return float(stats.n_closed.min())

    def _escaping(self, stats: Censored) -> Array:
        return stats.side[:, 0] != 0

    def hypotheses(self, robust: bool = False) -> list[str]:
        names = ["means"] if self.groups.shape_problem() else list(hypotheses.HYPOTHESES)
        if robust and self.rows is None:
            return [] if self.groups.cv2 is None else ["means"]
        without = ["scales", "shapes"] if self.censored else ["scales"]
        return [name for name in names if not (robust and name in without)]

    @cached_property
    def _permuted(self) -> Groups:
        """What the robust tests deal out: censored rows are filled in from one fit to them all."""
        if not self.censored:
            return self.groups
        pooled = oneway_fits.common_distribution(self.stats)
        rows = censoring.filled(self.censored, self.groups.require_rows(), self.unit, pooled)
        return Groups(self.groups.labels, *rows.summarise(self.stats.n_groups), rows)

    def _robust_plan(self, hypothesis: str) -> robust.Plan:
        if hypothesis == "means":
            return robust.of_means(self._permuted)
        if hypothesis == "scales":
            raise robust.refusal("The test of equal scales")
        if hypothesis == "shapes" and self.censored:
            raise robust.refusal("The test of equal CVs of censored data")
        self.groups.require_own_shapes()
        self.require_rows(f"The robust test of equal {hypothesis}")
        return (robust.of_cvs if hypothesis == "shapes" else robust.of_distributions)(
            self._permuted
        )

    def _test(self, hypothesis: str, method: str) -> TestResult:
        if hypothesis != "means":
            self.groups.require_own_shapes()
        definition = hypotheses.lookup(hypothesis, self.equal_shape)
        return one_test(definition, self.stats, method, self.simulations)

    def term_tests(self, typ: int) -> dict[str, Test]:
        return {self.groups.term: partial(self.test, "means")}

    def group_table(self) -> pd.DataFrame:
        mean = self.fitted_means()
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

        if note := self.groups.borrowed_shapes(self.equal_shape):
            raise GammaANOVAError(f"A statsmodels fit cannot borrow a shape. {note}")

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
            if self.censored:
                return [self._of_censored(self.censored, one, weights) for one in groups.T]
            profile = of_group_means(self.stats, groups, weights, self.equal_shape)
            if not self.robust or self.groups.cv2 is None:
                return [profile]
            error, df = intervals.of_group_means(self.stats, self.groups.cv2, groups, weights)
            return [intervals.Widened(profile, error, df, self.gamma_below())]

        return [Family(self.groups.labels, profiles, lambda: self.require_rows("plot()").cell)]

    def involved(self, stats: Censored, groups: Array) -> tuple[Array, Fit]:
        """The groups that bear on a question about some, and their fit.

        If one of them has no shape of its own, the question is put to the model with one shape.
        """
        if self.equal_shape or stats.shapeless[groups].any():
            fit = self.keep("one shape", lambda: oneway_fits.common_shape(stats))
            return np.arange(stats.n_groups), fit
        return groups, oneway_fits.unrestricted(stats.groups(groups))

    def _of_censored(self, stats: Censored, groups: Array, weights: Array) -> Estimate:
        cells, fit = self.involved(stats, groups)
        one_shape, on_all = len(fit.shape) < len(cells), np.zeros(stats.n_groups)
        on_all[groups] = weights

        def designs(size: int) -> tuple[Array, Array]:
            return np.eye(size), np.ones((size, 1)) if one_shape else np.eye(size)

        best = replace(fit, shape=np.broadcast_to(fit.shape, fit.log_mean.shape))
        found = unbounded.estimate(stats.groups(cells), *designs(len(cells)), on_all[cells], best)
        if not (self.robust and isinstance(found, Profile)):
            return found
        make = partial(
            residuals.Sandwich, stats, *designs(stats.n_groups), fit if one_shape else self.fit
        )
        error, df = self.keep(("sandwich", one_shape), make)(on_all)
        return intervals.Widened(found, error, df, self.gamma_below())

    def cell_groups(self) -> tuple[Array, pd.Index]:
        return np.arange(self.stats.n_groups), self.groups.labels
