"""Newton's method on the coefficients of a `Regression` of complete data.

Where each class has a free shape it is profiled out, and only the mean coefficients are searched.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from ..numerics.linear import block_gram, gram, solve_definite
from ..numerics.special import (
    Array,
    ml_shape_and_decay,
    relative_error,
)
from .stats import Fit, Stats

_MAX_STEPS = 500
_LONGEST_STEP = 3.0  # in a typical cell's log mean
_SETTLED = 1e-11  # twice the gain that is left
_STRAIGHT = 0.75  # of the gain along a straight line; a parabola's top gains half
_WORTH_STRETCHING = 1e-3  # a smaller gain is the end of the climb
_ROUNDING, _SQUARED_ROUNDING = 1e-13, 1e-29  # of a row's likelihood, and of its log mean
_FIRST_DAMPING, _HARDER, _SOFTER = 0.5, 8, 5  # after a step fails, fails again, and succeeds


def pack(model: Any, fit: Fit) -> Array:
    means = model.x.T @ fit.log_mean
    return means if model.free_shapes else np.concatenate([means, model.z.T @ np.log(fit.shape)])


def _unpack(model: Any, stats: Stats, params: Array) -> Fit:
    log_mean = model.x @ params[: model.x.shape[1]]
    if model.free_shapes:
        return model.with_best_shapes(stats, log_mean)
    log_shape = model.z @ params[model.x.shape[1] :]
    return Fit(log_mean, np.exp(log_shape), stats.kernel(log_mean, log_shape).sum(axis=0))


def _newton_system(model: Any, stats: Stats, fit: Fit, damping: Array) -> tuple[Array, Array]:
    """The observed information plus ``damping`` times the expected, and the score."""
    x, z = model.x, model.z
    if model.free_shapes:
        weight = stats.nobs * fit.shape
        score = weight * relative_error(stats.log_mean - fit.log_mean)
        information = gram(x, score + (1 + damping) * weight, x)
        if model.n_classes > 1:  # with one class this term vanishes at the maximum
            shape, decay = ml_shape_and_decay(model.class_spreads(stats, fit.log_mean))
            factor = decay / (shape * (model.members @ stats.nobs))
            if model.n_classes == stats.n_groups:
                information -= gram(x, factor[model.classes] * score**2, x)
            else:
                pull = gram(model.members.T, score, x)
                information -= np.einsum("cib,cjb->ijb", pull * factor[:, None], pull)
        return information, x.T @ score
    d = stats.derivatives(fit.log_mean, np.log(fit.shape))
    information = block_gram((x, z), d.observed_information(damping))
    return information, np.concatenate([x.T @ d.mean_score, z.T @ d.shape_score])


def climb(model: Any, stats: Stats, params: Array) -> Fit:
    """Newton's method, damped as by Levenberg and Marquardt where a full step fails.

    Far from the maximum the likelihood is exponential on one side and straight on the other.
    So a step is capped in length, and then stretched for as long as the climb stays straight.
    """
    now = _unpack(model, stats, params)
    out = Fit(now.log_mean.copy(), now.shape.copy(), np.full(stats.n_sets, np.nan))
    sets = np.arange(stats.n_sets)
    damping, stretch = np.zeros(sets.size), np.ones(sets.size)
    for _ in range(_MAX_STEPS):
        information, score = _newton_system(model, stats, now, damping)
        step, definite = solve_definite(information, score)
        promised = (step * score).sum(axis=0)
        length = np.sqrt((step**2).sum(axis=0) / stats.n_groups)  # a typical cell's move
        scale = stretch * np.minimum(_LONGEST_STEP / length, 1)
        step *= scale
        trial = _unpack(model, stats, params + step)
        straight = trial.kernel - now.kernel > np.maximum(
            _STRAIGHT * scale * promised, _WORTH_STRETCHING
        )
        rounding = _SQUARED_ROUNDING * stats.sum(now.shape * (1 + now.log_mean**2))
        slack = _ROUNDING * stats.total + np.sqrt(rounding * stats.total)
        good = definite & (trial.kernel >= now.kernel - slack)
        params = np.where(good, params + step, params)
        now = _choose(good, trial, now)
        done = good & (promised <= _SETTLED + rounding) & (damping < 1)
        raised = np.where(
            stretch > 1, damping, np.where(damping > 0, _HARDER * damping, _FIRST_DAMPING)
        )
        damping = np.where(good, damping / _SOFTER, raised)
        stretch = np.where(good & straight, 2 * stretch, 1.0)
        if done.any():
            assign(out, sets[done], now.sets(np.flatnonzero(done)))
            going = np.flatnonzero(~done)
            if not going.size:
                break
            stats, now = stats.sets(going), now.sets(going)
            sets, params = sets[going], params[:, going]
            damping, stretch = damping[going], stretch[going]
    return out


def _choose(first: Array, one: Fit, other: Fit) -> Fit:
    if first.all():
        return one
    return Fit(
        np.where(first, one.log_mean, other.log_mean),
        np.where(first, one.shape, other.shape),
        np.where(first, one.kernel, other.kernel),
    )


def assign(target: Fit, sets: Array, source: Fit) -> None:
    target.log_mean[:, sets], target.shape[:, sets] = source.log_mean, source.shape
    target.kernel[sets] = source.kernel
    for mine, theirs in zip(target.further, source.further, strict=True):
        mine[:, sets] = theirs


def higher(best: Fit, tries: Fit, sets: Array) -> Fit:
    """Update ``best`` with any higher of the tries, each of which belongs to one of its sets."""
    top = np.nan_to_num(best.kernel + 1e-9, nan=-np.inf)
    np.fmax.at(top, sets, tries.kernel)
    winners = np.flatnonzero(tries.kernel == top[sets])
    if winners.size:
        assign(best, sets[winners], tries.sets(winners))
    return best
