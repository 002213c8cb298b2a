"""Robust intervals: a value is rejected only if both the gamma model and a sandwich t reject it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from ..intervals.multiplicity import FARTHEST
from ..numerics.special import Array
from .errors import StandardError


@dataclass(frozen=True)
class Student:
    """Student's t for estimates on the log scale, converted to a z-score."""

    estimate: Array
    error: StandardError

    def z_score(self, value: Array, above: float = 1.0) -> Array:
        t = (self.estimate - value) / self.error.value
        return -np.sign(t) * special.ndtri(special.stdtr(self.error.df, -np.abs(t)))

    def limits(self, critical: float, at_zero: Array | None = None) -> tuple[Array, Array]:
        reach = -self.error.value * special.stdtrit(self.error.df, special.ndtr(-critical))
        return self.estimate - reach, self.estimate + reach


@dataclass(frozen=True)
class Partner:
    """The gamma half of a robust estimate. Where ``has_say`` is false, it rejects every value."""

    profile: Any
    has_say: Array

    def z_score(self, value: Array, above: float = 1.0) -> Array:
        anything = FARTHEST * np.sign(self.profile.estimate - value)
        return np.where(self.has_say, self.profile.z_score(value, above), anything)

    def limits(self, critical: float, at_zero: Array | None = None) -> tuple[Array, Array]:
        lower, upper = self.profile.limits(critical, at_zero)
        return np.where(self.has_say, lower, np.inf), np.where(self.has_say, upper, -np.inf)


def weakest(z_scores: Sequence[Array]) -> Array:
    """The z-score nearest to zero; or zero, where their signs differ."""
    return reduce(lambda a, b: np.clip(a, np.minimum(b, 0), np.maximum(b, 0)), z_scores)


def widest(limits: Sequence[tuple[Array, Array]]) -> tuple[Array, Array]:
    lower, upper = zip(*limits, strict=True)
    return np.min(lower, axis=0), np.max(upper, axis=0)


@dataclass(frozen=True)
class RobustEstimate:
    """An estimate whose interval keeps every value that the t or the gamma interval keeps."""

    student: Student
    partner: Partner | None = None

    @classmethod
    def of(
        cls, profile: Any, error: StandardError, gamma_below: Any, borrows: bool = False
    ) -> RobustEstimate:
        """Join a t to a gamma profile, which from ``gamma_below`` df up gives only the estimate."""
        has_say = error.df < gamma_below
        student = Student(profile.estimate, error.borrowing() if borrows else error)
        return cls(student, Partner(profile, has_say) if has_say.any() else None)

    @property
    def estimate(self) -> Array:
        return self.student.estimate

    @property
    def parts(self) -> list[Any]:
        return [self.student, self.partner] if self.partner else [self.student]

    def z_score(self, value: Array, above: float = 1.0) -> Array:
        return weakest([part.z_score(value, above) for part in self.parts])

    def limits(self, critical: float, at_zero: Array | None = None) -> tuple[Array, Array]:
        return widest([part.limits(critical) for part in self.parts])


@dataclass(frozen=True)
class _Shifted:
    inner: Any
    shift: Any

    @property
    def estimate(self) -> Array:
        return self.inner.estimate + self.shift

    def z_score(self, value: Array, above: float = 1.0) -> Array:
        return self.inner.z_score(value - self.shift, above)

    def limits(self, critical: float, at_zero: Array | None = None) -> tuple[Array, Array]:
        lower, upper = self.inner.limits(critical)
        return lower + self.shift, upper + self.shift


def shifted(estimate: Any, shift: Any) -> Any:
    """Any estimate of a log, robust or not, plus a constant."""
    if not isinstance(estimate, RobustEstimate):
        return _Shifted(estimate, shift)
    student, partner = estimate.student, estimate.partner
    return RobustEstimate(
        Student(student.estimate + shift, student.error),
        partner and Partner(_Shifted(partner.profile, shift), partner.has_say),
    )
