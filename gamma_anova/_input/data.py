"""What every reader of input produces: rows, summarised by group or by cell, and designs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.likelihood.stats import Stats, summarise
from .._core.numerics.linear import distinct_rows, in_span, orthonormalise
from .._core.numerics.special import Array
from .._core.robust.oneway import moments
from .._errors import GammaANOVAError, counted, listing
from .labels import summary_rows

Term = tuple[str, ...]  # the names of its variables; the intercept has none
MAX_LOG_RANGE = 575.0  # between the group means: a factor of 1e250


@dataclass(frozen=True)
class Rows:
    """The observations used: the response, the group or cell of each, and their index."""

    y: Array
    cell: Array
    index: pd.Index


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

    def summary_rows(self) -> str:
        nobs = self.stats.nobs[:, 0]
        return summary_rows(self.labels, nobs, nobs * np.exp(self.stats.log_mean[:, 0]))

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
            remedy = self.summary_rows() or (
                "Pass equal_shape=True to share one shape between the groups, or leave those "
                "groups out."
            )
            raise GammaANOVAError(
                f"Not every group has a shape of its own: {self.shape_problem()}. {remedy}"
            )


def check_range(log_mean: Array) -> None:
    if np.ptp(log_mean) > MAX_LOG_RANGE:
        raise GammaANOVAError("The means differ by a factor of over 1e250. Check the data's units.")


@dataclass(frozen=True)
class Cells:
    """The rows gathered into cells, which share every predictor. ``first`` is one row of each."""

    stats: Stats
    unit: float
    rows: Rows
    first: Array
    cv2: Array


def gather(y: Array, index: pd.Index, predictors: Array) -> Cells:
    cell, count = distinct_rows(predictors)
    stats, unit, cv2 = summarise(y, cell, count)
    check_range(stats.log_mean)
    return Cells(stats, unit, Rows(y, cell, index), np.unique(cell, return_index=True)[1], cv2)


@dataclass(frozen=True)
class Matrix:
    """A design matrix, with each column's name and term."""

    values: Array
    names: list[str]
    terms: list[Term]

    def select(self, keep: Any) -> Matrix:
        positions = np.flatnonzero(keep)
        return Matrix(
            self.values[:, positions],
            [self.names[i] for i in positions],
            [self.terms[i] for i in positions],
        )

    def independent(self) -> Array:
        """Which columns add something to those before them."""
        return orthonormalise(self.values)[1]


def aliased_columns(matrix: Matrix) -> str:
    names = matrix.select(~matrix.independent()).names
    return f"Aliased, being determined by earlier columns: {listing(names)}." if names else ""


def fits_exactly(stats: Stats, mean_design: Array) -> bool:
    return not stats.spread.any() and in_span(orthonormalise(mean_design)[0], stats.log_mean[:, 0])


def saturated_message(stats: Stats, mean_design: Array) -> str:
    return (
        f"The model is saturated: its {orthonormalise(mean_design)[1].sum()} mean parameters fit "
        f"all {stats.total[0]:.0f} rows exactly, which leaves nothing to estimate the shape from. "
        "Drop a term, such as the highest interaction, or add replicates."
    )
