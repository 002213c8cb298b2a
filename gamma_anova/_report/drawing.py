"""Helpers common to the figures. matplotlib is imported only when one is drawn."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.numerics.special import Array
from .._errors import ArgumentTypeError, GammaANOVAError
from .._formats.labels import shorten
from .._formats.numbers import printed

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.transforms import Transform

GREY = "#666666"
# Okabe and Ito's colours, which colour-blind readers can tell apart; markers differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^Dv<>P"
_MOST_ROWS = 200
_FEWEST_TICKS = 4
_PLAIN_BELOW = 1e10
_PER_INCH = 16  # characters of a caption


def get_axes(ax: Axes | None, width: float, height: float) -> Axes:
    """``ax``, or new Axes of this size in inches, with the top and right spines hidden."""
    if ax is None:
        try:
            import matplotlib.pyplot as plt
        except ImportError:
            raise ImportError(
                "Plots need matplotlib: run 'pip install matplotlib', or install the 'plot' extra."
            ) from None
        ax = plt.subplots(figsize=(width, height), layout="constrained")[1]
    if not hasattr(ax, "spines"):
        raise ArgumentTypeError("ax must be one matplotlib Axes, such as axes[0].")
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def wrapped(labels: Iterable[object], width: int, lines: int = 2) -> list[str]:
    """Labels shortened to about ``lines`` lines, wrapped, and with ``$`` kept as text."""
    short = shorten(labels, width if lines == 1 else lines * width - 6)
    return ["\n".join(textwrap.wrap(label, width)).replace("$", r"\$") for label in short]


def wrap(label: object, width: int = 60) -> str:
    return wrapped([label], width)[0]


def _plain(value: float, _: int | None) -> str:
    """A tick's label in full, with commas between thousands."""
    return f"{value:,.13g}"


def _with_power(value: float, _: int | None) -> str:
    """A tick's label as a multiple of a power of ten."""
    digits, power = f"{value:.5e}".split("e")
    return rf"${float(digits):g}\times10^{{{int(power)}}}$" if value else "0"


def linear_axis(axis: Axis, low: float, high: float) -> None:
    """Label a linear axis: large numbers in full, and no multiplier or offset at its end."""
    from matplotlib import ticker

    size = max(abs(low), abs(high))
    if size >= 1e4 or size < 1e-3:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        plain = 1e4 <= size < _PLAIN_BELOW
        axis.set_major_formatter(ticker.FuncFormatter(_plain if plain else _with_power))


def log_axis(axis: Axis, low: float, high: float) -> None:
    """Label a log axis with plain numbers at round values, however many decades it spans."""
    from matplotlib import ticker

    first, last = np.log10([low, high])
    decades = 10.0 ** np.arange(np.floor(first), min(np.ceil(last), first + 9))
    axis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 2.5, 5, 10], min_n_ticks=4))
    fewest = (
        2 if axis is axis.axes.xaxis and high >= 1e6 else _FEWEST_TICKS
    )  # long labels need room
    for subs in ((1,), (1, 3), (1, 2, 5), (1, 1.5, 2, 3, 5, 7)):
        ticks = np.outer(decades, subs)
        if ((ticks >= low) & (ticks <= high)).sum() >= fewest:
            axis.set_major_locator(
                ticker.LogLocator(subs=subs, numticks=2 * fewest + 1 if len(subs) == 1 else 99)
            )
            break
    if low > 1e-5 and high < _PLAIN_BELOW:
        axis.set_major_formatter(ticker.FuncFormatter(_plain))
    elif last - first < _FEWEST_TICKS:
        axis.set_major_formatter(ticker.FuncFormatter(_with_power))
    axis.set_minor_formatter(ticker.NullFormatter())


def axis_span(values: Array, limits: Array, log: bool) -> tuple[float, float]:
    """The ends of an axis that shows all the ``values``, and their confidence ``limits`` if near.

    A typical interval is covered, but one that would dwarf the values runs off the axis.
    """
    values, limits = (np.log(np.clip(v, 1e-300, 1e300)) if log else v for v in (values, limits))
    reach = max(np.ptp(values), np.log(100)) if log else 2 * values.max()
    if limits.ndim == 2:
        usual = np.quantile(np.nan_to_num(np.ptp(limits, axis=1)), 0.5, method="lower")
        reach = min(reach, max(usual, np.ptp(values) / 4))
    low = max(min(values.min(), np.nanmin(limits)), values.min() - reach)
    high = min(max(values.max(), np.nanmax(limits)), values.max() + reach)
    ends = np.array([low, high]) + np.array([-0.05, 0.05]) * (high - low)
    ends = np.exp(ends.clip(-700, 700)) if log else ends.clip(min=0)
    return float(ends[0]), float(ends[1])


def draw_intervals(
    ax: Axes, places: Array, table: Array, span: tuple[float, float], across: bool, **style: Any
) -> None:
    """Draw estimates with their intervals, at ``places``; horizontally if ``across``.

    ``table`` has the columns estimate, lower limit and upper limit. An interval that runs beyond
    ``span``, the ends of the axis, ends in an arrowhead.
    """

    def draw(place: Array, value: Array, **options: Any) -> None:
        ax.plot(*((value, place) if across else (place, value)), **options)

    centre, low, high = table.T
    colour = style["color"]
    draw(
        np.array([places, places]),
        np.clip([low, high], *span),
        color=colour,
        linewidth=1.5,
        zorder=3,
    )
    for end, beyond, head in zip(
        span, (low < span[0], high > span[1]), "<>" if across else "v^", strict=True
    ):
        if beyond.any():
            draw(
                places[beyond],
                np.full(beyond.sum(), end),
                color=colour,
                marker=head,
                ls="",
                clip_on=False,
            )
    centre = np.where((centre > 0) & np.isfinite(centre), centre, np.nan)  # only a bound is known
    draw(places, centre, **{"ls": "", "markersize": 6, "zorder": 4} | style)


def arrows(table: Array, span: tuple[float, float]) -> list[str]:
    """The key to the arrowheads that `draw_intervals` draws for these estimates, if any."""
    low, high = table[:, 1], table[:, 2]
    beyond = np.r_[low[low < span[0]], high[high > span[1]]]
    known = np.unique(beyond[np.isfinite(beyond) & (beyond > 0)])
    if not known.size:
        return ["An arrowhead marks an interval with no limit on that side."] if beyond.size else []
    ends = ", ".join(map(printed, known)) if known.size <= 3 else ""
    where = f", at {ends}" if ends and known.size == beyond.size else ""
    return [f"An arrowhead marks an interval that ends beyond the axis{where}."]


def finite(values: Array) -> Array:
    """The values that are positive and finite, or a single 1 if there are none."""
    kept = values[(values > 0) & np.isfinite(values)]
    return kept if kept.size else np.ones(1)


def anchors(table: Array) -> Array:
    """The value that the axis must show for each row (estimate, lower, upper) of ``table``.

    It is the estimate, or its confidence bound if the estimate is 0 or infinite.
    """
    centre, low, high = table.T
    return np.where(np.isinf(centre), low, np.where(centre == 0, high, centre))


def reaches(table: Array) -> Array:
    """The two limits that the axis should show for each row (estimate, lower, upper).

    For an estimate of 0 or infinity, both are a factor of 3 past its bound, as room for an arrow.
    """
    centre, anchor = table[:, :1], anchors(table)[:, None]
    return np.where(np.isinf(centre), 3 * anchor, np.where(centre == 0, anchor / 3, table[:, 1:]))


def check_rows(count: int, noun: str, remedy: str) -> None:
    if count > _MOST_ROWS:
        raise GammaANOVAError(
            f"{count:,} {noun} are too many to draw; the limit is {_MOST_ROWS}. {remedy}"
        )


def write(
    ax: Axes,
    words: str,
    xy: tuple[float, float],
    on: str | Artist | Transform,
    align: tuple[float, float],
    **style: object,
) -> None:
    """Add text at ``xy``, in the coordinates ``on``, so that the layout makes room for it.

    ``align`` is the point of the text's box that lies at ``xy``. The text stays out of
    ``ax.texts``, which holds the groups' significance letters.
    """
    from matplotlib.offsetbox import AnnotationBbox, TextArea

    box = TextArea(words, textprops=style)
    ax.add_artist(
        AnnotationBbox(
            box, xy, xycoords=on, box_alignment=align, frameon=False, annotation_clip=False
        )
    )


def caption(ax: Axes, sentences: list[str]) -> None:
    """Write a caption under the label of the horizontal axis."""
    if sentences:
        inches = ax.bbox.width / ax.figure.dpi
        words, most = " ".join(sentences), max(int(_PER_INCH * inches), 30)
        count = len(textwrap.wrap(words, most))  # of lines, which are then made even
        lines = textwrap.fill(
            words, min(w for w in range(20, most + 1) if len(textwrap.wrap(words, w)) <= count)
        )
        style = {"fontsize": "small", "color": "#444444", "multialignment": "center"}
        write(ax, lines.replace("$", r"\$"), (0.5, -0.6), ax.xaxis.label, (0.5, 1), **style)
