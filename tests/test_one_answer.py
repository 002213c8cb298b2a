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
    assert result.n_resamples == 999
