"""`GammaModel` and its results."""

import pickle

import numpy as np
import pandas as pd
import patsy
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize
from statsmodels.tools.numdiff import approx_fprime
from support import loglike, warpbreaks

from gamma_anova import GammaANOVA, GammaANOVAError, GammaModel

DATA = warpbreaks()
NEW = pd.DataFrame({"wool": ["B", "A"], "tension": ["M", "M"], "x": [2.5, 9.0]}, index=["p", "q"])


@pytest.mark.parametrize(
    "rhs",
    [
        "wool * tension + x",
        "C(tension, Treatment('M')) * center(x) + C(wool, Sum)",
        "0 + wool:tension + bs(x, df=4)",
        "0 + I(x)",
        "wool / np.log(x)",
    ],
)
def test_mean_parameters_and_predictions_are_the_glms(rhs):
    glm = smf.glm(f"breaks ~ {rhs}", DATA, family=sm.families.Gamma(sm.families.links.Log())).fit(
        tol=1e-14, maxiter=1000
    )
    fit = pickle.loads(pickle.dumps(GammaModel.from_formula(f"breaks ~ {rhs}", DATA).fit()))
    assert set(fit.params.index) == {*glm.params.index, "log_shape"}
    assert_allclose(fit.params[glm.params.index], glm.params, atol=1e-5)
    assert_allclose(fit.predict(NEW), glm.predict(NEW), rtol=1e-5)
    assert list(fit.predict(NEW).index) == ["p", "q"]
    assert fit.llf == pytest.approx(
        loglike(DATA["breaks"], fit.fittedvalues, np.exp(fit.params["log_shape"]))
    )
    assert fit.aic == pytest.approx(2 * len(fit.params) - 2 * fit.llf)


def test_a_shape_that_follows_a_covariate():
    x, z = (np.asarray(patsy.dmatrix(rhs, DATA)) for rhs in ("tension + x", "x"))
    model = GammaModel.from_formula("breaks ~ tension + x", DATA, shape_formula="~ x")
    fit = model.fit()
    found = optimize.minimize(
        lambda p: -loglike(DATA["breaks"], np.exp(x @ p[:4]), np.exp(z @ p[4:])), [3, 0, 0, 0, 2, 0]
    )
    assert_allclose(fit.params, found.x, atol=1e-4)
    assert_allclose(GammaModel(DATA["breaks"], x, z).fit().params, fit.params)
    point = fit.params.to_numpy() + 0.03
    assert_allclose(
        model.score(point), approx_fprime(point, model.loglike, centered=True), rtol=1e-6
    )
    assert_allclose(
        model.hessian(point), approx_fprime(point, model.score, centered=True), rtol=1e-6, atol=1e-6
    )
    assert model.fit(point).llf == pytest.approx(fit.llf)
    assert model.fit(method="bfgs").llf == pytest.approx(fit.llf)
    with pytest.raises(GammaANOVAError, match="did not end at the maximum"):
        model.fit(point, method="nm", maxiter=1)


@pytest.mark.parametrize(
    ("unit", "x_unit", "origin"), [(1e150, 1e-12, 0), (1e-150, 1e12, 0), (1, 1, 1e8)]
)
@pytest.mark.sampled
def test_it_converges_in_any_units(unit, x_unit, origin):
    moved = DATA.assign(breaks=DATA["breaks"] * unit, x=DATA["x"] * x_unit + origin)
    plain, fit = (
        GammaModel.from_formula("breaks ~ wool + x", d, "~ x").fit() for d in (DATA, moved)
    )
    assert fit.llf + len(DATA) * np.log(unit) == pytest.approx(plain.llf)
    slopes = ["x", "log_shape[x]"]
    assert_allclose(fit.params[slopes] * x_unit, plain.params[slopes], rtol=1e-5)
    assert_allclose(fit.bse[slopes] * x_unit, plain.bse[slopes], rtol=1e-5)
    assert_allclose(
        *(
            f.get_prediction(d.iloc[:1]).conf_int() / u
            for f, d, u in ((fit, moved, unit), (plain, DATA, 1))
        ),
        rtol=1e-5,
    )


def test_prediction_intervals_are_least_squares_in_the_normal_limit():
    ols = smf.ols("breaks ~ wool + x", DATA).fit()
    fit = GammaModel.from_formula("I(breaks + 1e7) ~ wool + x", DATA).fit()
    limits = ["mean", "mean_ci_lower", "mean_ci_upper"]
    expected = ols.get_prediction(NEW).summary_frame(0.1)[limits]
    assert_allclose(fit.get_prediction(NEW).summary_frame(0.1)[limits] - 1e7, expected, atol=1e-3)
    wald = fit.get_prediction(NEW, method="wald").summary_frame()
    assert_allclose(wald["mean_se"], ols.get_prediction(NEW).se_mean * np.sqrt(44 / 47), rtol=1e-4)


def test_a_local_function_does_not_stop_pickling():
    def half(x):
        return x / 2

    fit = GammaModel.from_formula("breaks ~ half(x)", DATA).fit()
    assert pickle.loads(pickle.dumps(fit)).predict().equals(fit.predict())


@pytest.mark.parametrize(
    ("rhs", "new", "message"),
    [
        ("wool", NEW.assign(wool="Z"), "no group 'Z'"),
        ("wool + x", NEW[["wool"]], "lack column 'x'"),
        ("I(x - x.mean())", NEW, r"center\(x\)"),
    ],
)
def test_bad_new_data(rhs, new, message):
    with pytest.raises(GammaANOVAError, match=message):
        GammaModel.from_formula(f"breaks ~ {rhs}", DATA).fit().predict(new)


def test_arrays_count_their_dropped_rows():
    model = GammaModel([1, 2, np.nan, 4, 7], [[1, 0], [1, 1], [1, 1], [1, np.nan], [1, 3]])
    assert (model.nobs, model.n_dropped) == (3, 2)
    assert model.fit().predict([[1, 0]]).shape == (1,)


def test_statsmodels_habits():
    fit = GammaModel.from_formula("breaks ~ tension", DATA).fit()
    assert GammaModel(DATA["breaks"], pd.get_dummies(DATA["tension"])).fit().llf == pytest.approx(
        fit.llf
    )
    assert (
        fit.predict({"tension": "L"}).item() == fit.predict(DATA.iloc[0]).item() == fit.predict()[0]
    )
    assert "<0.001" in str(fit.summary())
    assert_allclose(fit.resid, GammaANOVA(DATA, fit.model.formula, equal_shape=True).resid)
    with pytest.raises(GammaANOVAError, match="anova_table"):
        fit.wald_test_terms()
