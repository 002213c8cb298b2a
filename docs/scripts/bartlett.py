"""The level of a larger model's Bartlett-corrected tests, and where the summary trusts them."""

import itertools
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
import patsy
from pages import main, record
from scipy import special
from study import ALPHA, chunks, draw, rate, run, show, summarise

from gamma_anova import GammaANOVA, GammaANOVAError, GammaANOVAWarning
from gamma_anova._analysis.tests import policy
from gamma_anova._core.likelihood.regression import Regression
from gamma_anova._core.likelihood.stats import likelihood_ratio
from gamma_anova._core.nulls import bartlett_terms
from gamma_anova._core.nulls.hypotheses import HYPOTHESES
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
        trusted = policy.quickest(res._analysis.comparison("means")) == "bartlett"
        found.append([*(res.anova_table(method="bartlett")["pvalue"] <= ALPHA), trusted])
    names = "a", "b", "x", "a:b", "trusted"
    row = {"per cell": per_cell, "weights": f"1 to {heaviest}", "shape": shape}
    return row | dict(zip(names, 100 * np.mean(found, axis=0), strict=True))


def weights():
    cases = [(n, heaviest, a) for n in (4, 12) for heaviest in (5, 400) for a in (0.2, 3.0)]
    record("bartlett-weights", run(weights_job, cases))


KINDS = {"30% below": 0.3, "60% below": 0.6, "70% above": 0.7, "30% above": 0.3}
KINDS |= {"40% zeros": 0.4, "70% zeros": 0.7, "10% zeros": 0.1}


def incomplete(rng, data, rhs, kind, shape, /, **options):
    """An analysis in which nothing has an effect. Survivors leave at times that differ."""
    y, share, side = rng.gamma(shape, size=len(data)), KINDS[kind], kind.split()[1]
    if side == "zeros":
        data = data.assign(y=y * (rng.random(y.size) > share))
        return GammaANOVA(data, f"y ~ {rhs}", zeros="hurdle", **options)
    levels = (share + 0.5 * (rng.random(y.size) - 0.5)) if side == "above" else 1 - share
    limit = special.gammainccinv(shape, levels)
    flag = y < limit if side == "below" else y > limit
    data = data.assign(y=np.where(flag, limit, y), flag=flag)
    return GammaANOVA(data, f"Censored(y, {side}=flag) ~ {rhs}", **options)


def layout(rng, n, shares):
    """Two factors and a covariate. The levels of the first have these shares of the rows."""
    a = np.searchsorted(np.cumsum(shares) / sum(shares), (np.arange(n) + 0.5) / n)
    return pd.DataFrame({"a": a, "b": np.arange(n) % 2, "x": rng.lognormal(0, 0.6, n)})


def rocke_job(rng, kind, rhs, shares, measured, shape, hypothesis="means"):
    """Judged by the bootstrap's null law, with a factor from other replicates for each of them.

    The smallest level expects ``measured`` values. Data are drawn until the policy takes it.
    """
    n = int(measured * sum(shares) / (1 - KINDS[kind]))
    row = {"data": kind, "model": rhs, "levels": show(shares), "rows": n, "shape": shape}
    options = {"n_resamples": 20_000, "rng": rng, "progress": False}
    rhs, _, shapes = rhs.partition(", ")
    options |= {"one shape": {"equal_shape": True}, "own shapes": {"shape_formula": "~ C(a)"}}.get(
        shapes, {}
    )
    question = hypothesis if rhs == "C(a)" else (2, ("C(a)",))
    while True:
        with suppress(GammaANOVAError):
            analysis = incomplete(
                rng, layout(rng, n, shares), rhs, kind, shape, **options
            )._analysis
            if policy.quickest(analysis.comparison(question)) == policy.ROCKE:
                break
    test = analysis.answer(question, "bootstrap")
    null = test.null_distribution[~np.isnan(test.null_distribution)]
    factor = rng.choice(null, (null.size, policy.ROCKE_REPLICATES)).mean(axis=1) / test.df
    levels = (rate(special.chdtrc(test.df, null / f)) for f in (1, factor))
    return row | dict(zip(("hypothesis", "chi2", "rocke"), (hypothesis, *levels), strict=True))


def rocke():
    designs, shapes = (
        [((1, 1, 1), 6), ((1,) * 6, 7), ((4, 2, 1), 6)],
        itertools.cycle((0.5, 2, 10, 1)),
    )
    cases = [(k, "C(a) + C(b) + x", *d, next(shapes)) for k in KINDS for d in designs]
    for kind, design in zip(list(KINDS)[:3], designs, strict=True):
        cases.append((kind, "C(a), one shape", *design, next(shapes)))
        cases += [(kind, "C(a)", *design, next(shapes), h) for h in HYPOTHESES]
    cases += [(k, "C(a) + C(b), own shapes", (1, 1, 1), 7, 2) for k in ("30% below", "40% zeros")]
    record("rocke", run(rocke_job, cases))


def large_job(rng, kind, rhs, levels, shape):
    """About the fewest rows at which a summary takes chi-square, judged by the bootstrap's law."""
    n = int(1.1 * policy.CHI2_FROM * (levels - 1) ** 0.5 * levels / (1 - KINDS[kind]))
    options = {"n_resamples": 20_000, "rng": rng, "progress": False}
    data = layout(rng, n, (1,) * levels).round(1)
    analysis = incomplete(rng, data, rhs, kind, shape, **options)._analysis
    test = analysis.answer("means" if rhs == "C(a)" else (2, ("C(a)",)), "bootstrap")
    row = {"data": kind, "model": rhs, "rows": n, "levels": levels, "shape": shape}
    return row | {"chi2": rate(special.chdtrc(test.df, test.null_distribution))}


def large():
    kinds, sizes = ("30% below", "70% above", "40% zeros"), ((3, 0.5), (6, 3.0))
    cases = [(kind, "C(a) + x", *size) for kind in kinds for size in sizes]
    record("chi2-large", run(large_job, cases + [("30% below", "C(a)", *size) for size in sizes]))


def r_star_job(rng, kind, rhs, n, shape):
    """Fresh data each time. Those for which r* is not chosen get the policy's other methods."""
    found, questions = [], [(2, ("C(b)",)), (2, ("x",))] if "x" in rhs else ["means"]
    for i in range(4000 // len(questions)):
        with suppress(GammaANOVAError):
            data = layout(rng, n, (1, 1, 1))
            analysis = incomplete(rng, data, rhs, kind, shape, n_resamples=199, rng=i)._analysis
            found += [analysis.answer(question, policy.AUTO) for question in questions]
    row = {"data": kind, "model": rhs, "rows": n, "shape": shape, "tests": len(found)}
    row["by r*"] = 100 * np.mean([test.method == policy.R_STAR for test in found])
    return row | {"level": rate(np.array([test.pvalue for test in found]))}


def r_star():
    cases = [("30% below", 40, 0.5), ("70% above", 100, 2), ("40% zeros", 60, 2)]
    cases = [(kind, "C(a) + C(b) + x", n, shape) for kind, n, shape in cases]
    record("r-star", run(r_star_job, [*cases, ("60% below", "C(b)", 40, 1)]))


if __name__ == "__main__":
    main(one_shape, several_shapes, weights, large, rocke, r_star)
