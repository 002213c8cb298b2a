"""The test of some terms from clustered rows: Wald's statistic and the wild bootstrap's.

Both are a sum of squares over the trace of its CR2 covariance, as in the ANOVA-type statistic of
Brunner, Dette and Munk (1997). That needs far fewer units than inverting the covariance does.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, special

from ..likelihood.stats import CONSTANT_BELOW
from ..nulls.sampling import Tick, batches
from ..numerics.special import Array
from ..robust import variance
from .equations import Solution
from .means import Errors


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


class Terms:
    """The test of a larger model, whose standard errors are ``errors``, against ``null``."""

    def __init__(self, null: Solution, errors: Errors) -> None:
        self._null, self._errors, equations = null, errors, errors.solution.equations
        self._working, self._basis = equations.working, equations.basis
        shared = self._working.gram(null.equations.basis, None, self._basis)
        self._tested = linalg.svd(shared)[2][len(shared) :].T
        self._precision = errors.leverages.precision(self._tested)
        self._unseen = errors.unseen_root() @ self._tested
        self.df, self.n_units = self._tested.shape[1], self._working.n_units

    @cached_property
    def wald(self) -> Wald:
        change = self._errors.solution.log_mean - self._null.log_mean
        estimate = (
            self._basis.sums(self._working.by_cell(self._working.weigh(change[self._working.cell])))
            @ self._tested
        )
        influence = self._errors.influence @ self._tested
        covariance = influence.T @ influence + self._unseen.T @ self._unseen
        trace, squares = max(np.trace(covariance), CONSTANT_BELOW), (influence**2).sum(axis=1)
        df = self._errors.df(self._precision.df / self.df, (self._unseen**2).sum() / trace)
        df_num = _huynh_feldt(covariance, df)
        effective = min(df, variance.df_of_squares(trace, max(squares @ squares, 1e-300)))
        statistic = self.df * estimate @ estimate / trace
        return Wald(float(statistic), self.df, df_num, max(df * df_num, 1.0), effective)

    @cached_property
    def _parts(self) -> tuple[Array, float]:
        """Each unit's score at the null fit beside its `Leverages.pull`; and the null's trace."""
        scores, leverages = (
            self._basis.sums(self._working.by_unit(self._null.terms[0])),
            self._errors.leverages,
        )
        adjusted = leverages.adjust(scores) @ self._tested
        trace = (adjusted**2).sum() + (self._unseen**2).sum()
        return np.c_[scores, leverages.pull(self._tested, adjusted)], float(trace)

    def score_statistic(self, signs: Array) -> Array:
        """The statistic one step from the null fit, for each row of signs of the units' scores.

        The step is linear, so no replicate is refitted (Kline and Santos, 2012).
        """
        parts, trace = self._parts
        total, pull = np.split(signs @ parts, 2, axis=1)
        left = trace + ((total @ self._precision.overlap - 2 * pull) * total).sum(axis=1)
        least = max(1e-12 * trace, CONSTANT_BELOW)
        return self.df * ((total @ self._tested) ** 2).sum(axis=1) / np.maximum(left, least)

    def wild_bootstrap(self, count: int, rng: np.random.Generator, tick: Tick) -> Array:
        """The `score_statistic` of ``count`` sets of random signs."""
        size, found = self.n_units, []
        for rows in batches(count, -(-size // 16), tick):
            bits = rng.integers(256, size=(rows, -(-size // 8)), dtype=np.uint8)
            found.append(self.score_statistic(np.unpackbits(bits, axis=1, count=size) * 2.0 - 1))
        return np.concatenate(found)
