"""Maximum likelihood fits of censored data, each started from the fit to a rough imputation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..likelihood import newton, oneway_fits, restarts
from ..likelihood.newton import higher
from ..likelihood.oneway_fits import Solver
from ..likelihood.regression import Regression, fit_iteratively
from ..likelihood.stats import Fit
from ..numerics.special import Array, ml_shape
from .data import Censored

_POOR = 2.0  # a group's spread about a common mean, over its own, past which it may have a mode
_RIVAL = 0.25  # the least information, relative to the other groups', that such a mode needs
_FORGIVEN = 16.0  # the discount on the LRT statistic; found by simulation in groups of 5
_BEYOND = 3.0  # how far above the largest log mean the search goes, since survivors' may be low
_LEVEL = 35.0  # minus the log of a probability that is negligible


@oneway_fits.fit_iteratively.register(Censored)
def one_way(data: Censored, of_complete: Solver, shared: str) -> Fit:
    """A one-way fit. A group whose own shape has no estimate borrows the common-shape fit's."""
    start, stats = of_complete(data.completed()), data
    moves = newton.sharing(shared, data.n_groups)
    free_means = shared in ("nothing", "shape")
    if free_means:  # a mean with no finite maximum leaves its group a likelihood of 1
        stats = _without(data, data.side != 0)
    if shared in ("nothing", "mean"):
        start, stats = _lend_shapes(data, start, data.shapeless, stats)
    elif shared == "shape":
        stats = replace(stats, fixed_shapes=np.atleast_2d(data.shapeless.all(axis=0)))
    fit = newton.maximise(stats, start, moves)
    if shared == "mean":
        fit = _forgive_non_detects(stats, _try_other_modes(stats, fit, moves), moves)
    log_mean = _far_out(data, fit) if free_means else fit.log_mean
    return Fit(log_mean[: len(start.log_mean)], fit.shape[: len(start.shape)], fit.kernel)


def _without(data: Censored, cells: Array) -> Censored:
    """The data without the censored rows of the masked cells."""
    return replace(data, intervals=data.intervals.take(~data.of_intervals(cells)))


def _far_out(data: Censored, fit: Fit) -> Array:
    """The fit's log means, with each infinite estimate replaced by a finite stand-in.

    The stand-in is so far out that the cell's censored rows have probability 1, to rounding.
    """
    lowest, highest = data.hull
    reach = _LEVEL / fit.shape
    above = lowest + np.minimum(reach + np.sqrt(2 * reach), 500)
    below = highest - np.log1p(reach + np.sqrt(2 * reach))
    return np.where(data.side > 0, above, np.where(data.side < 0, below, fit.log_mean))


def _lend_shapes(
    data: Censored,
    start: Fit,
    cells: Array,
    stats: Censored,
    lender: Solver = oneway_fits.common_shape,
) -> tuple[Fit, Censored]:
    """The start and the data for a fit in which the masked cells' shapes are held fixed.

    They are fixed at the shape that ``lender`` fits to ``data``. ``stats`` is the version of the
    data to be fitted.
    """
    sets = np.flatnonzero(cells.any(axis=0))
    if not sets.size:
        return start, stats
    shape = np.broadcast_to(start.shape, cells.shape).copy()
    shape[:, sets] = np.where(cells[:, sets], lender(data.sets(sets)).shape, shape[:, sets])
    return replace(start, shape=shape), replace(stats, fixed_shapes=cells)


def _forgive_non_detects(data: Censored, fit: Fit, moves: newton.Moves) -> Fit:
    """Raise a common-mean fit's kernel, to discount groups whose rows are all below their limits.

    A tiny shape of its own would explain such a group at any mean, so strictly it is no evidence
    against a common mean. With a borrowed shape it gives so much that, in small groups, the
    evidence cannot be told from chance. So in the observed data its part of the LRT counts only
    beyond `_FORGIVEN`. In a replicate none counts: the group was drawn with a shape of its own,
    which may well have been tiny.
    """
    sets = np.flatnonzero((data.side < 0).any(axis=0))
    if not sets.size:
        return fit
    part, kernel = data.sets(sets), fit.kernel.copy()
    rest = newton.maximise(_without(part, part.side < 0), fit.sets(sets), moves)
    borrowed = np.nan if data.observed is None else kernel[sets] + _FORGIVEN / 2
    kernel[sets] = np.fmin(rest.kernel, borrowed)
    return replace(fit, kernel=kernel)


def _try_other_modes(data: Censored, best: Fit, moves: newton.Moves) -> Fit:
    """Maximise again from the mean of each low-variance group that a common mean fits poorly.

    The observed data are restarted from the most precise groups' means, and from a wide grid.
    """
    rough = data.completed()
    weight, own_weight = rough.nobs * best.shape, rough.nobs / (2 * rough.spread)
    poor = rough.spread_about(best.log_mean) > _POOR * rough.spread
    rival = poor & (own_weight > _RIVAL * (weight.sum(axis=0) - weight))
    group, sets = np.nonzero(rival)
    means = rough.log_mean[group, sets]
    if data.observed is not None:
        means = restarts.starting_means(rough.log_mean[:, 0], own_weight[:, 0], _BEYOND)
        sets = np.zeros(means.size, np.intp)
    if not sets.size:
        return best
    return restarts.search_common_mean(data, best, moves, means, ml_shape(rough.spread), sets)


@fit_iteratively.register(Censored)
def regression(data: Censored, model: Regression, random_starts: int, near: Fit | None) -> Fit:
    """`Regression.fit` for censored data. A class with no finite shape borrows the common one."""
    moves = newton.in_designs(model.x, model.z)
    if near is not None and model.one_shape and not random_starts:
        return newton.maximise(data, near, moves, tolerance=newton.FROM_SOURCE)
    start, stats = model.fit(data.completed(), random_starts=random_starts), data
    if model.z.shape[1] == 1:
        return newton.maximise(data, start, moves)
    one_shape = Regression(model.x, np.ones((data.n_groups, 1))).fit
    starts = [start, *([one_shape(data)] if random_starts else []), *([near] if near else [])]
    if model.free_shapes:
        cells = data.shapeless_classes(model.classes)
        start, stats = _lend_shapes(data, start, cells, data, one_shape)
        starts = [replace(s, shape=np.where(cells, start.shape, s.shape)) for s in starts]
    best, *others = (newton.maximise(stats, one, moves) for one in starts)
    for other in others:
        best = higher(best, other, np.arange(data.n_sets))
    return best
