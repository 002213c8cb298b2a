"""One column at a time: numbers and group labels, in whatever type they come."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from .._core.special import Array
from .._errors import ArgumentTypeError, GammaANOVAError, counted, listing, suggestion, text, warn
from .options import MAX_GROUPS

_NUMBER_KINDS = ("integer", "floating", "mixed-integer-float", "decimal")


def _library(value: Any) -> str:
    return type(value).__module__.partition(".")[0]


def as_table(data: Any) -> Any:
    """A pandas or polars DataFrame."""
    if isinstance(data, pd.DataFrame) or (_library(data), type(data).__name__) == (
        "polars",
        "DataFrame",
    ):
        return data
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", None), "names", None):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise GammaANOVAError(
                f"The data are not columns of one length ({error}). For an array per group, use "
                "GammaANOVA.from_samples."
            ) from None
    raise ArgumentTypeError(
        f"The data must be a pandas or polars DataFrame, not {type(data).__name__}. Load a file or "
        "a lazy frame first; use GammaANOVA.from_samples for arrays and from_stats for aggregates."
    )


def as_series(values: Any, what: str) -> pd.Series:
    """Any one-dimensional values as a Series. Masked entries become missing."""
    if isinstance(values, pd.Series):
        return values
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        return values.iloc[:, 0]
    if _library(values) == "polars" and hasattr(values, "dtype"):
        if type(values.dtype).__name__ == "Enum":
            return pd.Series(pd.Categorical(values.to_list(), values.dtype.categories.to_list()))
        loses_type = values.null_count() and values.dtype.is_integer()
        return (
            pd.Series(values.to_list(), dtype=object)
            if loses_type
            else pd.Series(values.to_numpy())
        )
    try:
        if np.ndim(values) == 1:
            return pd.Series(values if hasattr(values, "dtype") else list(values))
    except (ValueError, TypeError):
        pass
    raise GammaANOVAError(f"{what} must be one-dimensional, such as a list or a column.")


def get_column(table: Any, name: Any) -> pd.Series:
    if list(table.columns).count(name) > 1:
        raise GammaANOVAError(f"The data have more than one column named {name!r}. Rename one.")
    column = as_series(table[name], f"Column {name!r}")
    return column.sparse.to_dense() if isinstance(column.dtype, pd.SparseDtype) else column


def is_missing(column: pd.Series) -> Array:
    missing = column.isna().to_numpy()
    if types.is_extension_array_dtype(column.dtype) and column.dtype.kind == "f":
        missing = missing | np.isnan(
            column.to_numpy(float, na_value=np.nan)
        )  # NaN is not null here
    return missing


def holds_numbers(column: pd.Series) -> bool:
    """Numbers in any container. Booleans, dates, text and categoricals are labels."""
    if column.dtype == object:
        return types.infer_dtype(column) in _NUMBER_KINDS
    return column.dtype.kind in "iuf" or str(column.dtype).startswith("decimal")


def _rows(column: pd.Series, where: Array) -> str:
    return counted("row", column.index[where])


def as_floats(column: pd.Series, what: str) -> Array:
    """A column with nothing missing as floats, in a new array."""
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
        values = np.array([_parse(item) for item in items], dtype=float)
        bad = np.isnan(values)
        if bad.any():
            raise GammaANOVAError(
                f"{what} holds text that is not a number: "
                f"{listing(items[bad].astype(str).unique())} in {_rows(column, bad)}. For decimal "
                "commas, read the file with decimal=','; for markers of missing values, with "
                "na_values. Values below a detection limit are censored, which this model does not "
                "handle: substituting for them biases the tests."
            )
    return values


def as_numbers(column: pd.Series, what: str) -> Array:
    """`as_floats`, all finite."""
    values = as_floats(column, what)
    if not np.isfinite(values).all():
        bad = ~np.isfinite(values)
        kind = "infinite" if np.isinf(values).any() else "undefined (NaN)"
        raise GammaANOVAError(
            f"{what} is {kind} in {_rows(column, bad)}. Correct or remove those rows; a division "
            "by zero or the log of a value that is not positive is the usual cause."
        )
    return values


def _parse(item: Any) -> float:
    try:
        return np.nan if isinstance(item, bool) or "_" in str(item) else float(item)
    except (TypeError, ValueError):
        return np.nan


def as_response(column: pd.Series, what: str) -> Array:
    """`as_numbers`, all above zero."""
    values = as_numbers(column, what)
    if values.size and values.min() < 0:
        raise GammaANOVAError(
            f"{what} is negative in {_rows(column, values < 0)}, and gamma data are positive. "
            "Recode markers such as -999 as NaN, and give the measurements themselves, not their "
            "logs or differences."
        )
    if values.size and values.min() == 0:
        raise GammaANOVAError(
            f"{what} is zero in {_rows(column, values == 0)}, and gamma data are positive. If zero "
            "means 'not measured', recode it as NaN. If zeros are real, compare their share "
            "separately and analyse the positive values. Do not add a constant: the result would "
            "depend on it."
        )
    return values


def compact(codes: Array, size: int) -> tuple[Array, Array]:
    """Renumber codes below ``size`` to leave out those unused. Also gives the codes kept."""
    if size > 4 * codes.size:
        kept, codes = np.unique(codes, return_inverse=True)
        return codes.astype(np.min_scalar_type(kept.size)), kept
    used = np.zeros(size, dtype=bool)
    used[codes] = True
    return (np.cumsum(used) - 1).astype(np.min_scalar_type(used.sum()))[codes], np.flatnonzero(used)


def as_index(labels: Any) -> pd.Index:
    return pd.Index(list(labels), tupleize_cols=False)


def as_levels(column: pd.Series, what: str, order: Any = None) -> tuple[Array, pd.Index]:
    """Codes and labels: in a categorical's order, or the one given, or else sorted."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes, labels = column.cat.codes.to_numpy(), column.cat.categories
        order = labels if order is None else order
    else:
        try:
            codes, labels = pd.factorize(column)
        except TypeError:
            raise GammaANOVAError(
                f"{what} holds lists or the like. Give one label a row."
            ) from None
    if (codes < 0).any():
        raise GammaANOVAError(
            f"{what} is undefined in {_rows(column, codes < 0)}. Give each a group."
        )
    codes, kept = compact(codes, len(labels))
    check_group_limit(kept.size, what)
    labels = as_index(labels[kept])
    if order is None:
        try:
            rank = np.argsort(labels.argsort())
        except TypeError:
            rank = np.argsort(np.argsort([repr(label) for label in labels]))
    else:
        rank = as_index(order).unique().get_indexer(labels)
        if (rank < 0).any():
            raise GammaANOVAError(
                f"{what} has {listing(labels[rank < 0])}. Add them to its levels."
            )
        rank = np.argsort(np.argsort(rank))
    return rank.astype(codes.dtype)[codes], labels[np.argsort(rank)]


def check_group_limit(count: int, what: str) -> None:
    if count > MAX_GROUPS:
        raise GammaANOVAError(
            f"{what} has {count:,} groups, and the limit is {MAX_GROUPS:,}. Check that it names "
            "groups, and is not an identifier or a measurement."
        )


def warn_of_lookalikes(labels: pd.Index, what: str) -> None:
    if labels.dtype.kind in "iufbM":
        return
    alike = defaultdict(list)
    for label in labels:
        alike[text(label).strip().casefold()].append(label)
    twins = [listing(names) for names in alike.values() if len(names) > 1]
    if twins:
        warn(
            f"{what} has labels that differ only in case, surrounding space or type: "
            f"{'; '.join(twins[:3])}. They are analysed as separate groups. To merge them, use "
            ".astype(str).str.strip().str.lower()."
        )
    if "" in alike:
        warn(
            f"{what} has a blank label, analysed as a group. If it means missing, recode it as NaN."
        )


def find_label(labels: pd.Index, label: Any) -> int:
    """The position of a group, named by its label or as it is shown."""
    wanted = ":".join(map(text, label)) if isinstance(label, tuple) else text(label)
    for matches in (lambda own: own == label, lambda own: text(own) == wanted):
        for position, own in enumerate(labels):
            if (match := matches(own)) is True or match is np.True_:
                return position
    raise GammaANOVAError(
        f"There is no group {label!r}.{suggestion(label, labels)} The groups are "
        f"{listing(labels, 10)}."
    )
