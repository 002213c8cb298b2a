"""The exact distribution of ``R = n s``, which depends on ``n`` and the shape alone.

``exp(-R)`` is a product of independent betas (Glaser; Tripathi and Keating, equation 22). In
terms of the normaliser ``c``, that makes ``ln E exp(-t R) = K(a + t) - K(a)``, with
``K(a) = c(n a) - n c(a)``. Independent groups with one shape add their ``K``.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import optimize, special

from ..numerics.roots import find_root
from ..numerics.special import Array, Values, normaliser


def cumulant(nobs: Values, shape: Values, order: int) -> Array:
    """The cumulant of that order (1 to 3) of ``shape * R``."""
    return (-1) ** order * (normaliser(nobs * shape, order) - nobs * normaliser(shape, order))


def power_of_gamma(nobs: Values, shape: Values) -> tuple[Array, Array, Array]:
    """``scale, order, power`` such that ``R`` is nearly ``scale * gamma(order) ** power``.

    It has R's mean and variance, and its skewness to first order. From 12 rows up, the two
    distribution functions are within 0.001 at any shape, and the gap falls as ``1 / n``.
    """
    return matching_power(shape, *(cumulant(nobs, shape, order) for order in (1, 2, 3)))


def matching_power(shape: Values, k1: Array, k2: Array, k3: Array) -> tuple[Array, Array, Array]:
    """`power_of_gamma` for a variable ``X``, from the first three cumulants of ``shape * X``."""
    power = 1 / (3 - k3 * k1 / k2**2)
    log_variance = np.log1p(k2 / k1**2) / power**2
    order = 1 / log_variance + (2 * power**2 - 1) * log_variance / 12 + 0.5 - power
    return k1 / (shape * special.poch(order, power)), order, power


def log_laplace(nobs: Array, shape: Values, t: Array) -> Array:
    """``ln E exp(-t R)`` for the sum of ``R`` over groups of these sizes; ``t`` may be complex."""
    total: Values = 0.0
    for n, count in zip(*np.unique(nobs, return_counts=True), strict=True):
        total += count * (normaliser(n * (shape + t)) - normaliser(n * shape))
    return total - nobs.sum() * (normaliser(shape + t) - normaliser(shape))


def unbiased_shape(nobs: Array, spread: Array) -> Array:
    """For each column, the shape at which the groups' expected total ``R`` is the observed one."""
    observed = (nobs * spread).sum(axis=0)
    sizes = np.broadcast_to(nobs, spread.shape)

    def excess(log_shape: Array, which: Array) -> Array:
        expected = cumulant(sizes[:, which], np.exp(log_shape), 1).sum(axis=0)
        return np.log(expected / observed[which]) - log_shape

    return np.exp(find_root(excess, np.log((sizes - 1).sum(axis=0) / (2 * observed)), reach=100))


def invert(log_transform: Callable[[Array], Array], pole: float, x: float) -> tuple[float, float]:
    """``P(X <= x)`` and ``P(X > x)`` of a positive variable, from its log Laplace transform.

    The transform must be singular only on the real axis, from ``-pole`` down. The Bromwich
    integral is taken along a hyperbola through the integrand's saddle point, by the trapezoid
    rule, so the smaller tail keeps its relative accuracy however far out it is.
    """

    def height(t: Array) -> Array:
        return t * x + log_transform(t) - np.log(np.abs(t))

    # The pole at 0 splits the axis: a contour to its right gives the lower tail, to its left
    # the upper. The lower saddle belongs to the smaller tail.
    searches = [
        (lambda v: np.exp(v) / x, (-1.0, 35.0)),
        (lambda v: -pole / (1 + np.exp(v)), (-30.0, 30.0)),
    ]
    saddles = []
    for place, bounds in searches:
        found = optimize.minimize_scalar(
            lambda v, place=place: height(place(v)), bounds=bounds, options={"xatol": 1e-7}
        )
        saddles.append((found.fun + np.log(abs(place(found.x))), place(found.x)))
    level, saddle = min(saddles)
    small = 0.0
    if level > -800:
        delta = 0.01 * min(abs(saddle), saddle + pole)
        bend = height(saddle + delta) - 2 * height(saddle) + height(saddle - delta)
        width = delta / np.sqrt(bend)
        v = np.arange(0, 8, 1 / 20)
        t = saddle + width * (1j * np.sinh(v) - (np.cosh(v) - 1) / 2)
        slope = width * (1j * np.cosh(v) - np.sinh(v) / 2)
        terms = (np.exp(t * x + log_transform(t)) * slope / t).imag
        small = min(abs(terms.sum() - terms[0] / 2) / (20 * np.pi), 1.0)
    return (small, 1 - small) if saddle > 0 else (1 - small, small)


def exact_tails(nobs: Array, total: float, shape: float) -> tuple[float, float]:
    """Both tail probabilities of the groups' total ``R`` at a common shape."""
    return invert(lambda t: log_laplace(nobs, shape, t), shape, total)


def shape_limits(
    tails: Callable[[float], tuple[float, float]],
    guess: float,
    alpha: float,
    alternative: str = "two-sided",
) -> tuple[float, float]:
    """The confidence limits of the shape, given the lower and upper tails of ``R`` at any shape."""
    level = alpha / 2 if alternative == "two-sided" else alpha

    def limit(side: int) -> float:
        def gap(log_shape: Array, _: Array) -> Array:
            tail = np.clip(tails(float(np.exp(log_shape[0])))[side], 1e-300, 1 - 1e-16)
            return np.arcsinh([(special.ndtri(tail) - special.ndtri(level)) * (1 if side else -1)])

        return float(np.exp(find_root(gap, np.log([guess]), reach=100, tolerance=1e-9)[0]))

    return 0.0 if alternative == "less" else limit(
        0
    ), np.inf if alternative == "greater" else limit(1)
