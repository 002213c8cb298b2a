"""The remedies for limits of size, of a model and of a plot answer the question that was asked."""

from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import advice, glm, mixed_frame, quick

from gamma_anova import GammaANOVA, GammaModel, gamma_oneway

D = mixed_frame().assign(id=np.arange(48) // 2, t=np.arange(48) // 12)
D = D.assign(z=D.y.where(D.index % 5 > 0, 0), v=D.y.clip(upper=6), high=D.y > 6)
MEANS, CELLS = D.groupby("a").y.mean(), D.groupby(["a", "b"]).y.mean()
RATIOS = [MEANS.q / MEANS.p, MEANS.r / MEANS.p, MEANS.r / MEANS.q]
CORNER = (D.a == "r") & (D.b == "v")
HOLE, SMALL = D[~CORNER], D.groupby(["a", "b"]).head(4)
WILD = D.assign(y=np.where(D.index % 16 == 0, 60, 1 + D.w / 10))
SHAPES = SMALL.a.map({"p": 300, "q": 300, "r": 1})
UNEQUAL = SMALL.assign(y=np.random.default_rng(0).gamma(SHAPES, 1 / SHAPES))
LATE = D.assign(y=D.z.mask(D.t < 2, 0))
DOSED = D.assign(dose=D.a.map({"p": 1, "q": 2, "r": 4}))
DRY = D.assign(y=D.z.mask(D.a == "r", D.y))
SPARSE = pd.DataFrame({"b": np.repeat(["u", "v"], 16), "y": [0] * 15 + [1.5] + [0] * 14 + [5, 7]})
LOST = D.assign(y=D.y.mask(CORNER, 50))
NESTED = D.assign(c=D.b.mask(CORNER, "w"))
P, Q = D.y[:16].to_numpy(), D.y[16:32].to_numpy()


def of(rhs="a", data=D, **options):
    return quick(data, f"y ~ {rhs}", **options)


def lost():
    return quick(LOST, "Censored(y, above=y == 50) ~ a * b")


def unseen(**options):
    return quick(D.assign(y=D.y.mask(D.a == "r", 50)), "Censored(y, above=y == 50) ~ a", **options)


def censored(data=D, **options):
    return quick(data, "Censored(v, above=high) ~ a", **options)


def censored_mean(rows):
    sample = stats.CensoredData.right_censored(rows.v, rows.high)
    return np.prod(stats.gamma.fit(sample, 4, floc=0)[::2])


def model(rhs="x", data=D, **options):
    return GammaModel.from_formula(f"y ~ {rhs}", data).fit(**options)


def lrt(full, null, data=D):
    """The likelihood ratio of two nested models with one shape, from statsmodels' means."""
    return 2 * (best(full, data) - best(null, data))


def best(rhs, data):
    ratio = data.y / (mean := glm(f"y ~ {rhs}", data).fittedvalues)
    shape = stats.gamma.fit(ratio, floc=0)[0]
    return stats.gamma.logpdf(data.y, shape, scale=mean / shape).sum()


def shapes_lrt(data=D):
    own = sum(best("1", part) for _, part in data.groupby("a"))
    return 2 * (own - best("a", data))


def medians(data=D):
    return [stats.gamma.median(*stats.gamma.fit(y, floc=0)) for _, y in data.groupby("a").y]


CASES = {
    "a number as the term": (
        lambda: of("a + x").pairwise(term="x"),
        r"use slope\(\)",
        lambda: of("a + x").slope()["ratio"],
        lambda: np.exp(glm("y ~ a + x", D).params["x"]),
    ),
    "max-T over rows": (
        lambda: of("a * b").pairwise(term="a", average="rows", adjust="bootstrap"),
        "Leave out adjust",
        lambda: of("a * b").pairwise(term="a", average="rows")["ratio"],
        lambda: RATIOS,
    ),
    "max-T with zeros": (
        lambda: quick(D, "z ~ a * b", zeros="hurdle").pairwise(
            term="b", by="a", adjust="bootstrap"
        ),
        "Use the default",
        lambda: quick(D, "z ~ a * b", zeros="hurdle").pairwise(term="b", by="a")["ratio"],
        lambda: D.groupby(["a", "b"]).z.mean().unstack().eval("v / u"),
    ),
    "rows whose mean is infinite": (
        lambda: lost().conf_int(term="a", average="rows"),
        "no average over all the rows.*with by=",
        lambda: lost().conf_int(term="b", by="a")["mean"],
        lambda: [*CELLS[:5], np.inf],
    ),
    "a shape that depends on more": (
        lambda: of("a", shape_formula="~ b").quantile(0.5),
        "Add that to the formula of the mean",
        lambda: of("a * b", shape_formula="~ a * b").quantile(0.5, term="a", by="b")["quantile"],
        lambda: medians(D[D.b == "u"]) + medians(D[D.b == "v"]),
    ),
    "the shape of an empty cell": (
        lambda: of("a + b", HOLE, shape_formula="~ a * b").quantile(0.5, term="a"),
        "Use a simpler model of it",
        lambda: of("a + b", HOLE).quantile(0.5, term="a")["quantile"].pct_change().iloc[1] + 1,
        lambda: np.exp(glm("y ~ a + b", HOLE).params["a[T.q]"]),
    ),
    "the observed cells": (
        lambda: of("a * b", HOLE).contrast([1, 0, -1], term="a"),
        r"C\(a\):C\(b\)",
        lambda: of("C(a):C(b)", HOLE).conf_int()["mean"],
        lambda: CELLS[:5],
    ),
    "one level within each": (
        lambda: of("a / c + x", D.assign(c=D.a)).pairwise(term="c", by="a"),
        "mixes in the effect of a",
        lambda: of("a / c", D.assign(c=D.a)).pairwise(term="c")["ratio"],
        lambda: RATIOS,
    ),
    "a step set by at": (
        lambda: of("C(x > 5) + x").pairwise(at={"x": 4}),
        "pass conf_int a list",
        lambda: of("C(x > 5) + x").conf_int(at={"x": [4, 6]})["mean"],
        lambda: glm("y ~ C(x > 5) + x", D).predict(pd.DataFrame({"x": [4, 6]})),
    ),
    "groups too small for their own shapes": (
        lambda: of("a", D.groupby("a").head(3)).pairwise(),
        "Passing equal_shape=True",
        lambda: of("a", D.groupby("a").head(3), equal_shape=True).statistic,
        lambda: lrt("a", "1", D.groupby("a").head(3)),
    ),
    "CVs that differ": (
        lambda: of("a + b", UNEQUAL, robust=True).pairwise(term="a"),
        'Pass equal_shape=False, or shape_formula="~ a"',
        lambda: of("a + b", UNEQUAL, robust=True, shape_formula="~ a").pairwise(term="a").reject,
        lambda: [False] * 3,
    ),
    "a quantile of data that are not gamma": (
        lambda: of("a", WILD).quantile(0.5),
        "method='order' needs no such model",
        lambda: of("a", WILD).quantile(0.5, method="order")["quantile"],
        lambda: WILD.groupby("a").y.median(),
    ),
    "order statistics with a covariate": (
        lambda: of("a + x").quantile(0.5, method="order"),
        "Pass method='gamma', if",
        lambda: of("a + x").quantile(0.5, method="gamma")["quantile"].pct_change().iloc[1] + 1,
        lambda: np.exp(glm("y ~ a + x", D).params["a[T.q]"]),
    ),
    "no probabilities": (
        lambda: of().quantile([]),
        "a list of them",
        lambda: of().quantile([0.5])["quantile"],
        medians,
    ),
    "a robust trend into zeros": (
        lambda: of("I(t)", LATE, zeros="hurdle", zero_formula="~ 1", robust=True).slope(),
        "no robust answer for the whole range.*keeping its other zeros",
        lambda: of("I(t)", LATE, zeros="hurdle", robust=True, subset=D.t > 1).slope()["ratio"],
        lambda: D.z[D.t == 3].mean() / D.z[D.t == 2].mean(),
    ),
    "a robust test of a slope in the shape": (
        lambda: of("a + x", shape_formula="~ x", robust=True).test("shapes"),
        "leave out robust=True",
        lambda: of("a + x", shape_formula="~ x").test("shapes").df,
        lambda: 1,
    ),
    "no cells for shapes": (
        lambda: of("x", equal_shape=False),
        "shape_formula instead",
        lambda: of("x", shape_formula="~ a").test("shapes").df,
        lambda: 2,
    ),
    "the effect size with several shapes": (
        lambda: of("a * b", equal_shape=False).effect_size(),
        r"ratios of pairwise\(\)",
        lambda: of("a * b", equal_shape=False).pairwise(term="b", by="a")["ratio"],
        lambda: CELLS.unstack().eval("v / u"),
    ),
    "type III with an empty cell": (
        lambda: of("a * b", HOLE).anova_table(typ=3),
        "Use typ=2",
        lambda: of("a * b", HOLE).anova_table(typ=2).loc["b", "statistic"],
        lambda: lrt("a + b", "a", HOLE),
    ),
    "a shared term": (
        lambda: of("a:x + b:x").anova_table(typ=3),
        "need the term x.*Add it",
        lambda: of("x + a:x + b:x").anova_table(typ=3).loc["b:x", "statistic"],
        lambda: lrt("a:x + b:x", "a:x"),
    ),
    "the shapes beside a group of one": (
        lambda: of("a", D[:33], equal_shape=True).test("shapes"),
        "Leave those groups out",
        lambda: of("a", D[:32], equal_shape=True).test("shapes").statistic,
        lambda: shapes_lrt(D[:32]),
    ),
    "cat for distributions": (
        lambda: of().test("distributions", method="cat"),
        "Use 'bootstrap'",
        lambda: of().test("distributions", method="bootstrap").statistic,
        lambda: shapes_lrt() + lrt("a", "1"),
    ),
    "Rahman's test with zeros": (
        lambda: quick(D, "z ~ a", zeros="hurdle").constant_cv_test(),
        r"given ratios contrast\(\)",
        lambda: quick(D, "z ~ a", zeros="hurdle").contrast([-1, 1, 0])["ratio"],
        lambda: D.z[16:32].mean() / D.z[:16].mean(),
    ),
    "a term for each unit": (
        lambda: of("C(id) * x", cluster="id", data=D.assign(id=D.index // 8)),
        "Take that term out",
        lambda: of("b", cluster="t").groups["mean"],
        lambda: D.groupby("b").y.mean(),
    ),
    "units of one row": (
        lambda: of(cluster=np.arange(48)),
        "If they are, leave out cluster",
        lambda: of().groups["mean"],
        lambda: MEANS,
    ),
    "a column called ratio": (
        lambda: of("a * ratio", D.assign(ratio=D.b)).pairwise(term="a", by="ratio"),
        "rename that column",
        lambda: of("a * b").pairwise(term="a", by="b")["ratio"][0],
        lambda: CELLS.q.u / CELLS.p.u,
    ),
    "Wald tests of terms": (
        lambda: model("a + x").wald_test_terms(),
        "anova_table",
        lambda: of("a + x").anova_table().loc["a", "statistic"],
        lambda: lrt("a + x", "x"),
    ),
    "a model that understates the variance": (
        lambda: model("a", WILD).summary(),
        "cov_type='HC0'",
        lambda: model("a", WILD, cov_type="HC0").bse[:3],
        lambda: glm("y ~ a", WILD, cov_type="HC0").bse,
    ),
    "an optimiser that stops early": (
        lambda: model(method="nm", maxiter=1, start_params=[30, 5, -9]),
        r"Call fit\(\) with no arguments",
        lambda: model().params[:2],
        lambda: glm("y ~ x", D).params,
    ),
    "an interval from a test": (
        lambda: gamma_oneway(P, Q, method="chi2").conf_int(),
        "pairwise",
        lambda: GammaANOVA.from_samples([P, Q]).pairwise()["ratio"],
        lambda: Q.mean() / P.mean(),
    ),
    "a term as alpha": (
        lambda: of("a * b").conf_int("b"),
        "as term=",
        lambda: of("a * b").conf_int(term="b")["mean"],
        lambda: stats.gmean(CELLS.unstack()),
    ),
    "unknown labels in a contrast": (
        lambda: of().contrast("Q - P"),
        "Use the groups' labels",
        lambda: of().contrast("q - p")["ratio"],
        lambda: RATIOS[0],
    ),
    "numbers as labels": (
        lambda: of("C(t)").contrast("2 * 1 - 0 - 2"),
        r"mean\[",
        lambda: of("C(t)").contrast("2 * mean[1] - mean[0] - mean[2]")["ratio"],
        lambda: np.prod(D.groupby("t").y.mean() ** [-1, 2, -1, 0]),
    ),
    "a number that is also a label": (
        lambda: of("a + C(x > 5) + x").conf_int(term="a"),
        "Choose one, as in at=",
        lambda: of("a + C(x > 5) + x").conf_int(term="a", at={"x": 4})["mean"],
        lambda: glm("y ~ a + C(x > 5) + x", D).predict(pd.DataFrame({"a": list("pqr"), "x": 4})),
    ),
    "a sum with an infinite mean": (
        lambda: unseen(equal_shape=True).contrast([1, -0.5, -0.5], scale="difference"),
        "has no answer. pairwise",
        lambda: unseen(equal_shape=True).pairwise(scale="difference")["difference"],
        lambda: [MEANS.q - MEANS.p, np.inf, np.inf],
    ),
    "bounds that fix no shape": (
        unseen,
        "Consider equal_shape=True",
        lambda: unseen(equal_shape=True).conf_int()["mean"],
        lambda: [*MEANS[:2], np.inf],
    ),
    "coefficients of an infinite mean": (
        lambda: GammaModel.from_formula("Censored(y, above=y == 50) ~ a * b", LOST).fit(),
        "GammaANOVA's tests and its one-sided bounds",
        lambda: lost().conf_int(term="b", by="a")["ci_low"].between(50, 500),
        lambda: [False] * 5 + [True],
    ),
    "coefficients of a share of 0": (
        lambda: GammaModel.from_formula("y ~ a", DRY, zeros="hurdle").fit(),
        "GammaANOVA's tests and intervals",
        lambda: of("a", DRY, zeros="hurdle").conf_int()["mean"],
        lambda: DRY.groupby("a").y.mean(),
    ),
    "every row flagged": (
        lambda: quick(D, "Censored(y, above=y > 0) ~ a"),
        "check that it marks the censored rows",
        lambda: censored().groups["mean"].iloc[0],
        lambda: censored_mean(D[:16]),
    ),
    "a quantile of nothing but zeros": (
        lambda: of(
            "a + b", D.assign(y=D.z.mask(CORNER, 0)), zeros="hurdle", zero_formula="~ a * b"
        ).quantile(0.9, term="a", by="b"),
        "leave that cell out",
        lambda: of("C(a):C(b)", HOLE, zeros="hurdle", equal_shape=False).quantile(0.5)["quantile"],
        lambda: [
            stats.gamma.median(*stats.gamma.fit(y, floc=0)) for _, y in HOLE.groupby(["a", "b"]).y
        ],
    ),
    "a robust limit of infinity": (
        lambda: of("b", SPARSE, zeros="hurdle", equal_shape=True, robust=True).pairwise(),
        "For the gamma model's limit, leave out robust=True",
        lambda: (
            of("b", SPARSE, zeros="hurdle", equal_shape=True)
            .pairwise()
            .query("0 < ci_low < ci_high < 1e3")["ratio"]
            .item()
        ),
        lambda: (5 + 7) / 1.5,
    ),
    "a level of one unit": (
        lambda: of(cluster=D.id.mask(D.a == "r", 99)),
        "leaving those rows out",
        lambda: of(cluster="id", subset=D.a != "r").groups["mean"],
        lambda: MEANS[:2],
    ),
    "the means of units": (
        lambda: of("C(t) + b", cluster="t").conf_int(term="t"),
        "fittedvalues has each unit's own means",
        lambda: of("C(t) + b", cluster="t").fittedvalues,
        lambda: glm("y ~ C(t) + b", D).fittedvalues,
    ),
    "too few units": (
        lambda: of("I(dose) + I(dose**2) + b", DOSED, cluster="a"),
        "Drop such a term",
        lambda: of("b", cluster="a").groups["mean"],
        lambda: D.groupby("b").y.mean(),
    ),
    "units that cannot be sorted": (
        lambda: of("b", cluster=[1, pd.Timestamp("2020")] * 24),
        "a number or a name",
        lambda: of("b", cluster="id").groups["mean"],
        lambda: D.groupby("b").y.mean(),
    ),
    "colons in labels": (
        lambda: of("a:b", D.replace({"p": "1:2", "q": "1", "u": "2:3", "v": "3"})),
        "Take the colons out",
        lambda: of("a:b").groups["mean"],
        lambda: CELLS,
    ),
    "many responses that are not gamma": (
        lambda: gamma_oneway(*np.tile(WILD.y.to_numpy().reshape(3, 16, 1), 5), method="chi2"),
        "responses.*Pass robust=True",
        lambda: (
            gamma_oneway(
                *np.tile(WILD.y.to_numpy().reshape(3, 16, 1), 5), method="chi2", robust=True
            ).statistic
        ),
        lambda: of("a", WILD, robust=True).statistic,
    ),
    "half of an offset": (
        lambda: (
            GammaModel(D.y, np.ones(48), offset=D.w, exposure=D.x).fit().predict(offset=0 * D.w)
        ),
        "Give both, or neither",
        lambda: (
            GammaModel(D.y, np.ones(48), offset=D.w, exposure=D.x)
            .fit()
            .predict(offset=0 * D.w, exposure=D.x)
        ),
        lambda: D.x * (D.y / D.x / np.exp(D.w)).mean(),
    ),
    "a right side alone": (
        lambda: of().constant_cv_test(q=[1]),
        "give r_matrix too",
        lambda: of().constant_cv_test([[-1, 1, 0]], q=[0], method="sandwich").statistic,
        lambda: of().constant_cv_test("q = p", method="sandwich").statistic,
    ),
    "a value out of a term's reach": (
        lambda: of("a + np.log(x)").conf_int(at={"x": -1}),
        "within the data",
        lambda: of("a + np.log(x)").conf_int(at={"x": 4})["mean"],
        lambda: glm("y ~ a + np.log(x)", D).predict(pd.DataFrame({"a": list("pqr"), "x": 4})),
    ),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.sampled
def test_the_remedy_gives_the_answer(name):
    fault, told, remedy, answer = CASES[name]
    advice(fault, told)
    assert_allclose(remedy(), answer(), rtol=1e-4)


# The module and its limit, lowered; the call that passes it; the advice; as advised; the answer.
LIMITS = {
    "pairs": (
        ("_analysis.estimates.pairs", "MAX_PAIRS", 2),
        lambda: of().pairwise(),
        "with a control",
        lambda: of().pairwise(control="p")["ratio"],
        lambda: RATIOS[:2],
    ),
    "the grid": (
        ("_analysis.designs.grid", "_MAX_GRID", 5),
        lambda: of("a * b").conf_int(term="a"),
        "fewer factors",
        lambda: of().conf_int()["mean"],
        lambda: MEANS,
    ),
    "joint intervals": (
        ("_data.estimators.groups", "MOST_JOINT", 2),
        lambda: censored(equal_shape=True).conf_int(),
        "by subset=",
        lambda: censored(equal_shape=True, subset=D.a != "r").conf_int()["mean"],
        lambda: censored(D[:32], equal_shape=True).groups["mean"],
    ),
    "Rahman's draws": (
        ("_analysis.tests.rahman", "_MOST_DRAWN", 40),
        lambda: of().constant_cv_test(method="bootstrap"),
        "method='sandwich'",
        lambda: of().constant_cv_test(method="sandwich").df,
        lambda: 2,
    ),
    "curves": (
        ("_report.curves", "_MOST_CURVES", 2),
        lambda: of("a * x + b").plot("x", by="a"),
        "another factor as by",
        lambda: bool(of("a * x + b").plot("x", by="b").lines),
        lambda: True,
    ),
    "drawn means": (
        ("_report.drawing", "_MOST_ROWS", 2),
        lambda: of().plot(),
        r"conf_int\(\)",
        lambda: of().conf_int()["mean"],
        lambda: MEANS,
    ),
    "drawn pairs": (
        ("_report.drawing", "_MOST_ROWS", 2),
        lambda: of().plot_pairwise(),
        "control",
        lambda: len(of().plot_pairwise(control="p").get_yticks()),
        lambda: 2,
    ),
}


@pytest.mark.parametrize("name", LIMITS)
def test_limits_of_size(name, monkeypatch):
    (module, *limit), fault, told, remedy, answer = LIMITS[name]
    monkeypatch.setattr(import_module(f"gamma_anova.{module}"), *limit)
    advice(fault, told)
    assert_allclose(remedy(), answer(), rtol=1e-4)


def test_a_sample_of_censored_units():
    data = D.assign(counts=np.where(D.high, 10**5, 10**6))
    told = advice(lambda: censored(data, freq_weights="counts"), r"freq_weights=(np.*)\.")[1]
    sampled = eval(told.replace("rng()", "rng(0)"), {"np": np, "counts": data.counts})
    right = censored(data, freq_weights=data.counts // 10**5).groups["mean"]
    assert_allclose(censored(data, freq_weights=sampled).groups["mean"], right, rtol=5e-3)


@pytest.mark.parametrize("alpha", [5e-4, 2e-4])
def test_more_permutations_reach_alpha(alpha, monkeypatch):
    monkeypatch.setattr("gamma_anova._analysis.tests.policy._ALL_PERMUTATIONS", 1e-3)

    def pairs(count):
        return of(robust=True, n_resamples=count).pairwise(alpha=alpha, adjust="bootstrap")

    count = advice(lambda: pairs(9999), r"Raise n_resamples to ([\d,]+),")[1]
    assert_allclose(pairs(int(count.replace(",", "")))["ratio"], RATIOS)


@pytest.mark.parametrize(
    ("call", "told"),
    [
        (lambda: of("a + x", WILD).quantile(0.5), "with no covariate.*no remedy"),
        (lambda: of("a", WILD, var_weights="w").quantile(0.5), "individual values.*no remedy"),
        (lambda: of("a * I(dose)", DOSED).plot("dose"), "constant within each group, no model"),
    ],
)
def test_where_there_is_no_remedy(call, told):
    advice(call, told)


@pytest.mark.parametrize(
    ("fault", "told", "remedy"),
    [
        (lambda: of("x + w").plot(), r"plot\('x'\)", lambda: of("x + w").plot("x")),
        (lambda: of("b").plot(join=True), "cluster", lambda: of("b", cluster="t").plot(join=True)),
        (
            lambda: of().plot_null(method="chi2"),
            "Use 'bootstrap'",
            lambda: of().plot_null(method="bootstrap"),
        ),
        (
            lambda: of("a / c", NESTED).plot_interaction("c", by="a"),
            r"Use plot\(\)",
            lambda: of("a / c", NESTED).plot("c", by="a"),
        ),
    ],
)
def test_the_advised_plot_is_drawn(fault, told, remedy):
    advice(fault, told)
    assert remedy().figure.axes


def test_a_report_of_means_at_chosen_values():
    advice(lambda: of("x").report(scale="difference"), "pass at=")
    mean = glm("y ~ x", D).predict(pd.DataFrame({"x": [4]}))[0]
    assert f"{mean:.3g}" in str(of("x").report(at={"x": 4}))
