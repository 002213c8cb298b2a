"""The sufficient statistics and the likelihood of censored data.

Measured rows reduce to (n, mean, s), and censored ones to a count for each distinct interval.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..likelihood.stats import (
    Curvatures,
    Fit,
    IterativeStats,
    Stats,
    columns,
    expected_under,
    regression_on_scores,
)
from ..numerics.special import (
    Array,
    Index,
    Values,
    half_deviance,
    shape_score_and_information,
)
from . import expansion, probability

_LEAST_ROWS = 1e-10  # the information of a cell that has none, so that matrices stay definite
_FIXED = 1e6  # the information on a shape that is constrained to its start


def _items_of(sizes: Array, which: Array) -> tuple[Array, Array]:
    """Select the runs ``which`` from consecutive runs of items with these ``sizes``.

    Returns, for each selected item, its run's index in ``which`` and its own index among all items.
    """
    starts, sizes = (np.cumsum(sizes) - sizes)[which], sizes[which]
    place = np.repeat(np.arange(which.size), sizes)
    return place, np.arange(place.size) + (starts - np.cumsum(sizes) + sizes)[place]


@dataclass(frozen=True)
class Intervals:
    """Each distinct interval's data set, cell, log bounds and number of rows, in that order."""

    set: Array
    cell: Array
    low: Array
    high: Array
    count: Array

    def take(self, which: Array) -> Intervals:
        return Intervals(
            *(a[which] for a in (self.set, self.cell, self.low, self.high, self.count))
        )


@dataclass(frozen=True)
class Observed:
    """One data set's rows: cells, log bounds and counts; and each cell's stratum of limits."""

    cell: Array
    low: Array
    high: Array
    count: Array
    strata: Array

    def repeated(self) -> Observed:
        """The rows, each repeated by its frequency."""
        copies = np.repeat(np.arange(self.cell.size), self.count.astype(np.intp))
        cell, low, high = (a[copies] for a in (self.cell, self.low, self.high))
        return Observed(cell, low, high, np.ones(copies.size), self.strata)

    def stopped_at_a_count(self) -> Array:
        """A mask of the strata with type II censoring: those stopped at their last failure.

        All the stratum's survivors, and no other stratum's, must be censored at that time. If
        several failures share the time, it is taken as a date on which the records were closed, and
        not as type II.
        """
        stratum, survived = self.strata[self.cell], np.isinf(self.high)
        last = np.full(self.strata.max() + 1, -np.inf)
        np.maximum.at(last, stratum[~survived], self.high[~survived])
        n_last = np.bincount(
            stratum, self.count * (self.low == last[stratum]) * ~survived, last.size
        )
        limits, position, count = np.unique(
            self.low[survived], return_inverse=True, return_counts=True
        )
        stratum = stratum[survived]
        survivors = np.bincount(stratum, minlength=last.size)
        at_last = (limits[position] == last[stratum]) & (count[position] == survivors[stratum])
        return (
            (np.bincount(stratum, at_last, last.size) == survivors)
            & (survivors > 0)
            & (n_last == 1)
        )


@dataclass(frozen=True)
class Censored(IterativeStats):
    """The statistics of the ``measured`` rows and the ``intervals`` of the censored ones.

    ``counted`` marks the cells stopped at a fixed count of failures (type II censoring), and
    ``fixed_shapes`` those whose shapes are constrained to their starting values. The user's data
    keep their ``observed`` rows, which show how to censor a replicate. Where cells are too small to
    show the rate of censoring, ``exposed`` has the same cells with every open interval that any row
    could have fallen in.
    """

    measured: Stats
    intervals: Intervals
    counted: Array
    fixed_shapes: Array | None = None
    observed: Observed | None = None
    exposed: Censored | None = None

    def sets(self, which: Array) -> Censored:
        new_set, position = _items_of(np.bincount(self.intervals.set, minlength=self.n_sets), which)
        return Censored(
            **vars(self.completed().sets(which)),
            measured=self.measured.sets(which),
            intervals=replace(self.intervals.take(position), set=new_set),
            counted=columns(self.counted, which),
            fixed_shapes=None if self.fixed_shapes is None else columns(self.fixed_shapes, which),
            exposed=self.exposed and self.exposed.sets(which),
        )

    def groups(self, which: Index) -> Censored:
        chosen = np.arange(self.n_groups)[which]
        new_cell = np.full(self.n_groups, -1)
        new_cell[chosen] = np.arange(chosen.size)
        intervals = replace(self.intervals, cell=new_cell[self.intervals.cell])
        return Censored(
            **vars(self.completed().groups(chosen)),
            measured=self.measured.groups(chosen),
            intervals=intervals.take(intervals.cell >= 0),
            counted=self.counted[chosen],
            exposed=self.exposed and self.exposed.groups(chosen),
        )

    def gathered(self, cells: Array) -> Censored:
        own = self.intervals
        order, sizes = (
            np.argsort(own.cell, kind="stable"),
            np.bincount(own.cell, minlength=self.n_groups),
        )
        place, position = _items_of(sizes, cells.T.ravel())
        of_set, cell = np.divmod(place, len(cells))
        return Censored(
            **vars(self.completed().gathered(cells)),
            measured=self.measured.gathered(cells),
            intervals=replace(own.take(order[position]), set=of_set, cell=cell),
            counted=self.counted[cells, 0],
            exposed=self.exposed and self.exposed.gathered(cells),
        )

    def shifted(self, offset: Values) -> Censored:
        old, move, rows = self.intervals, self.of_intervals(offset), self.observed
        if rows is not None:
            by_row = np.broadcast_to(offset, self.log_mean.shape)[rows.cell, 0]
            rows = replace(rows, low=rows.low - by_row, high=rows.high - by_row)
        return replace(
            self,
            log_mean=self.log_mean - offset,
            measured=self.measured.shifted(offset),
            intervals=replace(old, low=old.low - move, high=old.high - move),
            observed=rows,
            exposed=self.exposed and self.exposed.shifted(offset),
        )

    def log_sum(self, unit: float) -> Array:
        return self.measured.log_sum(unit)

    @cached_property
    def _place(self) -> Array:
        return self.intervals.cell * self.n_sets + self.intervals.set

    def of_intervals(self, per_cell: Values) -> Array:
        """Each interval's entry in an array that has one for each cell and data set."""
        return np.broadcast_to(per_cell, self.log_mean.shape).ravel()[self._place]

    def by_cell(self, per_row: Values) -> Array:
        """The sum over each cell's censored rows."""
        sums = np.bincount(self._place, self.intervals.count * per_row, self.log_mean.size)
        return sums.reshape(self.log_mean.shape)

    def about(self, log_mean: Array, log_shape: Array) -> tuple[Array, Array, Array]:
        """The intervals' log bounds less the log mean, and their log shapes, for `probability`."""
        centre = self.of_intervals(log_mean)
        bounds = self.intervals.low - centre, self.intervals.high - centre
        return *bounds, self.of_intervals(log_shape)

    def measured_about(self, log_mean: Array) -> Stats:
        """The measured rows' statistics, with ``log_mean`` in cells of none, to avoid overflow."""
        own = self.measured
        return replace(own, log_mean=np.where(own.nobs > 0, own.log_mean, log_mean))

    def kernel(self, log_mean: Array, log_shape: Array, *zero_logits: Array) -> Array:
        censored = probability.log_probability(*self.about(log_mean, log_shape))
        return self.measured_about(log_mean).kernel(log_mean, log_shape) + self.by_cell(censored)

    def evaluate(
        self, log_mean: Array, log_shape: Array, *zero_logits: Array
    ) -> tuple[Array, Curvatures]:
        """The log-likelihood kernel and its derivatives.

        The expected information is that of the equivalent number of measured rows.
        """
        measured, about = self.measured_about(log_mean), self.about(log_mean, log_shape)
        (kernel, d), terms = measured.expand(log_mean, log_shape), expansion.expand(*about)
        complete = kernel, d.mean_score, d.shape_score
        kernel, mean_score, shape_score, by_mean, by_both, by_shape = (
            own + self.by_cell(term)
            for own, term in zip((*complete, *d.observed_information()), terms, strict=True)
        )
        shape, per_row = np.exp(log_shape), shape_score_and_information(log_shape)[1]
        worth = np.minimum(terms.by_mean * np.exp(-about[2]), 1)
        rows = measured.nobs + self.by_cell(worth) + _LEAST_ROWS
        by_mean, by_shape = by_mean + _LEAST_ROWS * shape, by_shape + _LEAST_ROWS
        if self.fixed_shapes is not None:
            shape_score, by_both = (
                np.where(self.fixed_shapes, 0.0, a) for a in (shape_score, by_both)
            )
            by_shape = np.where(self.fixed_shapes, _FIXED, by_shape)
        expected = rows * shape, rows * per_row
        return kernel.sum(axis=0), Curvatures(
            mean_score, shape_score, *expected, by_mean, by_both, by_shape
        )

    def covariances(self, best: Fit, constrained: Fit) -> Array:
        """Skovgaard's covariances: those of complete data, corrected for each censored row.

        Censoring subtracts the scores' covariance within the interval (Louis's identity). It adds
        the row's score, times the excess of what the row shows over what ``best`` expects in the
        interval. A limit that is itself a failure time moves with the data, so it only subtracts.
        """
        data, slopes = self.exposed or self, regression_on_scores(best, constrained)
        once = data.sets(np.arange(best.kernel.size))  # the rest are copies, with the same fit
        low, high, log_shape = once.about(best.log_mean, np.log(best.shape))
        with np.errstate(all="ignore"):
            one = expansion.expand(low, high, log_shape)
            two = expansion.expand(*data.about(*constrained.predictors()))
            chance = np.where(np.isinf(high - low), np.exp(one.value), 1) if self.exposed else 1
            scores = np.array([one.mean_score, one.shape_score])
            shown = two.mean_score, two.shape_score, -two.value
            weights = np.tile(np.nan_to_num(chance * scores), self.n_sets // once.n_sets)
            added = np.array([[data.by_cell(w * v) for v in shown] for w in weights], float)

            def total(values: Array) -> Array:
                return np.apply_along_axis(once.by_cell, -1, np.nan_to_num(chance * values))

            added[:, 2] += total(scores * one.value)
            added -= total(scores)[:, None] * expected_under(best, constrained)
            within = total(expansion.within(one, log_shape))
            lost = within + ~self.counted * total(scores * scores[:, None])
            added *= ~self.counted
            added -= lost[:, :1] * slopes[0] + lost[:, 1:] * slopes[1]
        added[np.isnan(added)] = 0
        return added + self.completed().covariances(best, constrained)

    @cached_property
    def hull(self) -> Array:
        """The largest lower bound and the smallest upper bound among each cell's rows, as logs.

        They are inf and -inf in a cell that has two different measured values.
        """
        own, intervals = self.measured, self.intervals
        reach = np.where(own.spread > 0, np.inf, 0.0)  # two different values share no point
        lowest = np.where(own.nobs > 0, own.log_mean + reach, -np.inf).ravel()
        highest = np.where(own.nobs > 0, own.log_mean - reach, np.inf).ravel()
        np.maximum.at(lowest, self._place, intervals.low)
        np.minimum.at(highest, self._place, intervals.high)
        return np.array([lowest, highest]).reshape(2, *self.log_mean.shape)

    @cached_property
    def side(self) -> Array:
        """1 for a cell whose rows are all above a limit, -1 if all are below one, and else 0."""
        lowest, highest = self.hull
        return np.isposinf(highest) * 1 - np.isneginf(lowest)

    @cached_property
    def shapeless(self) -> Array:
        """A mask of the cells whose own shape has no finite, positive estimate.

        The estimate is infinite if one value lies within the bounds of all the cell's rows. It is 0
        if every row is left- or right-censored, and the left-censored rows' mean log limit is no
        higher than the right-censored rows'.
        """
        (lowest, highest), (below, above) = self.hull, self._n_open
        low, high = self.intervals.low, self.intervals.high
        sums = [self.by_cell(np.where(np.isinf(a), b, 0)) for a, b in ((low, high), (high, low))]
        no_trend = sums[0] * above <= sums[1] * below + 1e-9
        return (lowest <= highest + 1e-12) | ((self.n_closed == 0) & no_trend)

    @cached_property
    def _n_open(self) -> Array:
        """Each cell's counts of left-censored and of right-censored rows."""
        return np.array(
            [self.by_cell(np.isinf(a)) for a in (self.intervals.low, self.intervals.high)]
        )

    def effective_size(self, members: Array) -> Array:
        """The effective sample size for the shape of each set of cells in ``members``.

        A row bounded on both sides counts as one, as does a left- and right-censored pair.
        """
        return members @ self.n_closed + (members @ self._n_open).min(axis=0)

    @cached_property
    def n_closed(self) -> Array:
        """Each cell's count of rows bounded on both sides: measured or interval-censored."""
        return self.measured.nobs + self.by_cell(
            np.isfinite(self.intervals.high - self.intervals.low)
        )

    def shapeless_classes(self, classes: Array) -> Array:
        """A mask of the cells in each class whose shared shape seems to have no finite estimate.

        A class of one cell is judged by `shapeless`, and a larger one by an `effective_size` below
        2, whatever its means.
        """
        members = (classes == np.arange(classes.max() + 1)[:, None]) * 1.0
        alone = members.sum(axis=1, keepdims=True) == 1
        return np.where(alone, members @ self.shapeless > 0, self.effective_size(members) < 2)[
            classes
        ]

    def expected(self, fit: Fit, measured_cv2: Array) -> tuple[Stats, Array]:
        """The complete data's statistics and squared CVs, as expected under a fit."""
        about, own = self.about(fit.log_mean, np.log(fit.shape)), self.measured_about(fit.log_mean)
        with np.errstate(all="ignore"):
            first = shape_score_and_information(about[2])[0]
            deviance = (first - expansion.expand(*about).shape_score) * np.exp(-about[2])
            ratio = np.exp(own.log_mean - fit.log_mean)
            mean, square, spread = (
                (own.nobs * of_measured + self.by_cell(of_censored)) / self.nobs
                for of_measured, of_censored in (
                    (ratio, probability.moment(*about, 1)),
                    (ratio**2 * (1 + measured_cv2), probability.moment(*about, 2)),
                    (own.spread_about(fit.log_mean), deviance),
                )
            )
        spread = np.maximum(spread - half_deviance(np.log(mean)), 0)
        return Stats(self.nobs, fit.log_mean + np.log(mean), spread), square / mean**2 - 1
