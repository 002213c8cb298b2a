"""Restarts in search of the best common mean, for censored, weighted or hurdle data.

The bounds by which `common_mean` finds the global maximum hold only for complete data.
"""

from __future__ import annotations

import numpy as np

from ..numerics.special import Array
from .newton import Moves, higher, maximise
from .stats import Fit, Stats

_STARTS = 24  # from the most precise groups' means, and as many on a grid
_SHAPE_STEPS = 16


def starting_means(own: Array, precision: Array, beyond: float = 0.0) -> Array:
    """Starting values for a common log mean, from the groups' ``own`` and their precisions.

    They are the most precise groups' log means, and an even grid from the least log mean to
    ``beyond`` above the greatest.
    """
    tightest = own[np.argsort(-precision, kind="stable")[:_STARTS]]
    return np.r_[tightest, np.linspace(own.min(), own.max() + beyond, _STARTS)]


def search_common_mean(
    stats: Stats, best: Fit, moves: Moves, means: Array, shape: Array, sets: Array | None = None
) -> Fit:
    """Update ``best`` with any higher maximum that is reached from these log ``means``.

    ``sets`` gives each start's data set, by default the first. ``shape`` is the groups' own, or the
    one they share, and each start takes the best of a grid of shapes below that.
    """
    sets = np.zeros(means.size, np.intp) if sets is None else sets
    part, shape, means = stats.sets(sets), shape[:, sets], means[None]
    depth = np.log1p(shape * 10 * np.ptp(np.r_[part.log_mean, means], axis=0) ** 2)
    if (fixed := part.fixed_shapes) is not None:
        shape, depth = np.where(fixed, best.shape[:, sets], shape), depth * ~fixed
    ladder = np.log(shape) - np.linspace(0, 1, _SHAPE_STEPS)[:, None, None] * depth
    with np.errstate(all="ignore"):
        kernels = np.array([part.kernel(means, log_shape) for log_shape in ladder])
    if len(shape) == 1:
        kernels = kernels.sum(axis=1, keepdims=True)
    log_shape = np.take_along_axis(ladder, kernels.argmax(axis=0)[None], axis=0)[0]
    return higher(best, maximise(part, Fit(means, np.exp(log_shape), means[0]), moves), sets)
