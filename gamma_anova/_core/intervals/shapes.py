"""Estimates of a log shape or a log scale: exact for complete data, and otherwise by r*."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..likelihood import newton
from ..likelihood.stats import Fit, Stats
from ..methods import EXACT_SHAPE, Methods
from ..nulls import spread_law
from ..numerics.special import Array, Values, ml_shape
from .estimate import Limits, Pivot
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
        gap = (value - profile.value).clip(-600, 600)
        log_shape = np.log(best.shape) - np.where(gap < 0, gap, np.log1p(np.abs(gap)))
        log_mean = np.where(tied, value + log_shape, best.log_mean)
        start = Fit(log_mean, np.exp(log_shape), best.kernel)
        return newton.maximise(part, start, newton.in_groups((1 - tied, 0), (tied, 1), True))

    profile = Profile(
        stats, x, z, np.r_[tied[:, 0], 1.0 if scale_of is None else -1.0], best, constrain
    )
    return profile


@dataclass(frozen=True)
class ExactShape(Pivot):
    """The common log shape of some groups of complete data, from the exact law of their spread."""

    stats: Stats

    @property
    def value(self) -> Array:
        return np.log(ml_shape(self.stats.average(self.stats.spread)))

    @property
    def methods(self) -> Methods:
        return (EXACT_SHAPE,)

    def _tails(self, shape: float) -> tuple[float, float]:
        return spread_law.exact_tails(self.stats.nobs, self.stats.sum(self.stats.spread)[0], shape)

    def z_score(self, null: Values) -> Array:
        below, above = self._tails(np.exp(null).item())
        return np.full(1, -special.ndtri(below) if below < above else special.ndtri(above))

    def limits_at(self, critical: float, null: Values | None = None) -> Limits:
        guess, alpha = np.exp(self.value.item()), 2 * special.ndtr(-critical)
        with np.errstate(divide="ignore"):
            return Limits(*np.log(spread_law.shape_limits(self._tails, guess, alpha))[:, None])


@dataclass(frozen=True)
class Undetermined(Pivot):
    """An estimate that the data do not bound on either side, such as a borrowed shape."""

    size: int = 1

    @property
    def value(self) -> Array:
        return np.full(self.size, np.nan)

    @property
    def methods(self) -> Methods:
        return ()

    def z_score(self, null: Values) -> Array:
        return np.zeros(self.size)

    def limits_at(self, critical: float, null: Values | None = None) -> Limits:
        return Limits(np.full(self.size, -np.inf), np.full(self.size, np.inf))
