"""A model's parts as a reader knows them: by the columns' names, and not by the formula's code."""

from __future__ import annotations

import re
from collections.abc import Hashable, Sequence

from .._analysis.designs.means import MeanSet
from .._input.data import Term
from .._input.formula.frame import Frame
from .._input.formula.settings import shown


def series(items: Sequence[str], word: str = "and") -> str:
    return f" {word} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def of_code(code: str) -> str:
    """Formula code made readable, such as ``cost / years`` for ``I(Q('cost') / years)``."""
    code = re.sub(r"""\bQ\((["'])(.*?)\1\)""", r"\2", code)
    code = re.sub(r"\b(np|numpy)\.", "", re.sub(r"^(?:I|C|center)\((.*)\)$", r"\1", code))
    return re.sub(r"\b(?:I|C)\(", "(", code).replace(" ** 2", "²").replace(" ** 3", "³")


def of_variable(frame: Frame, name: str) -> str:
    """A variable's column name; or its code, if it makes groups, or mixes or shares columns."""
    columns = frame.variables[name].expression.columns
    twins = [
        n for n in frame.names_in(frame.terms) if frame.variables[n].expression.columns == columns
    ]
    plain = frame.variables[name].expression.is_plain
    alone = len(columns) == len(twins) == 1 and not frame.is_categorical((name,))
    return str(columns[0]) if plain or alone else of_code(name)


def of_term(frame: Frame, term: Term) -> str:
    return " × ".join(of_variable(frame, name) for name in term)


def of_keys(mean_set: MeanSet) -> str:
    return ", ".join(map(shown, mean_set.keys.values()))


def title(mean_set: MeanSet) -> str:
    return ", ".join(f"{name} = {shown(label)}" for name, label in mean_set.keys.items())


def basis(mean_set: MeanSet, along: Hashable = None) -> list[str]:
    """Sentences on what the means are adjusted for, other than the column they run ``along``."""
    given = {str(name): value for name, value in mean_set.at.items()}
    fixed = [
        f"{n} = {shown(v)}"
        for n, v in mean_set.at.items()
        if n != along and n not in mean_set.listed
    ]
    free = [name for name in mean_set.adjusted_for if name not in given]
    steps = [f"at {series(fixed)}"] if fixed else []
    if mean_set.over_rows and (others := [*free, *mean_set.averaged_over]):
        steps.append(f"predictions averaged over the observed {series(others)}")
    elif not mean_set.over_rows:
        steps += [f"adjusted to the average {series(free)}"] if free else []
        if mean_set.averaged_over:
            steps.append(f"averaged equally over {series(mean_set.averaged_over)}")
    found = [f"Means are {', and '.join(steps)}."] if steps else []
    if varying := [name for name in dict.fromkeys(mean_set.depends_on) if name in free]:
        found.append(
            f"Their ratios change with {series(varying)}, and so may differ at other values."
        )
    return found
