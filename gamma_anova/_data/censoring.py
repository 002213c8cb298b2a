"""Data in which some rows are known only by their bounds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, ClassVar

import numpy as np

from .._core.censoring import gathering, probability, residuals, scheme, unbounded
from .._core.censoring.data import Censored, Observed
from .._core.intervals.quantiles import Quantile
from .._core.likelihood import oneway_fits
from .._core.likelihood.stats import Fit, log_ratio, summarise
from .._core.nulls import goodness
from .._core.numerics.linear import distinct_rows, gram, orthonormalise, solve_definite
from .._core.numerics.special import Array
from .._core.robust import dispersion
from .._core.robust.errors import StandardError
from .._core.robust.scores import ScoreSandwich
from .._errors import GammaANOVAError, Note, counted
from .base import Data, Errors, Refit
from .complete import Complete
from .robust import RobustData
from .rows import Rows

_ALL_CENSORED = (
    "Too few values are measured, or their bounds are too coarse, to estimate a shape even with "
    "equal_shape=True. If you gave a flag, check that it marks the censored rows."
)
_EXTRAPOLATED = 0.5  # the fraction of a mean in censored rows, past which the summary has a note
_MOST_COPIES = 20_000_000


def _observed(rows: Rows, unit: float, strata: Array) -> Censored:
    assert rows.bounds is not None
    if rows.frequencies.sum() > _MOST_COPIES:  # a replicate gives each unit a limit of its own
        raise WithCensoring.refusal(
            f"A total of freq_weights above {_MOST_COPIES:,}", "Analyse a sample of the units."
        )
    low, high = (log_ratio(bound, unit) for bound in rows.bounds)
    return gathering.summarise(
        Observed(rows.cell.astype(np.intp), low, high, rows.frequencies, strata)
    )


@dataclass(frozen=True)
class WithCensoring(Data):
    stats: Censored

    name: ClassVar = "censored data"
    counted: ClassVar = "censored"
    methods: ClassVar = ("bootstrap", "chi2")
    regression_methods: ClassVar = methods
    robust_hypotheses: ClassVar = ("means", "distributions")
    refit_cost: ClassVar = 20.0
    rests_on_gamma: ClassVar = True  # censored rows are imputed from the gamma model

    @staticmethod
    def holds(rows: Rows) -> bool:
        return rows.bounds is not None

    @classmethod
    def summarise(cls, rows: Rows, n_cells: int, strata: Array | None = None) -> WithCensoring:
        unit = float(rows.y.max())
        stats = _observed(rows, unit, np.arange(n_cells) if strata is None else strata)
        if stats.observed and stats.observed.strata.max() + 1 < n_cells:
            stats = scheme.with_exposure(stats)
        return cls(stats, unit, None, rows)

    def shapeless(self) -> dict[str, Array]:
        return {"has too few measured values": self.stats.shapeless[:, 0]}

    def borrows_shapes(self) -> bool:
        """Whether no `shapeless` group has a measured value, so their likelihoods are bounded."""
        if self.stats.shapeless.all():
            raise GammaANOVAError(_ALL_CENSORED)
        return not (self.stats.shapeless & (self.stats.measured.nobs > 0)).any()

    def fits_exactly(self, mean_design: Array, cells: Any = slice(None)) -> bool:
        if isinstance(cells, slice):
            if abs(self.stats.side.sum()) == self.stats.n_groups:
                raise GammaANOVAError(_ALL_CENSORED)
            return super().fits_exactly(mean_design)
        stats = self.stats.groups(cells)
        if stats.n_groups == 1:
            return bool(stats.shapeless.all())
        rank = orthonormalise(mean_design[cells])[1].sum()
        return bool(stats.effective_size(np.ones((1, stats.n_groups))).item() <= rank)

    def unbounded(self, mean_design: Array | None) -> Array:
        side = self.stats.side[:, 0]
        return side * (mean_design is None or unbounded.find_unbounded(self.stats, mean_design))

    def doubts_of_coefficients(self, mean_design: Array, fit: Fit) -> str:
        return (
            "Some means rest on censored rows alone, so they are 0 or infinite. Their coefficients "
            "only stand for very large numbers, and their Wald tests mean nothing: use "
            "GammaANOVA's tests and its one-sided bounds."
        ) * bool(self.unbounded(mean_design).any())

    def by_row(self) -> Censored:
        each = np.arange(self.require_rows().y.size)
        return _observed(replace(self.require_rows(), cell=each), self.unit, each)

    def residuals(self, fit: Fit) -> Array:
        return residuals.of_observed(self.stats, fit, evenly=False)

    def checked_residuals(self, fit: Fit) -> Array:
        """Quantile residuals of each copy of a row; censored ones evenly span their intervals."""
        return residuals.of_observed(self.stats, fit, evenly=True)

    def checked_rows(self) -> Rows:
        rows = self.require_rows()
        if rows.counts is None:
            return rows
        copies = np.repeat(np.arange(rows.y.size), rows.counts.astype(np.intp))
        return replace(rows, counts=None).take(copies)

    def sampler(self, fit: Fit) -> Any:
        return scheme.Sampler(self.stats, fit, shrink=False)

    def residual_sampler(self, fit: Fit, refit: Refit) -> goodness.ResidualSampler:
        return residuals.ResidualSampler(self.sampler(fit), self.stats.n_groups, refit)

    def _of_sample(self, rows: Rows, cells: Array) -> Data:
        assert self.stats.observed is not None
        strata = np.unique(self.stats.observed.strata[cells], return_inverse=True)[1]
        return self.summarise(rows, cells.size, strata)

    def irregular(self, drawn: Censored, basis: Array | None, classes: Array | None) -> Array:
        refused: Any = np.zeros(drawn.n_sets, bool)
        if basis is None:
            if classes is not None:  # as in `borrows_shapes`
                refused = (drawn.shapeless & (drawn.measured.nobs > 0)).any(axis=0)
            unbounded = drawn.side != 0 if classes is None else drawn.shapeless
            return np.array([unbounded.any(axis=0), refused])
        pinned = gram(basis, (drawn.side == 0) * 1.0, basis)
        pinned -= 1e-9 * np.eye(len(pinned))[..., None]
        with np.errstate(all="ignore"):
            found = ~solve_definite(pinned, np.zeros(pinned.shape[1:]))[1]
        if classes is not None:
            found |= drawn.shapeless_classes(classes).any(axis=0)
        return np.array([found, refused])

    def effective_rows(self, fit: Fit) -> Array:
        return self.stats.n_closed[:, 0]

    @cached_property
    def _one_shape(self) -> Fit:
        return oneway_fits.common_shape(self.stats)

    def involved(self, groups: Array, equal_shape: bool) -> tuple[Array, Fit]:
        """The groups that enter an estimate, and their fit: one shape if any is `shapeless`."""
        if equal_shape or self.stats.shapeless[groups].any():
            self.check_joint_size()
            return np.arange(self.stats.n_groups), self._one_shape
        return super().involved(groups, equal_shape)

    @staticmethod
    def _designs(size: int, one_shape: bool) -> tuple[Array, Array]:
        return np.eye(size), np.ones((size, 1)) if one_shape else np.eye(size)

    def _kinds(self, groups: Array, equal_shape: bool) -> Array:
        """Irregular estimates are alike if their groups are unbounded on the same sides."""
        side = self.stats.side[:, 0]
        irregular = self.stats.shapeless[groups, 0].any(axis=0) | (equal_shape and side.any())
        return irregular * (1 + distinct_rows(side[groups].T)[0])

    def _kinds_of_rows(self, x: Array, rows: Array) -> Array:
        return unbounded.kinds(self.stats, x, rows)

    def _in_all_groups(self, groups: Array, weights: Array) -> tuple[Array, Array, Array, Fit]:
        """The designs, weights and fit of irregular estimates, which take one shape."""
        self.check_joint_size()
        x, z = self._designs(self.stats.n_groups, True)
        on_all = weights @ x[:, groups]
        return (
            x,
            z,
            on_all if groups.shape[1] > 1 else on_all[:, 0],
            self._one_shape.by_cell(len(x)),
        )

    def estimate_in_groups(self, groups: Array, weights: Array, equal_shape: bool) -> Any:
        if not self._kinds(groups, equal_shape).any():
            return super().estimate_in_groups(groups, weights, equal_shape)
        return unbounded.estimate(self.stats, *self._in_all_groups(groups, weights))

    def quantiles(self, groups: Array, q: float, equal_shape: bool) -> Quantile:
        if not self._kinds(groups, equal_shape).any():
            return super().quantiles(groups, q, equal_shape)
        x, z, on_all, fit = self._in_all_groups(groups, np.ones(1))
        return unbounded.quantile(self.stats, ((x, on_all), (z, z.T @ on_all)), fit, q)

    def group_errors(self, weights: Array, equal_shape: bool) -> Callable[[Array], StandardError]:
        @cache
        def sandwich(one_shape: bool) -> Errors:
            fit = self._one_shape if one_shape else oneway_fits.unrestricted(self.stats)
            return self.sandwich(*self._designs(self.stats.n_groups, one_shape), fit, fit.log_mean)

        def errors(groups: Array) -> StandardError:
            one_shape = equal_shape or bool(self.stats.shapeless[groups].any())
            return sandwich(one_shape)((weights @ np.eye(self.stats.n_groups)[:, groups]).T)

        self.check_joint_size()
        return errors

    def sandwich(self, x: Array, z: Array, fit: Fit, log_mean: Array) -> Errors:
        errors = ScoreSandwich(self.stats, self.by_row(), self.require_rows().cell, x, z, fit)
        return lambda weights: errors(np.atleast_2d(weights))

    def check_calibration(self, one_way: bool) -> None:
        raise self.refusal("adjust='bootstrap'", "Use the default.")

    def completed(self, fit: Callable[[], Fit]) -> Rows:
        assert self.stats.observed is not None
        rows, logs = self.require_rows(), residuals.filled(self.stats.observed, fit())
        y = np.where(rows.measured, rows.y, self.unit * np.exp(logs))
        return replace(rows, y=np.maximum(y, np.finfo(float).tiny), bounds=None)

    def for_robust(self, null_fit: Callable[[], Fit] | None = None) -> RobustData:
        assert null_fit is not None
        return Complete.summarise(self.completed(null_fit), self.stats.n_groups).for_robust()

    def _as_complete(self, fit: Fit) -> tuple[Data, Fit, Any]:
        """The complete data's statistics as expected under the fit, that fit, and all the cells."""
        rows, cv2 = self.require_rows(), np.zeros(self.stats.nobs.shape)
        kept = rows.measured
        present, cell = np.unique(rows.cell[kept], return_inverse=True)
        if present.size:
            counts = None if rows.counts is None else rows.counts[kept]
            cv2[present] = summarise(rows.y[kept], cell, present.size, counts)[2]
        stats, cv2 = self.stats.expected(fit, cv2)
        return Complete(stats, self.unit, cv2, None), fit, slice(None)

    def dispersion_in_groups(self, fit: Fit, equal_shape: bool) -> dispersion.DispersionCheck:
        data, seen = self._as_complete(fit)[0], ~self.stats.shapeless[:, 0]
        assert data.cv2 is not None
        return dispersion.check_groups(data.stats.groups(seen), data.cv2[seen], equal_shape)

    def counts(self) -> dict[str, Array]:
        low, high = self.stats.intervals.low, self.stats.intervals.high
        kinds = {
            "Below": np.isinf(low),
            "Above": np.isinf(high),
            "Between": np.isfinite(high - low),
        }
        return {name: self.stats.by_cell(kind) for name, kind in kinds.items() if kind.any()}

    def _extrapolated(self, fit: Fit, group: Array, size: int) -> Array:
        """The fraction of each group's expected ``y / mean`` that lies in rows with an open end."""
        stats, own = self.stats, self.stats.measured
        about = stats.about(fit.log_mean, np.log(fit.shape))
        with np.errstate(all="ignore"):
            ratio = probability.moment(*about, 1)
            unseen = stats.by_cell(ratio * np.isinf(about[1] - about[0]))
            seen = np.where(own.nobs > 0, own.nobs * np.exp(own.log_mean - fit.log_mean), 0)
            total = seen + stats.by_cell(ratio)
            return np.divide(*(np.bincount(group, a[:, 0], size) for a in (unseen, total)))

    def notes(self, fit: Fit, unbounded: Array, group: Array, labels: Any) -> list[str]:
        infinite = np.bincount(group, unbounded != 0, len(labels)) > 0
        mostly = (self._extrapolated(fit, group, len(labels)) > _EXTRAPOLATED) & ~infinite
        notes = []
        if infinite.any():
            notes.append(
                f"Every value is censored in {counted('group', labels[infinite])}, so the mean "
                "there has only a one-sided bound."
            )
        if mostly.any():
            where = "" if mostly.all() else f" in {counted('group', labels[mostly])}"
            notes.append(
                Note(
                    f"Over half of the mean{where} lies in censored rows, so it rests on "
                    "extrapolation from the gamma model.",
                    "That holds for robust results too.",
                )
            )
        return notes
