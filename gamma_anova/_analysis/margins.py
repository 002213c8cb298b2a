"""Marginal means, as R's emmeans defines them.

The reference grid crosses every level of every factor. A covariate stands at its mean, or at both
its values if it has only two. A marginal mean averages the grid's log means with equal weights.
"""

from __future__ import annotations

import itertools
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.profiles import of_coefficients
from .._core.robust.intervals import Sandwich, Widened
from .._core.special import Array
from .._errors import GammaANOVAError, counted, listing, suggestion, text
from .._input import columns
from .._input.design import Design, build
from .._input.formula import Term
from .._input.frame import Frame
from .layout import Estimate, Family, Layout

_MAX_GRID = 200_000


def resolve(frame: Frame, term: Any, argument: str) -> Term:
    """The factors named by ``"C(a)"``, ``"a"``, ``"a:b"`` or a list of such names."""
    options = frame.categorical()
    known = {frame.short_name((n,)): n for n in options} | {n: n for n in options}
    known = {key.replace(" ", ""): name for key, name in known.items()}
    parts = list(term) if isinstance(term, list | tuple) else [term]
    parts = [text(part).replace(" ", "") for part in parts]
    parts = [piece for part in parts for piece in ([part] if part in known else part.split(":"))]
    if not parts or any(part not in known for part in parts):
        short = [frame.short_name((name,)) for name in options]
        advice = (
            f"The factors are {listing(short)}." if short else "It has none: wrap groups in C()."
        )
        raise GammaANOVAError(
            f"{argument} must name a categorical factor of the formula, not {term!r}."
            f"{suggestion(term, short)} {advice} Slopes are in fits['unrestricted']."
        )
    return tuple(dict.fromkeys(known[part] for part in parts))


def interaction_factors(frame: Frame | None, term: Any, by: Any) -> tuple[Term, Term]:
    """``term`` and ``by``, each defaulting to the first factor not yet named."""
    given = [
        frame and v is not None and resolve(frame, v, n) for v, n in ((term, "term"), (by, "by"))
    ]
    free = [
        (n,) for n in (frame.categorical() if frame else ()) if not any(g and n in g for g in given)
    ]
    if sum(not g for g in given) > len(free):
        raise GammaANOVAError("An interaction plot needs two factors, as in 'y ~ C(a) * C(b)'.")
    return given[0] or free.pop(0), given[1] or free.pop(0)


def _grid(frame: Frame) -> tuple[dict[str, Array], int]:
    """Each factor's values on the reference grid, and its size."""
    factors = frame.categorical()
    numeric = tuple(name for name in frame.names_in(frame.terms) if name not in factors)
    grouping = {c for name in factors for c in frame.factors[name].expression.columns}
    settings = {}
    for column in dict.fromkeys(
        c for name in numeric for c in frame.factors[name].expression.columns
    ):
        values = frame.data[column]
        if column in grouping or not (values.nunique() <= 2 or columns.holds_numbers(values)):
            raise GammaANOVAError(
                f"Marginal means need one value for {column!r}, which the formula uses both as a "
                "number and as a label. Compute the numeric term as a column of its own."
            )
        settings[column] = (
            values.unique() if values.nunique() <= 2 else [values.astype(float).mean()]
        )
    covariates = pd.DataFrame(list(itertools.product(*settings.values())), columns=list(settings))
    sizes = [*(len(frame.levels(name)) for name in factors), len(covariates)]
    if np.prod(sizes, dtype=float) > _MAX_GRID:
        raise GammaANOVAError(
            f"The reference grid would pass {_MAX_GRID:,} points. Use fewer factors."
        )
    *codes, setting = np.indices(sizes).reshape(len(sizes), -1)
    grid = dict(zip(factors, codes, strict=True))
    grid |= {name: value[setting] for name, value in frame.on_new_rows(numeric, covariates).items()}
    return grid, setting.size


def _combinations(frame: Frame, term: Term, values: dict[str, Array]) -> tuple[Any, pd.Index]:
    """Codes and labels of all the combinations of a term's levels, observed or not."""
    if not term:
        return 0, pd.Index([None])
    levels = [frame.levels(name) for name in term]
    labels = pd.Index([":".join(map(text, cell)) for cell in itertools.product(*levels)])
    codes = np.ravel_multi_index([values[name] for name in term], [len(level) for level in levels])
    return codes, (levels[0] if len(term) == 1 else labels).rename(frame.short_name(term))


def marginal_families(layout: Layout, design: Design, z: Array, term: Any, by: Any) -> list[Family]:
    frame, cells = design.frame, design.cells
    within = () if by is None else resolve(frame, by, "by")
    others = tuple(name for name in frame.categorical() if name not in within)
    if term is None and len(others) > 1:
        choices = [frame.short_name((name,)) for name in others]
        raise GammaANOVAError(
            f"Say which factor's means you want: pass term= one of {listing(choices)}."
        )
    compared = others if term is None and others else resolve(frame, term, "term")
    if set(compared) & set(within):
        raise GammaANOVAError("term and by must name different factors.")

    matrix = design.matrix(frame.terms)
    kept = matrix.independent()
    grid, size = _grid(frame)
    points = build(frame, frame.terms, grid, size).values
    observed = {name: factor.values for name, factor in frame.factors.items()}
    level, labels = _combinations(frame, compared, grid)
    block, by_labels = _combinations(frame, within, grid)

    x = matrix.values[:, kept]
    sandwich = Sandwich(cells.stats, cells.cv2, x, layout.fit) if layout.robust else None

    def estimate(weights: Array) -> Estimate:
        profile = of_coefficients(cells.stats, x, z, weights, layout.fit)
        return Widened(profile, *sandwich(weights), layout.gamma_below()) if sandwich else profile

    def profiles(means: Array, groups: Array, weights: Array) -> list[Estimate]:
        rows = np.einsum("g,gqp->qp", weights, means[groups])
        lost = ~design.estimable(frame.terms, rows) | ~rows.any(axis=1)
        if lost.any():
            involved = np.unique(groups[:, lost])
            blamed = involved[~design.estimable(frame.terms, means[involved])]
            raise GammaANOVAError(
                "The data cannot estimate the mean of "
                f"{counted('level', labels[blamed if blamed.size else involved])} of "
                f"{labels.name}. {design.aliasing(matrix)} Drop the interaction, or compare the "
                "observed cells with a formula such as 'y ~ C(a):C(b)'."
            )
        return [estimate(row[kept]) for row in rows]

    def row_group(index: int) -> Array:
        inside = _combinations(frame, within, observed)[0] == index
        return np.where(inside, _combinations(frame, compared, observed)[0], -1)

    families = []
    for index, by_label in enumerate(by_labels):
        means = np.array(
            [points[(level == i) & (block == index)].mean(axis=0) for i in range(len(labels))]
        )
        families.append(
            Family(
                labels,
                partial(profiles, means),
                partial(row_group, index),
                by_labels.name,
                by_label,
            )
        )
    return families
