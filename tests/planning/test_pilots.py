"""Power and sample size from a pilot study."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import stats
from support import assert_rate, poisons, wells

from gamma_anova import GammaANOVA, GammaANOVAError, GammaANOVAWarning, datasets, simulate_power


def gamma_pilot(**options):
    """Quantiles, so that it shows the gamma of shape 4 as exactly as 300 rows can."""
    y = stats.gamma.ppf((np.arange(300) + 0.5) / 300, 4)
    return GammaANOVA.from_samples({"a": y, "b": 2 * y, "c": 3 * y}, rng=1, **options)


@pytest.mark.slow
def test_a_gamma_pilot_gives_the_gamma_power():
    expected = simulate_power([1, 1, 1.6], 4, 12, n_sim=4000, n_resamples=99, rng=1).power
    pilot = gamma_pilot()
    found = pilot.simulate_power(12, [1, 1, 1.6], n_sim=300, n_resamples=99)
    assert found.power == pytest.approx(expected, abs=4 * found.se)
    mean, options = pilot.groups["mean"]["a"], {"n_sim": 30, "n_resamples": 19}
    by_label = pilot.simulate_power(5, {"c": 1.6 * mean, "b": mean}, **options)
    with ThreadPoolExecutor(2) as pool:
        assert pilot.simulate_power([5] * 3, [1, 1, 1.6], executor=pool, **options) == by_label


@pytest.mark.slow
def test_a_plan_reaches_the_power_of_the_robust_test_on_heavy_tails():
    rng = np.random.default_rng(0)
    y = stats.lognorm.ppf((np.arange(2000) + 0.5) / 2000, 0.9)
    plan = GammaANOVA.from_samples([y] * 3, robust=True, rng=1).solve_sample_size([1, 1, 1.7])
    assert 0.8 <= plan.power < 0.87
    fresh = (rng.choice(y, (3, plan.nobs[0])) * [[1], [1], [1.7]] for _ in range(400))
    tests = (GammaANOVA.from_samples(one, robust=True, n_resamples=199, rng=rng) for one in fresh)
    assert_rate([res.pvalue <= 0.05 for res in tests], plan.power)


def test_a_small_pilot_is_doubted_and_others_are_refused():
    with pytest.warns(GammaANOVAWarning, match="too small to show its tail in groups 'G', 'H'"):
        assert wells(robust=True).solve_sample_size(n_sim=20, n_resamples=19).power >= 0.8
    censored = GammaANOVA(datasets.load("manganese"), "Censored(result) ~ well")
    clustered = GammaANOVA(datasets.load("chicks"), "weight ~ C(diet)", cluster="chick")
    for res, message in ((poisons(), "one-way"), (censored, "censored"), (clustered, "cluster")):
        with pytest.raises(GammaANOVAError, match=f"simulate_power.*{message}"):
            res.simulate_power(10)
    with pytest.raises(GammaANOVAError, match="means are equal"):
        gamma_pilot().solve_sample_size([1, 1, 1])
    with pytest.raises(GammaANOVAError, match="each of the pilot's 3 groups"):
        gamma_pilot().simulate_power(5, [1, 2])
