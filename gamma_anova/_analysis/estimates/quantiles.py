"""Quantiles and probabilities with their limits: from the gamma model, or from order statistics."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from ..._core.intervals.estimate import Family, Limits
from ..._core.intervals.order_statistics import Sample, binomial_limits
from ..._core.intervals.quantiles import Quantile
from ..._core.numerics.special import Array
from ..._errors import GammaANOVAError, counted, warn
from ..._input.arguments.options import check_choice, check_probability, check_value
from ..checks import diagnostics, reach
from ..designs.base import Analysis
from ..designs.means import MeanSet
from . import tables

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
    parts, counts = mean_set.group_rows(), rows.frequencies
    low, high = rows.bounds or (rows.y, rows.y)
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

    def __init__(self, analysis: Analysis, alpha: float, alternative: str, method: object) -> None:
        self._analysis, self._family = analysis, Family.single(alpha, alternative)
        self._method = (
            method if method is None else check_choice("method", method, ("gamma", "order"))
        )
        self._tail = alpha / 2 if alternative == "two-sided" else alpha

    def _gamma_quantiles(self, mean_set: MeanSet, q: float) -> Array:
        analysis = self._analysis
        quantiles = analysis.estimator.quantiles(mean_set.points(), q)
        return tables.in_units(analysis, tables.log_limits(analysis, quantiles, self._family)[0])

    def _gamma_probabilities(self, mean_set: MeanSet, value: float) -> Array:
        analysis = self._analysis
        with np.errstate(divide="ignore"):
            log = np.full(1, max(np.log(value) - np.log(analysis.data.unit), -600))

        def ask(one: Quantile) -> list[Array]:
            return [one.probability(log), *one.probability_limits(log, self._family)]

        return tables.solve(analysis, analysis.estimator.quantiles(mean_set.points(), 0.5), ask)[0]

    def _order_quantiles(self, mean_set: MeanSet, q: float) -> Array:
        samples = _samples(self._analysis, mean_set)
        found = _require_known(np.array([one.quantile(q) for one in samples]), mean_set)
        limits = np.array([(one.lower(q, self._tail), one.upper(q, self._tail)) for one in samples])
        lower, upper = self._family.sided(Limits(*limits.T))
        return np.array([found, np.maximum(lower, 0), upper])

    def _order_probabilities(self, mean_set: MeanSet, value: float) -> Array:
        samples = _samples(self._analysis, mean_set)
        count = _require_known(np.array([one.count_to(value) for one in samples]), mean_set)
        size = np.array([one.size for one in samples])
        limits = self._family.sided(Limits(*binomial_limits(count, size, self._tail)))
        return np.array([count / size, *np.clip(limits, 0, 1)])

    def quantiles(self, mean_sets: Sequence[MeanSet], q: object) -> pd.DataFrame:
        ways = self._gamma_quantiles, self._order_quantiles
        return self._table(mean_sets, "q", q, check_probability, "quantile", *ways)

    def probabilities(self, mean_sets: Sequence[MeanSet], value: object) -> pd.DataFrame:
        def check(name: str, one: object) -> float:
            return check_value(name, one, self._analysis.data.positive is not self._analysis.data)

        ways = self._gamma_probabilities, self._order_probabilities
        return self._table(mean_sets, "value", value, check, "probability", *ways)

    def _table(
        self,
        mean_sets: Sequence[MeanSet],
        name: str,
        given: object,
        check: Callable[[str, object], float],
        title: str,
        gamma: Columns,
        order: Columns,
    ) -> pd.DataFrame:
        """The table of estimates and limits: a row per group and value given, all by one method."""
        several = list(given) if isinstance(given, Iterable) and np.asarray(given).ndim else None
        asked = [check(name, one) for one in ([given] if several is None else several)]
        if not asked:
            raise GammaANOVAError(f"{name} is empty. Give a number, or a list of them.")

        def by(columns: Columns, method: str) -> pd.DataFrame:
            def make(mean_set: MeanSet) -> pd.DataFrame:
                index = mean_set.labels.copy()
                if several:
                    index = pd.MultiIndex.from_product([index, several], names=[index.name, name])
                found = np.array([columns(mean_set, one) for one in asked]).transpose(2, 0, 1)
                if title == "quantile":
                    for note in reach.far_limits(self._analysis, mean_set, found[..., 2]):
                        warn(note)
                return pd.DataFrame(found.reshape(-1, 3), index, [title, "ci_low", "ci_high"])

            table = tables.for_each(self._analysis, mean_sets, make)
            table.attrs["method"] = method
            return table

        reason = ""
        if self._method == "order" or (self._method is None and self._analysis.robust):
            try:
                return by(order, "order")
            except _NoOrder as error:
                reason = f"Order statistics cannot be used here: {error}."
            if self._method:
                raise GammaANOVAError(
                    f"{reason} Pass method='gamma', if plot_fit() shows that the gamma model fits."
                )
        table = by(gamma, "gamma")
        _warn_of_tail(self._analysis, reason)
        return table


def _warn_of_tail(analysis: Analysis, no_order: str) -> None:
    check, finding = analysis.dispersion_check, ""
    remedy = no_order or (
        "method='order' needs no such model, but only serves groups or cells of individual values, "
        "with no covariate, where censoring does not hide the answer. Elsewhere there is no remedy."
    )
    if check and (check.understated[0] or check.overstated[0]):
        finding = f"their variance is {check.ratio[0]:.2g} times its own"
    elif (
        pvalue := analysis.keep("fit p-value", lambda: diagnostics.quick_pvalue(analysis))
    ) <= _MISFIT_BELOW:
        finding = f"Anderson-Darling p = {pvalue:.3f}"
    uncured = ", and robust=True does not cure that" if analysis.robust else ""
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
