"""The level of the papers' other tests, through the public functions."""

import warnings

import numpy as np
from pages import main, record
from study import RESAMPLES, draw, rate, run, show

import gamma_anova as ga
from gamma_anova._core.nulls import spread_law

COUNT = 5000


def rahman(method, **constraints):
    def test(samples, shape, rng):
        res = ga.GammaANOVA.from_samples(samples, n_resamples=RESAMPLES, rng=rng)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ga.GammaANOVAWarning)
            return res.constant_cv_test(method=method, **constraints)

    return test


def one_shape(method):
    return lambda samples, shape, rng: ga.shape_test(samples[0], shape, method=method)


def shiue_bain(**options):
    return lambda s, shape, rng: ga.shiue_bain_test(*s, n_resamples=RESAMPLES, rng=rng, **options)


TESTS = {
    "`shape_test`, exact": (one_shape("exact"), [(5,)]),
    "`shape_test`, chi2": (one_shape("chi2"), [(5,)]),
    "`shape_test`, beta": (one_shape("beta"), [(5,)]),
    "`shape_ratio_test`": (lambda s, shape, rng: ga.shape_ratio_test(*s), [(5, 12), (4, 8, 15)]),
    "`dirichlet_shape_test`": (lambda s, shape, rng: ga.dirichlet_shape_test(*s, shape), [(5, 12)]),
    "`shiue_bain_test`, f": (shiue_bain(), [(5, 12)]),
    "`shiue_bain_test`, bootstrap": (shiue_bain(method="bootstrap"), [(5, 12)]),
    "the same, `equal_shape=True`": (shiue_bain(method="bootstrap", equal_shape=True), [(5, 12)]),
    "Rahman, chi2": (rahman("chi2"), [(20, 20, 20)]),
    "Rahman, bootstrap": (rahman("bootstrap"), [(4, 8, 15), (20, 20, 20)]),
    "Rahman, bootstrap, μ₁ + μ₂ = 2": (rahman("bootstrap", r_matrix=[1, 1, 0], q=2), [(4, 8, 15)]),
    "Rahman, sandwich": (rahman("sandwich"), [(20, 20, 20), (100, 100, 100), (1000, 1000, 1000)]),
}


def level_job(rng, name, nobs):
    row = {"Test": name, "n": show(nobs)}
    for shape in (0.3, 1.0, 20.0):
        samples = draw(rng, nobs, shape, 1.0, COUNT)
        results = (TESTS[name][0]([y[:, i] for y in samples], shape, rng) for i in range(COUNT))
        row[f"Shape {shape:g}"] = rate(np.array([result.pvalue for result in results]))
    return row


def level():
    cases = [(name, nobs) for name, (_, sizes) in TESTS.items() for nobs in sizes]
    record("others", run(level_job, cases), 1)


def exact_job(rng):
    y = rng.gamma(20.0, size=(5, 4_000_000))
    points = np.quantile(5 * (np.log(y.mean(axis=0)) - np.log(y).mean(axis=0)), [0.025, 0.975])
    below, above = (
        100 * spread_law.exact_tails(np.array([[5.0]]), r, 20.0)[i] for i, r in enumerate(points)
    )
    return {"n": 5, "shape": 20, "lower tail": below, "upper tail": above}


def exact():
    record("others-exact", run(exact_job, [()]))


if __name__ == "__main__":
    main(level, exact)
