"""Linear functions of the groups, written as numbers, as a mapping or in words."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._core.linear import orthonormalise
from .._core.special import Array
from .._errors import GammaANOVAError, listing, text
from .columns import find_label


def _parse(source: Any, labels: pd.Index) -> tuple[Array, Array]:
    """Coefficients, a row per constraint, and their constants."""
    k = len(labels)
    if isinstance(source, list | tuple) and source and all(isinstance(s, str) for s in source):
        source = ", ".join(source)
    if isinstance(source, pd.DataFrame) and not isinstance(source.columns, pd.RangeIndex):
        source = [_parse(row, labels)[0][0] for _, row in source.iterrows()]
    if isinstance(source, pd.Series | Mapping):
        row = [0.0] * k
        for label, weight in source.items():
            row[find_label(labels, label)] = weight
        source = row
    constants = None
    if isinstance(source, str):
        names = [f"mean[{text(g)}]" if "mean[" in source else text(g) for g in labels]
        # patsy takes the first name that fits, so 'a' must not come before 'ab'.
        order = sorted(range(k), key=lambda i: -len(names[i]))
        try:
            parsed = patsy.DesignInfo([names[i] for i in order]).linear_constraint(source)
        except Exception as error:
            raise GammaANOVAError(
                f"Cannot read {source!r} ({getattr(error, 'message', error)}). Use the groups' "
                f"labels, which are {listing(labels, 10)}."
            ) from None
        source, constants = parsed.coefs[:, np.argsort(order)], parsed.constants[:, 0]
    try:
        matrix = np.atleast_2d(np.asarray(source, dtype=float))
    except (TypeError, ValueError):
        matrix = np.empty((0, 0))
    if (
        matrix.ndim != 2
        or matrix.shape[1] != k
        or not np.isfinite(matrix).all()
        or not matrix.any()
    ):
        raise GammaANOVAError(
            f"The weights must be finite numbers, not all zero, with a column for each of the {k} "
            f"groups: {listing(labels, 10)}."
        )
    return matrix, np.zeros(len(matrix)) if constants is None else constants


def in_words(weights: Array, labels: pd.Index, pattern: str = "{}") -> str:
    """Such as ``a - 0.5 b - 0.5 c``."""
    parts = [
        ("- " if w < 0 else "+ ")
        + ("" if abs(w) == 1 else f"{abs(w):.4g} ")
        + pattern.format(text(g))
        for w, g in sorted(zip(weights, labels, strict=True), key=lambda part: part[0] < 0)
        if w
    ]
    return " ".join(parts).removeprefix("+ ")


def read_constraints(r_matrix: Any, q: Any, labels: pd.Index) -> tuple[Array, Array]:
    """``R`` and ``q`` of the hypothesis ``R @ means = q``, without redundant rows."""
    if isinstance(r_matrix, tuple) and len(r_matrix) == 2 and q is None and np.ndim(r_matrix[0]):
        r_matrix, q = r_matrix  # as statsmodels takes them
    r, constants = _parse(r_matrix, labels)
    if q is not None:
        try:
            values = np.broadcast_to(np.asarray(q, dtype=float).ravel(), constants.shape)
        except (TypeError, ValueError):
            values = np.full(1, np.nan)
        if constants.any() or not np.isfinite(values).all():
            raise GammaANOVAError(
                f"q needs a finite number for each of the {len(r)} rows, and cannot be combined "
                "with constants written in the constraints."
            )
        constants = values
    independent = orthonormalise(r.T)[1]
    if (
        orthonormalise(np.c_[r, constants / (np.abs(constants).max() or 1)].T)[1].sum()
        > independent.sum()
    ):
        raise GammaANOVAError(
            "The constraints contradict each other. Check q against the rows of R."
        )
    return r[independent], constants[independent]


def read_contrast(source: Any, labels: pd.Index) -> Array:
    """Contrasts of the log means, one in each row."""
    weights, constants = _parse(source, labels)
    size = np.abs(weights).sum(axis=1)
    if constants.any() or (np.abs(weights.sum(axis=1)) >= 1e-9 * size).any():
        raise GammaANOVAError(
            "A contrast's weights must sum to zero, with no constant, or the result would depend "
            "on the units. To set one group against two others, use 1, -1/2, -1/2."
        )
    return weights
