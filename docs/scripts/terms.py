"""Two-factor models: the level of the terms' tests, marginal means, and the search for maxima."""

from functools import partial

import numpy as np
import pandas as pd
import patsy
from pages import main, record
from scipy import special
from study import ALPHA, RESAMPLES, chunks, draw, rate, run, show, summarise

from gamma_anova._core.intervals import multiplicity, profiles
from gamma_anova._core.intervals.effect_size import of_term
from gamma_anova._core.likelihood.regression import THOROUGH, Regression, nested_lrt
from gamma_anova._core.likelihood.stats import likelihood_ratio
from gamma_anova._core.nulls.sampling import simulate, simulated_pvalue

COUNT = 10_000
UNBALANCED = (3, 5, 4, 5, 3, 3, 4, 3, 5, 5, 4, 3)


SIZES = [(2, 3), (3, 4)]
COMMON = [(*size, n, a) for size in SIZES for n in (3, 5, "3 to 5") for a in (0.5, 10.0)]
OWN = [(*size, n, (0.5, 20)) for size in SIZES for n in (5, "3 to 5")]


class Grid:
    """A rows × columns design. Only the second factor, b, affects the mean."""

    def __init__(self, rows, columns, per_cell, shapes):
        a, b = np.indices((rows, columns)).reshape(2, -1)
        self.cells = pd.DataFrame({"a": a, "b": b})
        self.nobs = np.array(UNBALANCED[: a.size] if per_cell == "3 to 5" else [per_cell] * a.size)
        self.own = not np.isscalar(shapes)
        self.shapes = np.geomspace(*shapes, a.size) if self.own else shapes
        self.z = np.eye(a.size) if self.own else np.ones((a.size, 1))
        self.means = 1.5**b
        self.row = {
            "Design": f"{rows}×{columns}",
            "Per cell": per_cell,
            "Shapes": show(self.shapes),
        }
        self.full = self.matrix("C(a, Sum) * C(b, Sum)")
        self.additive = self.matrix("C(a, Sum) + C(b, Sum)")

    def matrix(self, formula):
        return np.asarray(patsy.dmatrix(formula, self.cells))

    def sample(self, rng, count):
        return summarise(draw(rng, self.nobs, self.shapes, self.means, count))


def level_job(rng, *design):
    grid = Grid(*design)
    stats = grid.sample(rng, COUNT // 2 if grid.own else COUNT)[0]
    without_a = np.delete(grid.full, np.arange(1, design[0]), axis=1)
    tests = {
        "Main effect, type II": (grid.matrix("C(b)"), grid.additive),
        "Main effect, type III": (without_a, grid.full),
        "Interaction": (grid.additive, grid.full),
    }
    row, failed = dict(grid.row), 0
    for name, designs in tests.items():
        smaller, larger = (Regression(x, grid.z) for x in designs)
        bootstrap, chi2 = [], []
        for part in chunks(stats):
            fit = smaller.fit(part, random_starts=32)
            observed = likelihood_ratio(larger.fit(part, random_starts=32, near=fit), fit)
            count = 99 if grid.own else RESAMPLES
            null = simulate(partial(nested_lrt, smaller, larger), part, fit, count, rng)
            failed += np.isnan(null).sum() + np.isnan(observed).sum()
            bootstrap.append(simulated_pvalue(observed, null))
            chi2.append(special.chdtrc(larger.n_params - smaller.n_params, observed))
        row[name] = rate(np.concatenate(bootstrap))
    return row | {"Interaction, by χ²": rate(np.concatenate(chi2)), "Failed fits": int(failed)}


def margins_job(rng, *design):
    grid = Grid(*design)
    stats, log_unit = grid.sample(rng, COUNT // 5 if grid.own else COUNT)
    row, critical = dict(grid.row), multiplicity.critical_value(ALPHA)
    for model, x in (("a + b", grid.additive), ("a * b", grid.full)):
        best = Regression(x, grid.z).fit(stats, random_starts=8)
        first, last = (x[grid.cells["b"] == b].mean(axis=0) for b in (0, design[1] - 1))
        for name, weights, truth in (
            ("Mean", first, -log_unit),
            ("Ratio", last - first, np.log(grid.means[-1:])),
        ):
            score = profiles.of_coefficients(stats, x, grid.z, weights, best).z_score(truth)
            row[f"{name}, `{model}`"] = 100 * np.mean(np.abs(score) <= critical)
    return row


def slopes_job(rng, doses, per_dose, shape):
    """A slope alone, and beside a factor of two levels."""
    dose = np.repeat(np.arange(doses) * 1.0, per_dose)
    stats = summarise(draw(rng, [1] * dose.size, shape, 1.5**dose, COUNT))[0]
    row, z = {"doses": doses, "per dose": per_dose, "shape": shape}, np.ones((dose.size, 1))
    for name, x in (
        ("alone", np.c_[dose, z]),
        ("with a factor", np.c_[dose, z, np.arange(dose.size) % 2]),
    ):
        profile = profiles.of_coefficients(
            stats, x, z, np.eye(x.shape[1])[0], Regression(x, z).fit(stats)
        )
        score = profile.z_score(np.log([1.5]))
        row[name] = 100 * np.mean(np.abs(score) <= multiplicity.critical_value(ALPHA))
        row[f"{name}, upper bound"] = 100 * np.mean(score >= special.ndtri(ALPHA))
    return row


def slopes():
    record(
        "slopes",
        run(slopes_job, [(*d, a) for d in ((3, 2), (4, 3), (5, 8)) for a in (0.3, 2.0, 50.0)]),
    )


def effects_job(rng, per_cell, shape, share):
    """Factor a has evenly spaced log means, stretched to give its partial ``share``."""
    grid = Grid(3, 2, per_cell, shape)
    logs = np.geomspace(1e-4, 30, 20_000)[:, None] * np.linspace(0, 1, 3)
    between = np.log(np.exp(logs).mean(axis=1)) - logs.mean(axis=1)
    best = np.abs(between / (between + np.log(shape) - special.digamma(shape)) - share).argmin()
    grid.means = grid.means * np.exp(logs[best])[grid.cells["a"]]
    stats = grid.sample(rng, COUNT // 4)[0]
    fits = [
        Regression(x, grid.z).fit(stats) for x in (grid.matrix("C(b)"), grid.additive, grid.full)
    ]
    raw, adjusted, low, high = np.transpose(
        [
            of_term(stats.sets(i), *(fit.sets(i) for fit in fits), 2, 6, ALPHA)
            for i in np.arange(stats.n_sets)[:, None]
        ]
    )
    row = {"per cell": per_cell, "shape": shape, "true share": 100 * share}
    row |= {"mean estimate": 100 * raw.mean(), "mean adjusted": 100 * adjusted.mean()}
    return row | {"coverage": 100 * np.mean((low <= share) & (share <= high))}


def effects():
    cases = [(n, a, share) for n in (3, 15) for a in (0.3, 2.0, 50.0) for share in (0.05, 0.2, 0.6)]
    record("effect-terms", run(effects_job, cases))


def search_job(rng, *design):
    grid = Grid(*design)
    model = Regression(grid.additive, grid.z)
    found = np.hstack(
        [
            [model.fit(part, random_starts=starts).kernel for starts in (0, THOROUGH, 8 * THOROUGH)]
            for part in chunks(grid.sample(rng, 500)[0], 10)
        ]
    )
    short = 2 * (found.max(axis=0) - found)
    return grid.row | {
        "Missed, as for a replicate (%)": 100 * np.mean(short[0] > 1e-4),
        "Mean loss in the LRT": f"{short[0].mean():.3f}",
        "Missed, as for the data (%)": 100 * np.mean(short[1] > 1e-4),
    }


def level():
    record("terms", run(level_job, COMMON + OWN), 1)


def margins():
    record("margins", run(margins_job, COMMON + OWN), 1)


def search():
    record("search", run(search_job, OWN), 1)


if __name__ == "__main__":
    main(level, margins, search, slopes, effects)
