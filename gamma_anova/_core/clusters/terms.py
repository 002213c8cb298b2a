"""The test of some terms from clustered rows.

Its statistic is a sum of squares over the trace of its covariance: the ANOVA-type statistic of
Brunner, Dette and Munk (1997). That needs far fewer units than inverting the covariance does.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ..likelihood.stats import CONSTANT_BELOW
from ..numerics.special import Array
from ..robust import variance
from .equations import Solution
from .errors import UnitErrors
from .resampling import Resampling, UnitPermutation, WildBootstrap

_FEWEST_PERMUTED = 8  # units; fewer may have too few arrangements ever to reject at 5%


def _huynh_feldt(covariance: Array, df: float) -> float:
    """Huynh and Feldt's (1976) estimate of the numerator df, from a covariance matrix on ``df``."""
    size, squares = len(covariance), (covariance**2).sum()
    box = np.trace(covariance) ** 2 / squares if squares else size
    return float(np.clip(((df + 1) * box - 2) / (df - box), 1, size)) if df > box else size


@dataclass(frozen=True)
class Wald:
    """A Wald-type statistic, distributed nearly as ``df`` times F(``df_num``, ``df_denom``).

    ``effective_units`` is the df for each direction, or less if a few units dominate.
    """

    statistic: float
    df: int
    df_num: float
    df_denom: float
    effective_units: float

    def by_f(self) -> float:
        return float(special.fdtrc(self.df_num, self.df_denom, self.statistic / self.df))

    def by_chi2(self) -> float:
        return float(special.chdtrc(self.df_num, self.statistic * self.df_num / self.df))


class ClusterTest:
    """The test of a larger model, whose standard errors are ``errors``, against ``null``."""

    def __init__(self, null: Solution, errors: UnitErrors) -> None:
        self._null, self._errors, equations = null, errors, errors.solution.equations
        self._working, self._basis = equations.working, equations.basis
        shared = self._working.gram(null.equations.basis, None, self._basis)
        self._tested = linalg.svd(shared)[2][len(shared) :].T
        self._precision = errors.leverages.precision(self._tested)
        self._unseen = errors.unseen_root() @ self._tested
        self.df, self.n_units = self._tested.shape[1], self._working.n_units
        self.log_mean = errors.solution.log_mean  # of the larger model

    @cached_property
    def wald(self) -> Wald:
        """The statistic with the CR2 covariance."""
        return self._wald(self._errors.influence)

    @cached_property
    def jackknifed(self) -> Wald | None:
        """The statistic with the jackknife's covariance, if one unit dominates a mean; or None."""
        return self._wald(self._errors.jackknifed) if self._errors.has_dominant_unit else None

    def _wald(self, influence: Array) -> Wald:
        change = (self._errors.solution.log_mean - self._null.log_mean)[self._working.cell]
        estimate = self._basis.sums(self._working.by_cell(self._working.weigh(change)))
        estimate, influence = estimate @ self._tested, influence @ self._tested
        covariance = influence.T @ influence + self._unseen.T @ self._unseen
        trace, squares = max(np.trace(covariance), CONSTANT_BELOW), (influence**2).sum(axis=1)
        df = self._errors.df(self._precision.df / self.df, (self._unseen**2).sum() / trace)
        df_num = _huynh_feldt(covariance, df)
        effective = variance.limited_df(df, trace, squares @ squares)
        statistic = self.df * estimate @ estimate / trace
        return Wald(float(statistic), self.df, df_num, max(df * df_num, 1.0), float(effective))

    def _is_between_units(self) -> bool:
        """Whether all that the larger model adds is constant within each unit."""
        designs = self._null.equations.basis, self._basis
        smaller, larger = (self._working.ranks(x.columns)[0] for x in designs)
        return larger - smaller == self.df

    @cached_property
    def wild_bootstrap(self) -> WildBootstrap:
        return WildBootstrap(self._null, self._errors, self._tested, self._precision.overlap)

    @cached_property
    def resampling(self) -> Resampling:
        """Permuting the units where the term allows that, and otherwise the wild bootstrap."""
        if self.n_units >= _FEWEST_PERMUTED and self._is_between_units():
            return UnitPermutation(self._null, self._errors, self._tested)
        return self.wild_bootstrap
