"""Columns of numbers, in whatever type they come."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.numerics.special import Array
from .._errors import GammaANOVAError, counted, listing
from . import lab_text

_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal")
# Numbers written in a way that shows whether a comma marks thousands or decimals.
_THOUSANDS_COMMA = re.compile(r"\d,\d+,\d|\d,\d{3}\.\d|^[^,]*\.(\d\d?|\d{4,})$|^[+-]?0\.")
_DECIMAL_COMMA = re.compile(r"^[^,]*,(\d\d?|\d{4,})$|^[+-]?(0|\d{4,})?,\d+$|\.\d{3},|\.\d{3}\.")


class CensoredTextError(GammaANOVAError):
    """Text such as ``<5`` where numbers were wanted. A caller that allows censoring rewords it."""

    finding: str
    column: Hashable
    needs_limit: bool


def holds_numbers(column: pd.Series) -> bool:
    """Whether a column is numeric, in any dtype. Booleans, dates, text and categoricals are not."""
    if column.dtype == object:
        return types.infer_dtype(column) in _NUMBER_KINDS
    return column.dtype.kind in "iuf" or str(column.dtype).startswith("decimal")


def _rows(column: pd.Series, where: Array) -> str:
    return counted("row", column.index[where])


def as_floats(column: pd.Series, what: str) -> Array:
    """A new array of floats from a column that has no missing values."""
    if holds_numbers(column):
        values = column.to_numpy(dtype=float, copy=True)
    else:
        items = column.astype(object)
        kind = types.infer_dtype(items)
        if kind in ("boolean", "complex") or kind.startswith(("date", "time", "period")):
            raise GammaANOVAError(
                f"{what} holds {kind} values, not real numbers. Convert it first; for durations, "
                "use .dt.total_seconds()."
            )
        values = np.array([_float_or_nan(item) for item in items], dtype=float)
        bad = np.isnan(values)
        if bad.any():
            raise _text_error(items, bad, what)
    return values


def as_numbers(column: pd.Series, what: str) -> Array:
    """A column as floats, checked to be finite."""
    values = as_floats(column, what)
    if not np.isfinite(values).all():
        bad = ~np.isfinite(values)
        kind = "infinite" if np.isinf(values).any() else "undefined (NaN)"
        raise GammaANOVAError(
            f"{what} is {kind} in {_rows(column, bad)}. Correct or remove those rows; a division "
            "by zero or the log of a value that is not positive is the usual cause."
        )
    return values


def _float_or_nan(item: str | float) -> float:
    try:
        return np.nan if isinstance(item, bool) or "_" in str(item) else float(item)
    except (TypeError, ValueError):
        return np.nan


def as_response(column: pd.Series, what: str, zeros: bool = False) -> Array:
    """A column as finite floats, checked to be positive, or with ``zeros`` non-negative."""
    values = as_numbers(column, what)
    if values.size and values.min() < 0:
        raise GammaANOVAError(
            f"{what} is negative in {_rows(column, values < 0)}, and gamma data are positive. "
            "Recode markers such as -999 as NaN, and give the measurements themselves, not their "
            "logs or differences."
        )
    if values.size and values.min() == 0 and not zeros:
        raise GammaANOVAError(
            f"{what} is zero in {_rows(column, values == 0)}, and gamma data are positive. For "
            'true zeros, such as dry days or no costs, pass zeros="hurdle". For values too small '
            "to measure, write the response as Censored(y, below=y == 0, limit=...). If zero "
            "means 'not measured', recode it as NaN. Do not add a constant: the result would "
            "depend on it."
        )
    return values


def as_written(column: pd.Series) -> pd.Series:
    """Single-precision numbers as the decimals that they print as: 0.3, not 0.30000001192."""
    dtype = getattr(column.dtype, "numpy_dtype", column.dtype)
    if dtype.kind != "f" or dtype.itemsize >= 8:
        return column
    distinct, position = np.unique(column.to_numpy(dtype, na_value=np.nan), return_inverse=True)
    return pd.Series(distinct.astype(str).astype(float)[position], column.index)


def separator_advice(items: Iterable[object]) -> str:
    """Advice on a column's thousands and decimal separators, as far as its values show them."""
    texts = [t.strip() for t in items if isinstance(t, str)]
    texts = [t for t in texts if re.fullmatch(r"[+-]?[\d.,'’\s]*\d", t)]
    gap = next((m[1] for t in texts if (m := re.search(r"\d(['’\s])\d{3}", t))), None)
    if gap:
        decimal = " and decimal=','" if any("," in t for t in texts) else ""
        return f" Read the file with thousands={gap!r}{decimal}."
    if not any("," in t or t.count(".") > 1 for t in texts):
        return ""
    thousands, decimal = (
        next(filter(pattern.search, texts), "") for pattern in (_THOUSANDS_COMMA, _DECIMAL_COMMA)
    )
    if thousands and decimal:
        return f" {thousands!r} and {decimal!r} are written in different ways: make them agree."
    if thousands:
        return f" The commas mark thousands, as {thousands!r} shows: read it with thousands=','."
    if decimal:
        points = " and thousands='.'" if any("." in t for t in texts) else ""
        return f" It has decimal commas, as {decimal!r} shows: read it with decimal=','{points}."
    shown = next(t for t in texts if "," in t)
    return (
        f" If {shown!r} means {shown.replace(',', '')}, read the file with thousands=','; if it "
        f"means {shown.replace(',', '.')}, with decimal=','."
    )


def _text_error(items: pd.Series, bad: Array, what: str) -> GammaANOVAError:
    """The error for the ``bad`` items, which are not numbers: `CensoredTextError` for "<5"."""
    texts = [str(item).strip() for item in items[bad].astype(str).unique()]
    finding = f"{what} holds text that is not a number: {listing(texts)} in {_rows(items, bad)}."
    results = [lab_text.read(t) for t in texts]
    if not any(result.side for result in results):
        return GammaANOVAError(finding + _text_advice(items, bad, texts))
    finding += (
        " Values beyond a detection limit are censored, and substituting for them biases the tests."
    )
    error = CensoredTextError(
        f"{finding} Only a response can be: write it as Censored(...) in a formula, or give "
        "from_samples SciPy's CensoredData."
    )
    error.finding, error.column = finding, items.name
    error.needs_limit = any(result.limit for result in results)
    return error


def _text_advice(items: pd.Series, bad: Array, texts: list[str]) -> str:
    advice = separator_advice(items)
    if any(re.search(r"\d", t) and re.search(r"[^\d.,'’\s+-]", t) for t in texts):
        advice += " Take any units, currency signs or footnote marks off the numbers."
    if any(not re.search(r"\d", t) for t in texts):
        advice += " For markers of missing values, read the file with na_values."
    advice += units_advice(bad, texts[0])
    return advice or " Correct those values."


def units_advice(bad: Array, first: str) -> str:
    """Advice to skip a row of units, if only the first row is unreadable text; otherwise ""."""
    is_units = bad[0] and bad.sum() == 1 < bad.size and not re.match(r"[+-]?[\d.,\s]+$", first)
    if not is_units:
        return ""
    return " For a row of units under the header, read the file with skiprows=[1]."
