"""A group with few measured or positive values does not hide the others' difference."""

import numpy as np
import pandas as pd
import pytest
from support import slow

from gamma_anova import GammaANOVA
from gamma_anova._core.nulls.sampling import REFUSED, accepted

pytestmark = pytest.mark.filterwarnings("ignore:The bounds in group")
N = 10
# The formula's response, the third group's few values and its others, and any options.
KINDS = {
    "far below": ("Censored(y, below=flag)", [0.0033, 0.005], 0.003, {}),
    "just below": ("Censored(y, below=flag)", [0.22, 0.35], 0.2, {}),
    "survivors": ("Censored(y, above=flag)", [60, 85], 100, {}),
    "zeros": ("y", [25, 40], 0, {"zeros": "hurdle"}),
    "zeros, one shape": ("y", [25, 40], 0, {"zeros": "hurdle", "equal_shape": True}),
}
CASES = [(kind, count) for kind in list(KINDS)[:3] for count in (0, 1, 2)]
CASES += [("zeros", 2), ("zeros, one shape", 1), ("zeros, one shape", 2)]


def tenfold(kind, count, seed=0, rhs="g", **options):
    response, few, rest, own = KINDS[kind]
    rng = np.random.default_rng(seed)
    y = np.r_[rng.gamma(2, 0.5, N), rng.gamma(2, 5, N), few[:count], [rest] * (N - count)]
    data = pd.DataFrame({"y": y, "g": np.repeat(list("abc"), N), "x": rng.normal(size=3 * N)})
    data["flag"] = np.arange(3 * N) >= 2 * N + count
    return GammaANOVA(data, f"{response} ~ {rhs}", n_resamples=99, rng=seed, **own, **options)


@pytest.mark.parametrize(("kind", "count"), CASES)
@pytest.mark.parametrize("n_sets", [2, slow(30)])
@pytest.mark.sampled
def test_a_tenfold_difference_is_found(kind, count, n_sets):
    results = [tenfold(kind, count, seed, robust=True).test() for seed in range(n_sets)]
    for name in ("p_gamma", "p_permutation"):
        assert np.mean([result.estimates[name] <= 0.05 for result in results]) >= 0.9


def test_one_detect_beside_two_plumes():
    rng = np.random.default_rng(4)
    others = [f"{v:.0f}" for v in np.r_[rng.gamma(2, 15000, 14), rng.gamma(2, 2000, 12)]]
    wells = np.repeat(["clean", "plume", "edge"], [12, 14, 12])
    data = pd.DataFrame({"well": wells, "v": ["<10"] * 11 + ["11", *others]})
    for robust in (False, True):
        res = GammaANOVA(data, "Censored(v) ~ well", robust=robust, n_resamples=199, rng=1)
        assert res.pvalue <= 0.01


def test_refused_permutations_are_drawn_again_and_counted():
    result = tenfold("zeros", 2, robust=True).test()
    assert result.n_resamples == result.null_distribution.size == 99
    data = {"a": [0, 0, 0, 0, 1.0, 2], "b": [0, 0, 0, 0, 1.5, 50]}
    result = GammaANOVA.from_samples(data, zeros="hurdle", robust=True, rng=1).test()
    # Of the ways to place four positive values, 15² / 495 leave two in each group.
    redrawn = result._facts.sources[0].n_redrawn
    assert 9999 / (9999 + redrawn) == pytest.approx(225 / 495, abs=0.015)
    assert f"{redrawn:,} further draws" in result.note


def test_replicates_that_cannot_be_drawn_count_as_failed():
    null, _ = accepted(lambda size, tick: np.r_[1.0, np.full(size - 1, REFUSED)], 50, None)
    assert null.size == 50
    assert 30 < np.isnan(null).sum() < 50


@pytest.mark.parametrize("zeros", [False, True])
def test_a_permutation_that_fails_is_counted(zeros, monkeypatch):
    from gamma_anova._core.robust.terms import TermStatistic

    def failing(self, shuffled, plain=TermStatistic.of_permutation):
        return np.where(np.arange(len(shuffled.values)) < 7, np.nan, plain(self, shuffled))

    monkeypatch.setattr(TermStatistic, "of_permutation", failing)
    data = pd.DataFrame({"x": np.arange(40) % 8, "g": np.arange(40) // 8})
    data["y"] = np.exp(data.x + data.index % 3 / 9) * ((data.index % 7 > 0) | (not zeros))
    res = GammaANOVA(data, "y ~ C(g) + I(x)", zeros="hurdle", robust=True, n_resamples=99, rng=0)
    with pytest.warns(UserWarning, match="7 of 99 replicates did not converge"):
        result = res.test()
    assert (result.n_failed, result.n_resamples, result.pvalue) == (7, 99, 0.08)
