"""A list whose items are made when they are read, and are not kept."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any


class Lazy(Sequence[Any]):
    """``make(item)`` for each item, made on demand, since an estimate can hold a square matrix."""

    def __init__(self, make: Callable[[Any], Any], items: Any) -> None:
        self._make, self._items = make, items

    def __len__(self) -> int:
        return len(self._items)

    def __getitem__(self, position: Any) -> Any:
        return self._make(self._items[position])

    def __iter__(self) -> Iterator[Any]:
        return map(self._make, self._items)
