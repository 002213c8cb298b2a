"""Shiue and Bain's test of two means (Chang, Lin and Pal, section 2)."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._analysis.tests.policy import CHI2_TRUSTED
from .._core.likelihood.stats import Stats
from .._core.methods import BOOTSTRAP, SHIUE_BAIN, F
from .._core.nulls import hypotheses
from .._core.nulls.sampling import Replicates, simulate, simulated_pvalue
from .._core.numerics.special import Array
from .._errors import own_errstate
from .._input.arguments.options import ALTERNATIVES, Seed, check_choice, check_flag
from .._input.arrays.samples import from_samples
from .._result import Facts, Source, TestResult, pvalue_from_tails, warn_of_dispersion
from .._simulation import Simulations

_METHODS = {
    "f": "Shiue and Bain's ratio of means, F with estimated shapes",
    "bootstrap": "Shiue and Bain's ratio of means, level corrected by parametric bootstrap",
}


def nominal_pvalue(stats: Stats, equal_shape: bool, alternative: str) -> Array:
    """The p-value from Chang et al.'s equations 2.2 and 2.4.

    The ratio of means is ``F(2 n1 a1, 2 n2 a2)``, for sizes ``n`` and shapes ``a``.
    """
    first, second = stats.nobs * hypotheses.lookup("means", equal_shape).alternative(stats).shape
    log_odds = stats.log_mean[0] - stats.log_mean[1] + np.log(first / second)
    # Of the beta variate and its complement only the smaller is accurate, so both tails use it.
    share, flip = special.expit(-np.abs(log_odds)), log_odds > 0
    a, b = np.where(flip, second, first), np.where(flip, first, second)
    near, far = special.betainc(a, b, share), special.betaincc(a, b, share)
    return pvalue_from_tails(np.where(flip, near, far), np.where(flip, far, near), alternative)


@own_errstate
def shiue_bain_test(
    x: ArrayLike,
    y: ArrayLike,
    *,
    equal_shape: bool = False,
    alternative: str = "two-sided",
    method: str = "f",
    n_resamples: int = 9999,
    rng: Seed = None,
) -> TestResult:
    """Test that two gamma samples have the same mean, by the ratio of their means.

    Parameters
    ----------
    x, y : array_like
    equal_shape : bool
        True for Shiue and Bain (1983), False for Shiue, Bain and Engelhardt (1988).
    alternative : {"two-sided", "greater", "less"}
        How the mean of ``x`` compares with that of ``y``.
    method : {"f", "bootstrap"}
        ``"f"`` is the published approximation, which rejects about 8% at 5% in samples of ten.
        ``"bootstrap"`` corrects its level by simulation, in place of Grice and Bain's tables.
    n_resamples, rng
        As in `GammaANOVA`.

    Returns
    -------
    TestResult
        With the bootstrap, ``null_distribution`` holds the replicates' uncorrected p-values.

    Examples
    --------
    >>> result = shiue_bain_test([453.4, 664.5, 930.4, 1755.5], [444.4, 755.2, 952.2, 1108.2])
    >>> round(result.statistic, 3)
    1.167
    """
    equal_shape = check_flag("equal_shape", equal_shape)
    check_choice("alternative", alternative, ALTERNATIVES)
    check_choice("method", method, _METHODS)
    simulations = Simulations(n_resamples, rng, None)
    source = from_samples({"x": x, "y": y}, "refuse")
    source.check_shapes(equal_shape)
    stats, hypothesis = source.data.stats, hypotheses.lookup("means", equal_shape)
    check = source.data.checks.dispersion_in_groups(hypothesis.alternative(stats), equal_shape)
    robust = "gamma_oneway(x, y, robust=True)"
    if alternative != "two-sided":  # a pair's ratio is its second mean over its first
        robust = f"GammaANOVA.from_samples([y, x], robust=True).pairwise({alternative=})"
    warn_of_dispersion(check, f"Use {robust}")

    def nominal(data: Stats) -> Array:
        return nominal_pvalue(data, equal_shape, alternative)

    pvalue, null = nominal(stats), None
    if method == "bootstrap":
        with simulations.run("Shiue and Bain's test") as run:
            null = Replicates(simulate(nominal, stats, hypothesis.null(stats), *run))
        pvalue = simulated_pvalue(-pvalue, -null.values)
        facts = Facts((Source.simulated(method, pvalue[0], null),), methods=(SHIUE_BAIN, BOOTSTRAP))
    else:
        caveat = "this p-value is too small in small samples; use method='bootstrap'."
        facts = Facts(
            (), caveat if stats.nobs.min() < CHI2_TRUSTED else "", methods=(SHIUE_BAIN, F)
        )
    result = TestResult._of(
        np.exp(stats.log_mean[0, 0] - stats.log_mean[1, 0]),
        pvalue[0],
        tuple((2 * stats.nobs * hypothesis.alternative(stats).shape)[:, 0].tolist()),
        method,
        hypothesis.wording.replace("all groups", "both samples"),
        _METHODS[method],
        facts,
        null,
        simulations.seed,
    )
    return replace(result, alternative=alternative)
