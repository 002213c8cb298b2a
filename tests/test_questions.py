"""Means at chosen covariates and over rows, differences, probabilities, order bounds and plans."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import REFERENCE, assert_rate, glm, mixed_frame, poisons, slow, wells

from gamma_anova import GammaANOVA, GammaANOVAError, GammaANOVAWarning, datasets, simulate_power

FORMULA = "y ~ a * np.log(x) + b + w"


def predictions(fit, data, **fixed):
    return [fit.predict(data.assign(a=a, **fixed)) for a in "pqr"]


@pytest.mark.parametrize("robust", [False, True])
def test_estimates_are_those_of_statsmodels_glm(robust):
    data = mixed_frame()
    res, fit = GammaANOVA(data, FORMULA, robust=robust), glm(FORMULA, data)
    grid = pd.DataFrame({"b": ["u", "v"], "w": data["w"].mean()})
    at = {x: [np.exp(np.log(p).mean()) for p in predictions(fit, grid, x=x)] for x in (2, 7)}
    found = res.conf_int(term="a", at={"x": [2, 7]})["mean"]
    assert found.index.names == ["x", "a"]
    assert_allclose(found, at[2] + at[7], rtol=1e-7)
    rows = np.mean(predictions(fit, data), axis=1)
    assert_allclose(res.conf_int(term="a", average="rows")["mean"], rows, rtol=1e-7)
    both = res.conf_int(term="a", by="b", average="rows", at={"x": 2}).loc["v", "mean"]
    assert_allclose(both, np.mean(predictions(fit, data, x=2, b="v"), axis=1), rtol=1e-7)
    pairs = res.pairwise("p", term="a", average="rows", scale="difference")
    assert_allclose(pairs["difference"], rows[1:] - rows[0], rtol=1e-6)
    pairs = res.pairwise("p", term="a", at={"x": [7]})
    assert list(pairs)[:2] == ["x", "group1"]
    assert_allclose(pairs["ratio"], np.divide(at[7][1:], at[7][0]), rtol=1e-7)
    found = res.contrast([2, -1, -1], term="a", at={"x": 2}, scale="difference")["difference"]
    assert_allclose(found, np.dot([2, -1, -1], at[2]), rtol=1e-6)


def test_large_samples_have_the_delta_methods_limits():
    data = pd.concat([mixed_frame()] * 60, ignore_index=True)
    data["y"] = np.random.default_rng(0).gamma(2, size=len(data)) * data.eval("x ** (a == 'q')")
    res, fit = GammaANOVA(data, FORMULA), glm(FORMULA, data)
    covariance = fit.cov_params() / fit.scale / np.exp(res.fits["unrestricted"].params["log_shape"])

    def difference(params):
        fit._results.params[:] = params
        return np.diff(np.mean(predictions(fit, data), axis=1))[0]

    best = fit.params.to_numpy().copy()
    gradient = [
        (difference(best + h) - difference(best - h)) / 2e-5 for h in 1e-5 * np.eye(best.size)
    ]
    found = res.pairwise(term="a", average="rows", scale="difference", adjust="none").iloc[0]
    reach = 1.959964 * np.sqrt(gradient @ covariance @ gradient)
    assert found["ci_high"] - found["ci_low"] == pytest.approx(2 * reach, rel=0.01)


def analyses():
    motors, chicks = pd.read_csv(REFERENCE / "motors.csv"), datasets.load("chicks")
    roots, claims = datasets.load("fine_roots"), datasets.load("car_claims")
    return {
        "robust": lambda: (wells(robust=True), None),
        "larger": lambda: (poisons(), "treat"),
        "unbounded": lambda: (
            GammaANOVA(motors, "Censored(time, above=status == 0) ~ C(temp)", equal_shape=True),
            None,
        ),
        "zeros": lambda: (GammaANOVA(roots, "density ~ stock", zeros="hurdle", robust=True), None),
        "weights": lambda: (
            GammaANOVA(claims, "cost ~ model", var_weights="claims", robust=True),
            None,
        ),
        "clusters": lambda: (
            GammaANOVA(chicks.query("day < 7"), "weight ~ C(day)", cluster="chick"),
            None,
        ),
    }


@pytest.mark.parametrize("kind", analyses())
@pytest.mark.parametrize("alternative", ["two-sided", slow("less"), slow("greater")])
@pytest.mark.sampled
def test_a_difference_has_the_verdict_of_its_ratio(kind, alternative):
    res, term = analyses()[kind]()
    options = {"term": term, "alternative": alternative, "alpha": 0.1}
    ratios, found = res.pairwise(**options), res.pairwise(scale="difference", **options)
    assert list(found) == [name.replace("ratio", "difference") for name in ratios]
    pd.testing.assert_frame_equal(found.iloc[:, 5:], ratios.iloc[:, 5:])
    assert list(found.eval("ci_low > 0 or ci_high < 0")) == list(ratios["reject"])
    assert found.eval("ci_low <= difference <= ci_high").all()
    means = res.conf_int(term=term)["mean"]
    assert_allclose(
        found["difference"], means[found["group2"]].to_numpy() - means[found["group1"]].to_numpy()
    )


def test_differences_of_nearly_normal_data_are_tukeys():
    samples = 1e4 + np.random.default_rng(0).normal([[0], [1], [3]], size=(3, 40))
    found = GammaANOVA.from_samples(samples, equal_shape=True).pairwise(scale="difference")
    theirs = stats.tukey_hsd(*samples).confidence_interval()
    for name, limits in (("ci_low", theirs.low), ("ci_high", theirs.high)):
        assert_allclose(found[name], limits[[1, 2, 2], [0, 0, 1]], atol=0.002)


def test_at_warns_of_extrapolation_and_refuses_what_it_cannot_set():
    res = GammaANOVA(mixed_frame(), FORMULA)
    with pytest.warns(GammaANOVAWarning, match="x = 20 is outside the data.*extrapolation"):
        res.letters("a", at={"x": 20})
    for at, message in (
        ({"X": 2}, "Did you mean 'x'"),
        ({"b": "u"}, "pass by='b'"),
        ({"x": "low"}, "must be a value such as"),
        ({"x": []}, "must be a value such as"),
        ({"x": np.nan}, "must be a value such as"),
        (2, "by column"),
    ):
        with pytest.raises(GammaANOVAError, match=message):
            res.conf_int(term="a", at=at)
    with pytest.warns(GammaANOVAWarning), pytest.raises(GammaANOVAError, match="no value at"):
        res.conf_int(term="a", at={"x": -1})
    with pytest.raises(GammaANOVAError, match="has none"):
        wells().conf_int(at={"x": 1})
    with pytest.raises(GammaANOVAError, match="average='rows' is not available for quantiles"):
        res.quantile(0.5, average="rows")


def tails():
    motors, roots = pd.read_csv(REFERENCE / "motors.csv"), datasets.load("fine_roots")
    life = "Censored(time, above=status == 0) ~ I(1000 / (temp + 273))"
    return {
        "groups": lambda: (poisons("time ~ treat"), {}),
        "at": lambda: (GammaANOVA(motors, life), {"at": {"temp": [150, 180]}}),
        "zeros": lambda: (GammaANOVA(roots, "density ~ stock", zeros="hurdle"), {}),
    }


@pytest.mark.filterwarnings("ignore:The gamma model does not fit")
@pytest.mark.parametrize("kind", ["groups", "at", slow("zeros")])
@pytest.mark.sampled
def test_cdf_is_the_inverse_of_quantile_and_so_are_its_limits(kind):
    res, options = tails()[kind]()
    quantile = res.quantile(0.8, **options).iloc[1]
    for column, own in (("quantile", "probability"), ("ci_low", "ci_high"), ("ci_high", "ci_low")):
        assert res.cdf(quantile[column], **options)[own].iloc[1] == pytest.approx(0.8, abs=1e-4)


def test_cdf_is_scipys_and_far_values_have_bounds():
    hours = datasets.load("aircraft")["hours"]
    shape, _, scale = stats.gamma.fit(hours, floc=0)
    res, values = GammaANOVA(hours.to_frame(), "hours ~ 1"), [1e-12, 1, 50, 2000, 1e9]
    found = res.cdf(values)
    assert_allclose(found["probability"], stats.gamma.cdf(values, shape, scale=scale), rtol=1e-6)
    assert found.eval("0 <= ci_low <= probability <= ci_high <= 1").all()
    assert res.cdf(50, alternative="less")["ci_low"].item() == 0
    with pytest.raises(GammaANOVAError, match="value must be a positive number"):
        res.cdf(-1)


def one_sample(y, response="y", **options):
    return GammaANOVA(pd.DataFrame({"y": y}), f"{response} ~ 1", robust=True, **options)


def test_order_bounds_are_scipys_where_there_are_rows_enough():
    y = np.random.default_rng(0).lognormal(size=120)
    for q in (0.1, 0.5, 0.95):
        for alternative in ("two-sided", "less", "greater"):
            found = one_sample(y).quantile(q, alternative=alternative)
            theirs = stats.quantile_test(y, p=q, alternative=alternative).confidence_interval()
            assert_allclose(found.iloc[0], [np.quantile(y, q), max(theirs.low, 0), theirs.high])
    assert found.attrs["method"] == "order"
    found, theirs = one_sample(y).cdf(2).iloc[0], stats.binomtest(int((y <= 2).sum()), 120)
    assert_allclose(found, [theirs.statistic, *theirs.proportion_ci()])


@pytest.mark.parametrize("n", [slow(2), 9, slow(20)])
def test_the_extrapolated_bound_is_exact_for_exponential_logs(n):
    """Hanson and Koopmans's least favourable case, for the upper bound and for the lower."""
    y = np.exp(np.random.default_rng(n).exponential(size=(1500, n)))
    res = GammaANOVA.from_samples(y, equal_shape=True)
    assert_rate(res.quantile(0.95, method="order", alternative="less")["ci_high"] >= 20, 0.95)
    res = GammaANOVA.from_samples(1 / y, equal_shape=True)
    assert_rate(res.quantile(0.1, method="order", alternative="greater")["ci_low"] <= 0.1, 0.95)


def test_order_statistics_take_zeros_non_detects_survivors_and_frequencies():
    y = np.sort(np.random.default_rng(1).lognormal(size=25))
    upper = one_sample(y).quantile(0.95, alternative="less")
    assert_allclose(
        one_sample(y * (y > y[5]), zeros="hurdle").quantile(0.95, alternative="less"), upper
    )
    hidden = one_sample(y.clip(y[5]), f"Censored(y, below=y == {float(y[5])!r})")
    assert_allclose(hidden.quantile(0.95, alternative="less"), upper)
    assert hidden.cdf(y[9])["probability"].item() == 0.4
    with pytest.raises(GammaANOVAError, match="censoring hides the answer.*method='gamma'"):
        hidden.quantile(0.1, method="order")
    with pytest.warns(GammaANOVAWarning, match="Order statistics cannot be used"):
        assert hidden.quantile(0.1).attrs["method"] == "gamma"
    stopped = one_sample(y.clip(0, y[20]), f"Censored(y, above=y == {float(y[20])!r})")
    assert_allclose(
        stopped.quantile(0.1, alternative="greater"),
        one_sample(y).quantile(0.1, alternative="greater"),
    )
    counts = 1 + np.arange(25) % 3
    assert_allclose(
        one_sample(y, freq_weights=counts).quantile([0.05, 0.9]),
        one_sample(np.repeat(y, counts)).quantile([0.05, 0.9]),
    )


def test_order_statistics_are_for_cells_and_not_for_margins_or_covariates():
    res, data = poisons(robust=True), datasets.load("poisons")
    assert_allclose(
        res.quantile(0.5)["quantile"], data.groupby(["poison", "treat"])["time"].median()
    )
    with pytest.raises(GammaANOVAError, match="these differ in poison"):
        res.quantile(0.5, term="treat", method="order")


def test_the_robust_effect_size_is_the_same_estimate_with_no_interval():
    for analyse in (wells, poisons):
        found, plain = (np.atleast_2d(analyse(robust=r).effect_size()) for r in (True, False))
        assert_allclose(found[:, :2], plain[:, :2])
        assert np.isnan(found[:, 2:]).all()


def gamma_pilot(**options):
    """Quantiles, so that it shows the gamma of shape 4 as exactly as 300 rows can."""
    y = stats.gamma.ppf((np.arange(300) + 0.5) / 300, 4)
    return GammaANOVA.from_samples({"a": y, "b": 2 * y, "c": 3 * y}, rng=1, **options)


@pytest.mark.slow
def test_a_gamma_pilot_gives_the_gamma_power():
    expected = simulate_power([1, 1, 1.6], 4, 12, n_sim=4000, n_resamples=99, rng=1).power
    pilot = gamma_pilot()
    found = pilot.simulate_power(12, [1, 1, 1.6], n_sim=300, n_resamples=99)
    assert found.power == pytest.approx(expected, abs=4 * found.se)
    mean, options = pilot.groups["mean"]["a"], {"n_sim": 30, "n_resamples": 19}
    by_label = pilot.simulate_power(5, {"c": 1.6 * mean, "b": mean}, **options)
    with ThreadPoolExecutor(2) as pool:
        assert pilot.simulate_power([5] * 3, [1, 1, 1.6], executor=pool, **options) == by_label


@pytest.mark.slow
def test_a_plan_reaches_the_power_of_the_robust_test_on_heavy_tails():
    rng = np.random.default_rng(0)
    y = stats.lognorm.ppf((np.arange(2000) + 0.5) / 2000, 0.9)
    plan = GammaANOVA.from_samples([y] * 3, robust=True, rng=1).solve_sample_size([1, 1, 1.7])
    assert 0.8 <= plan.power < 0.87
    fresh = (rng.choice(y, (3, plan.nobs[0])) * [[1], [1], [1.7]] for _ in range(400))
    tests = (GammaANOVA.from_samples(one, robust=True, n_resamples=199, rng=rng) for one in fresh)
    assert_rate([res.pvalue <= 0.05 for res in tests], plan.power)


def test_a_small_pilot_is_doubted_and_others_are_refused():
    with pytest.warns(GammaANOVAWarning, match="too small to show its tail in groups 'G', 'H'"):
        assert wells(robust=True).solve_sample_size(n_sim=20, n_resamples=19).power >= 0.8
    censored = GammaANOVA(datasets.load("manganese"), "Censored(result) ~ well")
    clustered = GammaANOVA(datasets.load("chicks"), "weight ~ C(diet)", cluster="chick")
    for res, message in ((poisons(), "one-way"), (censored, "censored"), (clustered, "cluster")):
        with pytest.raises(GammaANOVAError, match=f"simulate_power.*{message}"):
            res.simulate_power(10)
    with pytest.raises(GammaANOVAError, match="means are equal"):
        gamma_pilot().solve_sample_size([1, 1, 1])
    with pytest.raises(GammaANOVAError, match="each of the pilot's 3 groups"):
        gamma_pilot().simulate_power(5, [1, 2])
