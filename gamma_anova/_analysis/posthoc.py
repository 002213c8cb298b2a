"""Intervals, pairwise comparisons, contrasts and letters."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.intervals import multiplicity
from .._core.intervals.letters import compact_letters
from .._core.intervals.profiles import of_group_scales
from .._core.intervals.shapes import of_shape
from .._core.likelihood.stats import Augmented
from .._core.nulls import spread_law
from .._core.numerics.special import Array
from .._errors import GammaANOVAError
from .._input.arguments.constraints import in_words, read_contrast
from .._input.arguments.options import check_choice
from .._input.labels import find_label
from .layout import Estimate, Family, Layout
from .oneway import OneWay

MAX_PAIRS = 125_000
_DIFFERENCE = np.array([-1.0, 1.0])


def _exp(logs: Any) -> Array:
    with np.errstate(over="ignore"):  # a limit that two or three rows cannot bound is infinite
        return np.exp(logs)


def _solve(layout: Layout, profiles: list[Estimate], ask: Callable[[Estimate], Any]) -> Array:
    """Ask the same of each profile, and join the answers along their last axis."""
    answers = []
    with layout.simulations.progress.task("intervals", len(profiles)) as tick:
        for profile in profiles:
            try:
                answers.append(ask(profile))
            except ArithmeticError as error:
                raise GammaANOVAError(
                    f"No interval can be given: {error}. Use a simpler model of the shapes."
                ) from None
            tick(1)
    return np.concatenate(answers, axis=-1)


def _intervals(layout: Layout, profiles: list[Estimate], alpha: float) -> Array:
    """Rows of estimates, lower and upper limits, in the response's units."""
    critical = multiplicity.critical_value(alpha)
    logs = _solve(layout, profiles, lambda p: [p.estimate, *p.limits(critical)])
    return _exp(logs + np.log(layout.data.unit))


def _ratios(
    layout: Layout, profiles: list[Estimate], critical: float
) -> tuple[pd.DataFrame, Array]:
    """The ratios' table, and the scores of their being 1."""

    def ask(profile: Estimate) -> list[Array]:
        score = profile.score(np.zeros(1))
        return [profile.estimate, *profile.limits(critical, score), score]

    *logs, score = _solve(layout, profiles, ask)
    table = pd.DataFrame(_exp(logs).T, columns=["ratio", "ci_low", "ci_high"])
    return table.assign(pvalue=multiplicity.two_sided(score)), score


def for_each(layout: Layout, term: Any, by: Any, make: Callable[[Layout, Family], Any]) -> Any:
    """One family's table, or all of theirs under an outer index level for ``by``."""
    families = layout.families(term, by)
    with layout.simulations.progress.span():
        tables = [make(layout, family) for family in families]
    if by is None:
        return tables[0]
    return pd.concat(tables, keys=[f.by_label for f in families], names=[families[0].by_name])


def mean_intervals(
    layout: Layout, family: Family, alpha: float, first: int | None = None
) -> pd.DataFrame:
    labels = family.labels[:first].copy()
    profiles = family.profiles(np.arange(len(labels))[None], np.ones(1))
    return pd.DataFrame(
        _intervals(layout, profiles, alpha).T, labels, ["mean", "ci_low", "ci_high"]
    )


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
        found.append(_exp(_solve(layout, [profile], lambda p: p.limits(critical))[:, 0] + log_unit))
    with np.errstate(divide="ignore"):
        return np.transpose(found)[::-1] ** -0.5 if parameter == "cv" else np.transpose(found)


def parameter_intervals(layout: OneWay, parameter: str, alpha: float) -> pd.DataFrame:
    """Exact intervals for each group's shape or CV, or likelihood ones for its scale."""
    layout = layout.positive if layout.data.has_zeros else layout
    stats, estimates = layout.stats, layout.group_table()
    if isinstance(stats, Augmented):
        limits = _likelihood_limits(layout, parameter, alpha)
    elif parameter == "scale":
        limits = _intervals(layout, [of_group_scales(stats, layout.equal_shape)], alpha)[1:]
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
    return estimates[[parameter]].assign(ci_low=limits[0], ci_high=limits[1])


def _pairs(family: Family, control: Any, adjust: str | None) -> tuple[Array, dict[str, Any]]:
    """The groups compared, a column per pair, and the arguments of their adjustment."""
    k = len(family.labels)
    if k < 2:
        raise GammaANOVAError(
            f"{family.labels.name} has only one level where {family.by_name} is "
            f"{family.by_label!r}, so there is nothing to compare. Leave out by."
        )
    if control is None:
        if k * (k - 1) // 2 > MAX_PAIRS:
            raise GammaANOVAError(
                f"{k:,} groups make over {MAX_PAIRS:,} pairs. Compare them with a control, or take "
                "fewer."
            )
        pairs = np.array(np.triu_indices(k, 1))
    else:
        first = find_label(family.labels, control)
        pairs = np.array([np.full(k - 1, first), np.delete(np.arange(k), first)])
    if adjust is None:
        adjust = "tukey" if control is None else "sidak"
    check_choice("adjust", adjust, multiplicity.ADJUSTMENTS)
    return pairs, {"adjust": adjust, "n_tests": pairs.shape[1], "n_means": k}


def pairwise(
    layout: Layout, family: Family, control: Any, alpha: float, adjust: str | None
) -> pd.DataFrame:
    pairs, adjustment = _pairs(family, control, adjust)
    critical = multiplicity.critical_value(alpha, **adjustment)
    table, score = _ratios(layout, family.profiles(pairs, _DIFFERENCE), critical)
    table.insert(0, "group1", family.labels[pairs[0]])
    table.insert(1, "group2", family.labels[pairs[1]])
    p_adj = multiplicity.adjusted_pvalues(score, **adjustment)
    return table.assign(p_adj=p_adj, reject=np.abs(score) > critical)


def contrast(layout: Layout, family: Family, source: Any, alpha: float) -> pd.DataFrame:
    rows = read_contrast(source, family.labels)
    profiles = [
        p for row in rows for p in family.profiles(np.flatnonzero(row)[:, None], row[row != 0])
    ]
    table = _ratios(layout, profiles, multiplicity.critical_value(alpha))[0]
    return table.set_axis(pd.Index([in_words(row, family.labels) for row in rows], name="contrast"))


def letters(layout: Layout, family: Family, alpha: float, adjust: str | None) -> pd.Series:
    pairs, adjustment = _pairs(family, None, adjust)
    profiles = family.profiles(pairs, _DIFFERENCE)
    log_ratio, score = _solve(layout, profiles, lambda p: [p.estimate, p.score(np.zeros(1))])
    k = len(family.labels)
    differ = np.zeros((k, k), dtype=bool)
    differ[tuple(pairs)] = np.abs(score) > multiplicity.critical_value(alpha, **adjustment)
    size = np.r_[0, log_ratio[: k - 1]]
    if not np.isfinite(size).all():  # then count the groups that each exceeds
        wins = np.sign(np.nan_to_num(log_ratio))
        size = np.bincount(pairs[1], wins, k) - np.bincount(pairs[0], wins, k)
    largest_first = np.argsort(-size, kind="stable")
    return pd.Series(
        compact_letters(differ | differ.T, largest_first), family.labels.copy(), name="letters"
    )
