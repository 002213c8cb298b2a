"""Which means a report or a figure shows, when it is not told."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Mapping
from itertools import combinations
from math import prod
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._analysis.designs.base import Analysis
from .._analysis.designs.factorial import Factorial
from .._input.data import Term
from .._input.formula.frame import Frame

MOST_LEVELS = 12  # of a factor that is shown unasked, beside others
_BLOCK = re.compile(
    r"(block|blk|rep|replicate|replication|row|col|column|batch|litter|subject|subj|participant|"
    r"patient|animal|pair|unit|cluster|id)s?([\W_]*(id|no|num|number|\d+))?",
    re.IGNORECASE,
)


class Shown(NamedTuple):
    """The means of the ``compared`` factors, ``within`` others; and any extra controls."""

    compared: Term
    within: Term = ()
    controls: tuple[Hashable, ...] = ()


def _factor_terms(frame: Frame, terms: Collection[Term]) -> list[Term]:
    """The distinct sets of factors in some terms, less any factor made from a covariate."""
    steps = frame.set_by(frame.covariate_columns())
    parts = (tuple(n for n in t if frame.is_categorical((n,)) and n not in steps) for t in terms)
    return list({frozenset(part): part for part in reversed(list(parts)) if part}.values())[::-1]


def passed_over(analysis: Factorial) -> Term:
    """The factors that are not shown unasked: units, blocks, and those of many levels.

    A block is named like one, or is one of the columns of ``cluster`` that interacts with nothing
    while another does. Neither kind is passed over if it is all that there is to show.
    """
    frame, units = analysis.frame, analysis.units
    factors = frame.categorical()
    own = tuple(name for name in factors if units and units.single_out((name,)))
    in_cluster = [n for n in factors if frame.short_name((n,)) in frame.cluster.split(":")]
    interacting = frame.names_in([term for term in frame.terms if len(term) > 1])
    is_split_plot = any(name in interacting for name in in_cluster)
    blocks = tuple(
        name
        for name in factors
        if name in own
        or _BLOCK.fullmatch(frame.short_name((name,)))
        or (is_split_plot and name in in_cluster and name not in interacting)
        or (len(frame.levels(name)) > MOST_LEVELS and name not in interacting)
    )
    return blocks if len(blocks) < len(factors) or frame.numeric() else own


def _extra_controls(frame: Frame, pair: Term) -> tuple[Hashable, ...]:
    """The cells of two crossed factors that share no level with any other cell."""
    cell, labels = frame.cross(pair)
    first = np.unique(cell, return_index=True)[1]
    levels = [frame.variables[name].values[first] for name in pair]
    alone = np.logical_and.reduce([np.bincount(own)[own] == 1 for own in levels])
    is_crossed = len(labels) > max(len(frame.levels(name)) for name in pair)
    return tuple(labels[alone]) if is_crossed else ()


def _arranged(frame: Frame, term: Term, terms: list[Term]) -> Shown:
    """How to show a term: a nested factor within its nests, or the first factor within the rest."""
    mains = [name for name in term if (name,) in terms]
    if 0 < len(mains) < len(term):
        return Shown(tuple(name for name in term if name not in mains), tuple(mains))
    for pair in combinations(term, 2):
        if controls := _extra_controls(frame, pair):
            return Shown(pair, tuple(name for name in term if name not in pair), controls)
    return Shown(term[:1], term[1:]) if mains else Shown(term)


def _has_gaps(frame: Frame, term: Term) -> bool:
    return len(frame.cross(term)[1]) < prod(len(frame.levels(name)) for name in term)


def for_report(analysis: Factorial, significant: Collection[Term]) -> list[Shown]:
    """The highest of the ``significant`` terms; and other factors alone, if there are few.

    Crossed factors with empty cells are shown by their cells, since their own means are unknown.
    """
    frame, hidden, units = analysis.frame, set(passed_over(analysis)), analysis.units
    terms = [
        term
        for term in _factor_terms(frame, analysis.terms)
        if hidden.isdisjoint(term) and not (units and units.single_out(term))
    ]
    for pair in combinations(frame.names_in(terms), 2):  # also where they are only added
        if set(pair) not in map(set, terms) and _extra_controls(frame, pair):
            terms.append(pair)

    def is_crossed(term: Term) -> bool:
        return all((name,) in terms for name in term)

    clear = {frozenset(term) for term in _factor_terms(frame, significant)}
    chosen = [
        term
        for term in terms
        if frozenset(term) in clear
        or (
            is_crossed(term)
            and _has_gaps(frame, term)
            and not any(set(other) < set(term) and _has_gaps(frame, other) for other in terms)
        )
    ]
    chosen = [t for t in chosen if not any(set(t) < set(o) and is_crossed(o) for o in chosen)]
    if not chosen or len(frame.names_in(terms)) <= 2:
        lowest = [term for term in terms if not any(set(other) < set(term) for other in terms)]
        chosen += [term for term in lowest if not any(set(term) <= set(o) for o in chosen)]
    return [_arranged(frame, term, terms) for term in terms if term in chosen]


def for_plot(analysis: Analysis) -> tuple[list[str] | None, list[str] | None]:
    """The ``term`` and ``by`` of a figure: the first two factors that are not passed over."""
    if not isinstance(analysis, Factorial) or len(analysis.frame.categorical()) < 2:
        return None, None
    frame, units, hidden = analysis.frame, analysis.units, passed_over(analysis)
    terms = _factor_terms(frame, analysis.terms)
    factors = [name for name in frame.names_in(terms) if name not in hidden][:2]
    if len(factors) < 2 or (units and units.single_out(tuple(factors))):
        return factors[:1] or None, None
    cells = len(frame.cross(tuple(factors))[1])

    def suits_panels(name: str) -> tuple[bool, bool, bool]:
        count = len(frame.levels(name))
        return (
            count < cells and (name,) in terms,
            bool(units and units.is_between((name,))),
            count <= 4,
        )

    by = max(reversed(factors), key=suits_panels)
    return [name for name in factors if name != by], [by]


def covariates(analysis: Analysis, at: object, without: Hashable = None) -> object:
    """``at``, with the median of any covariate that has steps, and so no average."""
    if not isinstance(analysis, Factorial) or not isinstance(at, Mapping | pd.Series | None):
        return at
    found: dict[Hashable, object] = {
        name: values.sort_values().iloc[len(values) // 2]
        for name, values in analysis.frame.covariate_columns().items()
        if name in analysis.frame.grouping_columns()
    }
    found |= {} if at is None else dict(at.items())
    return {name: value for name, value in found.items() if name != without} or None
