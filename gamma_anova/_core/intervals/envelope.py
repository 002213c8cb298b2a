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
        self._batch = max(BATCH // (_LADDER.size * n_cells), 1)
        # For each side, data set and grid point, the least absolute z-score from there outward.
        self._least = np.full((2, error.size, _LADDER.size + 1), np.nan)

    def __call__(self, distance: Array, which: Array) -> Array:
        side = (distance > 0).astype(np.intp)
        wanted = np.unique((2 * which + side)[np.isnan(self._least[side, which, 0])])
        for start in range(0, wanted.size, self._batch):
            sets, sides = np.divmod(wanted[start : start + self._batch], 2)
            z_scores = np.full((sets.size, _LADDER.size + 1), np.inf)
            row, rung = np.nonzero(np.outer(self._error[sets], _LADDER) < OUT_OF_SIGHT)
            if row.size:
                rungs = (2 * sides[row] - 1) * _LADDER[rung]
                z_scores[row, rung] = np.abs(self._z_score(rungs, sets[row]))
            self._least[sides, sets] = np.fmin.accumulate(z_scores[:, ::-1], axis=1)[:, ::-1]
        return self._least[side, which, np.searchsorted(_LADDER, np.abs(distance))]
