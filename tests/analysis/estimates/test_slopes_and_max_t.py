"""Slopes, the terms' effect sizes and the calibrated pairs, against their normal limits."""

import numpy as np
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from support import assert_rate, glm, mixed_frame, poisons, wells

from gamma_anova import GammaANOVA, GammaANOVAError, datasets

DATA = mixed_frame()
NEARLY_NORMAL = DATA.assign(y=np.exp(1e-3 * np.log(DATA["y"])))


def test_a_slope_is_the_glms_with_students_limits():
    expected = np.exp(2 * glm("y ~ a + x", DATA).params["x"])
    assert GammaANOVA(DATA, "y ~ a + x").slope(per=2).ratio["x"] == pytest.approx(expected)
    ols = smf.ols("np.log(y) ~ a + x + np.log(w)", NEARLY_NORMAL).fit()
    table = GammaANOVA(NEARLY_NORMAL, "y ~ a + x + np.log(w)").slope()
    assert_allclose(np.log(table[["ci_low", "ci_high"]]), ols.conf_int()[-2:], rtol=5e-3)
    assert table["pvalue"].iloc[1] == pytest.approx(ols.pvalues.iloc[-1], abs=2e-3)


def test_slopes_by_level_and_their_average():
    res, slopes = GammaANOVA(DATA, "y ~ a * x"), glm("y ~ a + a:x", DATA).params[-3:]
    assert_allclose(np.log(res.slope("x", by="a")["ratio"]), slopes, rtol=1e-6)
    assert_allclose(np.log(res.slope()["ratio"]), slopes.mean(), rtol=1e-6)
    with pytest.raises(GammaANOVAError, match="no single slope"):
        GammaANOVA(DATA, "y ~ x + I(x**2)").slope("x")


@pytest.mark.parametrize("typ", [1, 2])
def test_a_terms_effect_size_becomes_partial_eta_squared(typ):
    table = sm.stats.anova_lm(smf.ols("np.log(y) ~ a * b + x", NEARLY_NORMAL).fit(), typ=typ)
    found = GammaANOVA(NEARLY_NORMAL, "y ~ a * b + x").effect_size(typ=typ)
    error, df = table.loc["Residual", ["sum_sq", "df"]]
    row = table.loc["a"]
    share = row["sum_sq"] / (row["sum_sq"] + error)
    assert found.loc["a", "deviance_explained"] == pytest.approx(share, abs=1e-3)
    high = found.loc["a", "ci_high"]
    tail = stats.ncf.cdf(row["F"], 2, df, len(DATA) * high / (1 - high))
    assert tail == pytest.approx(0.025, abs=0.003)


def test_the_calibrated_pairs_become_tukeys_and_dunnetts():
    samples = 1e4 + np.random.default_rng(0).normal(np.arange(6)[:, None] * 0.5, size=(6, 4))
    res = GammaANOVA.from_samples(samples, equal_shape=True, rng=1)
    table = res.pairwise(adjust="bootstrap")
    assert_allclose(table.p_adj, stats.tukey_hsd(*samples).pvalue[np.triu_indices(6, 1)], atol=0.02)
    assert (table.reject == (table.p_adj <= 0.05)).all()
    assert (table.reject == ((table.ci_low > 1) | (table.ci_high < 1))).all()
    expected = stats.dunnett(*samples[1:], control=samples[0], alternative="greater").pvalue
    found = res.pairwise(0, adjust="bootstrap", alternative="greater")
    assert_allclose(found.p_adj, expected, atol=0.02)


@pytest.mark.slow
def test_the_calibrated_pairs_use_their_level_in_small_groups():
    rng = np.random.default_rng(1)
    options = {"n_resamples": 19, "rng": rng}
    analyses = (GammaANOVA.from_samples(y, **options) for y in rng.gamma(20, size=(200, 6, 4)))
    assert_rate([r.letters(adjust="bootstrap", alpha=0.3).nunique() > 1 for r in analyses], 0.3)


def test_a_larger_models_calibrated_pairs_are_close_to_tukeys():
    res = poisons(n_resamples=1999)
    found, tukey = (res.pairwise(term="treat", adjust=a).p_adj for a in ("bootstrap", "tukey"))
    assert_allclose(found, tukey, atol=0.03)


def test_what_cannot_be_calibrated_is_refused():
    for robust in (False, True):
        res = GammaANOVA(datasets.load("manganese"), "Censored(result) ~ well", robust=robust)
        with pytest.raises(GammaANOVAError, match="adjust='bootstrap'"):
            res.pairwise(adjust="bootstrap")
    with pytest.raises(GammaANOVAError, match="no p-value can reach"):
        wells(n_resamples=9).pairwise(adjust="bootstrap")
