"""The robust tests: each one's statistic and permutations, and the one rule for its p-value."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._core.likelihood.stats import CONSTANT_BELOW, Fit, Stats, log_ratio, summarise
from .._core.nulls.sampling import canonical_order, simulated_pvalue
from .._core.numerics.special import Array
from .._core.robust import oneway, permutation
from .._core.robust.permutation import Deal
from .._core.robust.terms import Terms
from .._errors import GammaANOVAError
from .._input.data import Cells, Groups
from .._result import TestResult, simulation_fields
from .._simulation import Simulations

_LARGER = "robust, the larger of {} and a gamma bootstrap p-value"
METHODS = {"chi2": "robust, large-sample chi-square", "bootstrap": _LARGER.format("a permutation")}
SAME_MEAN = "all groups have the same mean"
# Sizes, in rows for each degree of freedom:
SMALL = 30  # below which the gamma model has a say, even if it clearly overstates the spread
TRUSTED_FROM = 100  # from which "chi2" needs no note
LARGE = 1000  # from which it stands alone
NEEDS_LARGE = "this p-value is for large groups; use method='bootstrap'."
_TOO_SMALL = "the design is too small for the robust test ever to reject at 5%"
_ORDINARY_KURTOSIS = 9.0  # the exponential's; for a mean, a greater one takes more rows
_TIE = 1e-7  # the same deal, summed in another order, may differ by this share


@dataclass(frozen=True)
class Plan:
    """A robust test, all but its p-value.

    ``of_deal`` is the statistic of a permutation of the values whose logs ``pool()`` gives. Without
    the rows there is no pool. ``floor`` is the least p-value that permuting can give. ``tail`` is
    how many of these rows count as one, in bringing the statistic near chi-square: one rare, huge
    value can keep it away in thousands.
    """

    name: str
    wording: str
    stats: Stats
    statistic: Array
    df: int
    rows_per_df: float
    floor: float
    tail: float
    of_deal: Callable[[Deal], Array]
    pool: Callable[[], Array] | None
    exact: bool = False  # whether permuting is exact under the null, so that it needs no partner


def refusal(what: str, remedy: str = "For the gamma model's, leave out robust=True") -> Exception:
    return GammaANOVAError(f"{what} has no robust form. {remedy}.")


def check_method(method: str) -> None:
    if method not in METHODS:
        raise refusal(f"method={method!r}", "Use 'bootstrap' or 'chi2', or leave out robust=True")


def is_too_small(result: TestResult) -> bool:
    return _TOO_SMALL in result.note


def _of_groups(
    name: str, wording: str, stats: Stats, statistic: Array, tail: Array, of_deal: Any, pool: Any
) -> Plan:
    sizes = oneway.rows_per_df(stats.nobs), permutation.floor(stats.nobs), float(tail.max())
    return Plan(name, wording, stats, statistic, stats.n_groups - 1, *sizes, of_deal, pool)


def _of_dealt_means(deal: Deal) -> Array:
    return oneway.means(deal.nobs, deal.log_mean, *deal.moments(2))


def _kurtosis(moments: Array) -> Array:
    return moments[2] / np.maximum(moments[0], CONSTANT_BELOW) ** 2


def of_means(groups: Groups) -> Plan:
    stats, rows = groups.stats, groups.rows
    assert groups.cv2 is not None
    statistic = oneway.means(stats.nobs, stats.log_mean, groups.cv2)
    tail, pool = groups.cv2, None
    if rows is not None:
        tail, pool = _kurtosis(groups.moments) / _ORDINARY_KURTOSIS, partial(_logs, groups)
    return _of_groups("means", SAME_MEAN, stats, statistic, tail, _of_dealt_means, pool)


def _logs(groups: Groups) -> Array:
    return log_ratio(groups.require_rows().y, groups.unit)


def of_cvs(groups: Groups) -> Plan:
    """Each value is divided by its group's mean before it is dealt."""
    stats = groups.stats
    return _of_groups(
        "CVs",
        "all groups have the same coefficient of variation",
        stats,
        oneway.cvs(stats.nobs, *groups.moments),
        _kurtosis(groups.moments),
        lambda deal: oneway.cvs(deal.nobs, *deal.moments(4)),
        lambda: _logs(groups) - stats.log_mean[groups.require_rows().cell, 0],
    )


def of_distributions(groups: Groups) -> Plan:
    stats, rows = groups.stats, groups.require_rows()
    trace = oneway.Distributions(rows.y, rows.cell, groups.unit, stats)
    plan = _of_groups(
        "distributions",
        "all groups have the same distribution",
        stats,
        trace(stats),
        _kurtosis(groups.moments) / _ORDINARY_KURTOSIS,
        lambda deal: trace(deal.stats()),
        partial(_logs, groups),
    )
    return replace(plan, df=trace.df, exact=True)


def _residuals(cells: Cells, fit: Fit) -> Array:
    """The log of each row's ratio to its fitted mean."""
    return log_ratio(cells.rows.y, cells.unit) - fit.log_mean[cells.rows.cell, 0]


def residual_groups(cells: Cells, fit: Fit, classes: Array) -> Groups:
    """The rows' ratios to their fitted means, grouped by their cells' classes."""
    ratios, count = np.exp(_residuals(cells, fit).clip(-700, 700)), int(classes.max()) + 1
    rows = replace(cells.rows, y=ratios, cell=classes[cells.rows.cell])
    return Groups(pd.RangeIndex(count), *summarise(ratios, rows.cell, count), rows)


def of_terms(cells: Cells, name: str, wording: str, null_design: Array, design: Array) -> Plan:
    """The null fit's residuals are dealt, after Freedman and Lane."""
    stats, sizes = cells.stats, permutation.dealt_sizes(cells.stats.nobs)
    terms, cv2 = Terms(stats.nobs, null_design, design), cells.cv2
    assert cv2 is not None
    dealt = terms if np.array_equal(sizes, stats.nobs) else Terms(sizes, null_design, design)
    errors = residual_groups(cells, terms.larger.fit(stats), np.zeros(stats.n_groups, np.intp))
    return Plan(
        name,
        wording,
        stats,
        terms(stats, cv2),
        terms.df,
        terms.rows_per_df,
        terms.floor(),
        _kurtosis(errors.moments).item() / _ORDINARY_KURTOSIS,
        dealt.of_deal,
        lambda: _residuals(cells, terms.smaller.fit(stats)),
    )


def conclude(
    plan: Plan,
    method: str,
    gamma: Callable[[], TestResult],
    gamma_below: float,
    simulations: Simulations,
) -> TestResult:
    """The larger of the plan's own p-value and the ``gamma`` test's.

    Permuting is right when the groups share a distribution, the gamma test when they are gamma
    with any shapes, and the statistic is chi-square when they are large. The gamma test is left
    out from ``gamma_below`` rows for each df; if that is infinite, it never is.
    """
    statistic = float(plan.statistic[0])
    if np.isnan(statistic):
        raise GammaANOVAError(f"The robust fit of {plan.name} failed. Simplify the model.")

    def result(pvalue: float, how: str, description: str, **fields: Any) -> TestResult:
        return TestResult(
            statistic, float(pvalue), plan.df, how, plan.wording, description, **fields
        )

    size, always = plan.rows_per_df / max(plan.tail, 1), np.isinf(gamma_below)
    if method == "chi2" or size >= LARGE:
        pvalue, note = special.chdtrc(plan.df, statistic), NEEDS_LARGE * (size < TRUSTED_FROM)
        if always:
            pvalue = max(pvalue, gamma().pvalue)
        return result(pvalue, "chi2", METHODS["chi2"], note=note)

    own = "F" if plan.pool is None else "permutation"
    pvalue, fields = _by_f(plan) if plan.pool is None else _permuted(plan, plan.pool(), simulations)
    if (plan.exact and not always) or plan.rows_per_df >= gamma_below:
        return result(pvalue, method, f"robust, {own} p-value", **fields)
    other = gamma()
    fields["estimates"] = {f"p_{own}": pvalue, "p_gamma": other.pvalue}
    if other.pvalue > pvalue:
        fields |= {"mc_se": other.mc_se, "seed": other.seed, "n_failed": other.n_failed}
        fields["note"] = f"{fields['note']} {other.note}".strip()
        fields.setdefault("n_resamples", other.n_resamples)
    description = _LARGER.format("an F") if plan.pool is None else METHODS[method]
    return result(max(pvalue, other.pvalue), method, description, **fields)


def _by_f(plan: Plan) -> tuple[float, dict[str, Any]]:
    residual_df = plan.stats.total[0] - plan.stats.n_groups
    pvalue = special.fdtrc(plan.df, residual_df, plan.statistic[0] / plan.df)
    note = "aggregates cannot be permuted, so in small groups this level is approximate."
    return float(pvalue), {"note": note * (plan.rows_per_df < TRUSTED_FROM)}


def _permuted(plan: Plan, logs: Array, simulations: Simulations) -> tuple[float, dict[str, Any]]:
    nobs, name = plan.stats.nobs, f"{plan.name} (permutation)"
    count, order = (
        permutation.affordable(simulations.n_resamples, nobs),
        canonical_order(plan.stats),
    )
    with simulations.progress.task(name, count) as tick:
        rng = simulations.stream(name)
        null = permutation.permute(plan.of_deal, logs, nobs, order, count, rng, tick)
    pvalue = max(float(simulated_pvalue(plan.statistic * (1 - _TIE), null)[0]), plan.floor)
    fields = simulation_fields(pvalue, null, simulations.seed)
    if plan.floor > 0.05:
        fields["note"] += f"{_TOO_SMALL}: its p-value is at least {plan.floor:.2g}."
    return pvalue, fields
