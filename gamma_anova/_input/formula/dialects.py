"""Error messages for R's formula syntax, each giving the equivalent in this package."""

from __future__ import annotations

import re

import numpy as np

from ..._errors import GammaANOVAError

_GROUPS = "To mark groups, use C()."
_FUNCTIONS = {
    "poly": "For a quadratic, write 'center(x) + I(center(x)**2)', and so on; for trends over "
    "groups, 'C(dose, Poly)'.",
    "offset": "An offset is a term by itself, as in 'cost ~ C(plan) + offset(np.log(years))'.",
    "interaction": "For the cells of two factors, write 'C(a):C(b)'.",
    "relevel": "To choose the reference group, write C(group, Treatment('control')).",
    "Censored": "Censored(...) can only be the whole response, as in 'Censored(y) ~ C(group)'.",
    "Surv": "For Surv(time, status) write Censored(time, above=status == 0).",
    "ifelse": "Write np.where(condition, yes, no).",
    **dict.fromkeys(("s", "ns"), "For a smooth curve, write 'bs(x, df=4)'."),
    **dict.fromkeys(("c", "factor", "ordered"), _GROUPS),
}
_SYNTAX = {
    r"%\s*in\s*%": "For 'b %in% a' write 'a / b', which is a + a:b. If the levels of b are the "
    "units that a was applied to, leave b out and pass cluster=['a', 'b'].",
    r"(^|[~+(*:\s-])\.(?![\w.])": "A formula cannot use '.' for the other columns. Name each, with "
    "C() around those that are groups, and leave out identifiers.",
    r"\bas\.factor\(": _GROUPS,
}


_NESTED = r"(?:[^()]|\((?:[^()]|\([^()]*\))*\))*"  # text whose brackets are closed
_RANDOM = re.compile(rf"\+?\s*(?:\bError\(({_NESTED})\)|(?<![\w)])\({_NESTED}?\|({_NESTED})\))")
_COLUMN = re.compile(r"""Q\((["'])(.*?)\1\)|(?!\w+\()\b([^\W\d][\w.]*)""")


class RandomEffects(GammaANOVAError):
    """A formula has random effects. `as_cluster` writes the message from the whole formula."""


def as_cluster(formula: str) -> GammaANOVAError:
    """An error that gives the ``cluster=`` call to replace lme4's bars or aov's error strata."""

    def columns(text: str) -> list[str]:
        return [quoted or bare for _, quoted, bare in _COLUMN.findall(text)]

    strata = [re.split("/", "".join(found), maxsplit=1) for found in _RANDOM.findall(formula)]
    units = sorted((columns(outer) for outer, *_ in strata), key=len)
    if not (units and units[0]):
        return GammaANOVAError("There are no random effects. Name the unit, as in cluster='rat'.")
    response, _, terms = _RANDOM.sub("", formula).partition("~")
    crossed = [unit for unit in units if not set(units[0]) <= set(unit)]
    fixed = [terms.strip(" +"), *(":".join(f"C({name})" for name in unit) for unit in crossed)]
    fixed_formula = f"{response.strip()} ~ {' + '.join(filter(None, fixed)) or 1}"
    inner = [names for _, *rest in strata for part in rest if len(names := columns(part)) == 1]
    inner += [[n for n in unit if n not in units[0]] for unit in units if set(units[0]) < set(unit)]
    return GammaANOVAError(
        "Random effects and error strata are not written in the formula. Name the unit that was "
        f"measured repeatedly: GammaANOVA(data, {fixed_formula!r}, "
        f"cluster={units[0][0] if len(units[0]) == 1 else units[0]!r})."
        + (
            f" For a split plot in blocks, add C({units[0][0]}) to that formula and pass "
            f"cluster={units[0] + inner[0]!r}."
            if inner
            else ""
        )
        + " See docs/blocks.md."
    )


def without_strings(formula: str) -> str:
    """The formula with its quoted strings removed."""
    return re.sub(r"""(["']).*?\1""", "", formula)


def check_syntax(formula: str) -> None:
    """Raise if the formula uses R's syntax, such as ``%in%``, ``.`` or ``Error()``."""
    if re.search(r"\|\||\bError\(", without_strings(formula)):
        raise RandomEffects
    for pattern, advice in _SYNTAX.items():
        if re.search(pattern, without_strings(formula)):
            raise GammaANOVAError(f"Cannot read the formula {formula!r}. {advice}")


def no_function(name: str, hint: str) -> GammaANOVAError:
    """The error for an unknown function, with its equivalent here if it is one of R's."""
    advice = f"Write np.{name}." if callable(vars(np).get(name)) else "Import or define it first."
    return GammaANOVAError(
        f"There is no function {name!r}.{hint or ' ' + _FUNCTIONS.get(name, advice)}"
    )
