"""Quantile residuals of rows that may be censored."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from ..likelihood.stats import Fit, Stats
from ..nulls import goodness
from ..numerics.special import Array
from . import probability
from .data import Censored, Observed
from .gathering import gather
from .scheme import GOLDEN, Sampler


def _by_row(fit: Fit, cell: Array, low: Array) -> list[Array]:
    """The log mean and the shape of each row, with a data set in each row of the arrays."""
    parts = (a if len(a) == 1 else a[cell] for a in (fit.log_mean, fit.shape))
    return [np.broadcast_to(a.T, low.shape) for a in parts]


def _even_shares(sets: Array, ends: Array) -> Array:
    """For each censored row, the fraction of its interval's probability at which to place it.

    Rows with similar intervals get fractions spread evenly from 0 to 1. It must not matter whether
    intervals are equal or only close: a replicate's limits repeat, where the data's may not.
    """
    count = np.bincount(sets)
    rank = np.arange(sets.size) - (np.cumsum(count) - count)[sets]
    by_interval = np.lexsort((*ends[::-1].round(7), sets))
    shares = np.empty(sets.size)
    shares[by_interval[np.lexsort((rank * GOLDEN % 1, sets))]] = (rank + 0.5) / count[sets]
    return shares


def quantile_residuals(cell: Array, low: Array, high: Array, fit: Fit, evenly: bool) -> Array:
    """Quantile residuals, with a censored row at the middle of its interval's probability.

    With ``evenly``, the censored rows are spaced evenly through their intervals.
    """
    log_mean, shape = _by_row(fit, cell, low)
    exact, z = low == high, np.empty(low.shape)
    z[exact] = goodness.quantile_residuals((low - log_mean)[exact], shape[exact])
    ends = np.array([low[~exact], high[~exact]]) - log_mean[~exact]
    closed, z_scores = np.isfinite(ends), ends.copy()
    z_scores[closed] = goodness.quantile_residuals(
        ends[closed], np.tile(shape[~exact], (2, 1))[closed]
    )
    share = _even_shares(np.nonzero(~exact)[0], z_scores) if evenly else np.full(ends.shape[1], 0.5)
    flip = np.where(z_scores[0] > -z_scores[1], -1.0, 1.0)  # to the tail that keeps its digits
    logs = special.log_ndtr(flip * z_scores) + np.log([1 - share, share])
    z[~exact] = flip * special.ndtri_exp(np.logaddexp(*logs))
    return z


def of_observed(stats: Censored, fit: Fit, evenly: bool) -> Array:
    """The quantile residuals of the observed rows."""
    rows = stats.observed
    assert rows is not None
    rows = rows.repeated() if evenly else rows
    return quantile_residuals(rows.cell, rows.low[None], rows.high[None], fit, evenly)[0]


def filled(rows: Observed, fit: Fit) -> Array:
    """Each row's log value; for a censored row, the log of its conditional mean in its interval."""
    log_mean, shape = (a[0] for a in _by_row(fit, rows.cell, rows.low[None]))
    logs, censored = rows.low.copy(), rows.low < rows.high
    low, high, centre = rows.low[censored], rows.high[censored], log_mean[censored]
    ratio = probability.moment(low - centre, high - centre, np.log(shape[censored]), 1)
    with np.errstate(divide="ignore"):
        logs[censored] = np.clip(centre + np.log(ratio), np.maximum(low, centre - 600), high)
    return logs


class ResidualSampler(goodness.ResidualSampler):
    """Draws the quantile residuals of refitted replicates, censored as the data were."""

    def __init__(self, sampler: Sampler, n_cells: int, refit: Callable[[Stats], Fit]) -> None:
        self._sampler, self._n_cells, self._refit, self.cell = sampler, n_cells, refit, sampler.cell
        self.place = self.cell

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        low, high = self._sampler.draw_rows(rng, count)
        fit = self._refit(gather(self.cell, self._n_cells, low, high))
        z = quantile_residuals(self.cell, low, high, fit, evenly=True).T
        return np.where(np.isnan(fit.kernel), np.nan, z)
