"""Replicates of a hurdle: a count of positive rows, and then their mean and spread."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from ..likelihood.stats import Fit, Stats
from ..nulls import goodness
from ..nulls.sampling import (
    RAW_BELOW,
    canonical_order,
    log_gamma_variates,
    sampler_for,
    small_spreads,
)
from ..nulls.spread_law import power_of_gamma
from ..numerics.special import Array
from .data import Hurdle, positive_part
from .logistic import log_odds

_REDRAWS = 40  # after these, the fewest rows allowed are by far the likeliest count
_LOST_ROWS = 3  # a fitted shape is too large by about n / (n - 3)
_KNOTS = 48  # counts at which a spread's distribution is computed; linear between them


class Sampler:
    """Draws hurdle replicates in cells of ``nobs`` rows; see `Hurdle` for the other arguments."""

    def __init__(self, nobs: Array, fit: Fit, order: Array, design: Array | None, fewest: int):
        self._nobs, self._restore = nobs, np.argsort(order)
        self._design, self._fewest = design, fewest
        part, size = positive_part(fit), (len(nobs), fit.zero_logits[0].shape[1])
        self._log_mean, self._shape, self._p_positive = (
            np.broadcast_to(a, size)[order][..., None]
            for a in (part.log_mean, part.shape, special.expit(-fit.zero_logits[0]))
        )
        self._trials = nobs[order][..., None].astype(np.int64)
        self.elements = 4 * size[0] * size[1]  # maximising keeps many arrays

    def _counts(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        trials, p_positive = (np.broadcast_to(a, size) for a in (self._trials, self._p_positive))
        if self._trials.max() == 1:
            return (rng.random(size) < p_positive) * 1
        rows = rng.binomial(trials, p_positive)
        for _ in range(_REDRAWS if self._fewest else 0):
            again = (rows < self._fewest) | (rows.max(axis=0) < 2)
            if not again.any():
                break
            rows[again] = rng.binomial(trials[again], p_positive[again])
        return np.maximum(rows, self._fewest)

    def _large_spreads(self, rng: np.random.Generator, rows: Array) -> Array:
        rows = np.maximum(rows, RAW_BELOW)
        low, high = rows.min(axis=2, keepdims=True), rows.max(axis=2, keepdims=True)
        count = min(int((high - low).max()) + 2, _KNOTS)
        step = (high - low) // (count - 1) + 1
        knot, part = np.divmod(rows - low, step)
        knot += count * np.arange(low.size).reshape(low.shape)
        scale, order, power = power_of_gamma(low + step * np.arange(count) * 1.0, self._shape)
        mean, order, power = (
            a.take(knot) + np.diff(a.ravel()).take(knot) * (part / step)
            for a in (scale * order**power, order, power)
        )
        return mean / rows * (rng.standard_gamma(order) / order) ** power

    def draw(self, rng: np.random.Generator, count: int) -> Hurdle:
        size = (*self._shape.shape[:2], count)
        rows, shape = self._counts(rng, size), np.broadcast_to(self._shape, size)
        log_mean = self._log_mean + log_gamma_variates(rng, np.maximum(rows, 1) * shape, size)
        spread = np.zeros(size)
        if rows.max() >= RAW_BELOW:
            spread = self._large_spreads(rng, rows) * (rows >= RAW_BELOW)
        for n in range(max(rows.min(), 2), min(rows.max() + 1, RAW_BELOW)):
            if (chosen := np.flatnonzero(rows == n)).size:
                shapes = self._shape.take(chosen // count)
                spread.put(chosen, small_spreads(rng, n, shapes, chosen.shape))
        parts = (a[self._restore].reshape(size[0], -1) for a in (rows * 1.0, log_mean, spread))
        return Hurdle.of(self._nobs, Stats(*parts), design=self._design, fewest=self._fewest)


def _less_biased(stats: Hurdle, fit: Fit) -> Fit:
    """The fit to draw a test's replicates from: ``fit``, corrected for two small-sample biases.

    With ``n`` positive rows, a common shape is too large by a factor of about ``n / (n - 3)``. And
    data that had enough positive rows to be analysed overstate the probability of a positive row.
    Most of each bias is removed.
    """
    if not np.ptp(fit.shape, axis=0).any():
        rows = stats.n_gamma.sum(axis=0)
        fit = replace(fit, shape=fit.shape * np.maximum(rows - _LOST_ROWS, 1) / rows)
    if not stats.fewest:
        return fit
    p_positive, spare = special.expit(-fit.zero_logits[0]), stats.nobs - stats.fewest + 1
    # The probability of enough positive rows, over the same given that one row is positive.
    enough = special.betainc(stats.fewest, spare, p_positive)
    p_positive = (
        p_positive
        * enough
        / (special.betainc(stats.fewest - 1, spare, p_positive) if stats.fewest > 1 else 1)
    )
    return replace(fit, zero_logits=(log_odds(1 - p_positive, p_positive),))


@sampler_for.register(Hurdle)
def _sampler(stats: Hurdle, fit: Fit) -> Sampler:
    return Sampler(
        stats.nobs,
        _less_biased(stats, fit),
        canonical_order(stats),
        stats.design,
        stats.fewest,
    )


def residual_sampler(
    stats: Hurdle, fit: Fit, refit: Callable[[Stats], Fit]
) -> goodness.ResidualSampler:
    """A sampler of the positive rows' quantile residuals.

    Each replicate keeps the observed zeros, draws new positive rows, and refits the whole hurdle.
    """
    seen = np.flatnonzero(stats.positive.nobs[:, 0])

    def refit_positive(drawn: Stats) -> Fit:
        rows, share = stats.positive.nobs.copy(), np.ones(stats.nobs.shape)
        rows[seen], share[seen] = drawn.nobs, drawn.nobs / stats.positive.nobs[seen]
        log_mean, spread = np.zeros((2, stats.n_groups, drawn.n_sets))
        log_mean += drawn.average(drawn.log_mean)
        log_mean[seen], spread[seen] = drawn.log_mean, drawn.spread
        positive = Stats(np.broadcast_to(rows, spread.shape), log_mean, spread)
        whole = replace(
            Hurdle.of(np.maximum(stats.nobs * share, rows), positive), design=stats.design
        )
        return positive_part(refit(whole)).groups(seen)

    part = positive_part(fit).groups(seen)
    sampler = goodness.ResidualSampler(stats.positive.groups(seen), part, refit_positive)
    sampler.place = seen[sampler.cell]
    return sampler
