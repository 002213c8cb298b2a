"""The means that solve the gamma's estimating equations, whatever the data's distribution."""

from __future__ import annotations

import numpy as np

from ..likelihood.regression import Regression
from ..likelihood.stats import Stats
from ..numerics.special import Array

_ZERO = -80.0  # the log mean of a cell of zeros, relative to the largest


class QuasiFit:
    """The quasi-likelihood fit (Wedderburn, 1974) of a design whose cells weigh ``mass``.

    Where the data have ``zeros``, a cell's sample mean may be zero.
    """

    def __init__(self, design: Array, mass: Array, zeros: bool) -> None:
        self._model, self._mass, self._zeros = Regression(design, np.ones(mass.shape)), mass, zeros

    def __call__(self, stats: Stats) -> Array:
        """The log means: NaN where they did not converge, and -inf if any of them is zero."""
        with np.errstate(all="ignore"):
            if not self._zeros:
                fit = self._model.fit(Stats(self._mass, stats.log_mean, stats.spread))
                return np.where(np.isnan(fit.kernel), np.nan, fit.log_mean)
            least = stats.log_mean.max(axis=0) + _ZERO
            floored = Stats(self._mass, np.maximum(stats.log_mean, least), stats.spread)
            fit = self._model.maximise_from(floored, self._mass * (stats.log_mean > least))
        log_mean = np.where(fit.log_mean.min(axis=0) < least - _ZERO / 4, -np.inf, fit.log_mean)
        return np.where(np.isnan(fit.kernel), np.nan, log_mean)
