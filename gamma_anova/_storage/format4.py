"""States of format 4, brought up to format 5, which adds clusters and splits its notes in two."""

from __future__ import annotations

import re
from collections.abc import Callable

from .states import State

_FIRST_SENTENCE = re.compile(r"""(?:(?<!\w)'[^']*'|"[^"]*"|.)*?(?:\.(?= [A-Z.])|$)""", re.DOTALL)


def _split(note: str) -> tuple[str, str]:
    """A format 4 note split into its finding, which is the first sentence, and its advice."""
    found = _FIRST_SENTENCE.match(note)
    end = found.end() if found else len(note)
    return note[:end], note[end:].lstrip()


def _analysis(old: State) -> State:
    only_missing = not any(note.startswith("Rows left out for") for note in old["notes"])
    return old | {"notes": list(map(_split, old["notes"])), "only_missing": only_missing}


# The other kinds of state lack only keys that have defaults.
UPGRADES: dict[str, Callable[[State], State]] = {"analysis": _analysis, "fits": _analysis}
