"""The findings of a report on a factor: its means and comparisons, as tables and in words."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace
from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._analysis.checks import reach
from .._analysis.designs.base import Analysis
from .._analysis.designs.means import MeanSet
from .._analysis.estimates import comparisons, intervals, pairs
from .._analysis.estimates.tables import for_each
from .._core.methods import Methods, Role, union
from .._core.numerics.special import Array
from .._errors import text
from .._formats.documents import Table
from . import names
from .estimates import of_effect, of_estimate, pvalue_cell
from .groups import digits_of

_WORD = re.compile(r"(?!(yes|true|false)$)[^\W\d]{3}", re.IGNORECASE)
_MOST_PAIRS = 6  # in a table that was not asked for, if its means are the only ones
MOST_CITED = 3  # comparisons in a sentence; of more, it gives the number


@dataclass(frozen=True)
class Options:
    """A report's arguments. Over ``most_pairs``, letters stand in for the table of pairs."""

    control: Hashable
    alpha: float
    adjust: str | None
    scale: str
    most_pairs: int = 45

    @property
    def level(self) -> str:
        return f"{100 * (1 - self.alpha):g}%"


def unasked(options: Options, term: object, n_tables: int) -> Options:
    """The options, with fewer pairs shown if nothing in the call asks for them."""
    is_asked = term is not None or options.adjust is not None or options.scale != "ratio"
    return options if is_asked else replace(options, most_pairs=_MOST_PAIRS if n_tables < 2 else 1)


class Lone(NamedTuple):
    """The p-value of a ratio that is shown without it, and whether its interval leaves out 1."""

    pvalue: float
    reject: bool
    neutral: str  # a clause that gives its size, and claims no direction


@dataclass
class Finding:
    """The tables and notes on one factor or covariate.

    ``words`` is a clause that gives the direction and size of its effects.
    """

    tables: list[Table]
    words: str
    notes: list[str] = field(default_factory=list)
    methods: Methods = ()
    lone: Lone | None = None  # the one ratio, if it is all that a term of one df tests
    compares: bool = False  # whether it compares groups
    n_significant: int = 0


class _Pair(NamedTuple):
    """A comparison of ``second`` with ``first``. ``effect`` is the estimate and its limits."""

    mean_set: MeanSet
    first: Hashable
    second: Hashable
    effect: tuple[float, ...]
    pvalue: float
    p_adj: float
    reject: bool


def _pairs(
    mean_set: MeanSet, table: pd.DataFrame, means: pd.Series, options: Options
) -> list[_Pair]:
    """A table's rows, turned and sorted to follow the groups' reading order.

    A difference from a mean that is only bounded has limits, but no estimate.
    """
    rank = {mean_set.labels[i]: n for n, i in enumerate(names.reading_order(mean_set.labels))}
    found, undetected = [], set(means.index[means == 0])
    for first, second, value, low, high, *test in table.itertuples(index=False):
        effect = np.array([value, low, high])
        if options.scale != "ratio" and {first, second} & undetected:
            effect[0] = np.nan
        if options.control is None and rank[first] > rank[second]:
            with np.errstate(divide="ignore"):
                effect = (1 / effect if options.scale == "ratio" else -effect)[[0, 2, 1]]
            first, second = second, first
        found.append(_Pair(mean_set, first, second, tuple(effect), *test))
    return sorted(found, key=lambda pair: (rank[pair.first], rank[pair.second]))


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


def _few_significant(table: pd.DataFrame) -> list[int]:
    """The rows of a table of pairs that a sentence may cite, which therefore need their limits."""
    rows = np.flatnonzero(table["reject"]).tolist()
    return rows if len(rows) <= MOST_CITED else []


def counted_significant(clear: int, count: int, things: str) -> str:
    """A clause that says how many of several ``things`` were significant."""
    if clear == count:
        return f"all {count:,} {things} were significant"
    if not clear:
        return f"none of the {count:,} {things} was significant"
    return f"of the {count:,} {things}, {clear:,} were significant"


def the_rest(count: int, thing: str) -> str:
    """A clause that says that the ``count`` things not cited were not significant."""
    subject = f"{thing} was" if count == 1 else f"{count:,} {thing}s were"
    return f"the other {subject} not significant"


class Means:
    """The means of one factor, called ``name``, in some sets; and their comparisons."""

    def __init__(
        self, analysis: Analysis, mean_sets: Sequence[MeanSet], name: str, options: Options
    ) -> None:
        self._analysis, self._name, self._options = analysis, name, options
        self._sets = names.in_order(mean_sets)
        self._means: dict[MeanSet, pd.DataFrame] = {}
        self._compared: dict[MeanSet, pd.DataFrame] = {}
        self._used: list[Methods] = []
        sizes = [len(mean_set.labels) for mean_set in mean_sets]
        count = sum(comb(k, 2) for k in sizes) if max(sizes) > 2 else -(-len(sizes) // 2)
        self._shows_pairs = options.control is not None or count <= options.most_pairs
        for_each(analysis, self._sets, self._compute)
        self._pairs = [
            pair
            for mean_set, table in self._compared.items()
            for pair in _pairs(mean_set, table, self._means[mean_set]["mean"], options)
        ]
        self._digits = digits_of(pd.concat(self._means.values()), 3)
        self._adjusted = any(method.role is Role.ADJUSTMENT for method in union(self._used))

    def _compute(self, mean_set: MeanSet) -> pd.DataFrame:
        analysis, options, used = self._analysis, self._options, self._used
        if len(mean_set.labels) > 1:
            asked = options.control, options.alpha, options.adjust, "two-sided", options.scale
            pick = None if self._shows_pairs or options.scale != "ratio" else _few_significant
            self._compared[mean_set], found = comparisons.pairwise(analysis, mean_set, *asked, pick)
            used.append(found)
        self._means[mean_set], found = intervals.of_means(analysis, mean_set, options.alpha)
        used.append(found)
        return self._means[mean_set]

    def _placed(self, mean_set: MeanSet, words: str) -> str:
        """Words about a set, followed by its conditions."""
        return f"{words} {names.conditions(self._analysis, mean_set)}".strip()

    def _table_of_means(self) -> Table:
        options, rows = self._options, []
        letters = {
            mean_set: comparisons.letters_of(
                mean_set,
                table[options.scale].to_numpy() - (options.scale == "ratio"),
                table["reject"].to_numpy(),
            )
            for mean_set, table in self._compared.items()
            if options.control is None
        }
        for mean_set, found in self._means.items():
            counts = _counts(self._analysis, mean_set)
            for i in names.reading_order(mean_set.labels):
                label = self._placed(
                    mean_set, self._label(mean_set, mean_set.labels[i]) if self._name else ""
                )
                row = [label or "All", *(f"{count[i]:,.0f}" for count in counts.values())]
                row += of_estimate(list(found.iloc[i]), self._digits)
                if letters:
                    row.append(letters[mean_set].iloc[i] if mean_set in letters else "")
                rows.append(row)
        header = [self._name, *counts, "Mean", f"{options.level} CI"]
        return [[*header, "Letters"] if letters else header, *rows]

    def _table_of_pairs(self, with_pvalues: bool) -> Table:
        options, is_ratio = self._options, self._options.scale == "ratio"
        table = [[f"Comparison of {self._name}", options.scale.capitalize(), f"{options.level} CI"]]
        table[0].append("Adjusted p" if self._adjusted else "p")
        for pair in self._pairs:
            sides = (self._label(pair.mean_set, one) for one in (pair.second, pair.first))
            label = (" / " if is_ratio else " − ").join(sides)
            effect = of_effect(pair.effect, is_ratio)
            pvalue = "no test" if effect == ("unknown", "unbounded") else pvalue_cell(pair.p_adj)
            table.append([self._placed(pair.mean_set, label), *effect, pvalue])
        return table if with_pvalues else [row[:-1] for row in table]

    def _label(self, mean_set: MeanSet, label: Hashable) -> str:
        """A group in a table: its level, or the level of each of its factors."""
        return ", ".join(text(level) for _, level in mean_set.cells.get(label, [("", label)]))

    def _group(self, mean_set: MeanSet, label: Hashable) -> str:
        """A group in a sentence: with the factor's name, unless its labels are all words."""
        if label in mean_set.cells:
            named = ((names.of_label(self._analysis, n), v) for n, v in mean_set.cells[label])
            return " with ".join(names.of_level(name, text(level)) for name, level in named)
        if self._name.startswith(names.CELLS):
            return text(label)
        if all(isinstance(own, str) and _WORD.match(own) for own in mean_set.labels):
            return text(label)
        return names.of_level(self._name, text(label))

    def _clause(self, pair: _Pair, with_direction: bool) -> str:
        """A comparison in words, with its size. One with a direction follows "the mean was"."""
        options, is_ratio = self._options, self._options.scale == "ratio"
        one, other = (self._group(pair.mean_set, label) for label in (pair.second, pair.first))
        value, interval = of_effect(pair.effect, is_ratio)
        limits = f"{options.level} CI {interval}"
        if with_direction:
            side = "higher" if pair.effect[1] >= is_ratio else "lower"
            words = self._placed(pair.mean_set, f"{side} for {one} than for {other}")
            return f"{words} ({options.scale} {value}, {limits})"
        what = f"ratio of {one} to {other}" if is_ratio else f"difference of {one} from {other}"
        return f"the {self._placed(pair.mean_set, what)} was {value} ({limits})"

    def _range(self) -> str:
        """The one mean, or the least and the greatest, in words."""
        found = [
            (m, label, list(row)) for m, t in self._means.items() for label, row in t.iterrows()
        ]
        ends = []
        for pick in (min, max):
            mean_set, label, values = pick(found, key=lambda one: one[2][0])
            value, interval = of_estimate(values, self._digits)
            group = f"for {self._group(mean_set, label)}" if self._name else ""
            where = self._placed(mean_set, group)
            ends.append(f"{value} ({self._options.level} CI {interval}) {where}".strip())
        if len(found) == 1:
            return f"the mean was {ends[0]}"
        return f"the means ran from {ends[0]} to {ends[1]}"

    def _words(self) -> str:
        """The comparisons that are significant, or their number if they are many or none."""
        count, clear = len(self._pairs), [pair for pair in self._pairs if pair.reject]
        if not count:
            return self._range()
        if count == 1 and not clear:
            return self._clause(self._pairs[0], False)
        allowing, against = " after adjustment" if self._adjusted else "", ""
        if self._options.control is not None:
            against = f" with {self._group(self._pairs[0].mean_set, self._pairs[0].first)}"
        if not 0 < len(clear) <= MOST_CITED:
            tally = counted_significant(len(clear), count, f"comparisons{against}")
            return f"{tally}{allowing}; {self._range()}"
        words = f"the mean was {names.series([self._clause(pair, True) for pair in clear])}"
        if others := count - len(clear):
            return f"{words}; {the_rest(others, 'comparison')}{allowing}"
        return f"{words}, with intervals adjusted for multiplicity" if self._adjusted else words

    def _notes(self) -> list[str]:
        analysis, first = self._analysis, self._sets[0]
        subject = f"Means by {self._name}" if self._name else "Means"
        if first.conditions:
            subject += f" at each {names.series(names.of_sets(analysis, first))}"
        notes = names.basis(analysis, first, subject)
        notes += first.extrapolation
        if first.at:
            notes.append("n counts the observations at all values of the covariates.")
        if lost := [self._placed(m, self._group(m, label)) for m in self._sets for label in m.lost]:
            listed = names.series(lost, "or") if len(lost) <= 5 else f"{len(lost):,} combinations"
            notes.append(f"No mean can be given for {listed}, for want of data in some cell.")
        for mean_set, table in self._means.items():
            notes += reach.far_limits(analysis, mean_set, table["ci_high"].to_numpy())
            notes += reach.few_values(analysis, mean_set)
        doubts = (pairs.doubt(analysis, m, t["reject"]) for m, t in self._compared.items())
        if self._pairs and len(self._sets) > 1:
            each = f"at each level of {names.series(names.of_sets(analysis, first))}"
            notes.append(f"The levels of {self._name} are compared separately {each}.")
        return [*notes, *filter(None, doubts)]

    def finding(self, has_test: bool) -> Finding:
        """The finding. With ``has_test``, a lone pair gets no second p-value."""
        first = self._sets[0]
        fixed = [names.of_level(str(n), v) for n, v in first.at.items() if n not in first.listed]
        where = f"at {names.series(fixed)}, " if fixed else ""
        tables = [self._table_of_means()]
        found = Finding(tables, where + self._words(), self._notes(), union(self._used))
        found.compares, found.n_significant = bool(self._pairs), sum(p.reject for p in self._pairs)
        if has_test and len(self._pairs) == 1:
            (pair,) = self._pairs
            found.lone = Lone(pair.pvalue, pair.reject, where + self._clause(pair, False))
        if self._pairs and self._shows_pairs:
            found.tables.append(self._table_of_pairs(found.lone is None))
        return found
