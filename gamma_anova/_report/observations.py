"""The observations in a figure: a dot for a measured value, and a bound for a censored one."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.numerics.special import Array
from .._data import Rows
from . import drawing
from .drawing import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 300  # in a group; with more, they are thinned, or all the groups are outlines
_FEWEST_OUTLINED = 100
_OUTLINED = 2000  # evenly spaced ranks, from which an outline is drawn
_BESIDE_OUTLINE = 40  # the bounds or zeros drawn with an outline
_MOST_COUNTED = 20  # places of censored rows on a curve, up to which ties are counted beside them
_EXTREMES = 5  # the values drawn at each end of an outline
NEAREST, _BREADTH = 0.1, 0.25  # offset and width of the strip of dots, in group widths
MOST_JOINED = 30  # units in a panel, unless more are asked for


def _censoring_markers(rows: Rows, across: bool) -> dict[str, tuple[Array, str]]:
    """For each kind of censoring, a mask of its rows and a marker that points to their values."""
    low, high = rows.bounds or (rows.y, rows.y)
    return {
        "below a limit": ((low == 0) & (high > 0), "<" if across else "v"),
        "above a limit": (np.isinf(high), ">" if across else "^"),
        "in an interval": ((low > 0) & (low < high) & np.isfinite(high), "_" if across else "|"),
    }


def _by_rank(rows: Rows, chosen: Array, most: int) -> Array:
    """The positions of the ``chosen`` rows in order of value, each repeated by its frequency.

    If there are more than ``most``, that many are taken at evenly spaced ranks.
    """
    shown = np.flatnonzero(chosen)
    shown = shown[np.argsort(rows.y[shown], kind="stable")]
    ends = np.cumsum(rows.frequencies[shown])
    total = int(ends[-1]) if ends.size else 0
    return shown[
        np.searchsorted(ends, np.linspace(0, total - 1, min(total, most)).round(), "right")
    ]


def _draw_half_violin(
    ax: Axes, y: Array, place: float, across: bool, log: bool, colour: str
) -> None:
    """Draw half a violin of the sorted values ``y``."""
    values = np.log(y) if log else y
    grid = np.unique(np.r_[np.linspace(values[0], values[-1], 100), values[:: values.size // 100]])
    width = np.ptp(np.quantile(values, [0.25, 0.75])) or np.ptp(values) or 1.0
    density = np.exp(-(((grid[:, None] - values) / (width / 6)) ** 2) / 2).sum(axis=1)
    edge = place - NEAREST - 1.4 * _BREADTH * density / density.max()
    fill = ax.fill_between if across else ax.fill_betweenx
    fill(np.exp(grid) if log else grid, edge, place - NEAREST, color=colour, alpha=0.35, lw=0.6)


def crowding(rows: Rows, group: Array) -> tuple[bool, bool]:
    """Whether to draw the groups as density outlines, and whether any group's dots are thinned.

    Outlines are used when some group has too many rows for dots, and every group has enough for a
    density.
    """
    sizes = np.bincount(group, rows.frequencies * rows.measured)
    outlined = (
        sizes.max() > _MOST_POINTS and sizes[np.bincount(group) > 0].min() >= _FEWEST_OUTLINED
    )
    return bool(outlined), bool(
        not outlined and np.bincount(group, rows.counts).max() > _MOST_POINTS
    )


def draw(
    ax: Axes,
    rows: Rows,
    chosen: Array,
    place: float,
    across: bool,
    log: bool,
    colour: str,
    scattered: bool,
    outlined: bool,
) -> None:
    """Draw the ``chosen`` rows beside their group's mean at ``place``; a censored one as its bound.

    Values run horizontally if ``across``. ``scattered`` jitters the dots, and ``outlined`` replaces
    all but the extremes with half a violin.
    """
    chosen = chosen & (rows.y > 0) if log else chosen
    measured = chosen & rows.measured
    if outlined:
        _draw_half_violin(
            ax, rows.y[_by_rank(rows, measured, _OUTLINED)], place, across, log, colour
        )
        ordered = np.flatnonzero(measured)[np.argsort(rows.y[measured])]
        others = _by_rank(rows, chosen & ~measured, _BESIDE_OUTLINE)
        shown = np.r_[ordered[:_EXTREMES], ordered[-_EXTREMES:], others]
    else:
        shown = _by_rank(rows, chosen, _MOST_POINTS)
    jitter = np.arange(shown.size) * 0.618 % 1 if scattered else np.zeros(shown.size)
    beside = place - NEAREST - _BREADTH * jitter
    _draw_marks(ax, rows, shown, beside, across, colour, "o")


def scatter(
    ax: Axes, rows: Rows, chosen: Array, x: Array, log: bool, colour: str, marker: str
) -> bool:
    """Draw the chosen rows, each at its ``x``, and return whether they were thinned."""
    shown = np.flatnonzero(chosen & (rows.y > 0) if log else chosen)
    if thinned := shown.size > _OUTLINED:
        shown = _by_rank(rows, np.isin(np.arange(x.size), shown), _OUTLINED)
    _draw_marks(ax, rows, shown, x[shown], False, colour, marker)
    censored = shown[~rows.measured[shown] & (rows.y[shown] > 0)]
    counts = pd.Series(rows.frequencies[censored]).groupby([x[censored], rows.y[censored]]).sum()
    for point, count in counts[counts > 1].items() if len(counts) <= _MOST_COUNTED else ():
        drawing.write(
            ax, f"×{count:,.0f}", point, "data", (-0.3, 0), color=colour, fontsize="small"
        )
    return thinned


def _draw_marks(
    ax: Axes, rows: Rows, shown: Array, beside: Array, across: bool, colour: str, dot: str
) -> None:
    """Draw the rows ``shown`` at the positions ``beside``: as dots, arrowheads or intervals."""

    def mark(which: Array, **style: Any) -> None:
        points = rows.y[shown[which]], beside[which]
        ax.scatter(*(points if across else points[::-1]), **style)

    low, high = (bound[shown] for bound in rows.bounds or (rows.y, rows.y))
    size = np.clip(900 / max(shown.size, 1), 3, 14)
    mark(low == high, s=size, c=colour, marker=dot, alpha=0.5, lw=0)
    for kind, marker in _censoring_markers(rows, across).values():
        which = kind[shown]
        if which.any() and marker in "_|":
            lines = ax.hlines if across else ax.vlines
            lines(beside[which], low[which], high[which], colors=colour, alpha=0.5, lw=1)
        elif which.any():
            mark(which, s=24, marker=marker, facecolors="none", edgecolors=colour, lw=0.8)


def join(
    ax: Axes, rows: Rows, place: Array, panel: Array, across: bool, log: bool, wanted: bool | None
) -> bool:
    """Join each cluster's means within a panel by a line, and return whether any was drawn.

    ``place`` and ``panel`` are each row's. If ``wanted`` is None, lines are drawn only when no
    panel has more than `MOST_JOINED` clusters.
    """
    from matplotlib.collections import LineCollection

    if rows.cluster is None or wanted is False:
        return False
    table = pd.DataFrame({"panel": panel, "unit": rows.cluster, "at": place, "y": rows.y})
    if not wanted and table.groupby("panel")["unit"].nunique().max() > MOST_JOINED:
        return False
    means = table.groupby(["panel", "unit", "at"], as_index=False)["y"].mean()
    means = means[means["y"] > 0] if log else means
    starts = np.flatnonzero(~means.duplicated(["panel", "unit"]))
    points = means[["y", "at"] if across else ["at", "y"]].to_numpy()
    lines = [line for line in np.split(points, starts) if len(line) > 1]
    if lines:
        ax.add_collection(LineCollection(lines, colors=GREY, alpha=0.35, linewidths=0.6, zorder=1))
    return bool(lines)


def explain(
    rows: Rows, log: bool, outlined: bool, thinned: bool, adjusted: bool, joined: bool
) -> list[str]:
    """Caption sentences on observations that are changed, joined by lines, or not shown."""
    counts, notes = rows.frequencies, []
    if adjusted:
        notes.append("Observations are adjusted as the means are.")
    if thinned:
        notes.append("Large groups' observations are thinned evenly.")
    if outlined:
        notes.append("Outlines show the density of the observations, with dots for the extremes.")
    if (n_zeros := counts[rows.y == 0].sum()) and (log or outlined):
        fate = "a log axis cannot show them" if log else "outlines leave them out"
        notes.append(f"Means include {n_zeros:,.0f} zeros; {fate}.")
    if joined:
        notes.append("Thin lines join the rows of one unit.")
    return notes


def explain_bounds(ax: Axes, rows: Rows, across: bool, height: float) -> None:
    """Draw a key to the censored rows above the Axes, leaving the Axes' own legend free."""
    from matplotlib.legend import Legend
    from matplotlib.lines import Line2D

    kinds = {
        name: marker
        for name, (kind, marker) in _censoring_markers(rows, across).items()
        if kind.any()
    }
    marks = [
        Line2D([], [], marker=marker, ls="", color=GREY, markerfacecolor="none")
        for marker in kinds.values()
    ]
    key = Legend(
        ax,
        marks,
        list(kinds),
        ncols=3,
        frameon=False,
        fontsize="small",
        handletextpad=0,
        loc="lower right",
        bbox_to_anchor=(1, height),
    )
    ax.add_artist(key).set_clip_on(False)
