"""The tests that say where a difference in the means comes from: the zeros, or the other rows."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .._core.nulls.hypotheses import METHODS
from .._core.nulls.sampling import canonical_order, simulated_pvalue
from .._core.numerics.special import Array
from .._core.zeros import shares
from .._data.zeros import WithZeros
from .._errors import GammaANOVAError
from .._result import UNNAMED, TestResult, simulation_fields

PARTS = ("zeros", "positive_means")
_OF_POSITIVE_ROWS = {"positive_means": "means", "shapes": "shapes", "scales": "scales"}
_FEW = 5  # rows of each sort for a share, which chi-square needs
_SAME_SHARE = "the share of zeros is the same throughout"


def gamma_part(analysis: Any) -> Any:
    """The analysis of the rows that are gamma variates."""
    return analysis.positive if analysis.data.has_zeros else analysis


def hypotheses(analysis: Any, usual: list[str], robust: bool) -> list[str]:
    """What the data can test, given what they could without any zeros."""
    if not analysis.data.has_zeros:
        return usual
    of_positive = analysis.positive.hypotheses(robust)
    names = ["positive_means" if name == "means" else name for name in of_positive]
    return [*usual[:1], "zeros", *(name for name in names if not robust or name != "distributions")]


def answers(analysis: Any, hypothesis: str) -> bool:
    """Whether `test` has this hypothesis."""
    return hypothesis in PARTS or (analysis.data.has_zeros and hypothesis in _OF_POSITIVE_ROWS)


def test(analysis: Any, hypothesis: str, method: str, robust: bool) -> TestResult:
    has_zeros = analysis.data.has_zeros
    if hypothesis == "zeros":  # it assumes nothing of the positive rows, so is robust as it is
        if method == UNNAMED:
            method = analysis.simulated_method
        if method not in WithZeros.methods:
            raise GammaANOVAError("The test of zeros has the methods 'bootstrap' and 'chi2'.")
        if has_zeros:
            return analysis.keep((hypothesis, method), lambda: _of_shares(analysis, method))
        df = analysis.test("means", "chi2").df
        return TestResult(
            0.0, 1.0, df, method, _SAME_SHARE, METHODS[method], note="no row is zero."
        )
    if not has_zeros:
        return analysis.test("means", method, robust)

    def run() -> TestResult:
        result = analysis.positive.test(_OF_POSITIVE_ROWS[hypothesis], method, robust)
        wording = f"among the positive values, {result.null_hypothesis}"
        return replace(result, null_hypothesis=wording)

    return analysis.keep((hypothesis, method, *["robust"] * robust), run)


def _of_shares(analysis: Any, method: str) -> TestResult:
    order = canonical_order(analysis.stats)
    nobs, zeros, design = (
        analysis.stats.nobs[order],
        analysis.stats.zeros[order],
        analysis.share_design(),
    )
    design = None if design is None or design.shape[1] == len(nobs) else design[order]
    df = (len(nobs) if design is None else design.shape[1]) - 1
    statistic: Array = shares.lrt(nobs, zeros, design)
    pvalue, null = special.chdtrc(df, statistic), None
    if method == "bootstrap":
        with analysis.simulations.run("zeros") as run:
            null = shares.simulate(nobs, float(np.sum(zeros) / np.sum(nobs)), design, *run)
        pvalue = simulated_pvalue(statistic - 1e-6, null)
    fields = simulation_fields(pvalue[0], null, analysis.simulations.seed)
    if null is None and min(zeros.sum(), (nobs - zeros).sum()) < _FEW * (df + 1):
        fields["note"] = "with so few zeros, or other rows, this p-value is approximate."
    return TestResult(
        float(statistic[0]), float(pvalue[0]), df, method, _SAME_SHARE, METHODS[method], **fields
    )
