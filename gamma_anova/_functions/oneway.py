"""`gamma_oneway`, which stands in for ``scipy.stats.f_oneway``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from .._analysis.oneway import one_test, stream_name
from .._core import hypotheses
from .._core.sampling import BATCH
from .._core.special import Array
from .._core.stats import Stats
from .._errors import ArgumentTypeError
from .._input import responses
from .._input.options import check_choice, check_flag
from .._result import TestResult, monte_carlo_error
from .._simulation import Simulations


def gamma_oneway(
    *samples: Any,
    axis: int | tuple[int, ...] | None = 0,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    equal_shape: bool = False,
    method: str = "bootstrap",
    n_resamples: int = 9999,
    rng: Any = None,
    equal_var: bool | None = None,
) -> TestResult:
    """Test that gamma samples have the same mean. It is called as ``scipy.stats.f_oneway`` is.

    Parameters
    ----------
    *samples : array_like
        Two or more groups. Their other axes are broadcast, and hold separate responses.
    axis : int, tuple or None
        The axis of the observations; None flattens each sample.
    nan_policy : {"propagate", "omit", "raise"}
        Whether NaN gives a NaN result, is left out, or is an error. Masked values are left out.
    keepdims : bool
        Keep the axis in the results, with length one.
    equal_shape : bool
        Whether the groups share a shape.
    method : {"bootstrap", "bartlett", "monte_carlo", "cat", "chi2"}
        For many responses ``"bartlett"`` is far the quickest, and has no floor.
    n_resamples, rng
        As in `GammaANOVA`. Each response gets the p-value that it would get alone.
    equal_var : bool, optional
        SciPy's argument. True sets ``equal_shape``: under equal means the two are the same.

    Returns
    -------
    TestResult
        Of many responses, those that cannot be tested are NaN, with one warning for them all. A
        single one raises an error, except where SciPy also gives NaN and a warning.

    Examples
    --------
    >>> statistic, pvalue = gamma_oneway([453.4, 664.5, 930.4], [44.4, 75.2, 95.2], rng=1)
    >>> bool(pvalue < 0.05)
    True
    """
    if len(samples) < 2:
        raise ArgumentTypeError(
            f"At least two samples are required; got {len(samples)}. Unpack a list: "
            "gamma_oneway(*samples)."
        )
    check_choice("method", method, hypotheses.METHODS)
    equal_var = check_flag("equal_var", equal_var, optional=True)
    equal_shape = check_flag("equal_shape", equal_shape) or bool(equal_var)
    simulations = Simulations(n_resamples, rng, None)
    data = responses.read(samples, axis, nan_policy, keepdims, equal_shape)

    hypothesis, stats, shape = hypotheses.lookup("means", equal_shape), data.stats, data.shape
    if data.single and data.good.size:
        result = one_test(hypothesis, stats, method, simulations)
        statistic, pvalue = np.array([[result.statistic], [result.pvalue]])
    else:
        df = hypothesis.df(stats.n_groups)
        result = TestResult(0, 0, df, method, hypothesis.wording, hypotheses.METHODS[method])
        statistic, pvalue = _many(hypothesis, stats, data.good, method, simulations)
        if method in hypotheses.SIMULATED:
            error = monte_carlo_error(pvalue, simulations.n_resamples).reshape(shape)[()]
            result = replace(
                result, mc_se=error, n_resamples=simulations.n_resamples, seed=simulations.seed
            )
    return replace(result, statistic=statistic.reshape(shape)[()], pvalue=pvalue.reshape(shape)[()])


def _many(
    hypothesis: hypotheses.Hypothesis,
    stats: Stats,
    good: Array,
    method: str,
    simulations: Simulations,
) -> Array:
    """Rows of statistics and p-values: NaN, except in the ``good`` columns."""
    out = np.full((2, stats.n_sets), np.nan)
    sizes = stats.nobs[:, good]
    pattern = np.zeros(good.size, dtype=int)
    if (sizes != sizes[:, :1]).any():
        pattern = np.unique(sizes, axis=1, return_inverse=True)[1].ravel()
    step = 1 if method in hypotheses.SIMULATED else max(BATCH // stats.n_groups, 1)
    with simulations.progress.task("responses", good.size) as tick:
        for same in (good[pattern == code] for code in np.unique(pattern)):
            for which in (same[i : i + step] for i in range(0, same.size, step)):
                part = replace(stats.sets(which), nobs=stats.nobs[:, which[:1]])
                rng = simulations.stream(stream_name(hypothesis, method))
                out[:, which] = hypotheses.run_test(
                    hypothesis, part, method, simulations.n_resamples, rng
                )[:2]
                tick(which.size)
    return out
