"""The design matrix of new data."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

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
    """Makes the named columns of a design for new data. It holds no response."""

    variables: dict[str, Variable]
    terms: list[Term]
    names: list[str]
    aliases: Aliases

    @classmethod
    def of(cls, design: Design, terms: list[Term], names: list[str]) -> NewRows:
        variables = {name: design.frame.variables[name] for name in design.frame.names_in(terms)}
        return cls(variables, terms, names, Aliases.of(design.matrix(terms)))

    def without_data(self) -> NewRows:
        return replace(self, variables={n: v.without_data() for n, v in self.variables.items()})

    def __call__(self, data: Any) -> Array:
        """A row with a missing value is NaN."""
        if isinstance(data, pd.Series | Mapping) and not any(np.ndim(v) for _, v in data.items()):
            data = pd.DataFrame([dict(data)])  # one row
        table, variables = Table(data), self.variables.values()
        needed = list(dict.fromkeys(c for v in variables for c in v.expression.columns))
        if absent := [name for name in needed if name not in table.names]:
            raise GammaANOVAError(f"The new data lack {counted('column', absent)}. Add them.")
        new, complete = table.rows(needed), np.ones(table.n_given, bool)
        for variable in variables:
            complete &= ~variable.lacks(new)
        rows = np.full((complete.size, len(self.names)), np.nan)
        if not complete.any():
            return rows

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
        return rows
