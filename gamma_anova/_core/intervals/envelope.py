"""A monotone envelope of z-scores: no value is rejected more firmly than those beyond it."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..nulls.sampling import BATCH
from ..numerics.special import Array

OUT_OF_SIGHT = 100.0  # a log ratio to the estimate, past which constrained fits may overflow
_LADDER = np.sinh(np.r_[np.arange(1, 4, 0.1), np.arange(4, 8.1, 0.4)])  # in standard errors


class MonotoneEnvelope:
    """The least absolute z-score on a grid of values, from a given distance outward.

    ``z_score(distance, which)`` takes the distance from the estimate in standard errors.
    """

    def __init__(
        self, z_score: Callable[[Array, Array], Array], error: Array, n_cells: int
    ) -> None:
        self._z_score, self._error = z_score, error
        self._batch = max(BATCH // n_cells, 1)
        # The absolute z-score at each side, data set and grid point; NaN until it is needed.
        in_sight = np.outer(error, np.r_[_LADDER, np.inf]) < OUT_OF_SIGHT
        self._found = np.where(in_sight, np.nan, np.inf) + np.zeros((2, 1, 1))

    def __call__(self, distance: Array, which: Array) -> Array:
        side = (distance > 0).astype(np.intp)
        beyond = np.r_[_LADDER, np.inf] >= np.abs(distance)[:, None]
        row, rung = np.nonzero(beyond & np.isnan(self._found[side, which]))
        wanted = np.unique(np.ravel_multi_index((side[row], which[row], rung), self._found.shape))
        for start in range(0, wanted.size, self._batch):
            places = np.unravel_index(wanted[start : start + self._batch], self._found.shape)
            found = self._z_score((2 * places[0] - 1) * _LADDER[places[2]], places[1])
            self._found[places] = np.where(np.isnan(found), np.inf, np.abs(found))
        return np.where(beyond, self._found[side, which], np.inf).min(axis=1)
