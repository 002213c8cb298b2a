"""The `Profile` of a shape or a scale, for data that have no exact interval."""

from __future__ import annotations

import numpy as np

from ..likelihood import newton
from ..likelihood.stats import Fit, Stats
from ..numerics.special import Array
from .rstar import Profile


def of_shape(stats: Stats, best: Fit, scale_of: int | None = None) -> Profile:
    """The profile of the groups' common log shape, or of the log scale of group ``scale_of``."""
    tied = (np.arange(stats.n_groups) == scale_of)[:, None] * 1.0  # its mean moves with the shape
    x, z = np.eye(stats.n_groups), np.ones(tied.shape)
    best = best.by_cell(stats.n_groups)

    def constrain(part: Stats, value: Array, which: Array) -> Fit:
        if scale_of is None:
            start = Fit(best.log_mean, np.exp(value.clip(-600, 600))[None], best.kernel)
            return newton.maximise(part, start, newton.in_designs(x, z[:, :0]))
        # The shape moves to meet a smaller scale, and mostly the mean to meet a larger one.
        gap = (value - profile.estimate).clip(-600, 600)
        log_shape = np.log(best.shape) - np.where(gap < 0, gap, np.log1p(np.abs(gap)))
        log_mean = np.where(tied, value + log_shape, best.log_mean)
        start = Fit(log_mean, np.exp(log_shape), best.kernel)
        return newton.maximise(part, start, newton.in_groups((1 - tied, 0), (tied, 1), True))

    profile = Profile(
        stats, x, z, np.r_[tied[:, 0], 1.0 if scale_of is None else -1.0], best, constrain
    )
    return profile
