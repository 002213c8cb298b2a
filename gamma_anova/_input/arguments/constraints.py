"""Linear constraints and contrasts of the groups, written as numbers, a mapping or text."""

from __future__ import annotations

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd
import patsy

from ..._core.numerics.linear import orthonormalise
from ..._core.numerics.special import Array
from ..._errors import GammaANOVAError, listing, text, warn
from ..labels import find_label
from ..table import Table, is_frame, per_row

_NUMBER = re.compile(r"(?<![\w.])(\d+\.?\d*|\.\d+)(e[+-]?\d+)?(?![\w.])", re.IGNORECASE)


def _check_numbers(source: str, labels: pd.Index, constants: bool) -> None:
    """Refuse text in which a number could be a group's label, or could be just a number.

    Where no ``constants`` are allowed, a number that is added or taken away can only be a label.
    """
    names = sorted(map(text, labels), key=len, reverse=True)
    numeric = {name for name in names if _NUMBER.fullmatch(name.lstrip("+-"))}
    if "mean[" in source or not numeric:
        return
    rest = source
    for name in (name for name in names if name not in numeric):
        rest = re.sub(rf"(?<![\w.]){re.escape(name)}(?![\w.])", "group", rest)
    unsigned = {name.lstrip("+-") for name in numeric}
    found = [match for match in _NUMBER.finditer(rest) if match[0] in unsigned]
    scaling = any(re.match(r"\s*\*", rest[m.end() :]) for m in found)
    scaling |= any(rest[: m.start()].rstrip().endswith("/") for m in found)
    if not found or not (constants or scaling or re.search(r"=\s*0\s*(,|$)|(^|,)\s*0\s*=", rest)):
        return
    label = next(name for name in numeric if name.lstrip("+-") == found[-1][0])
    advice = f"Write each group as mean[...], as in 'mean[{label}]'; bare numbers are then numbers."
    if constants and all(part.strip() in numeric for part in re.split("[=,]", rest)):
        warn(f"Every number in {source!r} is read as a group's label. {advice}")
    else:
        raise GammaANOVAError(f"In {source!r}, {label} may be a group or a number. {advice}")


def _parse(source: object, labels: pd.Index, has_constants: bool = True) -> tuple[Array, Array]:
    """Read constraints on the groups from text, weights by label, or a matrix.

    Returns the coefficients, with a row per constraint and a column per group, and the constants on
    the right-hand side.
    """
    k = len(labels)
    if isinstance(source, list | tuple) and source and all(isinstance(s, str) for s in source):
        source = ", ".join(source)
    if is_frame(source) and not isinstance(source, pd.DataFrame):
        source = Table(source).rows(source.columns)
    if isinstance(source, pd.DataFrame) and (
        not isinstance(source.columns, pd.RangeIndex) or set(source.columns) == set(labels)
    ):
        source = [_parse(row, labels)[0][0] for _, row in source.iterrows()]
    if isinstance(source, pd.Series | Mapping):
        row = [0.0] * k
        for label, weight in source.items():
            row[find_label(labels, label)] = weight
        source = row
    constants = None
    if isinstance(source, str):
        _check_numbers(source, labels, has_constants)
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
    """A linear combination of the groups as text, such as ``a - 0.5 b - 0.5 c``."""
    parts = [
        ("- " if w < 0 else "+ ")
        + ("" if abs(w) == 1 else f"{abs(w):.4g} ")
        + pattern.format(text(g))
        for w, g in sorted(zip(weights, labels, strict=True), key=lambda part: part[0] < 0)
        if w
    ]
    return " ".join(parts).removeprefix("+ ")


def read_constraints(r_matrix: object, q: object, labels: pd.Index) -> tuple[Array, Array]:
    """``R`` and ``q`` of the hypothesis ``R @ means = q``, without redundant rows."""
    if isinstance(r_matrix, tuple) and len(r_matrix) == 2 and q is None and np.ndim(r_matrix[0]):
        r_matrix, q = r_matrix  # as statsmodels takes them
    r, constants = _parse(r_matrix, labels)
    if isinstance(r_matrix, pd.DataFrame) and isinstance(q, pd.Series):
        q = per_row(q, r_matrix.index, "q") if set(q.index) == set(r_matrix.index) else q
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


def read_contrast(source: object, labels: pd.Index) -> Array:
    """The weights of contrasts of the log means, a row each, checked to sum to zero."""
    weights, constants = _parse(source, labels, has_constants=False)
    size = np.abs(weights).sum(axis=1)
    if constants.any() or (np.abs(weights.sum(axis=1)) >= 1e-9 * size).any():
        raise GammaANOVAError(
            "A contrast's weights must sum to zero, with no constant, or the result would depend "
            "on the units. To set one group against two others, use 1, -1/2, -1/2."
        )
    return weights
