"""Estimates that are computed together, in batches of one kind."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from .._core.numerics.linear import chunks
from .._core.numerics.special import Array

_T_co = TypeVar("_T_co", covariant=True)


def by_kind(kinds: Array, most: Callable[[int], int]) -> list[Array]:
    """The positions of each kind, in batches of up to ``most(kind)``."""
    found = ((kind, np.flatnonzero(kinds == kind)) for kind in np.unique(kinds))
    return [own[part] for kind, own in found for part in chunks(own.size, max(most(kind), 1))]


def singly(count: int) -> list[Array]:
    """So many positions, each in a batch by itself."""
    return list(np.arange(count)[:, None])


@dataclass(frozen=True)
class Batched(Generic[_T_co]):
    """``make(positions)`` for each batch; made on demand, since each can hold a square matrix."""

    make: Callable[[Array], _T_co]
    batches: Sequence[Array]

    def __len__(self) -> int:
        return len(self.batches)

    def __iter__(self) -> Iterator[_T_co]:
        return map(self.make, self.batches)

    def in_order(self, answers: Sequence[Array]) -> Array:
        """The batches' answers, joined along their last axis in the order of the positions."""
        return np.concatenate(answers, axis=-1)[..., np.argsort(np.hstack(self.batches))]
