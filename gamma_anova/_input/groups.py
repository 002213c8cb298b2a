"""A one-way layout, from a frame, from samples or from aggregates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.robust.oneway import moments
from .._core.special import Array
from .._core.stats import Stats, summarise
from .._errors import ArgumentTypeError, GammaANOVAError, counted, listing
from . import columns
from .formula import Term
from .frame import Frame, Rows

MAX_LOG_RANGE = 575.0  # between the group means: a factor of 1e250


@dataclass(frozen=True)
class Groups:
    """Labelled sufficient statistics, with the squared CVs and the rows where they are known."""

    labels: pd.Index
    stats: Stats
    unit: float
    cv2: Array | None
    rows: Rows | None
    response: str = "y"
    term: str = "group"
    n_dropped: int = 0
    from_formula: bool = False  # if not, the user has never seen the two names above

    def __post_init__(self) -> None:
        check_range(self.stats.log_mean)

    def require_rows(self) -> Rows:
        assert self.rows is not None
        return self.rows

    @cached_property
    def moments(self) -> Array:
        """The second, third and fourth moments of each group's relative errors."""
        rows = self.require_rows()
        return moments(rows.y, rows.cell, self.unit, self.stats)

    def shape_problem(self) -> str:
        """Why some group has no shape of its own, if one has none."""
        single = self.stats.nobs[:, 0] == 1
        constant = (self.stats.spread[:, 0] == 0) & ~single
        problems = [
            f"{problem} in {counted('group', self.labels[where])}"
            for where, problem in ((single, "has only one observation"), (constant, "is constant"))
            if where.any()
        ]
        subject = self.response if self.from_formula else "the response"
        where = f" of {self.term}" if self.from_formula else ""
        return f"{subject} {' and '.join(problems)}{where}" if problems else ""

    def require_own_shapes(self) -> None:
        if self.shape_problem():
            raise GammaANOVAError(
                f"This test needs a shape for each group, but {self.shape_problem()}. Leave those "
                "groups out to run it."
            )

    def check_shapes(self, equal_shape: bool) -> None:
        if not self.stats.spread.any():
            raise GammaANOVAError(
                f"{self.response} does not vary within any group of {self.term}: each is constant "
                "or has only one observation. No shape can be estimated, even with "
                "equal_shape=True. Give the individual measurements, not group means."
            )
        if not equal_shape and self.shape_problem():
            raise GammaANOVAError(
                f"Not every group has a shape of its own: {self.shape_problem()}. Pass "
                "equal_shape=True to share one shape between the groups, or leave those groups out."
            )


def check_range(log_mean: Array) -> None:
    if np.ptp(log_mean) > MAX_LOG_RANGE:
        raise GammaANOVAError("The means differ by a factor of over 1e250. Check the data's units.")


def from_frame(frame: Frame, term: Term) -> Groups:
    codes, labels = frame.cross(term)
    rows = Rows(frame.y, codes, frame.index)
    summary = summarise(frame.y, codes, len(labels))
    return Groups(
        labels, *summary, rows, frame.response, ":".join(term), frame.n_dropped, from_formula=True
    )


def check_labels(labels: Iterable[Any]) -> pd.Index:
    index = columns.as_index(labels).rename("group")
    if len(index) < 2:
        found = "only one group" if len(index) else "no groups"
        raise GammaANOVAError(f"There is {found}. A comparison needs at least two.")
    if not index.is_unique or index.isna().any():
        raise GammaANOVAError(
            "Each group needs a label of its own: see "
            f"{listing(index[index.duplicated() | index.isna()])}."
        )
    columns.check_group_limit(len(index), "The input")
    columns.warn_of_lookalikes(index, "The input")
    return index


def read_sample(values: Any, what: str, missing: str) -> tuple[Array, Array]:
    """One sample's positive values, and which of the given ones they are."""
    series = columns.as_series(values, what)
    kept = ~columns.is_missing(series)
    if missing != "drop" and not kept.all():
        remedy = ", or pass missing='drop'" if missing == "raise" else " first"
        raise GammaANOVAError(
            f"{what} has missing values in {counted('row', series.index[~kept])}. Remove "
            f"them{remedy}."
        )
    if not kept.any():
        raise GammaANOVAError(f"{what} has no observations. Check the data, or leave it out.")
    return columns.as_response(series[kept], what), kept


def from_samples(samples: Any, missing: str) -> Groups:
    """``missing`` is "drop" or "raise", or "refuse" where the user has no such option."""
    if hasattr(samples, "columns"):
        samples = {name: columns.get_column(samples, name) for name in samples.columns}
    elif isinstance(samples, pd.Series | pd.core.groupby.SeriesGroupBy):
        samples = dict(samples.items() if isinstance(samples, pd.Series) else iter(samples))
    elif isinstance(samples, str) or not isinstance(samples, Iterable):
        raise ArgumentTypeError(
            "samples must be a mapping of labels to arrays, or a list of arrays."
        )
    elif not isinstance(samples, Mapping):
        samples = dict(enumerate(samples))
    labels = check_labels(samples)
    values, kept = zip(
        *(read_sample(v, f"Sample {listing([label])}", missing) for label, v in samples.items()),
        strict=True,
    )
    y, used = np.concatenate(values), np.concatenate(kept)
    codes = np.repeat(np.arange(len(labels)), [len(v) for v in values])
    rows = Rows(y, codes, pd.RangeIndex(used.size)[used])
    return Groups(labels, *summarise(y, codes, len(labels)), rows, n_dropped=int((~used).sum()))
