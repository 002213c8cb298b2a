"""A one-way layout from each group's size, mean and mean log."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from decimal import Decimal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ... import _data
from ..._core.likelihood.stats import Stats, log_ratio
from ..._core.numerics.special import Array
from ..._core.zeros.data import Hurdle
from ..._errors import GammaANOVAError, counted, warn
from ..data import Groups, check_some_positive
from ..numbers import as_numbers
from ..table import as_series, is_missing, per_row
from .samples import check_labels

PerGroup = ArrayLike | Mapping[Hashable, float]  # a number for each group, in order or by label
_LABELLED = pd.Series | pd.DataFrame | dict
_TOLERATED_ERROR = 0.01  # relative error in a spread, s = ln(AM/GM)


def from_stats(
    nobs: PerGroup,
    mean: PerGroup,
    mean_log: PerGroup,
    std: PerGroup | None,
    n_zeros: PerGroup | None,
    labels: Iterable[Hashable] | None,
) -> Groups:
    """A one-way layout from each group's aggregates, checked against each other.

    ``mean_log`` is the mean log of the positive rows. ``nobs``, ``mean`` and ``std`` include any
    zeros.
    """
    given = {"nobs": nobs, "mean": mean, "mean_log": mean_log}
    given |= {name: v for name, v in (("std", std), ("n_zeros", n_zeros)) if v is not None}
    index, table = _align(given, labels)

    def refuse(where: Array, problem: str, remedy: str) -> None:
        if where.any():
            raise GammaANOVAError(f"{problem} in {counted('group', index[where])}. {remedy}")

    def numbers(name: str) -> Array:
        remedy = "Fill it in. Leave a group out only if it has no rows."
        if name == "n_zeros":
            remedy = "Give 0 for a group with no zeros."
        refuse(is_missing(table[name]), f"{name} is missing", remedy)
        return as_numbers(table[name], name)

    every = numbers("nobs")
    zeros = 0 * every if n_zeros is None else numbers("n_zeros")
    refuse(
        (every < 1) | (every % 1 > 0) | (every > 1e12),
        "nobs is not a count from 1 to 1e12",
        "Give row counts.",
    )
    refuse(
        (zeros < 0) | (zeros % 1 > 0) | (zeros > every),
        "n_zeros is not a count from 0 to nobs",
        "Give the number of zeros, and count them in nobs too.",
    )
    n = every - zeros
    check_some_positive(n, index, "group")
    overall, logs = numbers("mean"), numbers("mean_log")
    positive_mean = overall * (every / n)
    refuse(
        positive_mean <= 0,
        "mean is not positive",
        "Gamma data are positive: check the aggregation.",
    )

    spread, error = np.log(positive_mean) - logs, _rounding_error(overall, logs, n)
    remedy = "mean_log must be the mean of the natural logs of the same rows as mean, unrounded."
    if zeros.any():
        remedy = (
            "mean must include the zeros, and mean_log must leave them out. Give both unrounded."
        )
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
    spread = np.where((n == 1) | (spread < _float_error(logs, n)), 0.0, spread)
    vague = (n > 1) & (error > _TOLERATED_ERROR * spread)

    cv2 = None
    if std is not None:
        deviation = table["std"].where(every > 1, 0.0)
        refuse(is_missing(deviation), "std is missing", "Give it for every group, or for none.")
        cv = as_numbers(deviation, "std") / overall
        refuse(
            (cv < 0) | (cv > 1.001 * np.sqrt(every)),
            "std is impossible for positive data",
            "Give the standard deviation (ddof=1), not the variance.",
        )
        refuse(
            (cv == 0) & (spread > error), "std is zero though the data vary", "Give it unrounded."
        )
        squares = cv**2 * (every - 1) / every * (n / every) - zeros / every  # of the positive rows
        refuse(squares < -1e-3, "std is too small for so many zeros", "Include the zeros in it.")
        cv2 = np.where(n > 1, squares.clip(min=0), 0.0)[:, None]
        vague &= squares > 1e-12 * zeros / every
    if vague.any():
        warn(
            f"Rounding leaves fewer than two good digits of log(mean) - mean_log in "
            f"{counted('group', index[vague])}, and the shapes and p-values rest on that "
            "difference. Aggregate in double precision without rounding, or pass the rows "
            "themselves."
        )
    unit = float(positive_mean.max())
    stats = Stats(n[:, None], log_ratio(positive_mean, unit)[:, None], spread[:, None])
    stats = Hurdle.of(every[:, None], stats) if zeros.any() else stats
    return Groups(index, _data.of_stats(stats, unit, cv2))


def _align(
    given: Mapping[str, PerGroup], labels: Iterable[Hashable] | None
) -> tuple[pd.Index, dict[str, pd.Series]]:
    """The groups' labels, and each argument as a Series indexed by them.

    Series and dicts are matched by their labels, and other arguments by position.
    """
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
        labels = per_row(labels, own, "labels").rename(labels.name)
    title = getattr(own if labels is None else labels, "name", None)
    names = own if labels is None else as_series(labels, "labels")
    lengths = {name: len(values) for name, values in (*table.items(), ("labels", names))}
    if len(set(lengths.values())) > 1:
        raise GammaANOVAError(
            f"Each argument needs one value per group; the lengths are {lengths}."
        )
    index = check_labels(names).rename(title or "group")
    return index, {name: values.set_axis(index) for name, values in table.items()}


def _float_error(mean_log: Array, nobs: Array) -> Array:
    """The error that summing in double precision may leave in ``log(mean) - mean_log``."""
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
