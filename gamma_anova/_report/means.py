"""The figures of the means: over their observations and with letters, or joined by lines."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._analysis import posthoc
from .._analysis.base import Analysis, MeanSet
from .._core.numerics.special import Array
from .._data import Rows
from .._errors import GammaANOVAError, text
from . import drawing, observations, sentence
from .drawing import COLOURS, GREY, MARKERS

_LOG_FROM = 30  # the ratio of the largest value to the least
_MOST_UPRIGHT, _MOST_CHARACTERS = 12, 60  # groups, and their labels' length, along the bottom
_WEAK = "With a shape for each, groups this small are seldom told apart."
_BETWEEN_PANELS = 0.5, 1.2  # places, side by side and stacked


def _estimates(analysis: Analysis, mean_sets: list[MeanSet], alpha: float) -> list[Array]:
    count = sum(len(mean_set.labels) for mean_set in mean_sets)
    drawing.check_rows(count, "groups", "Plot a subset, or use conf_int().")
    return [posthoc.mean_intervals(analysis, mean_set, alpha).to_numpy() for mean_set in mean_sets]


def _scale(
    tables: list[Array], observed: Array, log: bool | None
) -> tuple[bool, tuple[float, float]]:
    """Whether the axis of the values is logarithmic, and its ends."""
    means = drawing.finite(np.concatenate(list(map(drawing.anchors, tables))))
    values, with_zeros = drawing.finite(np.r_[observed, means]), not observed.all()
    if log is None:  # a log axis cannot show zeros, so then it is only for means that would be lost
        log = bool(values.max() / _LOG_FROM > (np.median(means) if with_zeros else values.min()))
    low, high = drawing.axis_span(values, np.concatenate(list(map(drawing.reaches, tables))), log)
    return log, (-0.03 * high if with_zeros and not log else low, high)


def _value_axis(
    ax: Any, name: str, analysis: Analysis, mean_set: MeanSet, alpha: float, log: bool, span: Any
) -> None:
    ax.set(**{f"{name}scale": "log" if log else "linear", f"{name}lim": span})
    axis, kind = getattr(ax, f"{name}axis"), "adjusted mean" if mean_set.adjusted_for else "mean"
    if log:
        drawing.log_axis(axis, *span)
    axis.set_label_text(
        f"{drawing.wrap(sentence.quantity(analysis), 40)}\n"
        f"({kind} and {100 * (1 - alpha):g}% {'robust ' * analysis.robust}interval)"
    )


def _basis(mean_set: MeanSet, with_points: bool) -> list[str]:
    """What the means allow for."""
    steps = []
    if mean_set.adjusted_for:
        steps.append(f"adjusted to the average {sentence.series(mean_set.adjusted_for)}")
    if mean_set.averaged_over:
        steps.append(f"averaged equally over {sentence.series(mean_set.averaged_over)}")
    found = [f"Means are {', and '.join(steps)}."] * bool(steps)
    return found + ["Observations are adjusted likewise."] * (
        with_points and bool(mean_set.adjusted_for)
    )


def _adjusted(analysis: Analysis, rows: Rows, group: Array, means: Array) -> Rows:
    """Each row's ratio to its fitted mean, times its group's mean: a partial residual."""
    with np.errstate(all="ignore"):
        factor = means[group] / analysis.fitted_means()[rows.cell]
    return rows.scaled(np.where(np.isfinite(factor) & (factor > 0), factor, 1.0))


def _letters_mean(mean_set: MeanSet, alpha: float) -> list[str]:
    if len(mean_set.labels) == 1:
        return []
    start = (
        "Means" if mean_set.by_name is None else f"Within each level of {mean_set.by_name}, means"
    )
    method = " (Tukey's method)" * (len(mean_set.labels) > 2)
    return [
        f"{start} that share a letter do not differ significantly at the {100 * alpha:g}% "
        f"level{method}."
    ]


def with_observations(
    analysis: Analysis,
    mean_sets: list[MeanSet],
    alpha: float,
    log: bool | None,
    join: bool | None,
    ax: Any,
) -> Any:
    """Each level of ``by`` has a panel of the one Axes."""
    rows, tables = analysis.data.require_rows("plot()"), _estimates(analysis, mean_sets, alpha)
    labels, first = [label for mean_set in mean_sets for label in mean_set.labels], mean_sets[0]
    starts = np.cumsum([0, *map(len, tables)])
    group = np.full(rows.y.size, -1)
    for start, mean_set in zip(starts, mean_sets, strict=False):
        own = mean_set.row_group()
        group = np.where(own < 0, group, start + own)
    if first.adjusted_for:
        rows = _adjusted(analysis, rows, group, np.concatenate(tables)[:, 0])
    log, span = _scale(tables, rows.y, log)

    longest, in_panels = max(len(text(label)) for label in labels), first.by_name is not None
    most = _MOST_UPRIGHT if in_panels else 8
    across = len(labels) > most or len(labels) * longest > _MOST_CHARACTERS
    places = np.arange(len(labels)) + _BETWEEN_PANELS[across] * np.repeat(
        np.arange(len(tables)), np.diff(starts)
    )
    height = 1.8 + (0.36 if longest > 36 else 0.24) * (places[-1] + 1)
    size = (6.5, height) if across else (min(3.6 + 0.45 * len(labels), 7.5), 4.2 + 0.3 * in_panels)
    ax = drawing.get_axes(ax, *size)
    beside = ax.get_yaxis_transform() if across else ax.get_xaxis_transform()

    weak, panel = False, np.searchsorted(starts, group, "right")
    joined = observations.join(ax, rows, places[group], panel, across, log, join)
    for i, (mean_set, table) in enumerate(zip(mean_sets, tables, strict=True)):
        here, colour = places[starts[i] : starts[i + 1]], COLOURS[i % len(COLOURS)]
        style = {"color": colour, "marker": "o", "label": f" {drawing.wrap(mean_set.by_label, 24)}"}
        drawing.draw_intervals(ax, here, table, span, across, **style)
        for j, place in enumerate(here, starts[i]):
            observations.draw(
                ax, rows, group == j, place, across, log, colour if in_panels else GREY, not joined
            )
        letters = posthoc.letters(analysis, mean_set, alpha, None) if len(here) > 1 else []
        weak = weak or "note" in getattr(letters, "attrs", ())
        for place, letter in zip(here, letters, strict=False):
            at, align = (
                ((1.03, place), {"va": "center"}) if across else ((place, 1.03), {"ha": "center"})
            )
            ax.text(*at, letter, transform=beside, color=colour if in_panels else None, **align)
        if in_panels:
            title = f"{mean_set.by_name} = {text(mean_set.by_label)}"
            _panel(ax, title, here, across, colour, 60 if across else 66 // len(tables), i > 0)

    _value_axis(ax, "x" if across else "y", analysis, first, alpha, log, span)
    ends = -0.6 - 0.9 * (across and in_panels), places[-1] + 0.5
    ax.set(**{"ylim": ends[::-1]} if across else {"xlim": ends})
    group_axis = ax.yaxis if across else ax.xaxis
    group_axis.set_ticks(places, drawing.wrapped(labels, 36))
    group_axis.set_label_text(drawing.wrap(first.labels.name))
    if rows.bounds:
        observations.explain_bounds(ax, rows, across, in_panels)
    shown = observations.explain(rows, group, log) + [observations.JOINED] * joined
    drawing.caption(ax, _basis(first, True) + shown + _letters_mean(first, alpha) + [_WEAK] * weak)
    return ax


def _panel(
    ax: Any, title: str, places: Array, across: bool, colour: str, width: int, ruled: bool
) -> None:
    """Its title, and a rule that parts it from the one before."""
    title, style = drawing.wrap(title, max(width, 8)), {"color": colour, "fontweight": "bold"}
    if across:
        drawing.write(
            ax, title, (0.01, places[0] - 0.95), ax.get_yaxis_transform(), (0, 0.5), **style
        )
    else:
        drawing.write(ax, title, (places.mean(), 1.1), ax.get_xaxis_transform(), (0.5, 0), **style)
    if ruled:
        rule, back = (ax.axhline, 1.55) if across else (ax.axvline, 0.85)
        rule(places[0] - back, color=GREY, linewidth=0.8)


def joined(
    analysis: Analysis, mean_sets: list[MeanSet], alpha: float, log: bool | None, ax: Any
) -> Any:
    """A line for each level of ``by``."""
    every = [one.labels if one.every_label is None else one.every_label for one in mean_sets]
    labels, count = every[0], len(mean_sets)
    if not all(own.equals(labels) for own in every):
        raise GammaANOVAError(
            f"{labels.name} has different levels in each level of {mean_sets[0].by_name}, so they "
            "cannot share an axis. Use plot()."
        )
    k, tables = len(labels), _estimates(analysis, mean_sets, alpha)
    log, span = _scale(tables, np.ones(0), log)
    legend = drawing.wrapped(
        [mean_set.by_label for mean_set in mean_sets], 24, 2 if count < 7 else 1
    )
    columns = -(-count // 12)
    width = min(3.2 + 0.45 * k * count, 7) + columns * (
        0.7 + 0.085 * min(max(map(len, legend)), 24)
    )
    ax = drawing.get_axes(ax, width, 3.8)
    for i, known in enumerate(tables):
        table = np.full((k, 3), np.nan)  # a mean that needs an empty cell leaves a gap in its line
        table[labels.get_indexer(mean_sets[i].labels)] = known
        places = np.arange(k) + (i - (count - 1) / 2) * min(0.08, 0.6 / count)
        style = {"color": COLOURS[i % len(COLOURS)], "marker": MARKERS[i % len(MARKERS)]}
        drawing.draw_intervals(
            ax, places, table, span, False, ls="-", label=f" {legend[i]}", **style
        )

    _value_axis(ax, "y", analysis, mean_sets[0], alpha, log, span)
    ax.set(xlim=(-0.6, k - 0.4), xlabel=drawing.wrap(labels.name))
    if k * max(len(text(label)) for label in labels) > _MOST_CHARACTERS:
        slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
        ax.set_xticks(range(k), drawing.wrapped(labels, 24, 1), **slant)
    else:
        ax.set_xticks(range(k), drawing.wrapped(labels, 36))
    title = drawing.wrap(mean_sets[0].by_name, 24)
    ax.legend(title=title, ncols=columns, frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    drawing.caption(ax, _basis(mean_sets[0], False))
    return ax
