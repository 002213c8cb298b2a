"""One-sided 95% bounds on the mean and on quantiles, beside Wilson and Hilferty's limit.

A bound covers the truth just when the truth's score is within its critical value.
"""

import numpy as np
from pages import main, record
from real import populations
from scipy import stats as distributions
from study import ALPHA, chunks, draw, run, summarise

from gamma_anova._core.censoring.gathering import gather
from gamma_anova._core.intervals import multiplicity, profiles
from gamma_anova._core.intervals.quantiles import Quantile
from gamma_anova._core.likelihood import oneway_fits
from gamma_anova._core.likelihood.stats import summarise_columns
from gamma_anova._core.zeros.data import Hurdle
from gamma_anova._core.zeros.intervals import estimate_in_groups, with_zeros_added

COUNT, LEVELS = 20_000, (0.1, 0.5, 0.95)
Z = multiplicity.critical_value(ALPHA, "less")


def sides(name, scores):
    return {
        f"{name} lower": 100 * np.mean(scores <= Z),
        f"{name} upper": 100 * np.mean(scores >= -Z),
    }


def coverage(stats, log_mean, log_quantiles):
    """Of the first group's bounds, with one shape for all the groups."""
    found, first = {name: [] for name in ("mean", *log_quantiles)}, np.eye(stats.n_groups)[0]
    for start, part in zip(range(0, stats.n_sets, 1000), chunks(stats, 1000), strict=True):
        sets = slice(start, start + 1000)
        estimate = estimate_in_groups if isinstance(part, Hurdle) else profiles.of_group_means
        mean = estimate(part, np.zeros((1, 1), int), np.ones(1), True)
        found["mean"].append(mean.z_score(log_mean[sets]))
        part = with_zeros_added(part) if isinstance(part, Hurdle) else part
        best, own = (
            oneway_fits.common_shape(part).by_cell(part.n_groups),
            (np.eye(first.size), first),
        )
        targets = own, (np.ones((first.size, 1)), np.ones(1)), *[own] * len(best.zero_logits)
        for q, truth in log_quantiles.items():
            found[q].append(Quantile(part, targets, best, q).z_score(truth[sets]))
    return {k: v for name, s in found.items() for k, v in sides(name, np.concatenate(s)).items()}


def wilson_hilferty(y, q, truth):
    """The normal tolerance limits of the cube roots."""
    n, root = len(y), np.cbrt(y)
    factors = distributions.nct.ppf([ALPHA, 1 - ALPHA], n - 1, distributions.norm.ppf(q) * n**0.5)
    lower, upper = root.mean(axis=0) + np.outer(factors / n**0.5, root.std(axis=0, ddof=1))
    covers = {"lower": lower <= np.cbrt(truth), "upper": upper >= np.cbrt(truth)}
    return {f"WH {q} {side}": 100 * hits.mean() for side, hits in covers.items()}


def of_samples(samples, quantiles):
    stats, log_unit = summarise(samples)
    row = coverage(stats, -log_unit, {q: np.log(v) - log_unit for q, v in quantiles.items()})
    for q, truth in quantiles.items() if len(samples) == 1 else ():
        row |= wilson_hilferty(samples[0], q, truth)
    return row


def true_quantiles(shape, zeros=0.0):
    levels = (q for q in LEVELS if q > zeros)
    law = distributions.gamma(shape, scale=1 / shape / (1 - zeros))
    return {q: law.ppf((q - zeros) / (1 - zeros)) for q in levels}


def complete_job(rng, n, groups, shape):
    row = of_samples(draw(rng, [n] * groups, shape, 1.0, COUNT), true_quantiles(shape))
    return {"n": n, "groups": groups, "shape": shape} | row


def complete():
    sizes = [(5, 1), (10, 1), (30, 1), (100, 1), (5, 4)]
    cases = [(*size, shape) for size in sizes for shape in (0.3, 1.0, 5.0, 50.0)]
    record("bounds-complete", run(complete_job, cases))


def censored_job(rng, n, side, shape):
    x = np.log(rng.gamma(shape, 1 / shape, (COUNT // 4, n)))
    limit = np.log(distributions.gamma.ppf(0.3 if side == "below" else 0.7, shape) / shape)
    if side == "below":
        low, high = np.where(x < limit, -np.inf, x), np.maximum(x, limit)
    else:
        low, high = np.minimum(x, limit), np.where(x > limit, np.inf, x)
    stats = gather(np.zeros(n, np.intp), 1, low, high)
    stats = stats.sets(np.flatnonzero(~stats.shapeless[0]))
    ones = np.ones(stats.n_sets)
    row = coverage(stats, 0 * ones, {q: np.log(v) * ones for q, v in true_quantiles(shape).items()})
    return {
        "n": n,
        "30% are": side,
        "shape": shape,
        "refused": 100 - 100 * ones.size / len(x),
    } | row


def censored():
    cases = [(n, s, a) for n in (5, 10, 30) for s in ("below", "above") for a in (0.3, 2.0, 50.0)]
    record("bounds-censored", run(censored_job, cases))


def zeros_job(rng, n, share, shape):
    y, used = (
        rng.gamma(shape, 1 / shape / (1 - share), (n, COUNT // 4)),
        rng.random((n, COUNT // 4)) > share,
    )
    y, used = (a[:, used.sum(axis=0) > 1] for a in (y, used))
    stats = Hurdle.of(np.full((1, 1), n * 1.0), summarise_columns([y], [used])[0])
    log_unit = np.log((y * used).mean(axis=0)) - stats.log_mean[0]
    truths = {q: np.log(v) - log_unit for q, v in true_quantiles(shape, share).items()}
    return {"n": n, "zeros": share, "shape": shape} | coverage(stats, -log_unit, truths)


def zeros():
    cases = [(n, share, a) for n in (10, 40) for share in (0.2, 0.4) for a in (0.5, 5.0)]
    record("bounds-zeros", run(zeros_job, cases))


def real_job(rng, n, index):
    population = populations()[index]
    y = rng.choice(population, (n, 1000))
    quantiles = {q: np.quantile(population, q) for q in LEVELS}
    return {"n": n} | of_samples([y[:, np.ptp(y, axis=0) > 0]], quantiles)


def real():
    table = run(real_job, [(n, i) for n in (5, 10, 30, 100) for i in range(len(populations()))])
    record(
        "bounds-real",
        table.groupby("n")
        .agg(["mean", "min"])
        .stack(level=1)
        .reset_index(names=["n", "over populations"]),
    )


if __name__ == "__main__":
    main(complete, censored, zeros, real)
