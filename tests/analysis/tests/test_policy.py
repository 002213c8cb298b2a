"""The quicker methods that large data get, against the full simulations."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import analyse_kind, kinds_frame

from gamma_anova._analysis.tests.policy import AUTO
from gamma_anova._core.nulls.sampling import sampler_for


@pytest.mark.parametrize("kind", ["censored", "zeros"])
@pytest.mark.sampled
def test_a_summary_needs_no_bootstrap_and_agrees_with_the_one_asked_for(kind):
    res = analyse_kind(kinds_frame(100), kind, n_resamples=1999)
    factor, slope = (test(AUTO, False) for test in res._analysis.term_tests(2).values())
    assert (factor.method, slope.method) == ("rocke", "r_star")
    assert slope.pvalue == pytest.approx(res.slope()["pvalue"].item(), rel=1e-4)
    table = res.anova_table(method="bootstrap")
    assert list(table.attrs["n_resamples"].values()) == [1999, 1999]
    error = np.hypot(factor.mc_se, np.sqrt(factor.pvalue * (1 - factor.pvalue) / 1999))
    assert abs(factor.pvalue - table["pvalue"].iloc[0]) < 3 * error < 0.1
    assert "p (corrected)" in str(res.summary())


def test_a_large_replicate_has_the_datas_rate_of_censoring():
    data = kinds_frame(2400).assign(limit=np.random.default_rng(1).uniform(0.1, 1.5, 2400))
    analysis = analyse_kind(data, "censored", "C(g)")._analysis
    drawn = sampler_for(analysis.stats, analysis.fit).draw(np.random.default_rng(0), 50)
    measured = (data["y"] < data["limit"]).groupby(data["g"]).sum()
    assert_allclose(drawn.measured.nobs.mean(axis=1), measured, rtol=0.06)


def test_a_rare_level_keeps_a_short_bootstrap():
    data = kinds_frame(100)
    data.loc[:2, ["g", "y"]] = 9, 0.01
    res = analyse_kind(data.assign(y=data["y"] * np.r_[1, 2, 3, np.ones(97)]), "censored")
    test = res._analysis.term_tests(2)["C(g)"](AUTO, False)
    assert (test.method, test.n_resamples, test.pvalue) == ("bootstrap", 999, 0.001)


def test_a_plain_effect_in_many_heavy_tailed_rows_needs_no_permutations():
    data = kinds_frame(6000, 2)
    data["y"] = np.random.default_rng(1).lognormal(0.5 * data["x"], 1.3)
    table = analyse_kind(data, "complete", robust=True).anova_table()
    assert table.attrs["n_resamples"]["x"] is None
    assert table["p_bootstrap"]["x"] < 1e-8 < table["p_bootstrap"]["C(g)"]
    assert table.attrs["n_resamples"]["C(g)"] >= 199
