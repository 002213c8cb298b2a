"""The public functions for planning a study."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from .._core.nulls import hypotheses
from .._core.nulls.sampling import batches
from .._core.numerics.special import Array
from .._errors import GammaANOVAError, own_errstate
from .._input.arguments import plans
from .._input.arguments.options import (
    Seed,
    check_probability,
)
from .._simulation import Simulations
from .study import PowerResult, checked_study, population, sampler_of

_MANY = 2.0**20  # rows that stand for a population


@own_errstate
def null_quantiles(
    nobs: ArrayLike,
    hypothesis: str = "means",
    q: ArrayLike = (0.90, 0.95, 0.99),
    *,
    shapes: ArrayLike = 1.0,
    zeros: ArrayLike = 0.0,
    equal_shape: bool = False,
    n_resamples: int = 100_000,
    rng: Seed = None,
    progress: bool | None = None,
) -> float | Array:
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
        Each group's probability of a zero, for the hurdle model's test of the means.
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
    sampler = sampler_of(nobs, truth, tested.fewest_rows)
    with Simulations(n_resamples, rng, progress).run("null quantiles") as (count, generator, tick):
        null = [
            tested.lrt(sampler.draw(generator, size)) for size in batches(count, len(nobs), tick)
        ]
    return np.quantile(np.concatenate(null), levels)


@own_errstate
def simulate_power(
    means: ArrayLike,
    shapes: ArrayLike,
    nobs: ArrayLike,
    *,
    zeros: ArrayLike = 0.0,
    hypothesis: str = "means",
    method: str = "bootstrap",
    alpha: float = 0.05,
    equal_shape: bool = False,
    n_sim: int = 2000,
    n_resamples: int = 499,
    rng: Seed = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> PowerResult:
    """How often a one-way test rejects, for gamma groups with these means, shapes and sizes.

    Ctrl-C cancels the queued work and raises KeyboardInterrupt.

    Parameters
    ----------
    means, shapes, nobs : float or sequence
        One value for each group, or one for all. A shape is one over the squared CV.
    zeros : float or sequence
        Each group's probability of a zero, for the hurdle model's test. The means include the
        zeros, and the shapes are those of the positive rows. Data that the test would refuse
        count as not rejected.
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
    study = checked_study(
        nobs, plans.truth(means, shapes, zeros), tested, method, alpha, n_sim, simulations, executor
    )
    return study.run(simulations, executor)


@own_errstate
def solve_sample_size(
    means: ArrayLike,
    shapes: ArrayLike,
    *,
    power: float = 0.8,
    allocation: ArrayLike = 1,
    zeros: ArrayLike = 0.0,
    hypothesis: str = "means",
    method: str = "bootstrap",
    alpha: float = 0.05,
    equal_shape: bool = False,
    n_sim: int = 2000,
    n_resamples: int = 499,
    rng: Seed = None,
    executor: Executor | None = None,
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
    study = checked_study(
        allocation,
        plans.truth(means, shapes, zeros),
        tested,
        method,
        alpha,
        n_sim,
        simulations,
        executor,
    )
    study.check_power(power)

    # Start from the large-sample answer: the LRT of the population is the noncentrality per row.
    per_row = tested.lrt(population(_MANY * allocation, study.truth))[0] / _MANY
    needed = study.noncentrality(power)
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
