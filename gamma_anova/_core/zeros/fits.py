"""Fits of the hurdle model. Where each cell has its own probability of a zero, it is profiled."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..likelihood import newton, oneway_fits, restarts
from ..likelihood.common_mean import common_log_mean
from ..likelihood.newton import higher
from ..likelihood.regression import Regression, fit_iteratively
from ..likelihood.stats import Fit, Stats, columns
from ..nulls.sampling import random_moves
from ..numerics.special import Array, half_deviance, log_mean_exp, ml_shape
from . import logistic
from .data import SEARCHED_UP_TO, Hurdle

_ROUGH = 1e-2  # the tolerance of the logistic fit that gives a start
_ROUGH_STEP = 0.3  # Newton's last step to a starting common mean, in standard errors
_NEAR_LOGIT = 5.0  # the most extreme starting logit, where the likelihood still has a slope
_SHARP = 30  # positive rows in every group, from which the likelihood is nearly quadratic
_LOGIT_STARTS = 48  # the most restarts from random log odds of a zero
_WITHIN = 3.0  # standard errors from a common mean, within which it is nearly quadratic


@oneway_fits.fit_iteratively.register(Hurdle)
def one_way(data: Hurdle, of_complete: oneway_fits.Solver, shared: str) -> Fit:
    """The one-way fit of a hurdle whose groups have ``shared`` in common."""
    if shared in ("nothing", "shape"):  # with a mean each, the two parts are fitted apart
        fit = of_complete(data.positive)
        kernel = fit.kernel + logistic.own_kernel(data.nobs, data.zeros).sum(axis=0)
        return Fit(data.log_mean, fit.shape, kernel, (logistic.fit(data.nobs, data.zeros, None),))
    moves, one_shape = newton.sharing(shared, data.n_groups), shared == "distribution"
    rows, p_zero = data.positive.nobs, data.zeros / data.nobs
    spread = data.positive.average(data.spread)[None] if one_shape else data.spread
    variance = 1 / ml_shape(spread)
    precision = rows / (variance + p_zero)
    log_mean = log_mean_exp(data.log_mean, precision)[None]
    gap = data.log_mean - log_mean
    if not one_shape and (rows.min() < _SHARP or (precision * gap**2).max() > _WITHIN**2):
        alike = Stats(rows, data.log_mean, spread + p_zero / 2)
        log_mean = common_log_mean(alike, _ROUGH_STEP)[None]
        gap = data.log_mean - log_mean
    # The positive rows take their part of each gap, and the probability of a zero the rest.
    spread = data.spread + half_deviance(gap * variance / (variance + p_zero))
    start = Fit(
        log_mean, ml_shape(data.positive.average(spread)[None] if one_shape else spread), rows[0]
    )
    fit = newton.maximise(
        data, start, moves, tolerance=newton.AMONG_MANY if data.n_sets > 1 else newton.TOLERANCE
    )
    if data.n_sets == 1:
        means = restarts.starting_means(data.log_mean[:, 0], precision[:, 0])
        fit = restarts.search_common_mean(data, fit, moves, means, 1 / variance)
    fit = _with_logits(data, fit)
    return replace(fit, log_mean=fit.log_mean[:1], shape=fit.shape[: len(start.shape)])


def _with_logits(data: Hurdle, fit: Fit) -> Fit:
    if fit.zero_logits:
        return fit
    return replace(
        fit, zero_logits=(logistic.log_odds(*data.best_probabilities(fit.log_mean, fit.shape)),)
    )


def start_logit(data: Hurdle, logit: Array) -> Array:
    """Starting log odds of a zero: ``logit`` clipped, and projected on the data's design.

    The clipping keeps the probabilities far enough from 0 and 1 for the likelihood to have a slope.
    """
    near = logit.clip(-_NEAR_LOGIT, _NEAR_LOGIT)
    return near if data.design is None else data.design @ (data.design.T @ near)


@fit_iteratively.register(Hurdle)
def regression(data: Hurdle, model: Regression, random_starts: int, near: Fit | None) -> Fit:
    """`Regression.fit` for a hurdle.

    Replicates with one shape start from ``near``. Other data start from separate fits of the zeros
    and of the positive rows.
    """
    of_zeros = [] if data.design is None else [data.design]
    moves = newton.in_designs(model.x, model.z, *of_zeros)
    with np.errstate(all="ignore"):
        if near is not None and model.one_shape and not random_starts:
            start = replace(near, zero_logits=near.zero_logits[: len(of_zeros)])
            return _with_logits(
                data, newton.maximise(data, start, moves, tolerance=newton.FROM_SOURCE)
            )
        logit = start_logit(data, logistic.fit(data.nobs, data.zeros, data.design, _ROUGH))
        zero_logits = (logit,) if of_zeros else ()
        rough = data.seen.shifted(np.logaddexp(0, logit))
        one_shape = Regression(model.x, np.ones((data.n_groups, 1))).fit(rough)
        starts = [one_shape]
        if model.z.shape[1] > 1:
            starts.append(model.fit(rough, random_starts=random_starts))
        if random_starts or model.z.shape[1] > 1:  # or π alone may account for the means
            own = np.maximum(data.seen.average(data.spread), 1 / one_shape.shape[0] / 100)
            starts.append(replace(one_shape, shape=ml_shape(own)[None]))
        if near is not None and random_starts:
            starts.append(near)
        best, *others = (
            newton.maximise(data, replace(s, zero_logits=zero_logits), moves) for s in starts
        )
        for other in others:
            best = higher(best, other, np.arange(data.n_sets))
        if zero_logits and random_starts and data.total[0] <= SEARCHED_UP_TO:
            best = _from_other_logits(data, model, best, logit, min(random_starts, _LOGIT_STARTS))
        return _with_logits(data, best)


def _from_other_logits(data: Hurdle, model: Regression, best: Fit, logit: Array, count: int) -> Fit:
    """Improve ``best`` by ``count`` restarts from random log odds of a zero around ``logit``.

    The log odds move the positive rows' means, so a small data set may have several maxima.
    """
    assert data.design is not None
    noise = _NEAR_LOGIT * random_moves(data, data.design, "shares", count)
    sets = np.repeat(np.arange(data.n_sets), count)
    part, logit = data.sets(sets), columns(logit, sets) + np.tile(noise, data.n_sets)
    rough = part.seen.shifted(np.logaddexp(0, logit))
    start = replace(
        Regression(model.x, np.ones((data.n_groups, 1))).fit(rough), zero_logits=(logit,)
    )
    moves = newton.in_designs(model.x, model.z, data.design)
    return higher(best, newton.maximise(part, start, moves), sets)
