"""The search for a common mean's highest maximum, where `common_mean`'s bounds do not apply."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..numerics.special import Array
from .newton import Moves, higher, maximise
from .stats import Fit

_STARTS = 24  # from the tightest groups' means, and as many on a grid
_SHAPE_STEPS = 16


def starting_means(own: Array, precision: Array, beyond: float = 0.0) -> Array:
    """Some groups' ``own`` log means, and a grid that reaches so far ``beyond`` the largest."""
    tightest = own[np.argsort(-precision, kind="stable")[:_STARTS]]
    return np.r_[tightest, np.linspace(own.min(), own.max() + beyond, _STARTS)]


def search_common_mean(
    stats: Any, best: Fit, moves: Moves, means: Array, shape: Array, sets: Array | None = None
) -> Fit:
    """Update ``best`` with any higher maximum that is reached from these log ``means``.

    Each start is in one of the ``sets``, by default the first. ``shape`` is the groups' own, or the
    one they share, and each start takes the best of a ladder of shapes below that.
    """
    sets = np.zeros(means.size, np.intp) if sets is None else sets
    part, shape, means = stats.sets(sets), shape[:, sets], means[None]
    depth = np.log1p(shape * 10 * np.ptp(np.r_[part.log_mean, means], axis=0) ** 2)
    if (fixed := getattr(part, "fixed_shapes", None)) is not None:
        shape, depth = np.where(fixed, best.shape[:, sets], shape), depth * ~fixed
    ladder = np.log(shape) - np.linspace(0, 1, _SHAPE_STEPS)[:, None, None] * depth
    with np.errstate(all="ignore"):
        kernels = np.array([part.kernel(means, log_shape) for log_shape in ladder])
    if len(shape) == 1:
        kernels = kernels.sum(axis=1, keepdims=True)
    log_shape = np.take_along_axis(ladder, kernels.argmax(axis=0)[None], axis=0)[0]
    return higher(best, maximise(part, Fit(means, np.exp(log_shape), means[0]), moves), sets)
