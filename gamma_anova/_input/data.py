"""What every reader of input produces: rows, summarised by group or by cell, and designs."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._core.censoring import gathering
from .._core.censoring.data import Censored, Observed
from .._core.likelihood.stats import Fit, Stats, log_ratio, summarise
from .._core.numerics.linear import distinct_rows, in_span, orthonormalise
from .._core.numerics.special import Array
from .._core.robust.oneway import moments
from .._errors import GammaANOVAError, counted, listing
from .bounds import Bounds
from .labels import summary_rows

Term = tuple[str, ...]  # the names of its variables; the intercept has none
ALL_CENSORED = (
    "Too few values are measured, or their bounds are too coarse, to estimate a shape even with "
    "equal_shape=True. If you gave a flag, check that it marks the censored rows."
)
_ROWS_FOR_LIMITS = 3  # in a cell, on average, from which each cell's limits are estimated apart
MAX_LOG_RANGE = 575.0  # between the group means: a factor of 1e250


@dataclass(frozen=True)
class Rows:
    """The observations used: the response, the group or cell of each, and their index.

    If any is censored they have ``bounds``, and ``y`` is only what was reported, such as a limit.
    """

    y: Array
    cell: Array
    index: pd.Index
    bounds: Bounds | None = None

    def summarise(
        self, n_cells: int, strata: Array | None = None
    ) -> tuple[Stats, float, Array | None]:
        """As `stats.summarise`, but censored data have no CVs. By default a cell is a stratum."""
        if self.bounds is None:
            return summarise(self.y, self.cell, n_cells)
        unit = float(self.y.max())
        return self.censored(unit, np.arange(n_cells) if strata is None else strata), unit, None

    def expected(self, stats: Stats, fit: Fit) -> tuple[Stats, Array]:
        """The complete data's statistics and squared CVs; where censored, as a fit expects them."""
        measured = slice(None) if self.bounds is None else self.bounds[0] == self.bounds[1]
        present, cell = np.unique(self.cell[measured], return_inverse=True)
        cv2 = np.zeros(stats.nobs.shape)
        if present.size:
            cv2[present] = summarise(self.y[measured], cell, present.size)[2]
        return stats.expected(fit, cv2) if isinstance(stats, Censored) else (stats, cv2)

    def censored(self, unit: float, strata: Array) -> Censored:
        assert self.bounds is not None
        with np.errstate(divide="ignore"):
            low, high = (log_ratio(bound, unit) for bound in self.bounds)
        return gathering.summarise(Observed(self.cell.astype(np.intp), low, high, strata))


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
        kinds = {"has only one observation": single, "is constant": constant}
        if isinstance(self.stats, Censored):
            kinds = {"has too few measured values": self.stats.shapeless[:, 0]}
        problems = [
            f"{problem} in {counted('group', self.labels[where])}"
            for problem, where in kinds.items()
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

    def borrowed_shapes(self, equal_shape: bool) -> str:
        """A note on the groups that have no measured value, and so take the others' shape."""
        if equal_shape or not (isinstance(self.stats, Censored) and self.shape_problem()):
            return ""
        return (
            f"The bounds in {counted('group', self.labels[self.stats.shapeless[:, 0]])} fix no "
            "shape, so it is taken from the other groups. Consider equal_shape=True."
        )

    def check_shapes(self, equal_shape: bool) -> None:
        if isinstance(self.stats, Censored):
            if self.stats.shapeless.all():
                raise GammaANOVAError(ALL_CENSORED)
            # With no measured value the likelihood is bounded, and a shape can be borrowed.
            if not (self.stats.shapeless & (self.stats.measured.nobs > 0)).any():
                return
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
    cv2: Array | None


def gather(
    y: Array, index: pd.Index, predictors: Array, bounds: Bounds | None = None, factors: Any = None
) -> Cells:
    """Censored rows come with their ``bounds``, and a code for their combination of ``factors``."""
    cell, count = distinct_rows(predictors)
    rows, first = Rows(y, cell, index, bounds), np.unique(cell, return_index=True)[1]
    strata = factors[first] if bounds and y.size < _ROWS_FOR_LIMITS * count else None
    stats, unit, cv2 = rows.summarise(count, strata)
    check_range(stats.log_mean)
    return Cells(stats, unit, rows, first, cv2)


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


def lacks_a_shape(stats: Stats, mean_design: Array) -> bool:
    """Whether these cells have too little left over from their means to give one shape."""
    if not isinstance(stats, Censored):
        return fits_exactly(stats, mean_design)
    if stats.n_groups == 1:
        return bool(stats.shapeless.all())
    return bool(
        stats.n_telling(np.ones((1, stats.n_groups))).item() <= orthonormalise(mean_design)[1].sum()
    )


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
