"""Censored values as labs and life tests report them, turned into each row's two bounds.

The bounds are equal for a measured value, 0 or infinite at an open end, and NaN for a missing one.
"""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.numerics.special import Array
from .._data.rows import Bounds
from .._errors import GammaANOVAError, counted, listing, warn
from .numbers import NON_DETECT, as_floats, as_response, holds_numbers
from .table import is_missing

_SIGNED = re.compile(r"([<≤＜>≥＞])\s*=?\s*(.*)", re.DOTALL)
_SIDES = {"<": -1, "≤": -1, "＜": -1, ">": 1, "≥": 1, "＞": 1}


def _refuse(index: pd.Index, where: Array, problem: str, remedy: str) -> None:
    if where.any():
        raise GammaANOVAError(f"{problem} in {counted('row', index[where])}. {remedy}")


def _read_text(item: Any) -> tuple[float, int, bool]:
    """A value's number, its side, and whether it could be read."""
    text, side = str(item).strip(), 0
    if NON_DETECT.fullmatch(text):
        return np.nan, -1, True
    if signed := _SIGNED.fullmatch(text):
        side, text = _SIDES[signed[1]], signed[2]
    try:
        number = float(text.replace("_", "x"))
    except ValueError:
        return np.nan, 0, not (text or side)
    return number, side, not np.isnan(number)


def _values(column: pd.Series, what: str) -> tuple[Array, Array]:
    """Each row's number, and -1 or 1 where its text says that it is below or above."""
    if holds_numbers(column):
        return numbers(column, what), np.zeros(len(column), int)
    codes, items = pd.factorize(column)
    if types.infer_dtype(items) in ("boolean", "datetime64", "timedelta64"):
        as_floats(column.dropna(), what)  # raises, and says what to do
    number, side, readable = np.array([*map(_read_text, items), (np.nan, 0, True)]).T[:, codes]
    if not readable.all():
        unread = column[readable == 0].astype(str).unique()
        commas = " Take out commas, or make them points, with .str.replace." * any(
            "," in t for t in unread
        )
        _refuse(
            column.index,
            readable == 0,
            f"{what} holds text that cannot be read ({listing(unread)})",
            "Write a value as 12.1, <5, >2419.6 or ND, with no units, and leave a missing one "
            f"blank.{commas}",
        )
    return number, side.astype(int)


def numbers(column: pd.Series, what: str) -> Array:
    """Floats, and NaN where the column is missing or blank."""
    known = ~is_missing(column)
    if not holds_numbers(column):
        known &= column.astype(str).str.strip().to_numpy() != ""
    values = np.full(len(column), np.nan)
    if known.any():
        values[known] = as_floats(column[known], what)
    return values


def _flags(column: pd.Series, what: str) -> Array:
    """0, 1 or NaN."""
    codes, items = pd.factorize(column)
    flags = [
        float(item) if not isinstance(item, str) and item in (0, 1) else -1.0 for item in items
    ]
    values = np.array([*flags, np.nan])[codes]
    wrong = column[values < 0].unique()
    _refuse(
        column.index,
        values < 0,
        f"{what} must be True, False, 0 or 1, and is {listing(wrong)}",
        "Write a condition that is true of the censored rows, such as below=note == 'ND'.",
    )
    return values


def of_values(
    value: pd.Series,
    what: str,
    limit: pd.Series | None = None,
    zeros: bool = False,
    **flags: pd.Series,
) -> tuple[Bounds, dict[str, Array]]:
    """The bounds, and for each argument the rows that lack them for want of it."""
    index, (number, side) = value.index, _values(value, what)
    given = {name: _flags(column, f"{name}=") for name, column in flags.items()}
    below, above = (
        (side == sign) | (given.get(name, 0) == 1) for name, sign in (("below", -1), ("above", 1))
    )
    both = "The value is marked both below and above a limit"
    _refuse(
        index, below & above, both, "Correct the flags, or give intervals as Censored(low, high)."
    )

    if limit is not None:
        limits = numbers(limit, "limit=")
        # Beside a flag, a non-detect's value is often a stand-in, such as 0 or half the limit.
        replaced = below & (side == 0) & ~np.isnan(limits)
        with np.errstate(invalid="ignore"):
            differs = replaced & (number > 0) & ~np.isclose(number, limits, rtol=1e-6, atol=0)
        if differs.any():
            warn(
                f"The value differs from the limit in {counted('row', index[differs])}, flagged as "
                "below it. The limit is used. If the values are the limits, leave out limit=."
            )
        number = np.where(replaced | ((below | above) & np.isnan(number)), limits, number)
    censored = below | above
    _refuse(
        index,
        censored & np.isnan(number),
        "A censored value has no limit",
        "Give it as a column or a number, as in Censored(value, limit=0.5)."
        if limit is None
        else "Fill limit= there.",
    )
    _refuse(
        index,
        censored & ~((number > 0) & (number < np.inf)),
        "The limit is not a finite number above zero",
        "Give the detection limit, or the time at which the unit was last seen.",
    )
    gaps = {"value": np.isnan(number)} | {n: np.isnan(f) & ~censored for n, f in given.items()}
    lacking = np.logical_or.reduce(list(gaps.values()))
    as_response(pd.Series(number, index)[~(censored | lacking)], what, zeros)
    number = np.where(lacking, np.nan, number)
    return (np.where(below, 0.0, number), np.where(above, np.inf, number)), gaps


def of_ends(
    low: pd.Series, high: pd.Series, names: tuple[str, str]
) -> tuple[Bounds, dict[str, Array]]:
    """As `of_values`, for intervals. One that is open at both ends says nothing, and is missing."""
    index, second = low.index, names[1]
    flag = (
        f"If {second} flags the censored rows, write below={second} or above={second}; if it flags "
        f"the failures, as in R, write above={second} == 0."
    )
    if types.infer_dtype(high) == "boolean":
        raise GammaANOVAError(f"Censored(low, high) takes two numbers. {flag}")
    start, end = numbers(low, names[0]), numbers(high, names[1])
    are_flags = np.isin(end[~np.isnan(end)], (0, 1)).all()
    remedy = flag if are_flags else "Check the order of the columns."
    _refuse(index, start > end, f"{names[0]} is above {names[1]}", remedy)
    opens = "Write an open end as 0 below, or inf above."
    _refuse(index, (start < 0) | np.isinf(start), f"{names[0]} is negative or infinite", opens)
    _refuse(index, end <= 0, f"The limit {names[1]} is zero", "Give the detection limit.")
    half = np.isnan(start) != np.isnan(end)
    if half.any():
        warn(f"One end is missing in {counted('row', index[half])}, so they are dropped. {opens}")
    gaps = {"value": np.isnan(start) | ((start == 0) & np.isinf(end)), "high": np.isnan(end)}
    lacking = gaps["value"] | gaps["high"]
    return (np.where(lacking, np.nan, start), np.where(lacking, np.nan, end)), gaps


def of_scipys(sample: Any, what: str, zeros: bool) -> Bounds:
    """SciPy's ``CensoredData``, which has no public way to its values."""
    exact, left, right = sample._uncensored, sample._left, sample._right
    low = np.r_[exact, np.zeros(left.size), right, sample._interval[:, 0]]
    high = np.r_[exact, left, np.full(right.size, np.inf), sample._interval[:, 1]]
    if not low.size:
        raise GammaANOVAError(f"{what} has no observations. Check the data, or leave it out.")
    as_response(pd.Series(exact), what, zeros)
    wrong = (low < 0) | (high <= 0) | ((low == 0) & np.isinf(high))
    wrong[: exact.size] = False
    if wrong.any():
        limits = np.where(np.isfinite(high), np.where(low < 0, low, high), low)[wrong]
        raise GammaANOVAError(
            f"{what} has a limit of zero or below: {listing(limits)}. Give the detection limit, or "
            "the time at which the unit was last seen."
        )
    return low, high


def reported(low: Array, high: Array) -> tuple[Array, Bounds | None]:
    """One number for each row, and the bounds if any row is censored.

    The number is the value, the limit, or an interval's geometric middle.
    """
    if (low == high).all():
        return low, None
    with np.errstate(invalid="ignore"):
        middle = np.where(low == high, low, np.sqrt(low) * np.sqrt(high))
    return np.where(low == 0, high, np.where(np.isinf(high), low, middle)), (low, high)
