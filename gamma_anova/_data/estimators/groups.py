"""Estimates in a one-way layout, whose coefficients are the groups' log means."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._core.intervals import max_t, profiles
from ..._core.intervals.estimate import Pivot
from ..._core.intervals.linear import Linear
from ..._core.intervals.quantiles import Quantile
from ..._core.intervals.rstar import Profile
from ..._core.intervals.shapes import of_shape
from ..._core.likelihood import oneway_fits
from ..._core.likelihood.stats import Fit, Stats
from ..._core.numerics.linear import distinct_rows
from ..._core.numerics.special import Array
from ..._core.robust.errors import GroupMeans, StandardError
from ..._core.robust.intervals import Student
from ..._core.zeros.intervals import HurdleEstimate
from ..._errors import GammaANOVAError
from ..batches import Batched, by_kind, singly
from ..robust import FromCells
from .base import BATCH, Estimator, Point

MOST_JOINT = 1000  # groups in an estimate that needs a square matrix of them all


class InGroups(Estimator):
    """A mean for each group, and one shape or a shape for each. This suits any kind of data."""

    @cached_property
    def fit(self) -> Fit:
        solve = oneway_fits.common_shape if self.one_shape else oneway_fits.unrestricted
        return solve(self.data.stats)

    def has_intervals(self) -> bool:
        """Whether there are few enough groups for every mean to have an interval."""
        return not self.one_shape or self.data.stats.n_groups <= MOST_JOINT

    def _check_joint_size(self) -> None:
        if (count := self.data.stats.n_groups) > MOST_JOINT:
            raise GammaANOVAError(
                f"For {self.data.kind.name}, an interval that rests on every group is limited to "
                f"{MOST_JOINT:,} groups, and there are {count:,}. The tests and "
                ".groups still work. For intervals, analyse some of the groups: pass fewer "
                "samples, or choose a formula's rows by subset=."
            )

    def on_cells(self, functions: Linear) -> Array:
        return functions.rows(self.data.stats.n_groups)

    def _irregularity(self, functions: Linear) -> Array:
        """0 for each regular function; else a code shared by those that are computed alike."""
        return np.zeros(len(functions), int)

    def batches(self, functions: Linear) -> list[Array]:
        if self.one_shape:
            self._check_joint_size()
        irregular, terms = self._irregularity(functions), (functions.weights != 0).sum(axis=0)
        kinds = distinct_rows(np.c_[irregular, functions.patterns()])[0]
        size = np.empty(kinds.max() + 1, int)  # the groups that each kind of estimate involves
        size[kinds] = np.where((irregular > 0) | self.one_shape, self.data.stats.n_groups, terms)
        return by_kind(kinds, lambda kind: BATCH // size[kind] ** 2)

    def _estimate(self, stats: Stats, groups: Array, weights: Array) -> Profile | HurdleEstimate:
        """The regular estimates of `profiles.of_group_means`, in the data or their replicates."""
        return profiles.of_group_means(stats, groups, weights, self.one_shape)

    def estimate(self, batch: Linear) -> Pivot:
        return self._estimate(self.data.stats, *batch.as_groups())

    @cached_property
    def _means(self) -> GroupMeans:
        return self.data.for_robust().groups

    def error(self, batch: Linear) -> StandardError:
        return self._means.error(*batch.as_groups()).first_set()

    def _quantile(self, groups: Array, q: float) -> Quantile:
        return profiles.of_group_quantiles(self.data.stats, groups, q, self.one_shape)

    def quantiles(self, points: Point, q: float) -> Batched[Quantile]:
        (groups,), _ = points.log_means.as_groups()
        return Batched(lambda batch: self._quantile(groups[batch], q), self.batches(points[0]))

    def _shape(self, group: int, of_scale: bool) -> Pivot:
        """The estimate of one group's log shape, or of its log scale."""
        if self.one_shape:
            self._check_joint_size()
            return of_shape(self.data.stats, self.fit, group if of_scale else None)
        own = self.data.stats.groups(np.array([group]))
        return of_shape(own, oneway_fits.unrestricted(own), 0 if of_scale else None)

    def shapes(self) -> Batched[Pivot]:
        """The estimate of each group's log shape; or with one shape, just that one."""
        count = 1 if self.one_shape else self.data.stats.n_groups
        return Batched(lambda batch: self._shape(batch.item(), False), singly(count))

    def scales(self) -> Batched[Pivot]:
        """The estimate of each group's log scale."""
        count = self.data.stats.n_groups
        return Batched(lambda batch: self._shape(batch.item(), True), singly(count))

    def max_t(self, pairs: Linear, alternative: str) -> tuple[Fit, Callable[[Stats], Array]]:
        groups, weights = pairs.as_groups()

        def most_extreme(drawn: Stats) -> Array:
            each = (self._estimate(drawn, pair[:, None], weights) for pair in groups.T)
            return max_t.of_profiles(each, drawn.n_sets, alternative)

        return replace(self.fit, log_mean=np.zeros(self.fit.log_mean.shape)), most_extreme

    def permuted(self, pairs: Linear, nobs: Array) -> FromCells[Student]:
        means_of, (groups, weights) = self.data.for_robust().groups_of(nobs), pairs.as_groups()

        def ratios(stats: Stats, cv2: Array, p_positive: Array | None) -> Student:
            means = means_of(stats, cv2, p_positive)
            value = np.tensordot(weights, means.log_mean[groups], 1)
            return Student(value, means.error(groups, weights))

        return ratios
