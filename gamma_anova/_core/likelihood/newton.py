"""Newton's method on the cells' linear predictors, with steps confined to a model.

It maximises the gamma likelihood of any kind of data, for many data sets at once.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol, TypeVar, cast

import numpy as np

from ..numerics.linear import block_gram, gram, linear_predictors, solve_constrained, solve_definite
from ..numerics.special import Array, Values
from .stats import Derivatives, Fit

# A step rule. From some data sets' derivatives, damping and indices, it gives the step in each
# predictor, and then whether the information was positive definite.
Moves = Callable[[Derivatives, Array, Array], tuple[Array, ...]]
Direction = tuple[Values, Values]  # how far a parameter moves a cell's log mean and log shape

_MAX_STEPS = 200
_FIRST_RADIUS = 1.5  # the longest first step in any predictor
# Convergence tolerances, on twice the log-likelihood still to gain. The last step is not checked.
TOLERANCE = 1e-7
AMONG_MANY = 2e-3  # for replicates, whose statistics are then right to about 1e-4
FROM_SOURCE = 0.02  # for replicates that start from the fit they were drawn from; right to 1e-3
LARGEST_LOG_SHAPE = 40.0
# Keyed by what the groups share: the directions of a group's own parameter and of the other one.
_DIRECTIONS = {
    "nothing": ((1, 0), (0, 1)),
    "shape": ((1, 0), (0, 1)),
    "mean": ((0, 1), (1, 0)),
    "scale": ((1, 1), (1, 0)),
}


_S = TypeVar("_S", bound="Scores")
_S_co = TypeVar("_S_co", bound="Scores", covariant=True)
_L = TypeVar("_L")


class Scores(Protocol):
    """What `maximise` needs of a likelihood's derivatives; see `Derivatives`."""

    def scores(self) -> tuple[Array, ...]: ...
    def sets(self: _S, which: Array) -> _S: ...
    def where(self: _S, chosen: Array, other: _S) -> _S: ...


class Likelihood(Protocol[_S_co]):
    """What `maximise` needs of a likelihood; see `Stats`."""

    @property
    def log_mean(self) -> Array: ...
    @property
    def n_sets(self) -> int: ...
    @property
    def total(self) -> Array: ...
    def sets(self, which: Array) -> Likelihood[_S_co]: ...
    def evaluate(
        self, log_mean: Array, log_shape: Array, /, *zero_logits: Array
    ) -> tuple[Array, _S_co]: ...


def in_designs(*designs: Array, fixed: Array | None = None) -> Moves:
    """The Newton step rule (`Moves`) of a regression, with a design for each predictor.

    ``fixed`` may hold a contrast of the coefficients for each data set, which the steps leave
    unchanged.
    """

    def moves(d: Derivatives, damping: Array, sets: Array) -> tuple[Array, ...]:
        score = np.concatenate([x.T @ s for x, s in zip(designs, d.scores(), strict=True)])
        matrix = block_gram(designs, d.observed_information(damping))
        if fixed is None:
            step, definite = solve_definite(matrix, score)
        else:
            scale = np.abs(np.einsum("iis->is", matrix))
            step, definite = solve_constrained(matrix, score, fixed[:, sets], scale)
        return *linear_predictors(designs, step), definite

    return moves


def in_classes(x: Array, members: Array) -> Moves:
    """The step rule of a regression's means, with each class's shape profiled out.

    ``members`` has a row for each class, which marks its cells.
    """

    def moves(d: Derivatives, damping: Array, sets: Array) -> tuple[Array, ...]:
        by_mean, by_both, by_shape = d.observed_information(damping)
        if len(members) == len(x):
            by_mean = by_mean - by_both**2 / d.shape_information
        information = gram(x, by_mean, x)
        if 1 < len(members) < len(x):  # with one class this term vanishes at the maximum
            cross, own = gram(members.T, by_both, x), members @ d.shape_information
            information -= np.einsum("cib,cjb->ijb", cross / own[:, None], cross)
        step, definite = solve_definite(information, x.T @ d.mean_score)
        return x @ step, np.zeros(by_shape.shape), definite

    return moves


def in_groups(own: Direction, other: Direction, shared: bool) -> Moves:
    """The Newton step rule (`Moves`) of a one-way layout with two parameters for each group.

    ``own`` and ``other`` say how each parameter moves the log mean and the log shape. If
    ``shared``, the groups have the second in common. The first is eliminated group by group, so the
    work is linear in the groups.
    """

    def moves(d: Derivatives, damping: Array, sets: Array) -> tuple[Array, Array, Array]:
        by_mean, by_both, by_shape = d.observed_information(damping)

        def information(u: Direction, v: Direction) -> Array:
            cross = u[0] * v[1] + u[1] * v[0]
            return u[0] * v[0] * by_mean + cross * by_both + u[1] * v[1] * by_shape

        own_score, score = (u[0] * d.mean_score + u[1] * d.shape_score for u in (own, other))
        curvature = information(own, own)
        curvature = curvature + (np.abs(own[0]) + np.abs(own[1]) == 0)  # a group with none
        link = information(own, other) / curvature
        score, left = score - link * own_score, information(other, other) - link**2 * curvature
        if shared:
            score, left = score.sum(axis=0), left.sum(axis=0)
        definite = ((curvature > 0) & (left > 0)).all(axis=0)
        second = score / left
        first = own_score / curvature - link * second
        return own[0] * first + other[0] * second, own[1] * first + other[1] * second, definite

    return moves


def sharing(shared: str, n_groups: int) -> Moves:
    """The step rule of a one-way fit whose groups have ``shared`` in common.

    That is "nothing", "shape", "mean", "scale" or "distribution".
    """
    if shared == "distribution":
        return in_designs(*np.ones((2, n_groups, 1)))
    return in_groups(*_DIRECTIONS[shared], shared != "nothing")


def maximise(
    stats: Likelihood[_S],
    start: Fit,
    moves: Callable[[_S, Array, Array], tuple[Array, ...]],
    project: Callable[[_L, Array], Array] | None = None,
    tolerance: float = TOLERANCE,
) -> Fit:
    """The local maximum reached from ``start``, with Levenberg-Marquardt damping where needed.

    Where the likelihood only levels off, as a mean goes to 0 or infinity, it ends far out on the
    level part. Where it grows without limit, the kernel is NaN. ``project(stats, predictors)``
    brings each step back to a constraint that is curved.
    """
    size = stats.log_mean.shape
    now = np.array([np.broadcast_to(a, size) for a in start.predictors()])
    out, kernel = now.copy(), np.full(stats.n_sets, np.nan)
    sets: Array = np.arange(stats.n_sets)
    damping: Array = np.zeros(sets.size)
    radius: Array = np.full(sets.size, _FIRST_RADIUS)
    with np.errstate(all="ignore"):
        value, d = stats.evaluate(*now)
        for _ in range(_MAX_STEPS):
            *parts, definite = moves(d, damping, sets)
            step = np.where(definite, parts, 0.0)
            promised = sum(
                np.einsum("gs,gs->s", *pair) for pair in zip(step, d.scores(), strict=True)
            )
            length = np.abs(step).max(axis=(0, 1))
            scale = np.minimum(radius / length, 1)
            done = definite & (promised < tolerance) & (damping < 0.1)
            # On a level stretch a step may be long though it gains nothing, and is not taken.
            out[:, :, sets[done]] = (now + step * (length < 0.1))[:, :, done]
            kernel[sets[done]] = (value + promised / 2)[done]
            lost = ~np.isfinite(value) | (now[1].max(axis=0) > LARGEST_LOG_SHAPE)
            going = np.flatnonzero(~(done | lost))
            if not going.size:
                break
            if going.size < sets.size:
                stats, d = stats.sets(going), d.sets(going)
                sets, now, step, value, damping, radius, scale, definite = (
                    a[..., going]
                    for a in (sets, now, step, value, damping, radius, scale, definite)
                )
            trial = now + step * scale
            trial = project(cast(_L, stats), trial) if project else trial
            tried, d_tried = stats.evaluate(*trial)
            good = definite & (tried >= value - 1e-12 * (stats.total + np.abs(value)))
            now, value = np.where(good, trial, now), np.where(good, tried, value)
            d = d_tried if good.all() else d_tried.where(good, d)
            damping = np.where(good, damping / 8, np.maximum(4 * damping, 0.25))
            longer = np.where(scale < 1, 2 * radius, radius)
            radius = np.where(good | ~definite, longer, np.maximum(radius / 4, 0.05))
        return Fit(out[0], np.exp(out[1]), kernel, tuple(out[2:]))


def assign(target: Fit, sets: Array, source: Fit) -> None:
    """Overwrite the data sets ``sets`` of ``target`` with the fits in ``source``."""
    target.log_mean[:, sets], target.shape[:, sets] = source.log_mean, source.shape
    target.kernel[sets] = source.kernel
    for mine, theirs in zip(target.zero_logits, source.zero_logits, strict=True):
        mine[:, sets] = theirs


def higher(best: Fit, tries: Fit, sets: Array) -> Fit:
    """Update ``best`` with any higher fit in ``tries``; ``sets`` gives each try's data set."""
    top = np.nan_to_num(best.kernel + 1e-9, nan=-np.inf)
    np.fmax.at(top, sets, tries.kernel)
    winners = np.flatnonzero(tries.kernel == top[sets])
    if winners.size:
        assign(best, sets[winners], tries.sets(winners))
    return best
