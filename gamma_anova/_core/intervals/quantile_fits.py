"""Fits in which the probability below a value is constrained to be ``q``.

That probability is smooth in every predictor, even where the quantile itself is exactly zero. A
*point* is the predictors at the cell asked about: the log mean, the log shape and, with zeros,
their log odds. It has a row for each of those and a column for each data set.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..likelihood.newton import higher, maximise
from ..likelihood.stats import Derivatives, Fit, Stats, columns
from ..nulls.goodness import quantile_residuals
from ..numerics.linear import block_gram, linear_predictors, solve_constrained
from ..numerics.special import Array, Values

_STEP = 1e-3  # of the finite differences, in standard deviations of one row
_FIRST_TURNS, _LATER_TURNS = 100, 6  # iterations to project the best fit, and each later step
_FIRST_TERM_BELOW = -30.0


def log_quantile(point: Array, q: Values) -> Array:
    """The log of the ``q`` quantile at a point; -inf where zeros make up at least ``q``."""
    log_mean, shape, level = point[0], np.exp(point[1]), np.full(point.shape[1], q)
    if len(point) > 2:
        lift = np.logaddexp(0, point[2])
        log_mean, level = log_mean + lift, np.maximum(1 - (1 - q) * np.exp(lift), 0)
        level[level < 1e-9] = 0  # the probability of a zero is exactly q
    with np.errstate(divide="ignore"):
        first_term = (np.log(level) + special.gammaln(shape + 1)) / shape
        whole = np.log(special.gammaincinv(shape, level))
    return log_mean + np.where(first_term < _FIRST_TERM_BELOW, first_term, whole) - point[1]


def probit(point: Array, value: Array) -> Array:
    """The z-score of the probability below ``exp(value)``."""
    if len(point) == 2:
        return quantile_residuals(value - point[0], np.exp(point[1]))
    lift = np.logaddexp(0, point[2])
    z = quantile_residuals(value - point[0] - lift, np.exp(point[1]))
    below = np.logaddexp(point[2], special.log_ndtr(z)) - lift
    above = special.log_ndtr(-z) - lift
    return np.sign(above - below) * special.ndtri_exp(np.minimum(below, above))


def expand_probit(point: Array, value: Array, order: int) -> tuple[Array, ...]:
    """`probit` and its derivatives up to that order, by central differences."""
    eye, steps = np.eye(len(point)), np.full(point.shape, _STEP)
    steps[0] *= np.exp(-np.maximum(point[1], 0) / 2)
    pairs = list(itertools.combinations(range(len(eye)), 2)) if order == 2 else []
    ways = np.array([*eye, *(eye[i] + eye[j] for i, j in pairs)])
    moves = np.r_[0 * eye[:1], ways, -ways].T[..., None] * steps[:, None]
    found = probit(point[:, None] + moves, value)
    centre, (up, down) = found[0], np.split(found[1:], 2)
    gradient = (up - down)[: len(eye)] / (2 * steps)
    if order == 1:
        return centre, gradient
    bends = up + down - 2 * centre
    second = eye[..., None] * bends[: len(eye)]
    for (i, j), both in zip(pairs, bends[len(eye) :], strict=True):
        second[i, j] = second[j, i] = (both - bends[i] - bends[j]) / 2
    return centre, gradient, second / (steps * steps[:, None])


@dataclass(frozen=True)
class _Lagrangian:
    """The cells' derivatives, the constraint's gradient, and the multiplier times its Hessian."""

    cells: Derivatives
    gradient: Array
    bend: Array

    def scores(self) -> tuple[Array, ...]:
        return self.cells.scores()

    def sets(self, which: Array) -> _Lagrangian:
        return _Lagrangian(self.cells.sets(which), self.gradient[:, which], self.bend[..., which])

    def where(self, chosen: Array, other: _Lagrangian) -> _Lagrangian:
        gradient = np.where(chosen, self.gradient, other.gradient)
        bend = np.where(chosen, self.bend, other.bend)
        return _Lagrangian(self.cells.where(chosen, other.cells), gradient, bend)


@dataclass(frozen=True)
class ConstrainedLikelihood:
    """The likelihood with the log quantile constrained to ``value``, for `maximise`.

    ``picks`` gives the point from the coefficients of the ``designs``, and ``on_cells`` from the
    cells' predictors. ``variance`` is the point's approximate variance, which for the log mean is
    taken at a shape of 1.
    """

    stats: Stats
    designs: tuple[Array, ...]
    picks: Array
    on_cells: Array
    variance: Array
    q: Array
    value: Array

    @property
    def log_mean(self) -> Array:
        return self.stats.log_mean

    @property
    def n_sets(self) -> int:
        return self.stats.n_sets

    @property
    def total(self) -> Array:
        return self.stats.total

    def sets(self, which: Array) -> ConstrainedLikelihood:
        arrays = self.picks, self.on_cells, self.variance, self.q, self.value
        own = (columns(a, which) for a in arrays)
        return ConstrainedLikelihood(self.stats.sets(which % self.n_sets), self.designs, *own)

    def point(self, predictors: Array | tuple[Array, ...]) -> Array:
        """The point, from the cells' predictors."""
        return np.einsum("kgs,kgs->ks", self.on_cells, predictors)

    @cached_property
    def _shift(self) -> Array:
        """The least change in the cells' predictors that moves the point by 1."""
        return self.on_cells / (self.on_cells**2).sum(axis=1, keepdims=True)

    def in_coefficients(self, gradient: Array) -> Array:
        """A gradient with respect to the point, as one with respect to the coefficients."""
        return np.einsum("kps,ks->ps", self.picks, gradient)

    def _natural(self, point: Array, gradient: Array) -> Array:
        """The move of the point that raises the `probit` by 1, at the least cost in likelihood."""
        move = self.variance * gradient
        move[0] *= np.exp(-point[1])
        return move / (move * gradient).sum(axis=0)

    def project(self, predictors: Array, turns: int = _LATER_TURNS) -> Array:
        """Nearby predictors that meet the constraint; NaN if none are found."""
        point = start = self.point(predictors)
        for _ in range(turns):
            found, gradient = expand_probit(point, self.value, 1)
            gap = special.ndtri(self.q) - found
            move = self._natural(point, gradient) * gap
            point = point + move / np.maximum(np.abs(move[1:]).max(axis=0), 1)
            if not (np.abs(gap) > 1e-6).any():
                break
        point = np.where(np.abs(gap) <= 1e-6, point, np.nan)
        return predictors + self._shift * (point - start)[:, None]

    def evaluate(self, *predictors: Array) -> tuple[Array, _Lagrangian]:
        (kernel, d), point = self.stats.evaluate(*predictors), self.point(predictors)
        _, gradient, second = expand_probit(point, self.value, 2)
        point_score = np.einsum("kgs,kgs->ks", self._shift, d.scores())
        multiplier = (point_score * self._natural(point, gradient)).sum(axis=0)
        return kernel, _Lagrangian(d, self.in_coefficients(gradient), multiplier * second)

    def curvature(self, d: _Lagrangian, damping: Array | float, sets: Array) -> Array:
        """The Lagrangian's observed information, in terms of the coefficients."""
        picks = columns(self.picks, sets).transpose(2, 0, 1)
        bend = picks.transpose(0, 2, 1) @ d.bend.transpose(2, 0, 1) @ picks
        own = block_gram(self.designs, d.cells.observed_information(damping))
        return own + bend.transpose(1, 2, 0)

    def moves(self, d: _Lagrangian, damping: Array, sets: Array) -> tuple[Array, ...]:
        """Newton's step along the constraint."""
        score = np.concatenate([x.T @ s for x, s in zip(self.designs, d.scores(), strict=True)])
        expected = d.cells.expected_information()
        diagonal = (expected[i * (i + 3) // 2] for i in range(len(self.designs)))  # of a triangle
        scale = np.concatenate(
            [(x * x).T @ (w + 0 * damping) for x, w in zip(self.designs, diagonal, strict=True)]
        )
        step, definite = solve_constrained(
            self.curvature(d, damping, sets), score, d.gradient, scale
        )
        return *linear_predictors(self.designs, step), definite

    def _zeros_may_give_way(self, start: Array, found: Fit) -> Array:
        """Which data sets might meet the constraint better than ``found`` by having more zeros.

        The cost of raising the probability of a zero to ``q`` is taken as half the binomial
        log-likelihood's loss, over the rows that bear on that probability. A data set whose
        probability is already above ``q / 2`` is always flagged.
        """
        loss, p_zero = (
            self.stats.evaluate(*start)[0] - found.kernel,
            special.expit(self.point(start)[2]),
        )
        rows = 1 / (self.on_cells[2] ** 2 / self.stats.nobs).sum(axis=0)
        divergence = special.rel_entr(p_zero, self.q) + special.rel_entr(1 - p_zero, 1 - self.q)
        return (p_zero > self.q / 2) | (loss > rows * divergence / 2)

    def fit(self, start: Array) -> Fit:
        """The constrained fit, from the cells' predictors ``start``.

        More starts are tried where it fails, or where the constraint could be met either by the
        probability of a zero or by the gamma part.
        """
        best = self._maximise(self.project(start, _FIRST_TURNS))
        doubtful = np.isnan(best.kernel)
        if len(start) > 2:
            doubtful |= self._zeros_may_give_way(start, best)
        sets = np.flatnonzero(doubtful)
        if not sets.size:
            return best
        ways = np.array(list(itertools.product((0, 1), (0.5, 0.999)[: len(start) - 1])))
        (widen, share), sets = np.repeat(ways.T, sets.size, axis=1), np.tile(sets, len(ways))
        part, start = self.sets(sets), start[..., sets]
        point = part.point(start)
        near = point.copy()
        if len(start) > 2:
            most = special.logit(share * part.q)
            near[2] = np.where(share > 0.5, most, np.minimum(point[2], most))
            near[0] += np.logaddexp(0, point[2]) - np.logaddexp(0, near[2])
        gap = np.abs(part.value - log_quantile(near, part.q))
        near[1] = -np.log(np.exp(-near[1]) + widen * np.minimum(gap**2, gap) / 2)
        near[0] += part.value - log_quantile(near, part.q)
        return higher(best, part._maximise(start + part._shift * (near - point)[:, None]), sets)

    def _maximise(self, start: Array) -> Fit:
        log_mean, log_shape, *zero_logits = start
        near = Fit(log_mean, np.exp(log_shape), self.value, tuple(zero_logits))
        return maximise(self, near, self.moves, ConstrainedLikelihood.project)
