"""The derivatives of an interval's log `probability`, in the log mean and the log shape."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..numerics.interpolation import interpolate
from ..numerics.linear import chunks, runs
from ..numerics.special import (
    Array,
    relative_error,
    shape_score_and_information,
    tabulated_normaliser,
)
from .probability import find_narrow, is_upper, log_probability

_STEP = 2e-4  # in the log shape, for central differences
_MANY = 600  # rows of one shape, from which their tails are interpolated
# Interpolation has an absolute error, so it leaves out the rows that are within this of certain,
# and the intervals that hold less than this of their tail.
_NEARLY_SURE, _CANCELLING = 1e-6, 1e-3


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
    found, upper = np.empty((len(Expansion._fields), low.size)), is_upper(low, high)
    is_closed = ~(is_below | is_above)
    for side, near, far in ((True, low, high), (False, high, low)):
        tail, closed = (np.flatnonzero((upper == side) & kind) for kind in (~is_closed, is_closed))
        both = _tails(np.r_[near[tail], near[closed], far[closed]], log_shape, side)
        found[:, tail] = both[:, : tail.size]
        found[:, closed] = _difference(*np.split(both[:, tail.size :], 2, axis=1))
    return found


def _tails(end: Array, log_shape: float, upper: bool) -> Array:
    """The `Expansion` of the tail beyond each end, as an array."""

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
    found[3:] += odds / share * gap[[1, 1, 2]] * gap[[1, 2, 2]]  # the scores' products
    found[0] = np.where(share > _CANCELLING, whole[0] + np.log(share), np.nan)
    return found


def _expand(low: Array, high: Array, log_shape: Array) -> Expansion:
    """Each interval's `Expansion`, computed directly.

    Derivatives in the shape alone have no closed form, and are central differences.
    """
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
    narrow = find_narrow(low, high, log_shape)
    if narrow.size:
        score = a[narrow] * relative_error((low[narrow] + high[narrow]) / 2)
        mean_score[narrow], by_mean[narrow], by_both[narrow] = score, a[narrow] + score, -score
    by_shape = (2 * value - up - down) / _STEP**2
    return Expansion(value, mean_score, shape_score, by_mean, by_both, by_shape)


def within(terms: Expansion, log_shape: Array) -> Array:
    """The covariance matrix of a row's complete-data scores, given that it lies in its interval."""
    cross = -terms.mean_score - terms.by_both
    of_mean = np.exp(log_shape) + terms.mean_score - terms.by_mean
    of_shape = shape_score_and_information(log_shape)[1] - terms.shape_score - terms.by_shape
    return np.array([[of_mean, cross], [cross, of_shape]])
