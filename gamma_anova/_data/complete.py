"""Complete data: every row is a positive value, known exactly, and all have one weight."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._core.intervals import max_t, profiles
from .._core.intervals.estimate import Pivot
from .._core.intervals.linear import Linear
from .._core.intervals.shapes import ExactShape
from .._core.likelihood.stats import Fit, Stats
from .._core.numerics.special import Array
from .base import Data
from .batches import Batched, by_kind
from .estimators import InGroups


class _CompleteGroups(InGroups):
    """Complete groups reduce to (n, mean, s), so any number of estimates is one computation."""

    def has_intervals(self) -> bool:
        return True

    def batches(self, functions: Linear) -> list[Array]:
        return by_kind(functions.patterns(), lambda _: len(functions))

    def _shape(self, group: int, of_scale: bool) -> Pivot:
        stats = self.data.stats
        return ExactShape(stats if self.one_shape else stats.groups(np.array([group])))

    def scales(self) -> Batched[Pivot]:
        stats, every = self.data.stats, np.arange(self.data.stats.n_groups)
        return Batched(lambda _: profiles.of_group_scales(stats, self.one_shape), [every])

    def max_t(self, pairs: Linear, alternative: str) -> tuple[Fit, Callable[[Stats], Array]]:
        source, groups = super().max_t(pairs, alternative)[0], pairs.as_groups()[0]
        source = replace(source, shape=max_t.likely_shapes(self.data.stats, self.one_shape))
        return source, lambda drawn: max_t.of_pairs(drawn, groups, self.one_shape, alternative)


@dataclass(frozen=True)
class Complete(Data):
    def in_groups(self, one_shape: bool) -> InGroups:
        return _CompleteGroups(self, one_shape)
