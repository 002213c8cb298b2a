"""The test of equal means, for each of many responses."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from .._analysis.designs.oneway import OneWay
from .._analysis.tests import policy, runner
from .._analysis.tests.groups import gamma_methods, stream_name
from .._analysis.tests.robust import SAME_MEAN
from .._core.likelihood.stats import Stats
from .._core.methods import CHI_SQUARE, GRADIENT, Methods, union
from .._core.nulls import hypotheses
from .._core.nulls.sampling import BATCH
from .._core.numerics.linear import chunks
from .._core.numerics.special import Array
from .._core.robust import dispersion, oneway
from .._core.robust.errors import GroupMeans
from .._errors import GammaANOVAError, listing, warn
from .._input.arrays import responses
from .._input.arrays.samples import from_samples
from .._result import Facts, TestResult, monte_carlo_error, warn_of_dispersion
from .._simulation import Simulations


def check_dispersion(data: responses.Responses, equal_shape: bool) -> None:
    """Warn if the model understates the variance of more responses than chance explains."""
    if not data.good.size:
        return
    check = dispersion.check_groups(data.stats.sets(data.good), data.cv2[:, data.good], equal_shape)
    if data.good.size == 1:
        warn_of_dispersion(check)
    else:
        _warn_of_overdispersed(data.good[check.understated], data.good.size)


def _warn_of_overdispersed(found: Array | list[int], total: int) -> None:
    """Warn if the overdispersed responses ``found`` are more of ``total`` than chance explains."""
    rate = dispersion.FALSE_ALARMS
    if len(found) and special.bdtrc(len(found) - 1, total, rate) <= rate:
        warn(
            f"{len(found):,} of {total:,} responses ({listing(found)}) vary more than the "
            "gamma model allows, so their p-values are too small. Pass robust=True."
        )


def analyse_one(
    data: responses.Responses, which: int, equal_shape: bool, robust: bool, simulations: Simulations
) -> OneWay:
    """The one-way analysis of response number ``which`` alone."""
    source = from_samples(data.samples(which), "drop", zeros=True)
    return OneWay(source, equal_shape, simulations, robust)


def _one_at_a_time(
    data: responses.Responses,
    chosen: Array,
    equal_shape: bool,
    robust: bool,
    method: str,
    simulations: Simulations,
) -> dict[int, TestResult]:
    """Test each ``chosen`` response by itself, with one warning for all that cannot be tested."""
    results, refused, wide = {}, {}, []
    quiet = Simulations(simulations.n_resamples, simulations.seed, False)
    with simulations.progress.task("responses", chosen.size) as tick:
        for which in chosen:
            try:
                analysis = analyse_one(data, which, equal_shape, robust, quiet)
                result = analysis.test("means", method, robust)
                results[which] = replace(result, null_distribution=None)
                if (
                    not robust
                    and analysis.dispersion_check
                    and analysis.dispersion_check.understated[0]
                ):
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
    _warn_of_overdispersed(wide, chosen.size)
    return results


def test(
    data: responses.Responses,
    equal_shape: bool,
    robust: bool,
    method: str,
    simulations: Simulations,
) -> TestResult:
    """Test equal means in each response as if it were alone, and return arrays in one result.

    The result's ``n_resamples`` is the smallest number that any response used.
    """
    hypothesis, stats, good = hypotheses.lookup("means", equal_shape), data.stats, data.good
    df, values = hypothesis.df(stats.n_groups), np.full((2, stats.n_sets), np.nan)
    wording, description, notes = hypothesis.wording, hypotheses.METHODS[method], []
    singly, counts = data.with_zeros, []
    batched: Methods = ()
    if not robust:
        batched = gamma_methods(hypothesis, method, is_complete=True)
        values = _test_in_batches(hypothesis, stats, good, method, simulations)
        counts = [simulations.n_resamples] if method in hypotheses.SIMULATED else []
    elif method == "chi2":
        part, batched = stats.sets(good), (GRADIENT, CHI_SQUARE)
        statistic = oneway.means(GroupMeans.of(part, data.cv2[:, good]))
        values[:, good] = statistic, special.chdtrc(df, statistic)
        if (part.nobs < policy.ROBUST_CHI2_TRUSTED).any():
            notes.append(policy.NEEDS_LARGE)
    else:
        singly = np.r_[good, singly]
    errors = monte_carlo_error(values[1], simulations.n_resamples)
    results = _one_at_a_time(data, singly, equal_shape, robust, method, simulations)
    for which, result in results.items():
        values[:, which], errors[which] = result, result.mc_se or 0.0
        counts += [result.n_resamples] if result.n_resamples else []
    if robust:
        notes += [result._facts.doubts() for result in results.values()]
        described = "; or ".join(dict.fromkeys(result.description for result in results.values()))
        wording, description = SAME_MEAN, described or runner.describe_robust(method)
    statistic, pvalue, errors = (row.reshape(data.shape)[()] for row in (*values, errors))
    note = " ".join(filter(None, dict.fromkeys(notes)))
    facts = Facts(methods=union([batched, *(one._facts.methods for one in results.values())]))
    about = df, method, wording, description
    result = TestResult(statistic, pvalue, *about, note=note, _facts=facts)
    if not counts:
        return result
    return replace(result, mc_se=errors, n_resamples=min(counts), seed=simulations.seed)


def _test_in_batches(
    hypothesis: hypotheses.Hypothesis,
    stats: Stats,
    good: Array,
    method: str,
    simulations: Simulations,
) -> Array:
    """Test the responses ``good``, those with the same group sizes together.

    Returns a row of statistics and a row of p-values, with NaN for the other responses.
    """
    out = np.full((2, stats.n_sets), np.nan)
    sizes = stats.nobs[:, good]
    pattern = np.zeros(good.size, dtype=int)
    if (sizes != sizes[:, :1]).any():
        pattern = np.unique(sizes, axis=1, return_inverse=True)[1].ravel()
    step = 1 if method in hypotheses.SIMULATED else max(BATCH // stats.n_groups, 1)
    with simulations.progress.task("responses", good.size) as tick:
        for same in (good[pattern == code] for code in np.unique(pattern)):
            for which in (same[part] for part in chunks(same.size, step)):
                part = replace(stats.sets(which), nobs=stats.nobs[:, which[:1]])
                rng = simulations.stream(stream_name(hypothesis, method))
                out[:, which] = hypotheses.run_test(
                    hypothesis, part, method, simulations.n_resamples, rng
                )[:2]
                tick(which.size)
    return out
