"""r* for a hurdle. It needs a maximum inside the parameter space, and a share of 0 is not."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..intervals import profiles
from ..intervals.rstar import Profile
from ..likelihood.regression import THOROUGH, Regression
from ..likelihood.stats import Fit
from ..numerics.linear import orthonormalise, rebase
from ..numerics.special import Array
from .data import Hurdle

# The zeros added for each share that is fitted as 0. The limit of that share by itself is then
# close to the exact mid-p one.
_ADDED = 0.25
_AT_THE_EDGE = 12.0  # log odds, beyond those of one row in all, that stand for a share of 0 or 1


@dataclass(frozen=True)
class Steadied:
    """The data's own ``estimate``, and the ``profile`` of the data with `_ADDED` zeros."""

    profile: Profile
    estimate: Array

    def score(self, value: Array) -> Array:
        score = self.profile.score(value)
        return np.where(score * (self.estimate - value) > 0, score, 0.0)

    def limits(self, critical: float, at_zero: Array | None = None) -> tuple[Array, Array]:
        lower, upper = self.profile.limits(critical, at_zero)
        return np.minimum(lower, self.estimate), np.maximum(upper, self.estimate)


def _steadied(stats: Hurdle, added: Array) -> Hurdle:
    return Hurdle.of(stats.nobs + added, stats.positive, design=stats.design)


@profiles.of_groups.register(Hurdle)
def of_groups(stats: Hurdle, groups: Array, weights: Array, equal_shape: bool) -> Steadied:
    inside = _steadied(stats, _ADDED * (stats.zeros == 0))
    profile = profiles.of_group_means(inside, groups, weights, equal_shape)
    return Steadied(profile, weights @ stats.log_mean[groups[:, 0]])


@profiles.estimate.register(Hurdle)
def estimate(stats: Hurdle, x: Array, z: Array, weights: Array, best: Fit) -> Steadied:
    """`profiles.of_coefficients`, for one data set."""
    basis, weights = rebase(x, weights)
    value, logit = weights @ basis.T @ best.log_mean, best.further[0][:, 0]
    edge = np.abs(logit) > _AT_THE_EDGE + np.log(stats.total[0]) / 4
    if edge.any():
        kept = ~(edge & (logit > 0))  # where only zeros are expected, they say nothing of the mean
        stats, basis, z, edge = stats.groups(kept), basis[kept], z[kept], edge[kept]
        z, added = z[:, orthonormalise(z)[1]], edge * _ADDED
        if stats.design is not None:
            added *= (orthonormalise(np.sqrt(stats.nobs) * stats.design)[0] ** 2).sum(axis=1)
        stats = _steadied(stats, added[:, None])
        best = Regression(basis, z).fit(stats, random_starts=THOROUGH)
    return Steadied(profiles.of_coefficients(stats, basis, z, weights, best), value)
