"""Quantiles with their limits, and the warning that they rest on the gamma's tail."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.intervals.multiplicity import critical_value
from .._core.numerics.special import Array
from .._errors import GammaANOVAError, warn
from .._input.arguments.options import check_probability
from . import diagnostics, posthoc
from .base import Analysis, MeanSet

_MISFIT_BELOW = 0.01  # the p-value of the pooled Anderson-Darling test


def table(
    analysis: Analysis, mean_set: MeanSet, q: Any, alpha: float, alternative: str
) -> pd.DataFrame:
    """For a list of probabilities, each group has a row for each."""
    if np.ndim(q):
        if not len(q):
            raise GammaANOVAError(
                "q is empty. Give a probability, such as 0.95, or a list of them."
            )
        parts = [table(analysis, mean_set, one, alpha, alternative) for one in q]
        order = np.arange(len(q) * len(parts[0])).reshape(len(q), -1).T.ravel()
        return pd.concat(parts, keys=list(q), names=["q"]).swaplevel().iloc[order]
    critical = critical_value(alpha, alternative)

    def ask(quantile: Any) -> list[Array]:
        open_end = np.full(quantile.estimate.size, np.inf)
        lower = -open_end if alternative == "less" else quantile.limit(critical)
        upper = open_end if alternative == "greater" else quantile.limit(-critical)
        return [quantile.estimate, lower, upper]

    logs = posthoc.solve(analysis, mean_set.quantiles(check_probability("q", q)), ask)
    values = posthoc.exp(logs + np.log(analysis.data.unit)).T
    return pd.DataFrame(values, mean_set.labels.copy(), ["quantile", "ci_low", "ci_high"])


def warn_of_tail(analysis: Analysis, q: Any, alpha: float) -> None:
    check, finding = analysis.spread_check, ""
    if check and (check.understated[0] or check.overstated[0]):
        finding = f"their variance is {check.ratio[0]:.2g} times its own"
    elif (
        pvalue := analysis.keep("fit p-value", lambda: diagnostics.quick_pvalue(analysis))
    ) <= _MISFIT_BELOW:
        finding = f"Anderson-Darling p = {pvalue:.3f}"
    if finding:
        level = np.max([np.ravel(q), 1 - np.ravel(q)])
        warn(
            f"The gamma model does not fit these data ({finding}). A quantile rests on its tail, "
            "so these values and limits may be far off, and robust=True does not cure that. "
            "See plot_fit(). scipy.stats.quantile_test needs no model; its one-sided bound takes "
            f"{np.ceil(np.log(alpha) / np.log(level)):.0f} rows in a group."
        )
    elif analysis.robust:
        warn(
            "robust=True does not reach quantiles: these limits are the gamma model's, and hold "
            "only if its tail is right. See plot_fit()."
        )
