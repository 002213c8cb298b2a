"""Missing values: the rows dropped for them, and the notes and warnings about those rows."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._core.numerics.special import Array
from ..._errors import GammaANOVAError, Note, counted, text
from ..data import Term
from ..labels import as_index
from .expression import Expression
from .response import Response
from .variable import Variable

_MANY_LABELS = 3, 0.1  # the count and proportion of missing rows that bring a warning
_MANY_NUMBERS = 5, 0.2


def find(
    response: Response,
    predictors: list[Expression],
    rows: pd.DataFrame,
    missing: str,
    others: dict[Hashable, Array],
    weightless: Array,
) -> dict[Hashable, Array]:
    """For each column with missing values, a mask of the rows to drop because of it.

    ``others`` has such masks for columns outside the formula. Rows of weight zero (``weightless``)
    need no values. Raises if no row is left, or if a value is missing and ``missing`` is "raise".
    """
    found = [expression.gaps(rows, rows) for expression in predictors]
    found.append(others)
    unwanted = np.logical_or.reduce([weightless, *(g for f in found for g in f.values())])
    lacking: dict[Hashable, Array] = {}
    for gaps in (response.gaps(rows, ~unwanted), *found):
        for name, gap in gaps.items():
            if (gap := gap & ~weightless).any():
                lacking[name] = lacking.get(name, False) | gap
    if weightless.all():
        raise GammaANOVAError(
            "No rows are left: every one has a weight of zero. Check the weights."
        )
    dropped = np.logical_or.reduce(list(lacking.values()))
    if lacking and missing == "raise":
        raise GammaANOVAError(
            f"Values are missing from {counted('column', list(lacking))} in "
            f"{counted('row', rows.index[dropped])}. Fill or remove them, or pass missing='drop'."
        )
    if lacking and (dropped | weightless).all():
        raise GammaANOVAError(
            "No rows are left: every one has a missing value in "
            f"{counted('column', list(lacking))}. Check how the data were read."
        )
    return lacking


def account(
    lacking: dict[Hashable, Array], weightless: int, at_zero: int, outside_subset: int
) -> list[str]:
    """The summary's notes on how many rows were left out, and why."""
    notes = []
    if lacking:
        counts = ", ".join(f"{gap.sum():,} in {name}" for name, gap in lacking.items())
        notes.append(f"Missing values: {counts}.")
    if weightless:
        notes.append(f"Rows left out for a weight of zero: {weightless:,}.")
    if at_zero:
        notes.append(f"Rows left out for surviving to time 0 only: {at_zero:,}.")
    if outside_subset:
        notes.append(f"Rows left out by subset: {outside_subset:,}.")
    return notes


def doubts(
    lacking: dict[Hashable, Array],
    dropped: pd.DataFrame,
    variables: dict[str, Variable],
    terms: list[Term],
) -> list[str]:
    """Warnings of groups that lost every row, and of columns with many missing values."""
    if not len(dropped):
        return []
    factors = {name: v for name, v in variables.items() if v.levels is not None}
    notes = _notes_on_lost_groups(factors, terms, dropped)
    for name, gap in lacking.items():
        count, share = gap.sum(), gap.mean()
        groups = [
            int(v.values.max()) + 1 for v in factors.values() if v.expression.label == str(name)
        ]
        least, least_share = _MANY_LABELS if groups else _MANY_NUMBERS
        if count >= least and share >= min([least_share, *(0.5 / k for k in groups)]):
            remedy = "Check that they should be: if they differ from the rest, so will the results."
            if groups:
                remedy = (
                    "If they are a group, note that read_csv takes labels such as 'None' and 'NA' "
                    "for missing: pass keep_default_na=False and na_values=['']."
                )
            lost = (
                f"Column {name!r} is missing in {count:,} of {gap.size:,} rows, which are dropped."
            )
            notes.append(Note(lost, remedy))
    return notes


def _notes_on_lost_groups(
    factors: dict[str, Variable], terms: list[Term], dropped: pd.DataFrame
) -> list[str]:
    """Warnings of the groups and cells whose rows were all dropped."""
    notes: list[str] = []
    codes = {}

    def note(noun: str, labels: pd.Index, name: str) -> None:
        if len(labels):
            notes.append(
                Note(
                    f"Every row of {counted(noun, labels)} of {name} lacks a value or has no "
                    "weight, so the analysis leaves it out.",
                    "Check that this is as it should be, and report it.",
                )
            )

    for name, factor in factors.items():
        assert factor.levels is not None
        needed = [c for c in factor.expression.columns if c not in factor.expression.takes_missing]
        known = dropped[needed].notna().all(axis=1).to_numpy()
        codes[name] = np.full(len(dropped), -1)
        if not (known.any() and factor.is_row_wise()):
            continue
        try:
            position, labels = pd.factorize(factor.labels_on(dropped[known]))
        except (GammaANOVAError, TypeError):  # these rows were never meant to be used
            continue
        labels = as_index(labels)
        found = factor.levels.get_indexer(labels)
        codes[name][known] = np.r_[found, -1][position]
        note("group", labels[found < 0], name)

    for names in dict.fromkeys(tuple(n for n in term if n in factors) for term in terms):
        if len(names) > 1:
            lost = pd.MultiIndex.from_arrays([codes[n] for n in names]).unique()
            seen = pd.MultiIndex.from_arrays([factors[n].values.astype(np.int64) for n in names])
            cells = [cell for cell in lost[~lost.isin(seen)] if min(cell) >= 0]
            levels: list[pd.Index] = [factors[n].levels for n in names]
            shown = [":".join(text(v[i]) for v, i in zip(levels, c, strict=True)) for c in cells]
            note("cell", as_index(shown), ":".join(names))
    return notes
