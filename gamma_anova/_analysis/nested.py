"""One regression inside another: the two designs that test a term, and their likelihood ratio."""

from __future__ import annotations

import itertools
from functools import partial
from typing import Any

import numpy as np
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

Models = tuple[Regression, Regression]  # the smaller, and the larger
INTERCEPT: list[Term] = [()]
_CONFOUNDED = "it is confounded with the other terms, so it has 0 df and these data cannot test it."
_LEAST_FACTOR = 0.5  # an expansion that gives less has broken down
_APPROXIMATE = "with so few rows this p-value is approximate. Use the bootstrap's."


def one_way_only(what: str) -> UnavailableError:
    return UnavailableError(
        f"{what} is for one-way layouts only, and this model is larger. Use anova_table() and "
        "conf_int(term=...), or treat the cells as groups with a formula such as 'y ~ C(a):C(b)'."
    )


def of_term(analysis: Any, typ: int, term: Term) -> Models:
    """The models without the term and with it. Where the second is the analysis's, it is reused."""

    def model(x: Array) -> Regression:
        return Regression(x, analysis.z.values)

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
        return model(full.select([t != term for t in full.terms]).values), analysis.regression
    if typ == 1:
        others = analysis.terms[: analysis.terms.index(term)]
    else:
        others = [other for other in analysis.terms if not set(term) <= set(other)]
    smaller = model(analysis.full_rank(INTERCEPT + others).values)
    if len(others) == len(analysis.terms) - 1:
        return smaller, analysis.regression
    return smaller, model(analysis.full_rank([*INTERCEPT, *others, term]).values)


def observe(analysis: Any, key: Any, models: Models) -> tuple[Fit, Array]:
    """The null fit and the statistic, which every method uses."""
    (smaller, larger), stats = models, analysis.stats

    def compute() -> tuple[Fit, Array]:
        fit = checked_fit(smaller, stats)
        # With several shapes or with zeros, the smaller fit may lead to a higher maximum.
        is_sure = larger is analysis.regression and larger.one_shape and not fit.further
        best = analysis.fit if is_sure else checked_fit(larger, stats, fit)
        return fit, likelihood_ratio(best, fit)

    return analysis.keep(("observed", key), compute)


def test(
    analysis: Any,
    key: Any,
    name: str,
    wording: str,
    models: Models,
    method: str,
) -> TestResult:
    """``name`` is that of its random stream."""
    if method not in ("bootstrap", "bartlett", "chi2"):
        raise one_way_only(f"method={method!r}")
    analysis.data.check_method(method, in_regression=True)
    (smaller, larger), stats = models, analysis.stats
    df, is_own = larger.n_params - smaller.n_params, larger is analysis.regression
    if not df:
        return TestResult(0.0, np.nan, 0, method, wording, "none", note=_CONFOUNDED)

    null_fit, statistic = observe(analysis, key, models)
    pvalue, fields = special.chdtrc(df, statistic), {}
    if method == "bootstrap":
        several = larger.free_shapes and larger.n_classes > 1
        tally = analysis.data.tally(larger.x, larger.classes if several else None)
        with analysis.simulations.run(name) as run:
            lrt = tally.watch(partial(nested_lrt, smaller, larger))
            replicates = simulate(lrt, stats, null_fit, *run)
        pvalue = simulated_pvalue(statistic, replicates)
        fields = tally.report(simulation_fields(pvalue[0], replicates, analysis.simulations.seed))
    if method == "bartlett":
        mean = bartlett_terms.expected_lrt(smaller, larger, stats, null_fit)
        pvalue = special.chdtrc(df, statistic / max(mean / df, _LEAST_FACTOR))
        trusted = (
            analysis.bartlett_holds
            if is_own
            else bartlett_terms.is_trusted(larger, stats, analysis.fit)
        )
        fields = {"note": "" if trusted else _APPROXIMATE}
    return TestResult(
        float(statistic[0]), float(pvalue[0]), df, method, wording, METHODS[method], **fields
    )
