"""A formula and a data frame in; the complete rows' response and factors out."""

from __future__ import annotations

from collections import ChainMap
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from patsy.contrasts import code_contrast_matrix

from .._core.special import Array
from .._errors import ArgumentTypeError, GammaANOVAError, caller, counted, listing, text, warn
from . import columns, doubts
from .expression import Expression, Marked
from .formula import Term, parse, parse_shape, quoting_hint
from .options import check_choice


@dataclass(frozen=True)
class Factor:
    """A predictor: codes into ``levels``, or, with no levels, a matrix of numbers.

    ``coding`` holds the contrasts the user asked for, without and with an intercept.
    """

    expression: Expression
    values: Array
    levels: pd.Index | None = None
    coding: tuple[tuple[Array, list[str]], ...] | None = None


@dataclass(frozen=True)
class Rows:
    """The observations used: the response, the group or cell of each, and their index."""

    y: Array
    cell: Array
    index: pd.Index


@dataclass(frozen=True)
class Frame:
    """A formula evaluated on its complete rows. ``data`` keeps the columns that new rows need."""

    formula: str
    response: str
    y: Array
    index: pd.Index
    n_dropped: int
    factors: dict[str, Factor]
    terms: list[Term]
    shape_terms: list[Term] | None
    data: Any
    notes: list[str]

    def is_categorical(self, term: Term) -> bool:
        return all(self.factors[name].levels is not None for name in term)

    def names_in(self, terms: list[Term]) -> Term:
        return tuple(dict.fromkeys(name for term in terms for name in term))

    def categorical(self) -> Term:
        """The categorical factors of the mean."""
        return tuple(name for name in self.names_in(self.terms) if self.is_categorical((name,)))

    def levels(self, name: str) -> pd.Index:
        return self.factors[name].levels

    def short_name(self, term: Term) -> str:
        """``a:b`` for ``C(a):C(b)``."""
        return ":".join(self.factors[name].expression.label for name in term)

    def cross(self, term: Term) -> tuple[Array, pd.Index]:
        """Codes and labels for the combinations of some categorical factors that occur."""
        codes, labels = self.factors[term[0]].values, self.levels(term[0])
        for name in term[1:]:
            inner = self.levels(name)
            crossed = codes.astype(np.int64) * len(inner) + self.factors[name].values
            codes, kept = columns.compact(crossed, len(labels) * len(inner))
            columns.check_group_limit(kept.size, ":".join(term))
            pairs = zip(labels[kept // len(inner)], inner[kept % len(inner)], strict=True)
            labels = pd.Index([f"{text(first)}:{text(second)}" for first, second in pairs])
        if not labels.is_unique:
            raise GammaANOVAError(
                f"Different cells of {':'.join(term)} would be labelled "
                f"{listing(labels[labels.duplicated()])}. Take the colons out of the labels."
            )
        return codes, labels.rename(self.short_name(term))

    def on_new_rows(self, names: Term, data: Any) -> dict[str, Array]:
        """Factors' values on other data, coded as they are here."""
        factors = [self.factors[name] for name in names]
        table = columns.as_table(data)
        needed = list(dict.fromkeys(c for factor in factors for c in factor.expression.columns))
        absent = [name for name in needed if name not in table.columns]
        if absent:
            raise GammaANOVAError(f"The new data lack {counted('column', absent)}. Add them.")
        new, _ = _complete_rows(table, needed, "new")
        return {factor.expression.name: self._recode(factor, new) for factor in factors}

    def _recode(self, factor: Factor, new: pd.DataFrame) -> Array:
        expression = factor.expression
        if not expression.is_plain and factor.levels is None:
            both = pd.concat([self.data[list(expression.columns)], new[list(expression.columns)]])
            again = _numbers(expression.evaluate(both, self.data), both, expression.name)
            if not np.allclose(again[: len(self.y)], factor.values, rtol=1e-9, atol=0):
                raise GammaANOVAError(
                    f"{expression.name} depends on the whole column, so it cannot be applied to "
                    "new values. Use center(x) or standardize(x), or compute it as a column first."
                )
            return again[len(self.y) :]
        value = expression.evaluate(new, self.data)
        if factor.levels is None:
            return _numbers(value, new, expression.name)
        labels = _column(value.data if isinstance(value, Marked) else value, new, expression.name)
        codes, seen = pd.factorize(labels.astype(object), use_na_sentinel=False)
        return np.array([columns.find_label(factor.levels, label) for label in seen])[codes]


def read(data: Any, formula: Any, shape_formula: Any, missing: str) -> Frame:
    """Evaluate the formulas. A row is dropped only for a missing value in a column they use."""
    if not isinstance(formula, str):
        raise ArgumentTypeError(
            f"The formula must be a string such as 'y ~ C(group)', not {type(formula).__name__}."
            + " The data and the formula are swapped: write GammaANOVA(data, formula), or "
            "from_formula(formula, data)." * isinstance(data, str)
        )
    if not isinstance(shape_formula, str | None):
        raise ArgumentTypeError("shape_formula must be a string such as '~ C(group)'.")
    check_choice("missing", missing, ("drop", "raise"))
    table = columns.as_table(data)
    hint = quoting_hint(f"{formula} {shape_formula or ''}", list(table.columns))
    left, terms = parse(formula, hint)
    shape_terms = None if shape_formula is None else parse_shape(shape_formula, hint)

    frame = caller()[0]
    scope = ChainMap(dict(frame.f_locals), frame.f_globals)
    response = Expression(left, table, scope, hint)
    names = dict.fromkeys(name for term in terms + (shape_terms or []) for name in term)
    predictors = [Expression(name, table, scope, hint) for name in names]
    used = list(dict.fromkeys(c for e in (response, *predictors) for c in e.columns))
    rows, n_dropped = _complete_rows(table, used, missing)

    what = f"Column {response.label!r}" if response.is_bare else response.name
    y = columns.as_response(_column(response.evaluate(rows, rows, True), rows, response.name), what)
    factors = {e.name: _factor(e, rows) for e in predictors}
    needed = [
        f.expression for f in factors.values() if f.levels is None or not f.expression.is_plain
    ]
    names = dict.fromkeys(c for e in needed for c in e.columns)
    kept = rows[list(names)].copy() if names else None
    notes = _doubts(left, factors)
    for note in notes:
        warn(note)
    return Frame(
        formula, response.label, y, rows.index, n_dropped, factors, terms, shape_terms, kept, notes
    )


def _complete_rows(table: Any, names: list[Any], missing: str) -> tuple[pd.DataFrame, int]:
    if not len(table):
        raise GammaANOVAError(
            "The data have no rows. Check the file, and any filter applied to it."
        )
    series = {name: columns.get_column(table, name) for name in names}
    gaps = {
        name: gap for name, column in series.items() if (gap := columns.is_missing(column)).any()
    }
    index = table.index if isinstance(table, pd.DataFrame) else pd.RangeIndex(len(table))
    # Each dtype is restated, or pandas would take objects for text or dates.
    series = {n: pd.Series(c.array, index, c.dtype, copy=False) for n, c in series.items()}
    rows = pd.DataFrame(series, index, copy=False)
    if not gaps:
        return rows, 0
    dropped = np.logical_or.reduce(list(gaps.values()))
    if missing != "drop":
        remedy = ", or pass missing='drop'" if missing == "raise" else ""
        raise GammaANOVAError(
            f"Values are missing from {counted('column', list(gaps))} in "
            f"{counted('row', index[dropped])}. Fill or remove them{remedy}."
        )
    if dropped.all():
        raise GammaANOVAError(
            f"No rows are left: every one has a missing value in {counted('column', list(gaps))}. "
            "Check how the data were read."
        )
    return rows[~dropped], int(dropped.sum())


def _column(value: Any, rows: pd.DataFrame, name: str) -> pd.Series:
    if isinstance(value, Marked) or np.shape(value) != (len(rows),):
        raise GammaANOVAError(f"{name} must give one value for each row. Check the formula.")
    if isinstance(value, pd.Series) and value.index is rows.index:
        return value
    return columns.as_series(value, name).set_axis(rows.index)


def _numbers(value: Any, rows: pd.DataFrame, name: str) -> Array:
    parts = np.asarray(value).T if np.ndim(value) == 2 else [value]
    return np.column_stack([columns.as_numbers(_column(part, rows, name), name) for part in parts])


def _factor(expression: Expression, rows: pd.DataFrame) -> Factor:
    name, value = expression.name, expression.evaluate(rows, rows)
    if not isinstance(value, Marked):
        if np.ndim(value) == 2 or columns.holds_numbers(_column(value, rows, name)):
            return Factor(expression, _numbers(value, rows, name))
        value = Marked(value)
    codes, levels = columns.as_levels(_column(value.data, rows, name), name, value.levels)
    if len(levels) < 2:
        raise GammaANOVAError(
            f"{name} has only one group, {listing(levels)}, in the rows used. A comparison needs "
            "at least two: check the column, and any filter applied to the data."
        )
    columns.warn_of_lookalikes(levels, name)
    factor = Factor(expression, codes, levels)
    if value.contrast is None:
        return factor
    try:
        matrices = [
            code_contrast_matrix(full, list(levels), value.contrast) for full in (False, True)
        ]
        if len(matrices[0].matrix) != len(levels):
            raise ValueError("it needs a row for each level")
    except Exception as error:
        raise GammaANOVAError(
            f"Cannot use the contrast in {name} ({error}). The levels are {listing(levels, 10)}."
        ) from None
    return replace(factor, coding=tuple((m.matrix, list(m.column_suffixes)) for m in matrices))


def _doubts(response: str, factors: dict[str, Factor]) -> list[str]:
    notes, alone = [doubts.logged_response(response)], len(factors) == 1
    for name, factor in factors.items():
        if factor.expression.is_bare and factor.levels is None:
            notes.append(doubts.groups_as_slope(name, factor.values[:, 0], alone))
        elif factor.expression.is_bare:
            notes.append(doubts.numbers_as_groups(name, factor.levels, alone))
    return [note for note in notes if note]
