"""Critical values, power and sample size; with a quick sample of the papers' tables."""

from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gamma_anova import null_quantiles, simulate_power, solve_sample_size

STUDY = {"means": [1, 1, 3], "shapes": 2, "nobs": 5, "n_sim": 1500, "n_resamples": 399, "rng": 4}


@pytest.mark.parametrize(
    ("nobs", "hypothesis", "shape", "printed"),
    [
        ([4, 4, 4], "shapes", 1, [6.95, 8.99, 13.79]),  # Krishnamoorthy et al., Table 1
        ([8, 12, 16], "scales", 1, [5.31, 6.91, 10.61]),
        ([4, 7, 8, 10, 15], "means", 1, [9.79, 11.94, 16.66]),  # Table 2
        ([4, 6, 7], "distributions", 1, [10.11, 12.34, 17.26]),  # Table 3
        ([5, 5], "distributions", 2, [6.268, 8.129, 12.365]),  # Tripathi and Keating, Table 1
    ],
)
def test_printed_quantiles(nobs, hypothesis, shape, printed):
    # At 99%, their 50,000 to 100,000 runs and our 100,000 leave a standard error of about 1%.
    assert_allclose(null_quantiles(nobs, hypothesis, shapes=shape, rng=0), printed, rtol=0.03)


@pytest.mark.parametrize(
    ("means", "shapes", "nobs", "options", "printed"),
    [
        ([1, 2, 4], 2, 5, {"method": "monte_carlo"}, 0.604),  # Krishnamoorthy et al., Table 4
        ([2, 1], 2.5, 10, {"method": "cat", "equal_shape": True}, 0.651),  # Chang et al., Table 1
        ([1, 1, 1], 5, 10, {"method": "chi2", "equal_shape": True}, 0.069),  # Table 4
        ([1, 2], [1, 2], 10, {"method": "chi2"}, 0.431),  # Table 5
        ([1, 2], [1, 2], 10, {"method": "cat"}, 0.410),
    ],
)
@pytest.mark.slow
def test_printed_power(means, shapes, nobs, options, printed):
    result = simulate_power(means, shapes, nobs, n_sim=2000, rng=0, progress=False, **options)
    assert result.se == pytest.approx(np.sqrt(result.power * (1 - result.power) / 2000))
    assert abs(result.power - printed) < 4 * result.se * np.sqrt(1 + 2000 / 10_000)


@pytest.mark.slow
def test_any_executor_gives_the_same_answer():
    expected = simulate_power(**STUDY, method="cat")
    with (
        ThreadPoolExecutor(3) as threads,
        ProcessPoolExecutor(2, get_context("spawn")) as processes,
    ):
        for executor in (threads, processes):
            assert simulate_power(**STUDY, method="cat", executor=executor) == expected


@pytest.mark.parametrize("workers", [1, 2])
@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_answer(workers):
    from distributed import Client, LocalCluster

    settings = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with LocalCluster(n_workers=workers, **settings) as cluster, Client(cluster) as client:
        result = simulate_power(**STUDY, method="cat", executor=client.get_executor())
    assert result == simulate_power(**STUDY, method="cat")


def test_ctrl_c_cancels_what_is_queued():
    class Interrupted(Future):
        def result(self):
            raise KeyboardInterrupt

    class Executor:
        def submit(self, *task):
            futures.append(Interrupted())
            return futures[-1]

    futures = []
    with pytest.raises(KeyboardInterrupt):
        simulate_power(**STUDY, executor=Executor(), progress=True)
    assert len(futures) > 1
    assert all(future.cancelled() for future in futures)


def test_sample_size_is_the_smallest_with_that_power():
    options = {"method": "bartlett", "n_sim": 5000, "rng": 2}
    found = solve_sample_size([1, 1.5, 2], 2, power=0.9, allocation=[1, 2, 1], **options)
    n = found.nobs[0]
    assert found == simulate_power([1, 1.5, 2], 2, [n, 2 * n, n], **options)
    assert (
        simulate_power([1, 1.5, 2], 2, [n - 1, 2 * n - 2, n - 1], **options).power
        < 0.9
        <= found.power
    )


def test_large_sample_size_is_the_textbook_one():
    expected = 2 * (1.96 + 0.8416) ** 2 / (2 * np.log(1.05) ** 2)
    found = solve_sample_size([1, 1.05], 2, method="chi2", n_sim=20_000, rng=0)
    assert found.nobs[0] == pytest.approx(expected, rel=0.04)
