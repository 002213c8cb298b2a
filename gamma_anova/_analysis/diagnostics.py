"""Fitted values, residuals, and whether the gamma model fits."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._core.censoring import residuals as censored
from .._core.censoring.scheme import Sampler
from .._core.likelihood.stats import log_ratio
from .._core.nulls import goodness
from .._core.nulls.sampling import batches, simulated_pvalue
from .._core.numerics.special import Array
from .._errors import GammaANOVAError
from .._result import monte_carlo_error, report_failures
from .layout import Layout

_ENVELOPE_SAMPLES, _ENVELOPE_POINTS = 999, 2000


def _by_row(layout: Layout, per_cell: Array, what: str) -> Array:
    return np.broadcast_to(per_cell[:, 0], layout.stats.n_groups)[layout.require_rows(what).cell]


def fitted_values(layout: Layout) -> pd.Series:
    means = _by_row(layout, layout.fitted_means()[:, None], "fittedvalues")
    return pd.Series(means, layout.require_rows("fittedvalues").index.copy(), name="fitted")


def _sampler(layout: Layout, shrink: bool) -> goodness.ResidualSampler:
    if layout.censored:
        rows = Sampler(layout.censored, layout.fit, shrink)
        return censored.ResidualSampler(rows, layout.stats.n_groups, layout.refit)
    return goodness.ResidualSampler(layout.stats, layout.fit, layout.refit, shrink)


def residuals(layout: Layout, spread_out: bool = False) -> pd.Series:
    """With ``spread_out``, censored rows are spaced evenly through their intervals."""
    rows = layout.require_rows("resid")
    if layout.censored:
        scores = censored.of_observed(layout.censored, layout.fit, spread_out)
        return pd.Series(scores, rows.index.copy(), name="resid")
    x = log_ratio(rows.y, layout.unit) - _by_row(layout, layout.fit.log_mean, "resid")
    scores = goodness.quantile_residuals(x, _by_row(layout, layout.fit.shape, "resid"))
    return pd.Series(scores, rows.index.copy(), name="resid")


def goodness_of_fit(layout: Layout) -> pd.DataFrame:
    rows = layout.require_rows("gof()")
    if layout.stats.total[0] < goodness.MIN_GROUP + 2:
        raise GammaANOVAError("gof() needs at least 5 rows: fewer hold no evidence about the fit.")
    cell_group, labels = layout.cell_groups()
    group = cell_group[rows.cell]
    nobs = np.bincount(group[group >= 0], minlength=len(labels))
    tested = np.flatnonzero(nobs >= goodness.MIN_GROUP)
    observed = goodness.statistics(residuals(layout, True).to_numpy()[:, None], group, tested)[:, 0]
    sampler = _sampler(layout, shrink=True)
    with layout.simulations.run("goodness of fit") as run:
        null = sampler.null_statistics(cell_group, tested, *run)
    n_failed, count = int(np.isnan(null[-1]).sum()), null.shape[1]
    report_failures(n_failed, count)
    pvalue = simulated_pvalue(observed, null)
    names = [*labels[tested], "(pooled)" if "pooled" in list(labels) else "pooled"]
    table = pd.DataFrame(
        {
            "nobs": np.r_[nobs[tested], group.size],
            "statistic": observed,
            "pvalue": pvalue,
            "mc_se": monte_carlo_error(pvalue, count),
        },
        index=pd.Index(names, name=labels.name, dtype=object, tupleize_cols=False),
    )
    table.attrs["n_failed"] = n_failed
    return table


def envelope(layout: Layout, alpha: float) -> tuple[Array, Array, Array, Array, Array]:
    """Plotting positions, the ordered residuals, a pointwise band, and which rows are measured."""
    rows = layout.require_rows("plot_fit()")
    n = rows.y.size
    ranks = np.arange(n)
    if n > _ENVELOPE_POINTS:  # thin the middle, and keep the tails whole
        lower = np.geomspace(1, n / 2, _ENVELOPE_POINTS // 2).astype(int) - 1
        ranks = np.unique(np.r_[lower, n - 1 - lower])
    sampler = _sampler(layout, shrink=False)
    rng, count = layout.simulations.stream("envelope"), _ENVELOPE_SAMPLES if n <= 10_000 else 199
    with layout.simulations.progress.task("envelope", count) as tick:
        samples = np.hstack(
            [np.sort(sampler.draw(rng, size), axis=0)[ranks] for size in batches(count, n, tick)]
        )
    report_failures(int(np.isnan(samples[0]).sum()), count, "The envelope is drawn from the rest")
    low, high = np.nanquantile(samples, [alpha / 2, 1 - alpha / 2], axis=1, method="weibull")
    scores = residuals(layout, True).to_numpy()
    order = np.argsort(scores)[ranks]
    measured = np.equal(*rows.bounds)[order] if rows.bounds else np.ones(order.size, bool)
    return (ranks + 0.625) / (n + 0.25), scores[order], low, high, measured
