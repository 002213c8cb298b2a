"""Data with true zeros, under a hurdle."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from scipy import special

from .._core.intervals import profiles
from .._core.intervals.quantiles import Quantile
from .._core.likelihood.stats import Fit, Stats, summarise
from .._core.nulls import goodness
from .._core.nulls.hypotheses import Hypothesis
from .._core.numerics.special import Array
from .._core.zeros import sampling
from .._core.zeros.data import Hurdle, positive_part
from .._core.zeros.hypotheses import DISTRIBUTIONS
from .._core.zeros.intervals import is_separated, with_zeros_added
from .._errors import GammaANOVAError, Note
from .base import Data, Refit, checked_robust
from .complete import Complete
from .robust import RobustData
from .rows import Rows

_SLIGHT = 0.05  # a negligible ratio of the variance from the zeros to that from the other rows
_ROWS_FOR_A_ZERO = 10  # the rows that a zero is worth in bringing a statistic near chi-square
_AT_THE_EDGE = 15.0  # log odds that stand for a probability of 0 or 1


@dataclass(frozen=True)
class WithZeros(Data):
    """Data with zeros, under a hurdle model. ``cv2`` is the positive rows' squared CV."""

    stats: Hurdle

    name: ClassVar = "data with zeros"
    option: ClassVar = "zeros='hurdle'"
    alone: ClassVar = (
        "A value below a limit may be a zero or not. Censor the zeros at the limit too, as in "
        "Censored(y, below=y < limit, limit=limit)."
    )
    refit_cost: ClassVar = 2.0
    has_zeros: ClassVar = True
    one_row: ClassVar = "positive value"
    counted: ClassVar = "zero"
    methods: ClassVar = ("bootstrap", "chi2")
    regression_methods: ClassVar = methods
    fitted_hypotheses: ClassVar = ("means",)
    robust_hypotheses: ClassVar = ("means", "zeros", "positive_means", "shapes")

    @staticmethod
    def holds(rows: Rows) -> bool:
        return bool(rows.y.min() == 0)

    @classmethod
    def summarise(cls, rows: Rows, n_cells: int, strata: Array | None = None) -> WithZeros:
        kept = np.flatnonzero(rows.y)
        if not kept.size:
            raise GammaANOVAError("Every value is zero, so there is nothing to compare.")
        cell, counts = rows.cell[kept], None if rows.counts is None else rows.counts[kept]
        seen = np.bincount(cell, minlength=n_cells) > 0
        codes = cell if seen.all() else (np.cumsum(seen) - 1)[cell]
        part, unit, found = summarise(rows.y[kept], codes, int(seen.sum()), counts)
        nobs, log_mean, spread, cv2 = np.zeros((4, n_cells, 1))
        log_mean += part.average(part.log_mean)
        nobs[seen], log_mean[seen], spread[seen], cv2[seen] = *vars(part).values(), found
        every = np.bincount(rows.cell, rows.counts, n_cells)[:, None] * 1.0
        return cls(Hurdle.of(every, Stats(nobs, log_mean, spread)), unit, cv2, rows)

    @cached_property
    def _seen(self) -> Array:
        return self.stats.positive.nobs[:, 0] > 0

    @cached_property
    def positive(self) -> Data:
        rows, seen = self.rows and self.rows.take(self.rows.y > 0), self._seen
        rows = rows and replace(rows, cell=(np.cumsum(seen) - 1)[rows.cell])
        cv2 = None if self.cv2 is None else self.cv2[seen]
        return Complete(self.stats.positive.groups(seen), self.unit, cv2, rows)

    @cached_property
    def _for_robust(self) -> RobustData:
        """The means and CVs of all the rows, zeros included."""
        assert self.cv2 is not None
        stats, seen = self.stats, self._seen[:, None]
        cv2 = seen * (stats.nobs * self.cv2 + stats.zeros) / np.maximum(stats.positive.nobs, 1)
        overall = Stats(stats.nobs, np.where(seen, stats.log_mean, -np.inf), cv2 / 2)
        return RobustData(
            overall, self.unit, cv2, self.rows, stats.n_gamma / stats.nobs, stats.fewest
        )

    def shapeless(self) -> dict[str, Array]:
        reasons = "has only one positive value", "has positive values that are all equal"
        return dict(zip(reasons, self.positive.shapeless().values(), strict=True))

    def fits_exactly(self, mean_design: Array, cells: Any = slice(None)) -> bool:
        chosen = np.zeros(self._seen.size, bool)
        chosen[cells] = True
        chosen = chosen[self._seen]
        return not chosen.any() or self.positive.fits_exactly(mean_design[self._seen], chosen)

    def doubts_of_coefficients(self, mean_design: Array, fit: Fit) -> str:
        return (
            "Some shares of zeros are fitted as exactly 0 or 1. Their logit_zero coefficients only "
            "stand for very large numbers, and Wald intervals take those shares as known: use "
            "GammaANOVA's tests and intervals."
        ) * bool((np.abs(fit.zero_logits[0]) > _AT_THE_EDGE).any())

    def modelled(self, fewest: int, zero_design: Array | None = None) -> WithZeros:
        stats = replace(self.stats, fewest=fewest)
        return replace(self, stats=stats if zero_design is None else stats.with_design(zero_design))

    def hypothesis(self, name: str, equal_shape: bool) -> Hypothesis:
        return DISTRIBUTIONS if name == "distributions" else super().hypothesis(name, equal_shape)

    def by_row(self) -> Hurdle:
        each, positive = super().by_row(), self.require_rows().y[:, None] > 0
        part = Stats(each.nobs * positive, np.where(positive, each.log_mean, 0.0), each.spread)
        return Hurdle.of(each.nobs, part)

    def residuals(self, fit: Fit) -> Array:
        """Quantile residuals, with a zero placed at half the probability of a zero."""
        logit, z = self._at_rows(fit).zero_logits[0][:, 0], self.checked_residuals(fit)
        log_p_zero, log_rest = special.log_expit(logit), special.log_expit(-logit)
        with np.errstate(invalid="ignore"):
            below = np.logaddexp(log_p_zero, log_rest + special.log_ndtr(z))
        above = log_rest + special.log_ndtr(-z)
        z_scores = np.where(below < above, special.ndtri_exp(below), -special.ndtri_exp(above))
        return np.where(np.isnan(z), special.ndtri_exp(log_p_zero - np.log(2)), z_scores)

    def checked_residuals(self, fit: Fit) -> Array:
        """The positive rows' quantile residuals under their gamma distribution; NaN for zeros."""
        z_scores = np.full(self.require_rows().y.size, np.nan)
        part = positive_part(fit).groups(self._seen)
        z_scores[self.require_rows().y > 0] = self.positive.residuals(part)
        return z_scores

    def sampler(self, fit: Fit) -> Any:
        stats = self.stats
        return sampling.Sampler(
            stats.nobs, fit, np.arange(stats.n_groups), stats.design, stats.fewest
        )

    def residual_sampler(self, fit: Fit, refit: Refit) -> goodness.ResidualSampler:
        return sampling.residual_sampler(self.stats, fit, refit)

    def _of_sample(self, rows: Rows, cells: Array) -> Data:
        design = self.stats.design
        return self.summarise(rows, cells.size).modelled(
            0, None if design is None else design[cells]
        )

    def effective_rows(self, fit: Fit) -> Array:
        """Each cell's positive rows, scaled down where a few zeros give much of the variance."""
        rows, zeros = self.stats.n_gamma[:, 0], self.stats.zeros.sum()
        matter = zeros * fit.shape.max() > _SLIGHT * rows.sum()
        return rows * (min(_ROWS_FOR_A_ZERO * zeros / rows.sum(), 1) if matter else 1)

    def quantiles(self, groups: Array, q: float, equal_shape: bool) -> Quantile:
        own, inside = (
            profiles.of_group_quantiles(stats, groups[0], q, equal_shape)
            for stats in (self.stats, with_zeros_added(self.stats))
        )
        return replace(inside, reported=own.point)

    def robust_means(self, x: Array, fit: Fit) -> Array:
        """Quasi-likelihood log means, since the hurdle's would depend on its model of the zeros."""
        return checked_robust(self._for_robust.quasi_fit(x)(self._for_robust.stats))

    def working_shapes(self, fit: Fit) -> Array:
        return np.ones(self.stats.nobs.shape)

    def check_calibration(self, one_way: bool) -> None:
        if not one_way:
            raise self.refusal("In a larger model, adjust='bootstrap'", "Use the default.")

    def for_robust(self, null_fit: Callable[[], Fit] | None = None) -> RobustData:
        return self._for_robust

    def _as_complete(self, fit: Fit) -> tuple[Data, Fit, Any]:
        part = positive_part(fit).groups(self._seen)
        return self.positive._as_complete(part)[0], part, self._seen

    def counts(self) -> dict[str, Array]:
        return {"Zeros": self.stats.zeros}

    def group_columns(self, mean: Array, shape: Array) -> dict[str, Array]:
        positive_mean = self.unit * np.exp(self.stats.positive.log_mean[:, 0])
        own = {"zeros": self.stats.zeros[:, 0].astype(np.int64), "positive_mean": positive_mean}
        return super().group_columns(positive_mean, shape) | own

    def shown_columns(self) -> dict[str, str]:
        return {"Mean > 0": "positive_mean", "CV > 0": "cv"}

    def notes(self, fit: Fit, unbounded: Array, group: Array, labels: Any) -> list[str]:
        notes = ["Means include the zeros; shapes and CVs are those of the positive values."]
        return notes + [
            Note(
                "The model of the zeros fits some rows perfectly, which widens its intervals.",
                "A simpler zero_formula may suit these data better.",
            )
        ] * is_separated(self.stats)
