"""The robust tests: each one's statistic and permutations, and the one rule for its p-value."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
from scipy import special

from .._core.censoring.unbounded import OneSided
from .._core.likelihood.stats import Fit, Stats, log_ratio
from .._core.nulls.sampling import simulated_pvalue
from .._core.numerics.special import Array
from .._core.robust import oneway, permutation
from .._core.robust.intervals import Widened
from .._core.robust.permutation import Deal, Pool
from .._data import Complete, Data
from .._data.dealing import Dealing
from .._errors import GammaANOVAError
from .._result import UNNAMED, TestResult, simulation_fields
from .._simulation import Simulations

_LARGER = "robust, the larger of {} and a gamma bootstrap p-value"
METHODS = {"chi2": "robust, large-sample chi-square", "bootstrap": _LARGER.format("a permutation")}
SAME_MEAN = "all groups have the same mean"
# Sizes, in rows for each degree of freedom:
SMALL = 30  # below which the gamma model has a say, even if it clearly overstates the spread
TRUSTED_FROM = 100  # from which "chi2" needs no note
LARGE = 1000  # from which it stands alone
NEEDS_LARGE = "this p-value is for large groups. Use method='bootstrap'."
_TOO_SMALL = "the design is too small for the robust test ever to reject at 5%"
_ORDINARY_KURTOSIS = 9.0  # the exponential's; for a mean, a greater one takes more rows
_TIE = 1e-7  # the same deal, summed in another order, may differ by this share
Known = tuple[Array, Array, float]  # both designs' log means, and the kurtosis about the second


@dataclass(frozen=True)
class Plan:
    """A robust test, all but its p-value.

    ``of_deal`` is the statistic of a permutation of the `Dealing.pool`. Without
    the rows there is no pool. ``floor`` is the least p-value that permuting can give. ``tail`` is
    how many of these rows count as one, in bringing the statistic near chi-square: one rare, huge
    value can keep it away in thousands.
    """

    name: str
    wording: str
    data: Dealing
    statistic: Array
    df: int
    rows_per_df: float
    floor: float
    tail: float
    of_deal: Callable[[Deal], Array]
    pool: Callable[[], tuple[Pool, Callable[[Deal], Deal]]] | None
    exact: bool = False  # whether permuting is exact under the null, so that it needs no partner
    dealt: Callable[[], Array] | None = None  # each cell's rows, if not `permutation.dealt_sizes`


def refusal(what: str, remedy: str = "For the gamma model's, leave out robust=True") -> Exception:
    return GammaANOVAError(f"{what} has no robust form. {remedy}.")


def check_method(method: str) -> None:
    if method not in METHODS:
        raise refusal(f"method={method!r}", "Use 'bootstrap' or 'chi2', or leave out robust=True")


def require_form(data: Data, hypothesis: str) -> None:
    if hypothesis not in data.robust_hypotheses:
        name = {"shapes": "CVs"}.get(hypothesis, hypothesis)
        where = f" of {data.name}" * (hypothesis != "scales")
        raise refusal(f"The test of equal {name}{where}")


def _gamma_below(analysis: Any) -> float:
    """Below so many rows for each df, a robust result must satisfy the gamma model too."""
    if analysis.data.rests_on_gamma:
        return np.inf
    return SMALL if analysis.spread_check and analysis.spread_check.overstated[0] else LARGE


def widened(analysis: Any, found: Any, error_and_df: tuple[Array, Array]) -> Any:
    """The robust form of an estimate. One that only a bound fixes has no error."""
    if isinstance(found, OneSided):
        return found
    return Widened(found, *error_and_df, _gamma_below(analysis))


def test(
    analysis: Any, key: Any, plan: Callable[[], Plan], gamma: Callable[..., TestResult], method: str
) -> TestResult:
    """The robust form of the test ``gamma``, kept under ``key``."""
    beside = partial(gamma, analysis.simulated_method if method == "bootstrap" else method)
    if method == UNNAMED and analysis.unnamed_method(key) == analysis.simulated_method:
        method = "bootstrap"  # the same test, so it is run once
    own = "bootstrap" if method == UNNAMED else method
    check_method(own)

    def run() -> TestResult:
        return _conclude(plan(), own, beside, _gamma_below(analysis), analysis.simulations)

    return analysis.keep((key, method, "robust"), run)


def is_too_small(result: TestResult) -> bool:
    return _TOO_SMALL in result.note


def of_means(data: Dealing) -> Plan:
    stats, (df, *sizes) = data.stats, data.sizes()
    dealt = data.of_groups(permutation.dealt_sizes(stats.nobs))

    def of_deal(deal: Deal) -> Array:
        found = dealt(Stats(deal.nobs, deal.log_mean, deal.nobs), *deal.moments(2))
        if data.fewest is None:
            return found
        return np.where((deal.n_positive() > data.fewest - 0.5).all(axis=0), found, np.nan)

    known = data.rows is not None
    tail = data.kurtosis() / _ORDINARY_KURTOSIS if known else float(data.cv2.max())
    statistic, pool = data.of_groups(stats.nobs)(stats, data.cv2), data.pool if known else None
    return Plan("means", SAME_MEAN, data, statistic, df, sizes[0], sizes[1], tail, of_deal, pool)


def of_cvs(data: Dealing) -> Plan:
    """Each value is divided by its group's mean before it is dealt."""
    return Plan(
        "CVs",
        "all groups have the same coefficient of variation",
        data,
        oneway.cvs(data.stats.nobs, *data.moments),
        *data.sizes(),
        data.kurtosis(),
        lambda deal: oneway.cvs(deal.nobs, *deal.moments(4)),
        partial(data.pool, data.stats.log_mean),
    )


def of_distributions(data: Dealing) -> Plan:
    trace = oneway.Distributions(data.rows, data.unit, data.stats)
    return Plan(
        "distributions",
        "all groups have the same distribution",
        data,
        trace(data.stats),
        trace.df,
        *data.sizes()[1:],
        data.kurtosis() / _ORDINARY_KURTOSIS,
        lambda deal: trace(deal.stats()),
        data.pool,
        exact=True,
    )


def residual_groups(data: Data, fit: Fit, classes: Array) -> Dealing:
    """The rows' ratios to their fitted means, grouped by their cells' classes."""
    rows = data.require_rows()
    logs = log_ratio(rows.y, data.unit) - fit.log_mean[rows.cell, 0]
    rows = replace(rows, y=np.exp(logs.clip(-700, 700)), cell=classes[rows.cell])
    return Complete.summarise(rows, int(classes.max()) + 1).dealing(lambda: fit)


def of_terms(
    data: Dealing, name: str, wording: str, designs: tuple[Array, Array], known: Known | None
) -> Plan:
    """The null fit's residuals are dealt, after Freedman and Lane."""
    stats, terms = data.stats, data.terms(*designs)
    fits = known[:2] if known else terms.fits(stats)
    tail = (known[2] if known else data.kurtosis(fits[1])) / _ORDINARY_KURTOSIS
    dealt = cache(lambda: terms.dealt(data.order, tail))
    return Plan(
        name,
        wording,
        data,
        terms(stats, data.cv2, fits),
        terms.df,
        terms.rows_per_df,
        terms.floor(),
        tail,
        lambda deal: dealt()[1].of_deal(deal),
        partial(data.pool, fits[0]),
        dealt=lambda: dealt()[0],
    )


def _conclude(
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
    pvalue, fields = (
        _by_f(plan) if plan.pool is None else _permuted(plan, *plan.pool(), simulations)
    )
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
    residual_df = plan.data.stats.total[0] - plan.data.stats.n_groups
    pvalue = special.fdtrc(plan.df, residual_df, plan.statistic[0] / plan.df)
    note = "aggregates cannot be permuted, so in small groups this level is approximate."
    return float(pvalue), {"note": note * (plan.rows_per_df < TRUSTED_FROM)}


def _permuted(
    plan: Plan, pool: Pool, as_data: Callable[[Deal], Deal], simulations: Simulations
) -> tuple[float, dict[str, Any]]:
    nobs, name = plan.data.stats.nobs, f"{plan.name} (permutation)"
    count, order = permutation.n_deals(simulations.n_resamples, nobs), plan.data.order
    dealt = permutation.dealt_sizes(nobs) if plan.dealt is None else plan.dealt()
    with simulations.progress.task(name, count) as tick:
        rng = simulations.stream(name)
        null = permutation.permute(
            lambda deal: plan.of_deal(as_data(deal)), pool, dealt, order, count, rng, tick
        )
    if plan.data.fewest is not None and not np.isnan(null).all():
        null = null[~np.isnan(null)]  # data with so few positive values would have been refused
    pvalue = max(float(simulated_pvalue(plan.statistic * (1 - _TIE), null)[0]), plan.floor)
    fields = simulation_fields(pvalue, null, simulations.seed)
    if plan.floor > 0.05:
        fields["note"] += f"{_TOO_SMALL}: its p-value is at least {plan.floor:.2g}."
    return pvalue, fields
