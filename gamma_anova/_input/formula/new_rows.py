"""The design matrix of new data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ..._core.numerics.special import Array
from ..._errors import GammaANOVAError, counted
from ..data import Term
from ..table import Table
from .design import Aliases, Design, build
from .variable import Variable


@dataclass(frozen=True)
class NewRows:
    """A callable that builds a design's named columns for new data. It stores no response."""

    variables: dict[str, Variable]
    terms: list[Term]
    names: list[str]
    aliases: Aliases
    offsets: dict[str, Variable] = field(default_factory=dict)

    @classmethod
    def of(cls, design: Design, terms: list[Term], names: list[str]) -> NewRows:
        variables = {name: design.frame.variables[name] for name in design.frame.names_in(terms)}
        return cls(variables, terms, names, Aliases.of(design.matrix(terms)), design.frame.offsets)

    def without_data(self) -> NewRows:
        """A copy that keeps only as much of the fitted data as new rows need."""
        variables, offsets = (
            {name: variable.without_data() for name, variable in part.items()}
            for part in (self.variables, self.offsets)
        )
        return replace(self, variables=variables, offsets=offsets)

    def __call__(self, data: object) -> tuple[Array, Array]:
        """The design matrix and offset of new data. A row with a missing value is NaN."""
        if isinstance(data, pd.Series | Mapping) and not any(np.ndim(v) for _, v in data.items()):
            data = pd.DataFrame([dict(data)])  # one row
        table, variables = Table(data), [*self.variables.values(), *self.offsets.values()]
        needed = list(dict.fromkeys(c for v in variables for c in v.expression.columns))
        if absent := [name for name in needed if name not in table.names]:
            raise GammaANOVAError(f"The new data lack {counted('column', absent)}. Add them.")
        new, complete = table.rows(needed), np.ones(table.n_given, bool)
        for variable in variables:
            complete &= ~variable.lacks(new)
        rows = np.full((complete.size, len(self.names)), np.nan)
        offset = np.zeros(complete.size)
        if not complete.any():
            return rows, offset

        new = new[complete]
        values = {name: variable.on_new_rows(new) for name, variable in self.variables.items()}
        matrix = build(self.variables, self.terms, values, len(new))
        estimable = self.aliases.estimable(matrix.values)
        if not estimable.all():
            raise GammaANOVAError(
                "The data cannot estimate the mean of "
                f"{counted('new row', new.index[~estimable])}, because of an empty cell or aliased "
                "columns. Leave those rows out."
            )
        rows[complete] = matrix.select(np.isin(matrix.names, self.names)).values
        offset[complete] = sum(
            variable.on_new_rows(new)[:, 0] for variable in self.offsets.values()
        )
        return rows, offset
