"""Planning: critical values, power and sample size, by simulation."""

from __future__ import annotations

from collections import deque
from collections.abc import Generator
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import optimize, special

from .._analysis.oneway import check_method
from .._core.likelihood.stats import Fit, Stats
from .._core.nulls import hypotheses
from .._core.nulls.sampling import Sampler, batches, stream
from .._core.numerics.special import Array, normaliser
from .._core.zeros import sampling as hurdle_sampling
from .._core.zeros.data import Hurdle, positive_part
from .._errors import ArgumentTypeError, GammaANOVAError
from .._input.arguments import plans
from .._input.arguments.options import (
    MAX_RESAMPLES,
    check_alpha,
    check_choice,
    check_count,
    check_probability,
)
from .._result import monte_carlo_error
from .._simulation import Simulations

_TASK_SIZE = 1 << 19  # group-replicates: a fraction of a second, so Ctrl-C is prompt
_IN_FLIGHT = 256
_MANY = 2.0**20  # rows that stand for a population


@dataclass(frozen=True)
class PowerResult:
    """The simulated ``power`` at the group sizes ``nobs``, and its standard error ``se``."""

    power: float
    se: float
    nobs: tuple[int, ...]
    n_sim: int
    alpha: float
    hypothesis: str
    method: str
    seed: int


def _sampler(nobs: Array, truth: Fit, fewest: int) -> Any:
    if truth.further:
        return hurdle_sampling.Sampler(nobs, truth, np.arange(len(nobs)), None, fewest)
    return Sampler(nobs, truth)


def _population(nobs: Array, truth: Fit) -> Stats:
    """The statistics that so many rows would have, were they to show the truth exactly."""
    spread = normaliser(truth.shape, 1) / truth.shape
    if not truth.further:
        return Stats(nobs, truth.log_mean, spread)
    rows = nobs * special.expit(-truth.further[0])
    return Hurdle.of(nobs, Stats(rows, positive_part(truth).log_mean, spread))


def null_quantiles(
    nobs: Any,
    hypothesis: str = "means",
    q: Any = (0.90, 0.95, 0.99),
    *,
    shapes: Any = 1.0,
    zeros: Any = 0.0,
    equal_shape: bool = False,
    n_resamples: int = 100_000,
    rng: Any = None,
    progress: bool | None = None,
) -> Any:
    """Critical values of a likelihood ratio statistic, as in the papers' tables.

    Parameters
    ----------
    nobs : sequence of int
        The group sizes.
    hypothesis : {"means", "shapes", "scales", "distributions"}
    q : float or array_like
        Probabilities below the quantiles: 0.95 gives the critical value at 5%.
    shapes : float or sequence
        The true shapes, which matter little. They may differ if the hypothesis lets them.
    zeros : float or sequence
        Each group's share of true zeros, for the hurdle's test of the means.
    equal_shape, n_resamples, rng, progress
        As in `GammaANOVA`.

    Returns
    -------
    float or ndarray
        Shaped like ``q``.

    Examples
    --------
    >>> round(float(null_quantiles([8, 12, 16], "shapes", 0.95, rng=1)))
    7
    """
    nobs, shapes, zeros = plans.per_group(nobs=nobs, shapes=shapes, zeros=zeros)
    tested = plans.hypothesis_for(hypothesis, equal_shape, nobs)
    levels = np.reshape(
        [check_probability("q", level) for level in np.ravel(q).tolist()], np.shape(q)
    )
    if np.ptp(shapes) and tested not in (
        hypotheses.HYPOTHESES["means"],
        hypotheses.HYPOTHESES["scales"],
    ):
        raise GammaANOVAError("This null hypothesis has one shape. Give one value for shapes.")
    truth = plans.truth(shapes if hypothesis == "scales" else np.ones(shapes.shape), shapes, zeros)
    plans.check_with_zeros(truth, tested, "chi2")
    sampler = _sampler(nobs, truth, tested.fewest_rows)
    with Simulations(n_resamples, rng, progress).run("null quantiles") as (count, generator, tick):
        null = [
            tested.lrt(sampler.draw(generator, size)) for size in batches(count, len(nobs), tick)
        ]
    return np.quantile(np.concatenate(null), levels)


@dataclass(frozen=True)
class _Study:
    """All that a worker needs. Each task has its own random stream, so workers do not matter."""

    nobs: Array
    truth: Fit
    hypothesis: hypotheses.Hypothesis
    method: str
    alpha: float
    n_sim: int
    n_resamples: int
    seed: int

    def rejections(self, task: int, size: int) -> tuple[int, int]:
        rng = stream(self.seed, "power", task)
        data, fewest = (
            _sampler(self.nobs, self.truth, 0).draw(rng, size),
            self.hypothesis.fewest_rows,
        )
        if self.truth.further:  # data with too few positive rows are refused, and show nothing
            usable = (data.n_gamma.min(axis=0) >= fewest) & data.spread.any(axis=0)
            if not usable.any():
                return 0, size
            data = replace(data.sets(np.flatnonzero(usable)), fewest=fewest)
        pvalues = hypotheses.run_test(self.hypothesis, data, self.method, self.n_resamples, rng)[1]
        return int((pvalues <= self.alpha).sum()), size

    def _outcomes(self, executor: Any) -> Generator[tuple[int, int]]:
        cost = self.n_resamples if self.method in hypotheses.SIMULATED else 8
        step = max(_TASK_SIZE // (cost * len(self.nobs)), 1)
        pending: deque[Any] = deque()
        try:
            for task, start in enumerate(range(0, self.n_sim, step)):
                size = min(step, self.n_sim - start)
                if executor is None:
                    yield self.rejections(task, size)
                    continue
                pending.append(executor.submit(self.rejections, task, size))
                while pending and (len(pending) >= _IN_FLIGHT or start + size == self.n_sim):
                    yield pending[0].result()
                    pending.popleft()
        finally:  # on Ctrl-C or an error, leave no work queued
            for future in pending:
                future.cancel()

    def run(self, simulations: Simulations, executor: Any) -> PowerResult:
        nobs, rejected = tuple(int(n) for n in self.nobs[:, 0]), 0
        with (
            simulations.progress.task(f"power at N = {sum(nobs):,}", self.n_sim) as tick,
            closing(self._outcomes(executor)) as outcomes,
        ):
            for count, size in outcomes:
                rejected += count
                tick(size)
        power = rejected / self.n_sim
        error = float(monte_carlo_error(power, self.n_sim))
        return PowerResult(
            power, error, nobs, self.n_sim, self.alpha, self.hypothesis.name, self.method, self.seed
        )


def _study(
    nobs: Array,
    truth: Fit,
    hypothesis: hypotheses.Hypothesis,
    method: str,
    alpha: float,
    n_sim: int,
    simulations: Simulations,
    executor: Any,
) -> _Study:
    check_method(hypothesis, check_choice("method", method, hypotheses.METHODS))
    plans.check_with_zeros(truth, hypothesis, method)
    alpha, count = check_alpha(alpha), simulations.n_resamples
    if method in hypotheses.SIMULATED and 1 / (count + 1) > alpha:
        raise GammaANOVAError(
            f"With n_resamples={count} no p-value can reach alpha={alpha:g}. Raise it to "
            f"{np.ceil(10 / alpha) - 1:.0f} or more, or use method='bartlett'."
        )
    if executor is not None and not hasattr(executor, "submit"):
        raise ArgumentTypeError("executor must be a concurrent.futures.Executor, or None.")
    n_sim = check_count("n_sim", n_sim, 1, MAX_RESAMPLES)
    return _Study(nobs, truth, hypothesis, method, alpha, n_sim, count, simulations.seed)


def simulate_power(
    means: Any,
    shapes: Any,
    nobs: Any,
    *,
    zeros: Any = 0.0,
    hypothesis: str = "means",
    method: str = "bootstrap",
    alpha: float = 0.05,
    equal_shape: bool = False,
    n_sim: int = 2000,
    n_resamples: int = 499,
    rng: Any = None,
    executor: Any = None,
    progress: bool | None = None,
) -> PowerResult:
    """How often a one-way test rejects, for gamma groups with these means, shapes and sizes.

    Ctrl-C cancels the queued work and raises KeyboardInterrupt.

    Parameters
    ----------
    means, shapes, nobs : float or sequence
        One value for each group, or one for all. A shape is one over the squared CV.
    zeros : float or sequence
        Each group's share of true zeros, for the hurdle's test. The means include them, and the
        shapes are those of the other rows. Data that the test would refuse count as not rejected.
    hypothesis, method, equal_shape
        The test, as in `GammaANOVA.test`. ``"bartlett"`` is some hundred times quicker than the
        bootstrap, and has nearly its power.
    alpha : float
        The test rejects when its p-value is at most this.
    n_sim, n_resamples : int
        The number of data sets, and of replicates in each one's test.
    rng, progress
        As in `GammaANOVA`.
    executor : concurrent.futures.Executor, optional
        Where to run. The answer is the same with any number of workers, or none.

    Returns
    -------
    PowerResult
        With ``power`` and its standard error ``se``.

    Examples
    --------
    >>> round(simulate_power([1, 1, 3], 2, 5, method="bartlett", n_sim=20000, rng=1).power, 1)
    0.6
    """
    means, shapes, nobs, zeros = plans.per_group(means=means, shapes=shapes, nobs=nobs, zeros=zeros)
    tested, simulations = (
        plans.hypothesis_for(hypothesis, equal_shape, nobs),
        Simulations(n_resamples, rng, progress),
    )
    study = _study(
        nobs, plans.truth(means, shapes, zeros), tested, method, alpha, n_sim, simulations, executor
    )
    return study.run(simulations, executor)


def solve_sample_size(
    means: Any,
    shapes: Any,
    *,
    power: float = 0.8,
    allocation: Any = 1,
    zeros: Any = 0.0,
    hypothesis: str = "means",
    method: str = "bootstrap",
    alpha: float = 0.05,
    equal_shape: bool = False,
    n_sim: int = 2000,
    n_resamples: int = 499,
    rng: Any = None,
    executor: Any = None,
    progress: bool | None = None,
) -> PowerResult:
    """The smallest group sizes whose simulated power reaches ``power``.

    The answer carries the simulation's error: about 3% of the size at the default ``n_sim``.

    Parameters
    ----------
    power : float
        The power wanted.
    allocation : float or sequence
        The groups' relative sizes; equal by default.
    means, shapes, zeros, hypothesis, method, alpha, equal_shape
        The design and the test, as in `simulate_power`.
    n_sim, n_resamples, rng, executor, progress
        The simulation at each size tried, as in `simulate_power`.

    Returns
    -------
    PowerResult
        With the sizes as ``nobs``, and the ``power`` that they reach.

    Examples
    --------
    >>> solve_sample_size([1, 2], 4, method="bartlett", n_sim=20000, rng=1).nobs
    (10, 10)
    """
    means, shapes, allocation, zeros = plans.per_group(
        means=means, shapes=shapes, allocation=allocation, zeros=zeros
    )
    allocation, power = allocation / allocation.min(), check_probability("power", power)
    tested, simulations = (
        plans.hypothesis_for(hypothesis, equal_shape),
        Simulations(n_resamples, rng, progress),
    )
    study = _study(
        allocation,
        plans.truth(means, shapes, zeros),
        tested,
        method,
        alpha,
        n_sim,
        simulations,
        executor,
    )
    if power <= study.alpha:
        raise GammaANOVAError(
            f"power must be above alpha={alpha:g}, which any sample size reaches."
        )

    # Start from the large-sample answer: the LRT of the population is the noncentrality per row.
    per_row = tested.lrt(_population(_MANY * allocation, study.truth))[0] / _MANY
    df = tested.df(len(means))
    needed = optimize.brentq(
        lambda nc: 1 - special.chndtr(special.chdtri(df, alpha), df, nc) - power, 1e-12, 1e5
    )
    if per_row * plans.MAX_NOBS < 2 * needed * allocation.max():
        raise GammaANOVAError(
            f"These means and shapes satisfy the null hypothesis ({tested.wording}), or nearly, so "
            "no sample size gives that power. Give the smallest difference worth finding."
        )
    size = max(int(needed / per_row) + 2, 2)
    stride, too_few, enough = max(size // 16, 1), 1, None
    with simulations.progress.span():
        while enough is None or min(enough.nobs) - too_few > max(1, too_few // 200):
            result = replace(study, nobs=np.ceil(size * allocation - 1e-9)).run(
                simulations, executor
            )
            if result.power >= power:
                enough = result
            else:
                too_few = size
            if enough is None:
                size += stride
            else:
                size = max(min(enough.nobs) - stride, (too_few + min(enough.nobs)) // 2)
            stride *= 2
    return enough
