"""Intervals, pairwise comparisons, contrasts and letters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.intervals import differences, multiplicity
from .._core.intervals.letters import compact_letters
from .._core.intervals.max_t import DIFFERENCE
from .._core.intervals.profiles import of_group_scales
from .._core.intervals.shapes import of_shape
from .._core.nulls import spread_law
from .._core.numerics.special import Array, log_mean_exp
from .._core.robust.intervals import shifted
from .._data.batches import Batched
from .._errors import GammaANOVAError, NotEstimableError, warn
from .._input.arguments.constraints import in_words, read_contrast
from . import pairs, zeros
from .base import Analysis, MeanSet
from .family import Family
from .oneway import OneWay

_LEAST_CRITICAL = 0.01  # floor of a critical value: at one-sided alpha >= 0.5 it is not positive


def exp(logs: Any) -> Array:
    with np.errstate(over="ignore"):  # a limit that two or three rows cannot bound is infinite
        return np.exp(logs)


def solve(analysis: Analysis, profiles: Sequence[Any], ask: Callable[[Any], Any]) -> Array:
    """Apply ``ask`` to each profile, and join the results along their last axis."""
    answers = []
    with analysis.simulations.progress.task("intervals", len(profiles)) as tick:
        for profile in profiles:
            try:
                answers.append(ask(profile))
            except ArithmeticError as error:
                raise GammaANOVAError(
                    f"No interval can be given: {error}. {analysis.remedy}"
                ) from None
            tick(1)
    joined = np.concatenate(answers, axis=-1)
    return joined[..., profiles.order] if isinstance(profiles, Batched) else joined


def _open(limits: Any, alternative: str, bottom: float = -np.inf) -> list[Array]:
    """Lower and upper limits, with the far end of a one-sided interval left unbounded."""
    lower, upper = limits
    return [
        np.full(lower.shape, bottom) if alternative == "less" else lower,
        np.full(upper.shape, np.inf) if alternative == "greater" else upper,
    ]


def _intervals(
    analysis: Analysis, profiles: Sequence[Any], alpha: float, alternative: str
) -> Array:
    """Rows of estimates, lower and upper limits, in the response's units."""
    critical = multiplicity.critical_value(alpha, alternative)
    logs = solve(
        analysis, profiles, lambda p: [p.estimate, *_open(p.limits(critical), alternative)]
    )
    return exp(logs + np.log(analysis.data.unit))


def ratios(
    analysis: Analysis, profiles: Sequence[Any], family: Family, with_limits: bool = True
) -> pd.DataFrame:
    judge = partial(family.judge, with_limits=with_limits)
    estimate, pvalue, adjusted, reject, *limits = solve(analysis, profiles, judge)
    logs = [estimate, *_open(limits or [estimate + np.nan] * 2, family.gamma.alternative)]
    table = pd.DataFrame(exp(logs).T, columns=["ratio", "ci_low", "ci_high"])
    return table.assign(pvalue=pvalue, p_adj=adjusted, reject=reject > 0)


def _as_differences(
    analysis: Analysis,
    table: pd.DataFrame,
    sides: Array,
    correlation: Array,
    family: Family,
    size: Any = 1.0,
) -> pd.DataFrame:
    """Convert a table of `ratios` to differences, given both sides' `_log_limits`."""
    with np.errstate(divide="ignore"):
        ratio = np.log(table[["ratio", "ci_low", "ci_high"]].to_numpy().T)
    found = differences.estimate(sides[0][0], sides[1][0], ratio[0])
    limits = _open(
        differences.limits(sides[0], sides[1], ratio, correlation), family.gamma.alternative
    )
    table[["ratio", "ci_low", "ci_high"]] = np.transpose(
        size * analysis.data.unit * np.array([found, *limits])
    )
    return table.rename(columns={"ratio": "difference"})


def _log_limits(analysis: Analysis, profiles: Sequence[Any], family: Family) -> Array:
    """Rows of log estimates, lower and upper limits, at the family's critical value."""
    critical = max(family.gamma.critical(family.alpha), _LEAST_CRITICAL)
    return solve(analysis, profiles, lambda p: [p.estimate, *p.limits(critical)])


def _each_mean(mean_set: MeanSet) -> Sequence[Any]:
    return mean_set.profiles(np.arange(len(mean_set.labels))[None], np.ones(1))


def for_each(
    analysis: Analysis, mean_sets: list[MeanSet], make: Callable[[Analysis, MeanSet], Any]
) -> Any:
    """The table ``make`` gives each set, stacked under index levels for ``at`` and ``by``.

    A level of ``by`` that an empty cell leaves with no answer is named, and left out.
    """
    tables, refusals = {}, {}
    with analysis.simulations.progress.span():
        for mean_set in mean_sets:
            try:
                tables[mean_set] = make(analysis, mean_set)
            except NotEstimableError as error:
                refusals[mean_set] = error
    if not tables:
        raise next(iter(refusals.values()))
    for mean_set, refusal in refusals.items():
        if not len(mean_set.lost):  # otherwise a warning has named it already
            warn(f"{refusal} That level is left out.")
    first = mean_sets[0]
    if not first.keys:
        return tables[first]
    keys = [tuple(mean_set.keys.values()) for mean_set in tables]
    table = pd.concat(tables.values(), keys=keys, names=list(first.keys))
    one_mean = first.listed and list(first.labels) == ["all"]  # the keys say all there is to say
    return table.droplevel(len(first.keys)) if one_mean else table


def mean_intervals(
    analysis: Analysis,
    mean_set: MeanSet,
    alpha: float,
    alternative: str = "two-sided",
    first: int | None = None,
) -> pd.DataFrame:
    labels = mean_set.labels[:first].copy()
    profiles = mean_set.profiles(np.arange(len(labels))[None], np.ones(1))
    values = _intervals(analysis, profiles, alpha, alternative).T
    return pd.DataFrame(values, labels, ["mean", "ci_low", "ci_high"])


def at_offset(analysis: Analysis, table: pd.DataFrame) -> pd.DataFrame:
    """A table of means, headed with the offset at which they stand."""
    if analysis.offset_words:
        table.columns.name = table.attrs["offset"] = analysis.offset_words
    return table


def _likelihood_limits(analysis: OneWay, parameter: str, alpha: float) -> Array:
    """Likelihood limits of each group's shape, CV or scale. A borrowed shape has none."""
    critical, found = multiplicity.critical_value(alpha), []
    stats, shapeless = (
        analysis.stats,
        np.logical_or.reduce(list(analysis.data.shapeless().values())),
    )
    for group in range(stats.n_groups):
        cells, fit = analysis.data.involved(np.array([group]), analysis.equal_shape)
        kept = analysis.unbounded[cells] == 0
        best, part = replace(fit, log_mean=fit.log_mean[kept]), stats.groups(cells[kept])
        borrowed = shapeless[group] and not analysis.equal_shape
        if borrowed or (parameter == "scale" and group not in cells[kept]):
            found.append(np.array([0.0, np.inf]))
            continue
        scale_of, log_unit = None, 0.0
        if parameter == "scale":
            scale_of, log_unit = list(cells[kept]).index(group), np.log(analysis.data.unit)
        profile = of_shape(part, best, scale_of)
        found.append(exp(solve(analysis, [profile], lambda p: p.limits(critical))[:, 0] + log_unit))
    with np.errstate(divide="ignore"):
        return np.transpose(found)[::-1] ** -0.5 if parameter == "cv" else np.transpose(found)


def parameter_intervals(
    analysis: OneWay, parameter: str, alpha: float, alternative: str
) -> pd.DataFrame:
    """Exact intervals for each group's shape or CV, or likelihood intervals for its scale."""
    analysis = zeros.gamma_part(analysis)
    stats, estimates = analysis.stats, analysis.group_table()
    alpha *= 1 + (alternative != "two-sided")  # of the two-sided interval with the same limit
    if alpha >= 1:
        raise GammaANOVAError(f"A one-sided bound of the {parameter} needs alpha below 0.5.")
    if not analysis.data.is_complete:
        limits = _likelihood_limits(analysis, parameter, alpha)
    elif parameter == "scale":
        limits = _intervals(
            analysis, [of_group_scales(stats, analysis.equal_shape)], alpha, "two-sided"
        )[1:]
    else:
        parts = (
            [stats] if analysis.equal_shape else [stats.groups([i]) for i in range(stats.n_groups)]
        )
        found = []
        with analysis.simulations.progress.task("intervals", len(parts)) as tick:
            for part, guess in zip(parts, estimates["shape"], strict=False):
                tails = partial(spread_law.exact_tails, part.nobs, part.sum(part.spread)[0])
                found.append(spread_law.shape_limits(tails, guess, alpha))
                tick(1)
        limits = np.broadcast_to(np.transpose(found), (2, stats.n_groups))
        limits = limits if parameter == "shape" else limits[::-1] ** -0.5
    lower, upper = _open(limits, alternative, bottom=0.0)
    return estimates[[parameter]].assign(ci_low=lower, ci_high=upper)


def _noted(table: Any, note: str) -> Any:
    if note:
        warn(note)
        table.attrs["note"] = str(note)
    return table


def pairwise(
    analysis: Analysis,
    mean_set: MeanSet,
    control: Any,
    alpha: float,
    adjust: str | None,
    alternative: str,
    scale: str = "ratio",
    pick: Callable[[pd.DataFrame], int] | None = None,
) -> pd.DataFrame:
    """The table of pairs. With ``pick``, only the ratio that it chooses is given limits."""
    chosen = pairs.choose(mean_set, control)
    if adjust is None and control is not None:
        adjust = "sidak"
    family = pairs.family(analysis, mean_set, chosen, adjust, alternative, alpha)
    table = ratios(analysis, mean_set.profiles(chosen, DIFFERENCE), family, pick is None)
    if pick is not None:
        row, ends = [pick(table)], ["ci_low", "ci_high"]
        one = ratios(analysis, mean_set.profiles(chosen[:, row], DIFFERENCE), family)
        table.loc[row, ends] = one[ends].to_numpy()
    if scale == "difference":
        means = _log_limits(analysis, _each_mean(mean_set), family)
        correlation = mean_set.correlations()[tuple(chosen)]
        table = _as_differences(
            analysis, table, means[:, chosen].swapaxes(0, 1), correlation, family
        )
    table.insert(0, "group1", mean_set.labels[chosen[0]])
    table.insert(1, "group2", mean_set.labels[chosen[1]])
    return _noted(table, pairs.small_groups(analysis, mean_set, table["reject"].to_numpy()))


def _of_sums(analysis: Analysis, mean_set: MeanSet, row: Array, family: Family) -> pd.DataFrame:
    """A contrast of the means themselves: the difference of two weighted averages.

    The log of each average is replaced by its tangent in the log means.
    """
    logs = solve(analysis, _each_mean(mean_set), lambda p: p.estimate)

    def profiles(weights: Array, shift: float) -> list[Any]:
        (found,) = mean_set.profiles(np.flatnonzero(weights)[:, None], weights[weights != 0])
        return [shifted(getattr(found, "plain", found), shift) if shift else found]

    def tangent(side: Array) -> tuple[Array, float]:
        weights, own = side * 1.0, logs[side]
        if own.size == 1:
            return weights, 0.0
        if not np.isfinite(own).all():
            raise GammaANOVAError(
                "scale='difference' is not available for a sum of means of which one is 0 or "
                "infinite. Compare them in pairs."
            )
        level = log_mean_exp(own, np.abs(row[side]))
        weights[side] = row[side] * np.exp(own - level) / row[side].sum()
        return weights, float(level - weights[side] @ own)

    first, second = tangent(row < 0), tangent(row > 0)
    table = ratios(analysis, profiles(second[0] - first[0], second[1] - first[1]), family)
    sides = np.array([_log_limits(analysis, profiles(*side), family) for side in (first, second)])
    both = np.array([first[0], second[0]])
    correlation = mean_set.correlations(both)[0, 1:]
    return _as_differences(analysis, table, sides, correlation, family, row[row > 0].sum())


def contrast(
    analysis: Analysis, mean_set: MeanSet, source: Any, alpha: float, alternative: str, scale: str
) -> pd.DataFrame:
    rows, family = read_contrast(source, mean_set.labels), Family.single(alpha, alternative)
    if scale == "difference":
        table = pd.concat([_of_sums(analysis, mean_set, row, family) for row in rows])
    else:
        asked = ((np.flatnonzero(row)[:, None], row[row != 0]) for row in rows)
        table = ratios(analysis, [p for one in asked for p in mean_set.profiles(*one)], family)
    table = table.iloc[:, :4]
    return table.set_axis(
        pd.Index([in_words(row, mean_set.labels) for row in rows], name="contrast")
    )


def letters(analysis: Analysis, mean_set: MeanSet, alpha: float, adjust: str | None) -> pd.Series:
    chosen = pairs.choose(mean_set, None)
    family = pairs.family(analysis, mean_set, chosen, adjust, "two-sided", alpha)
    judge = partial(family.judge, with_limits=False, roughly=True)
    log_ratio, _, _, reject = solve(analysis, mean_set.profiles(chosen, DIFFERENCE), judge)
    found = letters_of(mean_set, log_ratio, reject)
    return _noted(found, pairs.small_groups(analysis, mean_set, reject))


def letters_of(mean_set: MeanSet, log_ratio: Array, reject: Array) -> pd.Series:
    """The compact letter display, from the log ratios and rejections of all the pairs."""
    k, chosen = len(mean_set.labels), pairs.choose(mean_set, None)
    differ = np.zeros((k, k), dtype=bool)
    differ[tuple(chosen)] = reject > 0
    size = np.r_[0, log_ratio[: k - 1]]
    if not np.isfinite(size).all():  # then count the groups that each exceeds
        wins = np.sign(np.nan_to_num(log_ratio))
        size = np.bincount(chosen[1], wins, k) - np.bincount(chosen[0], wins, k)
    largest_first = np.argsort(-size, kind="stable")
    found = compact_letters(differ | differ.T, largest_first)
    return pd.Series(found, mean_set.labels.copy(), name="letters")
