"""Robust estimates: Student's t with a robust error, alone or checked by the gamma model."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..intervals.estimate import Estimate, Evidence, Family, Limits, Pivot
from ..intervals.multiplicity import oriented
from ..methods import BORROWED_DF, SANDWICH_T, Methods, union
from ..numerics.special import Array, Values
from .errors import StandardError


def t_to_z(t: Array, df: Values) -> Array:
    """The normal deviate that has the same tail probability as Student's t."""
    return -np.sign(t) * special.ndtri(special.stdtr(df, -np.abs(t)))


def z_to_t(z_score: float, df: Values) -> Array:
    """The inverse of `t_to_z`."""
    return -special.stdtrit(df, special.ndtr(-z_score))


@dataclass(frozen=True)
class Student(Pivot):
    """Estimates whose distance from the truth, over their ``error``, is Student's t."""

    centre: Array
    error: StandardError
    made_by: Methods = (SANDWICH_T,)

    @property
    def value(self) -> Array:
        return self.centre

    @property
    def methods(self) -> Methods:
        return self.made_by

    def borrowing(self) -> Student:
        """The same, with the df of `StandardError.borrowing`."""
        return Student(self.centre, self.error.borrowing(), (*self.made_by, BORROWED_DF))

    def z_score(self, null: Values) -> Array:
        return t_to_z((self.centre - null) / self.error.value, self.error.df)

    def limits_at(self, critical: float, null: Values | None = None) -> Limits:
        reach = self.error.value * z_to_t(critical, self.error.df)
        return Limits(self.centre - reach, self.centre + reach)


@dataclass(frozen=True)
class Cautious:
    """The more cautious of two `Estimate`s: a value is rejected only if both reject it.

    The ``check``, which is the gamma model's, counts only for the estimates where it ``applies``.
    """

    main: Estimate
    check: Estimate
    applies: Array

    @property
    def value(self) -> Array:
        return self.main.value

    @property
    def methods(self) -> Methods:
        return union([self.main.methods, self.check.methods])

    def test(self, family: Family, null: Values = 0.0) -> Evidence:
        main, check = self.main.test(family, null), self.check.test(family.for_check, null)
        # The z-score nearer to zero; or zero, where the two point opposite ways.
        nearer = np.clip(main.z_score, np.minimum(check.z_score, 0), np.maximum(check.z_score, 0))
        found = family.evidence(np.where(self.applies, nearer, main.z_score))
        each = self.applies & (oriented(nearer, family.alternative) > 0)
        return found._replace(
            adjusted=np.where(each, np.maximum(main.adjusted, check.adjusted), found.adjusted),
            reject=np.where(each, main.reject & check.reject, found.reject),
        )

    def limits(self, family: Family, null: Values | None = None) -> Limits:
        main = self.main.limits(family, null)
        both = main.joined(self.check.limits(family.for_check, null))
        return Limits(*np.where(self.applies, both, main))
