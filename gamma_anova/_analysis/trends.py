"""The fitted mean as a function of one numeric column, through every term made from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.numerics.special import Array
from .._errors import GammaANOVAError, text
from .._input.data import Term
from .._input.formula import settings
from .._input.formula.frame import Frame
from .._input.numbers import holds_numbers
from . import posthoc
from .base import MeanSet
from .factorial import Factorial
from .family import Family

_POINTS, _NODES = 50, 9  # points on a curve; and those where its band's limits are computed


def column_of(frame: Frame, term: Any) -> Any:
    """The numeric column that ``term`` names, directly or by a term made from it; or None."""
    numbers = [name for name, values in frame.covariate_columns().items() if holds_numbers(values)]
    wanted = text(term).replace(" ", "")
    for name in frame.numeric():
        own = [column for column in frame.variables[name].expression.columns if column in numbers]
        for column in own:
            if text(column).replace(" ", "") == wanted or (
                len(own) == 1 and name.replace(" ", "") == wanted
            ):
                return column
    return None


@dataclass(frozen=True)
class Trend:
    """The means along ``column``, within each level of ``by``; with others ``at`` some values."""

    analysis: Factorial
    column: Any
    by: Term
    at: settings.Settings
    average: str

    @property
    def observed(self) -> Array:
        return self.analysis.frame.covariate_columns()[self.column].to_numpy(float)

    def _along(self, values: Any) -> list[list[Any]]:
        """For each line, a `MeanSet` of one mean at each of the values."""
        rows = [row | {self.column: value} for row in self.at.rows for value in values]
        margins = self.analysis.margins.at(settings.Settings(rows, self.at.listed))
        found = np.array(margins.mean_sets((), self.by, self.average), object)
        lines = found.reshape(len(self.at.rows), len(values), -1).swapaxes(1, 2)
        return lines.reshape(-1, len(values)).tolist()

    def scale(self) -> str:
        """Whether the terms are linear in the column ("line"), in its log ("log"), or neither."""
        frame, low, high = self.analysis.frame, self.observed.min(), self.observed.max()
        names = frame.made_from(self.column)
        for kind, space in (("line", np.linspace), ("log", np.geomspace))[: 1 + (low > 0)]:
            values = frame.covariates([{self.column: value} for value in space(low, high, 5)])
            steps = np.hstack([np.diff(values[name].reshape(5, -1), axis=0) for name in names])
            if np.allclose(steps, steps[0], rtol=1e-7, atol=0):
                return kind
        return "curve"

    def ratios(self, ends: tuple[float, float], alpha: float) -> tuple[list[MeanSet], pd.DataFrame]:
        """For each line, the mean at the second value over that at the first."""
        margins, lines = self.analysis.margins, self._along(ends)
        rows = [(b.means[0] - a.means[0], b.shifts[0] - a.shifts[0]) for a, b in lines]
        kept = [i for i, (row, _) in enumerate(rows) if margins.aliases.estimable(row[None])[0]]
        if not kept:
            raise margins.refusal(f"the trend in {self.column}")
        found = [margins.estimate(rows[i][0], True, True, rows[i][1]) for i in kept]
        table = posthoc.ratios(self.analysis, found, Family.single(alpha, "two-sided"))
        return [lines[i][0] for i in kept], table

    def curves(self, alpha: float, log: bool) -> tuple[Array, list[MeanSet], list[Array]]:
        """Values of the column; and for each line, its means there with their pointwise limits.

        The limits are found at a few values. Between, they follow the design's standard errors.
        """
        analysis, distinct = self.analysis, np.unique(self.observed)
        even = (np.geomspace if log else np.linspace)(distinct[0], distinct[-1], _POINTS)
        x = np.unique(np.r_[even, np.quantile(distinct, np.linspace(0, 1, _POINTS))])
        nodes, lines, tables = np.unique(np.linspace(0, x.size - 1, _NODES).astype(int)), [], []
        for line in self._along(x):
            if not all(analysis.margins.aliases.estimable(one.means)[0] for one in line):
                analysis.margins.warn_of_leaving_out(f"the curve{line[0].place}")
                continue
            known = np.vstack([posthoc.mean_intervals(analysis, line[i], alpha) for i in nodes])
            mean = analysis.data.unit * np.exp([one.log_means()[0] for one in line])
            with np.errstate(all="ignore"):
                reach = np.log(known[:, 1:] / known[:, :1])
            if np.isfinite(reach).all():
                error = np.linalg.norm([one.roots[0] for one in line], axis=1)
                reach = [np.interp(x, x[nodes], side / error[nodes]) * error for side in reach.T]
                table = mean[:, None] * np.exp(np.transpose([0 * mean, *reach]))
            else:  # a mean that only a bound fixes
                table = known[np.abs(np.arange(x.size)[:, None] - nodes).argmin(axis=1)]
            lines.append(line[0])
            tables.append(table)
        if not lines:
            raise GammaANOVAError(f"No curve in {self.column} can be drawn. Drop the interaction.")
        return x, lines, tables
