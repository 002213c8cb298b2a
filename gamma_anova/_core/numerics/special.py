"""The special functions of the gamma likelihood, free of cancellation at any shape.

With shape ``a`` and mean ``mu``, the log-density of ``y`` is

    c(a) - a d(ln(y / mu)) - ln y,

where ``c(a) = a ln a - a - ln Gamma(a)`` is the `normaliser` and ``d(x) = e^x - 1 - x`` is the
`half_deviance`. The mean of ``d`` over some rows is their *spread* about ``mu``; about their own
mean it is ``s = ln(AM / GM)``. The maximum likelihood shape for a spread is `ml_shape`, and the
log-likelihood it reaches is `profile`.

A bootstrap calls these millions of times, so they are read from splines built on first use.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import special

Array = NDArray[Any]
Values = Array | float  # an array, or one number to broadcast
Index = Array | slice  # positions, a mask or a slice

MAX_EXPONENT = 600.0  # exp() of this leaves room to multiply by a count and a shape
_SERIES_FROM = 12.0  # Stirling's series below is exact to rounding from here on
_STIRLING = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156])
_POWERS = -1.0 - 2 * np.arange(_STIRLING.size)
# The series' coefficients in each derivative, from the highest power down.
_SERIES = [(_STIRLING * special.poch(_POWERS - k + 1, k))[::-1].tolist() for k in range(4)]


def relative_error(x: Array) -> Array:
    """``y / mu - 1`` from ``x = ln(y / mu)``, capped to avoid overflow."""
    return np.expm1(np.minimum(x, MAX_EXPONENT))


def half_deviance(x: Array) -> Array:
    """``d(x) = e^x - 1 - x``: half the gamma deviance of ``y`` at ``x = ln(y / mu)``."""
    x = np.minimum(x, MAX_EXPONENT)
    value = np.expm1(x)
    value -= x
    return value


def normaliser(a: Values, order: int = 0) -> Array:
    """``c(a)``, or ``a^order`` times its derivative of that order (up to 3).

    ``c'(a) = ln a - digamma(a)`` is the expected spread about the true mean. Order 0 takes
    complex ``a`` too.
    """
    a = np.asarray(a) * 1.0
    large = np.abs(a) >= _SERIES_FROM
    low, high = np.where(large, 1.0, a), np.where(large, a, _SERIES_FROM)
    square, remainder = (1 / high) ** 2, np.zeros(())
    for term in _SERIES[order]:
        remainder = remainder * square + term
    remainder = remainder / high
    if order == 0:
        direct = low * np.log(low) - low - special.loggamma(low)
        return np.where(large, 0.5 * np.log(high / (2 * np.pi)) - remainder, direct)
    if order == 1:
        return np.where(large, 0.5 - remainder, low * (np.log(low) - special.digamma(low)))
    if order == 2:
        return np.where(large, -0.5 - remainder, low - low**2 * special.zeta(2, low))
    return np.where(large, 1 - remainder, 2 * low**3 * special.zeta(3, low) - low)


class _Spline:
    """A cubic Hermite spline on an even grid, linear beyond it; good to about 1e-13.

    ``exact(z)`` gives values and slopes. Every function here is linear to rounding for
    ``|z| > 40``.
    """

    _LIMIT, _DENSITY = 40, 128

    def __init__(self, exact: Callable[[Array], tuple[Array, Array]]) -> None:
        self._exact = exact

    @cached_property
    def _coefficients(self) -> Array:
        half = self._LIMIT * self._DENSITY
        value, slope = self._exact(np.arange(-half, half + 1) / self._DENSITY)
        slope = slope / self._DENSITY
        rise, left, right = np.diff(value), slope[:-1], slope[1:]
        table = np.array([value[:-1], left, 3 * rise - 2 * left - right, left + right - 2 * rise])
        table[2:, [0, -1]] = 0.0
        return np.ascontiguousarray(table.T)

    def _locate(self, z: Array) -> tuple[Array, Array, Array, Array, Array]:
        """The offset from the knot, and its coefficients: one gather is faster than four."""
        half = self._LIMIT * self._DENSITY
        offset = z * self._DENSITY
        knot = np.floor(offset).clip(-half, half - 1)
        offset -= knot
        c = self._coefficients.take((knot + half).astype(np.intp), axis=0, mode="clip")
        return offset, c[..., 0], c[..., 1], c[..., 2], c[..., 3]

    def __call__(self, z: Array) -> Array:
        f, c0, c1, c2, c3 = self._locate(z)
        value = f * c3
        for c in (c2, c1):
            value += c
            value *= f
        value += c0
        return value

    def with_slope(self, z: Array) -> tuple[Array, Array]:
        f, c0, c1, c2, c3 = self._locate(z)
        slope = f * c3
        value = slope + c2
        slope += value
        slope *= f
        value *= f
        value += c1
        slope += value
        slope *= self._DENSITY
        value *= f
        value += c0
        return value, slope


def _solved_shapes(log_spread: Array) -> tuple[Array, Array]:
    """Newton's method on Krishnamoorthy et al.'s equation 3, for the splines' knots."""
    s = np.exp(log_spread)
    a = 0.75 / s
    for _ in range(6):
        first = normaliser(a, 1)
        a = a * np.exp(np.log(a * s / first) * first / normaliser(a, 2))
    return a, s


def _exact_profile(z: Array) -> tuple[Array, Array]:
    a, s = _solved_shapes(z)
    return normaliser(a) - a * s, -a * s


def _exact_shape_times_spread(z: Array) -> tuple[Array, Array]:
    a, s = _solved_shapes(z)
    return a * s, a * s * (1 + a * s / normaliser(a, 2))


def _exact_normaliser(z: Array) -> tuple[Array, Array]:
    return normaliser(np.exp(z)), normaliser(np.exp(z), 1)


def _exact_normaliser_slope(z: Array) -> tuple[Array, Array]:
    first = normaliser(np.exp(z), 1)
    return first, first + normaliser(np.exp(z), 2)


def _exact_inverse_digamma(z: Array) -> tuple[Array, Array]:
    y = np.where(z < 0, -np.expm1(-z), z)
    log_a = z.copy()
    for _ in range(8):
        a = np.exp(log_a)
        slope = 1 - normaliser(a, 2) / a
        log_a -= (special.digamma(a) - y) / slope
    return log_a, (1 - np.minimum(y, 0)) / slope


_PROFILE = _Spline(_exact_profile)
_SHAPE_TIMES_SPREAD = _Spline(_exact_shape_times_spread)
_NORMALISER = _Spline(_exact_normaliser)
_NORMALISER_SLOPE = _Spline(_exact_normaliser_slope)
_INVERSE_DIGAMMA = _Spline(_exact_inverse_digamma)


def profile(spread: Array) -> Array:
    """``g(s) = max over a of c(a) - a s``. It is convex, with slope ``-ml_shape(s)``."""
    return _PROFILE(np.log(spread))


def ml_shape(spread: Array) -> Array:
    """The root of ``ln a - digamma(a) = s`` (Krishnamoorthy et al., equation 3)."""
    return _SHAPE_TIMES_SPREAD(np.log(spread)) / spread


def ml_shape_and_decay(spread: Array) -> tuple[Array, Array]:
    """The maximum likelihood shape ``a`` of a spread ``s``, and ``-d ln a / ds <= 1 / s``."""
    product, slope = _SHAPE_TIMES_SPREAD.with_slope(np.log(spread))
    return product / spread, (1 - slope / product) / spread


def tabulated_normaliser(log_shape: Array) -> Array:
    """`normaliser` from the log of the shape."""
    return _NORMALISER(log_shape)


def shape_score_and_information(log_shape: Array) -> tuple[Array, Array]:
    """``a c'(a)`` and ``-a^2 c''(a)``, one row's information on ``ln a``. Both run from 1 to ½."""
    first, slope = _NORMALISER_SLOPE.with_slope(log_shape)
    return first, first - slope


def normaliser_and_derivatives(log_shape: Array) -> tuple[Array, Array, Array]:
    """``c(a)``, ``a c'(a)`` and ``-a^2 c''(a)``, from the log of the shape ``a``."""
    return _NORMALISER(log_shape), *shape_score_and_information(log_shape)


def log_inverse_digamma(y: Array) -> Array:
    """``ln a`` such that ``digamma(a) = y``."""
    return _INVERSE_DIGAMMA(np.maximum(y, 0) - np.log1p(-np.minimum(y, 0)))


def log_mean_exp(x: Array, weights: Array) -> Array:
    """The log of the weighted mean of ``exp(x)`` down the first axis."""
    top = x.max(axis=0)
    return top + np.log((weights * np.exp(x - top)).sum(axis=0) / weights.sum(axis=0))
