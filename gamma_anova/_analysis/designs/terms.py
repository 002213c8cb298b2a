"""The two designs of the mean that test a term, in a table of type I, II or III."""

from __future__ import annotations

import itertools

from ..._core.numerics.special import Array
from ..._errors import GammaANOVAError
from ..._input.data import Term
from ..._input.formula.design import Design

INTERCEPT: list[Term] = [()]


def designs_of_term(
    design: Design, aliasing: str, typ: int, term: Term
) -> tuple[Array, Array | None]:
    """The designs without and with a term. The second is None where it is the whole model's.

    ``aliasing`` says why the whole model lacks full rank, if it does.
    """
    terms = [one for one in design.frame.terms if one]
    if typ == 3:
        if aliasing:
            raise GammaANOVAError(f"Type III tests are not defined here. {aliasing} Use typ=2.")
        present = [set(), *map(set, terms)]
        for one, other in itertools.combinations(present, 2):
            if one & other not in present:  # the first to be written would absorb it
                raise GammaANOVAError(
                    f"Type III tests need the term {':'.join(sorted(one & other))}, which two "
                    "interactions share. Add it, or use typ=2."
                )
        full = design.matrix(INTERCEPT + terms, "sum")
        return full.select([t != term for t in full.terms]).values, None
    if typ == 1:
        others = terms[: terms.index(term)]
    else:
        others = [other for other in terms if not set(term) <= set(other)]
    smaller = design.full_rank(INTERCEPT + others).values
    if len(others) == len(terms) - 1:
        return smaller, None
    return smaller, design.full_rank([*INTERCEPT, *others, term]).values
