"""Reference data, and calculations that share no code with the package."""

import json
import re
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special, stats

from gamma_anova import GammaANOVA, GammaANOVAError, GammaANOVAWarning, datasets

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
PUBLISHED, HARD, FACTORIAL = (
    json.loads((REFERENCE / f"{name}.json").read_text())
    for name in ("published", "hard", "factorial")
)
CASES = PUBLISHED | HARD
HYPOTHESES = ["means", "shapes", "scales", "distributions"]
WELLS_FORMULA = "specific_capacity ~ C(setting)"
POISONS_FORMULA = "time ~ C(poison) * C(treat)"


def long_frame(samples):
    pairs = [(y, label) for label, values in samples.items() for y in values]
    return pd.DataFrame(pairs, columns=["y", "g"])


def analyse(name, **options):
    case = CASES[name]
    if "data" in case:
        return GammaANOVA.from_samples(case["data"], **options)
    return GammaANOVA.from_stats(**case["stats"], **options)


def wells(**options):
    options = {"rng": 1, "n_resamples": 499} | options
    return GammaANOVA(datasets.load("maryland_wells"), WELLS_FORMULA, **options)


def poisons(formula=POISONS_FORMULA, **options):
    return GammaANOVA(datasets.load("poisons"), formula, **{"rng": 1, "n_resamples": 199} | options)


def warpbreaks():
    data = pd.read_csv(REFERENCE / "warpbreaks_unbalanced.csv")
    row = np.arange(1, len(data) + 1)
    return data.assign(x=row * 7 % 11 + 1.0, two=(row % 3 == 0) * 1.0)


def mixed_frame():
    """Two factors and two covariates."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": np.repeat(list("pqr"), 16), "b": np.tile(list("uv"), 24)})
    data = data.assign(x=rng.uniform(1, 9, 48).round(2), w=rng.uniform(1, 2, 48))
    return data.assign(y=rng.gamma(8, 1 / 8, 48) * np.exp(0.3 * (data.a == "q") + 0.2 * data.x))


def glm(formula, data, model=None, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        family = sm.families.Gamma(sm.families.links.Log())
        unfitted = smf.glm(formula, data, family=family, **model or {})
        return unfitted.fit(tol=1e-13, maxiter=1000, **options)


def loglike(y, mean, shape):
    return stats.gamma.logpdf(y, shape, scale=mean / shape).sum()


def best_loglike(y, mean):
    """The log-likelihood at these means and their best common shape."""
    ratio = np.asarray(y) / mean
    spread = np.mean(ratio - 1 - np.log(ratio))
    shape = optimize.brentq(
        lambda a: np.log(a) - special.digamma(a) - spread, 0.4 / spread, 1 / spread
    )
    return loglike(y, mean, shape)


def assert_rate(hits, expected):
    """The share of true values is within four binomial standard errors of the expected one."""
    hits = np.asarray(hits)
    assert abs(hits.mean() - expected) < 4 * np.sqrt(expected * (1 - expected) / hits.size)


def slow(*values):
    """A case of a parametrised test that runs only with ``-m slow``."""
    return pytest.param(*values, marks=pytest.mark.slow)


KINDS = {
    "complete": ("y", {}),
    "censored": ("Censored(np.minimum(y, limit), above=y > limit)", {}),
    "zeros": ("I(y * positive)", {"zeros": "hurdle"}),
    "weights": ("y", {"var_weights": "w"}),
}


def kinds_frame(n, levels=4):
    """A factor and a slope, with the columns that each of `KINDS` needs."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": np.arange(n) % levels, "x": rng.normal(size=n)})
    data["y"] = rng.gamma(2, size=n) * np.exp(0.3 * data["x"] + 0.1 * data["g"])
    return data.assign(limit=3.0, positive=1.0 * (rng.random(n) > 0.3), w=rng.uniform(1, 5, n))


def analyse_kind(data, kind, rhs="C(g) + x", **options):
    response, own = KINDS[kind]
    return GammaANOVA(data, f"{response} ~ {rhs}", **{"rng": 1} | own | options)


def advice(call, pattern):
    """The match of ``pattern`` in the error or the warnings that ``call`` gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", GammaANOVAWarning)
        try:
            call()
            refusal = []
        except GammaANOVAError as error:
            refusal = [str(error)]
    said = "\n".join([*(str(warning.message) for warning in caught), *refusal])
    found = re.search(pattern, said)
    assert found, said
    return found


def quick(data, formula, **options):
    return GammaANOVA(data, formula, **{"n_resamples": 99, "rng": 1} | options)
