"""An empty cell costs only the answers that need it, and no size within our limits costs memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support import POISONS_FORMULA

from gamma_anova import GammaANOVA, GammaANOVAError, GammaANOVAWarning, datasets

POISONS = datasets.load("poisons").assign(x=np.arange(48) % 4 * 1.5)
GAPPY = POISONS[(POISONS.poison != 1) | (POISONS.treat != "A")]
NAMED = r"treat 'A' where poison is 1.*empty cell '1:A'"


def test_the_other_levels_of_by_are_compared():
    two = GAPPY[GAPPY.treat <= "B"]
    res, cells = GammaANOVA(two, POISONS_FORMULA), two.groupby(["treat", "poison"])["time"].mean()
    with pytest.warns(GammaANOVAWarning, match=NAMED):
        table = res.pairwise(term="treat", by="poison")
    assert list(table["poison"]) == [2, 3]
    assert_allclose(table["ratio"], cells["B"][[2, 3]] / cells["A"])
    with pytest.warns(GammaANOVAWarning, match="where poison is 1"):
        assert_allclose(res.contrast("B - A", term="treat", by="poison")["ratio"], table["ratio"])
    with pytest.warns(GammaANOVAWarning, match=NAMED):
        assert len(res.conf_int(term="treat", by="poison")) == 5
    with pytest.warns(GammaANOVAWarning), pytest.raises(GammaANOVAError, match="Nothing can be"):
        res.pairwise(term="treat")


@pytest.mark.parametrize("robust", [False, True])
def test_the_other_means_of_that_level_are_too(robust):
    res = GammaANOVA(GAPPY, POISONS_FORMULA, robust=robust)
    with pytest.warns(GammaANOVAWarning, match=NAMED):
        assert list(res.letters("treat", by="poison")[1].index) == list("BCD")
    with pytest.warns(GammaANOVAWarning, match=NAMED):
        assert set(res.pairwise("A", term="treat", by="poison")["poison"]) == {2, 3}
    with pytest.warns(GammaANOVAWarning, match="treat 'A', which is left out"):
        assert len(res.pairwise(term="treat")) == 3


@pytest.mark.parametrize("name", ["plot", "plot_pairwise", "plot_interaction"])
def test_the_plots_draw_what_they_can(name):
    with pytest.warns(GammaANOVAWarning, match=NAMED):
        ax = getattr(GammaANOVA(GAPPY, POISONS_FORMULA), name)(term="treat", by="poison")
    labels = ax.get_yticklabels() if name == "plot_pairwise" else ax.get_xticklabels()
    assert len(labels) == {"plot": 11, "plot_pairwise": 15, "plot_interaction": 4}[name]


def test_a_slope_is_given_where_it_can_be():
    data = POISONS.assign(x=POISONS.x.where(POISONS.poison != 2, 1.0))
    with pytest.warns(GammaANOVAWarning, match="slope of I.x. where poison is 2"):
        table = GammaANOVA(data, "time ~ C(poison) * I(x)").slope(by="poison")
    assert [level for _, level in table.index] == [1, 3]


def many_groups(k, n=5):
    y = np.random.default_rng(0).gamma(3, 1, k * n)
    return pd.DataFrame({"g": np.arange(k * n) % k, "y": y, "first": np.arange(k * n) < k})


@pytest.fixture
def little_memory():
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40e6  # one square matrix of 3,000 groups is 72 MB


@pytest.mark.usefixtures("little_memory")
@pytest.mark.parametrize(
    ("response", "options"),
    [
        ("Censored(y, below=first)", {"equal_shape": True}),
        ("Censored(y, above=first & (y > 5))", {"robust": True}),
        ("I(y * (1 - first))", {"equal_shape": True, "zeros": "hurdle"}),
        ("y", {"equal_shape": True, "var_weights": 1 + np.arange(15_000) % 7}),
    ],
)
def test_intervals_that_need_a_square_matrix_are_refused_at_once(response, options):
    data = many_groups(3000).astype({"first": int})
    res = GammaANOVA(data, f"{response} ~ C(g)", **options)
    for ask in (res.conf_int, lambda: res.pairwise(0)):
        with pytest.raises(GammaANOVAError, match="limited to 1,000 groups.*subset="):
            ask()


@pytest.mark.usefixtures("little_memory")
def test_below_that_limit_one_matrix_exists_at_a_time():
    res = GammaANOVA(many_groups(150), "Censored(y, below=first) ~ C(g)", equal_shape=True)
    (means,) = res._analysis.mean_sets(None, None)
    each = means.each()
    last = each.make(each.batches[-1]).value[-1]
    assert_allclose(np.exp(last) * res._analysis.data.unit, res.groups["mean"].iloc[-1])


def test_a_summary_of_so_many_has_no_intervals():
    options = {"equal_shape": True, "n_resamples": 3}
    text = str(
        GammaANOVA(many_groups(1001), "Censored(y, below=first) ~ C(g)", **options).summary()
    )
    assert ("Equal means" in text, "95% low" in text) == (True, False)


@pytest.mark.usefixtures("little_memory")
def test_a_reference_level_among_many_groups_costs_nothing():
    data = many_groups(3000)
    expected = GammaANOVA(data, "y ~ C(g)").statistic
    for coding in ("Treatment(5)", "Sum"):
        assert GammaANOVA(data, f"y ~ C(g, {coding})").statistic == expected
    with pytest.raises(GammaANOVAError, match="no group 'zz'"):
        GammaANOVA(data, "y ~ C(g, Treatment('zz'))")


def test_rahmans_bootstrap_of_a_billion_rows_is_refused():
    res = GammaANOVA(many_groups(2).assign(n=10**8), "y ~ C(g)", freq_weights="n")
    with pytest.raises(GammaANOVAError, match="10,000,000.*sandwich"):
        res.constant_cv_test(method="bootstrap")
    assert res.constant_cv_test(method="sandwich").df == 1


def test_too_many_pairs_to_draw_are_refused_before_any_is_computed(monkeypatch):
    monkeypatch.setattr(GammaANOVA, "pairwise", None)
    with pytest.raises(GammaANOVAError, match="210 comparisons are too many"):
        GammaANOVA(many_groups(21), "y ~ C(g)").plot_pairwise()
