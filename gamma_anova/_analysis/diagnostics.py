"""Fitted values, residuals, and whether the gamma model fits."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from .._core.likelihood.stats import Fit
from .._core.nulls import goodness
from .._core.nulls.hypotheses import HYPOTHESES, run_test
from .._core.nulls.sampling import (
    affordable,
    batches,
    canonical_order,
    even_counts,
    simulated_pvalue,
    stream,
)
from .._core.numerics.special import Array
from .._core.robust import oneway
from .._data import Data, Rows
from .._data.base import Refit
from .._errors import GammaANOVAError
from .._result import monte_carlo_error, report_failures
from . import robust
from .base import Analysis

_QUICK_SAMPLES, _FEWEST_QUICK = 499, 99  # replicates; with 99, p can just reach 1%
_ENVELOPE_SAMPLES, _FEWEST_SAMPLES, _ENVELOPE_POINTS = 999, 199, 2000
_ENVELOPE_VALUES = 4_000_000  # in all the samples, past which there are fewer
# Measured rows past which the residuals' distribution hardly changes: in all, and in a group.
_ENOUGH, _IN_A_GROUP = 500, 15
# Fitting p parameters to n rows biases the residuals, which adds about p² / 30 n to the statistic.
_FOR_A_SQUARED_PARAMETER = 3
_MOST_SAMPLED = 5000  # rows of censored data, however few of them are measured
_MOST_DRAWN, _MOST_ROWS = 600, 5000  # in a replicate and in the data; with more, fewer replicates


def fitted_values(analysis: Analysis) -> pd.Series:
    rows = analysis.data.require_rows("fittedvalues")
    means = analysis.fitted_means()[rows.cell] * np.exp(rows.offsets)
    return pd.Series(means, rows.index.copy(), name="fitted")


def residuals(analysis: Analysis) -> pd.Series:
    index = analysis.data.require_rows("resid").index
    return pd.Series(analysis.data.residuals(analysis.fit), index.copy(), name="resid")


def _checked(analysis: Analysis, what: str) -> tuple[Array, Rows]:
    """The quantile residuals that check the gamma model's fit, and their rows."""
    analysis.data.require_rows(what)
    analysis.require_independence(what, "The tests and intervals do not rest on the gamma's fit.")
    z_scores, rows = analysis.data.checked_residuals(analysis.fit), analysis.data.checked_rows()
    kept = ~np.isnan(z_scores)
    return (z_scores, rows) if kept.all() else (z_scores[kept], rows.take(kept))


def _in_sample(analysis: Analysis, sample: Data, cells: Array) -> Fit:
    """The analysis's fit, in the cells and the unit of a sample of its rows."""
    fit = analysis.fit.by_cell(analysis.stats.n_groups).groups(cells)
    return replace(fit, log_mean=fit.log_mean + np.log(analysis.data.unit) - np.log(sample.unit))


def _sampler(analysis: Analysis) -> tuple[goodness.ResidualSampler, Array]:
    """A sampler of residuals (for large data, of an even subsample), and each row's group."""
    data, rows, group = analysis.data, analysis.data.require_rows(), analysis.cell_groups()[0]
    in_group = np.bincount(group[rows.cell] + 1, rows.frequencies * rows.measured)
    enough = max(_ENOUGH, _FOR_A_SQUARED_PARAMETER * analysis.n_params**2)
    least = enough / max(in_group.sum(), 1)
    if rows.bounds:
        least = min(least, _MOST_SAMPLED / data.stats.total[0])
    if least >= 0.5:
        sampler = data.residual_sampler(analysis.fit, analysis.refit)
        return sampler, group[sampler.place]
    share = np.clip(_IN_A_GROUP / np.maximum(in_group, 1), least, 1)[group + 1]
    rank = np.argsort(canonical_order(data.stats))
    leader = np.full(in_group.size, rank.size)
    np.minimum.at(leader, group + 1, rank)
    order = np.lexsort((rows.y, rank[rows.cell], rows.measured, leader[group + 1][rows.cell]))
    sample, cells = data.sample(even_counts(rows.frequencies * share[rows.cell], order))
    fit = _in_sample(analysis, sample, cells)
    sampler = sample.residual_sampler(fit, analysis.refit_on(cells, fit))
    return sampler, group[cells][sampler.place]


def goodness_of_fit(analysis: Analysis) -> pd.DataFrame:
    z_scores, rows = _checked(analysis, "gof()")
    total = int(rows.frequencies.sum())
    if total < goodness.MIN_GROUP + 2:
        raise GammaANOVAError("gof() needs at least 5 rows: fewer hold no evidence about the fit.")
    cell_group, labels = analysis.cell_groups()
    group = cell_group[rows.cell]
    nobs = np.bincount(group + 1, rows.counts, len(labels) + 1)[1:].astype(np.int64)
    tested = np.flatnonzero(nobs >= goodness.MIN_GROUP)
    observed = goodness.statistics(z_scores[:, None], group, tested, rows.counts)[:, 0]
    (sampler, drawn_group), simulations = _sampler(analysis), analysis.simulations
    work = drawn_group.size * analysis.refit_cost * analysis.data.refit_cost
    share = min(_MOST_DRAWN / work, _MOST_ROWS / total)
    count = affordable(simulations.n_resamples, share)
    with simulations.progress.task("goodness of fit", count) as tick:
        rng = simulations.stream("goodness of fit")
        null = sampler.null_statistics(drawn_group, tested, count, rng, tick)
    n_failed = int(np.isnan(null[-1]).sum())
    report_failures(n_failed, count)
    pvalue = simulated_pvalue(observed, null)
    names = [*labels[tested], "(pooled)" if "pooled" in list(labels) else "pooled"]
    table = pd.DataFrame(
        {
            "nobs": np.r_[nobs[tested], total],
            "statistic": observed,
            "pvalue": pvalue,
            "mc_se": monte_carlo_error(pvalue, count),
        },
        index=pd.Index(names, name=labels.name, dtype=object, tupleize_cols=False),
    )
    table.attrs["n_failed"] = n_failed
    return table


def _of_table(analysis: Analysis) -> tuple[Data, Fit, Refit]:
    """A subsample of a censored frequency table too large to expand, its fit, and its refit.

    Where under 1% of rows are bounded on both sides, more of those are kept. So far out, the tail
    hardly changes form.
    """
    rows = analysis.data.require_rows()
    assert rows.bounds is not None
    share, bounded = _MOST_SAMPLED / rows.frequencies.sum(), np.isfinite(rows.bounds[1])
    bounded &= rows.bounds[0] > 0
    more = np.clip(_MOST_SAMPLED / 100 / max(rows.frequencies[bounded].sum(), 1), share, 1)
    expected = rows.frequencies * np.where(bounded, more, share)
    data, cells = analysis.data.sample(
        even_counts(expected, np.lexsort((rows.y, rows.cell, bounded)))
    )
    start = _in_sample(analysis, data, cells)
    fit = analysis.refit_on(cells, start)(data.stats)
    return data, fit, analysis.refit_on(cells, fit)


def quick_pvalue(analysis: Analysis) -> float:
    """The pooled Anderson-Darling p-value, from a few replicates with a fixed seed; 1 if none."""
    data, fit, rows = analysis.data, analysis.fit, analysis.data.rows
    if rows is None:
        return 1.0
    if rows.bounds and rows.counts is not None and rows.counts.sum() > _MOST_SAMPLED:
        data, fit, refit = _of_table(analysis)
        if np.isnan(fit.kernel[0]):
            return 1.0
        sampler = data.residual_sampler(fit, refit)
    else:
        sampler = _sampler(analysis)[0]
    z_scores, counts = data.checked_residuals(fit), data.checked_rows().frequencies
    kept, group = ~np.isnan(z_scores), np.zeros(sampler.place.size, np.intp)
    if counts[kept].sum() < goodness.MIN_GROUP + 2:
        return 1.0
    observed = goodness.anderson_darling(z_scores[kept, None], counts[kept])
    count = _QUICK_SAMPLES if group.size * data.refit_cost <= _MOST_ROWS else _FEWEST_QUICK
    null = sampler.null_statistics(group, group[:0], count, stream(0, "fit"), None)
    return float(simulated_pvalue(observed, null)[0])


def cvs_seem_to_differ(analysis: Analysis) -> bool:
    """Whether the Bartlett-corrected and robust tests both find unequal CVs in the residuals."""
    group, labels = analysis.cell_groups()
    if len(labels) < 2 or not analysis.data.is_complete:
        return False
    cells = robust.residual_groups(analysis.data, analysis.fit, group)
    kept = cells.stats.spread[:, 0] > 0
    if kept.sum() < 2:
        return False
    stats = cells.stats.groups(kept)
    gamma = run_test(HYPOTHESES["shapes"], stats, "bartlett", 0, stream(0))[1]
    statistic = oneway.cvs(stats.nobs, *(moment[kept] for moment in cells.moments))
    return bool(max(gamma, special.chdtrc(kept.sum() - 1, statistic)) <= 0.05)


def _order_band(levels: Array, ranks: Array, n: int) -> tuple[Array, Array]:
    """The medians of some normal order statistics, and their quantiles' offsets from those."""
    found = special.ndtri(special.betaincinv(ranks + 1.0, n - ranks, np.r_[0.5, levels][:, None]))
    return found[0], found[1:] - found[0]


def _at_full_size(band: Array, levels: Array, size: int, n: int) -> Array:
    """The envelope for ``n`` rows: the normal band, changed as fitting changed a subsample's.

    Fitting narrows it by one factor at any size, and shifts it by less in a larger sample.
    """
    (at, reach), (centre, full) = (_order_band(levels, _ranks(m), m) for m in (size, n))
    shift = (band - reach).mean(axis=0) - at
    factor = np.ptp(band, axis=0) / np.ptp(reach, axis=0)
    return centre + np.interp(centre, at, shift) * size / n + full * np.interp(centre, at, factor)


def _ranks(n: int) -> Array:
    """The ranks to plot: all those in the tails, and a thinned set in the middle."""
    if n <= _ENVELOPE_POINTS:
        return np.arange(n)
    lower = np.geomspace(1, n / 2, _ENVELOPE_POINTS // 2).astype(int) - 1
    return np.unique(np.r_[lower, n - 1 - lower])


def envelope(analysis: Analysis, alpha: float) -> tuple[Array, Array, Array, Array, Array]:
    """Plotting positions, the ordered residuals, a pointwise band, and which rows are measured."""
    z_scores, rows = _checked(analysis, "plot_fit()")
    n = int(rows.frequencies.sum())
    ranks = _ranks(n)
    (sampler, group), rng = _sampler(analysis), analysis.simulations.stream("envelope")
    count = max(min(_ENVELOPE_SAMPLES, _ENVELOPE_VALUES // group.size), _FEWEST_SAMPLES)
    with analysis.simulations.progress.task("envelope", count) as tick:
        sizes, drawn = batches(count, group.size, tick), _ranks(group.size)
        samples = np.hstack([np.sort(sampler.draw(rng, size), axis=0)[drawn] for size in sizes])
    failed = np.isnan(samples[0])
    report_failures(int(failed.sum()), count, "The envelope is drawn from the rest")
    levels = np.array([alpha / 2, 1 - alpha / 2])
    band = np.quantile(samples[:, ~failed | failed.all()], levels, axis=1, method="weibull")
    low, high = band if group.size == n else _at_full_size(band, levels, group.size, n)
    order = np.argsort(z_scores)
    order = order[np.searchsorted(np.cumsum(rows.frequencies[order]), ranks, "right")]
    return (ranks + 0.625) / (n + 0.25), z_scores[order], low, high, rows.measured[order]
