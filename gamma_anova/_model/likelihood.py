"""The gamma likelihood as a function of a parameter vector."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from .._core.likelihood.regression import THOROUGH, Regression
from .._core.likelihood.stats import Derivatives, Fit, Stats, log_ratio
from .._core.numerics.linear import coefficients, in_span
from .._core.numerics.special import Array
from .._core.robust import spread_check
from .._errors import GammaANOVAError
from .._input.data import Cells, Matrix, Rows


@dataclass(frozen=True)
class Outline:
    """What a model knows without its data. With no design of the mean, ``n_columns`` is 0."""

    names: list[str]
    nobs: int
    n_means: int
    n_columns: int


@dataclass(frozen=True)
class Likelihood:
    """The cells' log means are ``mean_map @ params``, and their log shapes ``shape_map @ params``.

    ``solve`` maximises it for any statistics of these cells, and ``solution`` is its maximum here.
    ``designs`` are the mean and shape designs of a regression.
    """

    stats: Stats
    unit: float
    rows: Rows | None
    mean_map: Array
    shape_map: Array
    names: list[str]
    solve: Callable[[Stats], Fit]
    solution: Fit
    designs: tuple[Array, Array] | None = None

    def outline(self) -> Outline:
        n_columns = self.designs[0].shape[1] if self.designs else 0
        n_means = int(self.mean_map.any(axis=0).sum())
        return Outline(self.names, int(self.stats.total[0]), n_means, n_columns)

    def params(self, fit: Fit) -> Array:
        """The parameters of a fit, a column for each data set."""
        logs = np.broadcast_arrays(
            fit.log_mean + np.log(self.unit), np.log(fit.shape), self.stats.log_mean
        )
        return coefficients(np.vstack([self.mean_map, self.shape_map]), np.vstack(logs[:2]))

    def predictors(self, params: Array) -> tuple[Array, Array]:
        column = np.asarray(params, dtype=float)[:, None]
        return self.mean_map @ column - np.log(self.unit), self.shape_map @ column

    def by_row(self) -> Likelihood:
        """The same likelihood with a cell for each observation."""
        if self.rows is None:
            raise GammaANOVAError("This needs the rows, and the model was built from aggregates.")
        x, each = log_ratio(self.rows.y, self.unit)[:, None], np.arange(self.rows.y.size)
        stats = Stats(np.ones(x.shape), x, np.zeros(x.shape))
        if self.rows.bounds:
            stats = replace(self.rows, cell=each).censored(self.unit, each)
        return replace(
            self,
            stats=stats,
            mean_map=self.mean_map[self.rows.cell],
            shape_map=self.shape_map[self.rows.cell],
        )

    def terms(self, params: Array) -> Array:
        """Each cell's log-likelihood."""
        return (self.stats.kernel(*self.predictors(params)) - self.stats.log_sum(self.unit))[:, 0]

    def _derivatives(self, params: Array) -> Derivatives:
        return self.stats.derivatives(*self.predictors(params))

    def _maps(self, basis: Array | None) -> list[Array]:
        return [m if basis is None else m @ basis for m in (self.mean_map, self.shape_map)]

    def scores(self, params: Array, basis: Array | None = None) -> Array:
        """Each cell's score, in the parameters or in the columns of ``basis``."""
        d, (a, b) = self._derivatives(params), self._maps(basis)
        return d.mean_score * a + d.shape_score * b

    def information(self, params: Array, basis: Array | None = None) -> Array:
        """The observed information, likewise."""
        a, b = self._maps(basis)
        by_mean, by_both, by_shape = self._derivatives(params).observed_information()
        return a.T @ (by_mean * a + by_both * b) + b.T @ (by_both * a + by_shape * b)

    def covariance_root(self, params: Array) -> Array:
        """``L`` with ``L @ L.T`` the inverse information.

        It works in a basis where the expected information is the identity, so that predictors
        far from zero, or in odd units, lose no digits.
        """
        d = self._derivatives(params)
        weighted = np.vstack(
            [
                np.sqrt(d.mean_information) * self.mean_map,
                np.sqrt(d.shape_information) * self.shape_map,
            ]
        )
        identity = np.eye(len(self.names))
        basis = linalg.solve_triangular(np.linalg.qr(weighted, mode="r"), identity)
        lower = np.linalg.cholesky(self.information(params, basis))
        return basis @ linalg.solve_triangular(lower, identity, lower=True).T

    def spread_check(self) -> spread_check.SpreadCheck | None:
        """None for a one-way fit, which its analysis checks."""
        if self.rows is None or self.designs is None:
            return None
        return check_spread(self.rows, self.stats, self.solution, *self.designs)

    def is_at_maximum(self, params: Array) -> bool:
        """Whether these parameters reach the solution's likelihood, to rounding."""
        if not np.isfinite(params).all():
            return False
        reached = self.stats.kernel(*self.predictors(params)).sum()
        rounding = 1e-14 * (1 + np.abs(self.mean_map) @ np.abs(params))[:, None]
        slack = 1e-6 + self.stats.sum(1e-12 + self.solution.shape * rounding**2)[0]
        return bool(reached >= self.solution.kernel[0] - slack)


def check_spread(
    rows: Rows, stats: Stats, fit: Fit, x: Array, z: Array
) -> spread_check.SpreadCheck:
    return spread_check.of_regression(*rows.expected(stats, fit), fit, x, z)


def checked_fit(model: Regression, stats: Stats, near: Fit | None = None) -> Fit:
    """The fit to observed data, searched for thoroughly."""
    fit = model.fit(stats, random_starts=THOROUGH, near=near)
    if np.isnan(fit.kernel).any() or (fit.shape > 1e27).any():
        raise GammaANOVAError(
            "The likelihood has no maximum: the means can fit some rows exactly, and their shape "
            "then grows without limit. Use one shape (equal_shape=True) or a simpler shape_formula."
        )
    return fit


def of_regression(cells: Cells, x: Matrix, z: Matrix, solution: Fit | None = None) -> Likelihood:
    """The likelihood of two designs of full rank, with separate parameters."""
    model, stats, unit = Regression(x.values, z.values), cells.stats, cells.unit
    if not in_span(model.x, np.ones(stats.n_groups)):  # with no intercept, the units matter
        stats, unit = stats.shifted(-np.log(unit)), 1.0
    shape_names = (
        ["log_shape"] if z.names == ["Intercept"] else [f"log_shape[{n}]" for n in z.names]
    )
    return Likelihood(
        stats,
        unit,
        cells.rows,
        np.hstack([x.values, np.zeros(z.values.shape)]),
        np.hstack([np.zeros(x.values.shape), z.values]),
        x.names + shape_names,
        model.fit,
        solution or checked_fit(model, stats),
        (x.values, z.values),
    )
