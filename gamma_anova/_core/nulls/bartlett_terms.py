"""The small-sample mean of the LRT of one regression inside another, without simulation.

It is the difference of the two models' expected gains over the true parameters. With one shape the
gain is that of a like one-way layout, and with several it is Lawley's (1956) expansion.
docs/methods.md has the formulas. Everything here is for one data set.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ..likelihood.regression import Regression
from ..likelihood.stats import Fit, Stats
from ..numerics.special import (
    Array,
    ml_shape,
    ml_shape_and_decay,
    profile,
    shape_score_and_information,
    tabulated_normaliser,
)

_MOST_WORK = 3e8  # multiplications in one sum of cubes
_STEP = 0.25  # of the differences in the log shape
# Where the level is within half a point of 5%, by simulation:
_RESIDUAL_DF, _FOR_A_MEAN = 15, 0.85  # with one shape: in all, and for each mean
_TOTAL_SHAPE = 2.0  # the shape times the rows for each mean, likewise
_ROWS_FOR_A_SHAPE = 12  # with several, the residual df for each


def _whitened(basis: Array, weight: Array) -> Array:
    return basis @ np.linalg.inv(np.linalg.cholesky(basis.T @ (weight[:, None] * basis))).T


def _cubes(one: Array, other: Array, u: Array, v: Array) -> float:
    """The sum over pairs of cells of ``one[i] other[j] (u[i] . u[j])**2 (v[i] . v[j])``.

    In a model too large for that, its terms with ``i = j`` stand for it.
    """
    (n, p), q = u.shape, v.shape[1]
    if min(n * (p + q), p * p * q) * n > _MOST_WORK:
        return float(one * other @ ((u * u).sum(axis=1) ** 2 * (v * v).sum(axis=1)))
    if n * (p + q) < p * p * q:
        return float(one @ ((u @ u.T) ** 2 * (v @ v.T)) @ other)
    if one is other:
        return float(sum((((u.T * (one * c)) @ u) ** 2).sum() for c in v.T))
    return float(sum((((u.T * (one * c)) @ u) * ((u.T * (other * c)) @ u)).sum() for c in v.T))


def _of_means(weight: Array, u: Array) -> float:
    """What the mean LRT of the coefficients has beyond their number, at known shapes (Cordeiro)."""
    h = (u * u).sum(axis=1)
    pull = u.T @ (weight * h)
    return _cubes(weight, weight, u, u) / 6 + (pull @ pull - weight @ h**2) / 4


def _gain_with_one_shape(x: Array, nobs: Array, shape: float) -> float:
    """A row of leverage h is taken as one of a group of ``1 / h``, scaled to match `_of_means`."""
    u, total, log_shape = _whitened(x, nobs), nobs.sum(), np.log([shape])
    h = np.maximum((u * u).sum(axis=1), 1e-300)
    scale = max(6 * _of_means(nobs, u) / (nobs @ h**2), 0.01)
    of_groups = shape_score_and_information(log_shape - np.log(np.minimum(scale * h, 1)))
    # The mean and variance of the shape times the residual spread, which is nearly gamma.
    mean, variance = (
        total * own - nobs * h @ fitted
        for own, fitted in zip(shape_score_and_information(log_shape), of_groups, strict=True)
    )
    spread, order = mean / (total * shape), mean**2 / variance
    fitted_shape, decay = ml_shape_and_decay(spread)
    bend = spread**2 * fitted_shape * decay * (np.log(order) - special.digamma(order))
    at_truth = tabulated_normaliser(log_shape) - shape_score_and_information(log_shape)[0]
    return float(2 * total * (profile(spread) + bend - at_truth)[0])


def _gain(model: Regression, nobs: Array, shape: Array) -> float:
    """Lawley's; and for free shapes, what the normal linear model has beyond that order."""
    below, own, above = (
        nobs * shape_score_and_information(np.log(shape) + step)[1] for step in (-_STEP, 0, _STEP)
    )
    slope, bend = (above - below) / (2 * _STEP), (above + below - 2 * own) / _STEP**2
    weight = nobs * shape
    u, v = _whitened(model.x, weight), _whitened(model.z, own)
    hu, hv, both = (u * u).sum(axis=1), (v * v).sum(axis=1), own + slope
    pull, lean = v.T @ (weight * hu + own * hv), v.T @ (slope * hv)
    gain = (
        model.n_params
        + _of_means(weight, u)
        + (weight * hu @ hv - _cubes(weight, weight, u, v)) / 2
    )
    gain += (3 * slope - own - bend) @ hv**2 / 4 + (pull + lean) @ (pull + lean) / 4 - pull @ lean
    gain += _cubes(both, both, v, v) / 6 - _cubes(own, slope, v, v)
    if model.free_shapes:
        n, p = (np.bincount(model.classes, w) for w in (nobs, weight * hu))
        exact = n * (np.log(n / 2) - special.digamma(np.maximum(n - p, 0.5) / 2))
        gain += (exact - (p + 1) - ((p + 1) ** 2 / 2 - 1 / 6) / n).sum()
    return float(gain)


def _less_biased(model: Regression, stats: Stats, fit: Fit) -> Array:
    """Each cell's shape, less what the fitted means add to it."""
    spare = 1 - model.x.shape[1] / stats.total[0]
    log_shape = np.log(np.broadcast_to(fit.shape, stats.nobs.shape)[:, 0])
    return ml_shape(shape_score_and_information(log_shape)[0] / np.exp(log_shape) / spare)


def expected_lrt(smaller: Regression, larger: Regression, stats: Stats, null_fit: Fit) -> float:
    nobs, shape = stats.nobs[:, 0], _less_biased(smaller, stats, null_fit)
    if larger.one_shape:
        low, high = (_gain_with_one_shape(m.x, nobs, shape[0]) for m in (smaller, larger))
    else:
        low, high = (_gain(model, nobs, shape) for model in (smaller, larger))
    return high - low


def is_trusted(model: Regression, stats: Stats, fit: Fit) -> bool:
    """Whether the corrected tests of a model's terms are as good as the bootstrap's."""
    nobs, shape = stats.nobs[:, 0], _less_biased(model, stats, fit)
    h = (_whitened(model.x, nobs * shape) ** 2).sum(axis=1)
    spare, total_shape = nobs * (1 - shape * h), model.x.shape[1] / (nobs * shape @ h**2)
    if model.one_shape:
        enough = max(_RESIDUAL_DF - 0.5, _FOR_A_MEAN * model.x.shape[1])
        return bool(spare.sum() > enough and total_shape >= _TOTAL_SHAPE)
    least = 1 / (_whitened(model.z, np.maximum(spare, 1e-9)) ** 2).sum(axis=1).max()
    return bool(least > _ROWS_FOR_A_SHAPE - 0.5 and total_shape >= _TOTAL_SHAPE)
