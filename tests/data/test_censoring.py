"""Censored data: the likelihood, its tests and its intervals."""

import json
import pickle
import re

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime
from support import HYPOTHESES, REFERENCE, WELLS_FORMULA, assert_rate, slow, wells

from gamma_anova import (
    GammaANOVA,
    GammaANOVAError,
    GammaANOVAWarning,
    GammaModel,
    datasets,
    gamma_oneway,
)
from gamma_anova._core.censoring import probability
from gamma_anova._core.censoring.scheme import Sampler

CASES = json.loads((REFERENCE / "censored.json").read_text())
OPTIONS = {"rng": 1, "n_resamples": 199}
MANGANESE, MOTORS = datasets.load("manganese"), pd.read_csv(REFERENCE / "motors.csv")
LIFE = "Censored(time, above=status == 0) ~ "
INTERVALS = "Censored(low, high) ~ "


def load(name):
    name = name.removesuffix(".csv")
    path = REFERENCE / f"{name}.csv"
    return pd.read_csv(path) if path.exists() else datasets.load(name)


def manganese(**options):
    return GammaANOVA(MANGANESE, "Censored(result) ~ C(well)", **OPTIONS | options)


def mixed(seed=0, n=36):
    """Measured values, both open ends, several limits, and intervals."""
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"g": np.arange(n) % 3, "x": rng.normal(size=n)})
    y = rng.gamma(2 + data.g, 1 / (2 + data.g)) * np.exp(0.3 * data.g + 0.2 * data.x)
    limit, coarse = rng.choice([0.4, 0.7], n), np.arange(n) % 5 == 0
    low, high = np.where(coarse, np.floor(2 * y) / 2, y), np.where(coarse, np.ceil(2 * y) / 2, y)
    return data.assign(
        low=np.where(y < limit, 0, np.where(y > 2.5, 2.5, low)),
        high=np.where(y < limit, limit, np.where(y > 2.5, np.inf, high)),
    )


def loglike(data, mean, shape):
    law = stats.gamma(shape, scale=mean / shape)
    with np.errstate(divide="ignore"):
        interval = np.log(law.cdf(data.high) - law.cdf(data.low))
    return np.where(data.low == data.high, law.logpdf(data.low), interval).sum()


def maximum(data, model, size):
    def cost(p):
        return min(-loglike(data, *np.exp(model(p))), 1e9)

    return -optimize.minimize(
        cost, np.full(size, 0.3), method="Nelder-Mead" if size < 3 else "BFGS", tol=1e-9
    ).fun


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_reference_cases(case):
    res = GammaANOVA(load(case["file"]), case["formula"], **OPTIONS | case["options"])
    assert res.nobs == case["nobs"]
    assert res.fits["unrestricted"].llf == pytest.approx(case["llf"], abs=1e-4)
    found = res.anova_table()[["df", "statistic"]]
    assert_allclose(found, [list(test.values()) for test in case["tests"].values()], atol=1e-4)


def test_envstats_published_fit():
    """EnvStats' egammaCensored on the pooled wells, with its profile interval for the mean."""
    fit = GammaModel.from_formula("Censored(result) ~ 1", MANGANESE).fit()
    mean, shape = np.exp(fit.params)
    assert_allclose([shape, mean / shape], [0.6370043, 30.8707533], rtol=1e-5)
    for limit in (12.25151, 34.35332):
        held = optimize.minimize_scalar(lambda s, m=limit: -fit.model.loglike([np.log(m), s]))
        assert 2 * (fit.llf + held.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-3)


@pytest.mark.parametrize("shape", [1e-3, 0.4, 7, 3000])
def test_probabilities_keep_their_digits_in_the_far_tails(shape):
    mpmath.mp.dps = 60
    points = np.array([-900, -45, -3, -0.9, -1e-3, 0.3, 2, 9, 15])
    low = np.r_[points, np.full(9, -np.inf), points, points]
    high = np.r_[np.full(9, np.inf), points, points + 0.4, points + 1e-9]

    def exact(start, end):
        x = [shape * mpmath.exp(mpmath.mpf(t)) for t in (start, end)]
        if start > 0:
            tails = [mpmath.gammainc(shape, v, mpmath.inf, regularized=True) for v in x]
            return float(mpmath.log(tails[0] - tails[1]))
        tails = [mpmath.gammainc(shape, 0, v, regularized=True) for v in x]
        return float(mpmath.log(tails[1] - tails[0]))

    found = probability.log_probability(low, high, np.full(low.size, np.log(shape)))
    assert_allclose(found, list(map(exact, low, high)), rtol=1e-6, atol=1e-11)


def test_every_hypothesis_against_scipy():
    data = mixed()
    g = data.g.to_numpy()
    models = {
        "unrestricted": (lambda p: (p[g], p[3 + g]), 6),
        "means": (lambda p: (p[3] + 0 * g, p[g]), 4),
        "shapes": (lambda p: (p[g], p[3] + 0 * g), 4),
        "scales": (lambda p: (p[g] + p[3], p[g]), 4),
        "distributions": (lambda p: p, 2),
    }
    res = GammaANOVA(data, INTERVALS + "C(g)", **OPTIONS)
    llf = {name: maximum(data, *model) for name, model in models.items()}
    assert_allclose([res.fits[name].llf for name in llf], list(llf.values()), atol=1e-6)
    expected = [2 * (llf["unrestricted"] - llf[name]) for name in HYPOTHESES]
    assert_allclose(res.test_table()["statistic"], expected, atol=1e-5)


@pytest.mark.parametrize("shape_formula", [None, slow("~ C(g)"), slow("~ x")])
def test_a_regression_and_its_derivatives(shape_formula):
    data = mixed()
    model = GammaModel.from_formula(INTERVALS + "C(g) + x", data, shape_formula)
    fit, x = model.fit(), np.c_[np.ones(36), data.g == 1, data.g == 2, data.x]
    z = {None: x[:, :1], "~ C(g)": x[:, :3], "~ x": x[:, ::3]}[shape_formula]
    expected = maximum(data, lambda p: (x @ p[:4], z @ p[4:]), 4 + z.shape[1])
    assert fit.llf == pytest.approx(expected, abs=1e-6)
    point = fit.params.to_numpy() + 0.1
    assert model.loglikeobs(point).sum() == pytest.approx(model.loglike(point))
    assert_allclose(model.score_obs(point).sum(axis=0), model.score(point), atol=1e-7)
    for exact, of in ((model.score, model.loglike), (model.hessian, model.score)):
        assert_allclose(exact(point), approx_fprime(point, of, 1e-4, centered=True), atol=1e-5)
    assert "Censored rows" in str(fit.summary())
    assert_allclose(fit.bootstrap(300, rng=1)[1][:4], fit.bse[:4], rtol=0.3)
    table = fit.get_prediction(data[:2]).summary_frame()
    assert (
        (table["mean_ci_lower"] < table["mean"]) & (table["mean"] < table["mean_ci_upper"])
    ).all()


@pytest.mark.slow
def test_the_highest_of_several_maxima_of_a_common_mean():
    rng = np.random.default_rng(0)
    for _ in range(12):
        y = (
            rng.gamma([[40], [25], [2]], size=(3, 7))
            / [[40], [25], [2]]
            * np.exp(rng.normal(size=(3, 1)))
        )
        limit = np.sort(y)[:, [4]] * 1.001
        data = pd.DataFrame({"g": np.repeat(range(3), 7), "low": np.minimum(y, limit).ravel()})
        data["high"] = np.where(y > limit, np.inf, y).ravel()
        means, shapes = np.geomspace(y.min(), 5 * y.max(), 150), np.geomspace(0.02, 3000, 150)
        law = stats.gamma(
            shapes[:, None, None, None], scale=(means / shapes[:, None])[..., None, None]
        )
        grid = (
            np.where(y > limit, law.logsf(limit), law.logpdf(y)).sum(axis=3).max(axis=0).sum(axis=1)
        )
        assert GammaANOVA(data, INTERVALS + "C(g)").fits["means"].llf >= grid.max()


@pytest.mark.filterwarnings("ignore:below=no is true of no row")
def test_with_nothing_censored_it_is_the_complete_data_result():
    data = datasets.load("maryland_wells").assign(no=False, text=lambda d: d.iloc[:, 1].astype(str))
    y = WELLS_FORMULA.split()[0]
    for response in ("text", f"{y}, below=no", f"{y}, {y}"):
        res = GammaANOVA(data, f"Censored({response}) ~ C(setting)", rng=1, n_resamples=499)
        assert res.test_table().equals(wells().test_table())
        assert res.conf_int().equals(wells().conf_int())


def test_a_limit_that_hides_nothing_leaves_the_small_sample_intervals():
    data = datasets.load("sierra_chloride").rename(columns={"chloride": "low"})
    data["high"] = data["low"] * np.where(data.index % 3, 1, 1 + 1e-6)
    res, complete = (GammaANOVA(data, f"{y} ~ rock") for y in ("Censored(low, high)", "low"))
    for ask in (lambda r: r.conf_int(), lambda r: r.pairwise().iloc[:, 2:6], lambda r: r.resid):
        assert_allclose(ask(res), ask(complete), rtol=1e-4, atol=1e-5)
    for parameter in ("shape", "cv", "scale"):
        assert_allclose(*(r.conf_int(parameter=parameter) for r in (res, complete)), rtol=0.01)


@pytest.mark.parametrize(("rhs", "robust"), [("C(g)", False), ("C(g)", True), ("C(g) + x", True)])
@pytest.mark.parametrize("unit", [1e-120, slow(1e120)])
@pytest.mark.sampled
def test_units_and_row_order_do_not_matter(unit, rhs, robust):
    data = mixed()
    moved = data.sample(frac=1, random_state=0).assign(
        low=lambda d: d.low * unit, high=lambda d: d.high * unit
    )
    res, other = (
        GammaANOVA(d, INTERVALS + rhs, robust=robust, rng=1, n_resamples=49) for d in (data, moved)
    )
    assert_allclose(other.test_table(), res.test_table(), rtol=1e-5)
    assert_allclose(other.conf_int() / unit, res.conf_int(), rtol=1e-5)
    assert_allclose(other.gof(), res.gof(), rtol=1e-4)
    assert_allclose(other.resid.sort_index(), res.resid, atol=1e-5)


def test_scipys_censored_data():
    value, below = (
        MANGANESE.result.str.lstrip("<").astype(float),
        MANGANESE.result.str.startswith("<"),
    )
    samples = [
        stats.CensoredData.left_censored(value[i], below[i])
        for i in MANGANESE.groupby("well").groups.values()
    ]
    for robust in (False, True):
        expected = list(manganese(robust=robust).test())
        assert_allclose(
            list(GammaANOVA.from_samples(samples, robust=robust, **OPTIONS).test()), expected
        )
        assert_allclose(list(gamma_oneway(*samples, robust=robust, **OPTIONS)), expected)
    both = stats.CensoredData([1, 2.5], left=[0.5], right=[4], interval=[[1, 2]])
    data = pd.DataFrame(
        {"low": [1, 2.5, 0, 4, 1, 3, 5, 9], "high": [1, 2.5, 0.5, np.inf, 2, 3, 5, 9]}
    )
    expected = GammaANOVA(data.assign(g=[0] * 5 + [1] * 3), INTERVALS + "C(g)").statistic
    assert gamma_oneway(both, [3, 5, 9, np.nan], nan_policy="omit", method="chi2")[
        0
    ] == pytest.approx(expected)
    assert np.isnan(gamma_oneway(both, [3, 5, 9, np.nan]).pvalue)


def replicates(data, formula, count=400):
    layout = GammaANOVA(data, formula)._analysis
    sampler = Sampler(layout.stats, layout.fit)
    low, high = layout.data.unit * np.exp(sampler.draw_rows(np.random.default_rng(0), count))
    return [
        (low[:, sampler.cell == c], high[:, sampler.cell == c])
        for c in range(layout.stats.n_groups)
    ]


def test_replicates_stop_at_the_same_count():
    for low, high in replicates(load("capacitors"), LIFE + "C(temperature) + C(voltage)"):
        assert (np.isinf(high).sum(axis=1) == 4).all()
        assert np.array_equal(np.sort(low)[:, 3], low.max(axis=1))


def test_replicates_keep_each_groups_own_limit():
    data = MOTORS[MOTORS.temp > 150]
    for (low, high), limit in zip(
        replicates(data, LIFE + "C(temp)"), (5448, 1680, 528), strict=True
    ):
        assert_allclose(low[np.isinf(high)], limit)
        assert low.max() == pytest.approx(limit)


def test_a_group_with_no_non_detects_takes_the_others_limit():
    data = pd.DataFrame({"y": ["<1", "<1", "2", "3", "1.2", "2", "6", "30"], "g": list("aaaabbbb")})
    low, high = replicates(data, "Censored(y) ~ g")[1]
    assert_allclose(high[low == 0], 1)
    assert low[low > 0].min() > 1


def test_replicates_are_inspected_on_the_same_grid():
    y = np.random.default_rng(0).gamma(3, size=40)
    data = pd.DataFrame(
        {"low": np.floor(y).clip(max=5), "high": np.where(y > 5, np.inf, np.ceil(y))}
    )
    for low, high in replicates(data.assign(g=np.arange(40) % 2), INTERVALS + "C(g)"):
        assert set(zip(low.round(6).ravel(), high.round(6).ravel(), strict=True)) == {
            *((i, i + 1) for i in range(5)),
            (5, np.inf),
        }


@pytest.mark.slow
def test_the_level_holds_where_limits_differ_between_groups():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(300):
        y = rng.gamma(1, size=(3, 8))
        samples = [
            stats.CensoredData.left_censored(np.maximum(v, c), v < c)
            for v, c in zip(y, (0.1, 0.3, 0.6), strict=True)
        ]
        pvalues.append(gamma_oneway(*samples, equal_shape=True, n_resamples=19, rng=rng).pvalue)
    assert_rate(np.array(pvalues) <= 0.2, 0.2)


@pytest.mark.slow
def test_intervals_cover_under_heavy_censoring():
    rng, covered = np.random.default_rng(0), []
    for _ in range(250):
        y = rng.gamma(0.7, 1 / 0.7, size=(2, 25))
        samples = [stats.CensoredData.right_censored(np.minimum(v, 0.5), v > 0.5) for v in y]
        family = GammaANOVA.from_samples(samples)._analysis.mean_sets(None, None)[0]
        (profile,) = family.estimates(np.zeros((1, 1), int), np.ones(1))
        covered.append(profile.z_score(np.log([1 / 0.5])) > 0)  # the unit is the limit
    assert_rate(covered, 0.5)  # the plain signed root is far off centre here


@pytest.mark.parametrize("flip", [False, True])
@pytest.mark.filterwarnings("ignore:Some means rest on censored rows alone")
@pytest.mark.sampled
def test_a_wholly_censored_group_gives_a_test_and_a_bound(flip):
    data = MOTORS.assign(time=1e7 / MOTORS.time) if flip else MOTORS
    formula = f"Censored(time, {'below' if flip else 'above'}=status == 0) ~ C(temp)"
    res = GammaANOVA(data, formula, equal_shape=True, **OPTIONS)
    rest = GammaANOVA(data[10:], formula, equal_shape=True)
    assert res.fits["unrestricted"].llf == pytest.approx(rest.fits["unrestricted"].llf, abs=1e-6)
    assert res.pvalue == 1 / 200
    assert_allclose(res.conf_int()[1:], rest.conf_int(), rtol=1e-5)
    mean, low, high = res.conf_int().iloc[0]
    assert (mean, low if flip else high) == ((0, 0) if flip else (np.inf, np.inf))
    assert res.groups["mean"].iloc[0] == res.fittedvalues[0] == mean

    # At the bound, ten censored rows have a chance of 2.5%, with the shape free to help.
    rows = pd.DataFrame({"low": np.where((data.status == 0) & flip, 0, data.time)})
    rows["high"] = np.where((data.status == 0) & (not flip), np.inf, data.time)
    start, g = np.log(res.groups["mean"].to_numpy()[1:]), np.arange(40) // 10
    held = maximum(
        rows,
        lambda p: (np.r_[np.log(high if flip else low), start + p[:3] - 0.3][g], 1 + p[3] + 0 * g),
        4,
    )
    assert np.exp(held - rest.fits["unrestricted"].llf) == pytest.approx(0.025, rel=1e-3)

    pairs = res.pairwise()
    assert pairs["reject"].equals((pairs["ci_low"] > 1) | (pairs["ci_high"] < 1))
    assert res.letters().iloc[0] == (min, max)[flip](res.letters()) not in list(res.letters())[1:]
    assert "only a one-sided bound" in " ".join(str(res.summary()).split())


def test_a_wholly_censored_group_borrows_a_shape_and_says_so():
    with pytest.warns(GammaANOVAWarning, match="group 150.*equal_shape=True"):
        res = GammaANOVA(MOTORS, LIFE + "C(temp)", **OPTIONS)
    one_shape = GammaANOVA(MOTORS, LIFE + "C(temp)", equal_shape=True)
    assert res.groups["shape"].iloc[0] == pytest.approx(one_shape.groups["shape"].iloc[0])
    assert_allclose(res.conf_int().iloc[0], one_shape.conf_int().iloc[0])
    assert list(res.test_table().index) == ["means"]
    assert list(res.conf_int(parameter="shape").iloc[0, 1:]) == [0, np.inf]
    assert res.pvalue < 0.02


@pytest.mark.filterwarnings("ignore:The bounds in group")
def test_a_group_of_non_detects_counts_only_when_it_is_clearly_lower():
    rest = pd.DataFrame(
        {
            "y": ["<1", "3", "5", "9", "4", "12", "7", "2", "8", "6", "15", "4"],
            "g": list("aaaaaabbbbbb"),
        }
    )
    few, many = (
        GammaANOVA(
            pd.concat([rest, pd.DataFrame({"y": ["<1"] * n, "g": "c"})]),
            "Censored(y) ~ g",
            **OPTIONS,
        )
        for n in (1, 15)
    )
    assert few.statistic == pytest.approx(GammaANOVA(rest, "Censored(y) ~ g").statistic)
    assert many.pvalue <= 0.02


def test_a_wholly_censored_level_in_a_larger_model():
    data = MOTORS.assign(lot=np.arange(40) % 2)
    res, rest = (GammaANOVA(d, LIFE + "C(temp) + C(lot)", **OPTIONS) for d in (data, data[10:]))
    assert_allclose(
        res.pairwise(term="lot").iloc[:, 2:6], rest.pairwise(term="lot").iloc[:, 2:6], rtol=1e-4
    )
    assert_allclose(res.conf_int(term="temp")[1:], rest.conf_int(term="temp"), rtol=1e-4)
    mean, low, high = res.conf_int(term="temp").iloc[0]
    assert 8064 < low < mean == high == np.inf
    assert res.test().n_failed == 0
    with pytest.warns(GammaANOVAWarning, match="0 or infinite"):
        GammaModel.from_formula(LIFE + "C(temp) + C(lot)", data).fit()


def test_two_groups_of_non_detects_have_no_ratio():
    data = pd.DataFrame({"y": ["<1"] * 8 + ["2", "5", "<1", "9"], "g": np.repeat(list("abc"), 4)})
    res = GammaANOVA(data, "Censored(y) ~ g", equal_shape=True, **OPTIONS)
    pair = res.pairwise().iloc[0]
    assert (np.isnan(pair["ratio"]), pair["ci_low"], pair["ci_high"], pair["pvalue"]) == (
        1,
        0,
        np.inf,
        1,
    )
    assert res.plot_pairwise().get_xlim()[0] > 0


def test_units_inspected_once_have_a_shape():
    rng = np.random.default_rng(0)
    g, visit = np.arange(400) % 2, rng.choice([1.0, 2, 3, 4, 6, 8], 400)
    failed = rng.gamma(np.r_[8, 0.8][g], 3 / np.r_[8, 0.8][g]) < visit
    data = pd.DataFrame({"g": g, "low": visit * ~failed, "high": np.where(failed, visit, np.inf)})
    expected = maximum(data, lambda p: (p[g], p[2 + g]), 4)
    res = GammaANOVA(data, INTERVALS + "C(g)", **OPTIONS)
    assert res.fits["unrestricted"].llf == pytest.approx(expected, abs=1e-6)
    assert GammaModel.from_formula(INTERVALS + "C(g)", data, "~ C(g)").fit().llf == pytest.approx(
        expected
    )
    assert res.test("shapes").pvalue == 1 / 200
    assert res.test().n_failed == 0
    assert ((res.conf_int()["ci_low"] < 3) & (res.conf_int()["ci_high"] > 3)).all()


def test_a_constant_group_has_a_robust_interval():
    data = pd.DataFrame(
        {"y": ["8", "8", "8", "<2", "3", "5", "9", "4", "6"], "g": list("aaabbbbbc")}
    )
    res = GammaANOVA(data, "Censored(y) ~ g", equal_shape=True, robust=True, n_resamples=19)
    assert np.isfinite(res.conf_int()).all(axis=None)
    assert "nan" not in str(res.summary())


def test_too_few_measured_values_name_equal_shape():
    data = pd.DataFrame({"y": ["3", "<5", "<5", "2", "7", "<1", "4"], "g": list("aaabbbb")})
    with pytest.raises(
        GammaANOVAError, match="too few measured values in group 'a'.*equal_shape=True"
    ):
        GammaANOVA(data, "Censored(y) ~ g")
    assert 0.1 < GammaANOVA(data, "Censored(y) ~ g", equal_shape=True, **OPTIONS).pvalue <= 1
    for rhs in ("g", "g + I(np.arange(7) + 0 * g.str.len())"):
        with pytest.raises(GammaANOVAError, match="Too few values are measured"):
            GammaANOVA(data.assign(y="<5"), f"Censored(y) ~ {rhs}", equal_shape=True)


def test_replicates_with_no_finite_maximum_are_counted():
    res = manganese(n_resamples=1999)
    result = res.test()
    assert result.n_failed == 0
    assert f"{result.estimates['n_unbounded']} of 1,999 replicates" in result.note
    assert "no finite maximum" in str(res.summary())


def test_the_summary():
    text = str(manganese().summary())
    assert re.search(r"well +n +Below +Mean.*\nWell.1 +5 +2 ", text)
    assert not re.search("Rahman|Classical|extrapolation", text)
    text = str(GammaANOVA(mixed(), INTERVALS + "C(g) + x", n_resamples=19).summary())
    assert re.search(r"g +n +Below +Above +Between", text)
    text = str(GammaANOVA(load("capacitors"), LIFE + "C(voltage)", n_resamples=19).summary())
    assert "extrapolation" in text
    assert max(map(len, text.splitlines())) < 80


def test_a_summary_of_large_data_runs_no_bootstrap():
    y = np.random.default_rng(0).gamma(2, size=(2, 30_000))
    res = GammaANOVA.from_samples(
        [stats.CensoredData.left_censored(v.clip(1), v < 1) for v in y], **OPTIONS
    )
    assert "not run" in str(res.summary())
    assert res.test().null_distribution.mean() == pytest.approx(1, abs=0.35)


def test_robust_intervals_tend_to_the_sandwich_and_contain_the_gammas():
    y = np.random.default_rng(0).lognormal(size=6000)
    data = pd.DataFrame({"g": np.arange(6000) % 2, "low": y * (y > 0.5), "high": y.clip(0.5)})
    fit = GammaModel.from_formula(INTERVALS + "C(g)", data).fit(cov_type="HC0")
    pair = GammaANOVA(data, INTERVALS + "C(g)", robust=True, equal_shape=True).pairwise().iloc[0]
    assert_allclose(np.log([pair["ci_low"], pair["ci_high"]]), fit.conf_int().iloc[1], atol=0.003)
    robust, gamma = manganese(robust=True), manganese()
    assert (robust.conf_int()["ci_high"] >= gamma.conf_int()["ci_high"]).all()
    assert robust.pvalue >= gamma.pvalue
    with pytest.warns(GammaANOVAWarning, match="robust=True"):
        GammaANOVA(data, INTERVALS + "C(g)").test(method="chi2")


def test_residuals_and_the_fit():
    res, data = GammaANOVA(mixed(), INTERVALS + "C(g)", **OPTIONS), mixed()
    rows = res.groups.loc[data.g]
    law = stats.gamma(rows["shape"], scale=rows["scale"])
    assert_allclose(
        res.resid, stats.norm.ppf((law.cdf(data.low) + law.cdf(data.high)) / 2), atol=1e-8
    )
    assert_allclose(res.fits["unrestricted"].resid, res.resid, atol=1e-6)
    assert res.gof().loc["pooled", "pvalue"] > 0.05
    zinc = GammaANOVA(load("copper_zinc"), "Censored(zinc) ~ zone", **OPTIONS)
    assert zinc.gof().loc["pooled", "pvalue"] < 0.02  # one well has 620, the rest 90 or less


@pytest.mark.slow
def test_gof_holds_its_level_when_every_limit_is_different():
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(200):
        y, limit = rng.gamma(1.5, size=(2, 2, 20))
        samples = [
            stats.CensoredData.right_censored(np.minimum(v, c), v > c)
            for v, c in zip(y, limit, strict=True)
        ]
        res = GammaANOVA.from_samples(samples, n_resamples=19, rng=rng)
        pvalues.append(res.gof().loc["pooled", "pvalue"])
    assert_rate(np.array(pvalues) <= 0.2, 0.2)


def test_plots_draw_bounds():
    data = mixed()
    ax = GammaANOVA(data, INTERVALS + "C(g)").plot()
    heights = np.concatenate(
        [
            c.get_offsets()[:, 1]
            for c in ax.collections
            if len(c.get_facecolor()) == 0 and hasattr(c, "get_sizes")
        ]
    )
    assert sorted(heights) == sorted([*data.high[data.low == 0], *data.low[np.isinf(data.high)]])
    assert "censored" in str(list(manganese().plot_fit().get_legend().get_texts()))


@pytest.mark.parametrize(
    "call",
    [
        lambda res: res.test(method="bartlett"),
        lambda res: res.test(method="cat"),
        lambda res: res.effect_size(),
        lambda res: res.constant_cv_test(),
        lambda res: manganese(robust=True).test("shapes"),
    ],
)
def test_what_is_not_built_is_refused(call):
    with pytest.raises(GammaANOVAError, match="censored data"):
        call(manganese())


@pytest.mark.parametrize("rhs", ["C(g)", "C(g) + x", "0 + I(x + 5)"])
def test_it_pickles(rhs):
    fit = GammaModel.from_formula(INTERVALS + rhs, mixed()).fit()
    opened = pickle.loads(pickle.dumps(fit))
    assert_allclose(opened.resid, fit.resid)
    assert_allclose(opened.bootstrap(9, rng=1)[0], fit.bootstrap(9, rng=1)[0], rtol=1e-5)
    if "g" in rhs:
        res = GammaANOVA(mixed(), INTERVALS + rhs, **OPTIONS)
        assert pickle.loads(pickle.dumps(res)).anova_table().equals(res.anova_table())


@pytest.mark.slow
def test_bounds_on_the_mean_cover_when_every_row_is_a_cell():
    """No cell then shows how often a row is censored."""
    rng, x, scores = np.random.default_rng(0), np.linspace(-1, 1, 20), []
    for _ in range(250):
        y = rng.gamma(0.3, 1 / 0.3, 20)
        data = pd.DataFrame({"x": x, "time": np.minimum(y, 0.85), "status": y < 0.85})
        (family,) = GammaANOVA(data, LIFE + "x")._analysis.mean_sets(None, None, cells=True)
        (mean,) = family.estimates(np.zeros((1, 1), int), np.ones(1))
        scores.append(mean.z_score(-np.log([data["time"].max()]))[0])
    assert_rate(np.array(scores) < -1.645, 0.05)
    assert_rate(np.array(scores) > 1.645, 0.05)
