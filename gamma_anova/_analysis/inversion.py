"""The confidence interval of a term of one df: the ratios that its robust test does not reject."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from .._core.intervals.multiplicity import FARTHEST, critical_value
from .._core.numerics.roots import find_root
from .._core.numerics.special import Array
from .._core.robust.intervals import RobustEstimate
from .._errors import warn
from . import policy, runner

# Tolerances of a limit, in standard errors. The first is within its search's Monte Carlo error.
_SIMULATED, _EXACT = 0.04, 1e-4
_EXCEEDING = 100  # the search has enough replicates for this many to exceed the statistic
_REACH = 40.0  # a log ratio to the estimate, past which a limit is 0 or infinite
_UNBOUNDED = (
    "A robust limit is 0 or infinite, because so few values are measured or positive that "
    "permuting them rules out no ratio on that side. For the gamma model's limit, leave out "
    "robust=True."
)


class InvertedTest:
    """Inference on the log ratio ``contrast @ log means``, by inverting the test of ``question``.

    A nonzero value is tested as zero is, in the data with that ratio divided out. ``plain`` is the
    estimate as it would be without this test, and ``profile`` is the gamma model's.
    """

    def __init__(
        self, analysis: Any, question: Any, contrast: Array, plain: Any, profile: Any
    ) -> None:
        self._analysis, self._question, self._contrast = analysis, question, contrast
        self.plain, self.estimate, self._profile = plain, plain.estimate, profile
        self._comparison = analysis.comparison(question)

    @cached_property
    def _choice(self) -> policy.Choice:
        count = self._analysis.simulations.n_resamples
        return policy.robust(self._comparison, self._analysis.gamma_below, "bootstrap", count)

    def _search_choice(self, level: float) -> policy.Choice:
        """The method for locating a limit, with fewer replicates. The test fixes its side of 1."""
        enough = int(np.ceil(_EXCEEDING / level)) - 1
        return replace(self._choice, replicates=min(self._choice.replicates, enough))

    def least_alpha(self, alternative: str) -> float:
        """The lowest level at which the test can reject."""
        choice = self._choice
        floor = max(self._comparison.robust.floor(), 1 / (choice.replicates + 1))
        has_floor = choice.replicates and floor <= choice.coarse
        return floor / (1 + (alternative != "two-sided")) if has_floor else 0.0

    def pvalue(self, alternative: str) -> float:
        both = self._analysis.answer(self._question, "bootstrap", True).pvalue
        if alternative == "two-sided":
            return both
        agrees = (self.estimate.item() > 0) == (alternative == "greater")
        return both / 2 if agrees else 1 - both / 2

    def _z_score(self, value: float) -> float:
        """The signed z-score of the robust p-value at log ratio ``value``; 0 if the fit fails."""
        offset = self._contrast * value / (self._contrast @ self._contrast)
        robust = self._comparison.robust_without(offset[:, None])
        if not np.isfinite(robust.statistic[0]):
            return 0.0
        pvalue, replicates = runner.own_pvalue(robust, self._search, self._analysis.simulations)
        # Halfway to the next p-value below, so that one equal to the level counts as rejecting.
        pvalue -= 0.5 / (replicates + 1) if replicates else 0
        side = np.sign(self._contrast @ robust.log_mean[:, 0])
        return side * min(-special.ndtri(pvalue / 2), FARTHEST)

    def limits(self, alpha: float, alternative: str) -> list[Array]:
        """The limits of the log ratio, which exclude zero exactly when the test rejects."""
        critical, plain = critical_value(alpha, alternative), self.plain
        self._search = self._search_choice(alpha)
        is_robust = isinstance(plain, RobustEstimate)
        gamma, zero = self._profile if self._choice.partner else None, np.zeros(1)
        start = (
            gamma.limits(critical, gamma.z_score(zero)) if gamma else plain.student.limits(critical)
        )
        error = plain.student.error.value.item() if is_robust else 1.0
        limits = []
        for side, direction, first in zip((-1, 1), ("greater", "less"), start, strict=True):
            limit = np.full(1, side * np.inf)
            if alternative in (direction, "two-sided") and np.isfinite(first):
                level = alpha / (1 + (alternative == "two-sided"))
                excludes = self.pvalue(direction) <= level
                limit[0] = self._limit(side, critical, first.item(), error, bool(gamma), excludes)
                if np.isinf(limit[0]):
                    warn(_UNBOUNDED)
            limits.append(limit)
        return limits

    def _limit(
        self, side: int, critical: float, start: float, error: float, at_least: bool, excludes: bool
    ) -> float:
        """One limit, sought in standard errors from ``start``; only outward, if ``at_least``."""

        def value(step: Any) -> Any:
            return start + side * error * step

        def gap(step: Array, _: Array) -> Array:
            return np.array([critical + side * self._z_score(value(step.item()))])

        zero, low = -side * start / error, 0.0 if at_least else -np.inf
        margin = 1e-9 * (1 + abs(zero))
        low, high = (
            (min(low, zero - margin), zero - margin)
            if excludes
            else (max(low, zero + margin), np.inf)
        )
        tolerance = _SIMULATED if self._choice.replicates else _EXACT
        reach = _REACH / error + abs(zero)
        return value(
            find_root(gap, np.zeros(1), low=low, high=high, reach=reach, tolerance=tolerance)[0]
        )
