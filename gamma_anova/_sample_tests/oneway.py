"""`gamma_oneway`, which stands in for ``scipy.stats.f_oneway``."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .. import _data
from .._analysis.designs.oneway import OneWay
from .._analysis.tests import policy, runner
from .._analysis.tests import robust as robust_tests
from .._analysis.tests.groups import OneWayComparison
from .._core.nulls import hypotheses
from .._data.zeros import WithZeros
from .._errors import ArgumentTypeError, GammaANOVAError, own_errstate, warn
from .._input.arguments.options import Seed, check_choice, check_flag, check_zeros
from .._input.arrays import responses
from .._input.arrays.samples import from_samples
from .._input.table import is_censored_data
from .._result import TestResult
from .._simulation import Simulations
from . import many

if TYPE_CHECKING:
    from scipy.stats import CensoredData


@own_errstate
def gamma_oneway(
    *samples: ArrayLike | CensoredData,
    axis: int | tuple[int, ...] | None = 0,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    robust: bool = False,
    zeros: str = "raise",
    equal_shape: bool = False,
    method: str = "bootstrap",
    n_resamples: int = 9999,
    rng: Seed = None,
    equal_var: bool | None = None,
) -> TestResult:
    """Test that gamma samples have the same mean. It is called as ``scipy.stats.f_oneway`` is.

    Parameters
    ----------
    *samples : array_like
        Two or more groups. Their other axes are broadcast, and hold separate responses. For
        one response, a group may be a ``scipy.stats.CensoredData``.
    axis : int, tuple or None
        The axis of the observations; None flattens each sample.
    nan_policy : {"propagate", "omit", "raise"}
        Whether NaN gives a NaN result, is left out, or is an error. Masked values are left out.
    keepdims : bool
        Keep the axis in the results, with length one.
    robust : bool
        Take the variances from the data, not from the gamma model, as in `GammaANOVA`. The method
        is then ``"bootstrap"``, or ``"chi2"`` for large samples.
    zeros : {"raise", "hurdle"}
        With ``"hurdle"``, samples may hold true zeros, and the means tested include them.
    equal_shape : bool
        Whether the groups share a shape.
    method : {"bootstrap", "bartlett", "monte_carlo", "cat", "chi2"}
        For many responses ``"bartlett"`` is by far the quickest, and its p-values are not bounded
        below by 1 / (n_resamples + 1).
    n_resamples, rng
        As in `GammaANOVA`. Each response gets the p-value that it would get alone.
    equal_var : bool, optional
        SciPy's argument. True sets ``equal_shape``: under equal means the two are the same.

    Returns
    -------
    TestResult
        Among many responses, those that cannot be tested are NaN, with one warning for them all. A
        single response raises an error, except where SciPy also gives NaN and a warning.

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
    if check_flag("robust", robust):
        robust_tests.check_method(method)
    equal_var = check_flag("equal_var", equal_var, optional=True)
    equal_shape = check_flag("equal_shape", equal_shape) or bool(equal_var)
    simulations = Simulations(n_resamples, rng, None)
    hurdle = check_zeros(zeros)
    if any(map(is_censored_data, samples)):
        result = _test_censored(
            samples, axis, nan_policy, hurdle, robust, equal_shape, method, simulations
        )
        statistic, pvalue = (np.full(1, value) if keepdims else value for value in result)
        return replace(result, statistic=statistic, pvalue=pvalue)
    data = responses.read(samples, axis, nan_policy, keepdims, equal_shape, hurdle)

    if not robust:
        many.check_dispersion(data, equal_shape)
    if data.with_zeros.size:
        WithZeros.kind.check_method(method)
    if not (data.single and data.good.size + data.with_zeros.size):
        return many.test(data, equal_shape, robust, method, simulations)
    if robust or data.with_zeros.size:
        analysis = many.analyse_one(data, 0, equal_shape, robust, simulations)
        analysis.warn_once_of_dispersion()
        result = analysis.test("means", method, robust)
    else:
        comparison = OneWayComparison(
            hypotheses.lookup("means", equal_shape), _data.of_stats(data.stats, 1)
        )
        choice = policy.gamma(comparison, method, simulations.n_resamples)
        result = runner.gamma(comparison, choice, simulations)
    statistic, pvalue = (np.full(data.shape, value)[()] for value in result)
    return replace(result, statistic=statistic, pvalue=pvalue)


def _test_censored(
    samples: tuple[ArrayLike | CensoredData, ...],
    axis: int | tuple[int, ...] | None,
    nan_policy: str,
    hurdle: bool,
    robust: bool,
    equal_shape: bool,
    method: str,
    simulations: Simulations,
) -> TestResult:
    """`gamma_oneway` for one response, of which some sample is SciPy's ``CensoredData``."""
    check_choice("nan_policy", nan_policy, ("propagate", "omit", "raise"))
    if axis not in (0, -1, None):
        raise GammaANOVAError("CensoredData is one response, with one axis. Leave out axis.")
    source = from_samples(samples, "drop", hurdle)
    has_nan = any(pd.isna(sample).any() for sample in samples if not is_censored_data(sample))
    if has_nan and nan_policy == "raise":
        raise GammaANOVAError(
            "The input contains nan values. Remove them, or pass nan_policy='omit'."
        )
    analysis = OneWay(source, equal_shape, simulations, robust)
    if note := source.borrowed_shapes(equal_shape):
        warn(note)
    analysis.warn_once_of_dispersion()
    if has_nan and nan_policy == "propagate":
        result = analysis.test("means", "chi2", robust)
        return replace(result, statistic=np.nan, pvalue=np.nan, method=method, note="")
    return analysis.test("means", method, robust)
