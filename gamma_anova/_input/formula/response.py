"""The left side of a formula: an expression, or ``Censored(...)`` of some."""

from __future__ import annotations

import ast
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.numerics.special import Array
from ..._errors import GammaANOVAError
from .. import bounds
from ..numbers import CensoredTextError, as_response
from .expression import Expression
from .variable import as_column

_USAGE = (
    "Write Censored(result) for text such as '<5'; Censored(value, below=flag, above=flag, "
    "limit=limit) for flags; or Censored(low, high) for intervals."
)


@dataclass
class Response:
    """``parts`` are the expressions by their role; a complete response has only a ``value``."""

    name: str
    parts: dict[str, Expression]
    is_censored: bool = False
    limit: float | None = None  # where it is a number
    zeros: bool = False  # whether they are allowed
    _bounds: Any = None

    @classmethod
    def read(cls, name: str, read: Callable[[str], Expression], constants: Any) -> Response:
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
        limit = _constant(given.get("limit"), constants)
        if limit is not None:
            del given["limit"]
        parts = {role: read(ast.unparse(node)) for role, node in given.items()}
        for role, part in parts.items():
            part.keeps_unknown, part.takes_infinity = role in ("below", "above"), True
        return cls(name, parts, True, limit)

    @property
    def label(self) -> str:
        value, high = self.parts["value"], self.parts.get("high")
        return f"{value.label} to {high.label}" if high else value.label

    @property
    def columns(self) -> list[Any]:
        return [column for part in self.parts.values() for column in part.columns]

    @property
    def _what(self) -> str:
        value = self.parts["value"]
        return f"Column {value.label!r}" if value.is_bare else value.name

    def gaps(self, rows: pd.DataFrame, wanted: Array) -> dict[Any, Array]:
        """By column, the rows that have no response. Only the ``wanted`` ones can be at fault."""
        if not self.is_censored:
            return self.parts["value"].gaps(rows, rows)
        given = {
            role: as_column(
                part.evaluate(rows, rows, role not in ("below", "above")), rows, part.name
            )[wanted]
            for role, part in self.parts.items()
        }
        value = given.pop("value")
        if "high" in given:
            names = self.parts["value"].label, self.parts["high"].label
            found, gaps = bounds.of_ends(value, given["high"], names)
        else:
            if self.limit is not None:
                given["limit"] = pd.Series(self.limit, value.index)
            found, gaps = bounds.of_values(value, self._what, zeros=self.zeros, **given)
        self._bounds = np.full((2, len(rows)), np.nan)
        self._bounds[:, wanted] = found
        lacking: dict[Any, Array] = {}
        for role, gap in gaps.items():
            column = self.parts[role].columns[0]
            lacking.setdefault(column, np.zeros(len(rows), bool))[wanted] |= gap
        return lacking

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
            raise self._advice(error, formula) from None

    def _advice(self, error: CensoredTextError, formula: str) -> GammaANOVAError:
        value = self.parts["value"]
        column = str(error.column if error.column in value.columns else value.columns[0])
        if value.is_bare or not column.isidentifier():
            column = self.name if value.is_bare else f"Q({column!r})"
        limit, needs = "", ""
        if error.needs_limit:
            limit, needs = ", limit=...", " with the limit as a column or a number"
        written = f"Censored({column}{limit}) ~{formula.partition('~')[2]}"
        return GammaANOVAError(f'{error.finding} Write the formula as "{written}"{needs}.')


def _constant(node: ast.expr | None, constants: Any) -> float | None:
    """A limit written as a number, or as one of the caller's."""
    if node is None:
        return None
    try:
        value = constants(node.id) if isinstance(node, ast.Name) else ast.literal_eval(node)
    except ValueError:
        return None
    return float(value) if isinstance(value, int | float | np.number) else None
