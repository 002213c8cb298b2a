"""Costly, smooth functions at many points, from their values at Chebyshev's nodes."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev

from .linear import chunks
from .special import Array

_MOST_NODES, _AT_ONCE = 120, 1 << 14
_LAST_TERMS = 1e-11  # the size below which a series' last terms show that it has converged


def interpolate(exact: Callable[[Array], Array], points: Array, scale: float) -> Array:
    """Approximate ``exact(points)``, which has a row for each function, by Chebyshev series.

    ``scale`` is about the distance over which the functions change their form. ``exact`` is
    evaluated at every point instead if that is no more work, or if the first function's series has
    not converged to `_LAST_TERMS`.
    """
    half = np.ptp(points) / 2 if points.size else 0.0
    size = 14 + 12 * half / scale
    if not (half > 0 and size < min(_MOST_NODES, points.size)):
        return exact(points)
    (nodes, transform), middle = _nodes(int(size)), points.min() + half
    series = exact(middle + half * nodes) @ transform
    if not np.abs(series[0, -3:]).max() < _LAST_TERMS:
        return exact(points)
    x, found = (points - middle) / half, np.empty((len(series), points.size))
    for part in chunks(x.size, _AT_ONCE):
        np.matmul(series, _polynomials(x[part], nodes.size), out=found[:, part])
    return found


@cache
def _nodes(count: int) -> tuple[Array, Array]:
    """Chebyshev's nodes, and the matrix that turns the values there into a series."""
    nodes = chebyshev.chebpts1(count)
    return nodes, _polynomials(nodes, count).T * np.r_[1, np.full(count - 1, 2)] / count


def _polynomials(x: Array, count: int) -> Array:
    found, twice = np.empty((count, x.size)), 2 * x
    found[0], found[1] = 1, x
    for k in range(2, count):
        np.multiply(twice, found[k - 1], out=found[k])
        found[k] -= found[k - 2]
    return found
