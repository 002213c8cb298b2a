"""The test of equal means, for each of many responses."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .._analysis import policy
from .._analysis.oneway import OneWay, stream_name
from .._core.likelihood.stats import Stats
from .._core.nulls import hypotheses
from .._core.nulls.sampling import BATCH
from .._core.numerics.special import Array
from .._core.robust import oneway, spread_check
from .._errors import GammaANOVAError, listing, warn
from .._input.arrays import responses
from .._input.arrays.samples import from_samples
from .._result import warn_of_spread
from .._simulation import Simulations


def check_spread(data: responses.Responses, equal_shape: bool) -> None:
    """Warn if the model understates the spread of more responses than chance explains."""
    if not data.good.size:
        return
    check = spread_check.of_groups(data.stats.sets(data.good), data.cv2[:, data.good], equal_shape)
    if data.good.size == 1:
        warn_of_spread(check)
    else:
        _warn_of_many(data.good[check.understated], data.good.size)


def _warn_of_many(found: Any, total: int) -> None:
    rate = spread_check.FALSE_ALARMS
    if len(found) and special.bdtrc(len(found) - 1, total, rate) <= rate:
        warn(
            f"{len(found):,} of {total:,} responses ({listing(found)}) vary more than the "
            "gamma model allows, so their p-values are too small. Pass robust=True."
        )


def analyse_one(
    data: responses.Responses, which: int, equal_shape: bool, robust: bool, simulations: Simulations
) -> OneWay:
    source = from_samples(data.samples(which), "drop", zeros=True)
    return OneWay(source, equal_shape, simulations, robust)


def test_with_zeros(
    data: responses.Responses,
    equal_shape: bool,
    robust: bool,
    method: str,
    simulations: Simulations,
) -> Array:
    """Rows of statistics and p-values. These responses are tested one at a time."""
    out, refused, wide = np.full((2, data.with_zeros.size), np.nan), {}, []
    quiet = Simulations(simulations.n_resamples, simulations.seed, False)
    with simulations.progress.task("responses with zeros", data.with_zeros.size) as tick:
        for i, which in enumerate(data.with_zeros):
            try:
                analysis = analyse_one(data, which, equal_shape, robust, quiet)
                out[:, i] = analysis.test("means", method, robust)
                if not robust and analysis.spread_check and analysis.spread_check.understated[0]:
                    wide.append(which)
            except GammaANOVAError as error:
                refused[which] = error
            tick(1)
    if refused:
        first, reason = next(iter(refused.items()))
        warn(
            f"{len(refused):,} of {data.stats.n_sets:,} responses are NaN: "
            f"{listing(list(refused))}. In {first}: {reason}"
        )
    _warn_of_many(wide, data.with_zeros.size)
    return out


def test_robustly(
    data: responses.Responses, equal_shape: bool, method: str, simulations: Simulations
) -> tuple[Array, str]:
    """Rows of statistics and p-values as from `test_together`, and what their tests note."""
    out, stats = np.full((2, data.stats.n_sets), np.nan), data.stats.sets(data.good)
    if method == "chi2":
        statistic = oneway.means(stats.nobs, stats.log_mean, data.cv2[:, data.good])
        out[:, data.good] = statistic, special.chdtrc(stats.n_groups - 1, statistic)
        return out, policy.NEEDS_LARGE * bool((stats.nobs < policy.ROBUST_CHI2_TRUSTED).any())
    notes: dict[str, None] = {}
    with simulations.progress.task("responses", data.good.size) as tick:
        quiet = Simulations(simulations.n_resamples, simulations.seed, False)
        for which in data.good:
            result = analyse_one(data, which, equal_shape, True, quiet).test("means", method, True)
            out[:, which], notes[result.note] = result, None
            tick(1)
    return out, " ".join(filter(None, notes))


def test_together(
    hypothesis: hypotheses.Hypothesis,
    stats: Stats,
    good: Array,
    method: str,
    simulations: Simulations,
) -> Array:
    """Rows of statistics and p-values: NaN, except in the ``good`` columns."""
    out = np.full((2, stats.n_sets), np.nan)
    sizes = stats.nobs[:, good]
    pattern = np.zeros(good.size, dtype=int)
    if (sizes != sizes[:, :1]).any():
        pattern = np.unique(sizes, axis=1, return_inverse=True)[1].ravel()
    step = 1 if method in hypotheses.SIMULATED else max(BATCH // stats.n_groups, 1)
    with simulations.progress.task("responses", good.size) as tick:
        for same in (good[pattern == code] for code in np.unique(pattern)):
            for which in (same[i : i + step] for i in range(0, same.size, step)):
                part = replace(stats.sets(which), nobs=stats.nobs[:, which[:1]])
                rng = simulations.stream(stream_name(hypothesis, method))
                out[:, which] = hypotheses.run_test(
                    hypothesis, part, method, simulations.n_resamples, rng
                )[:2]
                tick(which.size)
    return out
