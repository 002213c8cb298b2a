"""A robust analysis has one p-value for each question, and says where it came from."""

import re

import numpy as np
import pandas as pd
import pytest
from support import poisons

from gamma_anova import GammaANOVA, gamma_oneway

KINDS = {
    "complete": ("y", {}),
    "censored": ("Censored(np.maximum(y, 0.5), below=y < 0.5)", {}),
    "zeros": ("I(y * (w > 1.6))", {"zeros": "hurdle"}),
    "weights": ("y", {"var_weights": "w"}),
}


def frame(n=36, seed=0, effect=0.4):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"two": np.arange(n) % 2, "three": np.arange(n) // 2 % 3})
    data = data.assign(x=rng.normal(size=n), w=rng.uniform(1, 4, n))
    return data.assign(y=rng.lognormal(effect * (data.two + data.x / 2), 0.6))


def analyse(kind, rhs, data=None, **options):
    response, own = KINDS[kind]
    options = {"robust": True, "rng": 1, "n_resamples": 199} | own | options
    return GammaANOVA(frame() if data is None else data, f"{response} ~ {rhs}", **options)


def words(output):
    return " ".join(str(output).split())


@pytest.mark.parametrize("rhs", ["C(three)", "x", "C(three) + x"])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.sampled
def test_every_output_has_the_same_pvalue(kind, rhs):
    """Each is read from an analysis of its own, so that none is merely kept from another."""
    summary, pvalue = analyse(kind, rhs).summary(), analyse(kind, rhs).pvalue
    assert re.search(rf"robust p <?= {pvalue:.4f}", str(summary))
    assert analyse(kind, rhs).anova_table(1)["p_bootstrap"].size == 1 + ("+" in rhs)
    terms = analyse(kind, rhs).anova_table()["p_bootstrap"]
    assert "+" in rhs or terms.item() == pvalue
    cited = re.findall(r"p [=≤] ([\d.]+\d)", summary.as_sentence())
    assert sorted(map(float, cited)) == pytest.approx(sorted(terms), abs=0.0051)
    for name, value in terms.items():
        title = "Equal means" if rhs == "C(three)" else re.escape(name)
        assert re.search(rf"(?m)^{title} .*{value:.4f}$", str(summary))


def test_the_summary_counts_only_the_replicates_that_it_ran():
    large = GammaANOVA(frame(30_000), "y ~ C(two) + x", robust=True, rng=1)
    assert "resamples" not in words(large.summary())
    assert "p (robust) is from the chi-square distribution" in words(large.summary())
    rare = frame(30_000).assign(two=np.arange(30_000) < 9)
    res = GammaANOVA(rare, "y ~ C(two) + C(three)", robust=True, rng=1)
    assert "from 999 permutations" in words(res.summary())
    assert "9,999 perm" not in words(res.summary())
    assert res.anova_table().attrs["n_resamples"] == {"C(two)": 999, "C(three)": None}


def test_a_result_and_a_table_name_their_methods():
    res = poisons(robust=True)
    assert "a permutation and a gamma Bartlett-corrected p-value" in repr(res.test())
    assert "199 permutations, Monte Carlo" in repr(res.test())
    assert set(res.anova_table().attrs["description"].values()) == {res.test().description}


def test_many_responses_report_the_permutations_run():
    samples = np.random.default_rng(0).gamma(2, size=(2, 2500, 2))
    assert gamma_oneway(*samples, robust=True, rng=1).n_resamples is None
    result = gamma_oneway(*samples, samples[0, :9], robust=True, rng=1, n_resamples=1999)
    assert result.n_resamples == 199  # the second p-value is clearly large by then


ONE_DF = [
    ("C(two)", "C(two)", 2, lambda res, **k: res.pairwise(**k)),
    ("C(three) + C(two)", "C(two)", 2, lambda res, **k: res.pairwise(term="two", **k)),
    ("C(three) * C(two)", "C(two)", 3, lambda res, **k: res.contrast([2, -2], term="two", **k)),
    ("C(three) + x", "x", 2, lambda res, **k: res.slope(per=-3, **k)),
]


@pytest.mark.parametrize(("rhs", "term", "typ", "ask"), ONE_DF, ids=[case[0] for case in ONE_DF])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.sampled
def test_a_term_of_one_df_has_one_inference(kind, rhs, term, typ, ask):
    """At its own p-value, the interval ends at 1."""
    data = frame(effect=0.25)
    pvalue = analyse(kind, rhs, data).anova_table(typ)["p_bootstrap"][term]
    res = analyse(kind, rhs, data)
    for alpha in (pvalue, pvalue * 0.999):
        row = ask(res, alpha=alpha).iloc[0]
        assert row["pvalue"] == pvalue
        assert (row["ci_low"] <= 1 <= row["ci_high"]) == (alpha < pvalue)
        if term != "x":
            assert res.letters("two", alpha=alpha).nunique() == 1 + (alpha == pvalue)
        near, far = sorted(abs(np.log([row["ci_low"], row["ci_high"]])))
        assert near < 0.1 * far


@pytest.mark.parametrize(("rhs", "column"), [("C(two)", "two"), ("C(three) + x", "x")])
@pytest.mark.parametrize("kind", ["complete", "zeros", "weights"])
@pytest.mark.sampled
def test_a_limit_is_the_ratio_that_is_just_rejected(kind, rhs, column):
    res = analyse(kind, rhs, n_resamples=3999)
    row = (res.slope(alpha=0.1) if column == "x" else res.pairwise(alpha=0.1)).iloc[0]
    for limit in row[["ci_low", "ci_high"]]:
        data = frame().assign(y=lambda d, limit=limit: d.y / limit ** d[column])
        pvalue = analyse(kind, rhs, data, n_resamples=3999).anova_table()["p_bootstrap"].iloc[-1]
        assert pvalue == pytest.approx(0.1, abs=4 * np.sqrt(2 * 0.1 * 0.9 / 3999))


def test_a_one_sided_bound_is_an_end_of_the_interval_at_twice_alpha():
    res = analyse("complete", "C(two)")
    both, less = res.pairwise(alpha=0.1).iloc[0], res.pairwise(alternative="less").iloc[0]
    assert (less["ci_low"], less["ci_high"]) == (0, both["ci_high"])
    assert less["pvalue"] == pytest.approx(1 - res.pvalue / 2)


def test_triplicates_that_differ_ninefold_differ_everywhere():
    res = GammaANOVA.from_samples([[1, 1.2, 1.1], [9, 8, 11]], robust=True, rng=1)
    row = res.pairwise().iloc[0]
    assert row["pvalue"] == res.pvalue < 0.01
    assert 4 < row["ci_low"] < 9 < row["ci_high"] < 20
    assert "differed significantly" in res.summary().as_sentence()
    assert [t.get_text() for t in res.plot().texts][:2] == ["b", "a"]


def test_a_level_that_the_permutations_cannot_reach_still_has_an_interval():
    res = analyse("complete", "C(two)", frame(effect=3))
    row = res.pairwise(alpha=1e-4).iloc[0]
    assert 1 < row["ci_low"] < res.pairwise()["ci_low"].item() < row["ci_high"] < np.inf
    assert row["pvalue"] < 1e-4 < res.pvalue == 1 / 200


def test_intervals_stay_nested_past_the_least_level_of_the_permutations():
    res = analyse("complete", "C(two)", frame(12))
    rows = pd.concat([res.pairwise(alpha=alpha) for alpha in (0.05, 0.01, 0.005, 0.004, 1e-4)])
    assert rows["ci_low"].is_monotonic_decreasing
    assert rows["ci_high"].is_monotonic_increasing
    assert set(rows["pvalue"]) == {res.pvalue}


def test_a_limit_that_permuting_cannot_bound_is_explained():
    data = pd.DataFrame({"g": list("aaaabbbb"), "b": list("uv" * 4)})
    data["y"] = ["<3.4", 3.93, "<3.4", "<3.4", 14.44, 9.33, 8.95, 9.41]
    res = GammaANOVA(data, "Censored(y) ~ g + b", robust=True, rng=1, n_resamples=199)
    with pytest.warns(UserWarning, match="0 or infinite.*leave out robust=True"):
        assert res.pairwise(term="g")["ci_high"].item() == np.inf
    assert GammaANOVA(data, "Censored(y) ~ g + b").pairwise(term="g")["ci_high"].item() < 10
