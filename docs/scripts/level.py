"""The level of every one-way test beside the usual ones, their figure, and power."""

import matplotlib.pyplot as plt
import numpy as np
import rivals
from pages import DOCS, main, record
from study import draw, pvalues, rate, run, show, summarise

COUNT = 20_000
SIZES = [
    *([(3, 3), (5, 5), (3, 20), (10, 50)]),
    *([(3, 3, 3), (5, 5, 5), (4, 8, 15), (30, 30, 30)]),
    *([(4, 7, 8, 10, 15), (5, 10, 20, 30, 50), (3,) * 10, (5,) * 10]),
]
TESTS = {
    "means": ("means", False),
    "means, one shape": ("means", True),
    "shapes (CVs)": ("shapes", False),
    "scales": ("scales", False),
    "distributions": ("distributions", False),
}


def designs():
    for nobs in SIZES:
        rising = np.geomspace(0.1, 100, len(nobs))
        for shapes in (0.1, 1.0, 100.0, rising, *[rising[::-1]] * (len(set(nobs)) > 1)):
            yield nobs, shapes


def level_job(rng, nobs, shapes):
    samples = draw(rng, nobs, shapes, 1.0, COUNT)
    stats = summarise(samples)[0]
    row = {
        "n": show(nobs),
        "shapes": show(shapes),
        "equal": np.isscalar(shapes),
    }
    for name, (hypothesis, equal_shape) in TESTS.items():
        data = stats
        if not row["equal"] and name == "scales":
            data = summarise(draw(rng, nobs, shapes, shapes, COUNT))[0]
        elif not row["equal"] and name != "means":
            continue  # these null hypotheses need equal shapes
        for method in ("bootstrap", "bartlett"):
            row[f"{method} {name}"] = rate(pvalues(rng, data, method, hypothesis, equal_shape))
    row["LRT χ²"] = rate(pvalues(rng, stats, "chi2"))
    row["Monte Carlo"], row["CAT"] = (rate(pvalues(rng, stats, m)) for m in ("monte_carlo", "cat"))
    return row | {name: rate(test(samples)) for name, test in rivals.OMNIBUS.items()}


def power_job(rng, nobs, shapes, means):
    samples, null = (draw(rng, nobs, shapes, m, COUNT // 2) for m in (means, 1.0))
    stats = summarise(samples)[0]
    row = {"n": show(nobs), "shapes": show(shapes), "means": show(means)}
    row["Bootstrap"], row["Bartlett"] = (
        rate(pvalues(rng, stats, m)) for m in ("bootstrap", "bartlett")
    )
    if np.isscalar(shapes):
        row["Bootstrap, one shape"] = rate(pvalues(rng, stats, "bootstrap", equal_shape=True))
    row |= {name: rate(test(samples)) for name, test in rivals.OMNIBUS.items()}
    liberal = (name for name, test in rivals.OMNIBUS.items() if rate(test(null)) > 7.5)
    return row | {"liberal under the null": "; ".join(liberal)}


def figure(table):
    columns = {"gamma_anova": "bootstrap means", "Likelihood ratio, χ²": "LRT χ²"}
    columns |= {name: name for name in ("Welch", "F", "Gamma GLM", "Kruskal-Wallis", "F on logs")}
    fig, ax = plt.subplots(figsize=(7, 3.6), layout="constrained")
    ax.axvspan(4, 6, color="0.88")
    jitter = np.linspace(-0.25, 0.25, len(table))
    for place, column in enumerate(columns.values()):
        for equal, colour, marker in ((True, "#0072B2", "o"), (False, "#D55E00", "^")):
            rows = table["equal"] == equal
            label = None if place else f"{'equal' if equal else 'unequal'} shapes"
            values = table.loc[rows, column].clip(lower=0.5)
            ax.scatter(
                values, place + jitter[rows], s=13, c=colour, marker=marker, lw=0, label=label
            )
    ax.set_xscale("log")
    ax.set_xticks([0.5, 1, 2, 5, 10, 20, 50, 100], ["≤0.5", 1, 2, 5, 10, 20, 50, 100])
    ax.set_yticks(range(len(columns)), columns)
    ax.invert_yaxis()
    ax.minorticks_off()
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_xlabel(f"True equal means rejected at the 5% level (%), in {len(table)} designs")
    ax.legend(frameon=False, loc="upper right")
    fig.savefig(DOCS / "figures" / "level.png", dpi=130)


def level():
    table = run(level_job, designs())
    figure(table)
    record("level", table.drop(columns="equal"), 1)


def power():
    cases = [
        ((5, 5, 5), 0.5, (1, 1, 8)),
        ((5, 5, 5), 2.0, (1, 1, 3)),
        ((5, 5, 5), 100.0, (1, 1, 1.2)),
        ((4, 8, 15), 1.0, (1, 2, 4)),
        ((20, 20, 20), 1.0, (1, 1, 2)),
        ((5,) * 10, 2.0, (1,) * 9 + (4,)),
        ((4, 8, 15), (0.5, 2, 10), (1, 1, 2)),
        ((4, 8, 15), (10, 2, 0.5), (1, 2.5, 1)),
        ((30, 30, 30), (0.5, 2, 10), (1, 1.5, 1)),
    ]
    record("power", run(power_job, cases), 1)


if __name__ == "__main__":
    main(level, power)
