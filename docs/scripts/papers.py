"""The papers' tables beside ours. The printed figures are in ``printed/``."""

from pathlib import Path

import numpy as np
import pandas as pd
from pages import main, record
from study import ALPHA, chunks, draw, run, show, summarise

from gamma_anova import null_quantiles, simulate_power
from gamma_anova._core.likelihood import oneway_fits
from gamma_anova._core.nulls.hypotheses import HYPOTHESES
from gamma_anova._core.nulls.sampling import simulate, simulated_pvalue
from gamma_anova._core.numerics.special import log_mean_exp
from gamma_anova._sample_tests.shiue_bain import nominal_pvalue

CAT = {"method": "cat", "n_sim": 5000, "n_resamples": 999, "progress": False}
APART = 4  # combined standard errors; a figure further from the printed one does not agree


def printed(name):
    table = pd.read_csv(Path(__file__).parent / "printed" / f"{name}.csv")
    for column in {"nobs", "shapes", "scales", "rates"} & set(table):
        kind = int if column == "nobs" else float
        table[column] = [np.array(cell.split(), dtype=kind) for cell in table[column]]
    return table


def beside(ours, theirs, error, digits):
    """The printed figure's rounding is allowed for."""
    agree = abs(ours - theirs) <= APART * error + 10.0**-digits / 2
    return {"ours": f"{ours:.{digits}f}", "printed": f"{theirs:.{digits}f}", "agree": agree}


def quantiles_beside(rng, nobs, hypothesis, shape, q, theirs, their_runs, digits):
    q, runs = np.array(q), 400_000
    step = np.minimum(q, 1 - q) / 3
    low, ours, high = null_quantiles(
        nobs,
        hypothesis,
        [q - step, q, q + step],
        shapes=shape,
        n_resamples=runs,
        rng=rng,
        progress=False,
    )
    errors = (high - low) / (2 * step) * np.sqrt(q * (1 - q) * (1 / runs + 1 / their_runs))
    return [
        {"q": f"{level:g}"} | beside(*cell, digits)
        for level, *cell in zip(q, ours, theirs, errors, strict=True)
    ]


def power_beside(ours, our_runs, theirs, their_runs):
    p = np.clip((ours + theirs) / 2, 0.001, 0.999)
    return beside(ours, theirs, np.sqrt(p * (1 - p) * (1 / our_runs + 1 / their_runs)), 3)


def krishnamoorthy_quantiles(rng, table, hypothesis, nobs, theirs):
    cells = quantiles_beside(rng, nobs, hypothesis, 1.0, [0.9, 0.95, 0.99], theirs, 100_000, 2)
    row = {"Table": f"{table}, {hypothesis}", "n": show(nobs)}
    return [row | cell for cell in cells]


def cat_from_two_steps(rng, stats):
    """The CAT's power if it draws from a constrained fit cut short, as at the end of Appendix B."""
    eta, rejected = HYPOTHESES["means"].eta, []
    for part in chunks(stats):
        fit = oneway_fits.unrestricted(part)
        for _ in range(2):
            log_mean = log_mean_exp(part.log_mean, part.nobs * fit.shape)
            fit = oneway_fits.with_own_shapes(part, log_mean[None])
        rejected.append(simulated_pvalue(eta(part), simulate(eta, part, fit, 499, rng)) <= ALPHA)
    return np.concatenate(rejected).mean()


def krishnamoorthy_power(rng, nobs, shapes, scales, lrt, cat, as_headed=True):
    critical = null_quantiles(nobs, "means", 0.95, n_resamples=400_000, rng=rng, progress=False)
    stats = summarise(draw(rng, nobs, shapes, shapes * scales, 100_000))[0]
    ours = np.mean(HYPOTHESES["means"].lrt(stats) > critical)
    row = {"n": show(nobs), "shapes": show(shapes), "scales": show(scales), "as headed": as_headed}
    tests = {
        # Their critical value is simulated too, which about doubles the variance.
        "LRT": power_beside(ours, 50_000, lrt, 50_000),
        "CAT": power_beside(
            simulate_power(shapes * scales, shapes, nobs, rng=rng, **CAT).power, 5000, cat, 5000
        ),
        "CAT from two steps": power_beside(
            cat_from_two_steps(rng, stats.sets(np.arange(5000))), 5000, cat, 5000
        ),
    }
    return [row | {"Test": name} | cell for name, cell in tests.items()]


def chang(rng, table, nobs, shapes, rates, test, theirs):
    equal_shape, runs, means = bool(table <= 4), 40_000, shapes / rates
    if test == "SBT":
        stats = summarise(draw(rng, nobs, shapes, means, runs))[0]
        ours = np.mean(
            nominal_pvalue(stats, equal_shape, "two-sided") <= (0.028 if table == 3 else ALPHA)
        )
    else:
        options = CAT if test == "CAT" else {"method": "chi2", "n_sim": runs, "progress": False}
        result = simulate_power(means, shapes, nobs, equal_shape=equal_shape, rng=rng, **options)
        ours, runs = result.power, result.n_sim
    return {
        "Table": table,
        "n": show(nobs),
        "shapes": show(shapes),
        "Test": test,
        "rates": ", ".join(f"{rate:g}" for rate in rates[1:]),
    } | power_beside(ours, runs, theirs, 10_000)


def tripathi(rng, n, shape, q, theirs):
    """The printed block for n and column for kappa are really kappa = n / 5 and n = 5 kappa."""
    size, true_shape = 5 * shape, n / 5
    cells = quantiles_beside(rng, [size, size], "distributions", true_shape, q, theirs, 50_000, 3)
    row = {"Printed as": f"n = {n}, κ = {shape}", "Computed at": f"n = {size}, κ = {true_shape:g}"}
    return [row | cell for cell in cells]


def quantile_tables():
    names = {1: ["shapes", "scales"], 2: ["means"], 3: ["distributions"]}
    rows = printed("krishnamoorthy_quantiles").to_numpy()
    cases = [(t, name, nobs, theirs) for t, nobs, *theirs in rows for name in names[t]]
    record("krishnamoorthy-quantiles", run(krishnamoorthy_quantiles, cases))


def power_table():
    cases = list(printed("krishnamoorthy_power").to_numpy())
    # The upper half's last column again, with a third shape of 4 where the heading says 3.
    again = [(n, np.array([1.0, 1, 4]), *rest, False) for n, _, *rest in cases[3:12:4]]
    record("krishnamoorthy-power", run(krishnamoorthy_power, cases + again))


def tripathi_table():
    blocks = printed("tripathi_quantiles").groupby("n")
    cases = [
        (n, k, b["q"].to_numpy(), b[str(k)].to_numpy()) for n, b in blocks for k in range(1, 6)
    ]
    record("tripathi", run(tripathi, cases))


def chang_tables():
    record("chang", run(chang, printed("chang_power").to_numpy()))


if __name__ == "__main__":
    main(quantile_tables, power_table, tripathi_table, chang_tables)
