"""Sufficient statistics, and the one likelihood that every fit maximises.

Arrays have a row per group (or cell) and a column per data set, so one piece of code serves the
observed data, bootstrap replicates, power studies and many responses. An axis of length one
stands for "the same in all".
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from ..numerics.linear import by_chunks, chunks
from ..numerics.special import (
    MAX_EXPONENT,
    Array,
    Index,
    Values,
    half_deviance,
    normaliser_and_derivatives,
    relative_error,
    shape_score_and_information,
    tabulated_normaliser,
)

CONSTANT_BELOW = 1e-28  # a spread this small (a CV of 1e-14) is rounding error
CHUNK = 1 << 16

_D = TypeVar("_D", bound="Derivatives")


def columns(array: Array, which: Array) -> Array:
    """The data sets ``which`` (last axis) of an array; one shared by all is returned as it is."""
    return array if array.shape[-1] == 1 and which.size else array.take(which, axis=-1)


@dataclass(frozen=True)
class Stats:
    """Each group's size, log mean and spread ``s = ln(mean) - mean(ln y)``.

    Means are relative to a unit that the caller keeps, so no result depends on the units.
    """

    nobs: Array
    log_mean: Array
    spread: Array

    @property
    def n_groups(self) -> int:
        return self.log_mean.shape[0]

    @property
    def n_sets(self) -> int:
        return self.log_mean.shape[1]

    @property
    def total(self) -> Array:
        return self.nobs.sum(axis=0)

    @property
    def n_gamma(self) -> Array:
        """The number of rows in each group that are gamma variates, and so inform the shapes."""
        return self.nobs

    @property
    def is_iterative(self) -> bool:
        """Whether the likelihood needs more than (n, mean, s); see `IterativeStats`."""
        return False

    @property
    def fixed_shapes(self) -> Array | None:
        """A mask of the cells whose shapes a fit must leave at their starting values, if any."""
        return None

    def zero_designs(self) -> tuple[Array, ...]:
        """The designs of any predictors beyond the log mean and the log shape."""
        return ()

    def needs_search(self, lrt: Array) -> Array:
        """Which constrained one-shape fits may have other maxima, given their LRT statistics."""
        return np.zeros(lrt.shape, bool)

    def analysable(self, fewest: int) -> Stats | None:
        """The simulated data sets that a test needing ``fewest`` rows a group would accept."""
        return self

    def sets(self, which: Array) -> Stats:
        """The data sets with these indices, which may repeat."""
        return Stats(
            columns(self.nobs, which),
            self.log_mean.take(which, axis=1),
            self.spread.take(which, axis=1),
        )

    def groups(self, which: Index) -> Stats:
        """The statistics of the chosen groups."""
        return Stats(self.nobs[which], self.log_mean[which], self.spread[which])

    def gathered(self, cells: Array) -> Stats:
        """Regroup a single data set's cells into one data set for each column of ``cells``."""
        return Stats(self.nobs[cells, 0], self.log_mean[cells, 0], self.spread[cells, 0])

    def shifted(self, offset: Values) -> Stats:
        """The data divided by ``exp(offset)``."""
        return Stats(self.nobs, self.log_mean - offset, self.spread)

    def log_sum(self, unit: float) -> Array:
        """Each group's sum of ``ln y``: the log-likelihood is `kernel` minus this."""
        return self.nobs * (self.log_mean + np.log(unit) - self.spread)

    def sum(self, per_row: Array) -> Array:
        """The total over all rows of something that is constant within a group."""
        return (self.nobs * per_row).sum(axis=0)

    def average(self, per_row: Array) -> Array:
        return self.sum(per_row) / self.total

    def spread_about(self, log_mean: Array) -> Array:
        """Each group's spread about a given log mean (Krishnamoorthy et al., equation 15)."""
        parts = self.spread, self.log_mean, np.atleast_2d(log_mean)
        return by_chunks(lambda spread, own, other: spread + half_deviance(own - other), *parts)

    def kernel(self, log_mean: Array, log_shape: Array, *zero_logits: Array) -> Array:
        """Each group's log-likelihood, without the parameter-free term ``-sum ln y``."""
        per_row = tabulated_normaliser(log_shape) - np.exp(log_shape) * self.spread_about(log_mean)
        return self.nobs * per_row

    def derivatives(self, log_mean: Array, log_shape: Array, *zero_logits: Array) -> Derivatives:
        """The derivatives of `kernel` with respect to the log mean and the log shape."""
        return self.expand(log_mean, log_shape)[1]

    def expand(self, log_mean: Array, log_shape: Array) -> tuple[Array, Derivatives]:
        """Each group's `kernel`, and its `derivatives`, by the formulas for complete data."""
        x = np.minimum(self.log_mean - log_mean, MAX_EXPONENT)
        error, weight = np.expm1(x), self.nobs * np.exp(log_shape)
        level, first, information = normaliser_and_derivatives(log_shape)
        deviance = weight * (self.spread + (error - x))
        return self.nobs * level - deviance, Derivatives(
            weight * error, self.nobs * first - deviance, weight, self.nobs * information
        )

    def evaluate(
        self, log_mean: Array, log_shape: Array, *zero_logits: Array
    ) -> tuple[Array, Derivatives]:
        """Each data set's `kernel`, summed over groups, and the `derivatives`."""
        kernel, d = self.expand(log_mean, log_shape)
        return kernel.sum(axis=0), d

    def covariances(self, best: Fit, constrained: Fit) -> Array:
        """Skovgaard's covariances for each cell, taken under the fit ``best``.

        The first axis is the scores of the log mean and log shape at ``best``. The second is the
        same scores at ``constrained``, and then the difference of the two log-likelihoods.
        """
        information = shape_score_and_information(np.log(best.shape))[1]
        slopes = regression_on_scores(best, constrained)
        variances = np.broadcast_arrays(best.shape, information, best.log_mean)[:2]
        return self.nobs * np.array(variances)[:, None] * slopes


@dataclass(frozen=True)
class IterativeStats(Stats):
    """Data that (n, mean, s) do not summarise: censored, weighted or with zeros.

    A subclass defines its own `kernel` and `evaluate`, and registers its fits with
    `oneway_fits.fit_iteratively` and `regression.fit_iteratively`. The inherited fields are a rough
    completion of the data, which gives starting values and estimates nothing.
    """

    @property
    def is_iterative(self) -> bool:
        return True

    def completed(self) -> Stats:
        """The rough completion alone, as plain `Stats`."""
        return Stats(self.nobs, self.log_mean, self.spread)

    def derivatives(self, log_mean: Array, log_shape: Array, *zero_logits: Array) -> Derivatives:
        with np.errstate(all="ignore"):
            return self.evaluate(log_mean, log_shape, *zero_logits)[1]


@dataclass(frozen=True)
class Derivatives:
    """Each group's score, and its expected information, which has no cross term."""

    mean_score: Array
    shape_score: Array
    mean_information: Array
    shape_information: Array

    def scores(self) -> tuple[Array, ...]:
        """The score with respect to each of the `Fit.predictors`."""
        return self.mean_score, self.shape_score

    def sets(self: _D, which: Array) -> _D:
        return type(self)(*(columns(a, which) for a in vars(self).values()))

    def where(self: _D, chosen: Array, other: _D) -> _D:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(np.where(chosen, mine, theirs) for mine, theirs in pairs))

    def expected_information(self) -> tuple[Array, ...]:
        """The expected information's lower triangle: log mean, cross term, log shape."""
        return self.mean_information, np.zeros(self.mean_score.shape), self.shape_information

    def information_apart(self) -> tuple[Array, ...]:
        """`observed_information` for the log mean, with the expected for the shape's entries."""
        return self.observed_information()[0], 0 * self.mean_score, self.shape_information

    def observed_information(self, damping: Values = 0.0) -> tuple[Array, ...]:
        """Minus the second derivatives, plus ``damping`` times `expected_information`."""
        return (
            (1 + damping) * self.mean_information + self.mean_score,
            -self.mean_score,
            (1 + damping) * self.shape_information - self.shape_score,
        )


@dataclass(frozen=True)
class Curvatures(Derivatives):
    """`Derivatives` whose second derivatives are stored, as the scores do not determine them."""

    by_mean: Array
    by_both: Array
    by_shape: Array

    def observed_information(self, damping: Values = 0.0) -> tuple[Array, ...]:
        return (
            self.by_mean + damping * self.mean_information,
            self.by_both,
            self.by_shape + damping * self.shape_information,
        )


@dataclass(frozen=True)
class Fit:
    """Fitted log means and shapes, and the `Stats.kernel` they reach, summed over groups.

    The kernel is NaN for a data set whose fit did not converge. ``zero_logits`` are the linear
    predictors of `Stats.zero_designs`.
    """

    log_mean: Array
    shape: Array
    kernel: Array

    zero_logits: tuple[Array, ...] = ()

    def predictors(self) -> tuple[Array, ...]:
        return self.log_mean, np.log(self.shape), *self.zero_logits

    def sets(self, which: Array) -> Fit:
        parts = (self.log_mean, self.shape, self.kernel, *self.zero_logits)
        log_mean, shape, kernel, *zero_logits = (columns(a, which) for a in parts)
        return Fit(log_mean, shape, kernel, tuple(zero_logits))

    def groups(self, which: Index) -> Fit:
        """The fit of the chosen cells. Each array may have a row per cell, or one for all."""
        parts = (self.log_mean, self.shape, *self.zero_logits)
        log_mean, shape, *zero_logits = (a[which] for a in np.broadcast_arrays(*parts))
        return Fit(log_mean, shape, self.kernel, tuple(zero_logits))

    def by_cell(self, n_cells: int) -> Fit:
        """The fit with any common mean or shape repeated for each cell."""
        size = (n_cells, self.log_mean.shape[1])
        log_mean, shape = (np.broadcast_to(a, size) for a in (self.log_mean, self.shape))
        return replace(self, log_mean=log_mean, shape=shape)


def regression_on_scores(best: Fit, constrained: Fit) -> Array:
    """The coefficients of a regression on one row's two scores at ``best``, for complete data.

    The first axis is those scores, of the log mean and log shape. The second is the responses: the
    two scores at ``constrained``, and the log-likelihood at ``best`` less that at ``constrained``.
    """
    ratio, error = np.broadcast_arrays(
        constrained.shape / best.shape, relative_error(best.log_mean - constrained.log_mean)
    )
    scaled_error = ratio * error
    on_mean = ratio + scaled_error, -scaled_error, scaled_error
    return np.array([on_mean, (np.zeros(ratio.shape), ratio, 1 - ratio)])


def expected_under(best: Fit, constrained: Fit) -> Array:
    """One row's expectation, under ``best``, of the three responses of `regression_on_scores`."""
    gap, logs = best.log_mean - constrained.log_mean, np.log(constrained.shape)
    level, first, _ = normaliser_and_derivatives(np.log(best.shape))
    other_level, other_first, _ = normaliser_and_derivatives(logs)
    deviance = constrained.shape * (first / best.shape + half_deviance(gap))
    gain = level - other_level - first + deviance
    return np.array([constrained.shape * relative_error(gap), other_first - deviance, gain])


def likelihood_ratio(larger: Fit, smaller: Fit) -> Array:
    """The LRT statistic of nested fits."""
    return np.maximum(2 * (larger.kernel - smaller.kernel), 0.0)


def log_ratio(y: Array, reference: Values, error: Array | None = None) -> Array:
    """``ln(y / reference)``, exact to rounding whether the two are close or far apart.

    ``error`` is ``(y - reference) / reference``, if that is at hand.
    """
    with np.errstate(all="ignore"):
        error = (y - reference) / reference if error is None else error
        x = np.log1p(error)
    far = (error < -0.99) | (error > 1e100)
    if far.any():
        with np.errstate(divide="ignore"):
            x[far] = np.log(y[far]) - np.log(np.broadcast_to(reference, y.shape)[far])
    return x


def _from_errors(
    nobs: Array, mean: Array, unit: Values, error: Array, deviance: Array, square: Array
) -> tuple[Stats, Array]:
    """`Stats` and squared CVs, from each group's approximate ``mean`` and averages about it.

    With ``e = y / mean - 1``, those are the averages of ``e``, ``e - ln(1 + e)`` and ``e²``.
    """
    shift = np.log1p(error)
    spread = deviance - (error - shift)
    spread = np.where((spread < CONSTANT_BELOW) | (nobs == 1), 0.0, spread)
    cv2 = np.where(spread > 0, np.maximum(square - error**2, 0.0), 0.0)
    return Stats(nobs, log_ratio(mean, unit) + shift, spread), cv2


def summarise(
    y: Array, codes: Array, n_groups: int, weights: Array | None = None
) -> tuple[Stats, float, Array]:
    """One data set's `Stats`, their unit, and each group's squared CV (with divisor n).

    It takes two passes, so nothing cancels, and works in chunks, so memory stays flat. With
    ``weights``, each row counts as many times as its weight.
    """
    if n_groups == y.size and weights is None:  # a cell for each row, as with a covariate
        unit, (log_mean, none) = float(y.max()), np.zeros((2, n_groups, 1))
        log_mean[codes, 0] = by_chunks(lambda part: log_ratio(part, unit), y)
        return Stats(none + 1, log_mean, none), unit, none.copy()
    slices = chunks(y.size, max(CHUNK, n_groups))

    def total(rows: slice, group: Array, term: Array) -> Array:
        return np.bincount(group, term if weights is None else term * weights[rows], n_groups)

    n_rows, mean = np.zeros((2, n_groups))
    for rows in slices:
        n_rows += np.bincount(codes[rows], minlength=n_groups)
    nobs = n_rows if weights is None else np.bincount(codes, weights, n_groups)
    shrink = 2.0**-64 if y.max() > 1e280 else 1.0
    for rows in slices:
        mean += total(rows, codes[rows], y[rows] * shrink)
    mean = np.maximum(mean / nobs / shrink, np.finfo(float).smallest_subnormal)
    sums = np.zeros((3, n_groups))
    for rows in slices:
        group = codes[rows].astype(np.intp)
        x = log_ratio(y[rows], mean[group])
        error = np.expm1(x)
        sums += [total(rows, group, term) for term in (error, error - x, error**2)]
    unit = float(mean.max())
    stats, cv2 = _from_errors(n_rows[:, None], mean[:, None], unit, *(sums / nobs)[:, :, None])
    return replace(stats, nobs=nobs[:, None]), unit, cv2


def summarise_columns(samples: list[Array], used: list[Array]) -> tuple[Stats, Array]:
    """Stats and squared CVs, from a (rows, data sets) array and its mask for each group."""
    parts = []
    for y, mask in zip(samples, used, strict=True):
        whole = len(y) and mask.all()
        nobs = np.full(y.shape[1], len(y) * 1.0) if whole else mask.sum(axis=0) * 1.0
        share = 1 / np.maximum(nobs, 1)
        mean = np.where(
            nobs > 0, ((y if whole else np.where(mask, y, 0.0)) * share).sum(axis=0), 1.0
        )
        y = y if whole else np.where(mask, y, mean)
        error = (y - mean) / mean
        deviance = error - log_ratio(y, mean, error)
        sums = error.sum(axis=0), deviance.sum(axis=0), np.einsum("ij,ij->j", error, error)
        parts.append([nobs, mean, *(share * total for total in sums)])
    nobs, mean, *averages = np.stack(parts, axis=1)
    return _from_errors(nobs, mean, mean.max(axis=0), *averages)
