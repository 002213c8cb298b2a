"""What a design supplies for a test. `policy` then chooses the method, and `runner` applies it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core.likelihood.stats import Fit, Stats
from .._core.nulls.bartlett_terms import Support
from .._core.nulls.sampling import REFUSED, Replicates, Tick, accepted, simulate
from .._core.numerics.special import Array
from .._data import Data

Run = tuple[int, np.random.Generator, Tick]  # a simulation's size, generator and progress callback


@dataclass(frozen=True)
class Size:
    """What the policy's rules ask of a design. At its default, a measure sets off no rule."""

    smallest_group: float = np.inf  # its gamma variates, in a one-way layout
    refitted_rows: float = 0.0  # those of a replicate, where each one adds to the time of a fit
    fewest_measured: float = 0.0  # of such data, in any level of what is tested
    rarer_rows: float = np.inf  # zeros or others, whichever are fewer, for each share of zeros
    bartlett: Support | None = None  # of the analysis's own regression


class Comparison(ABC):
    """One model of the ``data`` inside another. Its fits are made when first needed."""

    data: Data
    name: str  # of its random streams
    wording: str  # of the null hypothesis
    df: int
    slack = 0.0  # a replicate that falls this little short of the statistic ties with it
    why_untestable = (  # if it has no df
        "it is confounded with the other terms, so it has 0 df and these data cannot test it."
    )

    def stream(self, method: str) -> str:
        return self.name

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
        """The statistic of data drawn under the null."""

    def bartlett_factor(self) -> float:
        """The likelihood ratio's mean under the null, over its degrees of freedom."""
        raise NotImplementedError

    def bartlett_support(self) -> Support | None:
        """What that factor rests on, where it can be too little."""
        return None

    @cached_property
    def robust(self) -> Any:
        return self._robust(self.data)

    def robust_without(self, offset: Array) -> Any:
        """That of the data with each cell divided by ``exp(offset)``, permuted alike."""
        found = self._robust(self.data.without(offset))
        return replace(found, data=replace(found.data, like=self.robust.data))

    def _robust(self, data: Data) -> Any:
        """A `RobustStatistic`, or for clustered rows a `ClusterStatistic`."""
        raise NotImplementedError

    def _effect(self) -> Any:
        """The gamma model's estimate of the one log ratio tested, if there is just one."""
        return None

    @cached_property
    def r_star(self) -> float:
        """The size of the normal score of that being zero; NaN where there is none."""
        try:
            effect = self._effect()
            return np.nan if effect is None else abs(effect.z_score(np.zeros(1)).item())
        except ArithmeticError:
            return np.nan

    def _simulate(
        self,
        statistic: Callable[[Stats], Array],
        source: Fit,
        run: Run,
        designs: tuple[Array | None, Array | None],
    ) -> Replicates:
        """`replicates` from the fit ``source``. ``designs`` are those of `Data.irregular`."""
        (count, rng, tick), unbounded = run, []

        def watched(drawn: Stats) -> Array:
            no_maximum, refused = self.data.irregular(drawn, *designs)
            unbounded.append(no_maximum[~refused])
            return np.where(refused, REFUSED, statistic(drawn))

        def draw(size: int, tick: Tick | None) -> Array:
            return simulate(watched, self.data.stats, source, size, rng, tick)

        null, n_redrawn = accepted(draw, count, tick)
        return Replicates(null, n_redrawn, int(np.concatenate(unbounded)[:count].sum()))
