"""What to say of formulas written for R: what they ask for, and how to ask for it here."""

from __future__ import annotations

import re

import numpy as np

from ..._errors import GammaANOVAError

RANDOM_EFFECTS = (
    "If each treatment was applied to rows within every block, add a fixed term such as "
    "'+ C(block)'. If one was applied to whole plots, animals or subjects, a fixed term would "
    "overstate the evidence for it: first average to one row for each such unit, as in "
    "data.groupby(['block', 'treatment'], as_index=False)['y'].mean(). See docs/blocks.md."
)
_GROUPS = "To mark groups, use C()."
_FUNCTIONS = {
    "Error": f"Error strata are random effects, which are not supported. {RANDOM_EFFECTS}",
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
    "units that a was applied to, average to one row for each of them, and leave b out.",
    r"(^|[~+(*:\s-])\.(?![\w.])": "A formula cannot use '.' for the other columns. Name each, with "
    "C() around those that are groups, and leave out identifiers.",
    r"\bas\.factor\(": _GROUPS,
    r"\|\|": f"Random effects are not supported. {RANDOM_EFFECTS}",
}


def without_strings(formula: str) -> str:
    return re.sub(r"""(["']).*?\1""", "", formula)


def check_syntax(formula: str) -> None:
    for pattern, advice in _SYNTAX.items():
        if re.search(pattern, without_strings(formula)):
            raise GammaANOVAError(f"Cannot read the formula {formula!r}. {advice}")


def no_function(name: str, hint: str) -> GammaANOVAError:
    advice = f"Write np.{name}." if callable(vars(np).get(name)) else "Import or define it first."
    return GammaANOVAError(
        f"There is no function {name!r}.{hint or ' ' + _FUNCTIONS.get(name, advice)}"
    )
