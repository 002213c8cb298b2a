"""The distribution of r* in the limit of large shapes, which is the normal linear model."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import interpolate, special

from ..numerics.special import Array, half_deviance

_FARTHEST, _KNOTS = 30, 400  # the largest z-score at which the map is tabulated, and the knots
_REACH = 8  # nor beyond this times the root of the df, past which the tails underflow


@lru_cache(maxsize=4096)
def calibration(nobs: float, n_means: int, of_variance: bool) -> Callable[[Array], Array]:
    """The map from ``r*`` to the exact z-score, in a normal linear model.

    The pivot is Student's t for a function of the means, and chi-square for the variance.
    """
    df = nobs - n_means
    z = np.linspace(-1, 1, _KNOTS) * min(_FARTHEST, _REACH * np.sqrt(df))
    tail = special.ndtr(-np.abs(z))
    if of_variance:
        inverses = special.gammaincinv(df / 2, tail), special.gammainccinv(df / 2, tail)
        log_ratio = np.log(2 * np.where(z < 0, *inverses) / nobs)
        r = np.sign(log_ratio) * np.sqrt(nobs * half_deviance(log_ratio))
        log_u = np.log(np.sqrt(nobs / 2) * np.abs(np.expm1(log_ratio))) + n_means / 2 * log_ratio
    else:
        # This is t² / df. Older SciPy's own t quantiles are not monotone this far out.
        ratio = special.betainccinv(0.5, df / 2, 2 * tail) / special.betaincinv(
            df / 2, 0.5, 2 * tail
        )
        r = np.sign(z) * np.sqrt(nobs * np.log1p(ratio))
        log_u = np.log(nobs * ratio) / 2 - (n_means + 1) / 2 * np.log1p(ratio)
    r_star = r + (log_u - np.log(np.abs(r))) / r
    spline = interpolate.CubicSpline(r_star, z)

    def calibrate(x: Array) -> Array:
        inside = np.clip(x, r_star[0], r_star[-1])
        return spline(inside) + (x - inside)

    return calibrate
