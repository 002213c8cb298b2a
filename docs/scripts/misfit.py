"""What happens when the data are not gamma."""

import numpy as np
import rivals
from pages import main, record
from scipy import optimize, special
from study import pvalues, rate, run, show, summarise

from gamma_anova import GammaANOVA

COUNT, CHECKED = 10_000, 500


def gamma(rng, cv, size):
    return rng.gamma(cv**-2, cv**2, size)


def lognormal(rng, cv, size):
    variance = np.log1p(cv**2)
    return rng.lognormal(-variance / 2, np.sqrt(variance), size)


def weibull(rng, cv, size):
    power = optimize.brentq(
        lambda p: special.gamma(1 + 2 * p) / special.gamma(1 + p) ** 2 - 1 - cv**2, 0.01, 9
    )
    return rng.weibull(1 / power, size) / special.gamma(1 + power)


def rounded(rng, cv, size):
    """To a quarter of the mean, as a coarse instrument would; never to zero."""
    return np.maximum(np.round(4 * gamma(rng, cv, size)), 1) / 4


def outlier(rng, cv, size):
    """Each value has a 2% chance of a slipped decimal point, so the means stay equal."""
    return gamma(rng, cv, size) * np.where(rng.random(size) < 0.02, 10, 1)


def level_job(rng, source, nobs, cvs):
    samples = [
        source(rng, cv, (n, COUNT)) for n, cv in zip(*np.broadcast_arrays(nobs, cvs), strict=True)
    ]
    varies = np.all([np.ptp(y, axis=0) > 0 for y in samples], axis=0)
    samples = [y[:, varies] for y in samples]
    stats = summarise(samples)[0]
    analyses = (
        GammaANOVA.from_samples([y[:, i] for y in samples], n_resamples=99, rng=rng)
        for i in range(CHECKED)
    )
    return {
        "Data": source.__name__,
        "n": show(nobs),
        "CV": show(cvs),
        "Means": rate(pvalues(rng, stats, "bootstrap")),
        "Means, one shape": rate(pvalues(rng, stats, "bootstrap", equal_shape=True)),
        "Shapes": rate(pvalues(rng, stats, "bootstrap", "shapes")) if np.isscalar(cvs) else np.nan,
        **{name: rate(rivals.OMNIBUS[name](samples)) for name in ("F", "Welch", "F on logs")},
        "`gof` rejects": rate(np.array([a.gof().loc["pooled", "pvalue"] for a in analyses])),
        "Refused": 100 * np.mean(~varies),
    }


def level():
    cases = [
        (source, nobs, cvs)
        for source in (lognormal, weibull, rounded, outlier)
        for nobs in ((5, 5, 5), (30, 30, 30))
        for cvs in (0.5, 1.5, (0.5, 1, 1.5))
        if source is not rounded
        or np.isscalar(cvs)  # rounding would move unlike groups' means apart
    ]
    record("misfit", run(level_job, cases), 1)


if __name__ == "__main__":
    main(level)
