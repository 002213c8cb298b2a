"""`gamma_oneway`, which stands in for ``scipy.stats.f_oneway``."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._analysis.oneway import one_test, stream_name
from .._core import hypotheses
from .._core.sampling import BATCH, keep_heap_warm
from .._core.special import Array
from .._core.stats import Stats, summarise_columns
from .._errors import ArgumentTypeError, GammaANOVAError, listing, warn
from .._input import columns, groups
from .._input.options import check_choice, check_count, check_flag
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
    check_choice("nan_policy", nan_policy, ("propagate", "omit", "raise"))
    check_choice("method", method, hypotheses.METHODS)
    columns.check_group_limit(len(samples), "The input")
    equal_shape = check_flag("equal_shape", equal_shape) or bool(
        check_flag("equal_var", equal_var, True)
    )
    hypothesis, simulations = (
        hypotheses.lookup("means", equal_shape),
        Simulations(n_resamples, rng, None),
    )
    keep_heap_warm()
    values, present, shape = _align(samples, axis, keepdims)

    gaps = [np.isnan(y) & mask for y, mask in zip(values, present, strict=True)]
    has_gap = np.logical_or.reduce([gap.any(axis=0) for gap in gaps])
    if nan_policy == "raise" and has_gap.any():
        raise GammaANOVAError(
            "The input contains nan values. Remove them, or pass nan_policy='omit'."
        )
    present = [mask & ~gap for mask, gap in zip(present, gaps, strict=True)]
    usable = [mask & (y > 0) & (y < np.inf) for y, mask in zip(values, present, strict=True)]
    stats = summarise_columns(values, usable)
    invalid = np.logical_or.reduce(
        [(a != b).any(axis=0) for a, b in zip(present, usable, strict=True)]
    )
    no_data = (stats.nobs == 0).any(axis=0) | ~stats.spread.any(axis=0)
    problems = {
        "a value is zero, negative or infinite": invalid,
        "a group is empty, or no group varies": no_data & ~invalid,
        "a group is constant or has one value (equal_shape=True allows that)": (
            (stats.spread == 0).any(axis=0) & ~(no_data | invalid | equal_shape)
        ),
        "the means differ by a factor of over 1e250": (
            stats.log_mean.min(axis=0) < -groups.MAX_LOG_RANGE
        )
        & ~no_data,
    }
    wanted = ~has_gap | (nan_policy == "omit")
    bad = np.logical_or.reduce(list(problems.values())) & wanted
    single = all(np.ndim(sample) <= 1 for sample in samples) or axis is None
    if single and bad[0] and all(mask.any() for mask in present) and (invalid[0] or not no_data[0]):
        kept = [np.where(mask, y, np.nan)[:, 0] for y, mask in zip(values, present, strict=True)]
        groups.from_samples(kept, "drop").check_shapes(equal_shape)  # raises, naming the cause
    if bad.any():
        causes = (
            f"{cause} in {listing(np.flatnonzero(where & wanted))}" if not single else cause
            for cause, where in problems.items()
            if (where & wanted).any()
        )
        subject = "The result is" if single else f"{bad.sum():,} of {bad.size:,} responses are"
        warn(f"{subject} NaN: {'; '.join(causes)}. Correct the data, or leave such responses out.")

    good = np.flatnonzero(wanted & ~bad)
    if single and good.size:
        result = one_test(hypothesis, stats, method, simulations)
        statistic, pvalue = np.array([[result.statistic], [result.pvalue]])
    else:
        df = hypothesis.df(stats.n_groups)
        result = TestResult(0, 0, df, method, hypothesis.wording, hypotheses.METHODS[method])
        statistic, pvalue = _many(hypothesis, stats, good, method, simulations)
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


def _as_floats(sample: Any, what: str) -> Array:
    try:
        array = np.atleast_1d(np.asarray(sample))
    except ValueError:
        raise GammaANOVAError(
            f"{what} has rows of different lengths. Give each group by itself."
        ) from None
    if array.dtype.kind in "iuf":
        return array.astype(float, copy=False)
    flat, values = pd.Series(array.ravel()), np.full(array.size, np.nan)
    known = ~columns.is_missing(flat)
    values[known] = columns.as_floats(flat[known], what)
    return values.reshape(array.shape)


def _align(
    samples: tuple[Any, ...], axis: Any, keepdims: bool
) -> tuple[list[Array], list[Array], tuple[int, ...]]:
    """Each sample and its unmasked places as (observations, responses), and the results' shape."""
    arrays = [_as_floats(sample, f"Sample {i}") for i, sample in enumerate(samples)]
    masks = [
        ~s.mask if np.ma.is_masked(s) else np.ones(a.shape, bool)
        for s, a in zip(samples, arrays, strict=True)
    ]
    ndim = max(array.ndim for array in arrays)
    given = range(ndim) if axis is None else axis if isinstance(axis, tuple) else [axis]
    axes = sorted({check_count("axis", one, -ndim, ndim - 1) % ndim for one in given})

    def observations_last(array: Array) -> Array:
        array = array.reshape((1,) * (ndim - array.ndim) + array.shape)
        count = int(np.prod([array.shape[one] for one in axes]))
        moved = np.moveaxis(array, axes, range(-len(axes), 0))
        return moved.reshape(*moved.shape[: ndim - len(axes)], count)

    arrays, masks = ([observations_last(a) for a in group] for group in (arrays, masks))
    try:
        shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
    except ValueError:
        raise GammaANOVAError(
            f"The samples' shapes {listing([np.shape(s) for s in samples])} are incompatible: they "
            f"may differ only along axis {axis}."
        ) from None
    values, present = (
        [
            np.broadcast_to(a, (*shape, a.shape[-1])).reshape(int(np.prod(shape)), a.shape[-1]).T
            for a in group
        ]
        for group in (arrays, masks)
    )
    if keepdims:
        shape = np.expand_dims(np.empty(shape), axes).shape
    return values, present, shape
