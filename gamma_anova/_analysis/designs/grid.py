"""The reference grid of marginal means, as R's emmeans defines it.

The reference grid crosses every level of every factor. A covariate stands at its mean, or at both
its values if it has only two. A marginal mean averages the grid's log means with equal weights.
A nested factor has only the levels that occur within its nest, and they share the nest's weight.
"""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from ..._core.numerics.special import Array
from ..._errors import GammaANOVAError, listing, suggestion, text
from ..._input.data import Term
from ..._input.formula.frame import Frame

_MAX_GRID = 200_000
_SETTING, _WEIGHT, _SIZE = range(3)  # grid columns; as integers, they clash with no factor


def resolve(frame: Frame, term: object, argument: str) -> Term:
    """The factors named by ``"C(a)"``, ``"a"``, ``"a:b"`` or a list of such names."""
    options = frame.categorical()
    known = {frame.short_name((n,)): n for n in options} | {n: n for n in options}
    known = {key.replace(" ", ""): name for key, name in known.items()}
    given = term if isinstance(term, list | tuple) else [term]
    parts = [text(part).replace(" ", "") for part in given]
    parts = [piece for part in parts for piece in ([part] if part in known else part.split(":"))]
    if not parts or any(part not in known for part in parts):
        short = [frame.short_name((name,)) for name in options]
        advice = (
            f"The factors are {listing(short)}." if short else "It has none: wrap groups in C()."
        )
        raise GammaANOVAError(
            f"{argument} must name a categorical factor of the formula, not {term!r}."
            f"{suggestion(term, short)} {advice} For a numeric term, use slope(), plot() or at=."
        )
    return tuple(dict.fromkeys(known[part] for part in parts))


def interaction_factors(frame: Frame | None, term: object, by: object) -> tuple[Term, Term]:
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


def _nests(frame: Frame) -> dict[str, Term]:
    """The factors that each factor is nested in: by the data (uniquely named plots) or by a / b."""
    factors = frame.categorical()

    def within(inner: str, outer: str) -> bool:
        n_inner, n_outer = (len(frame.levels(name)) for name in (inner, outer))
        codes = frame.variables[inner].values.astype(np.int64) * n_outer
        by_data = n_outer < n_inner == pd.unique(codes + frame.variables[outer].values).size
        with_inner, with_outer = ({t for t in frame.terms if n in t} for n in (inner, outer))
        return by_data or with_inner < with_outer

    return {b: tuple(a for a in factors if a != b and within(b, a)) for b in factors}


def reference_grid(
    frame: Frame, at: list[dict[Hashable, object]]
) -> tuple[dict[str, Array], Array, Array]:
    """Each variable's values on the grid; each point's weight, and its index in ``at``."""
    covariates, nests = frame.covariates(at), _nests(frame)
    n_settings = max(map(len, covariates.values()), default=1)
    grid = pd.DataFrame({_SETTING: range(n_settings)})
    grid[_WEIGHT] = 1.0
    settled = frame.set_by(at[0])
    for name in settled:
        codes = frame.evaluate_at(name, pd.DataFrame(at), at[0])
        grid[name] = np.repeat(codes, n_settings // len(at))
    for name in sorted(nests, key=lambda name: len(nests[name])):
        if name in settled:
            continue
        outer = [n for n in nests[name] if n in grid]
        seen = pd.DataFrame(
            {n: frame.variables[n].values for n in (*outer, name)}
        ).drop_duplicates()
        n_nests = len(seen.drop_duplicates(outer)) if outer else 1
        # An empty nest stays in the grid, so that the means that need it are refused.
        if outer and n_nests < len(grid.drop_duplicates(outer)):
            outer, seen, n_nests = [], seen[[name]].drop_duplicates(), 1
        if len(grid) * len(seen) / n_nests > _MAX_GRID:
            raise GammaANOVAError(
                f"The reference grid would pass {_MAX_GRID:,} points. Use fewer factors."
            )
        seen[_SIZE] = seen.groupby(outer)[name].transform("size") if outer else len(seen)
        grid = grid.merge(seen, on=outer) if outer else grid.merge(seen, how="cross")
        grid[_WEIGHT] /= grid.pop(_SIZE)
    values = {name: grid[name].to_numpy() for name in nests}
    values |= {name: v[grid[_SETTING].to_numpy()] for name, v in covariates.items()}
    return values, grid[_WEIGHT].to_numpy(), grid[_SETTING].to_numpy() * len(at) // n_settings


def combinations(frame: Frame, term: Term, values: dict[str, Array], size: int) -> Array:
    """A code for each combination of a term's levels."""
    sizes = [len(frame.levels(name)) for name in term]
    return np.ravel_multi_index([values[name] for name in term], sizes) if term else np.zeros(size)


def labels_of(frame: Frame, term: Term, codes: Array) -> pd.Index:
    if not term:
        return pd.Index(["all"], name="group")
    levels = [frame.levels(name) for name in term]
    positions = np.unravel_index(codes, [len(level) for level in levels])
    parts = [level[position] for level, position in zip(levels, positions, strict=True)]
    cells = pd.Index([":".join(map(text, cell)) for cell in zip(*parts, strict=True)])
    return (parts[0] if len(term) == 1 else cells).rename(frame.short_name(term))


def choose(frame: Frame, term: object, by: object, cells: bool) -> tuple[Term, Term]:
    """The factors to compare, and those to compare within. ``cells`` makes the default all."""
    within = () if by is None else resolve(frame, by, "by")
    others = tuple(name for name in frame.categorical() if name not in within)
    if term is None and (cells or not frame.categorical()):
        return others, within
    if term is None and len(others) > 1:
        choices = [frame.short_name((name,)) for name in others]
        raise GammaANOVAError(
            f"Say which factor's means you want: pass term= one of {listing(choices)}."
        )
    compared = others if term is None and others else resolve(frame, term, "term")
    if set(compared) & set(within):
        raise GammaANOVAError("term and by must name different factors.")
    return compared, within
