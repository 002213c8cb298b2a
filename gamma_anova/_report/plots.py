"""The figures. matplotlib is imported only when one is drawn."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from .._analysis import diagnostics, posthoc
from .._analysis.layout import Family, Layout
from .._core.numerics.special import Array
from .._errors import ArgumentTypeError, GammaANOVAError, text
from .._result import TestResult, state_pvalue
from . import observations
from .labels import shorten
from .observations import GREY

# Okabe and Ito's colours, which colour-blind readers can tell apart; markers differ too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>P"
_MOST_ROWS = 200


def _axes(ax: Any, width: float, height: float) -> Any:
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


def _labels(labels: Any, width: int, lines: int = 2) -> list[str]:
    """Shortened to about so many lines, wrapped, and with ``$`` kept as text."""
    short = shorten(labels, width if lines == 1 else lines * width - 6)
    return ["\n".join(textwrap.wrap(label, width)).replace("$", r"\$") for label in short]


def _label(label: Any, width: int = 60) -> str:
    return _labels([label], width)[0]


def _log_axis(axis: Any, low: float, high: float) -> None:
    """Plain numbers, at round values, however many decades there are."""
    from matplotlib import ticker

    decades = np.log10(high) - np.log10(low)
    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    elif decades < 4:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if decades < 2.7 else (1,)))
    if decades < 4 and low > 1e-4 and high < 1e6:
        axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:.10g}"))
    axis.set_minor_formatter(ticker.NullFormatter())


def _span(values: Array, limits: Array, log: bool) -> tuple[float, float]:
    """Axis limits that hold the values, and the intervals unless they would dwarf them."""
    values, limits = (np.log(np.clip(v, 1e-300, 1e300)) if log else v for v in (values, limits))
    reach = max(np.ptp(values), np.log(100)) if log else 2 * values.max()
    low = max(min(values.min(), limits.min()), values.min() - reach)
    high = min(max(values.max(), limits.max()), values.max() + reach)
    ends = np.array([low, high]) + np.array([-0.05, 0.05]) * (high - low)
    ends = np.exp(ends.clip(-700, 700)) if log else ends.clip(min=0)
    return float(ends[0]), float(ends[1])


def _draw_intervals(
    ax: Any, places: Array, table: Array, span: tuple[float, float], across: bool, **style: Any
) -> None:
    """Estimates with their intervals. One that runs off the axis ends in an arrowhead."""

    def draw(place: Any, value: Any, **options: Any) -> None:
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


def _finite(values: Array) -> Array:
    kept = values[(values > 0) & np.isfinite(values)]
    return kept if kept.size else np.ones(1)


def _anchors(table: Array) -> Array:
    """Each estimate, or its bound if it is 0 or infinite: what the axis must hold."""
    centre, low, high = table.T
    return np.where(np.isinf(centre), low, np.where(centre == 0, high, centre))


def _reaches(table: Array) -> Array:
    """The limits for the axis to hold. An infinite estimate needs only room for its arrow."""
    centre, anchor = table[:, :1], _anchors(table)[:, None]
    return np.where(np.isinf(centre), 3 * anchor, np.where(centre == 0, anchor / 3, table[:, 1:]))


def _check_rows(count: int, noun: str, remedy: str) -> None:
    if count > _MOST_ROWS:
        raise GammaANOVAError(
            f"{count:,} {noun} are too many to draw; the limit is {_MOST_ROWS}. {remedy}"
        )


def means(
    layout: Layout,
    families: list[Family],
    alpha: float,
    log: bool | None,
    ax: Any,
    interaction: bool,
) -> Any:
    """Means and intervals: joined by lines, or over the observations and with letters."""
    labels, count = families[0].labels, len(families)
    k = len(labels)
    if not all(family.labels.equals(labels) for family in families):
        raise GammaANOVAError(
            f"{labels.name} has different levels in each level of {families[0].by_name}, so they "
            "cannot share an axis. Plot it without by."
        )
    _check_rows(k * count, "groups", "Plot a subset, or use conf_int().")
    rows = layout.data.require_rows("plot()") if not interaction else None
    tables = [posthoc.mean_intervals(layout, family, alpha).to_numpy() for family in families]
    values = _finite(
        np.concatenate([rows.y if rows else [], *(_anchors(table) for table in tables)])
    )
    with_zeros = bool(rows) and layout.data.has_zeros  # a log axis cannot show them
    log = bool(values.max() / 30 > values.min() and not with_zeros) if log is None else log
    span = _span(values, np.concatenate([_reaches(table) for table in tables]), log)
    if with_zeros and not log:
        span = -0.03 * span[1], span[1]
    legend = _labels([family.by_label for family in families], 24, 2 if count < 7 else 1)
    legend_columns = -(-count // 12)
    longest = max(len(text(label)) for label in labels)
    across = not interaction and (k > 8 or k * longest > 60)
    row_height = max(0.24 * count, 0.36 if longest > 36 else 0.24)
    width, height = (6.5, 1.4 + row_height * k) if across else (min(3.2 + 0.45 * k * count, 7), 3.8)
    width += (count > 1) * legend_columns * (0.7 + 0.085 * min(max(map(len, legend)), 24))
    ax = _axes(ax, width, height)

    for i, (family, table) in enumerate(zip(families, tables, strict=True)):
        slot = (min(0.08 * count, 0.6) if interaction else 0.8) / count
        places = np.arange(k) + (i - (count - 1) / 2) * slot
        style = {"color": _COLOURS[i % len(_COLOURS)], "marker": _MARKERS[i % len(_MARKERS)]}
        style |= {"ls": "-" if interaction else "", "label": " " + legend[i]}
        _draw_intervals(ax, places, table, span, across, **style)
        if rows is None:
            continue
        group = family.row_group()
        for place, position, letters in zip(
            places, range(k), posthoc.letters(layout, family, alpha, None), strict=True
        ):
            colour = GREY if count == 1 else style["color"]
            observations.draw(ax, rows, group == position, place, slot, across, colour)
            if across:
                ax.text(1.03, place, letters, transform=ax.get_yaxis_transform(), va="center")
            else:
                ax.text(place, 1.03, letters, transform=ax.get_xaxis_transform(), ha="center")

    value_axis, group_axis = (ax.xaxis, ax.yaxis) if across else (ax.yaxis, ax.xaxis)
    scale = "log" if log else "linear"
    if across:
        ax.set(xscale=scale, xlim=span, ylim=(k - 0.5, -0.6))
    else:
        ax.set(yscale=scale, ylim=span, xlim=(-0.6, k - 0.4))
    if log:
        _log_axis(value_axis, *span)
    slanted = not across and k * longest > 60
    group_axis.set_ticks(range(k), _labels(labels, 24, 1) if slanted else _labels(labels, 36))
    if slanted:
        for tick in group_axis.get_ticklabels():
            tick.set(rotation=45, ha="right", rotation_mode="anchor")
    group_axis.set_label_text(_label(labels.name))
    value_axis.set_label_text(
        f"{_label(layout.response, 40)} {_label(layout.offset_words, 40)}".strip() + "\n"
        f"(mean and {100 * (1 - alpha):g}% {'robust ' * layout.robust}interval)"
    )
    if rows and rows.bounds:
        observations.explain_bounds(ax, rows, across)
    if families[0].by_name is not None:
        title = _label(families[0].by_name, 24)
        ax.legend(
            title=title,
            ncols=legend_columns,
            frameon=False,
            loc="upper left",
            bbox_to_anchor=(1.08 if across else 1, 1),
        )
    return ax


def pairwise(
    table: pd.DataFrame, alpha: float, simultaneous: bool, robust: bool, alternative: str, ax: Any
) -> Any:
    """A forest plot of the ratios. The first of ``table``'s columns may be the ``by`` factor."""
    _check_rows(len(table), "comparisons", "Pass a control, or use letters().")
    values = table[["ratio", "ci_low", "ci_high"]].to_numpy()
    sides = _labels([*table["group2"], *table["group1"]], 30, 1)
    names = [f"{a} / {b}" for a, b in zip(sides[: len(table)], sides[len(table) :], strict=True)]
    if table.columns[0] != "group1":
        blocks = _labels(table.iloc[:, 0], 16, 1)
        names = [f"{block}: {name}" for block, name in zip(blocks, names, strict=True)]
    ax = _axes(ax, 4.8 + 0.07 * max(map(len, names)), 1.5 + 0.22 * len(table))
    span = _span(_finite(np.r_[_anchors(values), 1.0]), _reaches(values), log=True)
    places, reject = np.arange(len(table)), table["reject"].to_numpy()
    for chosen, style in (
        (reject, {"color": _COLOURS[0], "label": "excludes 1"}),
        (~reject, {"color": GREY, "markerfacecolor": "white", "label": "includes 1"}),
    ):
        if chosen.any():
            _draw_intervals(ax, places[chosen], values[chosen], span, True, marker="o", **style)
    ax.axvline(1, color="black", linewidth=0.8, linestyle="--")
    ax.set(xscale="log", xlim=span, ylim=(len(table) - 0.4, -0.6))
    _log_axis(ax.xaxis, *span)
    ax.set_yticks(places, names)
    kind = "robust " * robust + "simultaneous " * simultaneous
    ax.set_xlabel(f"Ratio of means ({100 * (1 - alpha):g}% {kind}interval)")
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def fit(layout: Layout, alpha: float, ax: Any) -> Any:
    """A Q-Q plot of the quantile residuals."""
    positions, observed, low, high, measured = diagnostics.envelope(layout, alpha)
    expected = special.ndtri(positions)
    ax = _axes(ax, 4.5, 4.2)
    band = f"{100 * (1 - alpha):g}% pointwise envelope"
    ax.fill_between(expected, low, high, color=GREY, alpha=0.2, linewidth=0, label=band)
    ax.plot(expected[[0, -1]], expected[[0, -1]], color=GREY, linewidth=0.8)
    points = expected[measured], observed[measured]
    ax.scatter(*points, s=14, c=_COLOURS[0], linewidths=0, label="observed", zorder=3)
    if not measured.all():
        style = {"facecolors": "none", "edgecolors": GREY, "label": "censored, spaced evenly"}
        ax.scatter(expected[~measured], observed[~measured], s=14, zorder=3, **style)
    ax.set(xlabel="Normal quantile", ylabel="Quantile residual of the gamma fit")
    ax.legend(frameon=False, loc="upper left")
    return ax


def null(result: TestResult, robust: bool, ax: Any) -> Any:
    """The simulated null distribution, with the observed statistic."""
    if result.null_distribution is None and robust:
        raise GammaANOVAError(
            "Nothing was permuted, so there is nothing to plot: this p-value is from a formula "
            f"({result.description})."
        )
    if result.null_distribution is None:
        raise GammaANOVAError(
            f"method={result.method!r} simulates nothing to plot. Use 'bootstrap'."
        )
    replicates = result.null_distribution[np.isfinite(result.null_distribution)]
    ax = _axes(ax, 5.5, 3.6)
    start, end = np.quantile(replicates, [0.0005, 0.999])
    edge = max(end, min(1.05 * result.statistic, 2 * end))
    bins = np.linspace(0 if start < end / 4 else start, edge, 61)
    weights = np.full(replicates.size, 1 / (replicates.size * (bins[1] - bins[0])))
    label = f"{result.n_resamples:,} {'permutations' if robust else 'resamples'}"
    heights = ax.hist(replicates, bins, weights=weights, color=GREY, alpha=0.35, label=label)[0]
    is_lrt = result.method != "cat"
    top = 1.45 * heights.max()
    if is_lrt:
        x = np.linspace(bins[0], edge, 400)[1:]
        density = stats.chi2.pdf(x, result.df)
        top = np.clip(1.1 * density.max(), top, 1.5 * top)  # at 1 df it has no maximum
        ax.plot(x, density, color=_COLOURS[0], label=f"chi-square, {result.df} df")
    shown = state_pvalue(result.pvalue, result.n_resamples).replace("<=", "≤")
    label = f"observed {result.statistic:.4g}, {shown}"
    if result.statistic <= edge:
        ax.axvline(result.statistic, ymax=0.68, color=_COLOURS[1], label=label)
    else:
        ax.plot(edge, heights.max() / 20, ">", color=_COLOURS[1], clip_on=False, label=label)
    ax.set(
        xlim=(min(bins[0], result.statistic), edge),
        ylim=(0, top),
        ylabel="Density",
    )
    ax.set_xlabel(f"{'Robust' if robust else 'Likelihood ratio' if is_lrt else 'CAT'} statistic")
    ax.set_title(_label(f"H0: {result.null_hypothesis}", 56), fontsize="medium")
    ax.legend(frameon=False, loc="upper right")
    return ax
