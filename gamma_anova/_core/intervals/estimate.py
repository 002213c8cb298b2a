"""The one kind of estimate, and the family of inferences that share an error rate.

Means, ratios, contrasts, slopes and quantiles are all estimates of a logarithm. Whatever method is
behind one, the rest of the package asks of it only what `Estimate` lists.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ..methods import Methods
from ..numerics.special import Array, Values
from .multiplicity import Adjustment, oriented, pvalues


class Limits(NamedTuple):
    """Confidence limits. One that the data do not bound, or that is not wanted, is infinite."""

    lower: Array
    upper: Array

    def joined(self, other: Limits) -> Limits:
        """The shortest interval that holds both."""
        return Limits(np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper))


class Evidence(NamedTuple):
    """The test of a hypothesised value. ``z_score`` is positive if the estimate is above it."""

    z_score: Array
    pvalue: Array
    adjusted: Array  # the p-value, adjusted for the family
    reject: Array


@dataclass(frozen=True)
class Family:
    """Inferences that together have the error rate ``alpha``, by an ``adjustment``.

    A robust estimate may have to satisfy the gamma model too. That check has the adjustment
    ``of_check``, which by default is the same.
    """

    alpha: float
    adjustment: Adjustment
    of_check: Adjustment | None = None

    @classmethod
    def single(cls, alpha: float, alternative: str = "two-sided") -> Family:
        """One inference by itself, with no adjustment."""
        return cls(alpha, Adjustment("none", alternative, 1, 2))

    @property
    def alternative(self) -> str:
        return self.adjustment.alternative

    @cached_property
    def critical(self) -> float:
        """The z-score past which a value is rejected."""
        return self.adjustment.critical(self.alpha)

    @cached_property
    def for_check(self) -> Family:
        return Family(self.alpha, self.of_check) if self.of_check else self

    def evidence(self, z_score: Array) -> Evidence:
        """The p-values and the verdicts that these z-scores have in this family."""
        raw, adjusted = pvalues(z_score, self.alternative), self.adjustment.pvalues(z_score)
        return Evidence(z_score, raw, adjusted, oriented(z_score, self.alternative) > self.critical)

    def sided(self, limits: Limits) -> Limits:
        """Two limits, less the one that a one-sided alternative does not have."""
        endless = np.full(limits.lower.shape, np.inf)
        return Limits(
            -endless if self.alternative == "less" else limits.lower,
            endless if self.alternative == "greater" else limits.upper,
        )


class Estimate(Protocol):
    """Estimates on the log scale, with their tests and limits. Arrays have an entry for each."""

    @property
    def value(self) -> Array:
        """The point estimates: infinite where the data give only a bound, and NaN if not that."""

    @property
    def methods(self) -> Methods:
        """The methods behind the tests and the limits."""

    def test(self, family: Family, null: Values = 0.0) -> Evidence:
        """The evidence against the hypothesis that the true value is ``null``."""

    def limits(self, family: Family, null: Values | None = None) -> Limits:
        """The values that `test` does not reject.

        A limit is found only to some tolerance. Given ``null``, the limits leave that value out
        exactly when `test` rejects it.
        """


class Pivot(ABC):
    """An `Estimate` that gives each hypothesised value a z-score, from which the rest follows."""

    @property
    @abstractmethod
    def value(self) -> Array: ...

    @property
    @abstractmethod
    def methods(self) -> Methods: ...

    @abstractmethod
    def z_score(self, null: Values) -> Array:
        """A standard normal deviate if the true value is ``null``. It falls as ``null`` rises."""

    @abstractmethod
    def limits_at(self, critical: float, null: Values | None = None) -> Limits:
        """The values whose z-scores are ``critical`` and its negative; see `Estimate.limits`."""

    def test(self, family: Family, null: Values = 0.0) -> Evidence:
        return family.evidence(self.z_score(null))

    def limits(self, family: Family, null: Values | None = None) -> Limits:
        return family.sided(self.limits_at(family.critical, null))


@dataclass(frozen=True)
class Shifted:
    """An `Estimate` plus a known constant."""

    inner: Estimate
    shift: Values

    @property
    def value(self) -> Array:
        return self.inner.value + self.shift

    @property
    def methods(self) -> Methods:
        return self.inner.methods

    def test(self, family: Family, null: Values = 0.0) -> Evidence:
        return self.inner.test(family, null - self.shift)

    def limits(self, family: Family, null: Values | None = None) -> Limits:
        lower, upper = self.inner.limits(family, None if null is None else null - self.shift)
        return Limits(lower + self.shift, upper + self.shift)
