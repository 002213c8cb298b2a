"""The probability of a zero by itself: logistic regression, and its likelihood ratio test.

A ``design`` has orthonormal columns, or is None if each cell has its own probability.
"""

from __future__ import annotations

import numpy as np
from scipy import special

from ..nulls.sampling import Tick, batches
from ..numerics.linear import gram, solve_definite
from ..numerics.special import Array

FARTHEST_LOGIT = 30.0  # stands for a probability of exactly 0 or 1
_MAX_STEPS = 60
_LONGEST_STEP = 4.0


def kernel(nobs: Array, zeros: Array, logit: Array) -> Array:
    return zeros * logit - nobs * np.logaddexp(0, logit)


def own_kernel(nobs: Array, zeros: Array) -> Array:
    """The binomial log-likelihood `kernel` at each cell's observed proportion of zeros."""
    return special.xlogy(zeros, zeros / nobs) + special.xlog1py(nobs - zeros, -zeros / nobs)


def log_odds(zero: Array, positive: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(zero / positive).clip(-FARTHEST_LOGIT, FARTHEST_LOGIT)


def fit(nobs: Array, zeros: Array, design: Array | None, tolerance: float = 1e-9) -> Array:
    """Each cell's log odds of a zero, by Newton's method."""
    if design is None:
        return log_odds(zeros, nobs - zeros)
    pooled = log_odds(zeros.sum(axis=0) + 0.5, (nobs - zeros).sum(axis=0) + 0.5)
    logit = design @ design.sum(axis=0)[:, None] * pooled
    sets = np.arange(logit.shape[1])
    for _ in range(_MAX_STEPS):
        p_zero = special.expit(logit[:, sets])
        score = design.T @ (zeros[:, sets] - nobs * p_zero)
        information = gram(design, nobs * (p_zero * (1 - p_zero) + 1e-12), design)
        step = solve_definite(information, score)[0]
        move = design @ step
        logit[:, sets] += move / np.maximum(np.abs(move).max(axis=0) / _LONGEST_STEP, 1)
        sets = sets[(step * score).sum(axis=0) > tolerance]
        if not sets.size:
            break
    return logit


def lrt(nobs: Array, zeros: Array, design: Array | None) -> Array:
    """The likelihood ratio statistic of ``design`` against one probability of a zero for all."""
    cells = (
        own_kernel(nobs, zeros) if design is None else kernel(nobs, zeros, fit(nobs, zeros, design))
    )
    pooled = own_kernel(nobs.sum(axis=0), zeros.sum(axis=0))
    return np.maximum(2 * (cells.sum(axis=0) - pooled), 0).round(7)  # so that ties are ties


def simulate(
    nobs: Array,
    p_zero: float,
    design: Array | None,
    count: int,
    rng: np.random.Generator,
    tick: Tick | None = None,
) -> Array:
    """The `lrt` statistics of ``count`` binomial replicates with one probability of a zero."""
    trials, sizes = nobs.astype(np.int64), batches(count, nobs.size, tick)
    drawn = (rng.binomial(trials, p_zero, (nobs.size, size)) * 1.0 for size in sizes)
    return np.concatenate([lrt(nobs, zeros, design) for zeros in drawn])
