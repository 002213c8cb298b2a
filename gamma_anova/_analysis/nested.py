"""One regression inside another: the two designs that test a term, and their likelihood ratio."""

from __future__ import annotations

import itertools
from functools import partial
from typing import Any

from scipy import special

from .._core.likelihood.regression import Regression, nested_lrt
from .._core.likelihood.stats import Fit, likelihood_ratio
from .._core.nulls import bartlett_terms
from .._core.nulls.hypotheses import METHODS
from .._core.nulls.sampling import simulate, simulated_pvalue
from .._core.numerics.special import Array
from .._errors import GammaANOVAError, UnavailableError
from .._input.data import Term
from .._model.likelihood import checked_fit
from .._result import TestResult, simulation_fields

Model = tuple[Array, Array]  # the designs of the mean and of the shape
INTERCEPT: list[Term] = [()]
_APPROXIMATE = "with so few rows this p-value is approximate. Use the bootstrap's."


def one_way_only(what: str) -> UnavailableError:
    return UnavailableError(
        f"{what} is for one-way layouts only, and this model is larger. Use anova_table() and "
        "conf_int(term=...), or treat the cells as groups with a formula such as 'y ~ C(a):C(b)'."
    )


def designs(analysis: Any, typ: int, term: Term) -> tuple[Array, Array]:
    """The mean's design without the term and with it."""
    if typ == 3:
        if analysis.aliasing:
            raise GammaANOVAError(
                f"Type III tests are not defined here. {analysis.aliasing} Use typ=2."
            )
        present = [set(), *map(set, analysis.terms)]
        for one, other in itertools.combinations(present, 2):
            if one & other not in present:  # the first to be written would absorb it
                raise GammaANOVAError(
                    f"Type III tests need the term {':'.join(sorted(one & other))}, which two "
                    "interactions share. Add it, or use typ=2."
                )
        full = analysis.design.matrix(INTERCEPT + analysis.terms, "sum")
        return full.select([owner != term for owner in full.terms]).values, full.values
    if typ == 1:
        others = analysis.terms[: analysis.terms.index(term)]
    else:
        others = [other for other in analysis.terms if not set(term) <= set(other)]
    without, with_term = (
        analysis.full_rank(INTERCEPT + t).values for t in (others, [*others, term])
    )
    return without, with_term


def test(
    analysis: Any, key: Any, name: str, wording: str, null: Model, alternative: Model, method: str
) -> TestResult:
    if method not in ("bootstrap", "bartlett", "chi2"):
        raise one_way_only(f"method={method!r}")
    analysis.data.check_method(method)
    smaller, larger = Regression(*null), Regression(*alternative)
    df, own = larger.n_params - smaller.n_params, analysis.regression

    def observe() -> tuple[Fit, Array]:
        fit = checked_fit(smaller, analysis.stats)
        is_own = larger.one_shape and (larger.n_params, True) == (own.n_params, own.one_shape)
        return fit, likelihood_ratio(
            analysis.fit if is_own else checked_fit(larger, analysis.stats, fit), fit
        )

    null_fit, statistic = analysis.keep(("observed", key), observe)  # every method uses it
    pvalue, replicates = special.chdtrc(df, statistic), None
    several = larger.free_shapes and larger.n_classes > 1
    tally = analysis.data.tally(larger.x, larger.classes if several else None)
    if method == "bootstrap":
        with analysis.simulations.run(name) as run:
            lrt = tally.watch(partial(nested_lrt, smaller, larger))
            replicates = simulate(lrt, analysis.stats, null_fit, *run)
        pvalue = simulated_pvalue(statistic, replicates)
    fields = tally.report(simulation_fields(pvalue[0], replicates, analysis.simulations.seed))
    if method == "bartlett":
        mean = bartlett_terms.expected_lrt(smaller, larger, analysis.stats, null_fit)
        pvalue = special.chdtrc(df, statistic * df / max(mean, df / 2))
        if not bartlett_terms.is_trusted(
            larger, analysis.stats, null_fit if key == "shapes" else analysis.fit
        ):
            fields["note"] = _APPROXIMATE
    return TestResult(
        float(statistic[0]), float(pvalue[0]), df, method, wording, METHODS[method], **fields
    )
