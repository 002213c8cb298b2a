"""The left side of a formula: an expression, or a call of ``Censored(...)``."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..._core.numerics.special import Array
from ..._errors import GammaANOVAError
from .. import bounds
from ..numbers import CensoredTextError, as_response
from ..table import is_missing
from .expression import Expression
from .flags import BlankText, Flag
from .variable import as_column

_USAGE = (
    "Write Censored(result) for text such as '<5'; Censored(value, below=flag, above=flag, "
    "limit=limit) for flags; or Censored(low, high) for intervals."
)


@dataclass
class Response:
    """A formula's response. ``parts`` are its expressions by role: only ``value`` if uncensored."""

    name: str
    parts: dict[str, Expression]
    is_censored: bool = False
    limit: float | None = None  # ``limit=``, if it is a constant
    zeros: bool = False  # whether zeros are allowed
    flags: dict[str, Flag] = field(default_factory=dict)
    code: dict[str, str] = field(default_factory=dict)  # each argument, as it was written
    notes: list[str] = field(default_factory=list)  # warnings, found by `gaps`
    _bounds: Array = field(default_factory=lambda: np.empty((2, 0)))  # low and high, set by `gaps`

    @classmethod
    def read(
        cls,
        name: str,
        read: Callable[[str], Expression],
        columns: list[Hashable],
        constants: Callable[[str], object],
    ) -> Response:
        """Parse the left side of a formula, whose text is ``name``.

        ``read`` parses one expression, ``columns`` are the data's names, and ``constants`` gives
        the caller's value of any other name, or None.
        """
        if not re.match(r"Censored\s*\(", name):
            return cls(name, {"value": read(name)})
        try:
            call = ast.parse(name, mode="eval").body
        except SyntaxError:
            read(name)  # raises, with the advice on names
        if not (isinstance(call, ast.Call) and isinstance(call.func, ast.Name)):
            raise GammaANOVAError(f"Censored(...) must be the whole response. {_USAGE}")
        given = dict(zip(("value", "high"), call.args, strict=False))
        named = {{"low": "value"}.get(k.arg or "", k.arg or ""): k.value for k in call.keywords}
        roles = (
            {"value", "high"} if "high" in given | named else {"value", "below", "above", "limit"}
        )
        if len(call.args) > 2 or given.keys() & named or not {"value"} <= {*given, *named} <= roles:
            raise GammaANOVAError(f"Cannot read {name}. {_USAGE}")
        given |= named
        code = {role: ast.unparse(node) for role, node in given.items()}
        limit = _constant(given.get("limit"), constants)
        if limit is not None:
            del given["limit"]
        flags: dict[str, Flag] = {
            role: Flag.read(role, given.pop(role), BlankText(columns, constants), read)
            for role in ("below", "above")
            if role in given
        }
        parts = {role: read(code[role]) for role in given if role != "limit"}
        for part in parts.values():
            part.takes_infinity = True
        if "limit" in given:
            parts["limit"] = BlankText(columns, constants).read(given["limit"], read)
        return cls(name, parts, True, limit, flags=flags, code=code)

    @property
    def label(self) -> str:
        value, high = self.parts["value"], self.parts.get("high")
        return f"{value.label} to {high.label}" if high else value.label

    @property
    def columns(self) -> list[Hashable]:
        parts: list[Expression | Flag] = [*self.parts.values(), *self.flags.values()]
        return [column for part in parts for column in part.columns]

    @property
    def _what(self) -> str:
        value = self.parts["value"]
        return f"Column {value.label!r}" if value.is_bare else value.name

    def gaps(self, rows: pd.DataFrame, wanted: Array) -> dict[Hashable, Array]:
        """For each column, a mask of the rows that lack a response because of it.

        A censored response is evaluated here, on the ``wanted`` rows alone, and its bounds are kept
        for `values`. Only those rows can raise an error.
        """
        if not self.is_censored:
            return self.parts["value"].gaps(rows, rows)
        given = {
            role: as_column(part.evaluate(rows, rows, True), rows, part.name)[wanted]
            for role, part in self.parts.items()
        }
        value, flagged, blame = given["value"], {}, {}
        for role, flag in self.flags.items():
            flagged[role], blame[role] = flag.evaluate(rows, wanted)
            self.notes += flag.doubts(rows[wanted], flagged[role]) if wanted.any() else []
        if "high" in given:
            names = self.parts["value"].label, self.parts["high"].label
            found, gaps = bounds.of_ends(value, given["high"], names)
        else:
            limit = given.get("limit") if self.limit is None else pd.Series(self.limit, value.index)
            found, gaps = bounds.of_values(value, self._what, limit, self.zeros, flagged, self.code)
        self._bounds = np.full((2, len(rows)), np.nan)
        self._bounds[:, wanted] = found
        lacking: dict[Hashable, Array] = {}
        for role, gap in gaps.items():
            for column, own in (
                blame.get(role) or self._missing_by_column(role, rows, wanted)
            ).items():
                lacking.setdefault(column, np.zeros(len(rows), bool))[wanted] |= gap & own
        return lacking

    def _missing_by_column(
        self, role: str, rows: pd.DataFrame, wanted: Array
    ) -> dict[Hashable, Array]:
        """For each column of one argument of ``Censored``, a mask of its missing ``wanted`` rows.

        Rows with no missing column are marked in the first, so that any dropped row has a column to
        be counted under.
        """
        columns = self.parts[role].columns
        missing = {column: is_missing(rows[column])[wanted] for column in columns}
        whole = ~np.logical_or.reduce(list(missing.values()))
        return missing | {columns[0]: missing[columns[0]] | whole}

    def says_nothing(self, n_rows: int) -> Array:
        """Which rows are right-censored at 0, and so carry no information. Call `gaps` first."""
        return bounds.says_nothing(*self._bounds) if self.is_censored else np.zeros(n_rows, bool)

    def values(
        self, rows: pd.DataFrame, kept: Array, complete: pd.DataFrame, formula: str
    ) -> tuple[Array, bounds.Bounds | None]:
        """A number for each row that is ``kept``, and the bounds if any is censored."""
        if self.is_censored:
            return bounds.reported(*self._bounds[:, kept])
        value = self.parts["value"]
        rows = rows if value.takes_missing else complete
        try:
            column = as_column(value.evaluate(rows, rows, True), rows, value.name)
            return as_response(
                column if rows is complete else column[kept], self._what, self.zeros
            ), None
        except CensoredTextError as error:
            raise self._censoring_error(error, formula) from None

    def _censoring_error(self, error: CensoredTextError, formula: str) -> GammaANOVAError:
        """The error for text such as "<5" in the response, with the formula that would read it."""
        value = self.parts["value"]
        column = str(error.column if error.column in value.columns else value.columns[0])
        if value.is_bare or not column.isidentifier():
            column = self.name if value.is_bare else f"Q({column!r})"
        limit, needs = "", ""
        if error.needs_limit:
            limit, needs = ", limit=...", " with the limit as a column or a number"
        written = f"Censored({column}{limit}) ~{formula.partition('~')[2]}"
        return GammaANOVAError(f'{error.finding} Write the formula as "{written}"{needs}.')


def _constant(node: ast.expr | None, constants: Callable[[str], object]) -> float | None:
    """The value of a limit that is a literal number or a caller's numeric variable; else None."""
    if node is None:
        return None
    try:
        value = constants(node.id) if isinstance(node, ast.Name) else ast.literal_eval(node)
    except ValueError:
        return None
    return float(value) if isinstance(value, int | float | np.number) else None
