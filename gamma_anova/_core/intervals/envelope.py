"""A monotone envelope of z-scores, so that p-values never rise away from the estimate."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..numerics.special import Array

OUT_OF_SIGHT = 100.0  # a log ratio to the estimate, past which constrained fits may overflow
_GRID = np.sinh(np.r_[np.arange(1, 4, 0.1), np.arange(4, 8.1, 0.4)])  # in standard errors
_COARSE = np.arange(_GRID.size) % 4 == 2


class MonotoneEnvelope:
    """The least absolute z-score on a grid of values, from a given distance outward.

    ``z_score(distance, which)`` takes signed distances from the estimates ``which``, in units of
    their standard ``error``. After a drop, a z-score grows no faster than the distance, so a coarse
    pass rules out much of the grid. A call returns the lesser of the envelope and ``at_most``.
    """

    def __init__(self, z_score: Callable[[Array, Array], Array], error: Array) -> None:
        self._z_score = z_score
        # The absolute z-score at each side, data set and grid point; NaN until it is needed.
        in_sight = np.outer(error, _GRID) < OUT_OF_SIGHT
        self._found = np.where(in_sight, np.nan, np.inf) + np.zeros((2, 1, 1))

    def __call__(self, distance: Array, which: Array, at_most: Array) -> Array:
        side, beyond = (distance > 0).astype(np.intp), np.abs(distance)[:, None] <= _GRID
        self._fill(side, which, beyond & _COARSE)
        slope = np.nan_to_num(self._found[side, which], posinf=0) / _GRID
        least = _GRID * np.maximum.accumulate(slope[:, ::-1], axis=1)[:, ::-1]
        self._fill(side, which, beyond & (least < at_most[:, None]))
        found = np.where(beyond, self._found[side, which], np.inf)
        return np.fmin(np.fmin.reduce(found, axis=1), at_most)

    def _fill(self, side: Array, which: Array, wanted: Array) -> None:
        row, point = np.nonzero(wanted & np.isnan(self._found[side, which]))
        if row.size:
            side, which, point = np.unique([side[row], which[row], point], axis=1)
            found = self._z_score((2 * side - 1) * _GRID[point], which)
            self._found[side, which, point] = np.where(np.isnan(found), np.inf, np.abs(found))
