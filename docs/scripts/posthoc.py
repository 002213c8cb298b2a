"""Coverage of the one-way intervals, family-wise error, and the level of `gof`."""

import numpy as np
import rivals
from pages import main, record
from scipy import special
from study import ALPHA, chunks, draw, rate, run, show, summarise

from gamma_anova import GammaANOVA
from gamma_anova._core.intervals import max_t, multiplicity, profiles
from gamma_anova._core.intervals.effect_size import deviance_explained
from gamma_anova._core.likelihood.stats import Fit
from gamma_anova._core.nulls import spread_law
from gamma_anova._core.nulls.sampling import Sampler

COUNT, GOF_COUNT, EFFECT_COUNT = 20_000, 6000, 2500
SIZES = [(5, 5), (5, 5, 5), (5, 12, 30), (20, 20, 20), (5,) * 10, (3, 3, 3)]
FEW_SIZES = [(5, 5, 5), (5, 12, 30), (3, 3, 3)]
Z = multiplicity.critical_value(ALPHA)


def designs(sizes=SIZES):
    """Sizes, shapes, and whether the analysis assumes one shape."""
    for nobs in sizes:
        rising = np.geomspace(0.3, 50, len(nobs))
        for shapes in (0.3, 2.0, 50.0, rising, *[rising[::-1]] * (len(set(nobs)) > 1)):
            for equal_shape in (False, True) if np.isscalar(shapes) else (False,):
                yield nobs, shapes, equal_shape


def describe(nobs, shapes, equal_shape):
    return {
        "n": show(nobs),
        "shapes": show(shapes),
        "equal_shape": equal_shape,
    }


def coverage_job(rng, nobs, shapes, equal_shape):
    """An interval covers the truth when the truth's score is within its critical value."""
    k, a = len(nobs), np.broadcast_to(shapes, len(nobs))
    stats, log_unit = summarise(draw(rng, nobs, shapes, 1.0, COUNT))

    def covered(groups, weights, truth):
        profile = profiles.of_group_means(
            stats, np.array(groups)[:, None], np.array(weights), equal_shape
        )
        return 100 * np.mean(np.abs(profile.z_score(truth)) <= Z)

    row = describe(nobs, shapes, equal_shape)
    row["mean"] = covered([0], [1.0], -log_unit)
    row["ratio"] = covered([0, k - 1], [-1.0, 1.0], np.zeros(1))
    row["contrast"] = covered([0, 1, 2], [1, -0.5, -0.5], np.zeros(1)) if k > 2 else np.nan
    scale = profiles.of_group_scales(stats, equal_shape).z_score(
        np.tile(-np.log(a[0]) - log_unit, stats.n_groups)
    )[:COUNT]
    row["scale"] = 100 * np.mean(np.abs(scale) <= Z)
    part = stats if equal_shape else stats.groups([0])
    totals = np.sort(part.sum(part.spread))  # the tails are monotone, so bisect the sorted values

    def count_below(level):
        low, high = 0, COUNT
        while low < high:
            middle = (low + high) // 2
            below = spread_law.exact_tails(part.nobs, totals[middle], a[0])[0] < level
            low, high = (middle + 1, high) if below else (low, middle)
        return low

    row["shape, CV"] = 100 * (count_below(1 - ALPHA / 2) - count_below(ALPHA / 2)) / COUNT
    return row


def familywise_job(rng, nobs, shapes, equal_shape):
    k, count = len(nobs), COUNT // 2
    pairs = np.array(np.triu_indices(k, 1))
    critical = multiplicity.Adjustment("tukey", "two-sided", pairs.shape[1], k).critical(ALPHA)
    row = describe(nobs, shapes, equal_shape)
    # With "some" equal, the last group's mean is raised by about five standard errors.
    error = np.sqrt(np.sum(1 / (np.array(nobs) * shapes)[[0, -1]]))
    for name, means in (("all", np.ones(k)), ("some", np.r_[np.ones(k - 1), np.exp(5 * error)])):
        samples = draw(rng, nobs, shapes, means, count)
        scores = np.hstack(
            [
                np.abs(
                    profiles.of_group_means(part, pairs, np.array([-1.0, 1]), equal_shape).z_score(
                        np.zeros(1)
                    )
                ).reshape(pairs.shape[1], -1)
                for part in chunks(summarise(samples)[0], 500)
            ]
        )
        true = means[pairs[0]] == means[pairs[1]]
        rejections = {
            "Ours": scores > critical,
            "Tukey": rivals.tukey(samples, *pairs, ALPHA),
            "Games-Howell": rivals.games_howell(samples, *pairs, ALPHA),
        }
        for test, rejected in rejections.items():
            row[f"{test}, {name} equal"] = 100 * rejected[true].any(axis=0).mean()
            if name == "some":
                row[f"{test}, power"] = 100 * rejected[k - 2].mean()
        if name == "all":
            sidak = multiplicity.Adjustment("sidak", "two-sided", k - 1, k).critical(ALPHA)
            row["Ours, against a control"] = 100 * (scores[: k - 1] > sidak).any(axis=0).mean()
    return row


def calibrated_job(rng, nobs, shapes, equal_shape):
    """``adjust="bootstrap"``, with 99 replicates for each data set."""
    k, count, found = len(nobs), COUNT // 4, []
    pairs = np.array(np.triu_indices(k, 1))
    raised = np.eye(k)[:, -1:] * 5 * np.sqrt(np.sum(1 / (np.array(nobs) * shapes)[[0, -1]]))
    tukey = multiplicity.Adjustment("tukey", "two-sided", pairs.shape[1], k).critical(ALPHA)
    for part in chunks(summarise(draw(rng, nobs, shapes, 1.0, count))[0], 50):
        fit = Fit(np.zeros((1, 1)), max_t.likely_shapes(part, equal_shape), np.zeros(1))
        null = max_t.of_pairs(
            Sampler(part.nobs, fit).draw(rng, 99), pairs, equal_shape, "two-sided"
        )
        critical = np.maximum(np.sort(null.reshape(-1, 99))[:, -5], Z)

        def scores(stats, which):
            profile = profiles.of_group_means(stats, which, max_t.DIFFERENCE, equal_shape)
            return np.abs(profile.z_score(np.zeros(1))).reshape(-1, stats.n_sets)

        # Raising the last mean changes neither the other pairs nor the critical value.
        rejected, (moved,) = (
            scores(part, pairs) > critical,
            scores(part.shifted(-raised), pairs[:, [k - 2]]),
        )
        errors = rejected.any(axis=0), rejected[pairs[1] < k - 1].any(axis=0)
        found.append([*errors, moved > critical, moved > tukey])
    names = "all equal", "some equal", "power", "power, default"
    return describe(nobs, shapes, equal_shape) | dict(
        zip(names, 100 * np.hstack(found).mean(axis=1), strict=True)
    )


def calibrated():
    record("familywise-bootstrap", run(calibrated_job, designs(SIZES[1:])))


def gof_job(rng, nobs, shapes, equal_shape):
    samples = draw(rng, nobs, shapes, 1.0, GOF_COUNT)
    options = {"equal_shape": equal_shape, "n_resamples": 99, "rng": rng}
    p = np.array(
        [
            GammaANOVA.from_samples([y[:, i] for y in samples], **options).gof()["pvalue"]
            for i in range(GOF_COUNT)
        ]
    )
    return describe(nobs, shapes, equal_shape) | {
        "first group": rate(p[:, 0]),
        "pooled": rate(p[:, -1]),
    }


def effect_job(rng, nobs, shapes, equal_shape, share):
    """Log means are evenly spaced, and stretched to explain ``share`` of the deviance."""
    weight, a = np.array(nobs) / sum(nobs), np.broadcast_to(shapes, len(nobs))
    within = weight @ (np.log(a) - special.digamma(a))
    logs = np.geomspace(1e-3, 30, 20_000)[:, None] * np.linspace(0, 1, len(nobs))
    between = np.log(np.exp(logs) @ weight) - logs @ weight
    means = np.exp(logs[np.abs(between / (between + within) - share).argmin()])
    stats = summarise(draw(rng, nobs, shapes, means, EFFECT_COUNT))[0]
    raw, adjusted, low, high = np.array(
        [deviance_explained(one, equal_shape, ALPHA, 999, rng) for one in chunks(stats, 1)]
    ).T
    return describe(nobs, shapes, equal_shape) | {
        "true share": 100 * share,
        "mean estimate": 100 * raw.mean(),
        "mean adjusted": 100 * adjusted.mean(),
        "coverage": 100 * np.mean((low <= share) & (share <= high)),
    }


def coverage():
    record("coverage", run(coverage_job, designs()), 1)


def familywise():
    record("familywise", run(familywise_job, designs(SIZES[1:])), 1)


def gof():
    record("gof", run(gof_job, designs(FEW_SIZES)), 1)


def effect():
    cases = [(*design, share) for design in designs(FEW_SIZES) for share in (0.15, 0.5)]
    record("effect", run(effect_job, cases), 1)


if __name__ == "__main__":
    main(coverage, familywise, calibrated, gof, effect)
