"""Estimates that are computed together, in batches of one kind."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from .._core.numerics.linear import chunks
from .._core.numerics.special import Array


def by_kind(kinds: Array, most: Callable[[int], int]) -> list[Array]:
    """The positions of each kind, in batches of up to ``most(kind)``."""
    found = ((kind, np.flatnonzero(kinds == kind)) for kind in np.unique(kinds))
    return [own[part] for kind, own in found for part in chunks(own.size, max(most(kind), 1))]


class Batched(Sequence[Any]):
    """``make(positions)`` for each batch; made on demand, since each can hold a square matrix."""

    def __init__(self, make: Callable[[Any], Any], batches: Sequence[Any]) -> None:
        self._make, self._batches = make, batches

    def __len__(self) -> int:
        return len(self._batches)

    def __getitem__(self, position: Any) -> Any:
        return self._make(self._batches[position])

    def __iter__(self) -> Iterator[Any]:
        return map(self._make, self._batches)

    @property
    def order(self) -> Array:
        """The permutation that puts the batches' answers back in the order they were asked."""
        return np.argsort(np.hstack(self._batches))
