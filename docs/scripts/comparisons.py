"""Robust comparisons: pairs in small groups, terms of one df, sparse groups and straight lines."""

import warnings
from functools import cache, partial

import numpy as np
import pandas as pd
import rivals
from pages import main, record
from real import different, populations, same
from scipy import stats
from study import ALPHA, RESAMPLES, draw, rate, run, show

from gamma_anova import GammaANOVA, GammaANOVAError, GammaANOVAWarning
from gamma_anova._analysis.checks import linearity
from gamma_anova._analysis.estimates.pairs import choose, doubt, family
from gamma_anova._core.intervals.max_t import DIFFERENCE

DESIGNS = [(3,) * 6, (5,) * 4, (4,) * 10, (4, 8, 15), (12,) * 5]
KINDS = {
    "complete": ("y", {}),
    "censored": ("Censored(np.maximum(y, limit), below=y < limit)", {}),
    "zeros": ("I(y * positive)", {"zeros": "hurdle"}),
    "weights": ("y", {"var_weights": "w"}),
}
warnings.simplefilter("ignore", GammaANOVAWarning)


def rejected(res, adjust):
    """pairwise()["reject"], without the limits, nor r* where Student's t keeps every pair."""
    analysis = res._analysis
    (means,) = analysis.mean_sets(None, None)
    pairs = choose(means, None)
    rule = family(analysis, means, pairs, adjust, "two-sided", ALPHA)

    def reject(ratio):
        by_t = getattr(ratio, "main", ratio).test(rule).reject
        return ratio.test(rule).reject if by_t.any() else by_t

    ratios = means.estimates(pairs, DIFFERENCE)
    return ratios.in_order([reject(ratio) for ratio in ratios])


@cache
def range_critical(k, df):
    return stats.studentized_range.isf(ALPHA, k, df) / np.sqrt(2)


def adjusted_tukey(nobs, x, y):
    """The pairs that Tukey's method rejects in an analysis of covariance."""
    k, (first, second) = len(nobs), np.triu_indices(len(nobs), 1)
    design = np.c_[np.repeat(np.eye(k), nobs, axis=0), x]
    beta, squares = np.linalg.lstsq(design, y, rcond=None)[:2]
    contrasts, df = np.eye(k + 1)[first] - np.eye(k + 1)[second], y.size - k - 1
    variances = np.diag(contrasts @ np.linalg.solve(design.T @ design, contrasts.T)) * squares / df
    return np.abs(contrasts @ beta) > range_critical(k, df) * np.sqrt(variances)


def pairs_job(rng, nobs, model, adjust, each):
    """The ladder spreads the log means evenly over 7 standard errors of a difference."""
    k, cv = len(nobs), np.repeat([p.std() for p in populations()], each)
    steps = np.linspace(0, 7, k)[:, None] * cv * np.sqrt(2 * np.mean(1 / np.array(nobs)))
    sources = {
        "error": same(rng, nobs, each),
        "found": [y * np.exp(step) for y, step in zip(same(rng, nobs, each), steps, strict=True)],
        "error, different": different(rng, nobs, cv.size),
        "error, gamma": draw(rng, nobs, np.geomspace(0.5, 50, k), 1.0, cv.size),
    }
    row = {"n": show(nobs), "model": model, "adjust": adjust, "data sets": cv.size}
    options = {"robust": True, "n_resamples": RESAMPLES, "rng": rng, "progress": False}
    for name, samples in sources.items():
        varies = np.all([np.ptp(np.log(y), axis=0) > 1e-9 for y in samples], axis=0)
        samples, found = [y[:, varies] for y in samples], []
        logs = rivals.tukey([np.log(y) for y in samples], *np.triu_indices(k, 1), ALPHA)
        for i, y in enumerate(np.vstack(samples).T):
            if model == "with a covariate":
                x = rng.normal(size=y.size)
                logs[:, i] = adjusted_tukey(nobs, x, np.log(y))
                data = pd.DataFrame({"g": np.repeat(range(k), nobs), "x": x, "y": y * 1.5**x})
                res = GammaANOVA(data, "y ~ C(g) + x", **options)
            else:
                groups = np.split(y, np.cumsum(nobs)[:-1])
                res = GammaANOVA.from_samples(groups, equal_shape=model == "one shape", **options)
            found.append(rejected(res, adjust))
        for label, reject in ((name, np.transpose(found)), (f"{name}, Tukey on logs", logs)):
            row[label] = 100 * np.mean(reject if name == "found" else reject.any(axis=0))
    return row


def pairs():
    models = [
        ("one shape", "tukey", 10),
        ("own shapes", "tukey", 10),
        ("with a covariate", "tukey", 10),
        ("one shape", "bootstrap", 10),
        ("own shapes", "bootstrap", 4),
    ]
    record("robust-pairs", run(pairs_job, [(n, *m) for m in models for n in DESIGNS]), 1)


def unlike_job(rng, nobs, rhs, source):
    """How often pairs under one shape warn of unlike CVs; and their error, with either remedy."""
    k, found = len(nobs), []
    gamma = draw(rng, nobs, np.geomspace(0.5, 50, k), 1.0, 432)
    for y in np.vstack(gamma if source == "gamma" else same(rng, nobs, 4)).T:
        data = pd.DataFrame({"g": np.repeat(range(k), nobs), "x": rng.normal(size=y.size), "y": y})
        analyse = partial(GammaANOVA, data, f"y ~ {rhs}", robust=True)
        res = analyse(equal_shape=True)
        reject, (means,) = rejected(res, "tukey"), res._analysis.mean_sets(None, None)
        warned, erred = bool(doubt(res._analysis, means, reject)), reject.any()
        try:
            advised = rejected(analyse(equal_shape=False), "tukey").any() if warned else erred
        except GammaANOVAError:
            advised = False
        found.append([warned, erred, advised])
    names = "warned", "error", "error, as advised"
    row = {"n": show(nobs), "formula": rhs, "data": source}
    return row | dict(zip(names, 100 * np.mean(found, axis=0), strict=True))


def unlike():
    designs = [((4, 8, 15), "C(g) + x"), ((4, 8, 15), "C(g)"), ((5,) * 4, "C(g) + x")]
    record(
        "robust-unlike", run(unlike_job, [(*d, s) for s in ("gamma", "real") for d in designs]), 1
    )


def rows(rng, population, log_mean, kind, **columns):
    """A quarter of the rows are below a limit, or zero; or a row is the mean of 1 to 4 values."""
    n = log_mean.size
    w = rng.integers(1, 5, n) if kind == "weights" else np.ones(n, int)
    y = (rng.choice(population, (n, 4)) * (np.arange(4) < w[:, None])).sum(axis=1) / w
    limit = np.quantile(population, 0.25) * np.exp(log_mean.mean())
    positive = 1.0 * (rng.random(n) > 0.25)
    columns |= {"y": y * np.exp(log_mean), "w": w, "limit": limit, "positive": positive}
    return pd.DataFrame(columns)


def analyse(rng, data, kind, rhs, **options):
    response, own = KINDS[kind]
    options = {"robust": True, "n_resamples": RESAMPLES, "progress": False} | own | options
    return GammaANOVA(data, f"{response} ~ {rhs}", rng=rng, **options)


def one_df_job(rng, design, n, kind, shift):
    """The log ratio is ``shift`` standard errors."""
    index, found = np.arange(n), []
    x = np.linspace(-1, 1, n) if design == "a slope" else index % 2 - 0.5
    rhs = {"two groups": "C(x)", "blocks of two": "C(block) + C(x)", "a slope": "x"}[design]
    for population in populations() * (3 if shift else 10):
        variance = {"zeros": (1 + population.var()) / 0.75 - 1, "weights": population.var() / 2.5}
        error = np.sqrt(variance.get(kind, population.var()) / (x @ x))
        data = rows(rng, population, shift * error * x, kind, x=x, block=index // 2)
        try:
            res = analyse(rng, data, kind, rhs)
            pvalue = list(res._analysis.term_tests(2).values())[-1]("bootstrap", True).pvalue
            table = shift and (res.slope() if design == "a slope" else res.pairwise(term="x"))
        except GammaANOVAError:
            continue
        y = data["y"] * (data["positive"] if kind == "zeros" else 1)
        classical = stats.linregress(x, y)
        if design == "blocks of two":
            classical = stats.ttest_rel(*y.to_numpy().reshape(-1, 2).T)
        low, high = table[["ci_low", "ci_high"]].iloc[0] if shift else (0, np.inf)
        covers = low <= np.exp(shift * error) <= high
        found.append([pvalue, classical.pvalue, (pvalue <= ALPHA) == (low <= 1 <= high), covers])
    ours, theirs, differ, covers = np.transpose(found)
    if not shift:
        return {"level": rate(ours), "level, t": rate(theirs), "null data sets": len(found)}
    row = {"design": design, "rows": n, "data": kind, "data sets": len(found)}
    row |= {"power": rate(ours), "power, t": rate(theirs)}
    return row | {"verdicts differ": 100 * differ.mean(), "coverage": 100 * covers.mean()}


def one_df():
    cases = [("two groups", n, "complete") for n in (6, 10)]
    cases += [(d, 24, kind) for d in ("two groups", "blocks of two", "a slope") for kind in KINDS]
    tables = (run(one_df_job, [(*case, shift) for case in cases]) for shift in (2, 0))
    record("robust-one-df", pd.concat(tables, axis=1), 1)


def sparse_job(rng, kind, n, shape, count, equal_shape):
    """Two groups have means of 1 and 10. The third has ``count`` measured or positive values."""
    limit, flag = {"detects": (0.2, "below"), "failures": (30, "above")}.get(kind, (0, ""))
    response, found = f"Censored(y, {flag}=flag)" if flag else "y", []
    options = {"zeros": "hurdle", "equal_shape": equal_shape, "n_resamples": 99, "progress": False}
    for _ in range(100):
        few = {"detects": limit * rng.uniform(1, 2, 2), "failures": limit * rng.uniform(0.3, 1, 2)}
        third = np.r_[few.get(kind, rng.gamma(shape, 10 / shape, 2))[:count], [limit] * (n - count)]
        y = np.r_[np.hstack(draw(rng, (n, n), shape, (1, 10), 1)).T.ravel(), third]
        index = np.arange(3 * n)
        data = pd.DataFrame({"y": y, "g": index // n, "flag": index >= 2 * n + count})
        own = options | {"zeros": "raise"} if flag else options
        result = GammaANOVA(data, f"{response} ~ C(g)", robust=True, rng=rng, **own).test()
        found.append([result.estimates["p_gamma"], result.pvalue])
    row = {
        "third group's": kind,
        "count": count,
        "n": n,
        "shape": shape,
        "equal_shape": equal_shape,
    }
    return row | dict(zip(("default", "robust"), map(rate, np.transpose(found)), strict=True))


def sparse():
    cases = [
        (kind, n, shape, count, one)
        for kind in ("detects", "failures", "positive values")
        for n, shape in ((6, 2), (12, 1))
        for one in (False, True)
        for count in range(2 - one if kind == "positive values" else 0, 3)
    ]
    record("sparse-groups", run(sparse_job, cases), 1)


def line_job(rng, kind, n, spacing):
    """The bend is a parabola whose spread about the line is half the CV."""
    row = {"data": kind, "rows": n, "x": spacing}
    make = partial(rng.lognormal, size=n) if spacing == "skewed" else lambda: np.arange(n) % 6.0
    for name, bend, repeats in (("fires, line", 0, 10), ("fires, bent", 0.5, 2)):
        fired = []
        for population in populations() * repeats:
            x = stats.zscore(make())
            curve = stats.zscore(x**2 - np.polyval(np.polyfit(x, x**2, 1), x))
            data = rows(rng, population, 0.4 * x + bend * population.std() * curve, kind, x=x)
            try:
                fired.append(bool(linearity.notes(analyse(rng, data, kind, "x")._analysis)))
            except GammaANOVAError:
                continue
        row[name] = 100 * np.mean(fired)
    return row


def lines():
    sizes = (18, "6 doses"), (60, "6 doses"), (60, "skewed"), (600, "skewed")
    record("linearity", run(line_job, [(kind, *size) for size in sizes for kind in KINDS]), 1)


if __name__ == "__main__":
    main(pairs, unlike, one_df, sparse, lines)
