"""Intervals, comparisons, letters and the effect size of a one-way layout."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats
from support import CASES, PUBLISHED, analyse, assert_rate, slow, wells

from gamma_anova import GammaANOVA, gamma_oneway, shape_test
from gamma_anova._core.intervals import multiplicity, profiles
from gamma_anova._core.intervals.letters import compact_letters
from gamma_anova._core.likelihood.stats import summarise_columns

# Gamma data with a CV of 1e-6 are normal, so the classical exact answers apply.
NOISE = [np.random.default_rng(i).normal(1.5 * i, 1, n) for i, n in enumerate([3, 5, 4, 2])]
NORMAL = [1e6 + y for y in NOISE]
DF, VARIANCE = 10, sum(((y - y.mean()) ** 2).sum() for y in NOISE) / 10


def test_normal_limit_gives_students_intervals():
    table = GammaANOVA.from_samples(NORMAL).conf_int(0.1)
    expected = [stats.t.interval(0.9, len(y) - 1, y.mean(), stats.sem(y)) for y in NOISE]
    assert_allclose(table[["ci_low", "ci_high"]] - 1e6, expected, atol=1e-3)


def test_normal_limit_gives_pooled_t_tests_and_chi_square_intervals():
    res = GammaANOVA.from_samples(NORMAL, equal_shape=True)
    for row in res.pairwise(adjust="none").itertuples():
        x, y = NOISE[row.group1], NOISE[row.group2]
        law = stats.t(DF, y.mean() - x.mean(), np.sqrt(VARIANCE * (1 / len(x) + 1 / len(y))))
        assert_allclose(1e6 * np.log([row.ci_low, row.ci_high]), law.interval(0.95), atol=1e-3)
        assert row.pvalue == pytest.approx(2 * min(law.cdf(0), law.sf(0)), rel=1e-3)
    variances = DF * VARIANCE / stats.chi2.ppf([0.975, 0.025], DF)
    assert_allclose(1e6 * res.conf_int(parameter="scale").iloc[0, 1:], variances, rtol=1e-3)
    assert_allclose((1e6 * res.conf_int(parameter="cv").iloc[0, 1:]) ** 2, variances, rtol=1e-3)


def test_normal_limit_gives_eta_squared_and_the_noncentral_f_interval():
    f = stats.f_oneway(*NOISE).statistic
    size = GammaANOVA.from_samples(
        NORMAL, equal_shape=True, n_resamples=200_000, rng=1
    ).effect_size(0.2)
    assert size["deviance_explained"] == pytest.approx(3 * f / (3 * f + DF), rel=1e-5)
    limits = np.array(
        [
            optimize.brentq(lambda nc, p=p: stats.ncf.cdf(f, 3, DF, nc) - p, 1e-9, 500)
            for p in (0.9, 0.1)
        ]
    )
    assert_allclose(size[["ci_low", "ci_high"]], limits / (limits + 14), atol=0.005)
    assert size["adjusted"] == pytest.approx(
        3 * (f - 1) / (3 * f + DF + 1), rel=1e-4
    )  # omega squared


def test_shape_intervals_are_the_exact_tests():
    table = analyse("kevlar").conf_int(parameter="shape")
    expected = [shape_test(y).conf_int() for y in PUBLISHED["kevlar"]["data"].values()]
    assert_allclose(table[["ci_low", "ci_high"]], expected, rtol=1e-6)


@pytest.mark.parametrize(("shapes", "equal_shape"), [([0.3, 50, 2], False), ([0.3] * 3, True)])
@pytest.mark.sampled
def test_small_sample_intervals_cover(shapes, equal_shape):
    rng, count = np.random.default_rng(0), 4000
    samples = [rng.gamma(a, 1 / a, (5, count)) for a in shapes]
    data = summarise_columns(samples, [y > 0 for y in samples])[0]
    truth = data.log_mean[0] - np.log(samples[0].mean(axis=0))
    for groups, weights, value in (([0], [1.0], truth), ([0, 1], [-1.0, 1], 0 * truth)):
        profile = profiles.of_group_means(
            data, np.array(groups)[:, None], np.array(weights), equal_shape
        )
        low, high = profile.limits_at(1.96)
        assert_rate(value < low, 0.025)
        assert_rate(value > high, 0.025)
    score = profiles.of_group_scales(data, equal_shape).z_score(
        np.tile(truth - np.log(shapes[0]), len(shapes))
    )[:count]
    assert_rate(np.abs(score) < 1.96, 0.95)


@pytest.mark.parametrize("equal_shape", [False, True])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("adjustments", [["tukey"], slow(multiplicity.ADJUSTMENTS[1:])])
@pytest.mark.sampled
def test_intervals_pvalues_and_letters_agree(name, equal_shape, adjustments):
    res = analyse(name, equal_shape=equal_shape, n_resamples=499, rng=1)
    means = res.groups["mean"]
    for adjust, alpha in itertools.product(adjustments, (0.01, 0.2)):
        table, letters = (
            res.pairwise(adjust=adjust, alpha=alpha),
            res.letters(adjust=adjust, alpha=alpha),
        )
        assert " ".join(table) == "group1 group2 ratio ci_low ci_high pvalue p_adj reject"
        for row in table.itertuples():
            assert row.ratio == pytest.approx(means[row.group2] / means[row.group1])
            assert row.reject == (row.p_adj < alpha) == (not row.ci_low <= 1 <= row.ci_high)
            assert row.reject == set(letters[row.group1]).isdisjoint(letters[row.group2])
            assert row.pvalue <= row.p_adj <= 1
    for parameter in ("mean", "shape", "cv", "scale"):
        estimate, low, high = res.conf_int(0.01, parameter=parameter).to_numpy().T
        assert ((low < estimate) & (estimate < high)).all()
    assert res.effect_size().between(0, 1).all()


def test_pair_pvalue_is_close_to_the_two_sample_bootstrap():
    samples = PUBLISHED["sierra_chloride"]["data"]
    expected = PUBLISHED["sierra_chloride"]["pvalues"]["bootstrap"]["means"]
    assert GammaANOVA.from_samples(samples).pairwise()["pvalue"][0] == pytest.approx(
        expected, rel=0.15
    )
    assert gamma_oneway(*samples.values(), method="bartlett").pvalue == pytest.approx(
        expected, rel=0.15
    )


def test_control_and_contrasts():
    res = wells()
    table = res.pairwise("S")
    assert (list(table["group1"]), list(table["group2"])) == (["S"] * 3, ["G", "H", "W"])
    assert_allclose(table["p_adj"], 1 - (1 - table["pvalue"]) ** 3)
    columns = ["ratio", "ci_low", "ci_high", "pvalue"]
    assert_allclose(
        res.contrast({"S": -1, "H": 1}).iloc[0],
        res.pairwise("S", adjust="none").loc[1, columns].astype(float),
        rtol=1e-6,
    )
    means = res.groups["mean"]
    by_frame = res.contrast(pd.DataFrame([[1, -1, 0, 0]], columns=list("WSGH")))
    assert by_frame["ratio"].item() == pytest.approx(means["W"] / means["S"])
    by_words = res.contrast("S - (G + H) / 2")
    assert by_words["ratio"].item() == pytest.approx(means["S"] / np.sqrt(means["G"] * means["H"]))
    assert_allclose(res.contrast([-1, -1, 2, 0]).iloc[0, :3], by_words.iloc[0, :3] ** 2, rtol=1e-5)


def test_one_label_may_begin_another():
    res = GammaANOVA.from_samples({"a": [1, 2, 3], "ab": [2, 4, 6], "a b": [4, 8, 12]})
    assert_allclose(res.contrast(["ab - a", "a b - a"])["ratio"], [2, 4])


@pytest.mark.parametrize("k", [3, 10, 100])
def test_tukeys_adjustment_is_the_range_of_normals(k):
    scores = np.array([0.5, 2, 3.5, 12])
    adjusted = multiplicity.Adjustment("tukey", "two-sided", k * (k - 1) // 2, k).pvalues(scores)
    assert_allclose(
        adjusted[:3], stats.studentized_range.sf(scores[:3] * np.sqrt(2), k, np.inf), rtol=1e-6
    )
    assert adjusted[3] == pytest.approx(k * (k - 1) * special.ndtr(-12), rel=1e-3)


@pytest.mark.parametrize("seed", range(20))
def test_letters_encode_any_pattern(seed):
    rng = np.random.default_rng(seed)
    differ = np.triu(rng.random((9, 9)) < rng.random(), 1)
    letters = compact_letters(differ | differ.T, rng.permutation(9))
    assert all(letters)
    for i, j in itertools.combinations(range(9), 2):
        assert set(letters[i]).isdisjoint(letters[j]) == differ[i, j]


def test_more_groups_than_letters():
    assert len(set(compact_letters(~np.eye(60, dtype=bool), np.arange(60)))) == 60


def test_a_jump_between_constrained_maxima_does_not_move_the_interval():
    first, second = np.array([8.91, 8.66, 7.29, 4.35, 4.22]), [10.5, 8.61]
    factors = np.array([1, 2.165, 2.3, 4, 5])
    table = pd.concat([GammaANOVA.from_samples([first * f, second]).pairwise() for f in factors])
    assert_allclose(table["ci_high"] * factors, table["ci_high"].iloc[0], rtol=1e-6)
    assert table["pvalue"].is_monotonic_decreasing


def test_intervals_exist_at_every_number_of_rows():
    """In the normal limit they are Student's."""
    for n in range(3, 70):
        y = 1e6 + np.random.default_rng(n).normal(size=n)
        found = GammaANOVA.from_samples([y, y + 1]).conf_int().iloc[0, 1:]
        expected = stats.t.interval(0.95, n - 1, y.mean(), stats.sem(y))
        assert_allclose(found - y.mean(), np.subtract(expected, y.mean()), rtol=1e-3)
