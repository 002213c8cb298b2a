"""The remedies for faulty aggregates, bounds, flags and labels give the clean data's answer."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import advice, glm, mixed_frame, quick

from gamma_anova import GammaANOVA, GammaModel, gamma_oneway, shiue_bain_test

D = mixed_frame().assign(id=np.arange(48) // 2, k=np.arange(48) % 3 + 1)
D = D.assign(low=D.y < 2, high=D.y > 5, z=D.y.mask((D.index % 5 == 0) & (D.a != "r"), 0))
D = D.assign(v=D.y.clip(2), note=np.where(D.low, "nd", "ok"))
FIRST, SECOND = D.index[D.low][:2]
MEANS, SDS = D.groupby("a").y.mean(), D.groupby("a").y.std()
P, Q = D.y[:16].to_numpy(), D.y[16:32].to_numpy()
PLAIN = {"nobs": [16] * 3, "mean": MEANS, "mean_log": np.log(D.y).groupby(D.a).mean(), "std": SDS}
ZEROS = {
    "nobs": [16] * 3,
    "mean": D.groupby("a").z.mean(),
    "mean_log": np.log(D.z[D.z > 0]).groupby(D.a).mean(),
    "std": D.groupby("a").z.std(),
    "n_zeros": D[D.z == 0].groupby("a").size().reindex(list("pqr"), fill_value=0),
}


def means(formula="y ~ a", data=D, **options):
    return quick(data, formula, **options).groups["mean"]


def fitted(rhs, data=D, **options):
    return quick(data, f"y ~ {rhs}", **options).fittedvalues


@pytest.mark.parametrize(
    ("clean", "fault", "told"),
    [
        (PLAIN, {"nobs": [1 / 3] * 3}, "Give row counts"),
        (PLAIN, {"mean_log": PLAIN["mean_log"].mask(MEANS.index == "q")}, "Fill it in"),
        (PLAIN, {"mean": -MEANS}, "check the aggregation"),
        (PLAIN, {"mean_log": PLAIN["mean_log"] / np.log(2)}, "natural logs"),
        (PLAIN, {"mean_log": PLAIN["mean_log"].round(2)}, "without rounding"),
        (PLAIN, {"mean": MEANS.rename(str.upper)}, "Align them"),
        (PLAIN, {"std": SDS.mask(SDS.index == "q")}, "for every group"),
        (PLAIN, {"std": 100 * SDS**2}, "not the variance"),
        (PLAIN, {"std": SDS.round(-1)}, "Give it unrounded"),
        (ZEROS, {"n_zeros": ZEROS["n_zeros"] / 16}, "Give the number of zeros"),
        (ZEROS, {"n_zeros": ZEROS["n_zeros"].replace(0, np.nan)}, "Give 0 for a group with no"),
        (ZEROS, {"mean": ZEROS["mean"] * 0.75}, "mean must include the zeros"),
        (ZEROS, {"std": SDS / 2}, "Include the zeros in it"),
    ],
)
def test_aggregates(clean, fault, told):
    advice(lambda: GammaANOVA.from_stats(**clean | fault), told)
    rows = quick(D, "y ~ a" if clean is PLAIN else "z ~ a", zeros="hurdle", robust=True)
    assert_allclose(GammaANOVA.from_stats(**clean, robust=True).statistic, rows.statistic)


@cache
def by_scipy(kind):
    """Each group's censored maximum likelihood mean."""
    rows = D.drop(index=FIRST) if kind == "known" else D
    low, high = rows.y.mask(rows.low, -np.inf), rows.y.mask(rows.low, 2)
    if kind == "both":
        low, high = low.mask(D.high, 5), high.mask(D.high, np.inf)
    if kind == "right":
        low, high = D.y.clip(upper=5), D.y.mask(D.high, np.inf)
    if kind == "two limits":
        low, high = low.mask(D.y.between(2, 2.5), 2), high.mask(D.y.between(2, 2.5), 2.5)
    parts = (rows.a == a for a in "pqr")
    samples = (stats.CensoredData.interval_censored(low[p], high[p]) for p in parts)
    return [np.prod(stats.gamma.fit(sample, 4, floc=0, scale=1)[::2]) for sample in samples]


def at_first(column, value):
    return column.mask(D.index == FIRST, value)


TEXT = D.y.astype(str).mask(D.low, "<2")
BLANK = D.y.mask(D.low | D.high)
LIFE = {"v": D.y.clip(upper=5), "failed": 1 - D.high}
ENDS = {"s": D.y.mask(D.low, 0), "e": D.v}
MISSPELT = at_first(D.note, "ND ")

# The arguments and columns as given; the advice; both as advised; the censoring that is meant.
CENSORED = [
    (
        ("t", {"t": at_first(TEXT, "<2 mg/L")}),
        "with no units",
        ("t", {"t": TEXT}),
        "left",
    ),
    (
        ("t", {"t": TEXT.str.replace(".", ",")}),
        "make them points",
        ("t", {"t": TEXT.str.replace(".", ",").str.replace(",", ".")}),
        "left",
    ),
    (
        ("v, below=low, above=low", {}),
        r"intervals as Censored\(low, high\)",
        ("s, e", ENDS),
        "left",
    ),
    (("s, below=low", ENDS), "Give the detection limit", ("s, below=low, limit=2", ENDS), "left"),
    (("s, s", ENDS), "Give the detection limit", ("s, e", ENDS), "left"),
    (("e, s", ENDS), "order of the columns", ("s, e", ENDS), "left"),
    (("s, e", ENDS | {"s": D.y.mask(D.low, -np.inf)}), "0 below", ("s, e", ENDS), "left"),
    (
        ("t, below=low, limit=m", {"t": D.y.mask(D.low), "m": at_first(0 * D.y + 2, np.nan)}),
        "Fill limit= there",
        ("t, below=low, limit=m", {"t": D.y.mask(D.low), "m": 2}),
        "left",
    ),
    (("v, failed", LIFE), "above=failed == 0", ("v, above=failed == 0", LIFE), "right"),
    (
        ("v, above=high, limit=0.1", LIFE),
        "If that is right, leave out limit=",
        ("v, above=high", LIFE),
        "right",
    ),
    (
        ("t, below=low, above=high, limit=2", {"t": BLANK}),
        r"limit=np.where\(high, upper, 2\)",
        ("t, below=low, above=high, limit=np.where(high, 5, 2)", {"t": BLANK}),
        "both",
    ),
    (("v, below=note == 'ND'", {}), "those very values", ("v, below=note == 'nd'", {}), "left"),
    (
        ("v, below=note == 'nd'", {"note": MISSPELT}),
        r"the condition's spelling, by \.replace",
        ("v, below=note == 'nd'", {"note": MISSPELT.replace("ND ", "nd")}),
        "left",
    ),
    (
        ("v, below=note != 'ok'", {"note": D.note.mask(D.y == D.y.max(), "OK")}),
        r"the condition's spelling, by \.replace",
        ("v, below=note != 'ok'", {}),
        "left",
    ),
    (("v, low, high, 2", {}), r"Censored\(value, below=flag", ("v, below=low", {}), "left"),
]


@pytest.mark.parametrize(("given", "told", "advised", "kind"), CENSORED)
def test_censored_values(given, told, advised, kind):
    advice(lambda: means(f"Censored({given[0]}) ~ a", D.assign(**given[1])), told)
    found = means(f"Censored({advised[0]}) ~ a", D.assign(**advised[1]))
    assert_allclose(found, by_scipy(kind), rtol=2e-4)


def test_two_limits_in_text():
    data = D.assign(t=D.y.astype(str).mask(D.y < 2.5, "<LOQ").mask(D.low, "<LOD"))
    code = advice(lambda: means("Censored(t, limit=2) ~ a", data), r'response as "(.*)", and')[1]
    code = code.replace("lod", "2").replace("loq", "2.5")
    assert_allclose(means(f"{code} ~ a", data), by_scipy("two limits"), rtol=2e-4)


def test_a_flag_of_unknown_state():
    data, formula = D.assign(note=at_first(D.note, None)), "Censored(v, below=note == 'nd') ~ a"
    code = advice(lambda: means(formula, data), r"subset=(.*)\.")[1]
    assert_allclose(means(formula, data, subset=eval(code)), by_scipy("known"), rtol=2e-4)


def samples(*groups, **options):
    return GammaANOVA.from_samples(groups, **options).groups["mean"]


def lrt(*groups, **options):
    return gamma_oneway(*groups, method="chi2", **options).statistic


def censored(limit):
    return stats.CensoredData(P[P >= 2], left=[limit] * (P < 2).sum())


def predict(rhs, new, data=D):
    return GammaModel.from_formula(f"y ~ {rhs}", data).fit().predict(new)


HOLE = D[(D.a != "r") | (D.b != "v")]
NESTED = [list(range(n)) for n in (1, 2, 3)]
X = np.c_[np.ones(48), D.x]
EDGE = D.assign(y=D.y.mask((D.a == "r") & (D.b == "v"), 0))

CASES = {
    "a limit of zero for SciPy": (
        lambda: samples(censored(0), Q),
        "Give the detection limit",
        lambda: samples(censored(2), Q).iloc[0],
        lambda: by_scipy("left")[0],
    ),
    "survivors at time 0": (
        lambda: samples(P, Q, stats.CensoredData(right=[0, 0])),
        "Leave it out",
        lambda: samples(P, Q),
        lambda: MEANS[:2],
    ),
    "an axis of censored data": (
        lambda: lrt(censored(2), Q, axis=1),
        "Leave out axis",
        lambda: lrt(censored(2), Q),
        lambda: (
            quick(
                D[:32], "Censored(np.where(a == 'p', v, y), below=low & (a == 'p')) ~ a"
            ).statistic
        ),
    ),
    "censored data in a paper's test": (
        lambda: shiue_bain_test(censored(2), Q),
        "GammaANOVA.from_samples",
        lambda: samples(censored(2), Q).iloc[0],
        lambda: by_scipy("left")[0],
    ),
    "censored text as a number": (
        lambda: means("t ~ a", D.assign(t=TEXT)),
        r"Censored\(",
        lambda: means("Censored(t) ~ a", D.assign(t=TEXT)),
        lambda: by_scipy("left"),
    ),
    "ragged samples": (
        lambda: lrt([P, Q[:9]], Q),
        "Give each group by itself",
        lambda: lrt(P, Q[:9]),
        lambda: quick(D[:25], "y ~ a").statistic,
    ),
    "zeros in arrays": (
        lambda: lrt(D.z[:16], D.z[16:32]),
        'pass zeros="hurdle"',
        lambda: lrt(D.z[:16], D.z[16:32], zeros="hurdle"),
        lambda: quick(D[:32], "z ~ a", zeros="hurdle").statistic,
    ),
    "a gap in a sample": (
        lambda: samples([*P, np.nan], Q, missing="raise"),
        "missing='drop'",
        lambda: samples([*P, np.nan], Q, missing="drop"),
        lambda: MEANS[:2],
    ),
    "a marker of missing values": (
        lambda: means(data=D.assign(y=at_first(D.y, -999))),
        "as NaN",
        lambda: means(data=D.assign(y=at_first(D.y, np.nan)), missing="drop"),
        lambda: D.drop(index=FIRST).groupby("a").y.mean(),
    ),
    "group means as rows": (
        lambda: means(data=MEANS.reset_index()),
        "individual measurements",
        means,
        lambda: MEANS,
    ),
    "a negative weight": (
        lambda: means(var_weights=at_first(D.w, -1)),
        "give 0 to leave the row out",
        lambda: means(var_weights=at_first(D.w, 0)),
        lambda: means(data=D.drop(index=FIRST), var_weights="w"),
    ),
    "a logged exposure": (
        lambda: GammaModel(D.y, X, exposure=np.log(D.x / 4)),
        "pass them as offset",
        lambda: GammaModel(D.y, X, offset=np.log(D.x / 4)).fit().fittedvalues,
        lambda: glm("y ~ x", D, {"exposure": D.x / 4}).fittedvalues,
    ),
    "an offset in an interaction": (
        lambda: fitted("a * offset(np.log(w))"),
        "by itself",
        lambda: fitted("a + offset(np.log(w))"),
        lambda: glm("y ~ a", D, {"exposure": D.w}).fittedvalues,
    ),
    "one unit": (
        lambda: means("y ~ b", D[:16], cluster="a"),
        "that unit alone, leave out cluster",
        lambda: means("y ~ b", D[:16]),
        lambda: D[:16].groupby("b").y.mean(),
    ),
    "lists as labels": (
        lambda: means("y ~ C(g)", D.assign(g=[[a] for a in D.a])),
        "one label a row",
        means,
        lambda: MEANS,
    ),
    "a level left out": (
        lambda: means("y ~ C(a, levels=['p', 'q'])"),
        "Add them to its levels",
        lambda: means("y ~ C(a, levels=['p', 'q', 'r'])"),
        lambda: MEANS,
    ),
    "a row in no group": (
        lambda: means("y ~ pd.cut(x, [2, 5, 9])"),
        "Give each a group",
        lambda: means("y ~ pd.cut(x, [0, 5, 9])"),
        lambda: D.y.groupby(D.x > 5).mean(),
    ),
    "a repeated name": (
        lambda: means(data=D.rename(columns={"x": "y"})),
        "Rename one",
        means,
        lambda: MEANS,
    ),
    "zeros with no intercept": (
        lambda: means("z ~ a", zeros="hurdle", zero_formula="~ x - 1"),
        "no '- 1'",
        lambda: quick(D, "z ~ a", zeros="hurdle", zero_formula="~ 1").fittedvalues[0],
        lambda: (D.z > 0).mean() * D.z[:16][D.z > 0].mean(),
    ),
    "a cell of zeros": (
        lambda: fitted("a * b", EDGE, zeros="hurdle"),
        "eave those rows out",
        lambda: fitted("a * b", EDGE[EDGE.y > 0], zeros="hurdle"),
        lambda: HOLE.groupby(["a", "b"]).y.transform("mean"),
    ),
    "a cell with no shape": (
        lambda: fitted("a * b", D[:35], equal_shape=False),
        "equal_shape=True, with no shape_formula",
        lambda: fitted("a * b", D[:35], equal_shape=True),
        lambda: D[:35].groupby(["a", "b"]).y.transform("mean"),
    ),
    "a column lacking in new data": (
        lambda: predict("a + x", D[["a"]]),
        "Add them",
        lambda: predict("a + x", D[["a", "x"]]),
        lambda: glm("y ~ a + x", D).fittedvalues,
    ),
    "a transform of the whole column": (
        lambda: predict("I(x / x.max())", pd.DataFrame({"x": [20.0]})),
        r"standardize\(x\)",
        lambda: predict("standardize(x)", pd.DataFrame({"x": [20.0]})),
        lambda: glm("y ~ x", D).predict(pd.DataFrame({"x": [20.0]})),
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_the_remedy_gives_the_answer(name):
    fault, told, remedy, answer = CASES[name]
    advice(fault, told)
    assert_allclose(remedy(), answer(), rtol=2e-4)


@pytest.mark.parametrize("option", ["cluster", "var_weights", "freq_weights"])
@pytest.mark.parametrize(
    "ragged", [NESTED * 16, [1, [2, 3]] * 24, [np.arange(n) for n in (2, 3)] * 24, [NESTED, "a"]]
)
def test_ragged_lists(option, ragged):
    advice(lambda: means(**{option: ragged}), f"{option} holds lists of different lengths.*flat")


def test_a_flat_list_of_units():
    assert quick(D, "y ~ a", cluster=list(D.id)).pvalue == quick(D, "y ~ a", cluster="id").pvalue
