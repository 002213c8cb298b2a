"""The null and alternative models of a one-way layout's hypotheses."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._core.intervals.estimate import Pivot
from ..._core.intervals.linear import Linear
from ..._core.intervals.max_t import DIFFERENCE
from ..._core.likelihood.stats import Fit
from ..._core.methods import BOOTSTRAP, BY_KEY, CAT, LRT, PUBLISHED_LRT, Methods
from ..._core.nulls import hypotheses
from ..._core.nulls.sampling import Replicates, Run
from ..._core.numerics.special import Array
from ..._data import Data
from ..._errors import GammaANOVAError
from . import robust
from .comparison import Comparison, Size


def stream_name(hypothesis: hypotheses.Hypothesis, method: str) -> str:
    return f"{hypothesis.name} ({method})"


def gamma_methods(hypothesis: hypotheses.Hypothesis, method: str, is_complete: bool) -> Methods:
    """The records of a one-way test. The published LRTs are of complete data, with a shape each."""
    if method == "cat":
        return CAT, BOOTSTRAP
    return PUBLISHED_LRT if is_complete and hypothesis.needs_own_shapes else LRT, BY_KEY[method]


class OneWayComparison(Comparison):
    """The null and alternative models of one hypothesis in a one-way layout."""

    is_one_way = True

    def __init__(self, hypothesis: hypotheses.Hypothesis, data: Data) -> None:
        self.data, self._hypothesis = data.modelled(hypothesis.fewest_rows), hypothesis
        self.name, self.wording = hypothesis.name, hypothesis.wording
        self.df = hypothesis.df(data.stats.n_groups)

    def stream(self, method: str) -> str:
        return stream_name(self._hypothesis, method)

    def methods(self, method: str) -> Methods:
        return gamma_methods(self._hypothesis, method, not self.data.kind.likelihood)

    def check(self, method: str) -> None:
        check_method(self._hypothesis, method)
        self.data.kind.check_method(method)

    def size(self) -> Size:
        stats, size = self.data.stats, Size(smallest_group=self.data.stats.n_gamma.min())
        if not self.data.support.refits_rows:
            return size
        return replace(
            size,
            refitted_rows=stats.total[0],
            fewest_measured=self.data.support.effective_rows(self._null_fit).min(),
            one_shape=not self._hypothesis.needs_own_shapes,
        )

    @cached_property
    def _null_fit(self) -> Fit:
        return self._hypothesis.null(self.data.stats)

    def statistic(self, method: str) -> Array:
        statistic = self._hypothesis.observed(method, self.data.stats, self._null_fit)
        if np.isnan(statistic[0]):
            remedy = "Too few values are measured: merge or leave out sparse groups."
            if self.name == "means" and self._hypothesis.needs_own_shapes:
                remedy = "Pass equal_shape=True."
            raise GammaANOVAError(f"The likelihood has no maximum here. {remedy}")
        return statistic

    def replicates(self, method: str, run: Run) -> Replicates:
        own = np.arange(self.data.stats.n_groups) if self._hypothesis.needs_own_shapes else None
        statistic, source = self._hypothesis.simulation(method, self._null_fit)
        return self._simulate(statistic, source, run, (None, own))

    def bartlett_factor(self) -> float:
        return self._hypothesis.bartlett_factor(self.data.stats, self._null_fit).item()

    def _effect(self) -> Pivot | None:
        if self.name != "means" or self.df != 1:
            return None
        ratio = Linear.of_groups(np.array([[0], [1]]), DIFFERENCE)
        return self.data.in_groups(not self._hypothesis.needs_own_shapes).estimate(ratio)

    def _robust(self, data: Data) -> robust.RobustStatistic:
        for_robust = robust.under_equal_groups(data)
        if self.name == "means":
            return robust.of_means(for_robust)
        data.require_rows(f"The robust test of equal {self.name}")
        return (robust.of_cvs if self.name == "shapes" else robust.of_distributions)(for_robust)


def check_method(hypothesis: hypotheses.Hypothesis, method: str) -> None:
    if method == "cat" and hypothesis.eta is None:
        raise GammaANOVAError(
            f"method='cat' is defined for 'means' and 'shapes', not {hypothesis.name!r}. Use "
            "'bootstrap'."
        )
