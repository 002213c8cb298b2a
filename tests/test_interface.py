"""What `GammaANOVA` promises about seeds, laziness, results and statsmodels' conventions."""

import dataclasses
import pickle
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime
from support import HYPOTHESES, WELLS_FORMULA, analyse, assert_rate, loglike, wells

import gamma_anova
from gamma_anova import GammaANOVA, GammaANOVAWarning, datasets


def test_every_constructor_gives_the_same_answer():
    data, options = datasets.load("maryland_wells"), {"rng": 1, "n_resamples": 499}
    grouped = data.groupby("setting")["specific_capacity"]
    mean_log = np.log(data["specific_capacity"]).groupby(data["setting"]).mean()
    for res in (
        GammaANOVA.from_formula(WELLS_FORMULA, data, **options),
        data.pipe(GammaANOVA, WELLS_FORMULA, **options),
        GammaANOVA.from_samples(grouped, **options),
        GammaANOVA.from_samples([list(y) for _, y in grouped][::-1], **options),
        GammaANOVA.from_stats(
            grouped.size(), grouped.mean(), mean_log[::-1], std=grouped.std(), **options
        ),
    ):
        assert_allclose(res.test_table(), wells().test_table())
        assert_allclose(*(list(r.constant_cv_test(method="bootstrap")) for r in (res, wells())))


@pytest.mark.parametrize("rng", [None, np.random.default_rng(1), np.random.RandomState(1), 7])
def test_seed_repeats_a_run_in_any_order(rng):
    first = wells(rng=rng)
    second = wells(rng=first.seed)
    backwards = [second.test(h).pvalue for h in HYPOTHESES[::-1]]
    assert [first.test(h).pvalue for h in HYPOTHESES] == backwards[::-1]


def test_simulations_wait_until_needed_and_are_kept(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr("gamma_anova._core.nulls.sampling.Sampler", None)
        res = wells()
        assert "65 rows" in repr(res)
        assert res.test(method="bartlett").null_distribution is None
        assert (res.df, res.nobs) == (3, 65)
    assert res.test() is res.test()


def test_result_is_frozen_and_unpacks():
    result = wells().test()
    statistic, pvalue = result
    assert pvalue == ((result.null_distribution >= statistic).sum() + 1) / 500
    assert "same mean" in result.null_hypothesis
    with pytest.raises(dataclasses.FrozenInstanceError, match="pvalue"):
        result.pvalue = 0
    with pytest.raises(ValueError, match="read-only"):
        result.null_distribution[0] = 0


def test_a_pvalue_is_never_zero_and_bartlett_goes_below_the_floor():
    res = analyse("three_modes", n_resamples=99)
    assert res.pvalue == 0.01
    assert "floor" in repr(res.test())
    assert 0 < res.test(method="bartlett").pvalue < 1e-8


def test_tables():
    res = wells()
    table = res.test_table()
    assert list(table.index) == HYPOTHESES
    assert list(table["df"]) == [3, 3, 3, 6]
    assert_allclose(table["p_chi2"], stats.chi2.sf(table["statistic"], table["df"]))
    assert res.anova_table().loc["C(setting)"].equals(table.loc["means"])
    assert list(res.groups) == ["nobs", "mean", "shape", "scale", "cv"]
    assert wells(equal_shape=True).groups["shape"].nunique() == 1
    assert wells(shape_formula="~ 1").statistic == wells(equal_shape=True).statistic
    assert wells(shape_formula="~ C(setting)").statistic == res.statistic


def test_results_pickle():
    res = wells()
    fit, text = res.fits["scales"], str(res.summary())
    assert str(pickle.loads(pickle.dumps(res)).summary()) == text
    assert pickle.loads(pickle.dumps(wells())).pvalue == res.pvalue
    assert pickle.loads(pickle.dumps(fit)).bse.equals(fit.bse)


@pytest.mark.parametrize(
    ("name", "count"), list(zip(["unrestricted", *HYPOTHESES], [8, 5, 5, 5, 2], strict=True))
)
def test_fits_behave_as_statsmodels_results(name, count):
    fit = wells().fits[name]
    assert fit.aic == pytest.approx(2 * count - 2 * fit.llf)
    assert fit.bic == pytest.approx(np.log(65) * count - 2 * fit.llf)
    assert fit.conf_int().index.equals(fit.params.index)
    first = fit.params.index[0]
    assert fit.t_test(f"{first} = 0").tvalue.item() == pytest.approx(fit.tvalues[first])
    assert first in str(fit.summary())
    model, point = fit.model, fit.params.to_numpy() + np.linspace(-0.2, 0.3, count)
    assert_allclose(
        model.score(point), approx_fprime(point, model.loglike, centered=True), rtol=1e-6
    )
    assert_allclose(
        model.hessian(point), approx_fprime(point, model.score, centered=True), atol=1e-6
    )
    assert_allclose(model.score_obs(point).sum(axis=0), model.score(point))
    assert model.loglikeobs(point).sum() == pytest.approx(model.loglike(point))
    assert_allclose(fit.cov_params(), np.linalg.inv(-model.hessian(fit.params)), atol=1e-12)


def test_fit_has_scipys_density_and_a_bootstrap_that_keeps_the_groups():
    res, data = wells(), datasets.load("maryland_wells")
    rows, fit = res.groups.loc[data["setting"]], res.fits["unrestricted"]
    assert fit.llf == pytest.approx(
        loglike(data["specific_capacity"], rows["mean"].values, rows["shape"].values)
    )
    sd = fit.bootstrap(4000, rng=1)[1][:4]
    exact = stats.loggamma(res.groups["nobs"] * res.groups["shape"]).std()
    assert_allclose(sd, exact, rtol=0.07)


def test_rahmans_constraints_in_every_form():
    res = wells()
    fit, r, q = res.constant_cv, np.array([[0, -2, 1, 0], [1, -1, 0, 0]]), np.array([0.1, 0])
    gap = r @ fit.means - q
    expected = gap @ np.linalg.solve(r @ fit.cov.to_numpy() @ r.T, gap)
    redundant = np.vstack([r, r.sum(axis=0)]), [0.1, 0, 0.1]
    for arguments in ((r, q), ((r, q),), ("S = 2 * H + 0.1, G = H",), redundant):
        with pytest.warns(GammaANOVAWarning, match="normal data.*bootstrap"):
            result = res.constant_cv_test(*arguments)
        assert (result.statistic, result.df) == (pytest.approx(expected), 2)
    assert res.constant_cv_test("G = H = S = W", method="bootstrap").pvalue == pytest.approx(
        res.constant_cv_test(method="bootstrap").pvalue
    )


@pytest.mark.parametrize(
    ("method", "n", "constraint"),
    [
        ("bootstrap", 8, None),
        ("bootstrap", 8, "a + b = 2"),
        ("sandwich", 2000, None),
        ("sandwich", 2000, "a = 1"),
    ],
)
@pytest.mark.slow
def test_rahmans_calibrated_tests_hold_their_level(method, n, constraint):
    rng = np.random.default_rng(0)
    analyses = (
        GammaANOVA.from_samples(
            dict(zip("abc", rng.gamma(2, 0.5, (3, n)), strict=True)), n_resamples=19, rng=rng
        )
        for _ in range(400)
    )
    assert_rate(
        [a.constant_cv_test(constraint, method=method).pvalue <= 0.2 for a in analyses], 0.2
    )


@pytest.mark.parametrize("with_tqdm", [True, False])
def test_progress_shows_when_asked_or_slow(capsys, monkeypatch, with_tqdm):
    if not with_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm.auto", None)
    monkeypatch.setattr("gamma_anova._simulation._can_redraw", lambda: True)
    for patience, progress, shown in (
        (1e9, None, False),
        (1e9, True, True),
        (-1, None, True),
        (-1, False, False),
    ):
        monkeypatch.setattr("gamma_anova._simulation.PATIENCE", patience)
        wells(progress=progress).summary()
        printed = capsys.readouterr()
        assert ("means" in printed.err, printed.out) == (shown, "")


@pytest.mark.slow
def test_progress_in_a_file_is_a_few_lines(capsys, monkeypatch):
    wells(progress=True, n_resamples=99_999).summary()
    printed = capsys.readouterr().err
    assert "\r" not in printed
    assert 1 <= len(printed.splitlines()) <= 6
    monkeypatch.setattr("gamma_anova._simulation._LOG_EVERY", -1)
    wells(progress=True, n_resamples=999_999).test()
    lines = capsys.readouterr().err.splitlines()
    assert (len(lines), lines[-1]) == (5, "means (bootstrap): 100%")


def test_later_changes_to_the_frame_do_not_reach_the_analysis():
    data = pd.DataFrame({"y": [1.0, 2, 4, 3, 7, 9], "g": list("aaabbb")})
    res = GammaANOVA(data, "y ~ g")
    before = res.resid
    data.loc[0, "y"] = 100
    assert res.resid.equals(before)


def test_public_names():
    public = {name for name in vars(gamma_anova) if not name.startswith("_")}
    assert public == set(gamma_anova.__all__)


@pytest.mark.parametrize("value", [2, 0.1, 1e-4])
def test_rahmans_bootstrap_rejects_a_very_false_null(value):
    samples = dict(zip("abc", np.random.default_rng(0).gamma(10, size=(3, 30)), strict=True))
    res = GammaANOVA.from_samples(samples, n_resamples=199, rng=0)
    assert res.constant_cv_test(f"a = {value}", method="bootstrap").pvalue == 1 / 200
