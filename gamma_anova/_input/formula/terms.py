"""The text of a formula, as a response and terms."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass

import patsy
from patsy.infix_parser import ParseNode, Token
from patsy.parse_formula import parse_formula

from ..._errors import GammaANOVAError, Note
from ..data import Term
from . import dialects

Identify = Callable[[str], Hashable]  # from a variable's code, a key that all its spellings share


@dataclass(frozen=True)
class Misreading:
    """A formula operator that may have been meant as arithmetic, if ``names`` are numeric.

    If ``certain``, it can have no other meaning.
    """

    names: Term
    message: str
    certain: bool


@dataclass(frozen=True)
class Parsed:
    """A formula's response (empty if it has none), and its terms with lower orders first.

    In ``terms`` each variable has one spelling. ``written`` is the same terms as they were typed.
    """

    response: str
    terms: list[Term]
    written: list[Term]
    misreadings: list[Misreading]


def quoting_hint(formula: str, names: list[Hashable]) -> str:
    """Advice on a column that the formula seems to use but Python cannot read as its name."""
    bare = dialects.without_strings(formula)
    for name in sorted((n for n in names if isinstance(n, str) and n.strip()), key=len)[::-1]:
        plain = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
        used = re.search(rf"(?<!\w){re.escape(name.strip())}(?!\w)", bare)
        if used and (keyword.iskeyword(name) or not plain):
            return f' Column {name!r} is not a Python name, so write it as Q("{name}").'
    return ""


def _nodes(node: ParseNode) -> Iterator[ParseNode]:
    yield node
    for child in node.args:
        yield from _nodes(child)


def _as_terms(terms: list[patsy.Term]) -> list[Term]:
    return [tuple(factor.code for factor in term.factors) for term in terms]


def _terms_of(node: ParseNode) -> list[Term]:
    """The terms of part of a right side, without the intercept."""
    whole = patsy.ModelDesc.from_formula(ParseNode("~", None, [node], node.origin))
    return [term for term in _as_terms(whole.rhs_termlist) if term]


def _unify_spellings(side: ParseNode, identify: Identify) -> dict[str, str]:
    """Write ``a``, ``Q('a')`` and ``C(a)`` alike: as the one with a contrast, or as the first.

    Returns a map from each old spelling to its new one.
    """
    spelt = {}
    spellings: dict[Hashable, list[Token]] = {}
    for node in _nodes(side):
        if node.type == "PYTHON_EXPR":
            spellings.setdefault(identify(node.token.extra), []).append(node.token)
    for tokens in spellings.values():
        coded = {t.extra for t in tokens if "," in dialects.without_strings(t.extra)}
        if len(coded) < 2:
            name = coded.pop() if coded else tokens[0].extra
            for token in tokens:
                spelt[token.extra], token.extra = name, name
    return spelt


def _misreadings(node: ParseNode) -> Iterator[Misreading]:
    """The ways in which the operator at this node may have been meant as arithmetic."""
    if len(node.args) != 2 or node.type not in ("**", "*", ":", "/", "-"):
        return
    written, left = _balanced(node.origin.relevant_code()), _terms_of(node.args[0])
    if node.type == "**":
        if len(left) == 1 and int(node.args[1].token.extra) > 1:
            lost = f"In a formula, {written} is just {':'.join(left[0])}."
            yield Misreading(left[0][-1:], Note(lost, f"For the power, write I({written})."), True)
        return
    right = _terms_of(node.args[1])
    single = list(map(len, left)) == list(map(len, right)) == [1]
    if node.type == "-":
        for name in (t[0] for t in right if len(t) == 1 and t not in left and left):
            lost = f"'- {name}' removes a term that is not there."
            yield Misreading(
                (name,),
                Note(lost, f"For a difference, write I({':'.join(left[-1])} - {name})."),
                False,
            )
        return
    shared = {n for t in left for n in t} & {n for t in right for n in t}
    for name in sorted(shared):
        lost = f"In {written}, {name} times itself is just {name}."
        certain = 1 in (len(left), len(right)) or node.type == "/"
        yield Misreading((name,), Note(lost, f"For its square, write I({name}**2)."), certain)
    if node.type == "/" and single and not shared:
        x, z = left[0][0], right[0][0]
        lost = f"In a formula, {written} means {x} + {x}:{z}."
        yield Misreading((x, z), Note(lost, f"For the ratio, write I({x} / {z})."), False)


def _balanced(code: str) -> str:
    """Restore the outer brackets that patsy leaves out of a node's origin."""
    excess = code.count("(") - code.count(")")
    return "(" * -excess + code + ")" * excess


def _parse(formula: str, hint: str, identify: Identify) -> tuple[list[Term], Parsed]:
    """The terms on a formula's left side, and the parsed formula."""
    dialects.check_syntax(formula)
    try:
        tree = parse_formula(formula)
        typed_terms = _as_terms(patsy.ModelDesc.from_formula(tree).rhs_termlist)
        spelt = _unify_spellings(tree.args[-1], identify)
        description = patsy.ModelDesc.from_formula(tree)
    except GammaANOVAError:
        raise
    except Exception as error:
        reason = getattr(error, "message", error)
        advice = hint or " It should look like 'y ~ C(group)', with any arithmetic inside I()."
        if "^" in formula:
            advice += " For R's (a + b)^2, write (a + b)**2."
        raise GammaANOVAError(f"Cannot read the formula {formula!r}: {reason}.{advice}") from None
    left, right = map(_as_terms, (description.lhs_termlist, description.rhs_termlist))
    response = left[0][0] if len(left) == 1 and len(left[0]) == 1 else ""
    misreadings = [m for node in _nodes(tree.args[-1]) for m in _misreadings(node)]
    right.sort(key=len)
    typed = {
        frozenset(spelt.get(name, name) for name in term): term for term in reversed(typed_terms)
    }
    written = [typed.get(frozenset(term), term) for term in right]
    written = [w if len(w) == len(t) else t for w, t in zip(written, right, strict=True)]
    return left, Parsed(response, right, written, misreadings)


def parse(formula: str, hint: str, identify: Identify) -> Parsed:
    """Parse the formula of the mean, which must have exactly one response."""
    parsed = _parse(formula, hint, identify)[1]
    response = parsed.response
    # patsy reads 'a - b ~ g' as 'a ~ g', so the response must be all there is on the left.
    written, code = (re.sub(r"[\s()]", "", text) for text in (formula, response))
    if not response or not written.startswith(code + "~"):
        advice = hint or " Put arithmetic inside I(), as in 'I(gross - tare) ~ C(group)'."
        raise GammaANOVAError(
            f"The formula {formula!r} needs one response to the left of '~', as in "
            f"'y ~ C(group)'.{advice}"
        )
    if any(response in term for term in parsed.terms):
        raise GammaANOVAError(f"{response} is on both sides of the formula. Take it off the right.")
    return parsed


def parse_right_side(option: str, formula: str, hint: str, identify: Identify) -> Parsed:
    """Parse the formula of the shape or of the zeros (``option``), which has no response."""
    left, parsed = _parse(formula, hint, identify)
    if left or not parsed.terms:
        raise GammaANOVAError(f"{option} takes only a right side, as in '~ C(group)' or '~ 1'.")
    return parsed
