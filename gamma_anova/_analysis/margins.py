"""Marginal means, as R's emmeans defines them.

The reference grid crosses every level of every factor. A covariate stands at its mean, or at both
its values if it has only two. A marginal mean averages the grid's log means with equal weights.
A nested factor has only the levels that occur within its nest, and they share the nest's weight.
"""

from __future__ import annotations

import copy
import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np
import pandas as pd

from .._core.intervals import profiles
from .._core.intervals.largest import DIFFERENCE, of_profiles
from .._core.intervals.quantiles import Quantile, Target, of_cell
from .._core.likelihood.stats import Stats
from .._core.numerics.special import Array
from .._core.robust.intervals import Student
from .._data.dealing import OfCells
from .._data.lazy import Lazy
from .._errors import GammaANOVAError, NotEstimableError, counted, listing, suggestion, text, warn
from .._input.data import Term
from .._input.formula.design import Aliases, Design, build
from .._input.formula.frame import Frame
from .base import Analysis, MeanSet

_MAX_GRID = 200_000
_MOST_NAMED = 5
_SETTING, _WEIGHT, _SIZE = range(3)  # columns of the grid that no factor can be named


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
            f"{suggestion(term, short)} {advice} For a numeric term, use slope()."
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


def _nests(frame: Frame) -> dict[str, Term]:
    """The factors that each is nested in, by the data (plots with their own names) or by a / b."""
    factors = frame.categorical()

    def within(inner: str, outer: str) -> bool:
        n_inner, n_outer = (len(frame.levels(name)) for name in (inner, outer))
        codes = frame.variables[inner].values.astype(np.int64) * n_outer
        by_data = n_outer < n_inner == pd.unique(codes + frame.variables[outer].values).size
        with_inner, with_outer = ({t for t in frame.terms if n in t} for n in (inner, outer))
        return by_data or with_inner < with_outer

    return {b: tuple(a for a in factors if a != b and within(b, a)) for b in factors}


def reference_grid(frame: Frame) -> tuple[dict[str, Array], Array]:
    """Each variable's values on the reference grid, and each point's weight."""
    covariates, nests = frame.covariates(), _nests(frame)
    grid = pd.DataFrame({_SETTING: range(max(map(len, covariates.values()), default=1))})
    grid[_WEIGHT] = 1.0
    for name in sorted(nests, key=lambda name: len(nests[name])):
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
    return values, grid[_WEIGHT].to_numpy()


def _combinations(frame: Frame, term: Term, values: dict[str, Array], size: int) -> Array:
    """A code for each combination of a term's levels."""
    sizes = [len(frame.levels(name)) for name in term]
    return np.ravel_multi_index([values[name] for name in term], sizes) if term else np.zeros(size)


def _labels(frame: Frame, term: Term, codes: Array) -> pd.Index:
    if not term:
        return pd.Index(["all"], name="group")
    levels = [frame.levels(name) for name in term]
    positions = np.unravel_index(codes, [len(level) for level in levels])
    parts = [level[position] for level, position in zip(levels, positions, strict=True)]
    cells = pd.Index([":".join(map(text, cell)) for cell in zip(*parts, strict=True)])
    return (parts[0] if len(term) == 1 else cells).rename(frame.short_name(term))


class Margins:
    """A larger model's reference grid, and the estimates of means on it."""

    def __init__(self, analysis: Analysis, design: Design, z: Array) -> None:
        self.analysis, self.design, self.z, self.frame = analysis, design, z, design.frame
        self._matrix = design.matrix(self.frame.terms)
        self._kept, self.aliases = self._matrix.independent(), Aliases.of(self._matrix)
        self.x = self._matrix.values[:, self._kept]
        self.grid, self.weight = reference_grid(self.frame)

    def points(self, terms: list[Term], coding: str = "own", changed: Any = None) -> Array:
        """The design on the grid."""
        return build(
            self.frame.variables, terms, self.grid | (changed or {}), self.weight.size, coding
        ).values

    @cached_property
    def mean_points(self) -> Array:
        return self.points(self.frame.terms)

    def averages(self, points: Array, chosen: list[Array]) -> Array:
        return np.array([np.average(points[c], axis=0, weights=self.weight[c]) for c in chosen])

    def codes(self, term: Term) -> Array:
        """Each point's combination of a term's levels."""
        return _combinations(self.frame, term, self.grid, self.weight.size)

    def refusal(self, what: str) -> NotEstimableError:
        return NotEstimableError(
            f"The data cannot estimate {what}. {self.design.aliasing(self._matrix)} Drop the "
            "interaction, or compare the observed cells with a formula such as 'y ~ C(a):C(b)'."
        )

    def coefficients(self, row: Array) -> Array:
        """An estimable row of the design, on the columns that were fitted."""
        return row[self._kept]

    def estimate(self, row: Array, compares: bool, alone: bool) -> Any:
        return cast(Any, self.analysis).estimate(self.coefficients(row), compares, alone)

    def dealt_ratios(self, rows: Array, nobs: Array) -> OfCells[Student]:
        """`MeanSet.dealt_ratios`, for rows of the design. The shapes stay as they were fitted."""
        data, weights = self.analysis.data.dealing(), rows[:, self._kept]
        shape = data.split(self.analysis.data.working_shapes(self.analysis.fit))
        fit, sandwich = data.quasi_fit(self.x, shape, nobs), data.sandwich(self.x, shape, nobs)

        def ratios(stats: Stats, cv2: Array, share: Any) -> Student:
            log_mean = fit(stats)
            variances = sandwich.variances(stats, cv2, share, log_mean)
            return Student(
                weights @ sandwich.coefficients(log_mean), sandwich.error(weights, *variances)
            )

        return ratios

    def mean_sets(self, compared: Term, within: Term) -> list[_Marginal]:
        blocks = np.unique(self.codes(within))
        return [_Marginal(self, compared, within, code) for code in blocks]

    def estimable(self, mean_sets: list[_Marginal]) -> list[_Marginal]:
        """The same, less any means that need an empty cell, and with a warning that names those.

        Where no mean can be estimated, some ratios still may be, so all stay.
        """
        kept = [self.aliases.estimable(one.means) for one in mean_sets]
        if all(k.all() for k in kept) or not any(k.any() for k in kept):
            return mean_sets
        found = [one.only(k) for one, k in zip(mean_sets, kept, strict=True)]
        names = [f"{listing(one.lost)}{one.place}" for one in found if len(one.lost)]
        more = "; and more" * (len(names) > _MOST_NAMED)
        self.warn_of_leaving_out(
            f"the mean of {found[0].labels.name} {'; '.join(names[:_MOST_NAMED])}{more}"
        )
        return [one for one in found if len(one.labels)]

    def warn_of_leaving_out(self, what: str) -> None:
        warn(
            f"The data cannot estimate {what}, which is left out. "
            + self.design.aliasing(self._matrix)
        )


class _Marginal(MeanSet):
    """The means of the ``compared`` factors, at one combination of those ``within`` which."""

    def __init__(self, margins: Margins, compared: Term, within: Term, code: int) -> None:
        self._margins, self._terms, self._code = margins, (compared, within), code
        level, here = margins.codes(compared), margins.codes(within) == code
        self._present = np.unique(level[here])
        self.chosen = [(level == i) & here for i in self._present]
        self.labels = _labels(margins.frame, compared, self._present)
        by = _labels(margins.frame, within, np.array([code]))
        self.by_name, self.by_label = (by.name, by[0]) if within else (None, None)
        frame, factors = margins.frame, margins.frame.categorical()
        numeric = (frame.variables[name] for name in frame.numeric())
        self.adjusted_for = list({str(c): 0 for v in numeric for c in v.expression.columns})
        self.averaged_over = [frame.short_name((n,)) for n in factors if n not in compared + within]

    @cached_property
    def means(self) -> Array:
        return self._margins.averages(self._margins.mean_points, self.chosen)

    def only(self, kept: Array) -> _Marginal:
        other = copy.copy(self)
        other.chosen = list(itertools.compress(self.chosen, kept))
        other._present, other.means = self._present[kept], self.means[kept]
        other.labels, other.lost = self.labels[kept], self.labels[~kept]
        other.every_label = self.labels
        return other

    def _rows(self, groups: Array, weights: Array) -> Array:
        estimable, rows = (
            self._margins.aliases.estimable,
            np.einsum("g,gqp->qp", weights, self.means[groups]),
        )
        lost = ~estimable(rows) | ~rows.any(axis=1)
        if lost.any():
            involved = np.unique(groups[:, lost])
            blamed = involved[~estimable(self.means[involved])]
            levels = counted("level", self.labels[blamed if blamed.size else involved])
            raise self._margins.refusal(f"the mean of {levels} of {self.labels.name}{self.place}")
        return rows

    def profiles(self, groups: Array, weights: Array) -> Sequence[Any]:
        rows = self._rows(groups, weights)
        return Lazy(lambda row: self._margins.estimate(row, weights.size > 1, len(rows) == 1), rows)

    def dealt_ratios(self, pairs: Array, nobs: Array) -> OfCells[Student]:
        return self._margins.dealt_ratios(self._rows(pairs, DIFFERENCE), nobs)

    def _other_targets(self, terms: list[Term], coding: str, what: str) -> list[Target]:
        """Each level's log shape, or log odds of a zero."""
        margins = self._margins
        if absent := [name for name in margins.frame.names_in(terms) if name not in margins.grid]:
            raise GammaANOVAError(
                f"A quantile depends on the {what}, and so on {listing(absent)}. Add that to the "
                "formula of the mean too."
            )
        matrix, rows = (
            margins.design.matrix(terms, coding),
            margins.averages(margins.points(terms, coding), self.chosen),
        )
        if (lost := ~Aliases.of(matrix).estimable(rows)).any():
            raise GammaANOVAError(
                f"The data cannot estimate the {what} of {counted('level', self.labels[lost])}, "
                "because of an empty cell. Use a simpler model of it."
            )
        kept = matrix.independent()
        return [(matrix.values[:, kept], row[kept]) for row in rows]

    def quantiles(self, q: float) -> list[Quantile]:
        margins, analysis = self._margins, cast(Any, self._margins.analysis)
        rows = self._rows(np.arange(len(self.labels))[None], np.ones(1))
        parts = [[(margins.x, margins.coefficients(row)) for row in rows]]
        parts.append(
            self._other_targets(
                analysis.shape_terms, analysis.shape_coding(analysis.shape_terms), "shape"
            )
        )
        if margins.frame.zero_terms is not None:
            parts.append(self._other_targets(margins.frame.zero_terms, "own", "share of zeros"))
        try:
            return [
                of_cell(analysis.stats, targets, analysis.fit, q)
                for targets in zip(*parts, strict=True)
            ]
        except ArithmeticError as error:
            raise GammaANOVAError(
                f"No quantile can be given: {error}. Leave that cell out."
            ) from None

    def largest(self, drawn: Stats, pairs: Array, alternative: str) -> Array:
        margins, best = self._margins, self._margins.analysis.refit(drawn)
        asked = (
            profiles.of_coefficients(drawn, margins.x, margins.z, margins.coefficients(row), best)
            for row in self._rows(pairs, DIFFERENCE)
        )
        return of_profiles(asked, drawn.n_sets, alternative)

    def row_group(self) -> Array:
        frame = self._margins.frame
        observed = {name: variable.values for name, variable in frame.variables.items()}
        own, blocks = (_combinations(frame, t, observed, frame.rows.y.size) for t in self._terms)
        here = (blocks == self._code) & np.isin(own, self._present)
        return np.where(here, np.searchsorted(self._present, own), -1)


def choose(frame: Frame, term: Any, by: Any, cells: bool) -> tuple[Term, Term]:
    """The factors compared, and those within which. With ``cells``, the first default to all."""
    within = () if by is None else resolve(frame, by, "by")
    others = tuple(name for name in frame.categorical() if name not in within)
    if term is None and cells:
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
