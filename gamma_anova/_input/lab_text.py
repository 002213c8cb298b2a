"""A result as a laboratory writes it: a number, a bound, or a word for a non-detect."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

DETECTION, QUANTITATION = 1, 2  # the limits that a word may name
_WORDS = (
    r"(?:(?P<detection>n\.?d\.?|b\.?d\.?l\.?|no[nt][- ]?detect(?:ed)?|b?l?lod|bld|b?mdl"
    r"|(?<=[<≤])\s*dl)"
    r"|(?P<quantitation>b?l?loq|blq|bql|b?pql|(?<=[<≤])\s*(?:m?rl|m?ql)))"
)
_NUMBER = r"(?<!\.)(?P<number>[+-]?[\d.]+(?:e[+-]?\d+)?)"
_BELOW = r"(?:[<≤＜]\s*=?\s*)?"
# Such as ND, <LOQ, ND<10 and ND (<1); and then 1 U, <1 U and <1 (ND).
_NON_DETECTS = (
    re.compile(rf"[<≤]?\s*{_WORDS}\s*(?:[(\[]?\s*{_BELOW}{_NUMBER}\s*[)\]]?)?", re.IGNORECASE),
    re.compile(rf"{_BELOW}{_NUMBER}\s*[(\[]?(?:UJ?|{_WORDS})[)\]]?", re.IGNORECASE),
)
_SIGNED = re.compile(r"([<≤＜>≥＞])\s*=?\s*(.*)", re.DOTALL)


class Result(NamedTuple):
    """A parsed laboratory result.

    ``side`` is -1 below the ``number`` and 1 above. A word with no number names a ``limit``.
    """

    number: float
    side: int
    is_readable: bool
    limit: int = 0


def read(item: object) -> Result:
    """Parse one cell, such as 12.1, "<5" or "ND". Blank text is readable, and gives NaN."""
    text, side = str(item).strip(), 0
    if found := next(filter(None, (form.fullmatch(text) for form in _NON_DETECTS)), None):
        if not found["number"]:
            return Result(np.nan, -1, True, DETECTION if found["detection"] else QUANTITATION)
        text, side = found["number"], -1
    elif signed := _SIGNED.fullmatch(text):
        text, side = signed[2], -1 if signed[1] in "<≤＜" else 1
    try:
        number = float(text.replace("_", "x"))
    except ValueError:
        return Result(np.nan, side, not (text or side))
    return Result(number, side, not np.isnan(number))
