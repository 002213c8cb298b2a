"""Design matrices, with a row per cell: a set of observations that share every predictor."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from ..._core.nulls.sampling import keep_heap_warm
from ..._core.numerics.linear import coefficients, distinct_rows, in_span, orthonormalise
from ..._core.numerics.special import Array
from ..._data import Data
from ..._errors import GammaANOVAError, counted, text
from ..data import (
    Matrix,
    Term,
    aliased_columns,
    check_estimable,
    check_some_positive,
    gather,
    saturated_message,
)
from .frame import Frame
from .variable import MAX_COLUMNS, Variable


@dataclass(frozen=True)
class _Coding:
    """Stored contrasts, in the form patsy asks for."""

    reduced: tuple[Array, list[str]]
    full: tuple[Array, list[str]]

    def code_without_intercept(self, levels: Sequence[str]) -> patsy.ContrastMatrix:
        return patsy.ContrastMatrix(*self.reduced)

    def code_with_intercept(self, levels: Sequence[str]) -> patsy.ContrastMatrix:
        return patsy.ContrastMatrix(*self.full)


def _contrast(
    variable: Variable, coding: str, has_intercept: bool
) -> _Coding | type[patsy.Sum] | None:
    """A factor's contrast, for patsy.

    ``coding`` is "own" for the formula's, "sum" for sum-to-zero, or "cells" for a free mean each.
    """
    if variable.coding is None or (coding == "sum" and not variable.is_constrained):
        return patsy.Sum if coding == "sum" else None
    (reduced, names), (full, full_names) = variable.coding
    ones, basis = np.ones(len(full)), orthonormalise(full)[0]
    if coding == "cells" and basis.shape[1] < len(full):
        return None
    if coding == "sum":
        reduced = full = reduced - reduced.mean(axis=0)
        full_names, basis = names, orthonormalise(full)[0]
    # Where a term needs the levels' mean too, patsy leaves a custom matrix without it.
    if has_intercept and not in_span(basis, ones):
        full, full_names = np.c_[ones, full], ["[mean]", *full_names]
    return _Coding((reduced, names), (full, full_names))


def build(
    variables: dict[str, Variable],
    terms: list[Term],
    values: dict[str, Array],
    n_rows: int,
    coding: str = "own",
) -> Matrix:
    """The design matrix of ``terms`` at the given ``values`` of their variables.

    patsy sees one made-up row, from which it settles the coding and the names. The columns are
    then products of looked-up codes, which is far quicker than its own route.
    """
    sample: dict[str, object] = {}
    sizes = {}
    for name in dict.fromkeys(name for term in terms for name in term):
        levels = variables[name].levels
        if levels is None:
            sample[name] = np.ones((1, variables[name].values.shape[1]))
        else:
            labels = [text(level) for level in levels]
            labels = labels if len(set(labels)) == len(labels) else list(map(repr, levels))
            contrast = _contrast(variables[name], coding, () in terms)
            sample[name], sizes[name] = patsy.builtins.C(labels[:1], contrast, labels), len(levels)
    for term in terms:
        width = np.prod([float(sizes.get(name, 1)) for name in term])
        if width > MAX_COLUMNS:
            raise GammaANOVAError(
                f"{':'.join(term)} needs {width:,.0f} columns, and the limit with several terms is "
                f"{MAX_COLUMNS:,}. Check that no measurement or date is being treated as groups."
            )
    described = [patsy.Term([patsy.LookupFactor(name) for name in term]) for term in terms]
    info = patsy.design_matrix_builders([described], lambda: iter([sample]), eval_env=0)[0]
    columns = np.empty((len(info.column_names), n_rows))
    owners: list[Term] = []
    for term, subterms in info.term_codings.items():
        for subterm in subterms:
            block = np.ones((n_rows, 1))
            for factor in subterm.factors:
                part = values[factor.name()]
                if factor in subterm.contrast_matrices:
                    part = subterm.contrast_matrices[factor].matrix[part]
                first = factor is subterm.factors[0]
                block = (
                    part if first else (part[:, :, None] * block[:, None, :]).reshape(n_rows, -1)
                )
            columns[len(owners) : len(owners) + block.shape[1]] = block.T
            owners += [terms[described.index(term)]] * block.shape[1]
    return Matrix(columns.T, list(info.column_names), owners)


@dataclass(frozen=True)
class Aliases:
    """The null space of a design matrix whose columns are divided by ``scale``."""

    directions: Array
    scale: Array

    @classmethod
    def of(cls, matrix: Matrix) -> Aliases:
        """The aliases of a matrix: a null direction for each column that earlier ones determine."""
        kept, scale = matrix.independent(), np.abs(matrix.values).max(axis=0)
        scale[scale == 0] = 1.0
        values, directions = matrix.values / scale, np.eye(kept.size)[:, ~kept]
        if not kept.all():
            directions[kept] = -coefficients(values[:, kept], values[:, ~kept])
        return cls(directions, scale)

    def estimable(self, rows: Array) -> Array:
        """Which ``rows``, as linear functions of the coefficients, are estimable."""
        rows = rows / self.scale
        gap = np.abs(rows @ self.directions)
        return (gap <= 1e-7 * np.abs(rows).max(axis=1, keepdims=True)).all(axis=1)


class Design:
    """The cells of a model frame, and the design matrices of its terms, with a row per cell."""

    def __init__(self, frame: Frame) -> None:
        keep_heap_warm()
        self.frame = frame
        predictors = [np.zeros(len(frame.rows.y)), *(f.values for f in frame.variables.values())]
        factors = [predictors[0], *(frame.variables[name].values for name in frame.categorical())]
        strata = frame.rows.bounds and distinct_rows(np.column_stack(factors))[0]
        self.cells = gather(frame.rows, np.column_stack(predictors), strata)
        self._values = {name: f.values[self.cells.first] for name, f in frame.variables.items()}

    def matrix(self, terms: list[Term], coding: str = "own") -> Matrix:
        """The design matrix of ``terms``, a row per cell. ``coding`` is "own", "sum" or "cells"."""
        return build(self.frame.variables, terms, self._values, self.cells.first.size, coding)

    def full_rank(self, terms: list[Term], coding: str = "own") -> Matrix:
        """The `matrix`, less the columns that depend on earlier ones."""
        matrix = self.matrix(terms, coding)
        return matrix.select(matrix.independent())

    def values(self, name: str) -> Array:
        """A variable's value in each cell."""
        return self._values[name]

    def named_terms(self) -> list[Term]:
        """The mean's terms as the user spelt them, or in one spelling if those alias columns."""
        written = self.frame.written
        usable = written != self.frame.terms and self.matrix(written).independent().all()
        return written if usable else self.frame.terms

    def cross(self, term: Term) -> tuple[Array, pd.Index]:
        """Each cell's code for its combination of the term's levels, and the codes' labels."""
        codes, labels = self.frame.cross(term)
        return codes[self.cells.first], labels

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
        """A sentence on why the matrix lacks full rank (empty cells, or aliased columns), or ""."""
        terms = matrix.select(~matrix.independent()).terms
        return self.empty_cells(terms) or aliased_columns(matrix)

    def modelled(self, mean_design: Array, shape_design: Array) -> tuple[Data, Matrix | None]:
        """The data with the model of the probability of a zero attached, and that model's design.

        The design is None if there are no zeros. Raises if some mean would be estimated from zeros
        alone.
        """
        data, frame = self.cells.data, self.frame
        if frame.zero_terms is None:
            return data, None
        for term in (t for t in frame.terms if t and frame.is_categorical(t)):
            codes, labels = self.cross(term)
            noun, n_positive = "cell" if len(term) > 1 else "group", data.stats.n_gamma[:, 0]
            if not any(frame.variables[name].is_constrained for name in term):
                check_some_positive(np.bincount(codes, n_positive), labels, noun, ":".join(term))
        check_estimable(data, mean_design)
        matrix = self.full_rank(frame.zero_terms)
        if not in_span(orthonormalise(matrix.values)[0], np.ones(len(matrix.values))):
            raise GammaANOVAError(
                "Without an intercept, the model of the zeros fixes their share at a half wherever "
                "its terms are 0. Give a zero_formula with no '- 1' or '0 +'."
            )
        # A cell needs one positive row for a mean of its own, and two for a shape.
        if shape_design.shape[1] == len(shape_design):
            fewest = 2
        elif mean_design.shape[1] == len(mean_design):
            fewest = 1
        else:
            fewest = 0
        return data.modelled(fewest, matrix.values), matrix

    def shape_problem(self, mean_design: Array, shape_terms: list[Term]) -> str:
        """An error message if the means can fit exactly, so that a shape's MLE is infinite."""
        data = self.cells.data
        if data.support.fits_exactly(mean_design):
            sizes = {name: len(self.frame.levels(name)) for name in self.frame.categorical()}
            counts = (f" {name} is fitted as {size:,} groups." for name, size in sizes.items())
            return saturated_message(data, mean_design) + "".join(counts)
        for term in (t for t in shape_terms if t and self.frame.is_categorical(t)):
            codes, labels = self.cross(term)
            exact = [
                label
                for code, label in enumerate(labels)
                if data.support.fits_exactly(mean_design, codes == code)
            ]
            if exact:
                return (
                    f"The model can fit {counted('cell', exact)} of {':'.join(term)} exactly (too "
                    "few measured rows, or constant), so no shape can be estimated there. Use one "
                    "shape (equal_shape=True, with no shape_formula) or a coarser shape_formula."
                )
        return ""
