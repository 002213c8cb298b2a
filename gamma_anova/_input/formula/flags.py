"""The condition that marks censored rows, and the one rule for its missing values.

A column that is tested against text reads as empty text where it is missing. In any other use, a
missing value makes its operand unknown. ``&``, ``|`` and ``~`` then follow three-valued logic.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._core.numerics.special import Array
from ..._errors import GammaANOVAError, Note, counted, listing
from ..numbers import units_advice
from ..table import is_missing
from .expression import Expression
from .reading import MISSING
from .variable import as_column

_TESTS_OF_TEXT = ("isin", "eq", "ne")
_CONVERSIONS = ("astype", "values", "to_numpy", "array")
_LOGIC = {ast.BitAnd: np.fmin, ast.And: np.fmin, ast.BitOr: np.fmax, ast.Or: np.fmax}
_SPELT = {0: 0.0, 1: 1.0, "0": 0.0, "1": 1.0, "false": 0.0, "true": 1.0, "": np.nan}
_UNKNOWN = 0.5  # between false and true, so that "and" is the least and "or" the greatest


class BlankText(ast.NodeTransformer):
    """Wraps each column that is tested against text in ``_blank(...)``, and lists those columns.

    ``constants`` gives the caller's value of a name.
    """

    def __init__(self, names: list[Hashable], constants: Callable[[str], object]) -> None:
        self._names, self._constants, self.columns = names, constants, list[Hashable]()

    def name_of(self, node: ast.AST) -> Hashable:
        """The name of the column that a node refers to, or None."""
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Q" and node.args:
            return getattr(node.args[0], "value", None)
        return node.id if isinstance(node, ast.Name) and node.id in self._names else None

    def _is_text(self, node: ast.expr) -> bool:
        """Whether a node is a constant string, or a constant collection with a string in it."""
        names = [child for child in ast.walk(node) if isinstance(child, ast.Name | ast.Call)]
        if any(self.name_of(child) is not None for child in names):
            return False
        known = {n.id: self._constants(n.id) for n in names if isinstance(n, ast.Name)}
        try:
            value = eval(ast.unparse(node), {n: v for n, v in known.items() if v is not None})
            return isinstance(value, str) or any(isinstance(item, str) for item in value)
        except Exception:  # it is a number; or it is reported when the operand is evaluated
            return False

    def _wrap(self, node: ast.expr) -> ast.expr:
        """Wrap a column in ``_blank(...)``, even behind a change of type or of container."""
        if self.name_of(node) is not None:
            self.columns.append(self.name_of(node))
            return _blanked(node)
        inner = node.func if isinstance(node, ast.Call) else node
        if isinstance(inner, ast.Attribute) and inner.attr in _CONVERSIONS:
            inner.value = self._wrap(inner.value)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        if len(node.ops) == 1 and isinstance(node.ops[0], ast.Eq | ast.NotEq):
            if self._is_text(node.comparators[0]):
                node.left = self._wrap(node.left)
            elif self._is_text(node.left):
                node.comparators = [self._wrap(node.comparators[0])]
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.expr:
        self.generic_visit(node)
        if node.attr == "str":
            node.value = self._wrap(node.value)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        method = node.func
        names_missing = getattr(method, "attr", "") == "isin" and MISSING.search(ast.unparse(node))
        if names_missing or any(option.arg == "na" for option in node.keywords):
            return _blanked(node)  # the call handles missing values itself, so none are left
        self.generic_visit(node)
        if isinstance(method, ast.Attribute) and (
            given := node.args + [k.value for k in node.keywords]
        ):
            if method.attr in _TESTS_OF_TEXT and self._is_text(given[0]):
                method.value = self._wrap(method.value)
            elif method.attr == "isin" and len(node.args) == 2 and self._is_text(node.args[1]):
                node.args[0] = self._wrap(node.args[0])  # np.isin(column, values)
        return node

    def read(self, node: ast.expr, read: Callable[[str], Expression]) -> Expression:
        """Read an operand as an `Expression` in which missing text counts as empty text."""
        written = read(ast.unparse(node)).name  # so that any error is in the user's own words
        found = read(ast.unparse(self.visit(ast.parse(written, mode="eval"))))
        found.name, found.takes_infinity = written, True
        return found


@dataclass
class Flag:
    """The condition ``below=`` or ``above=`` (the ``role``), as a logical tree of ``operands``."""

    role: str
    tree: ast.expr
    operands: dict[ast.expr, Expression]
    text_columns: list[Hashable]

    @classmethod
    def read(
        cls, role: str, tree: ast.expr, text: BlankText, read: Callable[[str], Expression]
    ) -> Flag:
        """Split the condition at "and", "or" and "not", and read each operand as an expression."""

        def operands(node: ast.expr) -> list[ast.expr]:
            logic = _as_logical_operation(node)
            parts = logic[1] if logic else []
            if parts and all(any(text.name_of(n) is not None for n in ast.walk(p)) for p in parts):
                return [operand for part in parts for operand in operands(part)]
            return [node]

        return cls(role, tree, {n: text.read(n, read) for n in operands(tree)}, text.columns)

    @property
    def columns(self) -> list[Hashable]:
        return list(dict.fromkeys(c for part in self.operands.values() for c in part.columns))

    def evaluate(self, rows: pd.DataFrame, wanted: Array) -> tuple[Array, dict[Hashable, Array]]:
        """The condition on the ``wanted`` rows, as 0, 1 or NaN (unknown).

        Also returns, for each column, a mask of those rows in which it gave no usable value.
        """
        gaps: dict[Hashable, Array] = {}

        def value(node: ast.expr) -> Array:
            if node not in self.operands and (logic := _as_logical_operation(node)):
                combine, parts = logic
                return combine([value(part) for part in parts])
            operand = self.operands[node]
            own = operand.gaps(rows, rows)
            known = ~np.logical_or.reduce([np.zeros(len(rows), bool), *own.values()])
            seen = np.ones(len(rows), bool) if operand.takes_missing else known
            found, part = np.full(len(rows), np.nan), rows if seen.all() else rows[seen]
            if seen.any():
                column = as_column(operand.evaluate(part, part), part, operand.name)
                found[known & wanted] = self._as_flags(column[(known & wanted)[seen]])
            undefined = np.isnan(found) & known  # as from a map that lacks the value
            for name, gap in (*own.items(), (operand.columns[0], undefined)):
                gaps[name] = gaps.get(name, False) | gap[wanted]
            return np.nan_to_num(found[wanted], nan=_UNKNOWN)

        found = value(self.tree)
        return np.where(found == _UNKNOWN, np.nan, found), gaps

    def _as_flags(self, column: pd.Series) -> Array:
        """Booleans, 0 and 1, or their spellings, as 0.0 and 1.0; NaN if blank. Others raise."""
        codes, items = pd.factorize(column)
        flags = [_SPELT.get(i.strip().lower() if isinstance(i, str) else i, -1.0) for i in items]
        values = np.array([*flags, np.nan])[codes]
        if (wrong := values < 0).any():
            raise GammaANOVAError(
                f"{self.role}= must be True, False, 0 or 1, and is "
                f"{listing(column[wrong].unique())} in {counted('row', column.index[wrong])}. "
                "Write a condition that is true of the censored rows, such as below=note == 'ND'."
                + units_advice(wrong, str(column.iloc[0]))
            )
        return values

    def doubts(self, rows: pd.DataFrame, flagged: Array) -> list[str]:
        """Warnings of a doubtful condition. ``flagged`` is from `evaluate` on ``rows``."""
        written = f"{self.role}={ast.unparse(self.tree)}"
        if not (flagged == 1).any():
            held = (
                f"{c!r} holds {listing(rows[c].dropna().unique(), 8) or 'nothing'}"
                for c in self.columns
            )
            return [
                Note(
                    f"{written} is true of no row, so it censors nothing: "
                    f"column {', and '.join(held)}.",
                    "If some rows are censored, write a condition that is true of those very "
                    "values.",
                )
            ]
        notes: list[str] = []
        for name in self.columns:
            blank, (codes, items) = is_missing(rows[name]), pd.factorize(rows[name])
            if twins := _misspelt(list(items), codes, flagged == 1):
                notes.append(
                    Note(
                        f"{written} treats {listing(twins)} in column {name!r} as different.",
                        "If they mean the same, make them agree with the condition's spelling, "
                        "by .replace() on that column.",
                    )
                )
            if name in self.text_columns and _blanks_are_doubtful(blank, flagged):
                notes.append(
                    Note(
                        f"Column {name!r} is blank in {counted('row', rows.index[blank])}, which "
                        f"{written} reads as empty text.",
                        "If their state is unknown, leave them out with "
                        f"subset=data[{name!r}].notna().",
                    )
                )
        return notes


def _blanked(node: ast.expr) -> ast.expr:
    return ast.Call(ast.Name("_blank", ast.Load()), [node], [])


def _as_logical_operation(
    node: ast.expr,
) -> tuple[Callable[[list[Array]], Array], list[ast.expr]] | None:
    """The function and operands of an "and", "or" or "not" node; otherwise None."""
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Invert | ast.Not):
        return lambda parts: 1 - parts[0], [node.operand]
    if isinstance(node, ast.BinOp | ast.BoolOp) and type(node.op) in _LOGIC:
        parts = node.values if isinstance(node, ast.BoolOp) else [node.left, node.right]
        return _LOGIC[type(node.op)].reduce, parts
    return None


def _blanks_are_doubtful(blank: Array, flagged: Array) -> bool:
    """Whether a column's blanks may mean "unknown", since it spells out censored and measured.

    A column of laboratory qualifiers does not: there, a blank is the usual sign of "measured".
    """
    if not (blank.any() and {0, 1} <= set(flagged[~blank])):
        return False
    return bool((flagged[blank] == 1).all() or blank.sum() <= (flagged[~blank] == 0).sum())


def _misspelt(items: list[Hashable], codes: Array, flagged: Array) -> list[Hashable]:
    """Values that differ only in case, space or type, of which one is flagged and one never is."""
    if not any(isinstance(item, str) for item in items):
        return []
    ever, alike = np.bincount(codes + 1, flagged, len(items) + 1)[1:] > 0, dict[str, list[int]]()
    for i, item in enumerate(items):
        alike.setdefault(str(item).strip().casefold().removesuffix(".0"), []).append(i)
    mixed = (same for same in alike.values() if ever[same].any() and not ever[same].all())
    return [items[i] for i in next(mixed, [])]
