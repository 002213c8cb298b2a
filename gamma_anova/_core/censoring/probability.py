"""The log probability of an interval under a gamma distribution, and its derivatives.

An interval's ends are ``ln(bound / mean)``, and are infinite where it is open.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from ..numerics.interpolation import interpolate
from ..numerics.linear import chunks, runs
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
_MANY, _MOST_TERMS = 600, 50  # rows worth a series or an interpolation; and a series' most terms
# Interpolation has an absolute error, so it leaves out the rows that are within this of certain,
# and the intervals that hold less than this of their tail.
_NEARLY_SURE, _CANCELLING = 1e-6, 1e-3
_SERIES_CHUNK = 4096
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


def _by_series(a: Array, x: Array, n_terms: int) -> Array:
    """The lower tail by its power series (Abramowitz and Stegun, 6.5.29), summed from the end."""
    total, divisor = np.ones(x.size), a + n_terms
    for _ in range(n_terms):
        total *= x
        total /= divisor
        total += 1
        divisor -= 1
    return total * np.exp(a * np.log(x) - x - special.gammaln(a + 1))


def _lower_tail(a: Array, x: Array) -> Array:
    """The incomplete gamma ratio. Over many rows, a short series is quicker than SciPy's."""
    if x.size < _MANY:
        return special.gammainc(a, x)
    n_terms = 10 + np.maximum(x - a, 0) + 9 * np.sqrt(x)  # the rest are below rounding error
    n_terms = np.fmin(n_terms, _MOST_TERMS).astype(np.uint8)
    order, tail = np.argsort(n_terms, kind="stable"), np.empty(x.size)
    short, rest = np.split(order, [np.count_nonzero(n_terms < _MOST_TERMS)])
    for part in chunks(short.size, _SERIES_CHUNK):
        rows = short[part]
        tail[rows] = _by_series(a[rows], x[rows], int(n_terms[rows].max(initial=0)))
    tail[rest] = special.gammainc(a[rest], x[rest])
    return tail


def _log_tail(t: Array, log_shape: Array, upper: bool) -> Array:
    a, log_x = np.exp(log_shape), np.minimum(log_shape + t, 700)
    x = np.exp(log_x)
    tail = _lower_tail(a, x)  # far quicker than its complement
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


def _is_upper(low: Array, high: Array) -> Array:
    """Whether an interval is found from upper tails: the side on which they do not cancel."""
    return np.isinf(high) | (low > 0)


def log_probability(low: Array, high: Array, log_shape: Array) -> Array:
    """The log probability of each interval. The arguments are one-dimensional, of one length."""
    with np.errstate(all="ignore"):
        value = np.empty(low.shape)
        upper = _is_upper(low, high)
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
    """Each interval's `Expansion`; by interpolation, in long runs of rows that share a shape."""
    found = np.full((len(Expansion._fields), low.size), np.nan)
    for run in runs(log_shape, _MANY):
        found[:, run] = _from_tails(low[run], high[run], log_shape[run.start])
    rest = np.flatnonzero(~(found[0] < -_NEARLY_SURE))
    for part in chunks(rest.size) if rest.size else ():
        rows = rest[part]
        found[:, rows] = _expand(low[rows], high[rows], log_shape[rows])
    return Expansion(*found)


def _from_tails(low: Array, high: Array, log_shape: float) -> Array:
    """`expand` under one shape, from interpolated tails; NaN where those do not serve."""
    is_below, is_above = np.isinf(low), np.isinf(high)
    if is_above.all() or is_below.all():
        return _tails(low if is_above[0] else high, log_shape, is_above[0])
    found, upper = np.empty((len(Expansion._fields), low.size)), _is_upper(low, high)
    for side, near, far in ((True, low, high), (False, high, low)):
        is_closed = ~(is_below | is_above)
        tail, closed = (np.flatnonzero((upper == side) & kind) for kind in (~is_closed, is_closed))
        both = _tails(np.r_[near[tail], near[closed], far[closed]], log_shape, side)
        found[:, tail] = both[:, : tail.size]
        found[:, closed] = _difference(*np.split(both[:, tail.size :], 2, axis=1))
    return found


def _tails(end: Array, log_shape: float, upper: bool) -> Array:
    def exact(t: Array) -> Array:
        endless = np.full(t.size, np.inf)
        low, high = (t, endless) if upper else (-endless, t)
        return np.array(_expand(low, high, np.full(t.size, log_shape)))

    return interpolate(exact, end, scale=min(2 * np.exp(-log_shape / 2), 1))


def _difference(whole: Array, part: Array) -> Array:
    """The `Expansion` of one tail less a smaller one; NaN where they nearly cancel."""
    share = -np.expm1(part[0] - whole[0])
    odds, gap = (1 - share) / share, whole - part
    found = whole + odds * gap
    found[3:] += odds / share * gap[[1, 1, 2]] * gap[[1, 2, 2]]
    found[0] = np.where(share > _CANCELLING, whole[0] + np.log(share), np.nan)
    return found


def _expand(low: Array, high: Array, log_shape: Array) -> Expansion:
    """Derivatives in the shape alone have no closed form, and are central differences."""
    stepped = np.concatenate([log_shape + h for h in (0, _STEP, -_STEP)])
    value, up, down = log_probability(np.tile(low, 3), np.tile(high, 3), stepped).reshape(3, -1)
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


def within(terms: Expansion, log_shape: Array) -> Array:
    """The covariance of a measured row's two scores, given that it lies in the interval."""
    cross = -terms.mean_score - terms.by_both
    of_mean = np.exp(log_shape) + terms.mean_score - terms.by_mean
    of_shape = shape_score_and_information(log_shape)[1] - terms.shape_score - terms.by_shape
    return np.array([[of_mean, cross], [cross, of_shape]])


def moment(low: Array, high: Array, log_shape: Array, power: int) -> Array:
    """The mean of ``(y / mean) ** power`` within each interval."""
    a = np.exp(log_shape)
    shift = np.log1p(power / a)  # weighting by that power gives the gamma of shape a + power
    weighted = log_probability(low - shift, high - shift, log_shape + shift)
    overall = np.prod([1 + j / a for j in range(power)], axis=0)
    return overall * np.exp(weighted - log_probability(low, high, log_shape))
