"""A predictor's values, as numbers or as factor codes, on the data and on new rows."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Iterable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from patsy.contrasts import Diff, Helmert, Poly, Sum, Treatment, code_contrast_matrix

from ..._core.numerics.linear import distinct_rows, orthonormalise
from ..._core.numerics.special import Array
from ..._errors import GammaANOVAError, counted, listing
from ..labels import as_index, as_levels, find_label, warn_of_lookalikes
from ..numbers import as_numbers, as_written, holds_numbers
from ..table import as_series, is_missing
from .arithmetic import kind
from .expression import Expression, Marked, Value, unmarked

MAX_COLUMNS = 2_000  # of one term in a design matrix
_FREE = Treatment, Sum, Helmert, Diff, Poly  # the contrasts that leave every mean free
_PROBES = 6  # rows evaluated alone, besides the extremes, to see if the others matter


@dataclass(frozen=True)
class Variable:
    """A predictor: codes into ``levels``, or, with no levels, a matrix of numbers.

    ``coding`` holds the contrasts the user asked for, without and with an intercept. Unless the
    expression is plain, ``source`` holds its columns, and ``used`` which of those rows were kept
    (None for all).
    """

    expression: Expression
    values: Array
    levels: pd.Index | None = None
    coding: tuple[tuple[Array, list[str]], ...] | None = None
    source: pd.DataFrame | None = None
    used: Array | None = None

    @property
    def is_constrained(self) -> bool:
        """Whether the factor's contrasts are too few to give each level a free mean."""
        if self.coding is None:
            return False
        matrix = self.coding[0][0]
        return orthonormalise(np.c_[np.ones(len(matrix)), matrix])[1].sum() < len(matrix)

    def inputs(self) -> pd.DataFrame:
        """The columns of a numeric or computed variable, on the rows used."""
        if self.source is None:
            return pd.DataFrame({self.expression.columns[0]: self.values[:, 0]})
        return self.source if self.used is None else self.source[self.used]

    def has_settings(self, grouping: Collection[Hashable]) -> bool:
        """Whether a reference grid can set each of the variable's columns.

        Each must be numeric, or have at most two values and not be among ``grouping``, the columns
        that factors use. The expression must not handle missing values itself.
        """
        return not self.expression.takes_missing and all(
            holds_numbers(values) or (values.nunique() <= 2 and column not in grouping)
            for column, values in self.inputs().items()
        )

    def without_data(self) -> Variable:
        """A copy that keeps only the data needed to evaluate new rows."""
        if self.source is None:
            return replace(self, values=self.values[:0].copy())
        if self.expression.learns or not self.is_row_wise():
            return self
        return replace(
            self, values=self.values[:0].copy(), source=self.source[:0].copy(), used=None
        )

    def lacks(self, new: pd.DataFrame) -> Array:
        """Which new rows leave the variable undefined because of a missing value."""
        gaps = self.expression.gaps(new, self.source).values()
        lacking = np.logical_or.reduce([np.zeros(len(new), bool), *gaps])
        new = new[self.expression.columns]
        if not (lacking.any() and self.expression.takes_missing) or new.equals(self.source):
            return lacking
        # A missing value that these rows cannot fill may have been filled in the fitted data.
        return lacking if self.is_row_wise() else lacking & ~self._look_up(new)[1]

    def on_new_rows(self, new: pd.DataFrame) -> Array:
        """The variable's values on complete new rows, coded as in the fitted data."""
        new = new[self.expression.columns]
        if self.source is not None:
            new = _typed_as(self.source, new)
        if self.is_row_wise():
            return self._evaluate(new)
        values, seen = self._look_up(new)
        if not seen.all():
            values[~seen] = self._evaluate_with_data(new[~seen])
        return values

    def labels_on(self, rows: pd.DataFrame) -> pd.Series:
        """The factor's labels on some rows, whether or not they are among its levels."""
        value = self.expression.evaluate(rows, self.source)
        return as_written(as_column(unmarked(value), rows, self.expression.name))

    def _evaluate(self, rows: pd.DataFrame) -> Array:
        if self.levels is None:
            value = unmarked(self.expression.evaluate(rows, self.source))
            return _as_matrix(value, rows, self.expression.name)
        codes, seen = pd.factorize(self.labels_on(rows).astype(object), use_na_sentinel=False)
        return np.array([find_label(self.levels, label) for label in as_index(seen)])[codes]

    def is_row_wise(self) -> bool:
        """Whether a row's value depends on that row alone, judged by evaluating some subsets."""
        if self.source is None or not len(self.source):
            return True
        inputs = self.inputs()
        columns = [*self.values.reshape(len(inputs), -1).T[:2]]
        for _, column in inputs.items():
            columns.append(is_missing(column) * 1)
            columns.append(
                column.to_numpy(float, na_value=0) if holds_numbers(column) else columns[0]
            )
        order = np.argsort(columns[0], kind="stable")
        telling = {end(column) for column in columns for end in (np.argmin, np.argmax)}
        telling |= set(order[np.linspace(0, order.size - 1, _PROBES).astype(int)])
        # Each row is in some half too, and a column's halves differ in any of its statistics.
        halves = (side for c in columns for side in (c > np.median(c), c <= np.median(c)))
        parts = [[i] for i in telling] + [np.flatnonzero(h) for h in halves if 0 < h.mean() < 1]
        try:
            return all(_same(self._evaluate(inputs.iloc[p]), self.values[p]) for p in parts)
        except GammaANOVAError:
            return False

    def _look_up(self, new: pd.DataFrame) -> tuple[Array, Array]:
        """Each new row's value from a fitted row with the same inputs, and whether one exists."""
        n = len(self.values)
        both = pd.concat([self.inputs(), new], ignore_index=True)
        codes = [pd.factorize(as_written(column))[0] for _, column in both.items()]
        key, count = distinct_rows(np.column_stack(codes))
        if np.array_equal(key[:n], key[n:]):  # the data themselves
            return self.values.copy(), np.ones(n, bool)
        row = np.full(count, -1)
        row[key[:n]] = np.arange(n)
        differs = ~np.isclose(self.values[row[key[:n]]], self.values, rtol=1e-9, atol=0)
        row[key[:n][differs.reshape(n, -1).any(axis=1)]] = -1  # as when the position matters
        return self.values[row[key[n:]]], row[key[n:]] >= 0

    def _evaluate_with_data(self, new: pd.DataFrame) -> Array:
        """Evaluate an expression of whole columns, such as ``x - x.mean()``, on new rows.

        The new rows are joined to the fitted data. Raises if that changes the value of any fitted
        row.
        """
        assert self.source is not None
        n, old = len(new), slice(None) if self.used is None else self.used
        # A step, such as x > x.median(), can move within a gap and leave the data as they were.
        if self.levels is None and distinct_rows(self.values)[1] == len(
            self.inputs().drop_duplicates()
        ):
            after, before = (
                self._evaluate(pd.concat(parts, ignore_index=True))
                for parts in ((self.source, new), (new, self.source))
            )
            if all(_same(kept[old], self.values) for kept in (after[:-n], before[n:])):
                return after[-n:]
        elif self.expression.lost_names():
            self._evaluate(new)  # raises, and says why
        raise GammaANOVAError(
            f"{self.expression.name} depends on the whole column, or on something that has since "
            f"changed, so it cannot be applied to the new values of {counted('row', new.index)}. "
            "Use center(x) or standardize(x), write cut points as numbers, or compute it as a "
            "column first."
        )


def _same(one: Array, other: Array) -> bool:
    slack = 1e-12 * np.abs(other).max()
    return one.shape == other.shape and np.allclose(one, other, rtol=1e-9, atol=slack)


def _typed_as(source: pd.DataFrame, new: pd.DataFrame) -> pd.DataFrame:
    """New rows cast to the data's categorical dtypes, so that order and codes mean the same."""
    kinds = {
        name: kind
        for name, kind in source.dtypes.items()
        if isinstance(kind, pd.CategoricalDtype) and new[name].dropna().isin(kind.categories).all()
    }
    return new.astype(dict.fromkeys(kinds, object)).astype(kinds)


def as_column(value: Value, rows: pd.DataFrame, name: str) -> pd.Series:
    """An expression's value as a Series indexed like ``rows``. Raises unless it has one per row."""
    if isinstance(value, Marked) or np.shape(value) != (len(rows),):
        raise GammaANOVAError(f"{name} must give one value for each row. Check the formula.")
    if isinstance(value, pd.Series) and value.index is rows.index:
        return value
    return as_series(value, name).set_axis(rows.index)


def _as_matrix(value: ArrayLike, rows: pd.DataFrame, name: str, used: Array | None = None) -> Array:
    """An expression's value as a matrix of finite floats, on the rows ``used`` (None for all)."""
    parts: Iterable[ArrayLike] = np.ma.asarray(value).T if np.ndim(value) == 2 else [value]
    columns = (
        as_column(np.multiply(part, 1) if kind(part) == "b" else part, rows, name) for part in parts
    )
    return np.column_stack([as_numbers(c if used is None else c[used], name) for c in columns])


def code(expression: Expression, value: Value, rows: pd.DataFrame, used: Array | None) -> Variable:
    """Code an expression's ``value`` on ``rows`` as a `Variable`, keeping the rows ``used``."""
    name = expression.name
    source = None if expression.is_plain else rows[expression.columns].copy()
    if not isinstance(value, Marked):
        if np.ndim(value) == 2 or holds_numbers(as_column(value, rows, name)):
            return Variable(
                expression, _as_matrix(value, rows, name, used), None, None, source, used
            )
        value = Marked(value)
    column = as_column(value.data, rows, name)
    codes, levels = as_levels(column if used is None else column[used], name, value.levels)
    if len(levels) < 2:
        raise GammaANOVAError(
            f"{name} has only one group, {listing(levels)}, in the rows used. A comparison needs "
            "at least two: check the column, and any filter applied to the data."
        )
    warn_of_lookalikes(levels, name)
    return Variable(expression, codes, levels, _coding(value.contrast, levels, name), source, used)


def _coding(
    contrast: object, levels: pd.Index, name: str
) -> tuple[tuple[Array, list[str]], ...] | None:
    """A factor's contrast matrices with their column suffixes, without and with an intercept.

    None if no contrast was given, or if a standard one has too many levels to need a matrix.
    """
    if contrast is None:
        return None
    if len(levels) > MAX_COLUMNS and any(contrast is c or type(contrast) is c for c in _FREE):
        # Only a one-way layout can have so many, and it needs no matrix. A level named must exist.
        for level in (getattr(contrast, option, None) for option in ("reference", "omit")):
            if level is not None and not (isinstance(level, int) and abs(level) < len(levels)):
                find_label(levels, level)
        return None
    if isinstance(contrast, pd.Series | pd.DataFrame):  # its rows go by their labels
        rows = as_index(contrast.index)
        if set(levels) <= set(rows):
            contrast = pd.DataFrame(contrast).set_axis(rows).loc[levels]
    try:
        matrices = [code_contrast_matrix(full, list(levels), contrast) for full in (False, True)]
        if len(matrices[0].matrix) != len(levels) or not np.isfinite(matrices[0].matrix).all():
            raise ValueError("it needs a row of numbers for each level")
    except Exception as error:
        raise GammaANOVAError(
            f"Cannot use the contrast in {name} ({error}). The levels are {listing(levels, 10)}."
        ) from None
    return tuple((m.matrix.astype(float), list(m.column_suffixes)) for m in matrices)
