"""P-values adjusted for a family of comparisons, each given as a standard normal score."""

from __future__ import annotations

import numpy as np
from scipy import optimize, special

from ..numerics.special import Array

ADJUSTMENTS = ("tukey", "sidak", "bonferroni", "none")


def two_sided(score: Array) -> Array:
    return 2 * special.ndtr(-np.abs(score))


def _range_tail(width: Array, n_means: int) -> Array:
    """The chance that so many standard normals span more than ``width``.

    It conditions on the largest, and is written so that a far tail keeps its digits.
    """
    step = 0.1
    width = np.minimum(width, 60.0)[:, None]
    top = width / 2 + np.arange(-9, 10, step)
    log_below = special.log_ndtr(top)
    outside = np.minimum(np.exp(special.log_ndtr(top - width) - log_below), 1 - 1e-16)
    density = n_means * np.exp((n_means - 1) * log_below - top**2 / 2) / np.sqrt(2 * np.pi)
    return -step * (density * np.expm1((n_means - 1) * np.log1p(-outside))).sum(axis=1)


def adjusted_pvalues(score: Array, adjust: str, n_tests: int, n_means: int) -> Array:
    """Single-step adjustment, so that one critical value gives simultaneous intervals."""
    raw = two_sided(score)
    if adjust == "none" or n_tests == 1:
        return raw
    if adjust == "bonferroni":
        return np.minimum(n_tests * raw, 1.0)
    if adjust == "sidak":
        return -np.expm1(n_tests * np.log1p(-np.minimum(raw, 1 - 1e-16)))
    parts = np.array_split(np.sqrt(2) * np.abs(score), score.size // 4096 + 1)
    return np.clip(np.concatenate([_range_tail(part, n_means) for part in parts]), raw, 1.0)


def critical_value(alpha: float, adjust: str = "none", n_tests: int = 1, n_means: int = 1) -> float:
    """The score at which the adjusted p-value is ``alpha``."""

    def excess(score: float) -> float:
        return adjusted_pvalues(np.array([score]), adjust, n_tests, n_means)[0] - alpha

    return optimize.brentq(excess, 0.0, 40.0, xtol=1e-13)
