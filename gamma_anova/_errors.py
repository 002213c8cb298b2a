"""The package's errors and warnings, and help in wording them."""

from __future__ import annotations

import difflib
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any


class GammaANOVAError(ValueError):
    """The input cannot be analysed. The message names the cause and the remedy."""


class ArgumentTypeError(GammaANOVAError, TypeError):
    """An argument is the wrong kind of thing, as when two are swapped."""


class UnavailableError(GammaANOVAError, AttributeError):
    """This analysis does not have that member, so ``hasattr`` says so too."""


class GammaANOVAWarning(UserWarning):
    """The analysis ran, but something may make it mislead. The message gives the remedy."""


def caller() -> tuple[FrameType, int]:
    """The frame of the user's code, past ours and ``DataFrame.pipe``, and its stack level."""
    frame, level = sys._getframe(1), 1
    ours = ("gamma_anova", "pandas", "polars", "functools", "contextlib")
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] in ours:
        frame, level = frame.f_back, level + 1
    return frame, level


def warn(message: str) -> None:
    warnings.warn(message, GammaANOVAWarning, stacklevel=caller()[1])


def text(label: Any) -> str:
    """A label as it is shown: a date has no midnight."""
    shown = str(label)
    return shown.removesuffix(" 00:00:00") if hasattr(label, "toordinal") else shown


def listing(items: Any, most: int = 5) -> str:
    """The first few items, strings in quotes, and how many more there are."""
    shown = [repr(str(item)) if isinstance(item, str) else text(item) for item in items[:most]]
    return ", ".join(shown) + (f" and {len(items) - most:,} more" if len(items) > most else "")


def counted(noun: str, items: Any) -> str:
    """Such as ``rows 3, 8`` or ``group 'a'``."""
    return f"{noun}{'s' * (len(items) != 1)} {listing(items)}"


def suggestion(name: Any, options: Iterable[Any]) -> str:
    """A sentence that offers the nearest option, or nothing."""
    folded = {text(option).strip().casefold(): text(option) for option in options}
    near = difflib.get_close_matches(text(name).strip().casefold(), folded, n=1)
    return f" Did you mean {folded[near[0]]!r}?" if near else ""
