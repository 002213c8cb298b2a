"""The hurdle likelihood. A row is 0 with probability π, and else gamma with mean ``μ / (1 - π)``.

So the log mean of every fit is ``ln μ``, that of all the rows. The third predictor is logit π.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from ..likelihood.stats import (
    Curvatures,
    Derivatives,
    Fit,
    IterativeStats,
    Stats,
    expected_under,
    regression_on_scores,
)
from ..numerics.linear import orthonormalise
from ..numerics.special import (
    MAX_EXPONENT,
    Array,
    Index,
    Values,
    shape_score_and_information,
)
from . import logistic

SEARCHED_UP_TO = 200  # the most rows for which a fit is restarted in search of other maxima
_LEAST_ROWS = 1e-10  # the positive rows of a cell that has none, so that matrices stay definite


@dataclass(frozen=True)
class _HurdleDerivatives(Derivatives):
    """The positive rows' derivatives, extended to a third predictor: the log odds of a zero."""

    logit_score: Array
    p_zero: Array
    logit_information: Array

    def scores(self) -> tuple[Array, ...]:
        return self.mean_score, self.shape_score, self.logit_score + self.p_zero * self.mean_score

    def _extend(self, triangle: tuple[Array, ...], own: Array) -> tuple[Array, ...]:
        """Add the log odds' entries. They move the positive rows' log mean at rate ``p_zero``."""
        by_mean, by_both = self.p_zero * triangle[0], self.p_zero * triangle[1]
        return *triangle[:3], by_mean, by_both, own + self.p_zero * by_mean

    @property
    def _bend(self) -> Array:
        return self.p_zero * (1 - self.p_zero) * self.mean_score

    def expected_information(self) -> tuple[Array, ...]:
        return self._extend(super().expected_information(), self.logit_information)

    def observed_information(self, damping: Values = 0.0) -> tuple[Array, ...]:
        own = (1 + damping) * self.logit_information - self._bend
        return self._extend(super().observed_information(damping), own)

    def information_apart(self) -> tuple[Array, ...]:
        return self._extend(super().information_apart(), self.logit_information - self._bend)


@dataclass(frozen=True)
class Hurdle(IterativeStats):
    """The sufficient statistics of data with zeros.

    ``nobs`` and ``log_mean`` are of all the rows, and ``spread`` of the ``positive`` ones. The
    ``log_mean`` of a cell of only zeros is meaningless. ``design`` spans the log odds of a zero, or
    is None if each cell has its own. A replicate has at least ``fewest`` positive rows in each
    cell, since data with fewer would have been refused.
    """

    positive: Stats
    design: Array | None = None
    fewest: int = 0

    @classmethod
    def of(
        cls, nobs: Array, positive: Stats, *, design: Array | None = None, fewest: int = 0
    ) -> Hurdle:
        """The statistics of cells of ``nobs`` rows, from those of their positive rows."""
        log_mean = positive.log_mean + np.log(np.maximum(positive.nobs, 1) / nobs)
        return cls(nobs, log_mean, positive.spread, positive, design, fewest)

    def with_design(self, design: Array) -> Hurdle:
        """The same data, with this design for the log odds of a zero."""
        basis = orthonormalise(design)[0]
        return replace(self, design=None if basis.shape[1] == self.n_groups else basis)

    @cached_property
    def zeros(self) -> Array:
        return self.nobs - self.positive.nobs

    @property
    def n_gamma(self) -> Array:
        return self.positive.nobs

    def zero_designs(self) -> tuple[Array, ...]:
        return (np.eye(self.n_groups) if self.design is None else self.design,)

    def needs_search(self, lrt: Array) -> Array:
        """Which constrained one-shape fits may have other maxima, given their LRT statistics.

        A constraint can be met by more zeros or by a smaller shape, so there may be two. The second
        takes about a halving of the shape, an LRT of ``ln 2`` for each positive row, and fits past
        half of that are flagged. A regression of few zeros has further maxima, so there the zeros
        are counted if they are fewer. Data of over `SEARCHED_UP_TO` rows are never flagged.
        """
        rows = min(self.n_gamma.sum(), np.inf if self.design is None else self.zeros.sum())
        return (lrt > rows * np.log(2) / 2) & (self.total[0] <= SEARCHED_UP_TO)

    def analysable(self, fewest: int) -> Hurdle | None:
        usable = np.flatnonzero((self.n_gamma.min(axis=0) >= fewest) & self.spread.any(axis=0))
        return replace(self.sets(usable), fewest=fewest) if usable.size else None

    def sets(self, which: Array) -> Hurdle:
        positive = self.positive.sets(which)
        return replace(self, **vars(self.completed().sets(which)), positive=positive)

    def groups(self, which: Index) -> Hurdle:
        part = replace(
            self, **vars(self.completed().groups(which)), positive=self.positive.groups(which)
        )
        return part if self.design is None else part.with_design(self.design[which])

    def gathered(self, cells: Array) -> Hurdle:
        """`Stats.gathered`, for data in which each cell has its own probability of a zero."""
        return replace(
            self, **vars(self.completed().gathered(cells)), positive=self.positive.gathered(cells)
        )

    def shifted(self, offset: Values) -> Hurdle:
        positive = self.positive.shifted(offset)
        return replace(self, log_mean=self.log_mean - offset, positive=positive)

    def log_sum(self, unit: float) -> Array:
        return self.positive.log_sum(unit)

    @cached_property
    def seen(self) -> Stats:
        """The positive rows' statistics, with a tiny count in each cell that has none."""
        return replace(self.positive, nobs=np.maximum(self.positive.nobs, _LEAST_ROWS))

    def best_probabilities(self, log_mean: Array, shape: Array) -> tuple[Array, Array]:
        """Each cell's maximising ``π`` and ``1 - π`` at this mean and shape: a quadratic's root.

        In a cell with no zeros ``π`` is exactly 0, unless the mean is far below the cell's own.
        """
        rows, zeros = self.seen.nobs, self.zeros
        weight = rows * shape
        up = rows + weight
        down = weight * np.exp(np.minimum(self.seen.log_mean - log_mean, MAX_EXPONENT / 3))
        total = up + down + zeros
        root = np.sqrt((up - down) ** 2 + zeros * (2 * total - zeros))
        p_positive = np.minimum(2 * up / (total + root), 1)
        return np.maximum(1 - p_positive, zeros / (up + zeros)), p_positive

    def _binomial(self, p_zero: Array, log_p_positive: Array) -> Array:
        return self.zeros * np.log(p_zero + 1e-300) + self.positive.nobs * log_p_positive

    def _about(self, log_mean: Array) -> Stats:
        """The positive rows' statistics, with ``log_mean`` in cells of none, to avoid overflow."""
        if self.positive.nobs.all():
            return self.seen
        own = np.where(self.positive.nobs > 0, self.seen.log_mean, log_mean)
        return replace(self.seen, log_mean=own)

    def kernel(self, log_mean: Array, log_shape: Array, *zero_logits: Array) -> Array:
        """The log-likelihood kernel. Without ``zero_logits``, each cell's π is profiled out."""
        if zero_logits:
            binomial = logistic.kernel(self.nobs, self.zeros, *zero_logits)
            centre = log_mean + np.logaddexp(0, *zero_logits)
        else:
            p_zero, p_positive = self.best_probabilities(log_mean, np.exp(log_shape))
            binomial, centre = (
                self._binomial(p_zero, np.log(p_positive)),
                log_mean - np.log(p_positive),
            )
        return binomial + self._about(centre).kernel(centre, log_shape)

    def evaluate(
        self, log_mean: Array, log_shape: Array, *zero_logits: Array
    ) -> tuple[Array, Derivatives]:
        if not zero_logits:
            return self._profiled(log_mean, log_shape)
        (logit,) = zero_logits
        lift, p_zero = np.logaddexp(0, logit), special.expit(logit)
        kernel, d = self._about(log_mean + lift).expand(log_mean + lift, log_shape)
        information = self.nobs * p_zero * np.exp(-lift) + _LEAST_ROWS**2
        return (kernel + self.zeros * logit - self.nobs * lift).sum(axis=0), _HurdleDerivatives(
            **vars(d),
            logit_score=self.zeros - self.nobs * p_zero,
            p_zero=p_zero,
            logit_information=information,
        )

    def _profiled(self, log_mean: Array, log_shape: Array) -> tuple[Array, Curvatures]:
        """`evaluate` with each cell's probability of a zero, π, profiled out.

        The curvature in the log mean is the reciprocal of the sum of the reciprocals of the
        binomial and gamma parts' curvatures.
        """
        shape = np.exp(log_shape)
        p_zero, p_positive = self.best_probabilities(log_mean, shape)
        log_p_positive = np.log(p_positive)
        centre = log_mean - log_p_positive
        kernel, d = self._about(centre).expand(centre, log_shape)
        by_mean, by_both, by_shape = d.observed_information()
        stiff, square = self.zeros * p_positive + 1e-24 * d.mean_information, p_zero * p_zero
        total = stiff + by_mean * square
        stiff /= total
        return (kernel + self._binomial(p_zero, log_p_positive)).sum(axis=0), Curvatures(
            d.mean_score,
            d.shape_score,
            d.mean_information / (1 + shape * p_zero),
            d.shape_information,
            by_mean * stiff + _LEAST_ROWS**2,
            by_both * stiff,
            by_shape - by_both * by_both * square / total,
        )

    def covariances(self, best: Fit, constrained: Fit) -> Array:
        """Skovgaard's covariances, from three uncorrelated scores: the gamma's two and a zero's."""
        (logit,), (other,) = best.zero_logits, constrained.zero_logits
        p_zero, one, two = special.expit(logit), positive_part(best), positive_part(constrained)
        slopes, (of_mean, of_shape, gain) = regression_on_scores(one, two), expected_under(one, two)
        information = shape_score_and_information(np.log(best.shape))[1]
        of_zero = -of_mean, -of_shape, 1, logit - other - gain
        rows = np.array([*np.insert(slopes, 2, 0, axis=1), np.broadcast_arrays(*of_zero)])
        variances = np.array(np.broadcast_arrays(best.shape, information, p_zero))
        rows *= self.nobs * special.expit(-logit) * variances[:, None]
        rows[2] += p_zero * rows[0]
        rows[:, 2] += special.expit(other) * rows[:, 0]
        return rows


def positive_part(fit: Fit) -> Fit:
    """The fitted gamma distribution of the positive rows."""
    return Fit(fit.log_mean + np.logaddexp(0, *fit.zero_logits), fit.shape, fit.kernel)
