"""Quantiles and probabilities with their limits: from the gamma model, or from order statistics."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .._core.intervals.multiplicity import critical_value
from .._core.intervals.order_statistics import Sample, binomial_limits
from .._core.numerics.special import Array
from .._errors import GammaANOVAError, counted, warn
from .._input.arguments.options import check_choice, check_probability, check_value
from . import diagnostics, posthoc
from .base import Analysis, MeanSet

_MISFIT_BELOW = 0.01  # warn if the pooled Anderson-Darling p-value is at most this
Columns = Callable[[MeanSet, float], Array]  # a row each of estimates, lower and upper limits


class _NoOrder(Exception):
    """Raised, with the reason, where order statistics cannot give the answer."""


def _samples(analysis: Analysis, mean_set: MeanSet) -> list[Sample]:
    rows = analysis.data.rows
    if rows is None or rows.weights is not None:
        raise _NoOrder("they need the individual values, not aggregates or averages")
    if mean_set.adjusted_for or mean_set.averaged_over:
        others = ", ".join([*mean_set.adjusted_for, *mean_set.averaged_over])
        raise _NoOrder(f"they need groups whose rows are alike, and these differ in {others}")
    group, (low, high) = mean_set.row_group(), rows.bounds or (rows.y, rows.y)
    order, counts = np.argsort(group, kind="stable"), rows.frequencies
    parts = np.split(order, np.searchsorted(group[order], np.arange(len(mean_set.labels))))[1:]
    if empty := [i for i, part in enumerate(parts) if not part.size]:
        raise _NoOrder(f"there are no rows in {counted('group', mean_set.labels[empty])}")
    return [Sample(low[part], high[part], counts[part]) for part in parts]


def _require_known(found: Array, mean_set: MeanSet) -> Array:
    if np.isnan(found).any():
        hidden = counted("group", mean_set.labels[np.isnan(found)])
        raise _NoOrder(f"censoring hides the answer in {hidden}{mean_set.place}")
    return found


class Tails:
    """One analysis's quantiles and probabilities, at one level and by one method."""

    def __init__(self, analysis: Analysis, alpha: float, alternative: str, method: Any) -> None:
        self._analysis, self._alternative = analysis, alternative
        self._method = (
            method if method is None else check_choice("method", method, ("gamma", "order"))
        )
        self._critical = critical_value(alpha, alternative)
        self._tail = alpha / (1 + (alternative == "two-sided"))

    def _sides(self, limit: Callable[[int], Any], ends: tuple[float, float]) -> list[Any]:
        """The lower ``limit(-1)`` and the upper ``limit(1)``, if the alternative has them."""
        return [
            ends[0] if self._alternative == "less" else limit(-1),
            ends[1] if self._alternative == "greater" else limit(1),
        ]

    def _gamma_quantiles(self, mean_set: MeanSet, q: float) -> Array:
        def ask(one: Any) -> Any:
            limits = self._sides(lambda side: one.limit(-side * self._critical), (-np.inf, np.inf))
            return np.broadcast_arrays(one.estimate, *limits)

        logs = posthoc.solve(self._analysis, mean_set.quantiles(q), ask)
        return posthoc.exp(logs + np.log(self._analysis.data.unit))

    def _gamma_probabilities(self, mean_set: MeanSet, value: float) -> Array:
        with np.errstate(divide="ignore"):
            log = np.full(1, max(np.log(value) - np.log(self._analysis.data.unit), -600))

        def ask(one: Any) -> Any:
            limits = self._sides(
                lambda side: one.probability_limit(log, side * self._critical), (0, 1)
            )
            return np.broadcast_arrays(one.probability(log), *limits)

        return posthoc.solve(self._analysis, mean_set.quantiles(0.5), ask)

    def _order_quantiles(self, mean_set: MeanSet, q: float) -> Array:
        samples = _samples(self._analysis, mean_set)
        found = _require_known(np.array([one.quantile(q) for one in samples]), mean_set)
        limits = self._sides(
            lambda side: [(one.lower if side < 0 else one.upper)(q, self._tail) for one in samples],
            (0.0, np.inf),
        )
        return np.array(np.broadcast_arrays(found, *limits))

    def _order_probabilities(self, mean_set: MeanSet, value: float) -> Array:
        samples = _samples(self._analysis, mean_set)
        count = _require_known(np.array([one.count_to(value) for one in samples]), mean_set)
        size = np.array([one.size for one in samples])
        lower, upper = binomial_limits(count, size, self._tail)
        limits = self._sides(lambda side: lower if side < 0 else upper, (0.0, 1.0))
        return np.array(np.broadcast_arrays(count / size, *limits))

    def quantiles(self, mean_sets: list[MeanSet], q: Any) -> pd.DataFrame:
        ways = self._gamma_quantiles, self._order_quantiles
        return self._table(mean_sets, "q", q, check_probability, "quantile", *ways)

    def probabilities(self, mean_sets: list[MeanSet], value: Any) -> pd.DataFrame:
        def check(name: str, one: Any) -> float:
            return check_value(name, one, self._analysis.data.has_zeros)

        ways = self._gamma_probabilities, self._order_probabilities
        return self._table(mean_sets, "value", value, check, "probability", *ways)

    def _table(
        self,
        mean_sets: list[MeanSet],
        name: str,
        given: Any,
        check: Any,
        title: str,
        gamma: Columns,
        order: Columns,
    ) -> pd.DataFrame:
        """The table of estimates and limits: a row per group and value given, all by one method."""
        asked = [check(name, one) for one in (given if np.ndim(given) else [given])]
        if not asked:
            raise GammaANOVAError(f"{name} is empty. Give a number, or a list of them.")

        def by(columns: Columns, method: str) -> pd.DataFrame:
            def make(_: Analysis, mean_set: MeanSet) -> pd.DataFrame:
                index = mean_set.labels.copy()
                if np.ndim(given):
                    index = pd.MultiIndex.from_product(
                        [index, list(given)], names=[index.name, name]
                    )
                found = np.array([columns(mean_set, one) for one in asked]).transpose(2, 0, 1)
                return pd.DataFrame(found.reshape(-1, 3), index, [title, "ci_low", "ci_high"])

            table = posthoc.for_each(self._analysis, mean_sets, make)
            table.attrs["method"] = method
            return table

        reason = ""
        if self._method == "order" or (self._method is None and self._analysis.robust):
            try:
                return by(order, "order")
            except _NoOrder as error:
                reason = f"Order statistics cannot be used here: {error}."
            if self._method:
                raise GammaANOVAError(f"{reason} Pass method='gamma'.")
        table = by(gamma, "gamma")
        _warn_of_tail(self._analysis, reason)
        return table


def _warn_of_tail(analysis: Analysis, no_order: str) -> None:
    check, finding = analysis.dispersion_check, ""
    remedy = no_order or "For groups and cells, method='order' needs no such model."
    if check and (check.understated[0] or check.overstated[0]):
        finding = f"their variance is {check.ratio[0]:.2g} times its own"
    elif (
        pvalue := analysis.keep("fit p-value", lambda: diagnostics.quick_pvalue(analysis))
    ) <= _MISFIT_BELOW:
        finding = f"Anderson-Darling p = {pvalue:.3f}"
    uncured = ", and robust=True does not cure that" * analysis.robust
    if finding:
        warn(
            f"The gamma model does not fit these data ({finding}). These values and limits rest on "
            f"its tail, so they may be far off{uncured}. See plot_fit(). {remedy}"
        )
    elif analysis.robust:
        warn(
            "robust=True does not reach these quantiles or probabilities: their limits are the "
            f"gamma model's, and hold only if its tail is right. See plot_fit(). {remedy}"
        )
