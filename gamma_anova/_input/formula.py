"""The text of a formula, as a response and terms."""

from __future__ import annotations

import keyword
import re
import unicodedata
from typing import Any

import patsy

from .._errors import GammaANOVAError

Term = tuple[str, ...]  # the names of its factors; the intercept has none


def quoting_hint(formula: str, names: list[Any]) -> str:
    """Advice on a column that the formula seems to use but Python cannot read as its name."""
    bare = re.sub(r"""(["']).*?\1""", "", formula)
    for name in sorted((n for n in names if isinstance(n, str) and n.strip()), key=len)[::-1]:
        plain = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
        used = re.search(rf"(?<!\w){re.escape(name.strip())}(?!\w)", bare)
        if used and (keyword.iskeyword(name) or not plain):
            return f' Column {name!r} is not a Python name, so write it as Q("{name}").'
    return ""


def _sides(formula: str, hint: str) -> tuple[list[Term], list[Term]]:
    """Both sides' terms; those on the right as written, but with lower orders first."""
    try:
        description = patsy.ModelDesc.from_formula(formula)
    except Exception as error:
        reason = getattr(error, "message", error)
        advice = hint or " It should look like 'y ~ C(group)', with any arithmetic inside I()."
        raise GammaANOVAError(f"Cannot read the formula {formula!r}: {reason}.{advice}") from None
    left, right = (
        [tuple(factor.code for factor in term.factors) for term in side]
        for side in (description.lhs_termlist, description.rhs_termlist)
    )
    return left, sorted(right, key=len)


def parse(formula: str, hint: str) -> tuple[str, list[Term]]:
    """The response and the terms of the mean."""
    left, terms = _sides(formula, hint)
    response = left[0][0] if len(left) == 1 and len(left[0]) == 1 else ""
    # patsy reads 'a - b ~ g' as 'a ~ g', so the response must be all there is on the left.
    written, code = (re.sub(r"[\s()]", "", text) for text in (formula, response))
    if not response or not written.startswith(code + "~"):
        advice = hint or " Put arithmetic inside I(), as in 'I(gross - tare) ~ C(group)'."
        raise GammaANOVAError(
            f"The formula {formula!r} needs one response to the left of '~', as in "
            f"'y ~ C(group)'.{advice}"
        )
    if any(response in term for term in terms):
        raise GammaANOVAError(f"{response} is on both sides of the formula. Take it off the right.")
    return response, terms


def parse_shape(formula: str, hint: str) -> list[Term]:
    """The terms of the shape."""
    left, terms = _sides(formula, hint)
    if left or not terms:
        raise GammaANOVAError("shape_formula takes only a right side, as in '~ C(group)' or '~ 1'.")
    return terms
