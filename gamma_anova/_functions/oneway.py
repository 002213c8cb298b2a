"""`gamma_oneway`, which stands in for ``scipy.stats.f_oneway``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from .. import _data
from .._analysis import robust as robust_tests
from .._analysis.oneway import OneWay, one_test, stream_name
from .._core.likelihood.stats import Stats
from .._core.nulls import hypotheses
from .._core.nulls.sampling import BATCH
from .._core.numerics.special import Array
from .._core.robust import oneway, spread_check
from .._data.zeros import WithZeros
from .._errors import ArgumentTypeError, GammaANOVAError, listing, warn
from .._input.arguments.options import check_choice, check_flag, check_zeros
from .._input.arrays import responses
from .._input.arrays.samples import from_samples
from .._input.table import is_censored_data
from .._result import TestResult, monte_carlo_error, warn_of_spread
from .._simulation import Simulations


def gamma_oneway(
    *samples: Any,
    axis: int | tuple[int, ...] | None = 0,
    nan_policy: str = "propagate",
    keepdims: bool = False,
    robust: bool = False,
    zeros: str = "raise",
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
    if check_flag("robust", robust):
        robust_tests.check_method(method)
    equal_var = check_flag("equal_var", equal_var, optional=True)
    equal_shape = check_flag("equal_shape", equal_shape) or bool(equal_var)
    simulations = Simulations(n_resamples, rng, None)
    hurdle = check_zeros(zeros)
    if any(map(is_censored_data, samples)):
        return _of_censored(
            samples, axis, nan_policy, hurdle, robust, equal_shape, method, simulations
        )
    data = responses.read(samples, axis, nan_policy, keepdims, equal_shape, hurdle)

    hypothesis, stats = hypotheses.lookup("means", equal_shape), data.stats
    if not robust:
        _check_spread(data, equal_shape)
    if data.with_zeros.size:
        WithZeros.check_method(method)
    if data.single and data.good.size + data.with_zeros.size:
        if robust or data.with_zeros.size:
            layout = _layout(data, 0, equal_shape, robust, simulations)
            layout.warn_once_of_spread()
            result = layout.test("means", method, robust)
        else:
            result = one_test(hypothesis, _data.of_stats(stats, 1.0), method, simulations)
        values = np.array([[result.statistic], [result.pvalue]])
    else:
        wording, description = hypothesis.wording, hypotheses.METHODS[method]
        if robust:
            wording, description = robust_tests.SAME_MEAN, robust_tests.METHODS[method]
            values, note = _many_robust(data, equal_shape, method, simulations)
        else:
            values, note = _many(hypothesis, stats, data.good, method, simulations), ""
        if data.with_zeros.size:
            values[:, data.with_zeros] = _many_with_zeros(
                data, equal_shape, robust, method, simulations
            )
        df = hypothesis.df(stats.n_groups)
        result = TestResult(0, 0, df, method, wording, description, note=note)
        if method in hypotheses.SIMULATED:
            error = monte_carlo_error(values[1], simulations.n_resamples).reshape(data.shape)[()]
            result = replace(
                result, mc_se=error, n_resamples=simulations.n_resamples, seed=simulations.seed
            )
    statistic, pvalue = (row.reshape(data.shape)[()] for row in values)
    return replace(result, statistic=statistic, pvalue=pvalue)


def _of_censored(
    samples: tuple[Any, ...],
    axis: Any,
    nan_policy: str,
    hurdle: bool,
    robust: bool,
    equal_shape: bool,
    method: str,
    simulations: Simulations,
) -> TestResult:
    check_choice("nan_policy", nan_policy, ("propagate", "omit", "raise"))
    if axis not in (0, -1, None):
        raise GammaANOVAError("CensoredData is one response, with one axis. Leave out axis.")
    source = from_samples(samples, "drop", hurdle)
    if source.n_dropped and nan_policy == "raise":
        raise GammaANOVAError(
            "The input contains nan values. Remove them, or pass nan_policy='omit'."
        )
    layout = OneWay(source, equal_shape, simulations, robust)
    if note := source.borrowed_shapes(equal_shape):
        warn(note)
    layout.warn_once_of_spread()
    if source.n_dropped and nan_policy == "propagate":
        result = layout.test("means", "chi2", robust)
        return replace(result, statistic=np.nan, pvalue=np.nan, method=method, note="")
    return layout.test("means", method, robust)


def _check_spread(data: responses.Responses, equal_shape: bool) -> None:
    """Warn if the model understates the spread of more responses than chance explains."""
    if not data.good.size:
        return
    check = spread_check.of_groups(data.stats.sets(data.good), data.cv2[:, data.good], equal_shape)
    if data.good.size == 1:
        warn_of_spread(check)
    else:
        _warn_of_many(data.good[check.understated], data.good.size)


def _warn_of_many(found: Any, total: int) -> None:
    rate = spread_check.FALSE_ALARMS
    if len(found) and special.bdtrc(len(found) - 1, total, rate) <= rate:
        warn(
            f"{len(found):,} of {total:,} responses ({listing(found)}) vary more than the "
            "gamma model allows, so their p-values are too small. Pass robust=True."
        )


def _layout(
    data: responses.Responses, which: int, equal_shape: bool, robust: bool, simulations: Simulations
) -> OneWay:
    source = from_samples(data.samples(which), "drop", zeros=True)
    return OneWay(source, equal_shape, simulations, robust)


def _many_with_zeros(
    data: responses.Responses,
    equal_shape: bool,
    robust: bool,
    method: str,
    simulations: Simulations,
) -> Array:
    """Rows of statistics and p-values. These responses are tested one at a time."""
    out, refused, wide = np.full((2, data.with_zeros.size), np.nan), {}, []
    quiet = Simulations(simulations.n_resamples, simulations.seed, False)
    with simulations.progress.task("responses with zeros", data.with_zeros.size) as tick:
        for i, which in enumerate(data.with_zeros):
            try:
                layout = _layout(data, which, equal_shape, robust, quiet)
                out[:, i] = layout.test("means", method, robust)
                if not robust and layout.spread_check and layout.spread_check.understated[0]:
                    wide.append(which)
            except GammaANOVAError as error:
                refused[which] = error
            tick(1)
    if refused:
        first, reason = next(iter(refused.items()))
        warn(
            f"{len(refused):,} of {data.stats.n_sets:,} responses are NaN: "
            f"{listing(list(refused))}. In {first}: {reason}"
        )
    _warn_of_many(wide, data.with_zeros.size)
    return out


def _many_robust(
    data: responses.Responses, equal_shape: bool, method: str, simulations: Simulations
) -> tuple[Array, str]:
    """Rows of statistics and p-values as from `_many`, and what their tests note."""
    out, stats = np.full((2, data.stats.n_sets), np.nan), data.stats.sets(data.good)
    if method == "chi2":
        statistic = oneway.means(stats.nobs, stats.log_mean, data.cv2[:, data.good])
        out[:, data.good] = statistic, special.chdtrc(stats.n_groups - 1, statistic)
        return out, robust_tests.NEEDS_LARGE * bool((stats.nobs < robust_tests.TRUSTED_FROM).any())
    notes: dict[str, None] = {}
    with simulations.progress.task("responses", data.good.size) as tick:
        quiet = Simulations(simulations.n_resamples, simulations.seed, False)
        for which in data.good:
            result = _layout(data, which, equal_shape, True, quiet).test("means", method, True)
            out[:, which], notes[result.note] = result, None
            tick(1)
    return out, " ".join(filter(None, notes))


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
