"""The warning that the gamma model understates the spread."""

import warnings

import numpy as np
import pandas as pd
import pytest
from support import wells

from gamma_anova import (
    GammaANOVA,
    GammaANOVAWarning,
    GammaModel,
    gamma_oneway,
    shiue_bain_test,
)


def warned(call):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        call()
    seen = [w for w in seen if w.category is GammaANOVAWarning]
    assert all("robust=True" in str(w.message) and w.filename == __file__ for w in seen)
    return len(seen)


ASKS = [
    lambda res: res.pvalue,
    lambda res: res.test("shapes", method="chi2"),
    lambda res: res.test_table(),
    lambda res: res.anova_table(),
    lambda res: res.summary(),
    lambda res: res.conf_int(),
    lambda res: res.pairwise(),
    lambda res: res.contrast("S - H"),
    lambda res: res.letters(),
    lambda res: res.plot(),
]


@pytest.mark.parametrize("ask", ASKS)
def test_each_gamma_pvalue_or_interval_warns_and_the_remedy_ends_it(ask):
    assert warned(lambda: ask(wells())) == 1
    assert warned(lambda: ask(wells(robust=True))) == 0


def test_an_analysis_warns_once_and_not_for_its_estimates():
    res = wells()
    assert warned(lambda: (res.statistic, res.df, res.groups, res.resid, res.gof())) == 0
    assert warned(lambda: [ask(res) for ask in ASKS]) == 1


def test_the_functions_and_the_model_warn_too():
    x, y = np.random.default_rng(0).lognormal(0, 1.5, (2, 300))
    assert warned(lambda: gamma_oneway(x, y, method="bartlett")) == 1
    assert warned(lambda: shiue_bain_test(x, y)) == 1
    assert warned(lambda: gamma_oneway(x, y, robust=True, n_resamples=19)) == 0
    fit = GammaModel(x).fit()
    assert warned(lambda: (fit.summary(), fit.get_prediction(method="wald"))) == 1


def test_many_responses_warn_only_of_more_than_chance_explains():
    rng = np.random.default_rng(0)
    assert warned(lambda: gamma_oneway(*rng.gamma(0.5, size=(3, 30, 5000)), method="chi2")) == 0
    assert warned(lambda: gamma_oneway(*rng.lognormal(size=(3, 30, 500)), method="chi2")) == 1


@pytest.mark.parametrize("equal_shape", [False, True])
@pytest.mark.parametrize(("sizes", "shape"), [((4, 8, 15), 0.05), ((3,) * 20, 0.3), ((20, 200), 1)])
@pytest.mark.slow
def test_gamma_data_seldom_warn(sizes, shape, equal_shape):
    rng = np.random.default_rng(0)
    sets = [[rng.gamma(shape, size=n) for n in sizes] for _ in range(600)]
    count = warned(lambda: [gamma_oneway(*s, equal_shape=equal_shape, method="chi2") for s in sets])
    assert count <= 0.03 * len(sets)


@pytest.mark.slow
def test_a_larger_model_warns_of_lognormal_errors_and_seldom_of_gamma_ones():
    rng = np.random.default_rng(0)

    def fit(errors):
        data = pd.DataFrame({"g": np.arange(errors.size) % 3, "x": rng.normal(size=errors.size)})
        return GammaANOVA(data.assign(y=errors * np.exp(data.x)), "y ~ C(g) + x").test(
            method="chi2"
        )

    assert warned(lambda: [fit(rng.gamma(0.7, size=40)) for _ in range(200)]) <= 6
    assert warned(lambda: fit(rng.lognormal(size=1000))) == 1


def test_a_slight_misfit_does_not_warn_however_sure():
    samples = np.random.default_rng(0).lognormal(0, 0.3, (2, 200_000))
    assert warned(lambda: gamma_oneway(*samples, method="chi2")) == 0
