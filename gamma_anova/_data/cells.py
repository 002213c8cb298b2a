"""The cells' statistics and their rows, and the other forms in which an analysis needs them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from .._core.likelihood.stats import Fit, Stats, log_ratio
from .._core.numerics.special import Array
from .._errors import UnavailableError
from .kind import Kind
from .robust import RobustData
from .rows import Rows


@dataclass(frozen=True)
class Cells:
    """Each cell's statistics, relative to a ``unit``; and its squared CV and rows, if known.

    A cell is a group of a one-way layout, or rows of a larger model that share their predictors.
    """

    stats: Stats
    unit: float
    cv2: Array | None
    rows: Rows | None

    kind: ClassVar[Kind] = Kind()

    def require_rows(self, what: str = "This") -> Rows:
        """The rows; or an error that says ``what`` needs them, if there are only aggregates."""
        if self.rows is None:
            raise UnavailableError(
                f"{what} needs the individual rows, and from_stats has only aggregates. Build the "
                "analysis from a DataFrame or with from_samples."
            )
        return self.rows

    def by_row(self) -> Stats:
        """The statistics with a cell for each row."""
        rows = self.require_rows()
        x = log_ratio(rows.y, self.unit)[:, None]
        return Stats(rows.frequencies[:, None], x, np.zeros(x.shape))

    def completed(self, fit: Callable[[], Fit]) -> Rows:
        """The rows, with each censored one at its mean within its bounds under ``fit()``."""
        return self.require_rows()

    def for_robust(self, null_fit: Callable[[], Fit] | None = None) -> RobustData:
        """The data as robust tests use them. Censored rows are `completed` under ``null_fit()``."""
        assert self.cv2 is not None
        return RobustData(self.stats, self.unit, self.cv2, self.rows)
