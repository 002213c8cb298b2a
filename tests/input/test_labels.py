"""Arguments with a value for each row go by their labels, and columns arrive as they were."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from statsmodels.stats import sandwich_covariance
from support import mixed_frame

from gamma_anova import GammaANOVA, GammaANOVAError, GammaANOVAWarning, GammaModel

DATA = mixed_frame().assign(n=np.arange(48) % 5 + 1, site=np.arange(48) % 8).set_axis(range(10, 58))
SHUFFLED = DATA.sample(frac=1, random_state=0)
TIMES = np.tile([0, 1, 2, 5, 6, 7, 11, 12], 6)


def means(data=DATA, formula="y ~ a", **options):
    return GammaANOVA(data, formula, **options).groups["mean"]


def errors(cov_type, data=DATA, **kwds):
    return GammaModel.from_formula("y ~ a + x", data).fit(cov_type=cov_type, cov_kwds=kwds).bse


@pytest.mark.parametrize("wrap", [pd.Series, pd.DataFrame])
def test_a_series_or_a_frame_of_one_column_goes_by_its_index(wrap):
    for option in ("var_weights", "freq_weights"):
        assert_allclose(means(**{option: wrap(SHUFFLED.n)}), means(**{option: "n"}))
    assert_allclose(means(subset=wrap(SHUFFLED.n > 2)), means(DATA[DATA.n > 2]))
    fit = GammaModel(DATA.y, exposure=DATA.n).fit()
    assert_allclose(fit.predict(exposure=wrap(SHUFFLED.w)), np.exp(fit.params.iloc[0]) * DATA.w)
    found = errors("cluster", groups=wrap(SHUFFLED.site))
    assert_allclose(found, errors("cluster", groups=DATA.site.to_numpy()))
    with pytest.raises(GammaANOVAError, match="different indexes"):
        means(var_weights=wrap(DATA.n.reset_index(drop=True)))


def test_a_slice_is_labels_as_in_statsmodels():
    expected = smf.ols("y ~ a", DATA, subset=slice(15, 50)).fit().fittedvalues.index
    with pytest.warns(GammaANOVAWarning, match=r"labels.*data.index\[start:stop\]"):
        assert GammaANOVA(DATA, "y ~ b", subset=slice(15, 50)).fittedvalues.index.equals(expected)
    assert GammaANOVA(DATA, "y ~ b", subset=DATA.index[15:40]).nobs == 25
    assert GammaANOVA(DATA.reset_index(), "y ~ a", subset=slice(8, None)).nobs == 40
    with pytest.raises(GammaANOVAError, match="between labels"):
        means(SHUFFLED, subset=slice(0, 30))


def test_a_polars_datetime_keeps_its_zone():
    first = pd.to_datetime(DATA.a.map({"p": "2024-01-01", "q": "2024-02-01", "r": "2024-03-01"}))
    data = pl.from_pandas(DATA.assign(when=first.dt.tz_localize("Europe/Berlin")))
    assert means(data, "y ~ C(when.dt.month)").to_dict() == dict(enumerate(means(), 1))


def test_an_ordered_dictionary_keeps_its_order():
    data = pl.from_pandas(DATA).with_columns(pl.col("a").cast(pl.Enum(["r", "p", "q"])))
    for frame in (data, data.to_pandas(use_pyarrow_extension_array=True)):
        assert list(means(frame).index) == ["r", "p", "q"]
        assert means(frame, "y ~ I(a > 'r')")[False] == pytest.approx(means()["r"])


@pytest.mark.parametrize(
    "times",
    [
        TIMES,
        TIMES + 2001,
        TIMES / 4,
        1_600_000_000 + 86_400 * TIMES,
        pd.Categorical(TIMES),
        pd.to_timedelta(TIMES, "D"),
        pd.date_range("2020-01-20", periods=13, freq="35D")[TIMES],
        pd.date_range("2020-10-24 22:00", periods=13, freq="60min", tz="Europe/Berlin")[TIMES],
        pd.date_range("2020-01-01", periods=13, freq="MS")[TIMES],
        pd.date_range("2020-03-01", periods=13, freq="7D", tz="Europe/Berlin")[TIMES],
        pd.period_range("2020", periods=13, freq="Q")[TIMES],
    ],
)
def test_times_keep_their_gaps(times):
    fit = GammaModel.from_formula("y ~ a + x", DATA).fit()
    sums = np.zeros((13, 5))
    np.add.at(sums, TIMES, fit.model.score_obs(fit.params))
    lagged = sums[1:].T @ sums[:-1] / 2  # Bartlett's weight at the one lag
    bread = np.asarray(fit.cov_params())
    expected = np.sqrt(np.diag(bread @ (sums.T @ sums + lagged + lagged.T) @ bread))
    time = pd.Series(times, DATA.index)
    assert_allclose(errors("hac-groupsum", time=time, maxlags=1, use_correction=False), expected)


def test_times_too_uneven_to_number_are_refused():
    with pytest.raises(GammaANOVAError, match="Number the periods"):
        errors("hac-groupsum", time=TIMES**3, maxlags=1)


@pytest.mark.parametrize("wrap", [np.array, list, pl.Series, lambda v: np.c_[v, DATA.site]])
def test_a_missing_cluster_is_refused_in_any_container(wrap):
    with pytest.raises(GammaANOVAError, match="missing values, in row 13"):
        errors("cluster", groups=wrap(np.where(DATA.index == 13, np.nan, DATA.site)))


def test_polars_columns_serve_as_clusters_even_if_rows_were_dropped():
    gappy = DATA.assign(y=DATA.y.mask(DATA.index == 20), site=DATA.site.astype(str))
    data = pl.from_pandas(gappy)
    expected = errors("cluster", gappy, groups=gappy.site)
    assert_allclose(errors("cluster", data, groups=data["site"]), expected)


@pytest.mark.parametrize(("levels", "warns"), [(4, True), (200, False)])
def test_two_way_clusters_are_statsmodels_or_say_why_not(levels, warns):
    rng = np.random.default_rng(6)
    data = mixed_frame().sample(800, replace=True, random_state=0).reset_index()
    data["y"], groups = rng.gamma(3, size=800), rng.integers(levels, size=(800, 2))
    fit = GammaModel.from_formula("y ~ a + x", data).fit()
    parts = fit.model.score_obs(fit.params), np.asarray(fit.cov_params())
    expected = np.diag(sandwich_covariance.cov_cluster_2groups(parts, *groups.T)[0])
    if warns:
        with pytest.warns(GammaANOVAWarning, match="negative variance.*larger than statsmodels"):
            assert (errors("cluster", data, groups=groups) ** 2 >= expected).all()
    else:
        assert_allclose(errors("cluster", data, groups=groups) ** 2, expected)
        assert_allclose(errors("cluster", data, groups=tuple(groups.T)) ** 2, expected)


def test_an_offset_that_learns_from_its_column_warns_under_frequencies():
    with pytest.warns(GammaANOVAWarning, match=r"offset\(.*whole column"):
        means(formula="y ~ a + offset(np.log(w / w.mean()))", freq_weights="n")


@pytest.mark.parametrize("other", ["", "+ C(date.dt.month < 7)"])
def test_a_term_made_from_dates_has_a_slope_and_marginal_means(other):
    data = DATA.assign(date=pd.date_range("2015-01-01", periods=48, freq="MS"), a=SHUFFLED.a.values)
    found = GammaANOVA(data, f"y ~ a + I(date.dt.year) {other}")
    plain = GammaANOVA(data.assign(year=data.date.dt.year), f"y ~ a + I(year) {other}")
    assert_allclose(found.slope(), plain.slope())
    assert_allclose(found.conf_int(term="a"), plain.conf_int(term="a"))


@pytest.mark.parametrize("option", ["exposure", "offset", "weights"])
@pytest.mark.parametrize("make", [GammaModel.from_formula, GammaANOVA.from_formula])
def test_statsmodels_keywords_get_advice(make, option):
    with pytest.raises(GammaANOVAError, match=r"offset\(|var_weights") as caught:
        make("y ~ a", DATA, **{option: DATA.w})
    assert isinstance(caught.value, TypeError)


@pytest.mark.parametrize("unit_of_a", ["", "site"])
@pytest.mark.parametrize(
    "formula",
    ["y ~ a + np.log(x)", "y ~ a + offset(np.log(w))", "np.sqrt(y) ~ a", "y ~ a + I(x > 5)"],
)
def test_a_row_of_units_is_named_in_our_own_words(formula, unit_of_a):
    header, rest = DATA[["a", "x", "w", "y"]].to_csv(index=False).split("\n", 1)
    text = f"{header}\n{unit_of_a},m,yr,mg/L\n{rest}"
    with pytest.raises(GammaANOVAError, match=r"skiprows=\[1\]"):
        GammaANOVA(pd.read_csv(io.StringIO(text)), formula)
    found = GammaANOVA(pd.read_csv(io.StringIO(text), skiprows=[1]), formula)
    assert found.statistic == pytest.approx(GammaANOVA(DATA, formula).statistic)


def test_one_shape_is_not_advised_to_those_who_have_it():
    data = pd.DataFrame({"a": list("ppppqqqq"), "b": list("uuvvuuvv")})
    data = data.assign(low=[0, 0, 2, 0, 3, 1, 5, 4], high=[2, 3, 2, 5, 3, 6, np.inf, np.inf])
    with pytest.raises(GammaANOVAError, match="no maximum.*drop a term") as caught:
        GammaANOVA(data, "Censored(low, high) ~ a + b", equal_shape=True)
    assert "equal_shape" not in str(caught.value)


def test_the_callers_handling_of_float_errors_does_not_reach_inside():
    with np.errstate(all="raise"):
        for robust in (False, True):
            res = GammaANOVA(DATA, "y ~ a + x", robust=robust, n_resamples=19)
            found = res.pairwise(), res.letters(), res.gof(), res.summary().as_latex()
        res.fits["unrestricted"].get_prediction(DATA[:1]).summary_frame()
        assert np.geterr()["under"] == "raise"
    assert found[0].equals(res.pairwise())
