"""Quantile residuals of rows that may be censored, and the sandwich that their scores make."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

from ..likelihood.stats import Fit, Stats
from ..nulls import goodness
from ..numerics.linear import block_gram, orthonormalise
from ..numerics.special import Array, half_deviance, relative_error, shape_score_and_information
from ..robust import variance
from . import probability
from .data import Censored, Observed
from .gathering import gather
from .scheme import GOLDEN, Sampler

_NO_RESIDUAL = 1e-10  # a sandwich variance this far below the model's is rounding error


def _by_row(fit: Fit, cell: Array, low: Array) -> list[Array]:
    """The log mean and the shape of each row, with a data set in each row of the arrays."""
    parts = (a if len(a) == 1 else a[cell] for a in (fit.log_mean, fit.shape))
    return [np.broadcast_to(a.T, low.shape) for a in parts]


def _even_shares(sets: Array, ends: Array) -> Array:
    """A share of its interval for each row, such that rows with like intervals span 0 to 1.

    It must not matter whether intervals are equal or only close: a replicate's limits repeat, where
    the data's may not.
    """
    count = np.bincount(sets)
    rank = np.arange(sets.size) - (np.cumsum(count) - count)[sets]
    by_interval = np.lexsort((*ends[::-1].round(7), sets))
    shares = np.empty(sets.size)
    shares[by_interval[np.lexsort((rank * GOLDEN % 1, sets))]] = (rank + 0.5) / count[sets]
    return shares


def quantile_residuals(cell: Array, low: Array, high: Array, fit: Fit, spread_out: bool) -> Array:
    """A censored row's is that of the middle of its interval's probability.

    With ``spread_out``, the censored rows are spaced evenly through their intervals.
    """
    log_mean, shape = _by_row(fit, cell, low)
    exact, z = low == high, np.empty(low.shape)
    z[exact] = goodness.quantile_residuals((low - log_mean)[exact], shape[exact])
    ends = np.array([low[~exact], high[~exact]]) - log_mean[~exact]
    closed, scores = np.isfinite(ends), ends.copy()
    scores[closed] = goodness.quantile_residuals(
        ends[closed], np.tile(shape[~exact], (2, 1))[closed]
    )
    share = (
        _even_shares(np.nonzero(~exact)[0], scores) if spread_out else np.full(ends.shape[1], 0.5)
    )
    flip = np.where(scores[0] > -scores[1], -1.0, 1.0)  # to the tail that keeps its digits
    logs = special.log_ndtr(flip * scores) + np.log([1 - share, share])
    z[~exact] = flip * special.ndtri_exp(np.logaddexp(*logs))
    return z


def of_observed(stats: Censored, fit: Fit, spread_out: bool) -> Array:
    rows = stats.observed
    assert rows is not None
    return quantile_residuals(rows.cell, rows.low[None], rows.high[None], fit, spread_out)[0]


def filled(rows: Observed, fit: Fit) -> Array:
    """Each row's log, or the log of its mean within its interval."""
    log_mean, shape = (a[0] for a in _by_row(fit, rows.cell, rows.low[None]))
    logs, censored = rows.low.copy(), rows.low < rows.high
    low, high, centre = rows.low[censored], rows.high[censored], log_mean[censored]
    ratio = probability.moment(low - centre, high - centre, np.log(shape[censored]), 1)
    with np.errstate(divide="ignore"):
        logs[censored] = np.clip(centre + np.log(ratio), np.maximum(low, centre - 600), high)
    return logs


class ResidualSampler(goodness.ResidualSampler):
    """Its samples are censored as the data were."""

    def __init__(self, sampler: Sampler, n_cells: int, refit: Callable[[Stats], Fit]) -> None:
        self._sampler, self._n_cells, self._refit, self.cell = sampler, n_cells, refit, sampler.cell

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        low, high = self._sampler.draw_rows(rng, count)
        fit = self._refit(gather(self.cell, self._n_cells, low, high))
        z = quantile_residuals(self.cell, low, high, fit, spread_out=True).T
        return np.where(np.isnan(fit.kernel), np.nan, z)


class Sandwich:
    """The robust error and df of any weighted sum of the mean's coefficients.

    The shapes enter, since under censoring their estimates and the means' are correlated.
    """

    def __init__(self, stats: Censored, x: Array, z: Array, fit: Fit) -> None:
        rows = stats.observed
        assert rows is not None
        self._x, self._triangle = variance.weighted_basis(x, np.ones(stats.nobs.shape))
        self._z, self._cell = orthonormalise(z)[0], rows.cell
        d = stats.derivatives(fit.log_mean, np.log(fit.shape))
        self._information = block_gram((self._x, self._z), d.observed_information())[..., 0]
        log_mean, shape = (a[0] for a in _by_row(fit, rows.cell, rows.low[None]))
        censored = rows.low < rows.high
        t, log_shape = np.where(censored, 0.0, rows.low - log_mean), np.log(shape)
        first = shape_score_and_information(log_shape)[0]
        self._scores = np.array([shape * relative_error(t), first - shape * half_deviance(t)])
        about = (a[censored] for a in (rows.low - log_mean, rows.high - log_mean, log_shape))
        with np.errstate(all="ignore"):
            self._scores[:, censored] = probability.expand(*about)[1:3]
        self._residual_df = np.maximum(stats.total - x.shape[1], 1)

    def __call__(self, weights: Array) -> tuple[Array, Array]:
        p = self._x.shape[1]
        target = np.r_[np.linalg.solve(self._triangle.T, weights), np.zeros(self._z.shape[1])]
        direction = np.linalg.solve(self._information, target)
        on_cells = np.array([self._x @ direction[:p], self._z @ direction[p:]])
        squares = (on_cells[:, self._cell] * self._scores).sum(axis=0) ** 2
        model = np.abs(target @ direction)
        if squares.sum() < _NO_RESIDUAL * model:  # a constant group, or a group of one
            return np.full(1, np.sqrt(model)), self._residual_df
        # For normal data the ratio is a third of the rows that count, and less for heavy tails.
        df = np.clip(3 * squares.sum() ** 2 / (squares**2).sum() - 1, 1, self._residual_df)
        own = squares.sum() * (df + 1) / df
        return np.sqrt(variance.moderate(own, model, df)), df
