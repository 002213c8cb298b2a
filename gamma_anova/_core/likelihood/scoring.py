"""The means of a regression with one shape, by Fisher scoring, for many data sets at once.

With a log link the expected information is the same in every data set and at every step. In a basis
that is orthonormal in the weights it is the identity, so a step is two matrix products and no
system is solved. Here alone the data sets are the rows of an array, and the cells its columns.
"""

from __future__ import annotations

import numpy as np

from ..numerics.special import Array

_MAX_STEPS = 30  # a data set that needs more is better served by Newton's method
_SHORTEST, _LONGEST = 0.2, 2.0  # multiples of the scoring step
_FEW_LEFT = 0.5  # the share of data sets still going, below which the rest are set aside


def score_means(y: Array, basis: Array, mass: Array, start: Array, settled: Array) -> Array:
    """The coefficients at which the score is zero; NaN for a data set that does not get there.

    ``settled`` is the squared length of a score that is small enough, for each data set. The
    steps' lengths follow Barzilai and Borwein's rule, and the precision is that of ``y``.
    """
    down, weighted = np.ascontiguousarray(-basis.T), basis * mass
    total, farthest = weighted.sum(axis=0), mass.sum()  # a typical cell moves by at most 1
    found, sets = np.full(start.shape, np.nan, y.dtype), np.arange(len(y))
    now, step, last = start, np.zeros_like(start), np.zeros_like(start)
    for turn in range(_MAX_STEPS):
        ratio = now @ down
        np.exp(ratio, out=ratio)
        ratio *= y
        score = ratio @ weighted - total
        change, size = last - score, _dot(score, score)
        length = _dot(step, change) / _dot(change, change) if turn else np.ones_like(size)
        length = np.fmin(np.fmax(length, _SHORTEST), _LONGEST)
        step, last = score * np.minimum(length, np.sqrt(farthest / size))[:, None], score
        now, done = now + step, size < settled
        going = np.flatnonzero(~done & np.isfinite(size))
        if going.size < _FEW_LEFT * sets.size or turn == _MAX_STEPS - 1:
            found[sets[done]] = now[done]
            if not going.size:
                break
            sets, y, now, step, last, settled = (
                a[going] for a in (sets, y, now, step, last, settled)
            )
    return found


def _dot(one: Array, other: Array) -> Array:
    return np.einsum("sp,sp->s", one, other)
