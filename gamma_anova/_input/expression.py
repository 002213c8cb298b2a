"""One piece of Python in a formula, such as ``C(site)`` or ``np.log(x)``.

Column names are swapped for private ones before it runs. So a column named ``C`` hides no
function, and a missing column is never quietly taken from the caller's variables.
"""

from __future__ import annotations

import ast
import builtins
import importlib
import pickle
import re
from collections.abc import Mapping, Sized
from dataclasses import dataclass
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._errors import GammaANOVAError, listing, suggestion
from .columns import as_numbers, holds_numbers


@dataclass(frozen=True)
class Marked:
    """What ``C(...)`` returns."""

    data: Any
    contrast: Any = None
    levels: Any = None


_PATSY = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
_FALLBACKS = {**vars(builtins), "np": np, "pd": pd, "log": np.log, "exp": np.exp, "sqrt": np.sqrt}


class _Reader(ast.NodeTransformer):
    """Renames the columns in an expression, and notes the other names it uses."""

    def __init__(self, names: list[Any]) -> None:
        self.names = names
        self.columns: dict[Any, str] = {}
        self.operands: set[str] = set()
        self.values: list[str] = []  # other names, where data could stand
        self.settings: list[str] = []  # other names: functions and their options
        self.called: list[str | None] = []
        self.unknown: list[Any] = []

    def _column(self, name: Any) -> ast.Name:
        return ast.Name(self.columns.setdefault(name, f"_column{len(self.columns)}"), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.Name:
        if node.id in self.names:
            return self._column(node.id)
        self.values.append(node.id)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.BinOp:
        if isinstance(node.op, ast.BitXor):
            raise GammaANOVAError(f"In {ast.unparse(node)}, ^ is not a power. Write ** for that.")
        if isinstance(node.op, ast.BitOr) and not isinstance(
            node.left, ast.Compare | ast.BinOp | ast.Call
        ):
            raise GammaANOVAError(
                f"Random effects such as ({ast.unparse(node)}) are not supported. For blocks, add "
                "a fixed term such as '+ C(block)'."
            )
        self.generic_visit(node)
        self.operands |= {side.id for side in (node.left, node.right) if isinstance(side, ast.Name)}
        return node

    def _setting(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Name):
            self.settings.append(node.id)
            return node
        return self.visit(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        called = node.func.id if isinstance(node.func, ast.Name) else None
        if called == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            name = node.args[0].value
            if name not in self.names:
                self.unknown.append(name)
            return self._column(name)
        self.called.append(called)
        node.func = self._setting(node.func)
        is_c = called == "C"
        node.args = [
            self._setting(a) if i and is_c else self.visit(a) for i, a in enumerate(node.args)
        ]
        for option in node.keywords:
            is_column = getattr(option.value, "id", None) in self.names and not is_c
            option.value = self.visit(option.value) if is_column else self._setting(option.value)
        return node


class Expression:
    """Parsed code, the columns it reads, and what it borrows from the caller's ``scope``."""

    def __init__(self, name: str, table: Any, scope: Mapping[str, Any], hint: str) -> None:
        names = list(table.columns)
        try:
            tree = ast.parse(name, mode="eval")
        except SyntaxError:
            advice = hint or f'{suggestion(name, names)} Write a name with spaces as Q("dry mass").'
            raise GammaANOVAError(f"Cannot read {name!r} in the formula.{advice}") from None
        local = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)} | {
            node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        reader = _Reader([n for n in names if n not in local])
        self.name, self._code = name, ast.unparse(reader.visit(tree))
        self.columns, self._operands = reader.columns, reader.operands
        self._borrowed: dict[str, Any] = {}
        unknown = reader.unknown
        for used in (n for n in reader.values + reader.settings if n not in local):
            is_data = used in reader.values and (
                not self.columns or _has_length(scope.get(used), len(table))
            )
            if (
                is_data
                or not (used in scope or used in _PATSY or used in _FALLBACKS)
                or (
                    used in reader.called
                    and used in scope
                    and used not in _PATSY
                    and not callable(scope[used])
                )
            ):
                unknown.append(used)
            elif used in scope and used not in _PATSY:
                self._borrowed[used] = scope[used]
        if unknown or not self.columns:
            modules = [
                n for n in unknown if isinstance(scope.get(n, _FALLBACKS.get(n)), ModuleType)
            ]
            missing = next((n for n in unknown if n not in modules), name)
            if missing in reader.called:
                raise GammaANOVAError(f"There is no function {missing!r}. To mark groups, use C().")
            raise GammaANOVAError(
                f"There is no column {missing!r}.{hint or _find_column(missing, table)} "
                f"The columns are {listing(names, 10)}."
            )

    @property
    def label(self) -> str:
        """The column's name if it is plain, or else the code."""
        return str(next(iter(self.columns))) if self.is_plain else self.name

    @property
    def is_bare(self) -> bool:
        """Whether it is a column and no more."""
        return self._code == "_column0"

    @property
    def is_plain(self) -> bool:
        """Whether it is a column, perhaps inside ``C()``."""
        return self.is_bare or bool(re.match(r"C\(_column0[,)]", self._code))

    def evaluate(self, data: pd.DataFrame, learn_from: pd.DataFrame, numeric: bool = False) -> Any:
        """Its value on ``data``. Transforms such as ``center`` learn from the other frame.

        With ``numeric``, arithmetic is on numbers even if they are held as text.
        """
        if self._code in ("_column0", "C(_column0)"):  # the usual cases need no interpreter
            column = data[next(iter(self.columns))]
            return column if self.is_bare else Marked(column)
        environment = patsy.EvalEnvironment([self._borrowed, {"C": Marked}, _PATSY, _FALLBACKS])
        factor = patsy.EvalFactor(self._code)
        state: dict[str, Any] = {}
        values = self._values(data, numeric)
        try:
            with np.errstate(all="ignore"):
                for turn in range(factor.memorize_passes_needed(state, environment)):
                    factor.memorize_chunk(state, turn, self._values(learn_from, numeric))
                    factor.memorize_finish(state, turn)
                return factor.eval(state, values)
        except Exception as error:
            cause = error.__cause__ or error
        for column in self.columns:
            if isinstance(cause, TypeError | AttributeError) and not holds_numbers(data[column]):
                as_numbers(data[column], f"Column {column!r}, in {self.name},")
        raise GammaANOVAError(
            f"Cannot evaluate {self.name} in the formula ({type(cause).__name__}: {cause}). "
            "Correct it, or compute it as a column first."
        )

    def _values(self, data: pd.DataFrame, numeric: bool) -> dict[str, pd.Series]:
        values = {}
        for name, alias in self.columns.items():
            column = data[name]
            if self.is_plain:
                pass
            elif column.dtype.kind in "iu":
                column = column.astype(np.int64)
            elif holds_numbers(column) or (numeric and alias in self._operands):
                column = pd.Series(as_numbers(column, f"Column {name!r}"), column.index)
            values[alias] = column
        return values

    def __getstate__(self) -> dict[str, Any]:
        """Modules are stored by name. What cannot be stored is left out: only new data need it."""
        kept, modules = {}, {}
        for name, value in self._borrowed.items():
            if isinstance(value, ModuleType):
                modules[name] = value.__name__
            elif getattr(value, "__module__", None) != "__main__" and _pickles(value):
                kept[name] = value
        return {**vars(self), "_borrowed": kept, "_modules": modules}

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, module in state.pop("_modules").items():
            state["_borrowed"][name] = importlib.import_module(module)
        vars(self).update(state)


def _find_column(name: Any, table: Any) -> str:
    """Where a column that is not there may have got to."""
    if isinstance(table, pd.DataFrame) and name in table.index.names:
        return " It is in the index: call reset_index() first."
    if len(table.columns) == 1 and re.search(r"[;,\t]", str(table.columns[0])):
        return " The file was read as one column: pass its separator as sep= to read_csv."
    return suggestion(name, table.columns)


def _has_length(value: Any, length: int) -> bool:
    is_list = isinstance(value, Sized) and not isinstance(value, str | Mapping | type)
    return is_list and getattr(value, "ndim", 1) > 0 and len(value) == length


def _pickles(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except Exception:
        return False
    return True
