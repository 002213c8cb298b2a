"""The one-way hypothesis of equal distributions, for data with zeros.

The hypothesis of equal means is the same as without zeros.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..likelihood import oneway_fits
from ..likelihood.stats import Fit, Stats
from ..nulls.hypotheses import HYPOTHESES
from . import logistic
from .data import Hurdle


def _one_hurdle(stats: Stats) -> Fit:
    """The fit in which all groups have one probability of a zero and one gamma distribution."""
    assert isinstance(stats, Hurdle)
    fit = oneway_fits.common_distribution(stats.positive)
    nobs, zeros = stats.total, stats.zeros.sum(axis=0)
    logit = np.broadcast_to(logistic.log_odds(zeros, nobs - zeros), stats.log_mean.shape)
    kernel = fit.kernel + logistic.own_kernel(nobs, zeros)
    return Fit(fit.log_mean + np.log1p(-zeros / nobs), fit.shape, kernel, (logit,))


DISTRIBUTIONS = replace(
    HYPOTHESES["distributions"],
    wording="all groups have the same share of zeros and the same gamma distribution",
    null=_one_hurdle,
    df_per_group=3,
)
