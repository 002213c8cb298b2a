"""The tests that say where a difference in the means comes from: the zeros, or the other rows."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Protocol

from ..._core.nulls.hypotheses import METHODS
from ..._core.nulls.sampling import Replicates, Run, canonical_order
from ..._core.numerics.special import Array
from ..._core.zeros import logistic
from ..._data import Data
from ..._data.zeros import WithZeros
from ..._errors import GammaANOVAError
from ..._result import Facts, TestResult
from .comparison import Comparison, Question, Size
from .policy import AUTO

PARTS = ("zeros", "positive_means")
_OF_POSITIVE_ROWS = {"positive_means": "means", "shapes": "shapes", "scales": "scales"}
_SAME_ZEROS = "the share of zeros is the same throughout"


class Tested(Protocol):
    """What these tests need of an analysis."""

    data: Data

    @property
    def positive(self) -> Tested: ...

    def hypotheses(self, robust: bool) -> list[str]: ...

    def test(self, hypothesis: str, method: str, robust: bool) -> TestResult: ...

    def answer(self, question: Question, method: str) -> TestResult: ...

    def keep(self, key: Hashable, compute: Callable[[], TestResult]) -> TestResult: ...


def hypotheses(analysis: Tested, usual: list[str], robust: bool) -> list[str]:
    """The hypotheses that the data can test, given the ``usual`` ones of data without zeros."""
    if not isinstance(analysis.data, WithZeros):
        return usual
    of_positive = analysis.positive.hypotheses(robust)
    names = ["positive_means" if name == "means" else name for name in of_positive]
    return [*usual[:1], "zeros", *(name for name in names if not robust or name != "distributions")]


def answers(analysis: Tested, hypothesis: str) -> bool:
    """Whether this module's `test` handles the hypothesis."""
    return hypothesis in PARTS or (
        isinstance(analysis.data, WithZeros) and hypothesis in _OF_POSITIVE_ROWS
    )


def test(analysis: Tested, hypothesis: str, method: str, robust: bool) -> TestResult:
    """Run a test that `answers` accepts, for data with or without zeros."""
    has_zeros = isinstance(analysis.data, WithZeros)
    if hypothesis == "zeros":  # it assumes nothing of the positive rows, so is robust as it is
        if has_zeros:
            is_default = robust and method == "bootstrap"  # as in any robust test
            return analysis.answer(hypothesis, AUTO if is_default else method)
        ZeroComparison.check(method)
        about = analysis.test("means", "chi2", False).df, method, _SAME_ZEROS, METHODS[method]
        return TestResult._of(0.0, 1.0, *about, Facts(caveat="no row is zero."))
    if not has_zeros:
        return analysis.test("means", method, robust)

    def run() -> TestResult:
        result = analysis.positive.test(_OF_POSITIVE_ROWS[hypothesis], method, robust)
        wording = f"among the positive values, {result.null_hypothesis}"
        return replace(result, null_hypothesis=wording)

    return analysis.keep((hypothesis, method, robust), run)


class ZeroComparison(Comparison):
    """One probability of a zero against the analysis's model of it, by logistic regression."""

    name, wording, slack = "zeros", _SAME_ZEROS, 1e-6

    def __init__(self, data: Data, design: Array | None) -> None:
        """``design`` is that of the alternative's log odds; None gives each cell its own."""
        assert isinstance(data, WithZeros)
        self.data, order = data, canonical_order(data.stats)
        self._nobs, self._zeros = data.stats.nobs[order], data.stats.zeros[order]
        self._design = None if design is None or design.shape[1] == order.size else design[order]
        self.df = (order.size if self._design is None else self._design.shape[1]) - 1

    @staticmethod
    def check(method: str) -> None:
        if method not in WithZeros.kind.methods:
            raise GammaANOVAError("The test of zeros has the methods 'bootstrap' and 'chi2'.")

    def size(self) -> Size:
        rarer = min(self._zeros.sum(), (self._nobs - self._zeros).sum()) / (self.df + 1)
        return Size(refitted_rows=0 if self._design is None else len(self._nobs), rarer_rows=rarer)

    def statistic(self, method: str) -> Array:
        return logistic.lrt(self._nobs, self._zeros, self._design)

    def replicates(self, method: str, run: Run) -> Replicates:
        p_zero = float(self._zeros.sum() / self._nobs.sum())
        return Replicates(logistic.simulate(self._nobs, p_zero, self._design, *run))
