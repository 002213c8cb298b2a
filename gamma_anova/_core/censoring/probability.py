"""The log probability of an interval under a gamma distribution, and its derivatives.

An interval's ends are ``ln(bound / mean)``, and are infinite where it is open.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from ..numerics.special import (
    Array,
    half_deviance,
    relative_error,
    shape_score_and_information,
    tabulated_normaliser,
)

_UNDERFLOW = 1e-280
_FIRST_TERM_BELOW = -40.0  # ln x, below which the series' first term gives the whole lower tail
_FRACTION_TERMS = 8  # where a tail underflows, each gains about three digits
_NARROW = 1e-4  # a width, in standard deviations, below which the density times it is exact
_STEP = 2e-4  # in the log shape, for central differences


def _log_density(t: Array, log_shape: Array) -> Array:
    """The log density of ``ln(y / mean)`` at ``t``."""
    return tabulated_normaliser(log_shape) - np.exp(log_shape) * half_deviance(t)


def _far_tail(t: Array, log_shape: Array) -> Array:
    """The log of the tail on ``t``'s side of the mean, by Legendre's continued fractions."""
    a = np.exp(log_shape)
    gap, upper = a * np.abs(relative_error(t)), t > 0
    x, rest = a * np.exp(np.minimum(t, 0)), np.zeros(t.shape)
    for n in range(_FRACTION_TERMS, 0, -1):
        rest = n * np.where(upper, a - n, x) / (gap + np.where(upper, 2 * n + 1, n) + rest)
    return _log_density(t, log_shape) - np.log(gap + upper + rest)


def _log_tail(t: Array, log_shape: Array, upper: bool) -> Array:
    a, log_x = np.exp(log_shape), np.minimum(log_shape + t, 700)
    x = np.exp(log_x)
    tail = special.gammainc(a, x)  # far quicker than its complement
    tiny = np.flatnonzero(log_x < _FIRST_TERM_BELOW)
    first_term = a[tiny] * log_x[tiny] - special.gammaln(a[tiny] + 1)
    if upper:
        tail = 1 - tail
        small = np.flatnonzero(tail < 0.01)
        tail[small] = special.gammaincc(a[small], x[small])
        tail[tiny] = -np.expm1(first_term)
    value = np.log(tail)
    far = np.flatnonzero(tail < _UNDERFLOW)
    if far.size:
        value[far] = _far_tail(t[far], log_shape[far])
    if not upper:
        value[tiny] = first_term
    return value


def _narrow(low: Array, high: Array, log_shape: Array) -> Array:
    """The positions of the intervals over which the density is effectively constant."""
    short = np.flatnonzero(high - low < _NARROW)
    a, width = np.exp(log_shape[short]), high[short] - low[short]
    return short[width * (np.sqrt(a) + a * np.abs(relative_error(high[short])) + 1) < _NARROW]


def log_probability(low: Array, high: Array, log_shape: Array) -> Array:
    """The log probability of each interval. The arguments are one-dimensional, of one length."""
    with np.errstate(all="ignore"):
        value = np.empty(low.shape)
        upper = np.isinf(high) | (low > 0)  # the side on which the two tails do not cancel
        for side in (False, True):
            rows = np.flatnonzero(upper == side)
            if not rows.size:
                continue
            near, far = (low[rows], high[rows]) if side else (high[rows], low[rows])
            shape = log_shape[rows]
            found, closed = _log_tail(near, shape, side), np.flatnonzero(np.isfinite(far))
            if closed.size:
                beyond = _log_tail(far[closed], shape[closed], side)
                found[closed] += np.log(-np.expm1(beyond - found[closed]))
            value[rows] = found
        narrow = _narrow(low, high, log_shape)
        if narrow.size:
            middle, width = (low[narrow] + high[narrow]) / 2, high[narrow] - low[narrow]
            value[narrow] = _log_density(middle, log_shape[narrow]) + np.log(width)
    return value


class Expansion(NamedTuple):
    """A log probability, with its score and observed information in the log mean and log shape."""

    value: Array
    mean_score: Array
    shape_score: Array
    by_mean: Array
    by_both: Array
    by_shape: Array


def expand(low: Array, high: Array, log_shape: Array) -> Expansion:
    """Each interval's `Expansion`. Derivatives in the shape alone are central differences.

    Those have no closed form.
    """
    value, up, down = (log_probability(low, high, log_shape + h) for h in (0, _STEP, -_STEP))
    shape_score, a = (up - down) / (2 * _STEP), np.exp(log_shape)
    first, level = shape_score_and_information(log_shape)[0], tabulated_normaliser(log_shape)
    mean_score, by_mean, by_both = np.zeros((3, value.size))
    for sign, end in ((1, low), (-1, high)):
        closed = np.isfinite(end)
        if closed.any():
            t = np.where(closed, end, 0.0)
            error = relative_error(t)
            deviance = a * (error - np.minimum(t, 600))
            weight = sign * np.exp(np.where(closed, level - deviance - value, -np.inf))
            mean_score += weight
            by_mean -= weight * a * error
            by_both -= weight * (first - deviance - shape_score)
    by_mean = np.maximum(by_mean + mean_score**2, 0)  # the density is log-concave
    narrow = _narrow(low, high, log_shape)
    if narrow.size:
        pull = a[narrow] * relative_error((low[narrow] + high[narrow]) / 2)
        mean_score[narrow], by_mean[narrow], by_both[narrow] = pull, a[narrow] + pull, -pull
    by_shape = (2 * value - up - down) / _STEP**2
    return Expansion(value, mean_score, shape_score, by_mean, by_both, by_shape)


def covariance_changes(
    true: tuple[Array, Array, Array],
    one: Expansion,
    other: tuple[Array, Array, Array],
    gap: Array,
    slopes: Array,
) -> tuple[Array, Array]:
    """What censoring a row subtracts from Skovgaard's `Stats.covariances`, and what it adds.

    It subtracts the scores' covariance within the interval (Louis's identity). It adds the row's
    score times the excess of its scores under the ``other`` fit, and of its log-likelihood ratio,
    over what the ``true`` fit expects in the interval. ``gap`` is the difference of the fits' log
    means, ``slopes`` are the `regression_on_scores`, and ``one`` is `expand` at the true fit.
    """
    two = expand(*other)
    (a, a0), logs = np.exp([true[2], other[2]]), (true[2], other[2])
    (first, information), (first0, _) = map(shape_score_and_information, logs)
    m, s = one.mean_score, one.shape_score
    cross = -m - one.by_both
    within = np.array([[a + m - one.by_mean, cross], [cross, information - s - one.by_shape]])

    deviance = a0 * (first / a + half_deviance(gap))
    levels = tabulated_normaliser(logs[0]) - tabulated_normaliser(logs[1])
    expected = np.array([a0 * relative_error(gap), first0 - deviance, levels - first + deviance])
    expected += m * slopes[0] + s * slopes[1]
    shown = np.array([two.mean_score, two.shape_score, one.value - two.value]) - expected
    return np.einsum("ije,jke->ike", within, slopes), np.array([m, s])[:, None] * shown


def moment(low: Array, high: Array, log_shape: Array, power: int) -> Array:
    """The mean of ``(y / mean) ** power`` within each interval."""
    a = np.exp(log_shape)
    shift = np.log1p(power / a)  # weighting by that power gives the gamma of shape a + power
    weighted = log_probability(low - shift, high - shift, log_shape + shift)
    overall = np.prod([1 + j / a for j in range(power)], axis=0)
    return overall * np.exp(weighted - log_probability(low, high, log_shape))
