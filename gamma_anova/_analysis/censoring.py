"""What an analysis does differently when some rows are censored."""

from __future__ import annotations

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.censoring import probability, residuals
from .._core.censoring.data import Censored
from .._core.likelihood.stats import Fit, Stats
from .._core.numerics.linear import gram, solve_definite
from .._core.numerics.special import Array
from .._errors import GammaANOVAError
from .._input.data import Rows

_UNBOUNDED = "replicates had a mean or a shape with no finite maximum"
EXTRAPOLATED = 0.5  # the share of a mean, past which the summary says what it rests on
LARGE = 1000  # bounded rows for each mean, from which a summary runs no bootstrap


def refusal(what: str, remedy: str = "") -> GammaANOVAError:
    return GammaANOVAError(f"{what} is not available for censored data. {remedy}".strip())


class Tally:
    """Counts the replicates whose likelihood, under a model, has no finite maximum.

    ``basis`` spans its design of the mean, or None for a mean in each cell. ``classes`` are those
    of its shapes, if it has several.
    """

    def __init__(self, basis: Array | None, classes: Array | None) -> None:
        self._basis, self._classes, self.count = basis, classes, 0

    def watch(self, function: Callable[[Stats], Any]) -> Callable[[Stats], Any]:
        def watched(stats: Stats) -> Any:
            if isinstance(stats, Censored) and stats.observed is None:
                self.count += int(self._unbounded(stats).sum())
            return function(stats)

        return watched

    def _unbounded(self, stats: Censored) -> Array:
        if self._basis is None:
            return (stats.side != 0 if self._classes is None else stats.shapeless).sum(axis=0) > 0
        pinned = gram(self._basis, (stats.side == 0) * 1.0, self._basis)
        pinned -= 1e-9 * np.eye(len(pinned))[..., None]
        with np.errstate(all="ignore"):
            found = ~solve_definite(pinned, np.zeros(pinned.shape[1:]))[1]
        if self._classes is not None:
            found |= stats.shapeless_classes(self._classes).any(axis=0)
        return found

    def report(self, fields: dict[str, Any]) -> dict[str, Any]:
        """A simulated test's fields, with the count."""
        if not self.count:
            return fields
        note = (
            f"{self.count:,} of {fields['n_resamples']:,} {_UNBOUNDED}. Such a mean is taken at "
            "its limit, and such a shape from the fit with one shape."
        )
        estimates = {"n_unbounded": self.count}
        return fields | {"note": f"{fields['note']} {note}".strip(), "estimates": estimates}


def is_tally(note: str) -> bool:
    """Whether a note is a `Tally`'s alone, with no report of failed fits before it."""
    return bool(re.match(rf"[\d,]+ of [\d,]+ {_UNBOUNDED}", note))


def filled(stats: Censored, rows: Rows, unit: float, fit: Fit) -> Rows:
    """Complete rows, with each censored one at the mean that a fit gives its interval."""
    assert stats.observed is not None
    censored = stats.observed.low < stats.observed.high
    y = np.where(censored, unit * np.exp(residuals.filled(stats.observed, fit)), rows.y)
    return replace(rows, y=np.maximum(y, np.finfo(float).tiny), bounds=None)


def counts(stats: Censored, group: Array, labels: pd.Index) -> pd.DataFrame:
    """Each group's rows, and how many are censored in each way that occurs."""
    low, high = stats.intervals.low, stats.intervals.high
    kinds = {"Below": np.isinf(low), "Above": np.isinf(high), "Between": np.isfinite(high - low)}
    cells = {"n": stats.nobs} | {
        name: stats.by_cell(kind) for name, kind in kinds.items() if kind.any()
    }
    sums = {name: np.bincount(group, count[:, 0], len(labels)) for name, count in cells.items()}
    return pd.DataFrame(sums, labels).astype(np.int64)


def extrapolated(stats: Censored, fit: Fit, group: Array, size: int) -> Array:
    """The share of each group's expected total that lies in rows with an open end."""
    about, own = stats.about(fit.log_mean, np.log(fit.shape)), stats.measured
    with np.errstate(all="ignore"):
        ratio = probability.moment(*about, 1)
        unseen = stats.by_cell(ratio * np.isinf(about[1] - about[0]))
        seen = np.where(own.nobs > 0, own.nobs * np.exp(own.log_mean - fit.log_mean), 0)
        parts = (np.bincount(group, a[:, 0], size) for a in (unseen, seen + stats.by_cell(ratio)))
        return np.divide(*parts)
