"""What the validation scripts share: raw samples, rejection rates and a pool of workers.

The data are drawn row by row with NumPy, so they do not depend on the package's own sampler.
They then go through the same core functions as `GammaANOVA`, many data sets at a time.
"""

import sys
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd

from gamma_anova._core.likelihood.stats import summarise_columns
from gamma_anova._core.nulls import hypotheses

ALPHA = 0.05
RESAMPLES = 199  # (199 + 1) * 0.05 is whole, so an exact test would reject exactly 5%


def run(job, cases):
    """``job(rng, *case)`` for each case, as a row or a list of them. The seed is its position."""
    with ProcessPoolExecutor() as pool:
        futures = [pool.submit(job, np.random.default_rng(i), *c) for i, c in enumerate(cases)]
        results = []
        for future in futures:
            results.append(future.result())
            print(results[-1], file=sys.stderr, flush=True)  # a study takes minutes
    return pd.DataFrame([row for r in results for row in (r if isinstance(r, list) else [r])])


def draw(rng, nobs, shapes, means, count):
    """One (rows, data sets) array for each group."""
    groups = zip(*np.broadcast_arrays(nobs, shapes, means), strict=True)
    return [rng.gamma(a, mean / a, (n, count)) for n, a, mean in groups]


def summarise(samples):
    """Stats, and the log of their unit in each data set."""
    stats = summarise_columns(samples, [np.ones(y.shape, bool) for y in samples])[0]
    log_unit = np.log(samples[0].mean(axis=0)) - stats.log_mean[0]
    return type(stats)(stats.nobs[:, :1], stats.log_mean, stats.spread), log_unit


def chunks(stats, size=250):
    for start in range(0, stats.n_sets, size):
        yield stats.sets(np.arange(start, min(start + size, stats.n_sets)))


def pvalues(rng, stats, method, hypothesis="means", equal_shape=False):
    tested = hypotheses.lookup(hypothesis, equal_shape)
    size = 250 if method in hypotheses.SIMULATED else 10_000
    parts = (hypotheses.run_test(tested, p, method, RESAMPLES, rng) for p in chunks(stats, size))
    return np.concatenate([part[1] for part in parts])


def rate(p):
    """The percentage rejected."""
    return 100 * np.mean(p <= ALPHA)


def show(values):
    """Sizes or shapes, briefly."""
    values = [float(f"{v:.2g}") if v % 1 else v for v in np.ravel(values).tolist()]
    if len(values) > 3 and len(set(values)) == 1:
        return f"{len(values)} × {values[0]:g}"
    if len(values) > 5:
        return f"{values[0]:g} … {values[-1]:g}"
    return ", ".join(f"{v:g}" for v in values)


def pair(name, value, other, its_value):
    """Two columns: a figure, and the one to set beside it."""
    return {name: value, f"{name}, {other}": its_value}
