"""Robust means of data with zeros, and the check of a numeric term's straight line."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

from gamma_anova import GammaANOVA, GammaANOVAError, GammaANOVAWarning

OPTIONS = {"robust": True, "rng": 1, "n_resamples": 199}
KINDS = [
    ("y", {}),
    ("y", {"robust": False}),
    ("y", {"shape_formula": "~ C(g)"}),
    ("y", {"var_weights": "w"}),
    ("I(y * (w > 1.5))", {"zeros": "hurdle"}),
    ("Censored(np.maximum(y, 1), below=y < 1)", {}),
]


def doses(empty):
    dose = np.repeat([0.0, 1, 2, 3], 15)
    y = np.random.default_rng(2).gamma(3, 2, 60)
    return pd.DataFrame({"dose": dose, "y": np.where(np.isin(dose, empty), 0, y)})


def curved(bend, n=90, seed=0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame(
        {"x": rng.uniform(0, 3, n), "g": np.arange(n) % 2, "w": rng.uniform(1, 4, n)}
    )
    return data.assign(y=rng.gamma(8, 1 / 8, n) * np.exp(0.3 * data.x + bend * (data.x - 1.5) ** 2))


@pytest.mark.filterwarnings("ignore:A straight line")
@pytest.mark.parametrize("zero_formula", [None, "~ 1", "~ I(dose > 2)"])
def test_robust_means_solve_the_estimating_equations_whatever_the_model_of_the_zeros(zero_formula):
    data = doses([3])
    res = GammaANOVA(data, "y ~ I(dose)", zeros="hurdle", zero_formula=zero_formula, **OPTIONS)
    x = np.c_[np.ones(60), data.dose]
    beta = optimize.fsolve(lambda b: x.T @ (data.y * np.exp(-x @ b) - 1), [2.0, -0.5])
    assert_allclose(res.fittedvalues, np.exp(x @ beta), rtol=1e-6)
    ratio, low, high, pvalue = res.slope().iloc[0]
    assert low < ratio == pytest.approx(np.exp(beta[1]), rel=1e-6)
    assert (ratio < high < 1, pvalue) == (True, 0.005)


def test_robust_fitted_means_fall_where_the_zeros_take_over():
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, 400)
    y = rng.gamma(3, 2, 400) * (rng.random(400) < special.expit(1 + 3 * x))
    res = GammaANOVA(pd.DataFrame({"x": x, "y": y}), "y ~ x", zeros="hurdle", **OPTIONS)
    assert res.fittedvalues[x < -1].mean() < 0.2 * res.fittedvalues[x > 0].mean()


def test_with_a_mean_for_each_group_they_are_the_groups_own():
    data = doses([]).assign(y=lambda d: d.y * (d.index % 15 >= 3 * d.dose))
    res = GammaANOVA(data, "y ~ C(dose)", zeros="hurdle", zero_formula="~ 1", **OPTIONS)
    assert_allclose(res.conf_int()["mean"], data.groupby("dose")["y"].mean())


def test_a_trend_with_no_finite_fit_is_refused_and_its_remedy_works():
    data = doses([2, 3])
    res = GammaANOVA(data, "y ~ I(dose)", zeros="hurdle", **OPTIONS)
    for ask in (res.slope, res.test):
        with pytest.raises(GammaANOVAError, match="nothing but zeros.*by a subset="):
            ask()
    assert res.test("zeros").pvalue == 0.005
    rest = GammaANOVA(data, "y ~ I(dose)", subset=data.dose < 2, **OPTIONS).slope()["ratio"]
    assert rest.item() == pytest.approx(data.y[15:30].mean() / data.y[:15].mean())


@pytest.mark.parametrize(("response", "options"), KINDS)
@pytest.mark.sampled
def test_a_bend_is_reported_and_a_curve_cures_it(response, options):
    def analyse(data, rhs="x"):
        return GammaANOVA(
            data, f"{response} ~ C(g) + {rhs}", **OPTIONS | options | {"n_resamples": 19}
        )

    with pytest.warns(GammaANOVAWarning, match=r"straight line in x .* bs\(x, df=3\)"):
        analyse(curved(0.9)).slope()
    assert "A straight line in x does not fit" in str(analyse(curved(0.9)).summary())
    assert "straight" not in str(analyse(curved(0.9), "bs(x, df=3)").summary())
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        analyse(curved(0)).slope()


def test_a_dose_of_all_zeros_is_a_bend():
    for robust in (False, True):
        res = GammaANOVA(doses([3]), "y ~ I(dose)", zeros="hurdle", **OPTIONS | {"robust": robust})
        with pytest.warns(GammaANOVAWarning, match=r"straight line in dose .* C\(dose\)"):
            res.slope()


@pytest.mark.slow
def test_a_true_line_is_seldom_doubted():
    rng, fired = np.random.default_rng(0), []
    for _ in range(400):
        data = pd.DataFrame({"x": rng.lognormal(size=40)})
        data["y"] = rng.lognormal(0.2 * data.x, 0.8)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            GammaANOVA(data, "y ~ x").slope()
        fired.append(any("straight" in str(w.message) for w in caught))
    assert np.mean(fired) <= 0.03
