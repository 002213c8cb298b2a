"""What an analysis asks of a fitted model, whether that is a one-way layout or a regression."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum
from typing import NamedTuple

from ..._core.censoring.unbounded import OneSided
from ..._core.intervals.estimate import Pivot
from ..._core.intervals.linear import Linear
from ..._core.intervals.quantiles import Quantile, Target
from ..._core.likelihood.stats import Fit, Stats
from ..._core.methods import GAMMA_MODEL, Methods
from ..._core.numerics.special import Array
from ..._core.robust.errors import StandardError
from ..._core.robust.intervals import Student
from ..batches import Batched
from ..cells import Cells
from ..robust import FromCells

BATCH = 1 << 18  # elements of the information matrices of estimates computed together


class GammaCheck(Enum):
    """When a robust result must also satisfy the gamma model."""

    NEVER = "the gamma model's means are not the robust ones"
    IN_SMALL_SAMPLES = "it allows for the skewness of a small sample's mean"
    ALWAYS = "the robust result itself rests on the gamma model"


class Point(NamedTuple):
    """Where quantiles are wanted: their log means, and in a regression their other predictors."""

    log_means: Linear
    others: tuple[Target, ...] = ()


class Estimator(ABC):
    """A model of the ``data``'s cells. Functions of its coefficients are asked for in batches."""

    gamma_check = GammaCheck.IN_SMALL_SAMPLES

    def __init__(self, data: Cells, one_shape: bool) -> None:
        self.data, self.one_shape = data, one_shape

    def estimates(self, functions: Linear) -> Batched[Pivot]:
        """The gamma model's estimates of these functions."""
        return Batched(lambda batch: self.estimate(functions.take(batch)), self.batches(functions))

    @property
    def term_check(self) -> GammaCheck:
        """`gamma_check` for the test of a term, whose null model may not be a one-way layout."""
        return self.gamma_check

    @property
    def borrows_df(self) -> bool:
        """Whether robust ratios borrow the df of the pooled variance, as they do under one shape.

        The gamma model must check them too, to allow for the skewness of small samples' means.
        """
        return self.one_shape and self.gamma_check is not GammaCheck.NEVER

    def methods(self, robust: bool) -> Methods:
        """How the means are estimated."""
        return GAMMA_MODEL, *self.data.kind.likelihood

    @property
    @abstractmethod
    def fit(self) -> Fit:
        """The maximum likelihood fit."""

    @property
    def robust_log_mean(self) -> Array:
        """The cells' fitted log means, by a method that is consistent for any distribution."""
        return self.fit.log_mean

    @abstractmethod
    def on_cells(self, functions: Linear) -> Array:
        """A row for each function, of the weights that give it from the cells' log means."""

    @abstractmethod
    def batches(self, functions: Linear) -> list[Array]:
        """The positions of the functions, in batches that the methods below take together."""

    @abstractmethod
    def estimate(self, batch: Linear) -> Pivot:
        """The gamma model's estimates."""

    def bound(self, batch: Linear) -> OneSided | None:
        """The `estimate`, if censoring leaves only a bound of it; otherwise None."""
        return None

    @abstractmethod
    def error(self, batch: Linear) -> StandardError:
        """The robust standard errors."""

    @abstractmethod
    def quantiles(self, points: Point, q: float) -> Batched[Quantile]:
        """The gamma model's ``q`` quantiles at these points."""

    def check_max_t(self, robust: bool) -> None:
        """Refuse ``adjust="bootstrap"`` where the pairs of a replicate have no z-scores."""
        return

    @abstractmethod
    def max_t(self, pairs: Linear, alternative: str) -> tuple[Fit, Callable[[Stats], Array]]:
        """A fit with equal means, and a function for the most extreme pair in its replicates."""

    @abstractmethod
    def permuted(self, pairs: Linear, nobs: Array) -> FromCells[Student]:
        """A function for the pairs' robust estimates, in permuted cells of ``nobs`` rows."""
