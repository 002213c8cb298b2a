"""Formulas that run, but are probably not what was meant. Each function gives a note, or none."""

from __future__ import annotations

import re

import pandas as pd

from .._core.special import Array
from .._errors import listing

_FEW_VALUES = 10
_NUMBER = re.compile(r"\s*[<>+-]?\s*\d*([.,]?)\d+\s*")


def logged_response(name: str) -> str:
    if not re.match(r"(I\()?(\w+\.)?log(2|10|1p)?\(", name):
        return ""
    return (
        f"The response {name} is a log, so the results compare means of logs and depend on the "
        "units. The gamma model allows for skewness: give the measurements themselves."
    )


def groups_as_slope(name: str, values: Array, alone: bool) -> str:
    """Numbers that repeat: a few of them, or any whole ones that are the formula's only term."""
    distinct = pd.unique(values)
    few = distinct.size <= _FEW_VALUES or (alone and not (distinct % 1).any())
    if not (few and 1 < distinct.size <= values.size / 2):
        return ""
    return (
        f"{name} is numeric with only {distinct.size} distinct values, and is fitted as a slope. "
        f"If they name groups, wrap it in C(): write C({name}). If a slope is meant, write "
        f"I({name})."
    )


def numbers_as_groups(name: str, levels: pd.Index, alone: bool) -> str:
    """Text that looks like measurements, beside other terms."""
    found = [m for level in levels if isinstance(level, str) and (m := _NUMBER.fullmatch(level))]
    measured = len(levels) > _FEW_VALUES or any(match[1] for match in found)
    if alone or not measured or len(found) < len(levels) / 2:
        return ""
    return (
        f"{name} holds numbers as text ({listing(levels, 3)}), and is fitted as {len(levels):,} "
        f"groups. For a slope, convert it to numbers. If groups are meant, write C({name})."
    )
