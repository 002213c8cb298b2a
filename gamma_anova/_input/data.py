"""What every reader of input produces: rows, summarised by group or by cell, and designs."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg

from .. import _data
from .._core.numerics.linear import distinct_rows, independent, orthonormalise
from .._core.numerics.special import Array
from .._data import Data, Rows
from .._errors import GammaANOVAError, Note, counted, listing
from .labels import summary_rows

Term = tuple[str, ...]  # the names of its variables; the intercept has none
_ROWS_FOR_LIMITS = 3  # in a cell, on average, from which each cell's limits are estimated apart
MAX_LOG_RANGE = 575.0  # between the group means: a factor of 1e250


@dataclass(frozen=True)
class Groups:
    """The data of a one-way layout, with its labels."""

    labels: pd.Index
    data: Data
    response: str = "y"
    term: str = "group"
    n_dropped: int = 0
    from_formula: bool = False  # if not, messages leave out ``response`` and ``term``

    def __post_init__(self) -> None:
        check_range(self.data.stats.log_mean)
        check_some_positive(self.data.stats.n_gamma[:, 0], self.labels, "group")

    def summary_rows(self) -> str:
        """A note on groups that seem to be a spreadsheet's totals, or ""."""
        nobs, log_mean = self.data.stats.nobs[:, 0], self.data.stats.log_mean[:, 0]
        return summary_rows(self.labels, nobs, nobs * np.exp(log_mean))

    def shape_problem(self) -> str:
        """A phrase on the groups whose own shape cannot be estimated, or "" if there are none."""
        problems = [
            f"{problem} in {counted('group', self.labels[where])}"
            for problem, where in self.data.support.shapeless().items()
            if where.any()
        ]
        subject = self.response if self.from_formula else "the response"
        where = f" of {self.term}" if self.from_formula else ""
        return f"{subject} {' and '.join(problems)}{where}" if problems else ""

    def require_own_shapes(self) -> None:
        """Raise unless every group's shape can be estimated from that group alone."""
        if self.shape_problem():
            raise GammaANOVAError(
                f"This test needs a shape for each group, but {self.shape_problem()}. Leave those "
                "groups out to run it."
            )

    def borrowed_shapes(self, equal_shape: bool) -> str:
        """A note on the groups that have no measured value, and so take the others' shape."""
        if equal_shape or not (self.shape_problem() and self.data.support.borrows_shapes()):
            return ""
        (lacking,) = self.data.support.shapeless().values()
        return Note(
            f"The bounds in {counted('group', self.labels[lacking])} fix no "
            "shape, so it is taken from the other groups.",
            "Consider equal_shape=True.",
        )

    def check_shapes(self, equal_shape: bool) -> None:
        """Raise if the data cannot estimate the shapes: a common one, or one for each group."""
        if self.data.support.borrows_shapes():
            return
        if not self.data.stats.spread.any():
            where = f" of {self.term}" if self.from_formula else ""
            raise GammaANOVAError(
                f"{self.response} does not vary within any group{where}: each is constant or has "
                f"only one {self.data.kind.one_row}. No shape can be estimated, even with "
                "equal_shape=True. Give the individual measurements, not group means."
            )
        if not equal_shape and self.shape_problem():
            remedy = self.summary_rows() or (
                "Pass equal_shape=True, with no shape_formula, to share one shape between the "
                "groups, or leave those groups out."
            )
            raise GammaANOVAError(
                f"Not every group has a shape of its own: {self.shape_problem()}. {remedy}"
            )


def check_range(log_mean: Array) -> None:
    if np.ptp(log_mean) > MAX_LOG_RANGE:
        raise GammaANOVAError("The means differ by a factor of over 1e250. Check the data's units.")


def check_some_positive(n_positive: Array, labels: pd.Index, noun: str, term: str = "") -> None:
    """Raise if a group or cell has only zeros. ``n_positive`` counts each one's other rows."""
    if not n_positive.all():
        of_term = f" of {term}" if term else ""
        raise GammaANOVAError(
            f"There is nothing but zeros in {counted(noun, labels[n_positive == 0])}"
            f"{of_term}. The mean there is estimated as 0, and no ratio to it or "
            "limit for it exists. Report that, and leave those rows out to compare the rest."
        )


@dataclass(frozen=True)
class Cells:
    """The rows gathered into cells, which share every predictor. ``first`` is one row of each."""

    data: Data
    first: Array


def gather(rows: Rows, predictors: Array, factors: Array | None = None) -> Cells:
    """Group the rows into cells, one for each distinct row of ``predictors``.

    With censoring, ``factors`` codes each row's combination of factor levels. If the cells are too
    small to estimate their own censoring limits, those with the same code share them.
    """
    cell, count = distinct_rows(predictors)
    first = np.empty(count, np.intp)
    first[cell[::-1]] = np.arange(cell.size)[::-1]
    strata = None
    if factors is not None and rows.frequencies.sum() < _ROWS_FOR_LIMITS * count:
        strata = factors[first]
    data = _data.of_rows(replace(rows, cell=cell), count, strata)
    check_range(data.stats.log_mean)
    return Cells(data, first)


@dataclass(frozen=True)
class Matrix:
    """A design matrix, with each column's name and term."""

    values: Array
    names: list[str]
    terms: list[Term]

    def select(self, keep: ArrayLike) -> Matrix:
        """The matrix with only the columns where the mask ``keep`` is true."""
        positions = np.flatnonzero(keep)
        if positions.size == len(self.names):
            return self
        return Matrix(
            self.values[:, positions],
            [self.names[i] for i in positions],
            [self.terms[i] for i in positions],
        )

    def independent(self) -> Array:
        """Which columns are linearly independent of those before them."""
        return independent(self.values)


def aliased_columns(matrix: Matrix) -> str:
    """A sentence naming the columns that depend linearly on earlier ones, or ""."""
    names = matrix.select(~matrix.independent()).names
    return f"Aliased, being determined by earlier columns: {listing(names)}." if names else ""


def saturated_message(data: Data, mean_design: Array) -> str:
    return (
        f"The model is saturated: its {orthonormalise(mean_design)[1].sum()} mean parameters fit "
        f"all {data.stats.n_gamma.sum():.0f} rows exactly, which leaves nothing to estimate the "
        "shape from. Drop a term, such as the highest interaction, or add replicates."
    )


def check_estimable(data: Data, mean_design: Array) -> None:
    """Raise if the mean of some cell would be estimated from zeros alone."""
    seen = data.stats.n_gamma[:, 0] > 0
    if seen.all():
        return
    basis = orthonormalise(mean_design)[0]
    lost = np.abs(basis @ linalg.null_space(basis[seen].T @ basis[seen], 1e-14)).sum(axis=1) > 1e-7
    if lost.any():
        rows = data.require_rows()
        raise GammaANOVAError(
            f"The means of {counted('row', rows.index[lost[rows.cell]])} rest on nothing but "
            "zeros, so they are estimated as 0. Leave those rows out, or drop the term that sets "
            "them apart."
        )
