"""Generated formulas and dtypes agree with statsmodels' gamma GLM, or end in our own error.

Each piece of a formula comes with its meaning, worked out in plain floats and text. The GLM is
fitted to those columns, so it shares none of our reading of the formula.
"""

import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from support import best_loglike, glm, slow

from gamma_anova import GammaANOVA, GammaANOVAError, GammaModel

PIECES = {
    "a": lambda d: d.a,
    "C(a)": lambda d: d.a,
    "C(a, Helmert)": lambda d: d.a,
    "C(a, [[1], [2], [4]])": lambda d: d.a.map({"p": 1.0, "q": 2.0, "r": 4.0}),
    "t": lambda d: d.t.astype(str),
    "I(t | (x > 0.3))": lambda d: (d.t | (d.x > 0.3)).astype(str),
    "I(t + (k > 4e6))": lambda d: d.t * 1.0 + (d.k > 4e6),
    "C(k // 4000000)": lambda d: (d.k // 4e6).astype(str),
    "C(x > x.median())": lambda d: (d.x > d.x.median()).astype(str),
    "x": lambda d: d.x,
    "Q('x')": lambda d: d.x,
    "x**2": lambda d: d.x**2,
    "I(x**2)": lambda d: d.x**2,
    "np.log(x)": lambda d: np.log(d.x),
    "I(x >= 0.7)": lambda d: (d.x >= 0.7).astype(str),
    "center(k)": lambda d: (d.k - d.k.mean()) / 1e6,
    "I(k**3)": lambda d: (d.k / 1e6) ** 3,
    "I(k.sort_values())": lambda d: d.k / 1e6,
}
DTYPES = {
    "a": [object, "string", "category", "string[pyarrow]"],
    "t": [bool, "boolean", object],
    "x": [float, "float32", "Float32", "Float64", object, "double[pyarrow]", Decimal],
    "k": ["int64", "int32", "uint64", "Int32", float, object],
    "y": [float, "Float64", object, str],
}


def make(rng, n=60):
    clean = pd.DataFrame({"a": rng.choice(list("pqr"), n), "t": rng.random(n) < 0.5})
    clean = clean.assign(x=rng.integers(1, 13, n) / 10, k=rng.integers(1, 9e6, n) * 1.0)
    clean["y"] = rng.gamma(5, size=n) * np.exp(clean.x + (clean.a == "q"))
    given = {}
    for name, options in DTYPES.items():
        kind = options[rng.integers(len(options))]
        column = clean[name]
        given[name] = column.astype(str).map(Decimal) if kind is Decimal else column.astype(kind)
    given = pd.DataFrame(given)
    lost = rng.permutation(n)[: rng.integers(3)]
    given["y"] = given["y"].mask(given.index.isin(lost))
    if rng.random() < 0.2:
        given = pl.DataFrame(clean.assign(y=clean.y.drop(lost)).to_dict("list"))
        given = given.with_columns(pl.col("x").cast(pl.Float32), pl.col("k").cast(pl.Int32))
    else:
        given = given.set_axis(
            [range(n), rng.permutation(n), rng.integers(5, size=n)][rng.integers(3)]
        )
    return clean.drop(lost), given, ~clean.index.isin(lost)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("count", [30, slow(200)])
def test_generated_formulas(count):
    rng, fitted = np.random.default_rng(0), 0
    for _ in range(count):
        clean, given, kept = make(rng)
        pieces = rng.choice(list(PIECES), 3, replace=False)
        shape = rng.choice(["{} + {}", "{} + {} + {}", "{} * {}", "{} * {} + {}", "({} + {})**2"])
        formula = "y ~ " + shape.format(*pieces)
        if "*" in shape and {*pieces[:2]} <= {
            "a",
            "C(a)",
            "C(a, Helmert)",
            "C(a, [[1], [2], [4]])",
        }:
            continue  # two codings of one factor have no meaning in common
        try:
            res = GammaANOVA(given, formula, equal_shape=True)
        except GammaANOVAError:
            continue
        meant = clean.assign(**{f"z{i}": PIECES[piece](clean) for i, piece in enumerate(pieces)})
        # The GLM's iterations wander if columns are aliased, so it gets a basis of them.
        basis = linalg.orth(np.asarray(patsy.dmatrix(shape.format("z0", "z1", "z2"), meant)), 1e-9)
        expected = glm("y ~ 0 + basis", {"y": clean.y.to_numpy(), "basis": basis})
        gain = best_loglike(clean.y, expected.mu) - best_loglike(clean.y, clean.y.mean())
        assert (res.df, res.statistic) == (expected.df_model, pytest.approx(2 * gain)), formula
        assert_allclose(res.fittedvalues, expected.mu, rtol=1e-5, err_msg=formula)
        fitted += 1
        try:
            fit = pickle.loads(pickle.dumps(GammaModel.from_formula(formula, given).fit()))
        except GammaANOVAError:  # aliased columns
            continue
        some = np.flatnonzero(kept)[:7]
        new = given.iloc[some] if isinstance(given, pd.DataFrame) else given[some]
        assert_allclose(fit.predict(new), expected.mu[:7], rtol=1e-5, err_msg=formula)
    assert fitted > 0.75 * count
