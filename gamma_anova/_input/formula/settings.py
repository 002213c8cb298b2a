"""The values of the covariates at which the user wants the means: the argument ``at``."""

from __future__ import annotations

import itertools
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from numbers import Real

import numpy as np
import pandas as pd

from ..._errors import ArgumentTypeError, GammaANOVAError, Note, listing, suggestion, text, warn
from ..numbers import holds_numbers
from .frame import Frame

_SLACK = 0.1  # of a level's own range, by which a value may pass it without a warning


@dataclass(frozen=True)
class Settings:
    """The grid of covariate values, a dict per row. Columns ``listed`` label the results."""

    rows: list[dict[Hashable, object]] = field(default_factory=lambda: [{}])
    listed: tuple[Hashable, ...] = ()
    extrapolation: tuple[str, ...] = ()  # a note for each column that is set beyond its data


def _checked_values(name: Hashable, given: object, observed: pd.Series) -> list[object]:
    """The distinct values that ``at`` gives a column, checked against its ``observed`` type."""
    values = list(dict.fromkeys(np.ravel(np.asarray(given, object))))
    if observed.dtype.kind == "M":
        try:
            return list(pd.to_datetime(values))
        except (TypeError, ValueError):
            values = []
    is_number = [isinstance(v, Real | np.bool_) and np.isfinite(float(v)) for v in values]
    if not values or (holds_numbers(observed) and not all(is_number)):
        raise GammaANOVAError(
            f"at[{name!r}] must be a value such as {listing(observed.tolist()[:1])}, or a list of "
            f"them, not {given!r}."
        )
    return values


def _extrapolation(frame: Frame, name: Hashable, values: list[object]) -> list[str]:
    """A note on values beyond the data, or beyond those of a level that has its own curve."""
    observed = frame.covariate_columns()[name]
    observed = observed if observed.dtype.kind == "M" else observed.astype(float)
    ranges = {"": (observed.min(), observed.max())}
    if factors := frame.crossed_with(name):
        codes, labels = frame.cross(factors)
        ends = observed.groupby(codes).agg(["min", "max"]).to_numpy(object)
        ranges |= {f" of {labels.name} {text(g)}": e for g, e in zip(labels, ends, strict=True)}
    for where, (low, high) in ranges.items():
        slack = (high - low) * (_SLACK if where else 0)
        if beyond := [value for value in values if not low - slack <= value <= high + slack]:
            found = (
                f"{name} = {', '.join(map(shown, beyond))} is outside the data{where}, which run "
                f"from {shown(low)} to {shown(high)}, so the results there are an extrapolation."
            )
            return [Note(found, "Their intervals hold only if the formula does.")]
    return []


def read(frame: Frame, at: object) -> Settings:
    """Check ``at`` and expand it to a grid, warning of any value that lies beyond the data."""
    if at is None:
        return Settings()
    if not isinstance(at, Mapping | pd.Series):
        raise ArgumentTypeError(f"at must give values by column, as in {{'dose': 40}}, not {at!r}.")
    columns, values, notes = frame.covariate_columns(), {}, []
    for name, given in at.items():
        if name not in columns:
            factors = [frame.short_name((factor,)) for factor in frame.categorical()]
            advice = f"They are {listing(list(columns))}." if columns else "It has none."
            if name in factors:
                advice += f" For each level of a factor, pass by={name!r}."
            raise GammaANOVAError(
                f"at must name the columns of the formula's covariates, not {name!r}."
                f"{suggestion(name, columns)} {advice}"
            )
        observed = columns[name]
        values[name] = _checked_values(name, given, observed)
        if holds_numbers(observed) or observed.dtype.kind == "M":
            notes += _extrapolation(frame, name, values[name])
    for note in notes:
        warn(note)
    rows = [dict(zip(values, row, strict=True)) for row in itertools.product(*values.values())]
    return Settings(rows, tuple(name for name in values if np.ndim(at[name])), tuple(notes))


def shown(value: object) -> str:
    """A covariate's value as text, with a float to ten significant figures."""
    return f"{value:.10g}" if isinstance(value, float) else text(value)
