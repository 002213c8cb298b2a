"""Long labels, made short enough to show without making two of them look the same."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterable

from .._errors import text


def display_width(label: str) -> int:
    """A label's width in terminal columns: East Asian characters take two, and accents none."""
    return sum(
        2 if unicodedata.east_asian_width(c) in "WF" else 1
        for c in label
        if not unicodedata.combining(c)
    )


def _cut_middle(label: str, width: int) -> str:
    """The label, with "..." for as much of its middle as it takes to fit ``width`` columns."""
    shown, keep = label, width
    while display_width(shown) > width:
        shown = label[: (keep - 2) // 2] + "..." + label[len(label) - (keep - 3) // 2 :]
        keep -= 1
    return shown


def shorten(labels: Iterable[object], width: int) -> list[str]:
    """The labels as text at most ``width`` columns wide, with different labels kept distinct.

    A long label loses its middle. If two then look alike, the long labels lose their common start
    instead; failing that, they are numbered.
    """
    full = [text(label) for label in labels]
    long = [label for label in dict.fromkeys(full) if display_width(label) > width]
    differs = (i for i, column in enumerate(zip(*long, strict=False)) if len(set(column)) > 1)
    head = max(next(differs, 0) - width // 3, 0)
    short = {label: _cut_middle(label, width) for label in long}
    if len(set(short.values())) < len(long):
        ends = {label: "..." + label[head:] if head else label for label in long}
        short = {
            label: _cut_middle(end[: width - 3] + "..." if len(end) > width - 3 else end, width)
            for label, end in ends.items()
        }
    if len(set(short.values())) < len(long):
        short = {label: f"{_cut_middle(label, width - 5)} #{i}" for i, label in enumerate(long, 1)}
    return [short.get(label, label) for label in full]
