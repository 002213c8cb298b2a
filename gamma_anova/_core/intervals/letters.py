"""The compact letter display of which groups do not differ."""

from __future__ import annotations

from collections.abc import Iterator
from string import ascii_letters

import numpy as np

from ..numerics.special import Array


def _cliques(alike: Array) -> Iterator[Array]:
    """Maximal sets of mutually alike groups that between them cover every alike pair."""
    uncovered = alike.copy()
    for first in range(len(alike)):
        while uncovered[first].any():
            members = np.arange(len(alike)) == first
            # Groups that do not yet share a letter with this one are tried first.
            for other in np.argsort(~uncovered[first], kind="stable"):
                members[other] |= alike[other, members].all()
            uncovered[np.ix_(members, members)] = False
            yield members


def compact_letters(differ: Array, rank: Array) -> list[str]:
    """Each group's letters, such that two groups share one just when they do not differ.

    ``differ`` is a symmetric Boolean matrix. ``rank`` lists the groups in the order in which
    letters are given out.
    """
    sets = list(_cliques(~differ[np.ix_(rank, rank)]))
    cover = sum(np.outer(members, members) * 1 for members in sets)
    needed = []
    for members in reversed(sets):
        pairs = np.outer(members, members)
        if (np.asarray(cover)[pairs] > 1).all():
            cover = cover - pairs
        else:
            needed.append(members)
    needed.sort(key=lambda members: tuple(~members))
    size = len(ascii_letters)
    names = [
        ascii_letters[i % size] + (str(i // size) if i >= size else "") for i in range(len(needed))
    ]
    return [
        "".join(name for name, members in zip(names, needed, strict=True) if members[place])
        for place in np.argsort(rank)
    ]
