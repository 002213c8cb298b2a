"""The one rule of the robust variance, with and without a design matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from gamma_anova._core.likelihood.stats import summarise
from gamma_anova._core.robust.errors import GroupMeans, Sandwich
from gamma_anova._core.robust.weighted import Groups


def fields(error):
    return np.ravel([error.value, error.df, error.pooled])


@pytest.mark.parametrize(
    "weights", [[1, 0, 0, 0], [0, -1, 0, 1], [1, -0.5, -0.5, 0], [1, -1, 1, -1]]
)
@pytest.mark.parametrize("weighted", [False, True])
def test_groups_and_their_design_matrix_have_one_error(weights, weighted):
    rng, weights = np.random.default_rng(0), np.array(weights, float)
    group = np.repeat(range(4), [1, 3, 4, 6] if weighted else 1)
    cell = np.repeat(np.arange(group.size), rng.integers(1, 7, group.size))
    cells, _, cv2 = summarise(rng.gamma(1 + group[cell] ** 2), cell, group.size)
    weight = rng.uniform(0.5, 2, (group.size, 1)) if weighted else 1.0
    means = Groups(group, cells.nobs, weight)(cells, cv2) if weighted else GroupMeans.of(cells, cv2)
    sandwich = Sandwich(cells.nobs, np.eye(4)[group], 1.0, weight)
    variances = sandwich.variances(cells, cv2, None, means.log_mean[group])
    expected = sandwich.error(weights[None], variances)
    assert_allclose(fields(means.error(np.arange(4)[:, None], weights)), fields(expected))


def test_a_pair_that_needs_no_moderation_has_welchs_error_and_df():
    rng = np.random.default_rng(0)
    samples = [rng.gamma(1, 1, 7), rng.gamma(1.5, 1, 12), rng.gamma(500, 1, 200)]
    cells, _, cv2 = summarise(np.concatenate(samples), np.repeat(range(3), [7, 12, 200]), 3)
    error = GroupMeans.of(cells, cv2).error(np.array([[0], [1]]), np.array([-1.0, 1]))
    one, other = (y / y.mean() for y in samples[:2])
    welch = stats.ttest_ind(one + 1, other, equal_var=False)
    assert_allclose([error.value.item(), error.df.item()], [1 / welch.statistic, welch.df])
