"""Evaluation of one Python expression in a formula, with the arithmetic that its writer means."""

from __future__ import annotations

import builtins
import copy
from collections.abc import Hashable, Iterable, Mapping, Sized
from dataclasses import dataclass, replace
from types import ModuleType

import numpy as np
import pandas as pd
import patsy
import patsy.builtins
from numpy.typing import ArrayLike
from pandas.api import types

from ..._core.numerics.special import Array
from ..._errors import GammaANOVAError, listing
from ..labels import as_index
from ..numbers import as_floats, as_numbers, as_written, holds_numbers
from ..table import Table, can_align, is_missing
from . import dialects
from .arithmetic import are_flags, kind, operate, overflows
from .reading import Code

_EXACT_IN_FLOAT = 2**53
_PRIVATE_INDEX = 10**15  # where row labels start that no function could take for its own
_COPIED = dict | list | set | np.ndarray | pd.Series | pd.DataFrame | patsy.ContrastMatrix


@dataclass(frozen=True)
class Marked:
    """Values marked as a factor by ``C(...)``, with any contrast and order of levels."""

    data: ArrayLike
    contrast: object = None
    levels: Iterable[Hashable] | None = None


Value = ArrayLike | Marked  # what an expression evaluates to


def _blank(column: pd.Series) -> pd.Series:
    """The column with empty text where it is missing. Dates, even if tested as text, stay dates."""
    if kind(column) == "M" or (kind(column) == "b" and column.notna().all()):
        return column
    return column.astype(object).where(~is_missing(column), "")


def _has_numbers_as_text(column: pd.Series) -> bool:
    is_text = types.infer_dtype(column) in ("string", "mixed", "mixed-integer")
    return is_text and bool(pd.to_numeric(column.astype(object), errors="coerce").notna().any())


_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_OURS = {"C": Marked, "_operate": operate}
_FALLBACKS = {**vars(builtins), "np": np, "pd": pd, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}
_FALLBACKS["_blank"] = _blank


class Expression:
    """A formula's expression: its text (``name``), and the objects ``borrowed`` from the caller."""

    def __init__(self, name: str, code: Code, borrowed: dict[str, object]) -> None:
        self.name, self.code, self.borrowed = name, code, borrowed
        self.columns = list(code.columns)
        self.is_bare, self.is_plain = code.is_bare, code.is_plain
        self.takes_missing, self._fills = code.missing_values()
        self.takes_infinity = False  # as the open end of an interval
        self._learned: dict[tuple[str, bool], dict[str, object]] = {}

    @property
    def label(self) -> str:
        """The column's name for ``x`` or ``C(x)``, and otherwise the expression as written."""
        return str(self.columns[0]) if self.is_plain else self.name

    @property
    def learns(self) -> bool:
        """Whether the expression calls a stateful transform, such as ``center``."""
        functions = ((self.borrowed | _PATSY).get(name or "") for name in self.code.called)
        return any(hasattr(f, "__patsy_stateful_transform__") for f in functions)

    def lost_names(self) -> list[str]:
        """The names of the caller's objects that the expression uses and a pickle did not keep."""
        known = self.borrowed | _PATSY | _FALLBACKS
        return [name for name in self.code.values + self.code.settings if name not in known]

    def gaps(self, rows: pd.DataFrame, learn_from: pd.DataFrame) -> dict[Hashable, Array]:
        """For each column used, a mask of the rows where its missing value leaves no result."""
        gaps = {c: is_missing(rows[c]) for c in self.columns if c not in self.takes_missing}
        for fill in self._fills:
            value = self._run(fill, rows, learn_from, False)
            if not isinstance(value, Marked) and np.shape(value) == (len(rows),):
                first = next(c for c, alias in self.code.columns.items() if alias in fill)
                gaps[first] = gaps.get(first, False) | np.asarray(pd.isna(value))
        return gaps

    def evaluate(
        self, rows: pd.DataFrame, learn_from: pd.DataFrame, numeric: bool = False
    ) -> Value:
        """The value on ``rows``, in their order. Stateful transforms learn from ``learn_from``.

        With ``numeric``, arithmetic is on numbers even if they are stored as text.
        """
        if self.code.text in ("_column0", "C(_column0)"):  # the usual cases need no interpreter
            column = rows[self.columns[0]]
            return column if self.is_bare else Marked(column)
        value = self._run(self.code.text, rows, learn_from, numeric)
        found, index = _index_of(value), rows.index
        if not isinstance(found, pd.Index) or (found.equals(index) and index.is_unique):
            return value
        # Labels that repeat, or that a new Series would have anyway, do not show the order.
        if not index.is_unique or found.equals(pd.RangeIndex(len(index))):
            private = rows.set_axis(pd.RangeIndex(len(index)) + _PRIVATE_INDEX)
            try:
                again = self._run(self.code.text, private, learn_from, numeric)
            except GammaANOVAError:  # it needs the user's own index
                return value
            moved = _in_order(again, private.index)
            return value if _index_of(moved).equals(_index_of(again)) else moved
        return _in_order(value, index)

    def _run(self, text: str, rows: pd.DataFrame, learn_from: pd.DataFrame, numeric: bool) -> Value:
        """Evaluate ``text``, keeping integer columns as integers unless that fails or overflows."""
        integers = [rows[c] for c in self.columns if kind(rows[c]) in ("i", "u")]
        outcomes: list[Value] = []
        causes = []
        for loosely in (False, True):
            if not outcomes or (integers and not self.is_plain):
                try:
                    outcomes.append(self._interpret(text, rows, learn_from, numeric, loosely))
                except GammaANOVAError:
                    raise
                except Exception as error:
                    causes.append(error.__cause__ or error)
        if not outcomes:
            raise self._failure(causes[0], rows)
        exact, loose = outcomes[0], outcomes[-1]
        if _agree(exact, loose):
            return exact
        rounded = any(c.astype(float).abs().max() >= _EXACT_IN_FLOAT for c in integers)
        return exact if rounded and not overflows(unmarked(loose)) else loose

    def _interpret(
        self, text: str, rows: pd.DataFrame, learn_from: pd.DataFrame, numeric: bool, loosely: bool
    ) -> Value:
        """Evaluate ``text`` once, by patsy. With ``loosely``, integer columns become floats."""

        def is_number(column: pd.Series, alias: str) -> bool:
            """Whether to convert a column to numbers. As text, "10" would rank below "9"."""
            is_ranked = alias in self.code.ordered and _has_numbers_as_text(column)
            return is_ranked or (numeric and alias in self.code.operands)

        def values(table: pd.DataFrame) -> dict[str, pd.Series]:
            return {
                alias: self._operand(table[c], is_number(table[c], alias), loosely)
                for c, alias in self.code.columns.items()
            }

        factor = patsy.EvalFactor(text)
        with np.errstate(all="ignore"):
            if (text, loosely) not in self._learned:
                state: dict[str, object] = {}
                environment = patsy.EvalEnvironment([self.borrowed, _OURS, _PATSY, _FALLBACKS])
                for turn in range(factor.memorize_passes_needed(state, environment)):
                    factor.memorize_chunk(state, turn, values(learn_from))
                    factor.memorize_finish(state, turn)
                self._learned[text, loosely] = state
            return factor.eval(self._learned[text, loosely], values(rows))

    def _operand(self, column: pd.Series, numeric: bool, loosely: bool) -> pd.Series:
        """A copy of a column, in a dtype that is safe for arithmetic."""
        if self.is_plain:
            return column
        known = ~is_missing(column)
        if kind(column) in ("i", "u") and known.all() and not loosely:
            return column.copy() if overflows(column.astype(float)) else column.astype(np.int64)
        if isinstance(column.dtype, pd.CategoricalDtype) and kind(column.cat.categories) == "f":
            column = column.cat.rename_categories(as_index(column.cat.categories))
        if holds_numbers(column) or numeric:
            values = np.full(len(column), np.nan)
            convert = as_floats if self.takes_infinity else as_numbers
            values[known] = convert(as_written(column)[known], f"Column {column.name!r}")
            return pd.Series(values, column.index, float, column.name)
        if known.all() and types.infer_dtype(column) == "boolean":
            return column.astype(bool)
        return column.astype(object) if loosely and not known.all() else column.copy()

    def _failure(self, cause: BaseException, rows: pd.DataFrame) -> GammaANOVAError:
        """The error to show when evaluation raises ``cause``, naming any column at fault."""
        if isinstance(cause, NameError):
            return GammaANOVAError(
                f"{self.name} cannot be applied to new values ({cause}): a function defined in a "
                "script or in another function is not stored in a pickle. Import it from a module, "
                "or compute the term as a column."
            )
        for name in (
            self.columns if isinstance(cause, TypeError | AttributeError | ValueError) else ()
        ):
            column = rows[name].dropna()
            if types.infer_dtype(column) != "boolean" and not holds_numbers(column):
                if isinstance(cause, ValueError) and not _has_numbers_as_text(column):
                    continue
                as_numbers(column, f"Column {name!r}, in {self.name},")
                if _has_numbers_as_text(column):
                    return GammaANOVAError(
                        f"Column {name!r}, in {self.name}, holds its numbers as text. If the file "
                        "has a row of units under the header, read it with skiprows=[1]; otherwise "
                        "convert the column with pd.to_numeric."
                    )
        return GammaANOVAError(
            f"Cannot evaluate {self.name} in the formula ({type(cause).__name__}: {cause}). "
            "Correct it, or compute it as a column first."
        )


def unmarked(value: Value) -> ArrayLike:
    """The data inside ``C(...)``, or the value itself if it is not so marked."""
    return value.data if isinstance(value, Marked) else value


def _index_of(value: Value) -> pd.Index:
    """The ``index`` attribute of a value's data, or None. Only pandas' objects give an Index."""
    return getattr(unmarked(value), "index", None)


def _in_order(
    value: pd.Series | pd.DataFrame | Marked, index: pd.Index
) -> pd.Series | pd.DataFrame | Marked:
    """A pandas value reordered to ``index``; unchanged if its labels are not those rows'."""
    if isinstance(value, Marked):
        return replace(value, data=unmarked(_in_order(value.data, index)))
    extra = value.index.nlevels - index.nlevels  # groupby puts its keys in front
    labelled = value.droplevel(list(range(extra))) if extra > 0 else value
    return labelled.reindex(index) if can_align(labelled.index, index) else value


def _agree(one: Value, other: Value) -> bool:
    """Whether two values are the same numbers, or put the rows in the same groups."""
    if one is other:
        return True
    one, other = np.asarray(unmarked(one)), np.asarray(unmarked(other))
    if one.shape != other.shape:
        return True
    if one.dtype.kind in "iufb" and other.dtype.kind in "iufb":
        return bool(np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True))
    return np.array_equal(*(pd.factorize(v.ravel().astype(str))[0] for v in (one, other)))


def read(name: str, table: Table, scope: Mapping[str, object], hint: str) -> Expression:
    """Parse an expression, finding its data in the table and its other names in ``scope``."""
    code = Code(name, table.names, hint)
    if code.is_bar:
        flags = all(are_flags(table.column(c).dropna()) for c in code.columns if c in table.names)
        if len(code.columns) < 2 or not flags:
            raise dialects.RandomEffects
    for function in filter(None, code.called):
        known = function in _PATSY or callable(scope.get(function, _FALLBACKS.get(function)))
        if not known and function in code.settings:
            raise dialects.no_function(function, hint)

    borrowed, unknown = {}, list(code.unknown)
    for used in code.values + code.settings:
        value = scope.get(used)
        is_data = used in code.values and (not code.columns or _has_length(value, table.n_given))
        if is_data or not (used in scope or used in _PATSY or used in _FALLBACKS):
            unknown.append(used)
        elif used in scope and used not in _PATSY:
            borrowed[used] = copy.deepcopy(value) if isinstance(value, _COPIED) else value
    if unknown or not code.columns:
        names = (n for n in unknown if isinstance(n, str))
        modules = [n for n in names if isinstance(scope.get(n, _FALLBACKS.get(n)), ModuleType)]
        absent = next((n for n in unknown if n not in modules), name)
        raise GammaANOVAError(
            f"There is no column {absent!r}.{hint or table.find(absent)} "
            f"The columns are {listing(table.names, 10)}."
        )
    return Expression(name, code, borrowed)


def _has_length(value: object, length: int) -> bool:
    """Whether the value is a list, array or the like with ``length`` items."""
    if not isinstance(value, Sized) or isinstance(value, str | Mapping | type):
        return False
    return getattr(value, "ndim", 1) > 0 and len(value) == length
