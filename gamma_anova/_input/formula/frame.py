"""A formula and a data frame in; the complete rows' response and variables out."""

from __future__ import annotations

import itertools
import re
from collections import ChainMap
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.numerics.special import Array
from ..._errors import ArgumentTypeError, GammaANOVAError, caller, listing, text, warn
from ..arguments.options import check_choice
from ..bounds import Bounds
from ..data import Groups, Rows, Term
from ..labels import check_group_limit, compact
from ..numbers import holds_numbers
from ..table import Table
from . import doubts, expression, gaps, terms, variable
from .expression import Marked
from .reading import Code
from .response import Response
from .variable import Variable

_ANY_CODING = re.compile(
    r"_column0|C\(_column0(, (contrast=)?(Treatment|Sum|Helmert|Diff|Poly)\b.*|, levels=.*)?\)"
)


@dataclass(frozen=True)
class Frame:
    """A formula evaluated on its complete rows.

    ``written`` is ``terms`` with each factor spelt as it was there. ``notes`` are for the
    summary. ``reference`` keeps the `covariates` once they are known.
    """

    formula: str
    response: str
    y: Array
    index: pd.Index
    n_dropped: int
    variables: dict[str, Variable]
    terms: list[Term]
    written: list[Term]
    shape_terms: list[Term] | None
    notes: list[str]
    reference: dict[str, Array] = field(default_factory=dict)
    bounds: Bounds | None = None

    def is_categorical(self, term: Term) -> bool:
        return all(self.variables[name].levels is not None for name in term)

    def names_in(self, terms: list[Term]) -> Term:
        return tuple(dict.fromkeys(name for term in terms for name in term))

    def categorical(self) -> Term:
        """The categorical factors of the mean."""
        return tuple(name for name in self.names_in(self.terms) if self.is_categorical((name,)))

    def levels(self, name: str) -> pd.Index:
        return self.variables[name].levels

    def short_name(self, term: Term) -> str:
        """``a:b`` for ``C(a):C(b)``."""
        return ":".join(self.variables[name].expression.label for name in term)

    def cross(self, term: Term) -> tuple[Array, pd.Index]:
        """Codes and labels for the combinations of some categorical factors that occur."""
        codes, labels = self.variables[term[0]].values, self.levels(term[0])
        for name in term[1:]:
            inner = self.levels(name)
            crossed = codes.astype(np.int64) * len(inner) + self.variables[name].values
            codes, kept = compact(crossed, len(labels) * len(inner))
            check_group_limit(kept.size, ":".join(term))
            pairs = zip(labels[kept // len(inner)], inner[kept % len(inner)], strict=True)
            labels = pd.Index([f"{text(first)}:{text(second)}" for first, second in pairs])
        if not labels.is_unique:
            raise GammaANOVAError(
                f"Different cells of {':'.join(term)} would be labelled "
                f"{listing(labels[labels.duplicated()])}. Take the colons out of the labels."
            )
        return codes, labels.rename(self.short_name(term))

    def groups_of(self, term: Term) -> set[str]:
        """The factors, however spelt, of a term that frees each of its cells; otherwise none."""
        variables = [self.variables[name] for name in term]
        free = self.is_categorical(term) and not any(v.is_constrained for v in variables)
        return {v.expression.label for v in variables} if free else set()

    def groups(self, term: Term) -> Groups:
        """The one-way layout of a categorical term."""
        codes, labels = self.cross(term)
        rows = Rows(self.y, codes, self.index, self.bounds)
        summary = rows.summarise(len(labels))
        return Groups(labels, *summary, rows, self.response, ":".join(term), self.n_dropped, True)

    def covariates(self) -> dict[str, Array]:
        """The numeric variables with each column at its mean, or at both values if it has two."""
        numeric = [n for n in self.names_in(self.terms) if not self.is_categorical((n,))]
        if self.reference or not numeric:
            return self.reference
        grouping = {
            c for name in self.categorical() for c in self.variables[name].expression.columns
        }
        filled = [n for n in numeric if self.variables[n].expression.takes_missing]
        settings = {}
        for name in (n for n in numeric if n not in filled):
            for column, values in self.variables[name].inputs().items():
                two = values.nunique() <= 2
                if column in grouping or not (two or holds_numbers(values)):
                    raise GammaANOVAError(
                        f"Marginal means need one value for {column!r}, which the formula uses "
                        "both as a number and as a label. Compute the numeric term as a column of "
                        "its own."
                    )
                settings[column] = values.unique() if two else [values.astype(float).mean()]
        grid = pd.DataFrame(list(itertools.product(*settings.values())), columns=list(settings))
        found = {
            name: np.tile(self.variables[name].values.mean(axis=0), (len(grid), 1))
            if name in filled
            else self.variables[name].on_new_rows(grid)
            for name in numeric
        }
        self.reference.update(found)
        return self.reference


def _identify(table: Table, name: str) -> Hashable:
    """What all the spellings of a plain variable share: its column, and whether it is groups."""
    try:
        code = Code(name, table.names)
    except GammaANOVAError:  # said in full when the expression is read
        return name
    # A matrix of contrasts may have too few columns, and is then another variable.
    if code.unknown or not _ANY_CODING.fullmatch(code.text):
        return name
    column = next(iter(code.columns))
    return column, not (code.is_bare and holds_numbers(table.column(column)))


def _check_arguments(data: Any, formula: Any, shape_formula: Any, missing: str) -> None:
    if not isinstance(formula, str):
        raise ArgumentTypeError(
            f"The formula must be a string such as 'y ~ C(group)', not {type(formula).__name__}."
            + " The data and the formula are swapped: write GammaANOVA(data, formula), or "
            "from_formula(formula, data)." * isinstance(data, str)
        )
    if not isinstance(shape_formula, str | None):
        raise ArgumentTypeError(
            "shape_formula must be a string such as '~ C(group)'. To choose rows, write subset=."
        )
    check_choice("missing", missing, ("drop", "raise"))


def read(data: Any, formula: Any, shape_formula: Any, missing: str, subset: Any = None) -> Frame:
    """Evaluate the formulas. A row is dropped only for a missing value that they need."""
    _check_arguments(data, formula, shape_formula, missing)
    table = Table(data, subset)

    hint = terms.quoting_hint(f"{formula} {shape_formula or ''}", table.names)
    identify = partial(_identify, table)
    mean = terms.parse(formula, hint, identify)
    shape = None if shape_formula is None else terms.parse_shape(shape_formula, hint, identify)
    parsed = [mean, shape] if shape else [mean]
    names = dict.fromkeys(
        name for one in parsed for term in one.terms + one.written for name in term
    )
    user = caller()[0]
    scope = ChainMap(dict(user.f_locals), user.f_globals)
    read_code = partial(expression.read, table=table, scope=scope, hint=hint)
    response = Response.read(
        mean.response, read_code, lambda n: None if n in table.names else scope.get(n)
    )
    predictors = [read_code(name) for name in names]

    every = table.rows(
        dict.fromkeys([*response.columns, *(c for e in predictors for c in e.columns)])
    )
    lacking = gaps.find(response, predictors, every, missing)
    kept = ~np.logical_or.reduce([np.zeros(len(every), bool), *lacking.values()])
    complete = every[kept] if lacking else every
    y, bounds = response.values(every, kept, complete, formula)

    variables, undeclared = {}, []
    for code in predictors:
        # Code that fills gaps sees every row, since it may fill them from their neighbours.
        rows, used = (every, kept) if code.takes_missing and lacking else (complete, None)
        value = code.evaluate(rows, rows)
        variables[code.name] = variable.code(code, value, rows, used)
        if not (isinstance(value, Marked) or str(getattr(value, "dtype", "")) == "category"):
            undeclared.append(code.name)

    notes = doubts.of_operators([m for one in parsed for m in one.misreadings], variables)
    notes += doubts.of_variables(mean.response, y, variables, undeclared)
    notes += gaps.doubts(lacking, every, variables, mean.terms)
    for note in notes:
        warn(note)
    notes += gaps.account(lacking, table.n_given - len(every))
    shape_terms, n_dropped = shape.terms if shape else None, int((~kept).sum())
    return Frame(
        formula,
        response.label,
        y,
        complete.index,
        n_dropped,
        variables,
        mean.terms,
        mean.written,
        shape_terms,
        notes,
        bounds=bounds,
    )
