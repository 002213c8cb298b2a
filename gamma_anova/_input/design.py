"""Design matrices, with a row per cell: a set of observations that share every predictor."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .._core.linear import coefficients, distinct_rows, in_span, orthonormalise
from .._core.special import Array
from .._core.stats import Stats, summarise
from .._errors import GammaANOVAError, counted, listing, text
from .columns import as_table
from .formula import Term
from .frame import Factor, Frame, Rows
from .groups import check_range

MAX_COLUMNS = 2_000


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


@dataclass(frozen=True)
class _Coding:
    """Stored contrasts, in the form patsy asks for."""

    factor: Factor

    def code_without_intercept(self, levels: Any) -> Any:
        return patsy.ContrastMatrix(*(self.factor.coding or ())[0])

    def code_with_intercept(self, levels: Any) -> Any:
        return patsy.ContrastMatrix(*(self.factor.coding or ())[1])


def build(
    frame: Frame, terms: list[Term], values: dict[str, Array], n_rows: int, sum_coding: bool = False
) -> Matrix:
    """The matrix of some terms at some factor values.

    patsy sees one made-up row, from which it settles the coding and the names. The columns are
    then products of looked-up codes, which is far quicker than its own route.
    """
    sample: dict[str, Any] = {}
    for name in frame.names_in(terms):
        factor = frame.factors[name]
        if factor.levels is None:
            sample[name] = np.ones((1, factor.values.shape[1]))
        else:
            contrast = patsy.Sum if sum_coding else factor.coding and _Coding(factor)
            labels = [text(level) for level in factor.levels]
            labels = labels if len(set(labels)) == len(labels) else list(map(repr, factor.levels))
            sample[name] = patsy.builtins.C(labels[:1], contrast, levels=labels)
    for term in terms:
        width = np.prod([float(len(frame.levels(n))) for n in term if frame.is_categorical((n,))])
        if width > MAX_COLUMNS:
            raise GammaANOVAError(
                f"{':'.join(term)} needs {width:,.0f} columns, and the limit with several terms is "
                f"{MAX_COLUMNS:,}. Check that no measurement or date is being treated as groups."
            )
    described = [patsy.Term([patsy.LookupFactor(name) for name in term]) for term in terms]
    info = patsy.design_matrix_builders([described], lambda: iter([sample]), eval_env=0)[0]
    blocks, owners = [np.empty((n_rows, 0))], []
    for term, subterms in info.term_codings.items():
        for subterm in subterms:
            block = np.ones((n_rows, 1))
            for factor in subterm.factors:
                part = values[factor.name()]
                if factor in subterm.contrast_matrices:
                    part = subterm.contrast_matrices[factor].matrix[part]
                block = (part[:, :, None] * block[:, None, :]).reshape(n_rows, -1)
            blocks.append(block)
            owners += [terms[described.index(term)]] * block.shape[1]
    return Matrix(np.hstack(blocks), list(info.column_names), owners)


@dataclass(frozen=True)
class NewRows:
    """Makes the named columns of a design for new data. Unlike patsy's objects, it pickles."""

    frame: Frame
    terms: list[Term]
    names: list[str]

    def __call__(self, data: Any) -> Array:
        if isinstance(data, pd.Series | dict) and not any(np.ndim(v) for _, v in data.items()):
            data = pd.DataFrame([dict(data)])  # one row
        table = as_table(data)
        values = self.frame.on_new_rows(self.frame.names_in(self.terms), table)
        matrix = build(self.frame, self.terms, values, len(table))
        rows = matrix.select(np.isin(matrix.names, self.names)).values
        if len(self.names) < len(matrix.names):
            estimable = Design(self.frame).estimable(self.terms, matrix.values)
            if not estimable.all():
                raise GammaANOVAError(
                    "The data cannot estimate the mean of "
                    f"{counted('new row', np.flatnonzero(~estimable))}, because of an empty cell "
                    "or aliased columns. Leave those rows out."
                )
        return rows


@dataclass(frozen=True)
class Cells:
    """The rows gathered into cells. ``first`` is one row of each."""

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


class Design:
    """A frame's cells, and its matrices on them."""

    def __init__(self, frame: Frame) -> None:
        self.frame = frame
        predictors = [np.zeros(len(frame.y)), *(f.values for f in frame.factors.values())]
        self.cells = gather(frame.y, frame.index, np.column_stack(predictors))
        self._values = {name: f.values[self.cells.first] for name, f in frame.factors.items()}

    def matrix(self, terms: list[Term], sum_coding: bool = False) -> Matrix:
        return build(self.frame, terms, self._values, self.cells.stats.n_groups, sum_coding)

    def cross(self, term: Term) -> tuple[Array, pd.Index]:
        """`Frame.cross`, with a code for each cell."""
        codes, labels = self.frame.cross(term)
        return codes[self.cells.first], labels

    def estimable(self, terms: list[Term], rows: Array) -> Array:
        """Which rows of weights on the terms' coefficients do not depend on the aliased ones."""
        matrix = self.matrix(terms)
        kept, scale = matrix.independent(), np.abs(matrix.values).max(axis=0)
        scale[scale == 0] = 1.0
        values, rows = matrix.values / scale, rows / scale
        gap = rows[:, ~kept] - rows[:, kept] @ coefficients(values[:, kept], values[:, ~kept])
        return (np.abs(gap) <= 1e-7 * np.abs(rows).max(axis=1, keepdims=True)).all(axis=1)

    def empty_cells(self, terms: list[Term]) -> str:
        """A sentence naming the combinations of levels that the terms need and the data lack."""
        for term in terms:
            names = tuple(name for name in term if self.frame.is_categorical((name,)))
            if len(names) < 2:
                continue
            seen = set(self.frame.cross(names)[1])
            every = itertools.product(*(map(text, self.frame.levels(name)) for name in names))
            empty = [label for label in map(":".join, every) if label not in seen]
            if empty:
                return f"{':'.join(names)} has no data in the empty {counted('cell', empty)}."
        return ""

    def aliasing(self, matrix: Matrix) -> str:
        """What keeps the matrix from full rank, if anything: empty cells, or else columns."""
        terms = matrix.select(~matrix.independent()).terms
        return self.empty_cells(terms) or aliased_columns(matrix)

    def shape_problem(self, mean_design: Array, shape_terms: list[Term]) -> str:
        """Where the means can fit exactly, so that the likelihood grows with the shape for ever."""
        stats = self.cells.stats
        if fits_exactly(stats, mean_design):
            sizes = {name: len(self.frame.levels(name)) for name in self.frame.categorical()}
            counts = (f" {name} is fitted as {size:,} groups." for name, size in sizes.items())
            return saturated_message(stats, mean_design) + "".join(counts)
        for term in (t for t in shape_terms if t and self.frame.is_categorical(t)):
            codes, labels = self.cross(term)
            exact = [
                label
                for code, label in enumerate(labels)
                if fits_exactly(stats.groups(codes == code), mean_design[codes == code])
            ]
            if exact:
                return (
                    f"The model can fit {counted('cell', exact)} of {':'.join(term)} exactly (too "
                    "few rows, or constant), so no shape can be estimated there. Use one shape "
                    "(equal_shape=True) or a coarser shape_formula."
                )
        return ""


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
