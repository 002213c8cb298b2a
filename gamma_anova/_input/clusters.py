"""The columns that say which unit each row belongs to."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.numerics.linear import distinct_rows
from .._core.numerics.special import Array
from .._data import Rows
from .._errors import ArgumentTypeError, GammaANOVAError, text
from .labels import as_index, warn_of_lookalikes
from .table import Table
from .weights import column_of


def columns(table: Table, given: ArrayLike | None) -> list[pd.Series]:
    """The columns that ``cluster=`` gives, as a name, a list of names, or a label for each row."""
    if given is None:
        return []
    if isinstance(given, bool | set | dict) or (isinstance(given, list | tuple) and not given):
        raise ArgumentTypeError(
            f"cluster must name the column of the units, as in cluster='subject', not {given!r}."
        )
    if isinstance(given, list | tuple):
        known = (isinstance(one, Hashable) and one in table.names for one in given)
        are_names = len(given) != table.n_given or all(known)
        if are_names and len(given) <= len(table.names):  # more are labels, if not one for each row
            return [column_of(table, "cluster", one) for one in given]
    return [column_of(table, "cluster", given)]


def name(found: list[pd.Series]) -> str:
    """The clusters' name in messages: their columns' names, joined by colons."""
    return ":".join(text(column.name) for column in found)


def _unit_codes(column: pd.Series) -> Array:
    """Each row's position among the column's sorted distinct labels."""
    try:
        codes, labels = pd.factorize(column, sort=True)
    except TypeError:
        raise GammaANOVAError(
            f"The units in {column.name} cannot be put in order. Give each a number or a name."
        ) from None
    warn_of_lookalikes(as_index(labels), f"cluster={column.name!r}", "unit")
    return codes


def codes(found: list[pd.Series], kept: Array, rows: Rows) -> Array:
    """The cluster number of each ``kept`` row, from the columns ``found`` by `columns`.

    Clusters are numbered by their size and their total response, so relabelling them changes no
    result.
    """
    unit, count = distinct_rows(np.column_stack([_unit_codes(column[kept]) for column in found]))
    if count < 2:
        raise GammaANOVAError(
            f"All the rows are of one unit of {name(found)}, so nothing shows how units differ. "
            "Check the column. To describe that unit alone, leave out cluster."
        )
    totals = np.bincount(unit, rows.frequencies * rows.y / (rows.y.max() or 1))
    order = np.lexsort((totals.astype(np.float32), np.bincount(unit, rows.counts)))
    return np.argsort(order)[unit]
