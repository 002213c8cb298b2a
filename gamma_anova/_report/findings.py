"""The findings of a report: for a factor or a covariate, its tables and what they say in words."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._analysis.designs.base import Analysis
from .._analysis.designs.means import MeanSet
from .._analysis.estimates import comparisons, intervals, pairs
from .._analysis.estimates.tables import for_each
from .._analysis.estimates.trends import Trend
from .._core.methods import Methods, Role, union
from .._core.numerics.special import Array
from .._errors import text
from .._formats.documents import Table
from .._formats.numbers import cite_pvalue, number
from .._input.formula.settings import shown
from . import names
from .groups import digits_of

MOST_PAIRS = 45  # in a table of all pairs; with more, only the letters are shown


@dataclass(frozen=True)
class Options:
    control: Hashable
    alpha: float
    adjust: str | None
    scale: str

    @property
    def level(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"


class Row(NamedTuple):
    """A row of the table of pairs. ``effect`` is its ratio, or its difference."""

    group1: Hashable
    group2: Hashable
    effect: float
    ci_low: float
    ci_high: float
    pvalue: float
    p_adj: float
    reject: bool


class Lone(NamedTuple):
    """The p-value of a ratio that is shown without it, and whether its interval leaves out 1."""

    pvalue: float
    reject: bool


@dataclass
class Finding:
    """The tables and notes on one factor or covariate.

    ``size`` is a clause that gives the direction and size of the clearest effect.
    """

    tables: list[Table]
    size: str
    notes: list[str] = field(default_factory=list)
    methods: Methods = ()
    lone: Lone | None = None  # the one ratio, if it is all that a term of one df tests
    compares: bool = False  # whether it compares groups


def _figure(value: float, digits: int) -> str:
    if value < 0:
        return f"-{_figure(-value, digits)}"
    if not value or np.isinf(value):
        return "∞" if value else "0"
    return "none" if np.isnan(value) else number(value, digits)


def _figures(values: Sequence[float], is_ratio: bool) -> list[str]:
    """An estimate and its limits, with enough digits to tell them apart, and a ratio's from 1."""
    for digits in range(3, 9):
        found = [_figure(value, digits) for value in values]
        at_one = is_ratio and any(a != 1 and f"{a:.{digits}g}" == "1" for a in values[1:])
        if len(set(found)) == len(set(values)) and not at_one:
            break
    return found


def _interval(figures: list[str]) -> str:
    return f"{figures[1]} to {figures[2]}"


def pvalue_cell(pvalue: float, n_resamples: int | None = None) -> str:
    return cite_pvalue(pvalue, n_resamples).removeprefix("p ").removeprefix("= ")


def _labelled(mean_set: MeanSet, label: str) -> str:
    return ": ".join(filter(None, [names.of_keys(mean_set), label]))


def _heading(mean_set: MeanSet, title: str) -> str:
    return ": ".join(filter(None, [", ".join(names.of_code(str(n)) for n in mean_set.keys), title]))


def _where(mean_set: MeanSet) -> str:
    keys = mean_set.keys | dict(mean_set.at)
    parts = [f"{names.of_code(str(name))} was {shown(label)}" for name, label in keys.items()]
    return f"where {names.series(parts)}, " if parts else ""


def _counts(analysis: Analysis, mean_set: MeanSet) -> dict[str, Array]:
    size, rows = len(mean_set.labels), analysis.data.rows
    if rows is None:
        return {"n": analysis.stats.nobs[:, 0]}
    group = mean_set.row_group().astype(np.intp)
    found = {"Units": analysis.units.in_groups(group, size)} if analysis.units else {}
    found["n"] = np.bincount(group + 1, rows.frequencies, size + 1)[1:]
    if analysis.data.description.counted:
        title = analysis.data.description.title
        found[title] = np.bincount(group + 1, rows.frequencies * ~rows.measured, size + 1)[1:]
    return found


def _table_of_means(
    analysis: Analysis,
    name: str,
    means: dict[MeanSet, pd.DataFrame],
    letters: dict[MeanSet, pd.Series],
    level: str,
) -> Table:
    digits, rows = digits_of(pd.concat(means.values()), 3), []
    for mean_set, found in means.items():
        counts = _counts(analysis, mean_set)
        for i, (label, values) in enumerate(found.iterrows()):
            figures = [_figure(value, digits) for value in values]
            own = [letters[mean_set].iloc[i] if mean_set in letters else ""] if letters else []
            label = _labelled(mean_set, text(label) if name else "") or "All"
            rows.append(
                [
                    label,
                    *(f"{c[i]:,.0f}" for c in counts.values()),
                    figures[0],
                    _interval(figures),
                    *own,
                ]
            )
    header = [_heading(mean_set, name), *counts, "Mean", f"{level} CI"]
    return [[*header, "Letters"] if letters else header, *rows]


def of_means(
    analysis: Analysis, mean_sets: Sequence[MeanSet], name: str, options: Options, has_test: bool
) -> Finding:
    """A factor's means and comparisons. With ``has_test``, a lone pair gets no second p-value."""
    means: dict[MeanSet, pd.DataFrame] = {}
    compared: dict[MeanSet, pd.DataFrame] = {}
    used: list[Methods] = []

    def find(mean_set: MeanSet) -> pd.DataFrame:
        means[mean_set], methods = intervals.of_means(analysis, mean_set, options.alpha)
        used.append(methods)
        if len(mean_set.labels) > 1:
            asked = options.control, options.alpha, options.adjust, "two-sided", options.scale
            is_shown = options.control is not None or comb(len(mean_set.labels), 2) <= MOST_PAIRS
            pick = None if is_shown or options.scale != "ratio" else _clearest_ratio
            compared[mean_set], methods = comparisons.pairwise(analysis, mean_set, *asked, pick)
            used.append(methods)
        return means[mean_set]

    for_each(analysis, mean_sets, find)
    is_ratio, first = options.scale == "ratio", mean_sets[0]
    effects = {m: table[options.scale].to_numpy() for m, table in compared.items()}
    letters = {
        m: comparisons.letters_of(m, effects[m] - is_ratio, table["reject"].to_numpy())
        for m, table in compared.items()
        if options.control is None
    }
    tables = [_table_of_means(analysis, name, means, letters, options.level)]
    notes = [
        note.replace("Means", f"Means by {name}" if name else "Means", 1)
        for note in names.basis(first)
    ]
    notes += first.extrapolation
    if first.at:
        notes.append("n counts the observations at all values of the covariates.")
    notes += [
        f"No mean can be given for {text(label)}{m.place}, for want of data."
        for m in mean_sets
        for label in m.lost
    ]
    if not compared:
        (mean_set, found), *more = means.items()
        figures = _figures(list(found.iloc[0]), False)
        limits = f"{options.level} CI {_interval(figures)}"
        size = f"{_where(mean_set)}it was {figures[0]} ({limits})"
        return Finding(tables, "" if more else size, notes, union(used))

    count, methods = max(map(len, compared.values())), union(used)
    adjusted = any(method.role is Role.ADJUSTMENT for method in methods)
    notes += filter(None, (pairs.doubt(analysis, m, t["reject"]) for m, t in compared.items()))
    rows = [(m, Row(*row)) for m, t in compared.items() for row in t.itertuples(index=False)]
    lone = Lone(rows[0][1].pvalue, rows[0][1].reject) if has_test and len(rows) == 1 else None
    if options.control is not None or count <= MOST_PAIRS:
        title = _heading(first, f"{name}, compared")
        table = [[title, options.scale.capitalize(), f"{options.level} CI"]]
        table[0].append("Adjusted p" if adjusted else "p")
        for mean_set, row in rows:
            label = f"{text(row.group2)} {'/' if is_ratio else '−'} {text(row.group1)}"
            figures = _figures((row.effect, row.ci_low, row.ci_high), is_ratio)
            cells = figures[0], _interval(figures), pvalue_cell(row.p_adj)
            table.append([_labelled(mean_set, label), *cells])
        tables.append([line[:-1] for line in table] if lone else table)
    return Finding(tables, _clearest(rows, name, options, adjusted), notes, methods, lone, True)


def _rank(row: Row, is_ratio: bool) -> tuple[bool, bool, float, float]:
    """The least p-value comes first; but among significant comparisons, a finite one."""
    with np.errstate(divide="ignore"):
        size = abs(np.log(row.effect) if is_ratio else row.effect)
    return not row.reject, not np.isfinite(size), row.p_adj, -size


def _clearest_ratio(table: pd.DataFrame) -> int:
    """The position of the first ratio by `_rank`, in a table that has no labels yet."""
    ranks = [_rank(Row(None, None, *row), True) for row in table.itertuples(index=False)]
    return min(range(len(ranks)), key=ranks.__getitem__)


def _clearest(rows: list[tuple[MeanSet, Row]], name: str, options: Options, adjusted: bool) -> str:
    """The first comparison by `_rank`, in words."""
    is_ratio = options.scale == "ratio"
    mean_set, row = min(rows, key=lambda found: _rank(found[1], is_ratio))
    figures = _figures((row.effect, row.ci_low, row.ci_high), is_ratio)
    side = "higher" if row.effect > (1 if is_ratio else 0) else "lower"
    one, other = text(row.group2), text(row.group1)
    if {one, other} == {"True", "False"}:
        one, other = (name if label == "True" else f"not {name}" for label in (one, other))
    elif not all(isinstance(label, str) and len(label) > 2 for label in row[:2]):
        one, other = f"{name} {one}", f"{name} {other}"  # they would mean little alone
    limits, keys = f"{options.level} CI {_interval(figures)}", _heading(mean_set, "")
    if adjusted:
        limits += ", adjusted for multiplicity" + (f" within each {keys}" if keys else "")
    start = f"in the clearest of {len(rows):,} comparisons, " if len(rows) > 1 else ""
    start += _where(mean_set)
    if row.reject:
        size = f"{options.scale} {figures[0]}, {limits}"
        return f"{start}it was {side} for {one} than for {other} ({size})"
    what = f"ratio of {one} to {other}" if is_ratio else f"difference of {one} from {other}"
    return f"{start}the {what} was {figures[0]} ({limits})"


def of_trend(trend: Trend, options: Options, has_test: bool) -> Finding:
    """A covariate's ratio: per unit (line), per doubling (log), or between quartiles (curve)."""
    observed, name, scale = trend.observed, str(trend.column), trend.scale()
    low, high = (float(f"{q:.3g}") for q in np.quantile(observed, [0.25, 0.75]))
    if not observed.min() <= low < high <= observed.max():
        low, high = observed.min(), observed.max()
    step = f"as {name} went from {shown(float(low))} to {shown(float(high))}"
    if trend.average == "rows":  # a tangent holds only near the data
        scale = scale if scale != "log" or 2 * low <= observed.max() else "curve"
    if scale == "line":
        high, step = low + 1, f"for each unit of {name}"
    elif scale == "log":
        high, step = 2 * low, f"for each doubling of {name}"
    lines, (found, methods) = trend.ratios((low, high), options.alpha)
    lone = Lone(found["pvalue"][0], found["reject"][0]) if has_test and len(lines) == 1 else None
    table = [[_heading(lines[0], "Trend"), "Ratio", f"{options.level} CI", "p"]]
    clauses = []
    for line, row in zip(lines, found.itertuples(index=False), strict=True):
        figures = _figures(row[:3], True)
        cells = figures[0], _interval(figures), pvalue_cell(row.pvalue)
        table.append([_labelled(line, step), *cells])
        where = "".join(
            f"where {names.of_code(str(n))} was {shown(v)}, " for n, v in line.keys.items()
        )
        limits = f"{options.level} CI {_interval(figures)}"
        clause = f"{where}the ratio {step} was {figures[0]} ({limits})"
        if row.reject:
            verb = "rose" if row.ratio > 1 else "fell"
            clause = f"{where}it {verb} {step} (ratio {figures[0]}, {limits})"
        clauses.append((row.pvalue, clause))
    start = f"in the clearest of {len(lines)} trends, " if len(lines) > 1 else ""
    table = [line[:-1] for line in table] if lone else table
    return Finding([table], start + min(clauses)[1], [], methods, lone)
