"""Simultaneous inference for a family of ratios: p-values, rejections and confidence limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._core.intervals.multiplicity import Adjustment, evidence, pvalues
from .._core.numerics.special import Array
from .._core.robust.intervals import RobustEstimate, weakest, widest
from .inversion import InvertedTest


@dataclass(frozen=True)
class Family:
    """A family's level, and its adjustments for multiplicity.

    ``gamma`` adjusts the gamma model's z-scores. ``student`` and ``partner`` adjust the two parts
    of a robust estimate: its t statistic and the gamma model's r*.
    """

    alpha: float
    gamma: Adjustment
    student: Adjustment
    partner: Adjustment

    @classmethod
    def single(cls, alpha: float, alternative: str) -> Family:
        return cls(alpha, *[Adjustment("none", alternative, 1, 2)] * 3)

    @cached_property
    def _rules(self) -> list[tuple[Adjustment, float]]:
        return [(one, one.critical(self.alpha)) for one in (self.gamma, self.student, self.partner)]

    def judge(self, ratio: Any, with_limits: bool = True, roughly: bool = False) -> list[Array]:
        """The log ratios, raw and adjusted p-values, rejections and, if wanted, both limits.

        ``roughly``, only the rejections are exact: p-values may be a little too small.
        """
        if isinstance(ratio, InvertedTest):
            return self._of_test(ratio, with_limits)
        alternative = self.gamma.alternative
        parts, rules = [ratio], self._rules
        if isinstance(ratio, RobustEstimate):
            parts, rules = ratio.parts, rules[1:]
        z_scores = [
            part.z_score(np.zeros(1), critical if roughly else 1)
            for part, (_, critical) in zip(parts, rules, strict=False)
        ]
        z_score, adjusted, reject, spans = weakest(z_scores), [], [], []
        for part, own, (adjustment, critical) in zip(parts, z_scores, rules, strict=False):
            judged = np.where(evidence(z_score, alternative) > 0, own, z_score)
            adjusted.append(adjustment.pvalues(judged))
            reject.append(evidence(judged, alternative) > critical)
            spans += [part.limits(critical, own)] if with_limits else []
        found = [pvalues(z_score, alternative), np.max(adjusted, axis=0), np.all(reject, axis=0)]
        return [ratio.estimate, *found, *(widest(spans) if spans else ())]

    def _of_test(self, ratio: InvertedTest, with_limits: bool) -> list[Array]:
        """`judge` for an inverted test. Below its least level, the plain estimate extends it."""
        alternative = self.gamma.alternative
        alpha = max(self.alpha, ratio.least_alpha(alternative))
        pvalue = np.full(1, ratio.pvalue(alternative))
        limits: Any = ratio.limits(alpha, alternative) if with_limits else []
        if alpha > self.alpha:
            _, plain, _, _, *ends = self.judge(ratio.plain, with_limits)
            pvalue = np.where(pvalue <= alpha, np.minimum(plain, pvalue), pvalue)
            limits = limits and widest([limits, (ends[0], ends[1])])
        return [ratio.estimate, pvalue, pvalue, pvalue <= self.alpha, *limits]
