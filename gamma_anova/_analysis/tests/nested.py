"""Nested regressions: the two designs that test a term, and their likelihood ratio."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from ..._core.intervals.estimate import Pivot
from ..._core.intervals.linear import Linear
from ..._core.likelihood.regression import Regression, nested_lrt
from ..._core.likelihood.stats import Fit, likelihood_ratio
from ..._core.nulls import bartlett_terms
from ..._core.nulls.sampling import Replicates, Run
from ..._core.numerics.special import Array
from ..._data import Data
from ..._errors import UnavailableError
from ..._model.likelihood import checked_fit
from . import robust
from .comparison import Comparison, Question, Size

Models = tuple[Regression, Regression]  # the smaller, and the larger
_T = TypeVar("_T")
_LEAST_FACTOR = 0.5  # floor of the Bartlett factor: an expansion that gives less has broken down


def one_way_only(what: str) -> UnavailableError:
    return UnavailableError(
        f"{what} is for one-way layouts only, and this model is larger. To ask it of the cells, "
        "with no covariate, write a formula such as 'y ~ C(a):C(b)'. For the means in this model, "
        "use anova_table() and conf_int(term=...)."
    )


class Whole(Protocol):
    """What the test of a term needs of the whole model that the term is in."""

    data: Data
    regression: Regression

    @property
    def fit(self) -> Fit: ...

    @property
    def size(self) -> Size: ...

    def keep(self, key: Hashable, compute: Callable[[], _T]) -> _T: ...

    def fewest_measured(self, question: Question) -> float: ...

    def shape_classes(self) -> Array | None: ...


class NestedModels(Comparison):
    """Two nested regressions of an analysis's cells, which differ in their model of the mean."""

    def __init__(
        self, analysis: Whole, key: Question, name: str, wording: str, models: Models
    ) -> None:
        self._analysis, self._key, self.data = analysis, key, analysis.data
        self.name, self.wording, (self.smaller, self.larger) = name, wording, models
        self.df = self.larger.n_params - self.smaller.n_params
        self._is_own = self.larger is analysis.regression

    def check(self, method: str) -> None:
        if method not in ("bootstrap", "bartlett", "chi2"):
            raise one_way_only(f"method={method!r}")
        self.data.kind.check_method(method, in_regression=True)

    def size(self) -> Size:
        analysis, size = self._analysis, self._analysis.size
        if not size.refitted_rows:
            return size
        fewest = analysis.fewest_measured(self._key)
        return replace(size, fewest_measured=fewest, one_shape=self.larger.one_shape)

    def _fit(self) -> tuple[Fit, Fit]:
        fit, stats = checked_fit(self.smaller, self.data.stats), self.data.stats
        # With several shapes or with zeros, the smaller fit may lead to a higher maximum.
        is_sure = self._is_own and self.larger.one_shape and not fit.zero_logits
        return fit, self._analysis.fit if is_sure else checked_fit(self.larger, stats, fit)

    @property
    def _fits(self) -> tuple[Fit, Fit]:
        """The smaller and the larger model's fits, cached in the analysis for every method."""
        return self._analysis.keep(("fits", self._key), self._fit)

    def statistic(self, method: str) -> Array:
        return likelihood_ratio(*self._fits[::-1])

    def replicates(self, method: str, run: Run) -> Replicates:
        larger = self.larger
        classes = larger.classes if larger.free_shapes and larger.n_classes > 1 else None
        lrt = partial(nested_lrt, self.smaller, larger, self._fits[0])
        return self._simulate(lrt, self._fits[0], run, (larger.x, classes))

    def bartlett_factor(self) -> float:
        models = self.smaller, self.larger
        mean = bartlett_terms.expected_lrt(*models, self.data.stats, self._fits[0])
        return max(mean / self.df, _LEAST_FACTOR)

    def bartlett_support(self) -> bartlett_terms.Support | None:
        if self._is_own:
            return self._analysis.size.bartlett
        return bartlett_terms.support(self.larger, self.data.stats, self._analysis.fit)

    def _effect(self) -> Pivot | None:
        smaller, larger = self.smaller.x, self.larger.x
        if larger.shape[1] - smaller.shape[1] != 1:
            return None
        added = larger @ np.linalg.svd(larger.T @ smaller)[0][:, -1]
        x, weights = np.c_[smaller, added / np.ptp(added)], np.eye(larger.shape[1])[-1:]
        estimator = self.data.estimator(x, self.larger.z, lambda: self._fits[1])
        return estimator.estimate(Linear.of_rows(weights))

    def _robust(self, data: Data) -> robust.RobustStatistic:
        """The robust statistic. Its fits have one shape; the gamma test's are reused if equal."""
        analysis, stats, known = self._analysis, data.stats, None
        one_shape = np.ones(stats.nobs.shape)
        for_robust = data.for_robust(
            lambda: checked_fit(Regression(self.smaller.x, one_shape), stats)
        )
        if data is self.data and not stats.is_iterative and self._is_own and self.larger.one_shape:
            kurtosis = analysis.keep(
                "kurtosis", partial(for_robust.kurtosis, analysis.fit.log_mean)
            )
            known = self._fits[0].log_mean, analysis.fit.log_mean, kurtosis
        designs = self.smaller.x, self.larger.x
        return robust.of_terms(for_robust, self.name, self.wording, designs, known)


class CellMeans(NestedModels):
    """One mean against a mean for each cell: a one-way layout, whose robust statistic it has."""

    is_one_way = True

    def _robust(self, data: Data) -> robust.RobustStatistic:
        return replace(robust.of_means(robust.under_equal_groups(data)), wording=self.wording)


class NestedShapeModels(NestedModels):
    """Two nested regressions that differ in their model of the shape."""

    def size(self) -> Size:
        """The sizes, less the analysis's Bartlett support if more shapes are tested than fitted."""
        size = super().size()
        return replace(size, bartlett=None) if self._analysis.regression.one_shape else size

    def _robust(self, data: Data) -> robust.RobustStatistic:
        classes = self._analysis.shape_classes()
        if classes is None:
            raise robust.refusal(
                "The test of this shape model",
                "For the gamma model's, leave out robust=True. Only shapes by groups of two rows "
                "or more have a robust test",
            )
        return robust.of_cvs(robust.residual_groups(self.data, self._analysis.fit, classes))
