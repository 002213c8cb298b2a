"""The profile likelihoods of means, their contrasts, scales and quantiles."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..likelihood import newton, oneway_fits
from ..likelihood.newton import assign
from ..likelihood.regression import Regression
from ..likelihood.stats import Fit, Stats, likelihood_ratio
from ..numerics.linear import (
    block_gram,
    linear_predictors,
    orthonormalise,
    rebase,
    sparse_basis,
)
from ..numerics.roots import find_root
from ..numerics.special import Array, ml_shape, normaliser
from .quantiles import Quantile
from .rstar import Profile

_RANDOM_STARTS = 8
_NEARLY_QUADRATIC = 1e-4  # of fits made together, whose last step leaves an error under 1e-6


def _of_means(
    stats: Stats, x: Array, z: Array, weights: Array, best: Fit, merged: int = 0
) -> Profile:
    """The profile of ``weights @ coefficients of x``."""
    pivot = np.abs(weights).argmax()  # the coefficient that the constraint eliminates
    direction = x[:, [pivot]] / weights[pivot]
    model = Regression(np.delete(x - direction * weights, pivot, axis=1), z)

    def constrain(part: Stats, value: Array, which: Array) -> Fit:
        offset = direction * value
        fit = model.fit(part.shifted(offset), random_starts=_RANDOM_STARTS)
        return replace(fit, log_mean=fit.log_mean + offset)

    return Profile(stats, x, model.z, np.r_[weights, np.zeros(z.shape[1])], best, constrain, merged)


def _of_means_together(stats: Stats, x: Array, z: Array, weights: Array, best: Fit) -> Profile:
    """`_of_means` of each column of ``weights`` at once, in one data set with one shape.

    A constrained fit starts where it would end if the log-likelihood were quadratic. Any that
    fails, or may have other maxima, is made again by itself.
    """
    designs, changes = zip(*map(sparse_basis, (x, z, *stats.zero_designs())), strict=True)
    best = best.by_cell(stats.n_groups)
    edges = np.cumsum([design.shape[1] for design in designs])
    gradients = np.pad(np.linalg.solve(changes[0].T, weights), ((0, edges[-1] - edges[0]), (0, 0)))
    information = block_gram(designs, stats.derivatives(*best.predictors()).observed_information())
    directions = np.linalg.solve(information[..., 0], gradients)
    directions /= (gradients * directions).sum(axis=0)

    def constrain(part: Stats, value: Array, which: Array) -> Fit:
        step = directions[:, which] * (value - profile.value[which])
        start = [
            a + b for a, b in zip(best.predictors(), linear_predictors(designs, step), strict=True)
        ]
        moves = newton.in_designs(*designs, fixed=gradients[:, which])
        fit = newton.maximise(
            part,
            Fit(start[0], np.exp(start[1]), value, tuple(start[2:])),
            moves,
            tolerance=_NEARLY_QUADRATIC,
        )
        doubtful = np.isnan(fit.kernel) | stats.needs_search(likelihood_ratio(best, fit))
        for i in np.flatnonzero(doubtful)[:, None]:
            alone = _of_means(stats, x, z, weights[:, which[i.item()]], best)
            assign(fit, i, alone.constrain(stats, value[i], i))
        return fit

    profile = Profile(
        stats, designs[0], designs[1], gradients[: edges[1]], best, constrain, 0, designs[2:]
    )
    return profile


def _is_saturated(stats: Stats, x: Array, z: Array) -> bool:
    """Whether every cell has all its own parameters."""
    return all(design.shape == (len(x), len(x)) for design in (x, z, *stats.zero_designs()))


def without_rounding(weights: Array) -> Array:
    """Each column of weights, with the rounding error of a change of basis taken out."""
    largest = np.abs(weights).max(axis=0)
    return np.round(weights / largest, 12) * largest


def of_coefficients(stats: Stats, x: Array, z: Array, weights: Array, best: Fit) -> Profile:
    """The profile of ``weights @ coefficients of x``, in a basis that loses no digits.

    Several columns of weights need one shape.
    """
    basis, weights = rebase(x, weights)
    if _is_saturated(stats, x, z):  # with a mean and a shape each, the other cells do not matter
        on_cells = without_rounding(basis @ weights.reshape(len(weights), -1))
        cells = np.argsort(on_cells, axis=0, kind="stable")
        shared = on_cells[cells[:, 0], 0]
        return of_group_means(stats, cells[shared != 0], shared[shared != 0], equal_shape=False)
    if weights.ndim == 2:
        return _of_means_together(stats, basis, orthonormalise(z)[0], weights, best)
    if x.shape[0] == x.shape[1]:  # in the cells' own means, a pair's fit is a one-way one
        basis, weights = np.eye(len(x)), without_rounding(basis @ weights)
    return _of_means(stats, basis, z, weights, best)


def _are_joint(stats: Stats, groups: Array, equal_shape: bool) -> bool:
    """Whether there are several estimates, each of which needs the rows of every group."""
    return equal_shape and stats.is_iterative and groups.shape[1] > 1


def _involved(stats: Stats, groups: Array, equal_shape: bool) -> tuple[Stats, Array, Fit, int]:
    """The cells, shape design, maximum likelihood fit and merged-mean count for some groups.

    Each column of ``groups`` is one comparison, made in each data set in turn; a third axis gives
    each data set its own. With their own shapes the other groups do not matter. With one shape they
    are merged into a last cell. Iterative data cannot be merged, and take one comparison, or
    one data set with a shape for each group.
    """
    size = groups.shape[0]
    if stats.is_iterative:
        cells = groups
        if equal_shape:  # the other groups come last
            cells = np.r_[groups, np.delete(np.arange(stats.n_groups), groups[:, 0])[:, None]]
        whole = stats.groups(cells[:, 0]) if cells.shape[1] == 1 else stats.gathered(cells)
        fit = (oneway_fits.common_shape if equal_shape else oneway_fits.unrestricted)(whole)
        z = np.ones((whole.n_groups, 1)) if equal_shape else np.eye(size)
        return whole, z, fit.by_cell(whole.n_groups), 0
    nobs, log_mean, spread = (
        np.broadcast_to(a, stats.log_mean.shape)[
            np.atleast_3d(groups), np.arange(stats.n_sets)
        ].reshape(size, -1)
        for a in (stats.nobs, stats.log_mean, stats.spread)
    )
    others = stats.n_groups - size if equal_shape else 0
    if others:
        count, total = (
            np.tile(stats.sum(v), groups.shape[1]) for v in (np.ones(stats.n_sets), stats.spread)
        )
        left = count - nobs.sum(axis=0)
        spread = np.vstack([spread, np.maximum(total - (nobs * spread).sum(axis=0), 0) / left])
        nobs, log_mean = np.vstack([nobs, left]), np.vstack([log_mean, log_mean[0]])
    part = Stats(nobs, log_mean, spread)
    if not equal_shape:
        return part, np.eye(size), oneway_fits.unrestricted(part), 0
    best = oneway_fits.common_shape(part)
    best = Fit(log_mean, np.broadcast_to(best.shape, log_mean.shape), best.kernel)
    return part, np.ones((part.n_groups, 1)), best, max(others - 1, 0)


def of_group_means(stats: Stats, groups: Array, weights: Array, equal_shape: bool) -> Profile:
    """The profile of a weighted sum of some groups' log means, in a one-way layout."""
    if _are_joint(stats, groups, equal_shape):
        x, best = np.eye(stats.n_groups), oneway_fits.common_shape(stats)
        return _of_means_together(stats, x, np.ones((len(x), 1)), weights @ x[:, groups], best)
    part, z, best, merged = _involved(stats, groups, equal_shape)
    weights = np.r_[weights, np.zeros(part.n_groups - weights.size)]
    return _of_means(part, np.eye(part.n_groups), z, weights, best, merged)


def of_group_scales(stats: Stats, equal_shape: bool) -> Profile:
    """The profile of each group's log scale, in a one-way layout."""
    part, z, best, merged = _involved(stats, np.arange(stats.n_groups)[None], equal_shape)

    def constrain(cells: Stats, log_scale: Array, sets: Array) -> Fit:
        spread = cells.average(cells.spread)
        share, top = cells.nobs[0] / cells.total, cells.log_mean[0] - log_scale

        def score(log_shape: Array, which: Array) -> Array:
            expected = normaliser(np.exp(log_shape), 1) * np.exp(-log_shape)
            return np.arcsinh((expected - spread[which]) / share[which] + top[which] - log_shape)

        start = np.log(ml_shape(spread))
        log_shape = find_root(score, np.maximum(top, start - 5), reach=600, tolerance=1e-13)
        log_shape = np.broadcast_to(log_shape.clip(-600, 600), cells.log_mean.shape)
        log_mean = np.vstack([log_scale + log_shape[0], cells.log_mean[1:]])
        return Fit(log_mean, np.exp(log_shape), cells.kernel(log_mean, log_shape).sum(axis=0))

    x = np.eye(part.n_groups)
    return Profile(part, x, z, np.r_[x[0], -1.0], best, constrain, merged)


def of_group_quantiles(stats: Stats, groups: Array, q: float, equal_shape: bool) -> Quantile:
    """The `Quantile` of each of the given groups, in a one-way layout."""
    if _are_joint(stats, groups[None], equal_shape):
        part, z, merged, cells = stats, np.ones((stats.n_groups, 1)), 0, groups
        best = oneway_fits.common_shape(stats).by_cell(stats.n_groups)
    else:  # each group is the first cell of a data set
        part, z, best, merged = _involved(stats, groups[None], equal_shape)
        cells = np.zeros(1, np.intp)
    own = np.eye(part.n_groups), np.eye(part.n_groups)[:, cells]
    return Quantile(part, (own, (z, z[cells].T), *[own] * len(best.zero_logits)), best, q, merged)
