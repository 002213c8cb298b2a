"""Warnings about formulas that run, but are probably not what was meant."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from pandas.api import types

from ..._core.numerics.special import Array
from ..._data import Rows
from ..._errors import GammaANOVAError, Note, listing
from ..labels import summary_rows
from ..numbers import separator_advice
from .terms import Misreading
from .variable import Variable

_FEW_VALUES = 10
_FEW_DATES = 5
_NUMBER = re.compile(r"\s*[<>+-]?\s*(?:\d+[.,])*?\d*([.,]?)\d+\s*")
_DATE = re.compile(r"\d{4}-\d\d(-\d\d\b.*)?|\d\d?[/.-]\d\d?[/.-]\d\d(\d\d)?\b.*")


def of_operators(misreadings: list[Misreading], variables: dict[str, Variable]) -> list[str]:
    """Warnings of formula operators on numeric variables that seem meant as arithmetic.

    Raises instead where the operator can have no other meaning, as in ``x**2`` outside ``I()``.
    """
    notes = []
    for found in misreadings:
        if all(name not in variables or variables[name].levels is None for name in found.names):
            if found.certain:
                raise GammaANOVAError(found.message)
            notes.append(found.message)
    return notes


def of_variables(
    response: str, rows: Rows, variables: dict[str, Variable], undeclared: list[str]
) -> list[str]:
    """Warnings of a logged response, and of variables that seem to have the wrong type.

    ``undeclared`` names the variables that are neither inside ``C()`` nor categorical columns.
    """
    notes, alone = [_logged_response(response)], len(variables) == 1
    for name, variable in variables.items():
        bare, levels = variable.expression.is_bare, variable.levels
        if levels is None:
            notes.append(_groups_as_slope(name, variable.values[:, 0], alone) if bare else "")
            continue
        if bare:
            notes.append(_numbers_as_groups(name, levels, alone))
        if name in undeclared:
            notes.append(_times_as_groups(name, levels))
        if levels.dtype.kind == "O":
            totals = np.bincount(variable.values, rows.frequencies * rows.y / (rows.y.max() or 1))
            notes.append(summary_rows(levels, np.bincount(variable.values, rows.counts), totals))
    return [note for note in notes if note]


def of_frequencies(rows: Rows, variables: dict[str, Variable]) -> list[str]:
    """Warnings of transforms that use the whole column, and so ignore frequency weights."""
    return [
        Note(
            f"{name} depends on the whole column, and sees each row once whatever its frequency.",
            "Write its centre, cut points or knots as numbers.",
        )
        for name, variable in variables.items()
        if rows.counts is not None and (variable.expression.learns or not variable.is_row_wise())
    ]


def _times_as_groups(name: str, levels: pd.Index) -> str:
    """A warning if a factor's levels are many dates or durations, or ""."""
    kind = types.infer_dtype(levels)
    as_text = kind == "string" and all(_DATE.fullmatch(level.strip()) for level in levels)
    if len(levels) <= _FEW_DATES or not (as_text or kind.startswith(("date", "time", "period"))):
        return ""
    first = ""
    if as_text:  # without a format, 01/02/2024 is read as the second of January
        first = ", after pd.to_datetime with format= to say which is the day"
    elif kind == "period":
        first = ", after .dt.to_timestamp()"
    return Note(
        f"{name} holds dates or durations, and is fitted as {len(levels):,} groups.",
        "For a trend, make a numeric column, as in (t - t.min()) / pd.Timedelta(days=1)"
        f"{first}. If groups are meant, write C({name}).",
    )


def _logged_response(name: str) -> str:
    """A warning if the response is written as a logarithm, or ""."""
    if not re.match(r"(I\()?(\w+\.)?log(2|10|1p)?\(", name):
        return ""
    return Note(
        f"The response {name} is a log, so the results compare means of logs and depend on the "
        "units.",
        "The gamma model allows for skewness: give the measurements themselves.",
    )


def _groups_as_slope(name: str, values: Array, alone: bool) -> str:
    """A warning if a covariate looks like a factor.

    Its values repeat, and are few, or are whole numbers in the formula's only term. With two
    values, a slope and groups are the same model.
    """
    distinct = pd.unique(values)
    few = distinct.size <= _FEW_VALUES or (alone and not (distinct % 1).any())
    if not (few and 2 < distinct.size <= values.size / 2):
        return ""
    return Note(
        f"{name} is numeric with only {distinct.size} distinct values, and is fitted as a slope.",
        f"If they name groups, wrap it in C(): write C({name}). If a slope is meant, write "
        f"I({name}).",
    )


def _numbers_as_groups(name: str, levels: pd.Index, alone: bool) -> str:
    """A warning if a factor, in a formula with other terms, looks like measurements as text."""
    found = [m for level in levels if isinstance(level, str) and (m := _NUMBER.fullmatch(level))]
    measured = len(levels) > _FEW_VALUES or any(match[1] for match in found)
    if alone or not measured or len(found) < len(levels) / 2:
        return ""
    return Note(
        f"{name} holds numbers as text ({listing(levels, 3)}), and is fitted as {len(levels):,} "
        "groups.",
        f"If groups are meant, write C({name}). For a slope, convert it to numbers."
        + separator_advice(levels),
    )
