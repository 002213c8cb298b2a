"""Offsets, frequency weights and variance weights."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import optimize, stats
from support import assert_rate, mixed_frame, slow

from gamma_anova import GammaANOVA, GammaANOVAError, GammaANOVAWarning, GammaModel, datasets
from gamma_anova._core.likelihood.stats import Fit

DATA = mixed_frame()
DATA = DATA.assign(n=np.arange(48) * 7 % 5, t=1 + np.arange(48) % 7, v=DATA["w"] ** 4)
DATA["z"] = DATA["y"] * (np.arange(48) % 5 != 1)
REPEATED = DATA.loc[DATA.index.repeat(DATA["n"])]
LOG_GAMMA = sm.families.Gamma(sm.families.links.Log())
CLAIMS = datasets.load("car_claims")
RESPONSES = [("y", {}), ("z", {"zeros": "hurdle"}), ("Censored(np.minimum(y, 5), above=y > 5)", {})]
MODELS = [("a", False), ("a + b + x", True), slow("a", True), slow("a + b + x", False)]


def analyse(formula, data=DATA, **options):
    return GammaANOVA(data, formula, **{"rng": 1, "n_resamples": 99} | options)


def results(res):
    tables = res.test_table(), res.anova_table(), res.conf_int(term="a"), res.gof()
    return [*tables, res.pairwise(term="a").iloc[:, 2:7], [res.nobs]]


@pytest.mark.parametrize(("rhs", "robust"), MODELS)
@pytest.mark.parametrize(("response", "options"), [*RESPONSES, ("y", {"var_weights": "v"})])
@pytest.mark.sampled
def test_frequencies_are_repeated_rows(response, options, rhs, robust):
    formula, options = f"{response} ~ {rhs}", options | {"robust": robust}
    res = analyse(formula, freq_weights="n", **options)
    repeated = analyse(formula, REPEATED, **options)
    answers = results(res)
    for found, expected in zip(answers, results(repeated), strict=True):
        assert_allclose(found, expected, rtol=1e-6)
    assert res.n_dropped == (DATA["n"] == 0).sum()
    assert_allclose(res.resid, repeated.resid.groupby(level=0).first(), atol=1e-7)
    one, other = res.fits["unrestricted"], repeated.fits["unrestricted"]
    assert_allclose([one.llf, one.bic, *one.bse], [other.llf, other.bic, *other.bse], rtol=1e-6)
    for found, expected in zip(results(pickle.loads(pickle.dumps(res))), answers, strict=True):
        assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("cov_type", ["HC0", "cluster"])
def test_frequencies_in_a_sandwich(cov_type):
    def errors(data, **options):
        kwds = {"groups": data["t"]} if cov_type == "cluster" else None
        return (
            GammaModel.from_formula("y ~ a + x", data, **options)
            .fit(cov_type=cov_type, cov_kwds=kwds)
            .bse
        )

    assert_allclose(errors(DATA, freq_weights="n"), errors(REPEATED.reset_index()))


def test_frequencies_are_never_written_out():
    data = DATA.assign(n=DATA["n"] * 10**9)
    tracemalloc.start()
    for formula in ("y ~ a", "y ~ a + b"):
        res = analyse(formula, data, freq_weights="n")
        assert f"{data['n'].sum():,} rows used" in str(res.summary())
        assert res.gof()["pvalue"].max() == 0.01
        res.plot("a")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e8


@pytest.mark.parametrize(("rhs", "robust"), [MODELS[0], slow(*MODELS[1]), *MODELS[2:]])
@pytest.mark.parametrize(
    ("response", "divided", "options"),
    [
        ("y", "I(y / t)", {}),
        ("y", "I(y / t)", {"var_weights": "v"}),
        ("z", "I(z / t)", {"zeros": "hurdle"}),
        ("Censored(y, above=n == 0)", "Censored(y / t, above=n == 0)", {}),
    ],
)
@pytest.mark.sampled
def test_an_offset_is_a_divisor(response, divided, options, rhs, robust):
    res = analyse(f"{response} ~ offset(np.log(t)) + {rhs}", robust=robust, **options)
    plain = analyse(f"{divided} ~ {rhs}", robust=robust, **options)
    for found, expected in zip(results(res), results(plain), strict=True):
        assert_allclose(found, expected, rtol=1e-6)
    assert_allclose(res.fittedvalues, plain.fittedvalues * DATA["t"])
    model = analyse(f"{divided} ~ {rhs}", **options)  # with zeros, robust means are not the fit's
    assert_allclose(res.fits["unrestricted"].fittedvalues, model.fittedvalues * DATA["t"], 1e-6)
    opened = pickle.loads(pickle.dumps(res))
    assert "per unit of t" in str(opened.conf_int(term="a"))
    assert "per unit of t" in " ".join(str(res.summary()).split())


def test_offset_exposure_and_weights_are_those_of_statsmodels():
    options = {"offset": DATA["w"], "exposure": DATA["t"], "var_weights": DATA["v"]}
    expected = smf.glm("y ~ a + x", DATA, family=LOG_GAMMA, **options).fit(tol=1e-13)
    x = expected.model.exog
    arrays = GammaModel(DATA["y"], x, **options).fit()
    formula = "y ~ a + x + offset(w) + offset(np.log(t))"
    fit = pickle.loads(pickle.dumps(GammaModel.from_formula(formula, DATA, var_weights="v").fit()))
    new = DATA[:3].assign(t=[1, 2, 30])
    mean = expected.predict(new, offset=new["w"], exposure=new["t"])
    for one in (arrays, fit):
        assert_allclose(one.params[:4], expected.params, rtol=1e-6)
        assert_allclose(one.fittedvalues, expected.fittedvalues, rtol=1e-6)
        shape = DATA["v"] * np.exp(one.params.iloc[-1])
        each = stats.gamma.logpdf(DATA["y"], shape, scale=one.fittedvalues / shape)
        assert_allclose(one.model.loglikeobs(one.params), each)
        assert one.llf == pytest.approx(each.sum())
        cdf = stats.gamma.cdf(DATA["y"], shape, scale=one.fittedvalues / shape)
        assert_allclose(one.resid, stats.norm.ppf(cdf), atol=1e-8)
        assert_allclose(one.model.endog, DATA["y"])
    assert_allclose(fit.predict(new), mean, rtol=1e-6)
    limits = arrays.get_prediction(x[:3], offset=new["w"], exposure=new["t"]).summary_frame()
    assert_allclose(fit.get_prediction(new).summary_frame(), limits, rtol=1e-6)
    assert_allclose(arrays.predict(x[:3]), expected.predict(new), rtol=1e-6)
    with pytest.raises(GammaANOVAError, match="lack column 't'"):
        fit.predict(new.drop(columns="t"))


@pytest.mark.parametrize("hypothesis", ["means", "shapes", "scales", "distributions"])
def test_weighted_tests_against_scipy(hypothesis):
    rng = np.random.default_rng(0)
    g, w = np.repeat([0, 1, 2], [4, 9, 70]), np.exp(rng.uniform(0, 3, 83))
    y = rng.gamma(w * (1 + g), 1 / w)

    def best(unpack, size):
        def cost(v):
            mean, shape = (np.exp(np.broadcast_to(part, 3))[g] for part in unpack(v))
            return -stats.gamma.logpdf(y, shape * w, scale=mean / shape / w).sum()

        return -min(optimize.minimize(cost, np.full(size, s), tol=1e-9).fun for s in (0.0, 1.0))

    null = {
        "means": (lambda v: (v[0], v[1:]), 4),
        "shapes": (lambda v: (v[1:], v[0]), 4),
        "scales": (lambda v: (v[0] + v[1:], v[1:]), 4),
        "distributions": (lambda v: v, 2),
    }[hypothesis]
    res = analyse("y ~ C(g)", pd.DataFrame({"y": y, "g": g, "w": w}), var_weights="w")
    expected = 2 * (best(lambda v: (v[:3], v[3:]), 6) - best(*null))
    assert res.test(hypothesis).statistic == pytest.approx(expected, abs=1e-5)
    gain = res.fits["unrestricted"].llf - res.fits[hypothesis].llf
    assert 2 * gain == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("formula", ["y ~ a", "y ~ a + b"])
def test_equal_weights_change_only_the_shape(formula, robust):
    options = {"robust": robust, "n_resamples": 4999}
    res, plain = (
        analyse(formula, var_weights=np.full(48, 7), **options),
        analyse(formula, **options),
    )
    assert res.statistic == pytest.approx(plain.statistic)
    assert res.pvalue == pytest.approx(plain.pvalue, abs=0.04)
    assert_allclose(res.conf_int(term="a"), plain.conf_int(term="a"), rtol=0.05 if robust else 1e-6)
    assert_allclose(res.resid, plain.resid, atol=1e-7)
    assert_allclose(res._analysis.dispersion_check.ratio, plain._analysis.dispersion_check.ratio)


def test_replicates_are_like_weighted_rows():
    rng, res = np.random.default_rng(0), analyse("y ~ a", DATA[:37], var_weights="v")
    truth = Fit(np.zeros((1, 1)), np.full((1, 1), 0.3), np.zeros(1))
    drawn = res._analysis.data.checks.sampler(truth).draw(rng, 5000)
    for i, (_, w) in enumerate(DATA[:37].groupby("a")["v"]):
        y = rng.gamma(0.3 * w, 1 / (0.3 * w), (5000, w.size))
        log_mean = np.log(np.average(y, axis=1, weights=w))
        spread = log_mean - np.average(np.log(y), axis=1, weights=w)
        assert stats.ks_2samp(drawn.log_mean[i], log_mean).pvalue > 1e-3
        assert stats.ks_2samp(drawn.spread[i], spread).pvalue > 1e-3


@pytest.mark.slow
def test_level_of_the_weighted_tests():
    rng, data = (
        np.random.default_rng(0),
        DATA[::2].assign(v=lambda d: d["v"] * (1 + 4 * (d.a == "p"))),
    )
    found = []
    for _ in range(150):
        data["y"] = rng.gamma(data["v"], 1 / data["v"])
        res = analyse("y ~ a", data, var_weights="v", equal_shape=True, robust=True, rng=rng)
        found.append([*res.test().estimates.values(), res.gof()["pvalue"].iloc[-1]])
    for pvalues in np.transpose(found):
        assert_rate(pvalues <= 0.3, 0.3)


def test_rows_of_no_weight_are_counted_and_need_no_values():
    data = CLAIMS.assign(cost=CLAIMS["cost"].fillna(0))
    formula = "cost ~ C(model) + offset(np.log(claims))"
    res = analyse(formula, data, var_weights="claims", missing="raise")
    assert (res.nobs, res.n_dropped) == (123, 5)
    assert "weight of zero: 5" in str(res.summary())
    model = GammaModel(data["cost"], var_weights=data["claims"], exposure=data["claims"])
    assert (model.nobs, model.n_dropped) == (123, 5)
    with pytest.warns(GammaANOVAWarning, match="group 'D'.*no weight"):
        analyse(formula, data, var_weights=data["claims"] * (data["model"] != "D"))


def test_weights_follow_their_labels_and_the_subset():
    expected = analyse("y ~ a", DATA[DATA["b"] == "u"], var_weights="v").statistic
    for weights in ("v", DATA["v"][::-1], DATA["v"].tolist()):
        assert analyse("y ~ a", var_weights=weights, subset=DATA["b"] == "u").statistic == expected


def changed(value):
    return DATA.assign(v=np.where(DATA.index.isin([3, 8]), value, 2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: analyse("y ~ a", changed(-1), var_weights="v"), "negative in rows 3, 8"),
        (lambda: analyse("y ~ a", changed(np.inf), freq_weights="v"), "infinite in rows 3, 8"),
        (lambda: analyse("y ~ a", changed(1.5), freq_weights="v"), "whole number in rows 3, 8"),
        (
            lambda: analyse("y ~ a", changed(np.nan), var_weights="v", missing="raise"),
            "'v' in rows",
        ),
        (lambda: GammaModel(DATA["y"], var_weights=changed(-1)["v"]), "negative in rows 3, 8"),
        (lambda: GammaModel(DATA["y"], exposure=changed(0)["v"]), "above zero in rows 3, 8"),
        (lambda: GammaModel(DATA["y"], offset=[1, 2]), "each of the 48 rows"),
        (lambda: analyse("y ~ a", var_weights="vv"), "Did you mean 'v'"),
        (lambda: analyse("y ~ a", freq_weights=np.zeros(48)), "weight of zero"),
        (lambda: analyse("y ~ a + offset(np.log(n))"), "infinite in rows 0, 5"),
        (lambda: analyse("y ~ a + offset(1000 * t)"), r"offset\(np.log"),
        (lambda: analyse("y ~ a * offset(w)"), "interaction"),
        (lambda: analyse("y ~ a - offset(w)"), "inside offset"),
        (lambda: analyse("y ~ a + offset(b)"), "one number"),
        (lambda: analyse("y ~ a", shape_formula="~ offset(w)"), "Only the formula of the mean"),
        (lambda: analyse("Censored(y, above=y > 5) ~ a", var_weights="v"), "not available"),
        (lambda: analyse("y ~ a", var_weights="v").constant_cv_test(), "not available"),
        (lambda: GammaANOVA.from_samples([[1, 2], [3, 5]], var_weights="v"), "needs a DataFrame"),
    ],
)
def test_errors(make, message):
    with pytest.raises(GammaANOVAError, match=message):
        make()


def test_an_exposure_without_its_log_gets_a_warning():
    with pytest.warns(GammaANOVAWarning, match=r"offset\(np.log\(t\)\)"):
        analyse("y ~ a + offset(t)", DATA.assign(t=DATA["t"] * 5))


@pytest.mark.parametrize("term", ["center(x)", "I(x > x.median())"])
def test_a_term_that_cannot_see_the_frequencies_gets_a_warning(term):
    with pytest.warns(GammaANOVAWarning, match="each row once"):
        analyse(f"y ~ a + {term}", freq_weights="n")


def test_predicting_at_the_fitted_rows_keeps_the_term_that_is_not_given():
    x = np.c_[DATA["x"] ** 0, DATA["x"]]
    fit = GammaModel(DATA["y"], x, offset=DATA["w"]).fit()
    fit = pickle.loads(pickle.dumps(fit))
    assert_allclose(fit.predict(exposure=2), 2 * fit.fittedvalues)
    assert_allclose(fit.predict(offset=0), fit.fittedvalues / np.exp(DATA["w"]))
    both = GammaModel(DATA["y"], x, offset=DATA["w"], exposure=DATA["t"]).fit()
    with pytest.raises(GammaANOVAError, match="Give both"):
        both.predict(exposure=2)
    assert_allclose(both.predict(offset=DATA["w"], exposure=2), 2 * both.fittedvalues / DATA["t"])


def test_statsmodels_other_errors_count_the_frequencies():
    data = DATA.assign(k=1 + np.arange(len(DATA)) % 4)
    short = GammaModel.from_formula("y ~ a + x", data, freq_weights="k").fit()
    long = GammaModel.from_formula("y ~ a + x", data.loc[data.index.repeat(data["k"])]).fit()
    scores, bread = long.model.score_obs(long.params), np.asarray(long.cov_params())
    assert_allclose(short.bsejac, np.sqrt(np.diag(np.linalg.inv(scores.T @ scores))), rtol=1e-6)
    assert_allclose(short.bsejhj, np.sqrt(np.diag(bread @ scores.T @ scores @ bread)), rtol=1e-6)


def test_robust_errors_of_weighted_rows_are_the_hc2_sandwich():
    """The gamma model has no say in so many rows, and the first group is the widest."""
    rng, n = np.random.default_rng(0), 12_000
    data = pd.DataFrame({"g": np.arange(n) % 3, "x": rng.normal(size=n), "w": rng.uniform(1, 9, n)})
    reach = np.where(data.g == 0, 0.9, 0.4) / np.sqrt(data.w)
    data["y"] = 7 * np.exp(0.3 * data.x) * (1 + reach * rng.uniform(-1, 1, n))
    res = GammaANOVA(data, "y ~ C(g) + I(x > 0)", var_weights="w", robust=True)
    x = np.c_[np.eye(3)[data.g], (data.x > 0) - 0.5]
    bread = np.linalg.inv(x.T @ (x * data[["w"]].to_numpy()))
    scores = x * (data.w * (data.y / res.fittedvalues - 1)).to_numpy()[:, None]
    expected = np.sqrt((bread @ scores.T @ scores @ bread)[0, 0])
    mean, _, high = res.conf_int(term="g").iloc[0]
    assert np.log(high / mean) / stats.norm.isf(0.025) == pytest.approx(expected, rel=0.01)
