"""What a summary says."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._analysis import posthoc, rahman
from .._analysis.factorial import Factorial
from .._analysis.layout import Layout
from .._analysis.oneway import CHI2_TRUSTED_FROM, OneWay
from .._core.classical import f_test
from .._errors import GammaANOVAError, text
from .._result import TestResult, format_pvalue, state_pvalue
from .render import Report, Table

_MOST_GROUPS, _GROUPS_WHEN_MANY = 12, 8
_RAHMAN_BOOTSTRAP_ROWS = 3000  # its bootstrap draws every row, so past this the sandwich stands in
_TITLES = {
    "means": "Equal means",
    "shapes": "Equal shapes (CVs)",
    "scales": "Equal scales",
    "distributions": "Equal distributions",
}
_Tests = dict[str, Callable[[str], TestResult]]


def _number(value: float, digits: int = 4) -> str:
    value = float(f"{value:.13g}")  # so that rounding error does not decide a tie such as 2.2175
    if 10 ** (digits - 1) <= value < 1e7:
        return f"{value:.{max(digits - len(str(int(value))), 0)}f}"
    return f"{value:#.{digits}g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def _pvalue(result: TestResult) -> str:
    return format_pvalue(result.pvalue, result.n_resamples)


def _test_table(title: str, tests: _Tests) -> Table:
    table = [[title, "df", "Statistic", "p (chi2)", "p (bootstrap)"]]
    for name, test in tests.items():
        chi2 = test("chi2")
        table.append(
            [name, str(chi2.df), _number(chi2.statistic), _pvalue(chi2), _pvalue(test("bootstrap"))]
        )
    return table


def _report(
    layout: Layout, tables: list[Table], tests: _Tests, subject: str, notes: list[str]
) -> Report:
    headline, simulations = layout.test("means", "bootstrap"), layout.simulations
    shown = state_pvalue(headline.pvalue, headline.n_resamples)
    above = [
        f"Gamma ANOVA: {layout.formula}",
        f"{layout.stats.total[0]:,.0f} rows used, {layout.n_dropped:,} dropped as missing; "
        f"{layout.shape_model}",
    ]
    below = [
        f"{subject}: likelihood ratio {_number(headline.statistic)} on {headline.df} df, "
        f"bootstrap {shown}.",
        f"{simulations.n_resamples:,} resamples (Monte Carlo s.e. {headline.mc_se:.2g}); "
        f"seed: rng={simulations.seed} repeats this run.",
    ]
    if any(cell.startswith("<=") for table in tables[-2:] for row in table for cell in row[1:]):
        notes.insert(0, "<= marks the simulation's floor: no resample was as extreme as the data.")
    notes += [f"{name}: {note}" for name, test in tests.items() if (note := test("bootstrap").note)]
    return Report(above, tables, below + [f"* {note}" for note in (*layout.doubts, *notes)])


def _shapes_differ(layout: Layout) -> bool:
    return "shapes" in layout.hypotheses() and layout.test("shapes", "bootstrap").pvalue <= 0.05


def _group_table(layout: OneWay) -> Table:
    groups = layout.group_table()
    count = len(groups) if len(groups) <= _MOST_GROUPS else _GROUPS_WHEN_MANY
    intervals = posthoc.mean_intervals(layout, layout.families(None, None)[0], 0.05, count)
    # Means that agree in their first four digits get more, so that they can be told apart.
    precision = np.median(
        np.log(intervals["mean"]) - np.log(intervals["ci_low"].clip(lower=1e-320))
    )
    digits = int(np.clip(np.ceil(1.5 - np.log10(max(precision, 1e-16))), 4, 10))
    table = [[str(groups.index.name), "n", "Mean", "95% low", "95% high", "Shape", "CV"]]
    for i in range(count):
        means = [_number(value, digits) for value in intervals.iloc[i]]
        row = groups.iloc[i]
        table.append(
            [
                text(groups.index[i]),
                f"{row['nobs']:,.0f}",
                *means,
                _number(row["shape"], 3),
                _number(row["cv"], 3),
            ]
        )
    if count < len(groups):
        table.append([f"and {len(groups) - count:,} more", *[""] * 6])
    return table


def _comparisons(layout: OneWay, notes: list[str]) -> list[Table]:
    """Rahman's test and the F test, which both assume normal data."""
    stats, cv2 = layout.stats, layout.groups.cv2
    if cv2 is None:
        notes.append("Rahman's test and the F test need std, which from_stats was not given.")
        return []
    method = "bootstrap" if stats.total[0] <= _RAHMAN_BOOTSTRAP_ROWS else "sandwich"
    published, calibrated = (rahman.equal_means_test(layout, m) for m in ("chi2", method))
    f, df, f_pvalue = f_test(stats, cv2)
    if published.note:
        notes.append("The normal-theory p-values should not be trusted with a CV this large.")
    elif stats.nobs.min() < CHI2_TRUSTED_FROM:
        notes.append("Rahman's normal-theory p-value is too small in small groups.")
    if _shapes_differ(layout):
        notes.append("The CVs differ, so trust neither Rahman's test nor the F test.")
    elif method == "sandwich" and stats.nobs.min() < 50 * stats.n_groups**0.5:
        notes.append("The sandwich p-value needs larger groups than these to be trusted.")
    return [
        [
            ["Equal means, for comparison", "df", "Statistic", "p (normal)", f"p ({method})"],
            [
                "Rahman's constant CV",
                str(published.df),
                _number(published.statistic),
                _pvalue(published),
                _pvalue(calibrated),
            ],
            ["Classical F", f"{df[0]}, {df[1]}", _number(f), format_pvalue(f_pvalue), ""],
        ]
    ]


def of_one_way(layout: OneWay) -> Report:
    tests: _Tests = {_TITLES[name]: partial(layout.test, name) for name in layout.hypotheses()}
    tables = [_group_table(layout), _test_table("Likelihood ratio test", tests)]
    notes, smallest = [], layout.stats.nobs.min()
    # The statistic's excess over chi-square adds up across groups, and its deviation more slowly.
    if smallest < CHI2_TRUSTED_FROM * max(1, (layout.stats.n_groups / 10) ** 0.5):
        notes.append("p (chi2) is too small for groups of this size: report p (bootstrap).")
    if smallest <= 3 and not layout.equal_shape:
        notes.append("With 2 or 3 rows in a group, the bootstrap's level is only approximate.")
    if layout.groups.shape_problem():
        notes.append(f"Only the means can be tested: {layout.groups.shape_problem()}.")
    if layout.equal_shape and _shapes_differ(layout):
        notes.append("The shapes differ, so do not trust this test of means: drop equal_shape.")
    tables += _comparisons(layout, notes)
    if layout.stats.n_groups > _MOST_GROUPS:
        notes.append(f"All {layout.stats.n_groups:,} groups are in .groups and .conf_int().")
    return _report(layout, tables, tests, "Equal means", notes)


def of_factorial(layout: Factorial) -> Report:
    notes = [layout.aliasing] if layout.aliasing else []
    try:
        title, terms = "Term, given the others (type II)", layout.term_tests(2)
        for test in terms.values():
            test("chi2")
    except GammaANOVAError:  # one factor is nested in another
        title, terms = "Term, given those above (type I)", layout.term_tests(1)
    titles = {"means": "All terms together", "shapes": _TITLES["shapes"]}
    overall: _Tests = {titles[name]: partial(layout.test, name) for name in layout.hypotheses()}
    tables = [_test_table(title, terms), _test_table("Whole model", overall)]
    if layout.stats.total[0] < CHI2_TRUSTED_FROM * (len(layout.x.names) + len(layout.z.names)):
        notes.append("p (chi2) is too small for samples of this size: report p (bootstrap).")
    if len(layout.z.names) == 1:
        shape = layout.fit.shape[0, 0]
        notes.insert(
            0, f"The common shape is {_number(shape, 3)}, a CV of {_number(shape**-0.5, 3)}."
        )
        if _shapes_differ(layout):
            notes.append(
                "The shapes differ, so do not trust these tests of the terms: pass "
                "equal_shape=False or a shape_formula."
            )
        elif "shapes" not in layout.hypotheses():
            notes.append("One shape is assumed, and these data have no cells that can check it.")
    return _report(layout, tables, terms | overall, "All terms", notes)
