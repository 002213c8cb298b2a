"""Fitted values, residuals, and whether the gamma model fits."""

from __future__ import annotations

import numpy as np
import pandas as pd

from .._core.nulls import goodness
from .._core.nulls.sampling import batches, simulated_pvalue, stream
from .._core.numerics.special import Array
from .._data import Rows
from .._errors import GammaANOVAError
from .._result import monte_carlo_error, report_failures
from .layout import Layout

_QUICK_SAMPLES = 499
_ENVELOPE_SAMPLES, _ENVELOPE_POINTS = 999, 2000


def fitted_values(layout: Layout) -> pd.Series:
    rows = layout.data.require_rows("fittedvalues")
    means = layout.fitted_means()[rows.cell] * np.exp(rows.offsets)
    return pd.Series(means, rows.index.copy(), name="fitted")


def residuals(layout: Layout) -> pd.Series:
    index = layout.data.require_rows("resid").index
    return pd.Series(layout.data.residuals(layout.fit), index.copy(), name="resid")


def _checked(layout: Layout, what: str) -> tuple[Array, Rows]:
    """The residuals that say how well the gamma fits, and their rows."""
    layout.data.require_rows(what)
    scores, rows = layout.data.checked_residuals(layout.fit), layout.data.checked_rows()
    kept = ~np.isnan(scores)
    return (scores, rows) if kept.all() else (scores[kept], rows.take(kept))


def goodness_of_fit(layout: Layout) -> pd.DataFrame:
    scores, rows = _checked(layout, "gof()")
    total = int(rows.frequencies.sum())
    if total < goodness.MIN_GROUP + 2:
        raise GammaANOVAError("gof() needs at least 5 rows: fewer hold no evidence about the fit.")
    cell_group, labels = layout.cell_groups()
    group = cell_group[rows.cell]
    nobs = np.bincount(group + 1, rows.counts, len(labels) + 1)[1:].astype(np.int64)
    tested = np.flatnonzero(nobs >= goodness.MIN_GROUP)
    observed = goodness.statistics(scores[:, None], group, tested, rows.counts)[:, 0]
    sampler = layout.data.residual_sampler(layout.fit, layout.refit, shrink=True)
    with layout.simulations.run("goodness of fit") as run:
        null = sampler.null_statistics(cell_group, tested, *run)
    n_failed, count = int(np.isnan(null[-1]).sum()), null.shape[1]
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


def quick_pvalue(layout: Layout) -> float:
    """That of all the rows' fit, from a few replicates that are the same in every run; or 1."""
    if layout.data.rows is None:
        return 1.0
    scores, rows = _checked(layout, "")
    if rows.frequencies.sum() < goodness.MIN_GROUP + 2:
        return 1.0
    observed = goodness.anderson_darling(scores[:, None], rows.counts)
    sampler = layout.data.residual_sampler(layout.fit, layout.refit, shrink=True)
    none, one_group = np.zeros(0, np.intp), np.zeros(layout.stats.n_groups, np.intp)
    null = sampler.null_statistics(one_group, none, _QUICK_SAMPLES, stream(0, "fit"), None)
    return float(simulated_pvalue(observed, null)[0])


def envelope(layout: Layout, alpha: float) -> tuple[Array, Array, Array, Array, Array]:
    """Plotting positions, the ordered residuals, a pointwise band, and which rows are measured."""
    scores, rows = _checked(layout, "plot_fit()")
    n = int(rows.frequencies.sum())
    ranks = np.arange(min(n, _ENVELOPE_POINTS))
    if n > _ENVELOPE_POINTS:  # thin the middle, and keep the tails whole
        lower = np.geomspace(1, n / 2, _ENVELOPE_POINTS // 2).astype(int) - 1
        ranks = np.unique(np.r_[lower, n - 1 - lower])
    sampler = layout.data.residual_sampler(layout.fit, layout.refit, shrink=False)
    rng, count = layout.simulations.stream("envelope"), _ENVELOPE_SAMPLES if n <= 10_000 else 199
    with layout.simulations.progress.task("envelope", count) as tick:
        samples = np.hstack(
            [np.sort(sampler.draw(rng, size), axis=0)[ranks] for size in batches(count, n, tick)]
        )
    report_failures(int(np.isnan(samples[0]).sum()), count, "The envelope is drawn from the rest")
    low, high = np.nanquantile(samples, [alpha / 2, 1 - alpha / 2], axis=1, method="weibull")
    order = np.argsort(scores)
    order = order[np.searchsorted(np.cumsum(rows.frequencies[order]), ranks, "right")]
    return (ranks + 0.625) / (n + 0.25), scores[order], low, high, rows.measured[order]
