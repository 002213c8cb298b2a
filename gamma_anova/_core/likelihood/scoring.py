"""The means of a regression with one shape, by Fisher scoring, for many data sets at once.

With a log link the expected information is the same in every data set and at every step. In a basis
that is orthonormal in the weights it is the identity, so a step is two matrix products and no
system is solved. Here alone the data sets are the rows of an array, and the cells its columns.
"""

from __future__ import annotations

import numpy as np

from ..numerics.linear import chunks
from ..numerics.special import Array

_MAX_STEPS = 30  # a data set that needs more is better served by Newton's method
_SHORTEST, _LONGEST = 0.2, 2.0  # multiples of the scoring step
_FEW_LEFT = 0.5  # the fraction of data sets still iterating, below which the rest are set aside


def score_means(y: Array, basis: Array, mass: Array, tolerance: Array) -> Array:
    """The coefficients at which the score is zero; NaN for a data set that does not converge.

    They start at zero, so ``y`` should be relative to some rough means. ``tolerance`` is each data
    set's convergence tolerance for the squared norm of the score. The step lengths follow Barzilai
    and Borwein's rule, and the precision is that of ``y``.
    """
    total, farthest = mass.T @ basis, mass.sum()  # a typical cell moves by at most 1
    y = y if (mass == 1).all() else y * mass.T
    score, sets = y @ basis - total, np.arange(len(y))
    found, now, length = (
        np.full_like(score, np.nan),
        np.zeros_like(score),
        np.ones_like(score[:, 0]),
    )
    for left in reversed(range(_MAX_STEPS)):
        size = _dot(score, score)
        step = score * np.minimum(length, np.sqrt(farthest / size))[:, None]
        now += step
        going = np.flatnonzero(size >= tolerance)
        if going.size < _FEW_LEFT * sets.size or not left:
            done = size < tolerance
            found[sets[done]] = now[done]
            if not (going.size and left):
                break
            sets, y, now, step, score, tolerance = (
                a[going] for a in (sets, y, now, step, score, tolerance)
            )
        last, score = score, -total
        for cells in chunks(len(basis)):
            ratio = -now @ basis[cells].T
            np.exp(ratio, out=ratio)
            ratio *= y[:, cells]
            score = score + ratio @ basis[cells]
        last -= score
        length = np.fmin(np.fmax(_dot(step, last) / _dot(last, last), _SHORTEST), _LONGEST)
    return found


def _dot(one: Array, other: Array) -> Array:
    return np.einsum("sp,sp->s", one, other)
