"""From rows with bounds to `Censored` statistics."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..likelihood.stats import CONSTANT_BELOW, Stats
from ..numerics.special import Array, Values, half_deviance
from .data import Censored, Intervals, Observed


def summarise(rows: Observed) -> Censored:
    """The `Censored` statistics of the observed data, which keep their rows."""
    stats = gather(rows.cell, rows.strata.size, rows.low[None], rows.high[None], rows.count)
    return replace(stats, observed=rows, counted=rows.stopped_at_a_count()[rows.strata, None])


def gather(
    cell: Array, n_cells: int, low: Array, high: Array, counts: Array | None = None
) -> Censored:
    """`Censored` statistics from each row's cell and log bounds, which are equal if measured.

    ``low`` and ``high`` have the data sets on the first axis. For one data set, ``counts`` may give
    each row's frequency.
    """
    n_sets, exact = len(low), low == high
    place = cell * n_sets + np.arange(n_sets)[:, None]
    size = (n_cells, n_sets)

    where, x = place[exact], low[exact]
    weight = None if counts is None else counts[exact[0]]

    def total(values: Array) -> Array:
        values = values if weight is None else values * weight
        return np.bincount(where, values, n_cells * n_sets).reshape(size) * 1.0

    count, top = total(np.ones(x.size)), np.full(n_cells * n_sets, -np.inf)
    np.maximum.at(top, where, x)
    x, rows = x - top[where], np.maximum(count, 1)
    shift = np.log1p(total(np.expm1(x)) / rows)
    spread = total(half_deviance(x - shift.ravel()[where])) / rows
    log_mean = np.where(count > 0, top.reshape(size) + shift, 0.0)
    measured = Stats(count, log_mean, np.where(spread < CONSTANT_BELOW, 0.0, spread))

    sets, rows = np.nonzero(~exact)
    keys = np.array([high[sets, rows], low[sets, rows], sets * n_cells + cell[rows]])
    order = np.lexsort(keys)
    keys = keys[:, order]
    first = np.flatnonzero(np.r_[True, (keys[:, 1:] != keys[:, :-1]).any(axis=0)][: sets.size])
    of_set, of_cell = np.divmod(keys[2, first].astype(np.intp), n_cells)
    ends = np.arange(sets.size + 1) if counts is None else np.r_[0, np.cumsum(counts[rows[order]])]
    intervals = Intervals(
        of_set,
        of_cell,
        keys[1, first],
        keys[0, first],
        np.diff(ends[np.r_[first, sets.size]]),
    )
    return _complete(np.bincount(cell, counts, n_cells)[:, None] * 1.0, measured, intervals)


def _complete(nobs: Array, measured: Stats, intervals: Intervals) -> Censored:
    """Build `Censored`, with the rough imputation that gives its fits their starting values.

    A row in an open interval is imputed about one SD beyond its limit.
    """
    bare = Censored(
        nobs, measured.log_mean, measured.spread, measured, intervals, np.zeros(nobs.shape, bool)
    )
    low, high = intervals.low, intervals.high
    side = np.isinf(high) * 1.0 - np.isinf(low)
    point = np.where(side > 0, low, high) - np.where(side == 0, (high - low) / 2, 0.0)

    def with_rows_at(points: Array, scatter: Values) -> Stats:
        centre = (measured.nobs * measured.log_mean + bare.by_cell(points)) / nobs
        own = bare.measured_about(centre)
        ratios = own.nobs * np.exp(own.log_mean - centre)
        ratios += bare.by_cell(np.exp(points - bare.of_intervals(centre)))
        log_mean = centre + np.log(ratios / nobs)
        spread = own.nobs * own.spread_about(log_mean)
        spread += bare.by_cell(half_deviance(points - bare.of_intervals(log_mean)) + scatter)
        return Stats(nobs, log_mean, spread / nobs)

    at_limits = with_rows_at(point, 0.0)
    within = at_limits.average(at_limits.spread)
    overall = at_limits.average(at_limits.spread_about(at_limits.average(at_limits.log_mean)))
    typical = np.sqrt(2 * np.where(within > 1e-20, within, overall))
    gap = 1.2 * np.where(typical > 1e-10, np.minimum(typical, 3), 0.5)[intervals.set]
    width = np.where(side == 0, np.minimum(high - low, 3) / 3, gap / 2)
    rough = with_rows_at(point + np.where(side > 0, np.log1p(gap), side * gap), width**2 / 2)
    return replace(bare, log_mean=rough.log_mean, spread=rough.spread)
