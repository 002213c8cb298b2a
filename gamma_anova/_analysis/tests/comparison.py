"""A test's null and alternative models. `policy` chooses the method, and `runner` applies it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core.intervals.estimate import Pivot
from ..._core.likelihood.stats import Fit, Stats
from ..._core.methods import BY_KEY, LRT, Methods
from ..._core.nulls.bartlett_terms import Support
from ..._core.nulls.sampling import REFUSED, Replicates, Run, Tick, accepted, simulate
from ..._core.numerics.special import Array
from ..._data import Data
from ..._input.data import Term
from .robust import RobustStatistic

Question = str | tuple[int, Term]  # a hypothesis's name, or (type I, II or III, term)


@dataclass(frozen=True)
class Size:
    """The measures of sample size that `policy` uses. A measure at its default triggers no rule."""

    smallest_group: float = np.inf  # gamma variates in the smallest group of a one-way layout
    refitted_rows: float = 0.0  # rows in a replicate, where each adds to the time of a fit
    fewest_measured: float = 0.0  # where rows are refitted: the fewest measured in a level tested
    one_shape: bool = True  # whether all the rows of such data share one
    rarer_rows: float = np.inf  # the fewer of zeros and positive rows, per probability of a zero
    bartlett: Support | None = None  # what the Bartlett factor of the full model rests on


class Comparison(ABC):
    """A null model of ``data``, nested in an alternative. Each is fitted when first needed."""

    data: Data
    name: str  # names the random streams
    wording: str  # the null hypothesis, in words
    df: int
    is_one_way = False  # whether it compares the groups of a one-way layout
    slack = 0.0  # a replicate within this much below the observed statistic counts as a tie
    why_untestable = (  # the note for a comparison of 0 df
        "it is confounded with the other terms, so it has 0 df and these data cannot test it."
    )

    def stream(self, method: str) -> str:
        """The name of the random stream of this method's replicates."""
        return self.name

    def methods(self, method: str) -> Methods:
        """The records of the `statistic`, and of its p-value by this method."""
        return LRT, BY_KEY[method]

    @abstractmethod
    def check(self, method: str) -> None:
        """Refuse a method that this comparison does not have."""

    @abstractmethod
    def size(self) -> Size: ...

    @abstractmethod
    def statistic(self, method: str) -> Array:
        """The likelihood ratio, or the method's own statistic if it has one."""

    @abstractmethod
    def replicates(self, method: str, run: Run) -> Replicates:
        """The statistic in samples drawn under the null hypothesis."""

    def bartlett_factor(self) -> float:
        """The likelihood ratio's mean under the null, over its degrees of freedom."""
        raise NotImplementedError

    def bartlett_support(self) -> Support | None:
        """The sample sizes behind the Bartlett factor, for designs where they can be too small."""
        return None

    @cached_property
    def robust(self) -> RobustStatistic:
        return self._robust(self.data)

    def robust_without(self, offset: Array) -> RobustStatistic:
        """The robust statistic with each cell divided by ``exp(offset)``, permuted as before."""
        found = self._robust(self.data.without(offset))
        return replace(found, data=replace(found.data, like=self.robust.data))

    def _robust(self, data: Data) -> RobustStatistic:
        """The robust statistic of these models, in the data or in a rescaled copy of them."""
        raise NotImplementedError

    def _effect(self) -> Pivot | None:
        """The gamma model's estimate of the one log ratio tested, if there is just one."""
        return None

    @cached_property
    def r_star(self) -> float:
        """The absolute r* for the one log ratio tested being zero; NaN where there is none."""
        try:
            effect = self._effect()
            return np.nan if effect is None else abs(effect.z_score(0.0).item())
        except ArithmeticError:
            return np.nan

    def _simulate(
        self,
        statistic: Callable[[Stats], Array],
        source: Fit,
        run: Run,
        designs: tuple[Array | None, Array | None],
    ) -> Replicates:
        """Bootstrap ``statistic`` from the fit ``source``. ``designs`` are as in `irregular`."""
        (count, rng, tick), unbounded = run, []

        def watched(drawn: Stats) -> Array:
            no_maximum, refused = self.data.support.irregular(drawn, *designs)
            unbounded.append(no_maximum[~refused])
            return np.where(refused, REFUSED, statistic(drawn))

        def draw(size: int, tick: Tick | None) -> Array:
            return simulate(watched, self.data.stats, source, size, rng, tick)

        null, n_redrawn = accepted(draw, count, tick)
        return Replicates(null, n_redrawn, int(np.concatenate(unbounded)[:count].sum()))
