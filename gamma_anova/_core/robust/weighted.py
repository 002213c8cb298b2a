"""Robust statistics of weighted rows, which are split into cells of one weight each."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..likelihood.stats import Stats
from ..numerics.special import Array
from . import variance
from .errors import GroupMeans

_NORMAL_FROM = 1e4  # the shape from which a cube root's moments come from their series


def cube_root_moments(shape: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of the cube root of a gamma variate of mean 1.

    That root is nearly normal (Wilson and Hilferty), so its z-score can be moved from a row
    of one weight to a row of another.
    """
    a = np.minimum(shape, _NORMAL_FROM)
    first, second = (special.poch(a, power) / a**power for power in (1 / 3, 2 / 3))
    return 1 - (1 - first) * a / shape, np.sqrt((second - first**2) * a / shape)


class Groups:
    """The groups of a one-way layout, each a run of cells."""

    def __init__(self, group: Array, nobs: Array, weight: Array) -> None:
        self._group, self._weight, self._mass = group, weight, nobs * weight
        self._starts = np.searchsorted(group, np.arange(group[-1] + 1))
        self.mass = self._sum(self._mass)
        self._leverage = weight / self.mass[group]
        self.effective_rows = self.mass**2 / self._sum(self._mass * weight)
        self._residual_df = nobs.sum() - self._starts.size

    def _sum(self, values: Array) -> Array:
        return np.add.reduceat(values, self._starts)

    def __call__(self, stats: Stats, cv2: Array, p_positive: None = None) -> GroupMeans:
        """Each group's log mean, and its moderated HC2 variance."""
        log_mean = np.log(self._sum(self._mass * np.exp(stats.log_mean)) / self.mass)
        squares = self._mass * variance.mean_squares(stats, cv2, log_mean[self._group])
        own = self._sum(squares * self._weight / np.maximum(1 - self._leverage, 1e-8)) / self.mass
        pooled, df = squares.sum(axis=0) / self._residual_df, self.effective_rows - 1
        moderated = variance.moderate(own * (df > 1e-9), pooled, df)
        return GroupMeans(
            log_mean, moderated / self.mass, pooled / self.mass, df, self._residual_df
        )
