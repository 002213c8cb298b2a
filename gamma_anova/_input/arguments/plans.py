"""A planned one-way design: the sizes, means and shapes to simulate from."""

from __future__ import annotations

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._core.likelihood.stats import Fit
from ..._core.nulls import hypotheses
from ..._core.numerics.special import Array
from ..._core.zeros.logistic import log_odds
from ..._data.zeros import WithZeros
from ..._errors import GammaANOVAError
from ..data import check_range
from ..labels import check_group_limit
from ..numbers import as_floats
from ..table import as_series, can_align
from .options import check_choice, check_flag

MAX_NOBS = 10**9
_RANGES = {"shapes": (1e-4, 1e24), "nobs": (1, MAX_NOBS), "zeros": (0, 0.9999)}


def per_group(**given: ArrayLike) -> list[Array]:
    """Each argument checked and broadcast to a column with a row per group."""
    arrays, order = [], None
    for name, value in given.items():
        if name == "zeros" and isinstance(value, str):
            raise GammaANOVAError(
                "Here zeros is each group's share of true zeros, as in zeros=[0.2, 0.5]. The test "
                "is then the hurdle's."
            )
        if isinstance(value, pd.Series):  # matched by label, where they have the same ones
            order = value.index if order is None else order
            if len(value) == len(order) and can_align(value.index, order):
                value = value.reindex(order)
        series = as_series([value] if np.isscalar(value) else value, name)
        arrays.append(as_floats(series, name))
        low, high = _RANGES.get(name, (1e-300, 1e300))
        if not ((arrays[-1] >= low) & (arrays[-1] <= high)).all() or (
            name == "nobs" and (arrays[-1] % 1).any()
        ):
            kind = {"nobs": "positive whole numbers", "zeros": "shares"}.get(
                name, "positive numbers"
            )
            raise GammaANOVAError(f"{name} must be {kind} from {low:g} to {high:g}.")
    lengths = {array.size for array in arrays} - {1}
    if len(lengths) != 1 or 0 in lengths:
        names = ", ".join(n for n, a in zip(given, arrays, strict=True) if n != "zeros" or a.any())
        raise GammaANOVAError(
            f"Give {names} for two or more groups: lists of one length, or one value for all."
        )
    check_group_limit(lengths.pop(), "The design")
    return [array[:, None] for array in np.broadcast_arrays(*arrays)]


def hypothesis_for(
    name: str, equal_shape: bool, nobs: Array | None = None
) -> hypotheses.Hypothesis:
    """The named hypothesis. Raises if the group sizes ``nobs`` are too small to test it."""
    check_choice("hypothesis", name, hypotheses.HYPOTHESES)
    hypothesis = hypotheses.lookup(name, check_flag("equal_shape", equal_shape))
    if nobs is not None and (nobs.min() if hypothesis.needs_own_shapes else nobs.max()) < 2:
        raise GammaANOVAError(
            "nobs must be at least 2: in every group, or with equal_shape=True in one."
        )
    return hypothesis


def truth(means: Array, shapes: Array, zeros: Array) -> Fit:
    """The population to simulate from, as a `Fit`. ``zeros`` are the probabilities of a zero."""
    log_mean = np.log(means) - np.log(means.max())
    check_range(log_mean)
    zero_logits = (log_odds(zeros, 1 - zeros),) if zeros.any() else ()
    return Fit(log_mean, shapes, np.zeros(1), zero_logits)


def check_with_zeros(truth: Fit, hypothesis: hypotheses.Hypothesis, method: str) -> None:
    """Raise if the population has zeros, and the hurdle model lacks this test or method."""
    if truth.zero_logits:
        WithZeros.kind.check_method(method)
        if hypothesis.name != "means":
            remedy = "Plan the test of the means, or leave out zeros to plan for the positive rows."
            raise WithZeros.kind.refusal(f"Planning the test of {hypothesis.name}", remedy)
