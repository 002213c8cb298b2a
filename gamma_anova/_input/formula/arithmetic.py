"""Arithmetic in a formula, without integer overflow or NumPy's rules for adding booleans."""

from __future__ import annotations

import operator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

_INT64_LIMIT = 2.0**63


def kind(value: object) -> str:
    """NumPy's letter for the value's dtype, such as "f" or "b"; "" if it has no dtype."""
    return getattr(getattr(value, "dtype", None), "kind", "")


def are_flags(values: ArrayLike) -> bool:
    """Whether every value is 0 or 1."""
    return bool(np.isin(np.asarray(values), (0, 1)).all())


def overflows(floats: ArrayLike) -> bool:
    """Whether any of the floats is too large for a 64-bit integer."""
    values = np.asarray(floats)
    return values.dtype.kind == "f" and bool((np.abs(values) >= _INT64_LIMIT).any())


def operate(name: str, *operands: Any) -> ArrayLike:
    """Apply the `operator` function ``name``, widening integers and counting booleans as 0 or 1."""
    function = getattr(operator, name)

    def converted(kinds: tuple[str, ...], to: type) -> list[object]:
        return [value.astype(to) if kind(value) in kinds else value for value in operands]

    if name in ("invert", "or_", "and_"):
        numbers = ("i", "u", "f") if name == "invert" else ("f",)
        logical = all(are_flags(value) for value in operands if kind(value) in numbers)
        return function(*(converted(numbers, bool) if logical else operands))
    whole = ("i", "u") if name == "mul" else ("i", "u", "b")  # a product of flags is a flag
    kinds = tuple(map(kind, operands))
    if not set(kinds) & set(whole) or not set(kinds) <= {"i", "u", "b", "f", ""}:
        return function(*operands)
    try:
        floats = function(*converted(whole, float))
    except TypeError:  # the other operand needs an integer, as text does to be repeated
        return function(*operands)
    if "f" in kinds or overflows(floats) or (name == "pow" and np.min(operands[1]) < 0):
        return floats
    return function(*converted(whole, np.int64))
