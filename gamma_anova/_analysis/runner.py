"""Running a test: from a comparison and the method that `policy` chose, to a `TestResult`.

Every test of a `Comparison` gets its result here.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from .._core.clusters.resampling import Resampling
from .._core.nulls.hypotheses import METHODS
from .._core.nulls.sampling import Replicates, simulated_pvalue
from .._core.numerics.special import Array
from .._data.base import checked_robust
from .._result import Facts, Source, TestResult
from .._simulation import Simulations
from .comparison import Comparison, Run
from .policy import CLEARLY_LARGE, MOST_RAISED, R_STAR, ROCKE, Choice
from .robust import ClusterStatistic, RobustStatistic

_DESCRIPTIONS = METHODS | {
    R_STAR: "modified signed root of the likelihood ratio",
    ROCKE: "likelihood ratio test, with a simulated Bartlett factor",
}
_OWN = {"permutation": "a permutation", "F": "an F", "chi2": "a chi-square"}
_PARTNERS = {
    "bartlett": "Bartlett-corrected",
    "chi2": "chi-square",
    R_STAR: "r*",
    ROCKE: "Bartlett-corrected",
}
_MOST_FAILED = 0.02  # Rocke's method needs at most this fraction of its replicates to have failed
_TIE = 1e-7  # relative tolerance of a tie: one permutation, summed in another order, may differ


def untestable(comparison: Comparison, method: str) -> TestResult:
    facts = Facts(caveat=comparison.why_untestable)
    return TestResult._of(0.0, np.nan, 0, method, comparison.wording, "none", facts)


def _in_stages(
    draw: Callable[[Run], Replicates],
    statistic: Array,
    choice: Choice,
    name: str,
    simulations: Simulations,
) -> Replicates:
    """Draw the replicates, stopping after a first batch if the p-value is clearly large."""
    with simulations.progress.task(name, choice.replicates) as tick:
        rng = simulations.stream(name)
        first = draw((choice.first_look or choice.replicates, rng, tick))
        left = choice.replicates - first.values.size
        if left <= 0 or simulated_pvalue(statistic, first.values)[0] > CLEARLY_LARGE:
            return first
        return first + draw((left, rng, tick))


def _rocke(statistic: float, df: int, null: Replicates) -> Source:
    """Rocke's p-value: Bartlett's factor is the mean of the converged replicates over the df."""
    values = null.values[~np.isnan(null.values)]
    mean, error = values.mean(), values.std() / np.sqrt(values.size)
    low, pvalue, high = special.chdtrc(df, df * statistic / (mean + error * np.arange(-1, 2)))
    return Source(ROCKE, float(pvalue), error=float(high - low) / 2)


def gamma(comparison: Comparison, choice: Choice, simulations: Simulations) -> TestResult:
    method, df, null = choice.method, comparison.df, None
    statistic = comparison.statistic(method)
    if choice.replicates:
        draw, tied = partial(comparison.replicates, method), statistic - comparison.slack
        null = _in_stages(draw, tied, choice, comparison.stream(method), simulations)
        if method == ROCKE and np.isnan(null.values).mean() <= _MOST_FAILED:
            source, null = _rocke(statistic[0], df, null), None
        else:
            method = "bootstrap" if method == ROCKE else method
            source = Source.simulated(method, simulated_pvalue(tied, null.values)[0], null)
    elif method == R_STAR:
        source = Source(method, float(2 * special.ndtr(-comparison.r_star)))
    else:
        factor = comparison.bartlett_factor() if method == "bartlett" else 1
        source = Source(method, float(special.chdtrc(df, statistic / factor)[0]))
    about = df, method, comparison.wording, _DESCRIPTIONS[method], Facts((source,), choice.caveat)
    return TestResult._of(statistic[0], source.pvalue, *about, null, simulations.seed)


def robust_source(
    robust: RobustStatistic, choice: Choice, simulations: Simulations
) -> tuple[Source, Replicates | None, float]:
    """The robust statistic's own p-value, any permutations, and their least possible p-value."""
    statistic, df = checked_robust(robust.statistic), robust.df
    if choice.method == "chi2":
        return Source("chi2", float(special.chdtrc(df, statistic[0]))), None, 0.0
    if choice.method == "F":
        return Source("F", _by_f(robust)), None, 0.0
    null = _in_stages(
        robust.permute, statistic, choice, f"{robust.name} (permutation)", simulations
    )
    pvalue = max(float(simulated_pvalue(statistic * (1 - _TIE), null.values)[0]), robust.floor())
    source = Source.simulated("permutation", pvalue, null)
    at_floor = pvalue > choice.coarse and (null.values <= statistic * (1 + _TIE)).all()
    if at_floor and (finer := _by_f(robust)) < pvalue:
        tied = pvalue > 2 * robust.floor()  # tied values raise the floor above the design's
        return Source("F", finer), null, pvalue if tied else robust.floor()
    return source, null, robust.floor()


def _by_f(robust: RobustStatistic) -> float:
    return float(special.fdtrc(robust.df, robust.residual_df, robust.statistic[0] / robust.df))


def describe_robust(own: str, partner: str | None = None) -> str:
    if partner is None:
        return "robust, large-sample chi-square" if own == "chi2" else f"robust, {own} p-value"
    return (
        f"robust, the larger of {_OWN[own]} and a gamma {_PARTNERS.get(partner, partner)} p-value"
    )


def robust(
    statistic: RobustStatistic,
    choice: Choice,
    partner: Callable[[str], TestResult],
    simulations: Simulations,
) -> TestResult:
    """Run a robust test. ``partner(method)`` gives the gamma test, and the larger p-value wins."""
    own, null, floor = robust_source(statistic, choice, simulations)
    sources = (own, *(partner(choice.partner)._facts.sources if choice.partner else ()))
    return TestResult._of(
        statistic.statistic[0],
        max(source.pvalue for source in sources),
        statistic.df,
        "chi2" if choice.method == "chi2" else "bootstrap",
        statistic.wording,
        describe_robust(*(source.method for source in sources)),
        Facts(sources, choice.caveat, floor, choice.coarse < 1),
        null,
        simulations.seed,
    )


def _resampled(
    name: str, resampling: Resampling, count: int, simulations: Simulations
) -> tuple[Source, Replicates]:
    """The p-value of resampling the units ``count`` times, and the replicates."""
    name = f"{name} ({resampling.name})"
    with simulations.progress.task(name, count) as tick:
        null = Replicates(resampling.replicates(count, simulations.stream(name), tick))
    pvalue = simulated_pvalue(resampling.observed() * (1 - _TIE), null.values).item()
    return Source.simulated(resampling.name, max(pvalue, resampling.floor), null), null


def clustered(statistic: ClusterStatistic, choice: Choice, simulations: Simulations) -> TestResult:
    """Run a test of clustered rows: by F, and by resampling the units.

    The p-value is the larger, but at most `MOST_RAISED` times F's, so that an overwhelming effect
    can pass the least p-value that resampling a few units can give. F is wrong where one unit
    dominates a mean, and is then raised to the jackknife's.
    """
    test, null = statistic.checked(), None
    wald, method = test.wald, "chi2" if choice.method == "chi2" else "bootstrap"
    sources = [Source("chi2", wald.by_chi2()) if method == "chi2" else Source("F", wald.by_f())]
    description = "chi-square" if method == "chi2" else "F"
    if method != "chi2" and test.jackknifed:
        sources.append(Source("jackknife", test.jackknifed.by_f()))
        description = "F, checked by the jackknife"
    pvalue = max(source.pvalue for source in sources)
    estimates = {"df_num": wald.df_num, "df_denom": wald.df_denom}
    if choice.replicates:
        run = partial(_resampled, statistic.name, count=choice.replicates, simulations=simulations)
        resampled, null = run(test.resampling)
        estimates["score"] = test.resampling.observed().item()
        if test.resampling is test.wild_bootstrap:
            estimates["p_wild"] = resampled.pvalue
        else:  # every resampled result has p_wild, whether or not it decides the p-value
            estimates["p_wild"] = run(test.wild_bootstrap)[0].pvalue
            estimates["p_permutation"] = resampled.pvalue
        estimates |= {f"p_{source.method}": source.pvalue for source in sources}
        sources.insert(0, resampled)
        pvalue = float(np.clip(resampled.pvalue, pvalue, MOST_RAISED * pvalue))
        description = f"the {resampled.method} and {description}"
    about = wald.df, method, statistic.wording, f"cluster-robust, by {description}"
    facts = Facts(tuple(sources), choice.caveat)
    result = TestResult._of(wald.statistic, pvalue, *about, facts, null, simulations.seed)
    return replace(result, estimates=estimates)


def own_pvalue(statistic: Any, choice: Choice, simulations: Simulations) -> tuple[float, int]:
    """A robust p-value without its gamma half, and the replicates it counts, or 0 if none."""
    if isinstance(statistic, ClusterStatistic):
        result = clustered(statistic, choice, simulations)
        return result.pvalue, choice.replicates * bool(result.mc_se)
    source = robust_source(statistic, choice, simulations)[0]
    return source.pvalue, source.replicates
