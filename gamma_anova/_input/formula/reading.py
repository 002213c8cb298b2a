"""One Python expression in a formula, such as ``np.log(x)``, parsed but not evaluated.

Column names are swapped for private ones. So a column named ``C`` hides no function, and a missing
column is never quietly taken from the caller's variables.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Iterator

from ..._errors import GammaANOVAError, suggestion

_TESTS_FOR_MISSING = {"isna", "isnull", "isnan", "isnat", "notna", "notnull", "isfinite"}
_FILLS = {"fillna", "ffill", "bfill", "interpolate", "combine_first", "nan_to_num", "fmax", "fmin"}
_FILLS |= {"_blank"}  # see `flags`
_FILLS_IF_NAMED = {"replace", "map"}  # these fill only when told of a missing value
MISSING = re.compile(r"\b(nan|NA|NaT|None)\b")
_OPERATORS = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.Pow: "pow",
    ast.BitOr: "or_",
    ast.BitAnd: "and_",
}


class Code(ast.NodeTransformer):
    """A parsed expression with its columns renamed, and the other names that it uses."""

    def __init__(self, written: str, names: list[Hashable], hint: str = "") -> None:
        try:
            tree = ast.parse(written, mode="eval")
        except SyntaxError:
            advice = (
                hint or f'{suggestion(written, names)} Write a name with spaces as Q("dry mass").'
            )
            raise GammaANOVAError(f"Cannot read {written!r} in the formula.{advice}") from None
        self._local = {node.arg for node in ast.walk(tree) if isinstance(node, ast.arg)} | {
            node.id
            for node in ast.walk(tree)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        self._names = [name for name in names if name not in self._local]
        self.columns: dict[Hashable, str] = {}  # each with its private name
        self.operands: set[str] = set()  # the private names that meet an operator
        self.ordered: set[str] = set()  # and those ranked against another column
        self.values: list[str] = []  # other names, where data could stand
        self.settings: list[str] = []  # other names: functions and their options
        self.called: list[str | None] = []
        self.unknown: list[Hashable] = []  # quoted names that are not columns
        self.is_bar = _is_bar(tree.body)
        self._tree = self.visit(tree)
        self.text = ast.unparse(self._tree)

    @property
    def is_bare(self) -> bool:
        """Whether the expression is a single column."""
        return self.text == "_column0"

    @property
    def is_plain(self) -> bool:
        """Whether the expression is a single column, perhaps inside ``C()``."""
        return self.is_bare or bool(re.fullmatch(r"C\(_column0(,(?!.*_column).*)?\)", self.text))

    def missing_values(self) -> tuple[set[Hashable], list[str]]:
        """The columns whose missing values the expression handles, and the calls that fill them."""
        fills = list(_outermost_fills(self._tree))
        tests = (n for n in ast.walk(self._tree) if _callee(n) in _TESTS_FOR_MISSING)
        filled, tested = ([a for node in nodes for a in _names(node)] for nodes in (fills, tests))
        every = _names(self._tree)
        dealt_with = {
            name
            for name, alias in self.columns.items()
            if alias in tested or filled.count(alias) == every.count(alias)
        }
        return dealt_with, [ast.unparse(node) for node in fills]

    def _column(self, name: Hashable) -> ast.Name:
        """A node for the column's private name, which is assigned on first use."""
        return ast.Name(self.columns.setdefault(name, f"_column{len(self.columns)}"), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.Name:
        if node.id in self._names:
            return self._column(node.id)
        if node.id not in self._local:
            self.values.append(node.id)
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        if isinstance(node.op, ast.BitXor):
            power = ast.unparse(ast.BinOp(node.left, ast.Pow(), node.right))
            raise GammaANOVAError(
                f"In {ast.unparse(node)}, ^ is not a power. Write ** for that, inside I(), as in "
                f"I({power}). For one flag or the other but not both, write !=."
            )
        self.generic_visit(node)
        self.operands |= {side.id for side in (node.left, node.right) if isinstance(side, ast.Name)}
        return (
            _operation(_OPERATORS[type(node.op)], node.left, node.right)
            if type(node.op) in _OPERATORS
            else node
        )

    def visit_Compare(self, node: ast.Compare) -> ast.expr:
        self.generic_visit(node)
        sides = [node.left, *node.comparators]
        is_order = any(isinstance(op, ast.Lt | ast.LtE | ast.Gt | ast.GtE) for op in node.ops)
        if is_order and all(set(_names(side)) & set(self.columns.values()) for side in sides):
            self.ordered |= {side.id for side in sides if isinstance(side, ast.Name)}
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.expr:
        self.generic_visit(node)
        name = {ast.Invert: "invert", ast.USub: "neg"}.get(type(node.op), "")
        is_number = isinstance(node.operand, ast.Constant)
        return _operation(name, node.operand) if name and not is_number else node

    def _setting(self, node: ast.expr) -> ast.expr:
        """Visit a function or an option, where a bare name is the caller's and never a column."""
        if not isinstance(node, ast.Name):
            return self.visit(node)
        if node.id not in self._local:
            self.settings.append(node.id)
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        called = node.func.id if isinstance(node.func, ast.Name) else None
        if called == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            name = node.args[0].value
            if name not in self._names:
                self.unknown.append(name)
            return self._column(name)
        self.called.append(called)
        node.func = self._setting(node.func)
        is_c = called == "C"
        node.args = [
            self._setting(a) if i and is_c else self.visit(a) for i, a in enumerate(node.args)
        ]
        for option in node.keywords:
            is_column = getattr(option.value, "id", None) in self._names and not is_c
            option.value = self.visit(option.value) if is_column else self._setting(option.value)
        return node


def _is_bar(node: ast.expr) -> bool:
    """Whether a node looks like lme4's ``(1 | block)`` or ``(x | subject)``."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr)):
        return False
    quoted = _callee(node.right) in ("Q", "C")
    return quoted or isinstance(node.left, ast.Constant) or isinstance(node.right, ast.Name)


def _operation(name: str, *operands: ast.expr) -> ast.Call:
    """A call of `arithmetic.operate`."""
    return ast.Call(ast.Name("_operate", ast.Load()), [ast.Constant(name), *operands], [])


def _callee(node: ast.AST) -> str | None:
    """The name of the function or method that a node calls, or None."""
    function = node.func if isinstance(node, ast.Call) else None
    return getattr(function, "attr", getattr(function, "id", None))


def _names(node: ast.AST) -> list[str]:
    return [child.id for child in ast.walk(node) if isinstance(child, ast.Name)]


def _is_fill(call: ast.Call) -> bool:
    """Whether a call replaces missing values, as ``fillna`` does."""
    name, arguments = _callee(call), " ".join(map(ast.unparse, [*call.args, *call.keywords]))
    if name in ("where", "mask") and call.args:  # as in np.where(x.isna(), z, x)
        plain = all(isinstance(a, ast.Name | ast.Constant) for a in call.args[1:])
        return plain and _callee(call.args[0]) in _TESTS_FOR_MISSING
    named = name in _FILLS_IF_NAMED and bool(MISSING.search(arguments))
    return named or name in _FILLS or "fill_value=" in arguments


def _outermost_fills(node: ast.AST) -> Iterator[ast.AST]:
    if isinstance(node, ast.Call) and _is_fill(node):
        yield node
    else:
        for child in ast.iter_child_nodes(node):
            yield from _outermost_fills(child)
