"""The one-way fits and tests against values computed elsewhere; see reference/README.md."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.base.model import GenericLikelihoodModel
from support import CASES, HARD, HYPOTHESES, PUBLISHED, analyse, long_frame, slow

from gamma_anova import GammaANOVA, datasets

WITH_ROWS = [name for name in CASES if "data" in CASES[name]]
WITH_PVALUES = [name for name in CASES if "pvalues" in CASES[name]]


def check(name, actual, expected):
    assert_allclose(
        actual, expected, rtol=1e-4 if name == "huge_shape" else 1e-6 if name in HARD else 1e-8
    )


@pytest.mark.parametrize("name", CASES)
def test_statistics(name):
    res, lrt = analyse(name), CASES[name]["lrt"]
    for hypothesis in HYPOTHESES:
        statistic = res.test(hypothesis, method="chi2").statistic
        check(name, statistic, lrt[hypothesis])
        check(name, 2 * (res.fits["unrestricted"].llf - res.fits[hypothesis].llf), lrt[hypothesis])
    one = analyse(name, equal_shape=True)
    check(name, one.statistic, lrt["means_equal_shape"])
    check(
        name, 2 * (one.fits["unrestricted"].llf - one.fits["means"].llf), lrt["means_equal_shape"]
    )
    check(name, 2 * (one.fits["separate_shapes"].llf - one.fits["shapes"].llf), lrt["shapes"])


@pytest.mark.parametrize("name", CASES)
def test_estimates(name):
    res, case = analyse(name), CASES[name]
    params = {key: np.exp(fit.params.to_numpy()) for key, fit in res.fits.items()}
    check(name, res.groups["shape"], case["shapes"])
    check(name, res.groups["mean"], case["means"])
    check(name, res.fits["unrestricted"].llf, case["llf"])
    check(name, params["unrestricted"], case["means"] + case["shapes"])
    check(name, params["shapes"], [*case["means"], case["common_shape"]])
    check(name, params["means"], [case["common_mean"]["mean"], *case["common_mean"]["shapes"]])
    scale = params["scales"][-1]
    check(name, scale, case["common_scale"]["scale"])
    check(name, params["scales"][:-1] / scale, case["common_scale"]["shapes"])
    mean, shape = params["distributions"]
    check(name, [shape, mean / shape], [case["pooled"]["shape"], case["pooled"]["scale"]])
    for fit in res.fits.values():
        assert isinstance(fit.model, GenericLikelihoodModel)
        assert fit.mle_retvals["converged"]
        assert fit.nobs == res.nobs
        assert (fit.bse > 0).all()


@pytest.mark.parametrize("name", WITH_ROWS)
def test_rahman(name):
    res, expected = analyse(name), CASES[name]["constant_cv"]
    check(name, res.constant_cv.cv, expected["cv"])
    check(name, res.constant_cv.means, expected["means"])
    check(name, np.sqrt(np.diag(res.constant_cv.cov)), expected["se"])
    k = len(res.groups)
    against_last = np.c_[np.eye(k - 1), -np.ones(k - 1)]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("gamma_anova._anova.warn", lambda message: None)
        for r_matrix in (None, against_last, np.diff(np.eye(k), axis=0)):
            check(name, res.constant_cv_test(r_matrix).statistic, expected["wald_equal_means"])


@pytest.mark.parametrize("method", ["monte_carlo", "bootstrap", "cat"])
@pytest.mark.parametrize("name", WITH_PVALUES)
@pytest.mark.sampled
def test_simulated_pvalues(name, method):
    count = 40_000
    for key, expected in PUBLISHED[name]["pvalues"][method].items():
        res = analyse(name, equal_shape=key.endswith("equal_shape"), n_resamples=count, rng=0)
        result = res.test(key.removesuffix("_equal_shape"), method=method)
        error = np.sqrt(expected * (1 - expected) * (1 / count + 1 / 200_000))
        assert abs(result.pvalue - expected) < 4 * error
        assert result.mc_se == pytest.approx(np.sqrt(result.pvalue * (1 - result.pvalue) / count))


@pytest.mark.parametrize("unit", [1e-150, slow(1e-3), 1e150])
@pytest.mark.parametrize("name", WITH_ROWS)
@pytest.mark.sampled
def test_units_and_row_order_change_nothing(name, unit):
    data = long_frame(CASES[name]["data"])
    plain, moved = (
        GammaANOVA(frame, "y ~ g", n_resamples=199, rng=3)
        for frame in (data, data.assign(y=data["y"] * unit).sample(frac=1, random_state=0))
    )
    check(name, moved.test_table(), plain.test_table())
    check(name, moved.constant_cv.means / unit, plain.constant_cv.means)
    assert_allclose(moved.conf_int() / unit, plain.conf_int(), rtol=1e-5)
    assert_allclose(moved.pairwise()["pvalue"], plain.pairwise()["pvalue"], rtol=1e-5)
    for key in plain.fits:
        check(name, moved.fits[key].bse, plain.fits[key].bse)
    assert "nan" not in str(moved.summary()).lower()


@pytest.mark.parametrize("name", WITH_PVALUES)
def test_datasets_are_the_papers(name):
    data = datasets.load(name)
    label, response = data.columns
    assert {str(k): list(v) for k, v in data.groupby(label)[response]} == PUBLISHED[name]["data"]
    assert data.attrs["source"]
