"""The findings of a report: for a factor or a covariate, its tables and what they say in words."""

from __future__ import annotations

from dataclasses import dataclass, field
from math import comb
from typing import Any

import numpy as np
import pandas as pd

from .._analysis import pairs, posthoc
from .._analysis.base import Analysis, MeanSet
from .._analysis.trends import Trend
from .._errors import text
from .._formats.documents import Table
from .._formats.numbers import cite_pvalue, number
from .._input.formula.settings import shown
from . import names
from .groups import digits_of

MOST_PAIRS = 45  # in a table of all pairs; with more, only the letters are shown


@dataclass(frozen=True)
class Options:
    control: Any
    alpha: float
    adjust: str | None
    scale: str

    @property
    def level(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"


@dataclass
class Finding:
    """The tables and notes on one factor or covariate.

    ``size`` is a clause that gives the direction and size of the clearest effect.
    """

    tables: list[Table]
    size: str
    notes: list[str] = field(default_factory=list)
    adjustment: str = ""  # the method, if any was applied
    compares: bool = False  # whether it compares groups


def _figure(value: float, digits: int) -> str:
    if not value or np.isinf(value):
        return "-" * bool(value < 0) + ("∞" if value else "0")
    return "none" if np.isnan(value) else "-" * bool(value < 0) + number(abs(value), digits)


def _figures(values: Any, is_ratio: bool) -> list[str]:
    """An estimate and its limits, with enough digits to tell them apart, and a ratio's from 1."""
    values = np.asarray(values, float)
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


def _counts(analysis: Any, mean_set: MeanSet) -> dict[str, Any]:
    size, rows = len(mean_set.labels), analysis.data.rows
    if rows is None:
        return {"n": analysis.stats.nobs[:, 0]}
    group = mean_set.row_group().astype(np.intp)
    found = {"Units": analysis.units.in_groups(group, size)} if analysis.is_clustered else {}
    found["n"] = np.bincount(group + 1, rows.frequencies, size + 1)[1:]
    if analysis.data.counted:
        title = "Zeros" if analysis.data.has_zeros else "Censored"
        found[title] = np.bincount(group + 1, rows.frequencies * ~rows.measured, size + 1)[1:]
    return found


def _table_of_means(
    analysis: Analysis,
    name: str,
    means: dict[MeanSet, pd.DataFrame],
    letters: dict[MeanSet, Any],
    level: str,
) -> Table:
    digits, rows = digits_of(pd.concat(means.values()), 3), []
    for mean_set, found in means.items():
        counts = _counts(analysis, mean_set)
        for i, (label, values) in enumerate(found.iterrows()):
            figures = [_figure(value, digits) for value in values]
            own = [letters[mean_set].iloc[i] if mean_set in letters else ""] * bool(letters)
            label = _labelled(mean_set, text(label) * bool(name)) or "All"
            rows.append(
                [
                    label,
                    *(f"{c[i]:,.0f}" for c in counts.values()),
                    figures[0],
                    _interval(figures),
                    *own,
                ]
            )
    return [
        [_heading(mean_set, name), *counts, "Mean", f"{level} CI", *["Letters"] * bool(letters)],
        *rows,
    ]


def of_means(
    analysis: Analysis, mean_sets: list[MeanSet], name: str, options: Options, has_test: bool
) -> Finding:
    """A factor's means and comparisons. With ``has_test``, a lone pair gets no second p-value."""
    means: dict[MeanSet, pd.DataFrame] = {}
    compared: dict[MeanSet, pd.DataFrame] = {}

    def find(_: Analysis, mean_set: MeanSet) -> pd.DataFrame:
        means[mean_set] = posthoc.mean_intervals(analysis, mean_set, options.alpha)
        if len(mean_set.labels) > 1:
            asked = options.control, options.alpha, options.adjust, "two-sided", options.scale
            is_shown = options.control is not None or comb(len(mean_set.labels), 2) <= MOST_PAIRS
            pick = None if is_shown or options.scale != "ratio" else _clearest_ratio
            compared[mean_set] = posthoc.pairwise(analysis, mean_set, *asked, pick)
        return means[mean_set]

    posthoc.for_each(analysis, mean_sets, find)
    is_ratio, first = options.scale == "ratio", mean_sets[0]
    effects = {m: table[options.scale].to_numpy() for m, table in compared.items()}
    letters = {
        m: posthoc.letters_of(m, effects[m] - is_ratio, table["reject"].to_numpy())
        for m, table in compared.items()
        if options.control is None
    }
    tables = [_table_of_means(analysis, name, means, letters, options.level)]
    notes = [
        note.replace("Means", f"Means by {name}" if name else "Means", 1)
        for note in names.basis(first)
    ]
    notes += first.extrapolation
    notes += ["n counts the observations at all values of the covariates."] * bool(first.at)
    notes += [
        f"No mean can be given for {text(label)}{m.place}, for want of data."
        for m in mean_sets
        for label in m.lost
    ]
    if not compared:
        (mean_set, found), *more = means.items()
        figures = _figures(found.iloc[0], False)
        limits = f"{options.level} CI {_interval(figures)}"
        size = f"{_where(mean_set)}it was {figures[0]} ({limits})"
        return Finding(tables, "" if more else size, notes)

    count = max(map(len, compared.values()))
    adjust = options.adjust or ("tukey" if options.control is None else "sidak")
    adjustment = adjust if count > 1 and adjust != "none" else ""
    notes += filter(
        None, (pairs.small_groups(analysis, m, t["reject"]) for m, t in compared.items())
    )
    rows = [(m, row) for m, table in compared.items() for row in table.itertuples(index=False)]
    if options.control is not None or count <= MOST_PAIRS:
        with_p = not (has_test and len(rows) == 1)
        header = [
            _heading(first, f"{name}, compared"),
            options.scale.capitalize(),
            f"{options.level} CI",
        ]
        table = [header + ["Adjusted p" if adjustment else "p"] * with_p]
        for mean_set, row in rows:
            label = f"{text(row.group2)} {'/' if is_ratio else '−'} {text(row.group1)}"
            figures = _figures(row[2:5], is_ratio)
            table.append(
                [
                    _labelled(mean_set, label),
                    figures[0],
                    _interval(figures),
                    *[pvalue_cell(row.p_adj)] * with_p,
                ]
            )
        tables.append(table)
    return Finding(
        tables, _clearest(rows, name, options, bool(adjustment)), notes, adjustment, True
    )


def _rank(row: Any, is_ratio: bool) -> tuple[Any, ...]:
    """The least p-value comes first; but among significant comparisons, a finite one."""
    with np.errstate(divide="ignore"):
        size = abs(np.log(row.ratio) if is_ratio else row.difference)
    return not row.reject, not np.isfinite(size), row.p_adj, -size


def _clearest_ratio(table: pd.DataFrame) -> Any:
    return min(table.itertuples(), key=lambda row: _rank(row, True)).Index


def _clearest(rows: list[tuple[MeanSet, Any]], name: str, options: Options, adjusted: bool) -> str:
    """The first comparison by `_rank`, in words."""
    is_ratio = options.scale == "ratio"
    mean_set, row = min(rows, key=lambda found: _rank(found[1], is_ratio))
    figures, side = _figures(row[2:5], is_ratio), "higher" if row[2] > is_ratio else "lower"
    one, other = text(row.group2), text(row.group1)
    if {one, other} == {"True", "False"}:
        one, other = (name if label == "True" else f"not {name}" for label in (one, other))
    elif not all(isinstance(label, str) and len(label) > 2 for label in row[:2]):
        one, other = f"{name} {one}", f"{name} {other}"  # they would mean little alone
    limits, keys = f"{options.level} CI {_interval(figures)}", _heading(mean_set, "")
    limits += (", adjusted for multiplicity" + f" within each {keys}" * bool(keys)) * adjusted
    start = f"in the clearest of {len(rows):,} comparisons, " * (len(rows) > 1) + _where(mean_set)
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
    lines, found = trend.ratios((low, high), options.alpha)
    with_p = not (has_test and len(lines) == 1)
    table = [[_heading(lines[0], "Trend"), "Ratio", f"{options.level} CI", *["p"] * with_p]]
    clauses = []
    for line, row in zip(lines, found.itertuples(index=False), strict=True):
        figures = _figures(row[:3], True)
        table.append(
            [
                _labelled(line, step),
                figures[0],
                _interval(figures),
                *[pvalue_cell(row.pvalue)] * with_p,
            ]
        )
        where = "".join(
            f"where {names.of_code(str(n))} was {shown(v)}, " for n, v in line.keys.items()
        )
        limits = f"{options.level} CI {_interval(figures)}"
        clause = f"{where}the ratio {step} was {figures[0]} ({limits})"
        if row.reject:
            verb = "rose" if row.ratio > 1 else "fell"
            clause = f"{where}it {verb} {step} (ratio {figures[0]}, {limits})"
        clauses.append((row.pvalue, clause))
    start = f"in the clearest of {len(lines)} trends, " * (len(lines) > 1)
    return Finding([table], start + min(clauses)[1])
