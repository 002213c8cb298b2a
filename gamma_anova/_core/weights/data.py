"""The likelihood of weighted rows, and its fits.

A cell's log-likelihood is ``sum c(w a) - a W (s + d(m - ln mu))``, with ``W`` its total weight,
and ``m`` and ``s`` its weighted log mean and spread.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from ..likelihood import newton, oneway_fits, restarts
from ..likelihood.newton import higher
from ..likelihood.regression import Regression, fit_iteratively
from ..likelihood.stats import Derivatives, Fit, IterativeStats, Stats, regression_on_scores
from ..numerics.special import (
    Array,
    Index,
    Values,
    ml_shape,
    relative_error,
    shape_score_and_information,
    tabulated_normaliser,
)


@dataclass(frozen=True)
class Weights:
    """Each cell's distinct log weights and their counts, in order, and its total weight."""

    cell: Array
    log_weight: Array
    count: Array
    mass: Array

    @classmethod
    def of(cls, cell: Array, weight: Array, count: Array) -> Weights:
        mass = np.bincount(cell, weight * count)[:, None]
        return cls._of_logs(cell, np.log(weight), count, mass)

    @classmethod
    def _of_logs(cls, cell: Array, logs: Array, count: Array, mass: Array) -> Weights:
        """Count each cell's distinct log weights.

        A cell with many gets Chebyshev's nodes and quadrature weights in their place, which give
        the sum of ``c(w a)`` to about 1e-11.
        """
        values, position = np.unique(logs, return_inverse=True)
        keys, position = np.unique(cell * values.size + position, return_inverse=True)
        cell, logs = keys // values.size, values[keys % values.size]
        count, half = np.bincount(position, count), np.ptp(values) / 2
        size = 14 + int(6 * half)
        many = np.bincount(cell)[cell] > size
        if not many.any():
            return cls(cell, logs, count, mass)
        cells, code = np.unique(cell[many], return_inverse=True)
        t, moments = (logs[many] - values[0]) / half - 1, []
        before, now = t * count[many], count[many]
        for _ in range(size):
            moments.append(np.bincount(code, now))
            before, now = now, 2 * t * now - before
        nodes = chebyshev.chebpts1(size)
        at_nodes = (2 * chebyshev.chebvander(nodes, size - 1) @ moments - moments[0]) / size
        cell = np.r_[cell[~many], np.repeat(cells, size)]
        logs = np.r_[logs[~many], np.tile(values[0] + half * (nodes + 1), cells.size)]
        order = np.argsort(cell, kind="stable")
        return cls(cell[order], logs[order], np.r_[count[~many], at_nodes.T.ravel()][order], mass)

    @cached_property
    def pooled(self) -> Weights:
        mass = self.mass.sum(keepdims=True)
        return self._of_logs(0 * self.cell, self.log_weight, self.count, mass)

    @cached_property
    def _starts(self) -> Array:
        return np.searchsorted(self.cell, np.arange(len(self.mass)))

    def sets(self, which: Array) -> Weights:
        return self

    def groups(self, which: Index) -> Weights:
        chosen = np.arange(len(self.mass))[which]
        new_cell = np.full(len(self.mass), -1)
        new_cell[chosen] = np.arange(chosen.size)
        cell = new_cell[self.cell]
        kept = np.argsort(cell, kind="stable")[(cell < 0).sum() :]
        return Weights(cell[kept], self.log_weight[kept], self.count[kept], self.mass[chosen])

    def row_shapes(self, log_shape: Array) -> Array:
        """The log shape of a row with each distinct weight, from that of a row of weight 1."""
        return (log_shape if len(log_shape) == 1 else log_shape[self.cell]) + self.log_weight[
            :, None
        ]

    def sum(self, at_weights: Array) -> Array:
        """The sum over each cell's rows of a value given at each distinct weight."""
        terms = self.count[:, None] * at_weights
        return terms if len(terms) == len(self.mass) else np.add.reduceat(terms, self._starts)


@dataclass(frozen=True)
class _Tabled:
    """`Weights` that differ between data sets. A cell's weights run along the first axis."""

    log_weight: Array
    count: Array
    mass: Array

    @classmethod
    def of(cls, weights: Weights, cells: Array) -> _Tabled:
        rank = np.arange(weights.cell.size) - np.searchsorted(weights.cell, weights.cell)
        table = np.zeros((2, rank.max() + 1, len(weights.mass)))
        table[:, rank, weights.cell] = weights.log_weight, weights.count
        return cls(table[0][:, cells], table[1][:, cells], weights.mass[cells, 0])

    @property
    def pooled(self) -> _Tabled:
        logs, count = (a.reshape(-1, 1, a.shape[-1]) for a in (self.log_weight, self.count))
        return _Tabled(logs, count, self.mass.sum(axis=0, keepdims=True))

    def sets(self, which: Array) -> _Tabled:
        return _Tabled(*(a.take(which, axis=-1) for a in (self.log_weight, self.count, self.mass)))

    def row_shapes(self, log_shape: Array) -> Array:
        return log_shape + self.log_weight

    def sum(self, at_weights: Array) -> Array:
        return (self.count * at_weights).sum(axis=0)


@dataclass(frozen=True)
class Weighted(IterativeStats):
    """The statistics of weighted rows. ``nobs`` counts rows; the mean and spread are weighted.

    The shape of a fit is that of a row of weight 1. ``log_gap`` is the log mean less the plain mean
    of the logs, which only the log-likelihood itself needs.
    """

    weights: Weights | _Tabled  # the latter once `gathered`
    log_gap: Values = 0.0

    @property
    def shared_weights(self) -> Weights:
        """The weights, where all data sets have the same: that is, unless `gathered`."""
        assert isinstance(self.weights, Weights)
        return self.weights

    def sets(self, which: Array) -> Weighted:
        return replace(self, **vars(self.completed().sets(which)), weights=self.weights.sets(which))

    def gathered(self, cells: Array) -> Weighted:
        return Weighted(
            **vars(self.completed().gathered(cells)), weights=_Tabled.of(self.shared_weights, cells)
        )

    def groups(self, which: Index) -> Weighted:
        part = vars(self.completed().groups(which))
        gap = np.broadcast_to(self.log_gap, self.nobs.shape)[which]
        return Weighted(**part, weights=self.shared_weights.groups(which), log_gap=gap)

    def shifted(self, offset: Values) -> Weighted:
        return replace(self, log_mean=self.log_mean - offset)

    def log_sum(self, unit: float) -> Array:
        return self.nobs * (self.log_mean + np.log(unit) - self.log_gap)

    def _deviance(self, log_mean: Array, log_shape: Array) -> Array:
        return self.weights.mass * np.exp(log_shape) * self.spread_about(log_mean)

    def kernel(self, log_mean: Array, log_shape: Array, *zero_logits: Array) -> Array:
        level = self.weights.sum(tabulated_normaliser(self.weights.row_shapes(log_shape)))
        return level - self._deviance(log_mean, log_shape)

    def evaluate(
        self, log_mean: Array, log_shape: Array, *zero_logits: Array
    ) -> tuple[Array, Derivatives]:
        logs, deviance = self.weights.row_shapes(log_shape), self._deviance(log_mean, log_shape)
        terms = tabulated_normaliser(logs), *shape_score_and_information(logs)
        level, first, information = map(self.weights.sum, terms)
        weight = self.weights.mass * np.exp(log_shape)
        mean_score = weight * relative_error(self.log_mean - log_mean)
        return (level - deviance).sum(axis=0), Derivatives(
            mean_score, first - deviance, weight, information
        )

    def covariances(self, best: Fit, constrained: Fit) -> Array:
        d = self.derivatives(*best.predictors())
        variances = np.array([d.mean_information, d.shape_information])
        return variances[:, None] * regression_on_scores(best, constrained)

    def _by_weight(self) -> Stats:
        """Unweighted statistics that have the same fitted means under a common shape."""
        mass = self.weights.mass
        return Stats(mass * (self.total / mass.sum(axis=0)), self.log_mean, self.spread)

    def _with_one_shape(self, rough: Fit) -> Fit:
        """The fit with the means of ``rough`` and the maximum likelihood common shape.

        The fitted means do not depend on a common shape, so they need no refitting.
        """
        spread = self._by_weight().average(self.spread_about(rough.log_mean))[None]
        pooled = Weighted(self.total[None], 0 * spread, spread, self.weights.pooled)
        start = ml_shape(spread) * self.total / self.weights.mass.sum(axis=0)
        moves = newton.in_designs(np.ones((1, 0)), np.ones((1, 1)))
        fit = newton.maximise(pooled, Fit(0 * spread, start, rough.kernel), moves)
        shape = np.broadcast_to(fit.shape, rough.shape.shape).copy()
        return Fit(rough.log_mean, shape, fit.kernel + 0 * rough.kernel)

    def fit_one_way(self, of_complete: oneway_fits.Solver, shared: str) -> Fit:
        """The one-way fit with ``shared`` in common, started from an unweighted one."""
        if shared in ("shape", "distribution"):
            return self._with_one_shape(of_complete(self._by_weight()))
        typical, moves = self.weights.mass / self.nobs, newton.sharing(shared, self.n_groups)
        if shared == "scale":  # a row's own scale is that of weight 1, over its weight
            rough = of_complete(self.completed().shifted(-np.log(typical)))
            rough = replace(rough, log_mean=rough.log_mean - np.log(typical))
        else:
            rough = of_complete(self.completed())
        fit = newton.maximise(self, replace(rough, shape=rough.shape / typical), moves)
        if shared == "mean" and self.n_sets == 1:
            own = ml_shape(self.spread)
            means = restarts.starting_means(self.log_mean[:, 0], (self.nobs * own)[:, 0])
            fit = restarts.search_common_mean(self, fit, moves, means, own / typical)
        return replace(fit, log_mean=fit.log_mean[: len(rough.log_mean)])

    def fit_regression(self, model: Regression, random_starts: int, near: Fit | None) -> Fit:
        """`Regression.fit` for weighted rows."""
        rough = model.fit(self._by_weight(), random_starts=random_starts)
        if model.one_shape:
            return self._with_one_shape(rough)
        log_shape = np.log(rough.shape * self.total / self.weights.mass.sum(axis=0))
        start = replace(rough, shape=np.exp(model.z @ (model.z.T @ log_shape)))
        moves = newton.in_designs(model.x, model.z)
        best = newton.maximise(self, start, moves)
        if near is None:
            return best
        return higher(best, newton.maximise(self, near, moves), np.arange(self.n_sets))


oneway_fits.fit_iteratively.register(Weighted, Weighted.fit_one_way)
fit_iteratively.register(Weighted, Weighted.fit_regression)
