"""Intervals, pairwise comparisons, contrasts and letters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.intervals import multiplicity
from .._core.intervals.largest import DIFFERENCE
from .._core.intervals.letters import compact_letters
from .._core.intervals.profiles import of_group_scales
from .._core.intervals.shapes import of_shape
from .._core.likelihood.stats import Augmented
from .._core.nulls import spread_law
from .._core.numerics.special import Array
from .._errors import GammaANOVAError
from .._input.arguments.constraints import in_words, read_contrast
from . import pairs
from .layout import Estimate, Family, Layout
from .oneway import OneWay


def exp(logs: Any) -> Array:
    with np.errstate(over="ignore"):  # a limit that two or three rows cannot bound is infinite
        return np.exp(logs)


def solve(layout: Layout, profiles: list[Any], ask: Callable[[Any], Any]) -> Array:
    """Ask the same of each profile, and join the answers along their last axis."""
    answers = []
    with layout.simulations.progress.task("intervals", len(profiles)) as tick:
        for profile in profiles:
            try:
                answers.append(ask(profile))
            except ArithmeticError as error:
                raise GammaANOVAError(
                    f"No interval can be given: {error}. Use {layout.data.simpler}."
                ) from None
            tick(1)
    return np.concatenate(answers, axis=-1)


def _open(limits: Any, alternative: str, bottom: float = -np.inf) -> list[Array]:
    """Lower and upper limits, less the one that a one-sided bound does not have."""
    lower, upper = limits
    return [
        np.full(lower.shape, bottom) if alternative == "less" else lower,
        np.full(upper.shape, np.inf) if alternative == "greater" else upper,
    ]


def _intervals(layout: Layout, profiles: list[Any], alpha: float, alternative: str) -> Array:
    """Rows of estimates, lower and upper limits, in the response's units."""
    critical = multiplicity.critical_value(alpha, alternative)
    logs = solve(layout, profiles, lambda p: [p.estimate, *_open(p.limits(critical), alternative)])
    return exp(logs + np.log(layout.data.unit))


def ratios(
    layout: Layout, profiles: list[Estimate], critical: float, alternative: str
) -> tuple[pd.DataFrame, Array]:
    """The ratios' table, and the scores of their being 1."""

    def ask(profile: Estimate) -> list[Array]:
        score = profile.score(np.zeros(1))
        return [profile.estimate, *_open(profile.limits(critical, score), alternative), score]

    *logs, score = solve(layout, profiles, ask)
    table = pd.DataFrame(exp(logs).T, columns=["ratio", "ci_low", "ci_high"])
    return table.assign(pvalue=multiplicity.pvalues(score, alternative)), score


def for_each(layout: Layout, families: list[Family], make: Callable[[Layout, Family], Any]) -> Any:
    """One family's table, or all of theirs under an outer index level for ``by``."""
    with layout.simulations.progress.span():
        tables = [make(layout, family) for family in families]
    if families[0].by_name is None:
        return tables[0]
    return pd.concat(tables, keys=[f.by_label for f in families], names=[families[0].by_name])


def mean_intervals(
    layout: Layout,
    family: Family,
    alpha: float,
    alternative: str = "two-sided",
    first: int | None = None,
) -> pd.DataFrame:
    labels = family.labels[:first].copy()
    profiles = family.profiles(np.arange(len(labels))[None], np.ones(1))
    values = _intervals(layout, profiles, alpha, alternative).T
    return pd.DataFrame(values, labels, ["mean", "ci_low", "ci_high"])


def at_offset(layout: Layout, table: pd.DataFrame) -> pd.DataFrame:
    """A table of means, headed with the offset at which they stand."""
    if layout.offset_words:
        table.columns.name = table.attrs["offset"] = layout.offset_words
    return table


def _likelihood_limits(layout: OneWay, parameter: str, alpha: float) -> Array:
    """Likelihood limits of each group's shape, CV or scale. A borrowed shape has none."""
    critical, found = multiplicity.critical_value(alpha), []
    stats, shapeless = layout.stats, np.logical_or.reduce(list(layout.data.shapeless().values()))
    for group in range(stats.n_groups):
        cells, fit = layout.data.involved(np.array([group]), layout.equal_shape)
        kept = layout.unbounded[cells] == 0
        best, part = replace(fit, log_mean=fit.log_mean[kept]), stats.groups(cells[kept])
        borrowed = shapeless[group] and not layout.equal_shape
        if borrowed or (parameter == "scale" and group not in cells[kept]):
            found.append(np.array([0.0, np.inf]))
            continue
        scale_of, log_unit = None, 0.0
        if parameter == "scale":
            scale_of, log_unit = list(cells[kept]).index(group), np.log(layout.data.unit)
        profile = of_shape(part, best, scale_of)
        found.append(exp(solve(layout, [profile], lambda p: p.limits(critical))[:, 0] + log_unit))
    with np.errstate(divide="ignore"):
        return np.transpose(found)[::-1] ** -0.5 if parameter == "cv" else np.transpose(found)


def parameter_intervals(
    layout: OneWay, parameter: str, alpha: float, alternative: str
) -> pd.DataFrame:
    """Exact intervals for each group's shape or CV, or likelihood ones for its scale."""
    layout = layout.positive if layout.data.has_zeros else layout
    stats, estimates = layout.stats, layout.group_table()
    alpha *= 1 + (alternative != "two-sided")  # that of the interval with the same limit
    if alpha >= 1:
        raise GammaANOVAError(f"A one-sided bound of the {parameter} needs alpha below 0.5.")
    if isinstance(stats, Augmented):
        limits = _likelihood_limits(layout, parameter, alpha)
    elif parameter == "scale":
        limits = _intervals(
            layout, [of_group_scales(stats, layout.equal_shape)], alpha, "two-sided"
        )[1:]
    else:
        parts = (
            [stats] if layout.equal_shape else [stats.groups([i]) for i in range(stats.n_groups)]
        )
        found = []
        with layout.simulations.progress.task("intervals", len(parts)) as tick:
            for part, guess in zip(parts, estimates["shape"], strict=False):
                tails = partial(spread_law.exact_tails, part.nobs, part.sum(part.spread)[0])
                found.append(spread_law.shape_limits(tails, guess, alpha))
                tick(1)
        limits = np.broadcast_to(np.transpose(found), (2, stats.n_groups))
        limits = limits if parameter == "shape" else limits[::-1] ** -0.5
    lower, upper = _open(limits, alternative, bottom=0.0)
    return estimates[[parameter]].assign(ci_low=lower, ci_high=upper)


def pairwise(
    layout: Layout, family: Family, control: Any, alpha: float, adjust: str | None, alternative: str
) -> pd.DataFrame:
    chosen = pairs.choose(family, control)
    adjustment = pairs.adjustment(layout, family, control, adjust, alternative, alpha)
    critical = adjustment.critical(alpha)
    table, score = ratios(layout, family.profiles(chosen, DIFFERENCE), critical, alternative)
    table.insert(0, "group1", family.labels[chosen[0]])
    table.insert(1, "group2", family.labels[chosen[1]])
    reject = multiplicity.evidence(score, alternative) > critical
    return table.assign(p_adj=adjustment.pvalues(score), reject=reject)


def contrast(
    layout: Layout, family: Family, source: Any, alpha: float, alternative: str
) -> pd.DataFrame:
    rows = read_contrast(source, family.labels)
    profiles = [
        p for row in rows for p in family.profiles(np.flatnonzero(row)[:, None], row[row != 0])
    ]
    table = ratios(layout, profiles, multiplicity.critical_value(alpha, alternative), alternative)[
        0
    ]
    return table.set_axis(pd.Index([in_words(row, family.labels) for row in rows], name="contrast"))


def letters(layout: Layout, family: Family, alpha: float, adjust: str | None) -> pd.Series:
    chosen = pairs.choose(family, None)
    critical = pairs.adjustment(layout, family, None, adjust, "two-sided", alpha).critical(alpha)
    profiles = family.profiles(chosen, DIFFERENCE)
    log_ratio, score = solve(layout, profiles, lambda p: [p.estimate, p.score(np.zeros(1))])
    k = len(family.labels)
    differ = np.zeros((k, k), dtype=bool)
    differ[tuple(chosen)] = np.abs(score) > critical
    size = np.r_[0, log_ratio[: k - 1]]
    if not np.isfinite(size).all():  # then count the groups that each exceeds
        wins = np.sign(np.nan_to_num(log_ratio))
        size = np.bincount(chosen[1], wins, k) - np.bincount(chosen[0], wins, k)
    largest_first = np.argsort(-size, kind="stable")
    return pd.Series(
        compact_letters(differ | differ.T, largest_first), family.labels.copy(), name="letters"
    )
