"""The counts, columns and notes with which a summary describes the data."""

from __future__ import annotations

import pandas as pd

from .._core.likelihood.stats import Fit
from .._core.numerics.special import Array
from .cells import Cells


class Description:
    """How some data are shown. The answers here are those for complete data."""

    counted = ""  # what the rows in `counts` are, as in "3 of them censored"
    title = ""  # of a column that counts those rows

    def __init__(self, data: Cells) -> None:
        self._data = data

    def counts(self) -> dict[str, Array]:
        """Each cell's counts of zero or censored rows, keyed by their titles in a summary."""
        return {}

    def n_counted(self) -> float:
        """The total of the `counts`."""
        return float(sum(each.sum() for each in self.counts().values()))

    def group_columns(self, mean: Array, shape: Array) -> dict[str, Array]:
        """The columns of the table of groups that follow the size and the mean."""
        return {"shape": shape, "scale": mean / shape, "cv": shape**-0.5}

    def shown_columns(self) -> dict[str, str]:
        """The names of the `group_columns` that a summary shows, keyed by their titles."""
        return {"Shape": "shape", "CV": "cv"}

    def notes(self, fit: Fit, unbounded: Array, group: Array, labels: pd.Index) -> list[str]:
        """The summary's notes on this kind of data. ``group`` maps each cell to the ``labels``."""
        return []
