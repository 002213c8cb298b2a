"""The rows themselves in a figure: a dot for a measured value, and a bound for a censored one."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._core.numerics.special import Array
from .._input.data import Rows

GREY = "#666666"
_MOST_POINTS = 500  # in a group


def _kinds(rows: Rows, across: bool) -> dict[str, tuple[Array, str]]:
    """Each kind of censored row, and a marker that points to where its value is."""
    low, high = rows.bounds or (rows.y, rows.y)
    return {
        "below a limit": ((low == 0) & (high > 0), "<" if across else "v"),
        "above a limit": (np.isinf(high), ">" if across else "^"),
        "in an interval": ((low > 0) & (low < high) & np.isfinite(high), "_" if across else "|"),
    }


def draw(
    ax: Any, rows: Rows, chosen: Array, place: float, slot: float, across: bool, colour: str
) -> None:
    """One group's observations, beside its mean. A censored one is drawn as its bound."""
    shown = np.flatnonzero(chosen)
    shown = shown[np.argsort(rows.y[shown], kind="stable")]
    ends = np.cumsum(rows.frequencies[shown])
    total = int(ends[-1]) if ends.size else 0
    ranks = np.linspace(0, total - 1, min(total, _MOST_POINTS)).astype(int)
    shown = shown[np.searchsorted(ends, ranks, "right")]
    beside = place - slot * (0.12 + 0.25 * (np.arange(shown.size) * 0.618 % 1))

    def scatter(which: Array, **style: Any) -> None:
        points = rows.y[shown[which]], beside[which]
        ax.scatter(*(points if across else points[::-1]), **style)

    low, high = (bound[shown] for bound in rows.bounds or (rows.y, rows.y))
    scatter(low == high, s=10, c=colour, alpha=0.5, lw=0)
    for kind, marker in _kinds(rows, across).values():
        which = kind[shown]
        if which.any() and marker in "_|":
            lines = ax.hlines if across else ax.vlines
            lines(beside[which], low[which], high[which], colors=colour, alpha=0.5, lw=1)
        elif which.any():
            scatter(which, s=24, marker=marker, facecolors="none", edgecolors=colour, lw=0.8)


def explain_bounds(ax: Any, rows: Rows, across: bool) -> None:
    """A key to the censored rows, above the letters. It leaves the Axes' own legend free."""
    from matplotlib.legend import Legend
    from matplotlib.lines import Line2D

    kinds = {name: marker for name, (kind, marker) in _kinds(rows, across).items() if kind.any()}
    style: dict[str, Any] = {"ls": "", "color": GREY, "markerfacecolor": "none"}
    marks = [Line2D([], [], marker=marker, **style) for marker in kinds.values()]
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1 if across else 1.06)}
    key = Legend(
        ax, marks, list(kinds), ncols=3, frameon=False, fontsize="small", handletextpad=0, **place
    )
    ax.add_artist(key).set_clip_on(False)
