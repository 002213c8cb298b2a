"""What keeps censored, zero-laden and heavy-tailed analyses quick, against the slow ways."""

import re

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from gamma_anova import GammaANOVA, GammaANOVAWarning
from gamma_anova._analysis.policy import AUTO
from gamma_anova._core.censoring import expansion
from gamma_anova._core.intervals.envelope import MonotoneEnvelope
from gamma_anova._core.nulls.sampling import sampler_for
from gamma_anova._core.numerics.linear import gram, orthonormalise, sparse_basis
from gamma_anova._core.numerics.roots import find_root

KINDS = {
    "complete": ("y", {}),
    "censored": ("Censored(np.minimum(y, limit), above=y > limit)", {}),
    "zeros": ("I(y * positive)", {"zeros": "hurdle"}),
    "weights": ("y", {"var_weights": "w"}),
}


def frame(n, levels=4):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(n) % levels, "x": rng.normal(size=n)})
    data["y"] = rng.gamma(2, size=n) * np.exp(0.3 * data["x"] + 0.1 * data["g"])
    return data.assign(limit=3.0, positive=1.0 * (rng.random(n) > 0.3), w=rng.uniform(1, 5, n))


def analyse(data, kind, rhs="C(g) + x", **options):
    response, own = KINDS[kind]
    return GammaANOVA(data, f"{response} ~ {rhs}", **{"rng": 1} | own | options)


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("rhs", ["C(g) + x", "C(g)"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.sampled
def test_pairs_found_together_are_those_found_singly(kind, rhs, robust):
    res = analyse(frame(48, 3), kind, rhs, robust=robust)
    together = res.pairwise(adjust="none").iloc[:, 2:6]
    assert_allclose(together, res.contrast([[-1, 1, 0], [-1, 0, 1], [0, -1, 1]]), rtol=2e-5)


@pytest.mark.parametrize("kind", KINDS)
def test_pairs_of_many_levels_and_rows_are_those_found_singly(kind):
    res = analyse(frame(3000, 12), kind)
    together = res.pairwise(0, adjust="none").iloc[-1:, 2:6]
    assert_allclose(together, res.contrast([-1, *[0] * 10, 1]), rtol=2e-5)


@pytest.mark.filterwarnings("ignore:The gamma model does not fit")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.sampled
def test_quantiles_found_together_are_those_found_singly(kind, monkeypatch):
    res = analyse(frame(240, 10), kind)
    together = res.quantile(0.8), res.cdf(2.0)
    monkeypatch.setattr("gamma_anova._data.base._BATCH", 1)
    monkeypatch.setattr("gamma_anova._core.numerics.linear._SPARSE_FROM", np.inf)
    assert_allclose(together, (res.quantile(0.8), res.cdf(2.0)), rtol=1e-5)


@pytest.mark.filterwarnings("ignore::gamma_anova.GammaANOVAWarning")
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.sampled
def test_marginal_pairs_with_a_shape_in_each_cell_are_those_found_singly(kind):
    data = frame(72, 3).assign(h=np.arange(72) % 2)
    res = analyse(data, kind, "C(g) * C(h)", equal_shape=False)
    together = res.pairwise(term="C(g)", adjust="none").iloc[:, 2:6]
    singly = res.contrast([[-1, 1, 0], [-1, 0, 1], [0, -1, 1]], term="C(g)")
    assert_allclose(together, singly, rtol=2e-5)


@pytest.mark.parametrize("robust", [False, True])
def test_a_report_of_many_pairs_cites_the_clearest_with_its_own_limits(robust):
    res = analyse(frame(132, 11).eval("y = y * 1.2 ** g"), "complete", "C(g)", robust=robust)
    table = res.pairwise()
    row = table.loc[table["p_adj"].idxmin()]
    cited = re.search(
        r"clearest of 55 .*?ratio (\S+), 95% CI (\S+) to (\S+),",
        " ".join(str(res.report()).split()),
    )
    assert_allclose(
        [float(figure) for figure in cited.groups()], row.iloc[2:5].astype(float), rtol=5e-3
    )


def test_a_small_hurdles_pair_reaches_the_maximum_that_its_contrast_does():
    """From the best fit, Newton's method alone stops at a lower maximum: too narrow a limit."""
    y = [3.65, 3.74, 5.5, 4.62, 1.78, 3.45, 10.8, 13.8, 16.9, 13.9, 0.0, 0.0]
    x = [0.31, 1.89, 0.2, -1.41, 0.13, -0.6, 0.4, -0.69, -0.71, -0.51, -0.63, -1.82]
    data = pd.DataFrame({"y": y, "x": x, "g": np.arange(12) // 3})
    res = GammaANOVA(data, "y ~ C(g) + x", zeros="hurdle")
    together = res.pairwise(0, adjust="none", alpha=0.01).iloc[:1, 2:6]
    assert_allclose(together, res.contrast([-1, 1, 0, 0], alpha=0.01), rtol=1e-3)


def test_a_ratio_next_to_one_has_one_p_value_however_it_is_asked_for():
    data = frame(200).assign(limit=0.8)
    ratio = analyse(data, "censored").contrast([-1, 1, 0, 0])["ratio"].item()
    data.loc[data["g"] == 1, ["y", "limit"]] *= 1.0001 / ratio
    res = analyse(data, "censored")
    alone = res.contrast([-1, 1, 0, 0])["pvalue"].item()
    assert res.pairwise()["pvalue"][0] == pytest.approx(alone, abs=2e-4)


def test_a_sparse_basis_has_the_designs_span_and_products():
    rng, data = np.random.default_rng(0), frame(300, 20)
    basis = orthonormalise(np.c_[np.eye(20)[data["g"]], 2000 + data["x"]])[0]
    sparse, change = sparse_basis(basis)
    assert sparse.nnz == 3 * 300
    assert_allclose(sparse @ change, basis, atol=1e-11)
    weights, other, dense = rng.normal(size=(300, 4)), rng.normal(size=(300, 2)), sparse.toarray()
    for left, right in ((sparse, sparse), (sparse, other), (other, sparse)):
        a, b = (dense if one is sparse else one for one in (left, right))
        expected = np.einsum("ni,ns,nj->ijs", a, weights, b)
        assert_allclose(gram(left, weights, right), expected, atol=1e-11)


@pytest.mark.parametrize("shared", [True, False])
@pytest.mark.parametrize("shape", [0.3, 2, 40])
def test_many_intervals_probabilities_and_derivatives_keep_their_digits(shape, shared):
    """With a shared shape they are interpolated, and otherwise computed directly."""
    rng, kind = np.random.default_rng(0), np.arange(900) % 3
    t = np.log(stats.gamma.ppf(rng.uniform(0.05, 0.999, 900), shape) / shape)
    low = np.where(kind == 0, -np.inf, t)
    high = np.where(kind == 1, np.inf, t + (kind == 2) * 0.3 / shape**0.5)
    log_shape = np.log(shape) + (not shared) * rng.normal(0, 0.1, 900)
    found = np.array(expansion.expand(low, high, log_shape))
    for row in range(6):

        def exact(log_mean, log_a, ends=(low[row], high[row])):
            bounds = (mpmath.exp(log_a + end - log_mean) for end in ends)
            return mpmath.log(mpmath.gammainc(mpmath.exp(log_a), *bounds, regularized=True))

        with mpmath.workdps(20):
            orders = (0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)
            slopes = [float(mpmath.diff(exact, (0, log_shape[row]), n)) for n in orders]
        errors = found[:, row] - np.multiply(slopes, [1, 1, 1, -1, -1, -1])
        assert (np.abs(errors) < [1e-10, 1e-9, 1e-7, 1e-8, 1e-6, 1e-4]).all()


def test_the_envelope_finds_a_drop_at_any_distance_without_the_whole_grid():
    drops, asked = np.geomspace(6, 80, 50), []

    def z_score(distance, which):
        asked.append(distance.size)
        return np.where(distance < drops[which], 2 * np.sqrt(distance), np.log(distance) / 2)

    least = MonotoneEnvelope(z_score, np.ones(50))(np.full(50, 2.25), np.arange(50), np.full(50, 3))
    assert_allclose(least, np.log(drops) / 2 + 0.1, atol=0.1)  # the grid's steps are up to e^0.4
    assert sum(asked) < 0.8 * 50 * 28


def test_a_pair_of_groups_with_no_censored_row_has_the_limits_of_complete_data():
    data = frame(36, 3)
    data["limit"] = np.where(data["g"] < 2, np.inf, 3)
    found, complete = (
        analyse(data, k, "C(g)").contrast([-1, 1, 0]) for k in ("censored", "complete")
    )
    assert_allclose(found, complete, rtol=1e-5)


@pytest.mark.filterwarnings("ignore::gamma_anova.GammaANOVAWarning")
@pytest.mark.parametrize(
    ("rhs", "equal_shape"), [("C(g)", None), ("C(g)", True), ("C(g) + x", None)]
)
@pytest.mark.sampled
def test_levels_of_nothing_but_survivors_keep_their_places_among_the_rest(rhs, equal_shape):
    data = frame(50, 5)
    data["limit"] = data["limit"].where(data["g"] % 2 == 0, 0.02 * data["g"])
    res = analyse(data, "censored", rhs, equal_shape=equal_shape)
    table, (first, second) = res.pairwise(adjust="none").iloc[:, 2:6], np.triu_indices(5, 1)
    assert list(np.isinf(table["ratio"])) == list((first % 2 == 0) & (second % 2 == 1))
    assert_allclose(table, res.contrast(np.eye(5)[second] - np.eye(5)[first]), rtol=1e-4)
    for means in (res.conf_int(), res.quantile(0.5)):
        assert list(np.isinf(means["ci_high"])) == [False, True, False, True, False]
        assert means["ci_low"][3] > 2.5 * means["ci_low"][1]  # its limit is 3 times as high


def test_a_search_stops_soon_at_a_jump_and_crosses_a_level_stretch():
    calls = []

    def jumping(x, which):
        calls.append(x)
        return np.where(x < 0.3, 0.2, -0.1)

    assert find_root(jumping, np.zeros(1)) == pytest.approx(0.3, abs=1e-4)
    assert len(calls) < 25  # halving down to the tolerance would take 35
    assert find_root(lambda x, _: np.minimum(1e-7, 20 - x), np.zeros(1)) == pytest.approx(20)


@pytest.mark.parametrize("kind", ["censored", "zeros"])
def test_replicates_that_start_at_their_source_reach_the_same_maximum(kind):
    analysis = analyse(frame(100), kind)._analysis
    drawn = sampler_for(analysis.stats, analysis.fit).draw(np.random.default_rng(0), 50)
    assert_allclose(analysis.refit(drawn).kernel, analysis.regression.fit(drawn).kernel, atol=2e-3)


@pytest.mark.parametrize("kind", ["censored", "zeros"])
@pytest.mark.sampled
def test_a_summary_needs_no_bootstrap_and_agrees_with_the_one_asked_for(kind):
    res = analyse(frame(100), kind, n_resamples=1999)
    factor, slope = (test(AUTO, False) for test in res._analysis.term_tests(2).values())
    assert (factor.method, slope.method) == ("rocke", "r_star")
    assert slope.pvalue == pytest.approx(res.slope()["pvalue"].item(), rel=1e-4)
    table = res.anova_table(method="bootstrap")
    assert list(table.attrs["n_resamples"].values()) == [1999, 1999]
    error = np.hypot(factor.mc_se, np.sqrt(factor.pvalue * (1 - factor.pvalue) / 1999))
    assert abs(factor.pvalue - table["pvalue"].iloc[0]) < 3 * error < 0.1
    assert "p (corrected)" in str(res.summary())


def test_a_large_replicate_has_the_datas_rate_of_censoring():
    data = frame(2400).assign(limit=np.random.default_rng(1).uniform(0.1, 1.5, 2400))
    analysis = analyse(data, "censored", "C(g)")._analysis
    drawn = sampler_for(analysis.stats, analysis.fit).draw(np.random.default_rng(0), 50)
    measured = (data["y"] < data["limit"]).groupby(data["g"]).sum()
    assert_allclose(drawn.measured.nobs.mean(axis=1), measured, rtol=0.06)


def test_a_rare_level_keeps_a_short_bootstrap():
    data = frame(100)
    data.loc[:2, ["g", "y"]] = 9, 0.01
    res = analyse(data.assign(y=data["y"] * np.r_[1, 2, 3, np.ones(97)]), "censored")
    test = res._analysis.term_tests(2)["C(g)"](AUTO, False)
    assert (test.method, test.n_resamples, test.pvalue) == ("bootstrap", 999, 0.001)


def test_a_plain_effect_in_many_heavy_tailed_rows_needs_no_permutations():
    data = frame(6000, 2)
    data["y"] = np.random.default_rng(1).lognormal(0.5 * data["x"], 1.3)
    table = analyse(data, "complete", robust=True).anova_table()
    assert table.attrs["n_resamples"]["x"] is None
    assert table["p_bootstrap"]["x"] < 1e-8 < table["p_bootstrap"]["C(g)"]
    assert table.attrs["n_resamples"]["C(g)"] >= 199


def warranty(survivors, failures=(3, 5, 6, 9, 12, 10)):
    table = pd.DataFrame({"t": [30, 60, 90, 120, 200, 365, 365], "n": [*failures, survivors]})
    table["failed"] = table.index < 6
    return table, GammaANOVA(table, "Censored(t, above=~failed) ~ 1", freq_weights="n")


@pytest.mark.filterwarnings("ignore:The gamma model does not fit")
@pytest.mark.parametrize("survivors", [2500, 2_500_000])
def test_a_warranty_tables_limits_are_near_the_likelihood_ratios(survivors):
    """With 45 failures r* is within 0.15 of r. Ten on the last day show that it ends on a date."""
    table, res = warranty(survivors)

    def highest(quantile):
        def loss(shape):
            law = stats.gamma(shape, scale=quantile / stats.gamma.ppf(0.01, shape))
            return -table["n"] @ np.r_[law.logpdf(table["t"][:6]), law.logsf(365)]

        return -optimize.minimize_scalar(loss, bounds=(0.3, 4)).fun

    best, *limits = map(highest, res.quantile(0.01).iloc[0])
    assert_allclose(np.sqrt(2 * (best - np.array(limits))), 1.96, atol=0.15)


def test_a_huge_table_is_still_checked_for_its_fit():
    with pytest.warns(GammaANOVAWarning, match="does not fit"):
        warranty(2_500_000, (1, 1, 60, 1, 1, 2))[1].quantile(1e-5)


@pytest.mark.slow
def test_a_hurdle_regressions_median_is_bounded_where_the_zeros_might_pass_half():
    rng = np.random.default_rng(3)
    data = frame(30, 3).assign(positive=1.0 * (rng.random(30) > 0.35))
    table = analyse(data, "zeros").quantile(0.5)
    assert ((table["ci_low"] <= table["quantile"]) & (table["quantile"] < table["ci_high"])).all()
    assert (table["ci_low"] == 0).any()


@pytest.mark.parametrize("kind", ["complete", "censored"])
def test_letters_are_the_verdicts_of_the_pairs_in_small_groups(kind):
    data = frame(36, 6).eval("y = y * 2.5 ** g").eval("limit = limit * 2.5 ** g")
    res = analyse(data, kind, "C(g)")
    pairs, letters = res.pairwise(), res.letters()
    apart = [set(letters[a]).isdisjoint(letters[b]) for a, b in pairs.iloc[:, :2].to_numpy()]
    assert apart == list(pairs["reject"])
    assert 0 < sum(apart) < len(apart)
