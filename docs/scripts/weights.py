"""Rows that are averages: the level of the tests with var_weights, and the intervals' coverage."""

import warnings

import numpy as np
import pandas as pd
from pages import main, record
from real import populations
from study import ALPHA, RESAMPLES, chunks, pvalues, rate, run, show

from gamma_anova import GammaANOVA, GammaANOVAError, GammaANOVAWarning
from gamma_anova._core.intervals import multiplicity, profiles
from gamma_anova._core.weights.data import Weighted, Weights

COUNT = 10_000
WEIGHTS = {
    "1 to 5": lambda rng, n, group: rng.integers(1, 6, n) * 1.0,
    "1 to 400": lambda rng, n, group: np.exp(rng.uniform(0, 6, n)).round(),
    "by group": lambda rng, n, group: rng.uniform(1, 2, n) * 5.0**group,
}
warnings.simplefilter("ignore", GammaANOVAWarning)


def one_way_job(rng, nobs, kind, shapes, equal_shape):
    weights = [WEIGHTS[kind](rng, n, i) for i, n in enumerate(nobs)]
    log_mean, spread = [], []
    for w, a in zip(weights, np.broadcast_to(shapes, len(nobs)), strict=True):
        y = rng.gamma(a * w[:, None], 1 / (a * w[:, None]), (w.size, COUNT))
        log_mean.append(np.log(np.average(y, axis=0, weights=w)))
        spread.append(log_mean[-1] - np.average(np.log(y), axis=0, weights=w))
    cell = np.repeat(np.arange(len(nobs)), nobs)
    table = Weights.of(cell, np.concatenate(weights), np.ones(cell.size))
    stats = Weighted(np.array(nobs)[:, None] * 1.0, np.array(log_mean), np.array(spread), table)
    row = {"n": show(nobs), "weights": kind, "shapes": show(shapes), "equal_shape": equal_shape}
    row["bootstrap"] = rate(pvalues(rng, stats, "bootstrap", equal_shape=equal_shape))
    critical = multiplicity.critical_value(ALPHA)
    for name, groups, signs in (("mean", [0], [1.0]), ("ratio", [0, 1], [-1.0, 1.0])):
        ask = np.array(groups)[:, None], np.array(signs), equal_shape
        scores = [
            profiles.of_group_means(part, *ask).z_score(np.zeros(1)) for part in chunks(stats, 500)
        ]
        row[name] = 100 * np.mean(np.abs(scores) <= critical)
    return row


def one_way():
    cases = [
        (nobs, kind, shapes, equal_shape)
        for nobs in ((5, 5, 5), (4, 8, 40))
        for kind in WEIGHTS
        for shapes, equal_shape in ((0.5, True), (0.5, False), ((10, 2, 0.5), False))
    ]
    record("weights-one-way", run(one_way_job, cases))


def terms_job(rng, rhs, per_cell, source):
    """A real row is the average of so many values of one population. Term a has no effect."""
    a, b = np.repeat(np.indices((3, 2)).reshape(2, -1), per_cell, axis=1)
    found = []
    for _ in range(4000):
        w = np.ceil(np.exp(rng.uniform(0, 2, a.size)) * (1 + a)).astype(int)
        if source == "gamma":
            y = rng.gamma(0.7 * w, 1 / (0.7 * w))
        else:
            values = rng.choice(populations()[rng.integers(len(populations()))], w.sum())
            y = np.add.reduceat(values, np.cumsum(w) - w) / w
        data = pd.DataFrame({"a": a, "b": b, "w": w, "x": rng.normal(size=a.size)})
        data["y"] = y * 1.5 ** (b * ("b" in rhs))
        try:
            res = GammaANOVA(data, f"y ~ {rhs}", var_weights="w", n_resamples=RESAMPLES, rng=rng)
        except GammaANOVAError:
            continue
        test = res._analysis.term_tests(2)["C(a)"]
        default = test("bootstrap", False).pvalue
        robust = test("bootstrap", True).pvalue if default <= ALPHA or source == "real" else 1
        found.append([default, robust, res._analysis.dispersion_check.understated[0]])
    default, robust, warned = np.transpose(found)
    row = {"formula": rhs, "per cell": per_cell, "data": source}
    return row | {"bootstrap": rate(default), "robust": rate(robust), "warned": 100 * warned.mean()}


def terms():
    formulas = ["C(a)", "C(a) + C(b) + x"]
    cases = [(f, n, source) for source in ("gamma", "real") for f in formulas for n in (3, 12)]
    record("weights-terms", run(terms_job, cases))


if __name__ == "__main__":
    main(one_way, terms)
