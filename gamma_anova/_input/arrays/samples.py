"""A one-way layout from an array for each group."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from ... import _data
from ..._core.numerics.special import Array
from ..._errors import ArgumentTypeError, GammaANOVAError, counted, listing, warn
from .. import bounds
from ..data import Groups
from ..labels import as_index, check_group_limit, warn_of_lookalikes
from ..numbers import as_response, holds_numbers
from ..table import Table, as_series, is_censored_data, is_missing

_ID = re.compile(
    r"(?i:(^|[\W_])(id|ids|identifier|index|row|nr|number)$|^id[\W_]|[\W_](no|num)\.?$)"
    r"|^Unnamed: 0$|[a-z](ID|Id|No)$|#"
)
_UNIT = re.compile(  # names that a group may have too
    r"(subj(ect)?|patient|participant|person|animal|rat|mouse|sample|unit|plot|block|pair|case"
    r"|rep(licate)?|run|obs|no\.?|year|day|week)(id)?",
    re.IGNORECASE,
)
_RUN, _SHUFFLED_RUN = 5, 9  # so many consecutive numbers, in order or not, are hardly measured


def _seems_an_id(name: Hashable, column: pd.Series, others: Iterable[pd.Series]) -> bool:
    """Whether a column of a wide frame seems to name the rows, judged by its name and values."""
    column = column[~is_missing(column)]
    is_id, is_unit = _ID.search(str(name).strip()), _UNIT.fullmatch(str(name).strip())
    if not holds_numbers(column):
        return bool(is_id or is_unit) and pd.to_numeric(column.astype(str), "coerce").isna().all()
    values = column.to_numpy(float)
    if values.size < 3 or not np.isfinite(values).all() or (values % 1).any():
        return False
    steps, gaps = np.diff(values), np.diff(np.sort(values))
    if is_id and (gaps.all() or (steps >= 0).all()):
        return True
    if (gaps == 1).all():
        is_long = values.size >= (_RUN if (np.abs(steps) == 1).all() else _SHUFFLED_RUN)
        if is_long or (is_unit and values.min() <= 1):
            return True
    in_order = (holds_numbers(c) and c.dropna().is_monotonic_increasing for c in others)
    return bool(is_unit and values.size >= _RUN and (steps > 0).all() and not any(in_order))


def _warn_of_ids(columns: dict[Hashable, pd.Series]) -> None:
    found = [
        name
        for name, column in columns.items()
        if _seems_an_id(name, column, (c for c in columns.values() if c is not column))
    ]
    if 0 < len(found) < len(columns):
        warn(
            f"Every column is taken as a group, but {counted('column', found)} may only name the "
            f"rows. If so, pass data.drop(columns={found!r}). If a row is one unit, measured in "
            f"each column, use data.melt({found!r}) with GammaANOVA(data, 'value ~ C(variable)', "
            f"cluster={found[0]!r})."
        )


def check_labels(labels: Iterable[Hashable]) -> pd.Index:
    """The groups' labels as an Index, checked to be two or more, distinct and not missing."""
    index = as_index(labels).rename("group")
    if len(index) < 2:
        found = "only one group" if len(index) else "no groups"
        raise GammaANOVAError(f"There is {found}. A comparison needs at least two.")
    if not index.is_unique or index.isna().any():
        raise GammaANOVAError(
            "Each group needs a label of its own: see "
            f"{listing(index[index.duplicated() | index.isna()])}."
        )
    check_group_limit(len(index), "The input")
    warn_of_lookalikes(index, "The input", in_column=False)
    return index


def read_sample(
    values: object, what: str, missing: str, zeros: bool = False
) -> tuple[Array, Array]:
    """One sample's checked, non-missing values, and the mask of the given values that are kept."""
    series = as_series(values, what)
    kept = ~is_missing(series)
    if missing != "drop" and not kept.all():
        remedy = ", or pass missing='drop'" if missing == "raise" else " first"
        raise GammaANOVAError(
            f"{what} has missing values in {counted('row', series.index[~kept])}. Remove "
            f"them{remedy}."
        )
    if not kept.any():
        raise GammaANOVAError(f"{what} has no observations. Check the data, or leave it out.")
    return as_response(series[kept], what, zeros), kept


def from_samples(samples: object, missing: str, zeros: bool = False) -> Groups:
    """A one-way layout from a sample for each group: in a mapping, a list, a frame or a groupby.

    ``missing`` is "drop" or "raise"; or "refuse", which raises too, for callers that offer no such
    argument.
    """
    if hasattr(samples, "columns"):
        table = Table(samples)
        samples = {name: table.column(name) for name in table.names}
        _warn_of_ids(samples)
    elif isinstance(samples, pd.Series | pd.core.groupby.SeriesGroupBy):
        samples = dict(samples.items() if isinstance(samples, pd.Series) else iter(samples))
    elif isinstance(samples, str) or not isinstance(samples, Iterable):
        raise ArgumentTypeError(
            "samples must be a mapping of labels to arrays, or a list of arrays."
        )
    elif not isinstance(samples, Mapping):
        samples = dict(enumerate(samples))
    labels = check_labels(samples)
    low, high, kept = zip(
        *(
            _read_bounds(v, f"Sample {listing([label])}", missing, zeros)
            for label, v in samples.items()
        ),
        strict=True,
    )
    y, limits = bounds.reported(np.concatenate(low), np.concatenate(high))
    codes, used = np.repeat(np.arange(len(labels)), [len(v) for v in low]), np.concatenate(kept)
    rows = _data.Rows(y, codes, pd.RangeIndex(used.size)[used], limits)
    return Groups(labels, _data.of_rows(rows, len(labels)), n_dropped=int((~used).sum()))


def _read_bounds(
    values: object, what: str, missing: str, zeros: bool
) -> tuple[Array, Array, Array]:
    """One sample's lower and upper bounds, and the mask of the values kept.

    The papers' tests, which pass ``missing="refuse"``, refuse censored samples.
    """
    if is_censored_data(values) and missing != "refuse":
        low, high = bounds.of_scipys(values, what, zeros)
        kept = ~bounds.says_nothing(low, high)
        if not kept.any():
            raise GammaANOVAError(f"{what} has only survivors at time 0. Leave it out.")
        return low[kept], high[kept], kept
    y, kept = read_sample(values, what, missing, zeros)
    return y, y, kept
