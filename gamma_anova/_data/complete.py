"""Complete data: every row is a positive value, known exactly, and all have one weight."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from .._core.intervals import max_t
from .._core.likelihood.stats import Fit, Stats
from .._core.numerics.special import Array
from .base import Data


@dataclass(frozen=True)
class Complete(Data):
    """Complete data, which reduce to (n, mean, s), so many estimates can be computed at once."""

    is_complete: ClassVar = True

    def batches(self, groups: Array, equal_shape: bool) -> list[Array]:
        return [np.arange(groups.shape[1])]

    def likely_shapes(self, fit: Fit, equal_shape: bool) -> Array:
        return max_t.likely_shapes(self.stats, equal_shape)

    def max_t(self, drawn: Stats, pairs: Array, equal_shape: bool, alternative: str) -> Array:
        return max_t.of_pairs(drawn, pairs, equal_shape, alternative)

    def _as_complete(self, fit: Fit) -> tuple[Data, Fit, Any]:
        if self.cv2 is None and self.rows is not None:
            cv2 = self.summarise(self.rows, self.stats.n_groups).cv2
            return Complete(self.stats, self.unit, cv2, None), fit, slice(None)
        return self, fit, slice(None)
