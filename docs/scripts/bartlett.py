"""The level of a larger model's Bartlett-corrected tests, and where the summary trusts them."""

import warnings

import numpy as np
import pandas as pd
import patsy
from pages import main, record
from scipy import special
from study import ALPHA, chunks, draw, rate, run, summarise

from gamma_anova import GammaANOVA, GammaANOVAWarning
from gamma_anova._analysis import policy
from gamma_anova._core.likelihood.regression import Regression
from gamma_anova._core.likelihood.stats import likelihood_ratio
from gamma_anova._core.nulls import bartlett_terms
from gamma_anova._core.numerics.linear import distinct_rows

warnings.simplefilter("ignore", GammaANOVAWarning)

# The levels of a and b, the rows in a cell, the null model, and the term tested.
DESIGNS = [
    (2, 2, 2, "a + b", "a:b"),
    (2, 3, 2, "b", "a"),
    (2, 3, 3, "a + b", "a:b"),
    (2, 3, 4, "a + b", "a:b"),
    (2, 3, 4, "1", "a * b"),
    (3, 4, 2, "b", "a"),
    (3, 4, 3, "a + b", "a:b"),
    (4, 6, 1, "b", "a"),
    (3, 10, 1, "a", "b"),
    (2, 20, 1, "b", "a"),
    (2, 20, 1, "a", "b"),
    (2, 1, 5, "a", "x"),
    (2, 1, 9, "x", "a"),
    (2, 1, 10, "a + x", "a:x"),
    (3, 1, 7, "a", "np.exp(x)"),
    (3, 2, "2 to 12", "a + b", "a:b"),
    (3, 2, "2 to 12", "b + x", "a"),
    (10, 1, 6, "x", "a"),
    (10, 1, 6, "a + x", "a:x"),
    (18, 1, 10, "x", "a"),
]
WITH_SHAPES = [
    (*size, *models)
    for size in ((2, 3, 6), (2, 3, 10), (2, 3, 15), (2, 3, 30), (6, 2, 10), (6, 2, 15))
    for models in (("b", "a"), ("a + b", "a:b"), ("a + b", "x"), ("b + x", "a"), ("a + b + x", ""))
]


def job(rng, a, b, per_cell, null, term, shape, shape_terms="1"):
    """With no ``term``, the shapes are tested; otherwise several run over a factor of 9."""
    cells = pd.DataFrame(np.indices((a, b)).reshape(2, -1).T.astype(str), columns=["a", "b"])
    sizes = np.resize([2, 12, 3, 7, 5, 4], len(cells)) if per_cell == "2 to 12" else per_cell
    rows = cells.loc[cells.index.repeat(sizes)]
    rows = rows.assign(x=rng.normal(size=len(rows)) + 0.7 * (rows["a"] == "0"))
    x0, x1, z = (
        np.asarray(patsy.dmatrix(f, rows)) for f in (null, f"{null} + {term or 1}", shape_terms)
    )
    cell = distinct_rows(np.c_[x1, z])[0]
    first = np.unique(cell, return_index=True)[1]
    x0, x1, z = x0[first], x1[first], z[first]
    logs = z @ rng.normal(size=z.shape[1]) * bool(term)
    shapes = shape * 9 ** ((logs - logs.min()) / (np.ptp(logs) or 1))
    smaller, larger = Regression(x0, z if term else z[:, :1] ** 0), Regression(x1, z)
    count, df, found = 20_000 if larger.one_shape else 8000, larger.n_params - smaller.n_params, []
    for part in chunks(summarise(draw(rng, np.bincount(cell), shapes, 1.0, count))[0]):
        fit = smaller.fit(part)
        best = larger.fit(part, near=fit)
        for i, lrt in zip(
            np.arange(part.n_sets)[:, None], likelihood_ratio(best, fit), strict=True
        ):
            one = part.sets(i)
            mean = bartlett_terms.expected_lrt(smaller, larger, one, fit.sets(i))
            trusted = policy.bartlett_holds(bartlett_terms.support(larger, one, best.sets(i)))
            found.append([lrt, lrt * df / mean, trusted])
    plain, corrected, trusted = np.transpose(found)
    row = {"design": f"{a}×{b}", "per cell": per_cell, "null": null, "term": term or "shapes"}
    row |= {"shape": shape, "shapes": shape_terms, "residual df": len(rows) - larger.x.shape[1]}
    row |= {
        "chi2": rate(special.chdtrc(df, plain)),
        "bartlett": rate(special.chdtrc(df, corrected)),
    }
    return row | {"trusted": 100 * trusted.mean()}


def one_shape():
    record(
        "bartlett-one-shape", run(job, [(*d, a) for d in DESIGNS for a in (0.3, 1.0, 3.0, 30.0)])
    )


def several_shapes():
    cases = [(*d, a, "a:b") for d in WITH_SHAPES for a in (0.5, 10.0)]
    cases += [(2, 3, n, *m, 1.0, "x") for n in (10, 30) for m in (("b + x", "a"), ("a + x", ""))]
    record("bartlett-several-shapes", run(job, cases))


def weights_job(rng, per_cell, heaviest, shape):
    cell = np.arange(6 * per_cell) % 6
    data = pd.DataFrame({"a": cell // 3, "b": cell % 3, "x": rng.normal(size=cell.size)})
    data["w"], found = heaviest ** rng.random(cell.size), []
    for _ in range(6000):
        data["y"] = rng.gamma(shape * data["w"]) / data["w"]
        res = GammaANOVA(data, "y ~ C(a) * C(b) + x", var_weights="w")
        trusted = policy.quickest(res._analysis.size) == "bartlett"
        found.append([*(res.anova_table(method="bartlett")["pvalue"] <= ALPHA), trusted])
    names = "a", "b", "x", "a:b", "trusted"
    row = {"per cell": per_cell, "weights": f"1 to {heaviest}", "shape": shape}
    return row | dict(zip(names, 100 * np.mean(found, axis=0), strict=True))


def weights():
    cases = [(n, heaviest, a) for n in (4, 12) for heaviest in (5, 400) for a in (0.2, 3.0)]
    record("bartlett-weights", run(weights_job, cases))


def large_job(rng, kind, levels, shape):
    """The least rows at which a summary takes chi-square, judged by the bootstrap's null law."""
    n = 175 * (levels + 1)
    data = pd.DataFrame({"a": np.arange(n) % levels, "x": rng.normal(size=n).round(1)})
    y = rng.gamma(shape, size=n)
    response, options = f"Censored(y, {kind}=flag)", {}
    if kind == "zeros":
        response, options, data["y"] = "y", {"zeros": "hurdle"}, y * (rng.random(n) > 0.35)
    else:
        limit = np.quantile(y, 0.35 if kind == "below" else 0.65)
        data["flag"] = y < limit if kind == "below" else y > limit
        data["y"] = np.where(data["flag"], limit, y)
    res = GammaANOVA(
        data, f"{response} ~ C(a) + x", n_resamples=20_000, rng=rng, progress=False, **options
    )
    test = res.test()
    row = {"35% are": kind, "rows": n, "levels": levels, "shape": shape}
    return row | {"chi2": rate(special.chdtrc(test.df, test.null_distribution))}


def large():
    cases = [(kind, k, a) for kind in ("below", "above", "zeros") for k, a in ((2, 0.5), (6, 3.0))]
    record("chi2-large", run(large_job, cases))


if __name__ == "__main__":
    main(one_shape, several_shapes, weights, large)
