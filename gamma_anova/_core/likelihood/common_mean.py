"""The global maximum of the likelihood with one mean and a shape per group.

With the shapes profiled out, the *cost* (negative log-likelihood) of a log mean ``u`` is
``-sum n g(s + d(m - u))``. Like the likelihood of a Cauchy location it can have a local optimum
near every group, so this is a branch and bound search, run for all data sets at once:

1. `_narrow` shrinks an interval to where a lower bound on the cost is below the best cost seen.
2. `_has_one_optimum` proves, where it can, that the rest contains at most one stationary point.
3. Intervals without that proof are split and go round again. Newton's method ends the others.

Most data sets need one round, so the work is linear in the number of groups.
"""

from __future__ import annotations

import numpy as np

from ..numerics.roots import newton
from ..numerics.special import (
    MAX_EXPONENT,
    Array,
    half_deviance,
    log_mean_exp,
    ml_shape_and_decay,
    profile,
    relative_error,
)
from .stats import Stats

_ROUNDING = 1e-13  # rounding error of the cost, per row of data
# Newton's last step, in standard errors. The error left is about its square, and the likelihood's
# loss is the square of that. So where only the likelihood is wanted, the step can be longer.
_LAST_STEP, _LAST_STEP_OF_LRT = 1e-5, 0.05
_SMALL_ROUND, _FINE_PIECES = 200, 12  # array elements, below which intervals are cut in more pieces


def lrt_of_replicates(stats: Stats) -> Array:
    """The LRT of one mean against a mean for each group, to 1e-4, without solving for shapes."""
    spread = stats.spread_about(common_log_mean(stats, _LAST_STEP_OF_LRT))
    return np.maximum(2 * stats.sum(profile(stats.spread) - profile(spread)), 0.0)


def common_log_mean(stats: Stats, last_step: float = _LAST_STEP) -> Array:
    """The maximum likelihood estimate of the common log mean in each data set."""
    best = np.full(stats.n_sets, np.inf)
    answer = np.empty(stats.n_sets)
    sets = np.arange(stats.n_sets)
    low, high = stats.log_mean.min(axis=0), stats.log_mean.max(axis=0)
    part, settled = stats, []
    while sets.size:
        width = high - low
        low, high, point, weight = _narrow(part, low, high, sets, best, answer)
        alive = low <= high
        finest = width <= np.maximum(_LAST_STEP / np.sqrt(weight), 1e-15 * np.abs(point))
        done = alive & (_has_one_optimum(part, low, high) | finest)
        closed, still_open = np.flatnonzero(done), np.flatnonzero(alive & ~done)
        settled.append([v[closed] for v in (sets, point, low, high, weight)])
        sets, low, high = (v[still_open] for v in (sets, low, high))
        # A round has a fixed cost, so when few intervals remain they are cut finer.
        pieces = 2 if sets.size * stats.n_groups > _SMALL_ROUND else _FINE_PIECES
        edges = low + (high - low) * (np.arange(pieces + 1)[:, None] / pieces)
        sets, low, high = np.tile(sets, pieces), edges[:-1].ravel(), edges[1:].ravel()
        part = stats.sets(sets)

    sets, point, low, high, weight = (np.concatenate(v) for v in zip(*settled, strict=True))
    part = stats.sets(sets)
    point = newton(
        lambda u, which: _newton_step(part if which.size == sets.size else part.sets(which), u),
        np.clip(point, low, high),
        low,
        high,
        last_step / np.sqrt(weight),
    )
    answer[sets] = point
    rivals = np.flatnonzero(np.bincount(sets)[sets] > 1)
    if rivals.size:
        part, point = part.sets(rivals), point[rivals]
        cost = -part.sum(profile(part.spread_about(point)))
        _keep_best(cost, point, sets[rivals], np.full(stats.n_sets, np.inf), answer)
    return answer


def _keep_best(cost: Array, point: Array, sets: Array, best: Array, answer: Array) -> None:
    """Update, in place, each data set's least cost ``best`` and the log mean ``answer`` there."""
    np.minimum.at(best, sets, cost)
    leading = np.flatnonzero(cost == best[sets])
    answer[sets[leading]] = point[leading]


def _ranges(stats: Stats, low: Array, high: Array) -> tuple[Array, Array, Array, Array]:
    """Each group's least and greatest spread and relative error, for a mean in the interval."""
    up, down = stats.log_mean - low, stats.log_mean - high
    above, below = relative_error(up), relative_error(down)
    outside = (up < 0) | (down > 0)
    np.subtract(above, np.minimum(up, MAX_EXPONENT), out=up)
    np.subtract(below, np.minimum(down, MAX_EXPONENT), out=down)
    least, most = np.minimum(up, down), np.maximum(up, down, out=up)
    least *= outside
    least += stats.spread
    most += stats.spread
    return least, most, below, above


def _narrow(
    stats: Stats, low: Array, high: Array, sets: Array, best: Array, answer: Array
) -> tuple[Array, Array, Array, Array]:
    """Probe each interval, update ``best`` and ``answer``, and drop what cannot beat them.

    ``g`` is convex, so its chord over a group's range of spreads bounds the cost from below. The
    bound is a weighted deviance, least at a weighted mean. Returns the new ends (crossed if
    nothing is left), the point probed and the bound's curvature.
    """
    least, most, _, _ = _ranges(stats, low, high)
    most = np.maximum(most, least * (1 + 1e-5))
    top = profile(least)
    weights = stats.nobs * (top - profile(most)) / (most - least)
    weight, centre = weights.sum(axis=0), log_mean_exp(stats.log_mean, weights)
    point = np.minimum(np.maximum(centre, low), high)
    spread = stats.spread_about(point)
    _keep_best(-stats.sum(profile(spread)), point, sets, best, answer)

    bound = (weights * (spread - least)).sum(axis=0) - stats.sum(top)
    room = best[sets] - bound + _ROUNDING * stats.total
    deviance = half_deviance(centre - point) + np.maximum(room, 0) / weight
    reach = deviance + np.sqrt(2 * deviance)  # d(x) <= deviance within [-reach, ln(1 + reach)]
    low = np.maximum(low, centre - np.log1p(reach))
    high = np.minimum(high, centre + reach)
    return low, np.where(room < 0, low - 1, high), point, weight


def _has_one_optimum(stats: Stats, low: Array, high: Array) -> Array:
    """Whether every stationary point in the interval must be a minimum of the cost.

    At such a point the curvature is ``sum n a (1 - e^2 D)``, with ``e`` a group's relative error
    and ``D = -d ln a / ds``. ``e^2 D`` has two bounds. The factors' separate maxima are tight on a
    short interval. On a long one, ``D <= 1 / (s + e^2 / (2 max(1, 1 + e)))`` does better, and the
    product is then greatest at an end.
    """
    least, most, below, above = _ranges(stats, low, high)
    largest_shape, decay = ml_shape_and_decay(least)
    above, below = above.clip(0, 1e100), below.clip(-1, 0) ** 2
    square = above**2
    on_short = np.maximum(square, below) * decay
    on_long = np.maximum(
        square / (stats.spread + square / (2 + 2 * above)), below / (stats.spread + below / 2)
    )
    margin = 1 - np.minimum(on_short, on_long)
    least /= most  # a shape times its spread rises, so the shape falls by no more than this
    return stats.sum(largest_shape * np.minimum(margin, margin * least)) > 0


def _newton_step(stats: Stats, log_mean: Array) -> Array:
    """A step towards the root of Krishnamoorthy et al.'s equation 16."""
    x = stats.log_mean - log_mean
    error = relative_error(x)
    shape, decay = ml_shape_and_decay(stats.spread + np.maximum(error - x, 0))
    weights = stats.nobs * shape
    scores = weights * error
    weight = weights.sum(axis=0)
    curvature = weight - (scores * (decay * error)).sum(axis=0)
    return scores.sum(axis=0) / np.maximum(curvature, 1e-12 * weight)
