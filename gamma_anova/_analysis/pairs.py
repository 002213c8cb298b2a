"""Which pairs are compared, and how their p-values are adjusted."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._core.intervals.multiplicity import ADJUSTMENTS, Adjustment
from .._core.nulls.sampling import batches, sampler_for
from .._core.numerics.special import Array
from .._errors import GammaANOVAError
from .._input.arguments.options import check_choice, check_reachable
from .._input.labels import find_label
from .._result import report_failures
from .base import Analysis, MeanSet

MAX_PAIRS = 125_000


def choose(mean_set: MeanSet, control: Any) -> Array:
    """The groups compared, a column per pair."""
    k = len(mean_set.labels)
    if k < 2 and mean_set.by_name is None:
        raise GammaANOVAError("There are no groups to compare. Write 'y ~ C(group)'.")
    if k < 2:
        raise GammaANOVAError(
            f"{mean_set.labels.name} has only one level where {mean_set.by_name} is "
            f"{mean_set.by_label!r}, so there is nothing to compare. Leave out by."
        )
    if control is not None:
        first = find_label(mean_set.labels, control)
        return np.array([np.full(k - 1, first), np.delete(np.arange(k), first)])
    if k * (k - 1) // 2 > MAX_PAIRS:
        raise GammaANOVAError(
            f"{k:,} groups make over {MAX_PAIRS:,} pairs. Compare them with a control, or take "
            "fewer."
        )
    return np.array(np.triu_indices(k, 1))


def adjustment(
    analysis: Analysis,
    mean_set: MeanSet,
    pairs: Array,
    adjust: str | None,
    alternative: str,
    alpha: float,
) -> Adjustment:
    adjust = "tukey" if adjust is None else adjust
    check_choice("adjust", adjust, ADJUSTMENTS)
    found = Adjustment(adjust, alternative, pairs.shape[1], len(mean_set.labels))
    if adjust != "bootstrap":
        return found
    analysis.refuse_if_robust("adjust='bootstrap'")
    analysis.data.check_calibration(one_way=analysis.mean_design is None)
    check_reachable(alpha, analysis.simulations.n_resamples)
    key = (
        "largest",
        mean_set.labels.name,
        mean_set.by_name,
        mean_set.by_label,
        pairs.tobytes(),
        alternative,
    )
    return replace(
        found, largest=analysis.keep(key, partial(_largest, analysis, mean_set, pairs, alternative))
    )


def _largest(analysis: Analysis, mean_set: MeanSet, pairs: Array, alternative: str) -> Array:
    """A true ratio's score does not depend on the means, so the replicates' are all equal."""
    sampler = sampler_for(analysis.stats, analysis.fit_with_equal_means())
    with analysis.simulations.run("largest of the pairs") as (count, rng, tick):
        sizes = batches(count, max(sampler.elements, pairs.shape[1]), tick)
        largest = np.concatenate(
            [mean_set.largest(sampler.draw(rng, size), pairs, alternative) for size in sizes]
        )
    report_failures(int(np.isnan(largest).sum()), count)
    return largest
