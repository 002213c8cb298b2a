"""Means at chosen covariates and over rows, differences, probabilities, order bounds and plans."""

import numpy as np
import pandas as pd
from pages import main, record
from real import populations
from scipy import stats
from study import ALPHA, RESAMPLES, run

from gamma_anova import GammaANOVA
from gamma_anova._core.intervals.order_statistics import Sample


def log_mean(a, b, x):
    return 0.4 * a + 0.3 * b + (0.5 + 0.3 * a) * x


def covers(table, truth):
    return ((table["ci_low"] <= truth) & (truth <= table["ci_high"])).mean()


def estimates_row(rng, errors, n, count):
    """Three levels by two, with a slope for each of the three. ``errors`` is a shape, or real."""
    levels, found, robust = np.arange(3), [], errors == "real"
    a, b = np.divmod(np.arange(6 * n) // n, 2)
    for i in range(count):
        x = rng.normal(size=a.size)
        noise = (
            rng.choice(populations()[i % 108], a.size)
            if robust
            else rng.gamma(errors, 1 / errors, a.size)
        )
        data = pd.DataFrame({"a": a, "b": b, "x": x, "y": noise * np.exp(log_mean(a, b, x))})
        res = GammaANOVA(data, "y ~ C(a) * x + C(b)", robust=robust)
        at, rows = (
            np.exp(log_mean(levels, 0.5, 1)),
            np.exp(log_mean(levels[:, None], b, x)).mean(axis=1),
        )
        one, pair = {"term": "a", "at": {"x": 1}}, {"term": "a", "adjust": "none", "control": 0}
        contrast = res.contrast([-0.5, -0.5, 1], scale="difference", **one)
        row = {
            "at": covers(res.conf_int(**one), at),
            "over rows": covers(res.conf_int(term="a", average="rows"), rows),
            "difference at": covers(res.pairwise(scale="difference", **one | pair), at[1:] - at[0]),
            "difference over rows": covers(
                res.pairwise(scale="difference", average="rows", **pair), rows[1:] - rows[0]
            ),
            "contrast of means": covers(contrast, at @ [-0.5, -0.5, 1]),
        }
        if not robust:
            row["cdf"] = covers(res.cdf(4, **one), stats.gamma.cdf(4, errors, scale=at / errors))
        found.append(row)
    return {"errors": errors, "rows a cell": n, **100 * pd.DataFrame(found).mean()}


def estimates():
    cases = [("real", 20, 540), (0.7, 10, 400), (5, 10, 400)]
    record("questions-estimates", run(estimates_row, cases))


def order_row(rng, n):
    found = []
    for population in populations():
        low, high = np.quantile(population, [0.1, 0.95], method="inverted_cdf")
        samples = [Sample(y, y, np.ones(n)) for y in rng.choice(population, (100, n))]
        upper = np.array([one.upper(0.95, ALPHA) for one in samples]) / high
        lower = np.array([one.lower(0.1, ALPHA) for one in samples]) / low
        found.append([upper, lower])
    upper, lower = np.swapaxes(found, 0, 1)
    return {
        "n": n,
        "95/95 covers": 100 * (upper >= 1).mean(),
        "its median over the truth": np.median(upper),
        "B10 covers": 100 * (lower <= 1).mean(),
        "its median over the truth, B10": np.median(lower),
    }


def order():
    record("questions-order", run(order_row, [(10,), (20,), (40,), (100,)]))


def plan_row(rng, index):
    """The third group's mean is raised by half a CV. The true power is of fresh data."""
    population = populations()[index]
    means, options = (
        [1, 1, np.exp(population.std() / 2)],
        {"robust": True, "rng": rng, "progress": False},
    )
    pilot = GammaANOVA.from_samples(rng.choice(population, (3, 200)), **options)
    n = pilot.solve_sample_size(means, n_sim=200).nobs[0]
    fresh = (rng.choice(population, (3, n)) * np.c_[means] for _ in range(200))
    pvalues = [GammaANOVA.from_samples(y, n_resamples=RESAMPLES, **options).pvalue for y in fresh]
    return {
        "population": index,
        "planned size": n,
        "power": 100 * np.mean(np.less_equal(pvalues, ALPHA)),
    }


def plans():
    record("questions-plans", run(plan_row, [(i,) for i in range(0, 108, 2)]))


if __name__ == "__main__":
    main(order, estimates, plans)
