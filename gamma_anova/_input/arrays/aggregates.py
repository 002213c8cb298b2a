"""A one-way layout from each group's size, mean and mean log."""

from __future__ import annotations

from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ..._core.likelihood.stats import Stats, log_ratio
from ..._core.numerics.special import Array
from ..._errors import GammaANOVAError, counted, warn
from ..data import Groups
from ..numbers import as_numbers
from ..table import align, as_series, is_missing
from .samples import check_labels

_LABELLED = pd.Series | pd.DataFrame | dict
_TOLERATED_ERROR = 0.01  # in a spread, relative to it


def from_stats(nobs: Any, mean: Any, mean_log: Any, std: Any, labels: Any) -> Groups:
    given = {"nobs": nobs, "mean": mean, "mean_log": mean_log} | (
        {} if std is None else {"std": std}
    )
    labels, table = _align(given, labels)

    def refuse(where: Array, problem: str, remedy: str) -> None:
        if where.any():
            raise GammaANOVAError(f"{problem} in {counted('group', labels[where])}. {remedy}")

    for name in ("nobs", "mean", "mean_log"):
        refuse(is_missing(table[name]), f"{name} is missing", "Leave out groups with no data.")
    n, mean, mean_log = (as_numbers(table[name], name) for name in ("nobs", "mean", "mean_log"))
    refuse(
        (n < 1) | (n % 1 > 0) | (n > 1e12), "nobs is not a count from 1 to 1e12", "Give row counts."
    )
    refuse(mean <= 0, "mean is not positive", "Gamma data are positive: check the aggregation.")

    spread, error = np.log(mean) - mean_log, _rounding_error(mean, mean_log, n)
    remedy = "mean_log must be the mean of the natural logs of the same rows as mean, unrounded."
    refuse(
        spread < -error.clip(max=1e-6),
        "mean_log is above the log of the mean, which is impossible,",
        remedy,
    )
    refuse(
        (n == 1) & (spread > error),
        "One observation has mean_log below the log of its mean",
        remedy,
    )
    spread = np.where((n == 1) | (spread < _float_error(mean_log, n)), 0.0, spread)
    vague = (n > 1) & (error > _TOLERATED_ERROR * spread)

    cv2 = None
    if std is not None:
        std = table["std"].where(n > 1, 0.0)
        refuse(is_missing(std), "std is missing", "Give it for every group, or for none.")
        cv = as_numbers(std, "std") / mean
        refuse(
            (cv < 0) | (cv > 1.001 * np.sqrt(n)),
            "std is impossible for positive data",
            "Give the standard deviation (ddof=1), not the variance.",
        )
        refuse(
            (cv == 0) & (spread > error), "std is zero though the data vary", "Give it unrounded."
        )
        cv2 = (cv**2 * (n - 1) / n)[:, None]
        vague &= cv > 0
    if vague.any():
        warn(
            f"Rounding leaves fewer than two good digits of log(mean) - mean_log in "
            f"{counted('group', labels[vague])}, and the shapes and p-values rest on that "
            "difference. Aggregate in double precision without rounding, or pass the rows "
            "themselves."
        )
    unit = float(mean.max())
    stats = Stats(n[:, None], log_ratio(mean, unit)[:, None], spread[:, None])
    return Groups(labels, stats, unit, cv2, None)


def _align(given: dict[str, Any], labels: Any) -> tuple[pd.Index, dict[str, pd.Series]]:
    """Match the arguments by position, or by index where they are Series or dicts with labels."""
    table = {
        name: pd.Series(values) if isinstance(values, dict) else as_series(values, name)
        for name, values in given.items()
    }
    indexed = [name for name, values in given.items() if isinstance(values, _LABELLED)]
    own = table[indexed[0]].index if indexed else range(len(table["nobs"]))
    for name in indexed[1:]:
        if not table[name].index.equals(own):
            if not (table[name].index.is_unique and set(table[name].index) == set(own)):
                raise GammaANOVAError(f"{name} and {indexed[0]} have different labels. Align them.")
            table[name] = table[name].reindex(own)
    if indexed and isinstance(labels, pd.Series) and set(labels.index) == set(own):
        labels = align(labels, own, "labels")
    title = getattr(own if labels is None else labels, "name", None)
    labels = own if labels is None else as_series(labels, "labels")
    lengths = {name: len(values) for name, values in (*table.items(), ("labels", labels))}
    if len(set(lengths.values())) > 1:
        raise GammaANOVAError(
            f"Each argument needs one value per group; the lengths are {lengths}."
        )
    index = check_labels(labels).rename(title or "group")
    return index, {name: values.set_axis(index) for name, values in table.items()}


def _float_error(mean_log: Array, nobs: Array) -> Array:
    """What summing in double precision may leave."""
    return np.finfo(float).eps * (1 + np.abs(mean_log)) * (2 + np.sqrt(nobs) / 4)


def _rounding_error(mean: Array, mean_log: Array, nobs: Array) -> Array:
    """How far off ``log(mean) - mean_log`` may be, judging by the digits that were given."""
    error = _float_error(mean_log, nobs)

    def last_place(values: Array) -> float:
        return 10.0 ** min(int(Decimal(repr(float(v))).as_tuple().exponent) for v in values[:100])

    with np.errstate(over="ignore"):
        single = (mean_log.astype(np.float32) == mean_log).all()
    if last_place(mean_log) > 1e-12:  # a log is never that short by chance; a mean may be
        error += (
            last_place(mean_log) + np.minimum(last_place(mean) / mean, 10 * last_place(mean_log))
        ) / 2
    elif single:
        error += np.finfo(np.float32).eps * (1 + np.abs(mean_log))
    return error
