"""The classical one-way F test, which the summary shows for comparison."""

from __future__ import annotations

import numpy as np
from scipy import special

from ..likelihood.stats import Stats
from ..numerics.special import Array


def f_test(stats: Stats, cv2: Array) -> tuple[float, tuple[int, int], float]:
    """The F statistic, its df and its p-value, from each group's squared CV (divisor n)."""
    offset = np.expm1(stats.log_mean)
    between = stats.sum((offset - stats.average(offset)) ** 2)[0]
    within = stats.sum(cv2 * np.exp(2 * stats.log_mean))[0]
    df = stats.n_groups - 1, int(stats.total[0]) - stats.n_groups
    with np.errstate(divide="ignore", over="ignore"):
        statistic = float(between / df[0] / (within / df[1]))
    return statistic, df, float(special.fdtrc(*df, statistic))
