"""`gamma_oneway` takes what ``scipy.stats.f_oneway`` takes, and returns the same shapes."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import PUBLISHED, analyse

from gamma_anova import GammaANOVAError, GammaANOVAWarning, gamma_oneway

WELLS = list(PUBLISHED["maryland_wells"]["data"].values())
A, B = np.random.default_rng(0).gamma(2, size=(2, 6, 5))


@pytest.mark.parametrize("method", ["bootstrap", "monte_carlo", "cat", "chi2", "bartlett"])
@pytest.mark.parametrize("equal_shape", [False, True])
def test_it_is_gamma_anovas_test(method, equal_shape):
    options = {"equal_shape": equal_shape, "n_resamples": 199, "rng": 5}
    result = gamma_oneway(*WELLS, method=method, **options)
    assert_allclose(list(result), list(analyse("maryland_wells", **options).test(method=method)))
    assert (result[0], result[1]) == (result.statistic, result.pvalue)
    many = gamma_oneway(A, B, method=method, **options)
    alone = [
        list(gamma_oneway(a, b, method=method, **options)) for a, b in zip(A.T, B.T, strict=True)
    ]
    assert_allclose(np.transpose(list(many)), alone)


@pytest.mark.parametrize(
    ("shapes", "axis", "plain", "kept"),
    [
        ([(5,), (7,)], 0, (), (1,)),
        ([(5, 3), (7, 3)], 0, (3,), (1, 3)),
        ([(3, 5), (3, 7)], -1, (3,), (3, 1)),
        ([(2, 5, 1), (1, 7, 4)], 1, (2, 4), (2, 1, 4)),
        ([(3, 5), (7,)], -1, (3,), (3, 1)),
        ([(3, 5), (2, 7)], None, (), (1, 1)),
        ([(2, 3, 4), (5, 3, 2)], (0, 2), (3,), (1, 3, 1)),
        ([(5, 0), (7, 0)], 0, (0,), (1, 0)),
    ],
)
def test_axes_broadcast_as_scipy_documents(shapes, axis, plain, kept):
    rng = np.random.default_rng(0)
    samples = [rng.gamma(1e8, size=shape) for shape in shapes]
    for keepdims, expected in ((False, plain), (True, kept)):
        result = gamma_oneway(
            *samples, axis=axis, keepdims=keepdims, equal_var=True, method="bartlett"
        )
        assert np.shape(result.statistic) == np.shape(result.pvalue) == expected
    if hasattr(stats, "quantile") and result.pvalue.size:  # a SciPy new enough to have keepdims
        # At so large a shape the data are normal, and the LRT is a function of F.
        f = stats.f_oneway(*samples, axis=axis, keepdims=True).statistic
        n = sum(np.prod(np.take(y.shape, range(y.ndim) if axis is None else axis)) for y in samples)
        assert_allclose(result.statistic, n * np.log1p(f / (n - 2)), rtol=1e-3)


def test_the_result_is_a_named_pair_as_scipys_is():
    result = gamma_oneway(*WELLS, method="chi2")
    assert "%.2f %.3f" % result == "13.91 0.003"  # noqa: UP031
    assert pd.DataFrame([result])[["statistic", "pvalue"]].to_dict("records") == [result._asdict()]


def test_nan_policy_and_masks():
    gappy = A.copy()
    gappy[0, 1] = np.nan
    whole, short = (gamma_oneway(a, B, method="bartlett").pvalue for a in (A, A[1:]))
    assert_allclose(
        gamma_oneway(gappy, B, method="bartlett").pvalue, [whole[0], np.nan, *whole[2:]]
    )
    for first, policy in (
        (gappy, "omit"),
        (np.ma.masked_invalid(gappy), "raise"),
        (pd.DataFrame(gappy).convert_dtypes(), "omit"),
    ):
        result = gamma_oneway(first, B, nan_policy=policy, method="bartlett")
        assert_allclose(result.pvalue, [whole[0], short[1], *whole[2:]])
    assert np.isnan(list(gamma_oneway(gappy[:, 1], B[:, 1]))).all()
    with pytest.raises(GammaANOVAError, match="contains nan"):
        gamma_oneway(gappy, B, nan_policy="raise")


def test_bad_columns_give_nan_and_one_warning():
    bad = A.copy()
    bad[0, 0], bad[0, 1], bad[:, 2] = 0, np.inf, 3
    with pytest.warns(GammaANOVAWarning, match="3 of 5 responses.*0, 1.*constant.*2") as caught:
        result = gamma_oneway(bad, B, n_resamples=99, rng=1)
    assert len(caught) == 1
    assert_allclose(
        result.pvalue, [np.nan] * 3 + list(gamma_oneway(A, B, n_resamples=99, rng=1).pvalue[3:])
    )


@pytest.mark.parametrize("samples", [([], [1, 2]), ([1], [2]), ([1, 1], [1, 1])])
def test_too_little_data_is_nan_with_a_warning_as_in_scipy(samples):
    with pytest.warns(GammaANOVAWarning, match="NaN"):
        assert np.isnan(list(gamma_oneway(*samples))).all()


@pytest.mark.parametrize(
    ("samples", "message"),
    [
        (([1, 0, 2], [1, 2]), "Sample 0 is zero in row 1"),
        (([1, 3], [2, 2]), "constant in group 1.*equal_shape=True"),
        ((["1", "<2"], [1, 2]), "'<2'"),
        ((A, B[:, :3]), "incompatible"),
    ],
)
def test_one_bad_response_is_an_error(samples, message):
    with pytest.raises(GammaANOVAError, match=message):
        gamma_oneway(*samples)


def test_keepdims_holds_for_censored_samples():
    below = stats.CensoredData(uncensored=[2, 3, 5, 4], left=[1])
    kept, plain = (gamma_oneway(below, [4, 9, 7], method="chi2", keepdims=k) for k in (True, False))
    assert kept.pvalue.tolist() == [plain.pvalue]


def test_a_nullable_array_with_a_gap_is_read_as_numbers():
    gappy, options = pd.array([*A[:, 0], None], "Float64"), {"method": "chi2", "nan_policy": "omit"}
    expected = gamma_oneway(A[:, 0], B[:, 0], **options).pvalue
    assert gamma_oneway(gappy, B[:, 0], **options).pvalue == pytest.approx(expected)
