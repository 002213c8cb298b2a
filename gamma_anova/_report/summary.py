"""What a summary says."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from .._analysis import posthoc, rahman, robust
from .._analysis.factorial import Factorial
from .._analysis.layout import Layout, Test
from .._analysis.oneway import OneWay
from .._core.normal.classical import f_test
from .._core.numerics.special import Array
from .._data import censoring
from .._errors import text
from .._result import TestResult, format_pvalue, state_pvalue
from .render import Report, Table

_MOST_GROUPS, _GROUPS_WHEN_MANY = 12, 8
_RAHMAN_BOOTSTRAP_ROWS = 3000  # its bootstrap draws every row, so past this the sandwich stands in
_TITLES = {
    "means": "Equal means",
    "zeros": "Equal shares of zeros",
    "positive_means": "Equal positive means",
    "shapes": "Equal shapes (CVs)",
    "scales": "Equal scales",
    "distributions": "Equal distributions",
}
_OF_TERMS = {
    "means": "All terms together",
    "zeros": "  on the zeros",
    "positive_means": "  on the positive means",
}
_Tests = dict[str, tuple[Test, bool]]  # each with whether it has a robust form


def _number(value: float, digits: int = 4) -> str:
    value = float(f"{value:.13g}")  # so that rounding error does not decide a tie such as 2.2175
    if 10 ** (digits - 1) <= value < 1e7:
        return f"{value:.{max(digits - len(str(int(value))), 0)}f}"
    return f"{value:#.{digits}g}".replace("e+0", "e").replace("e+", "e").replace("e-0", "e-")


def _pvalue(result: TestResult) -> str:
    return format_pvalue(result.pvalue, result.n_resamples) if result.df else "none"


def _hypothesis_tests(layout: Layout, titles: dict[str, str]) -> _Tests:
    with_robust = layout.hypotheses(robust=True)
    return {titles[h]: (partial(layout.test, h), h in with_robust) for h in layout.hypotheses()}


def _test_table(layout: Layout, title: str, tests: _Tests) -> Table:
    table = [[title, "df", "Statistic", "p (chi2)", "p (bootstrap)", "p (robust)"]]
    for name, (test, has_robust) in tests.items():
        chi2 = test("chi2", False)
        run = layout.quick_method == "bootstrap"
        pvalues = [_pvalue(chi2), _pvalue(test("bootstrap", False)) if run else "not run"]
        pvalues.append(_pvalue(test("bootstrap", True)) if has_robust else "none")
        table.append([name, str(chi2.df), _number(chi2.statistic), *pvalues])
    return table


def _verdict(layout: Layout, subject: str, headlines: list[Test]) -> list[str]:
    """Which p-value to report. The rule looks at the design, never at the p-values."""
    known = bool(layout.hypotheses(robust=True))
    usable = known and not any(robust.is_too_small(test("bootstrap", True)) for test in headlines)
    result = layout.test("means", "bootstrap", usable)
    kind, statistic = ("robust", "statistic") if usable else ("bootstrap", "likelihood ratio")
    found = (
        f"{subject}: {kind} {state_pvalue(result.pvalue, result.n_resamples)} "
        f"({statistic} {_number(result.statistic)} on {result.df} df)."
    )
    if usable:
        return [
            found,
            "Report p (robust) where you would report ANOVA's p, however the others compare: "
            "they hold only if the data are truly gamma, which a sample cannot prove.",
        ]
    reason = (
        "The design is too small for the robust test ever to reject at 5%"
        if known
        else "There is no robust p-value without std, which from_stats was not given"
    )
    return [found, f"{reason}. So report p (bootstrap), and say that it assumes gamma data."]


def _spread_note(layout: Layout, has_intervals: bool) -> list[str]:
    check = layout.spread_check
    if not (check and check.understated[0]):
        return []
    note = f"The variance is {check.ratio[0]:.1f} times what the gamma allows: p (chi2) and "
    note += "p (bootstrap) are too small"
    if has_intervals and not layout.robust:
        note += ", and the intervals too narrow without robust=True"
    return [note + "."]


def _report(
    layout: Layout, tables: list[Table], tests: _Tests, notes: list[str], verdict: list[str]
) -> Report:
    simulations = layout.simulations
    weightless = any("weight of zero" in note for note in layout.notes)
    dropped = "left out" if weightless else "dropped as missing"
    above = [
        f"Gamma ANOVA: {layout.formula}",
        f"{layout.stats.total[0]:,.0f} rows used, {layout.n_dropped:,} {dropped}; "
        f"{layout.shape_model}",
    ]
    cells = (cell for table in tables[-2:] for row in table for cell in row[1:])
    floor = " <= marks their floor." * any(cell.startswith("<=") for cell in cells)
    tallies = []
    for name, (test, has_robust) in tests.items():
        results = [
            test(layout.quick_method, False),
            *([test("bootstrap", True)] if has_robust else []),
        ]
        tallies.append(results[0].estimates.get("n_unbounded", 0))
        results = [r for r in results if not (robust.is_too_small(r) or censoring.is_tally(r.note))]
        notes += [f"{name}: {r.note}" for r in results if r.note]
    if any(tallies):
        notes.append(
            f"Resamples with no finite maximum: up to {max(tallies):,} a test; see its note."
        )
    repeat = f"{simulations.n_resamples:,} resamples; rng={simulations.seed} repeats them.{floor}"
    below = [f"* {note}" for note in (*layout.notes, *dict.fromkeys(notes), repeat)]
    return Report(above, tables, below + verdict)


def _shapes_differ(layout: Layout) -> bool:
    if "shapes" not in layout.hypotheses():
        return False
    is_robust = "shapes" in layout.hypotheses(True)
    return layout.test("shapes", layout.quick_method, is_robust).pvalue <= 0.05


def _n_shown(n_groups: int) -> int:
    return n_groups if n_groups <= _MOST_GROUPS else _GROUPS_WHEN_MANY


def _first_rows(counts: pd.DataFrame, columns: dict[str, list[str]] | None = None) -> Table:
    """A row for each of the groups shown: its ``counts``, and then any other ``columns``."""
    shown, columns = _n_shown(len(counts)), columns or {}
    table = [[str(counts.index.name), *counts.columns, *columns]]
    for i in range(shown):
        numbers = (f"{count:,}" for count in counts.iloc[i])
        table.append([text(counts.index[i]), *numbers, *(column[i] for column in columns.values())])
    if shown < len(counts):
        table.append([f"and {len(counts) - shown:,} more", *[""] * (len(table[0]) - 1)])
    return table


def _group_table(layout: OneWay) -> Table:
    groups, cv2 = layout.group_table(), layout.data.cv2
    count = _n_shown(len(groups))
    intervals = posthoc.mean_intervals(layout, layout.families(None, None)[0], 0.05, first=count)
    # Means that agree in their first four digits get more, so that they can be told apart.
    logs = np.log(intervals.clip(1e-320, 1e300))
    precision = np.median((logs["mean"] - logs["ci_low"]).where(intervals["mean"] > 0, 1))
    digits = int(np.clip(np.ceil(1.5 - np.log10(max(precision, 1e-16))), 4, 10))
    names = {"mean": "Mean", "ci_low": "95% low", "ci_high": "95% high"}
    columns = {
        title: [_number(v, digits) if v else "0" for v in intervals[name]]
        for name, title in names.items()
    }
    for name, title in (("shape", "Shape"), ("cv", "CV")):
        columns[title] = [_number(value, 3) for value in groups[name].iloc[:count]]
    if layout.data.has_zeros:
        columns["Mean > 0"] = [_number(v, digits) for v in groups["positive_mean"].iloc[:count]]
        columns["CV > 0"] = columns.pop("CV")
        del columns["Shape"]
    if layout.data.name:
        return _first_rows(_counts(layout), columns)
    columns["Sample CV"] = [
        "" if cv2 is None or n == 1 else _number((cv2[i, 0] * n / (n - 1)) ** 0.5, 3)
        for i, n in enumerate(groups["nobs"].iloc[:count])
    ]
    return _first_rows(groups[["nobs"]].set_axis(["n"], axis=1), columns)


def _strata(layout: Layout) -> tuple[Array, pd.Index]:
    """The group of each cell, and their labels. With no factors, all the rows are one."""
    group, labels = layout.cell_groups()
    return (group, labels) if len(labels) else (0 * group, pd.Index(["All rows"], name=""))


def _counts(layout: Layout) -> pd.DataFrame:
    """Each group's rows, and how many are censored in each way, or zero."""
    (group, labels), cells = _strata(layout), {"n": layout.stats.nobs} | layout.data.counts()
    sums = {name: np.bincount(group, count[:, 0], len(labels)) for name, count in cells.items()}
    return pd.DataFrame(sums, labels).astype(np.int64)


def _data_notes(layout: Layout) -> list[str]:
    notes = layout.data.notes(layout.fit, layout.unbounded, *_strata(layout))
    words = layout.offset_words
    return notes + [f"Means stand at an offset of 0: they are {words}."] * bool(words)


def _comparisons(layout: OneWay, notes: list[str]) -> list[Table]:
    """Rahman's test and the F test, which both assume normal data."""
    stats, cv2 = layout.stats, layout.data.cv2
    if cv2 is None:
        notes.append("Rahman's test and the F test need std.")
        return []
    method = "bootstrap" if stats.total[0] <= _RAHMAN_BOOTSTRAP_ROWS else "sandwich"
    published, calibrated = (rahman.equal_means_test(layout, m) for m in ("chi2", method))
    f, df, f_pvalue = f_test(stats, cv2)
    if published.note:
        notes.append("Rahman's p (normal) should not be trusted with a CV this large.")
    if method == "sandwich" and stats.nobs.min() < 50 * stats.n_groups**0.5:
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
    tests = _hypothesis_tests(layout, _TITLES)
    tables = [_group_table(layout), _test_table(layout, "Likelihood ratio test", tests)]
    notes = _spread_note(layout, has_intervals=True)
    if layout.robust:
        notes.append("The intervals are robust.")
    if layout.groups.shape_problem() and not layout.groups.borrowed_shapes(layout.equal_shape):
        notes.append(f"Only the means can be tested: {layout.groups.shape_problem()}.")
    if layout.equal_shape and _shapes_differ(layout):
        notes.append(
            "The shapes differ, so do not trust the gamma test of means: drop equal_shape."
        )
    notes += _data_notes(layout)
    if not layout.data.name:
        tables += _comparisons(layout, notes)
    if layout.stats.n_groups > _MOST_GROUPS:
        notes.append(f"All {layout.stats.n_groups:,} groups are in .groups and .conf_int().")
    verdict = _verdict(layout, _TITLES["means"], [partial(layout.test, "means")])
    return _report(layout, tables, tests, notes, verdict)


def _untested(layout: Factorial, typ: int) -> int:
    return sum(not test("chi2", False).df for test in layout.term_tests(typ).values())


def of_factorial(layout: Factorial) -> Report:
    notes = [layout.aliasing] if layout.aliasing else []
    # Where one factor is nested in another, only the sequence can test the outer one.
    typ = min((2, 1), key=lambda typ: _untested(layout, typ)) if _untested(layout, 2) else 2
    title, term_tests = f"Term (type {'I' * typ})", layout.term_tests(typ)
    terms = {name: (test, True) for name, test in term_tests.items()}
    overall = _hypothesis_tests(layout, _TITLES | _OF_TERMS)
    tables = [_test_table(layout, title, terms), _test_table(layout, "Whole model", overall)]
    notes += _spread_note(layout, has_intervals=False)
    shapes, one_shape = layout.fit.shape[:, 0], len(layout.z.names) == 1
    low, high = (_number(shape**-0.5, 3) for shape in (shapes.max(), shapes.min()))
    fitted = f"The fitted CVs run from {low} to {high}"
    if one_shape:
        fitted = f"The common shape is {_number(shapes[0], 3)}, a CV of {low}"
    if layout.data.counts():
        tables.insert(0, _first_rows(_counts(layout)))
    notes += _data_notes(layout)
    if not layout.data.name:
        fitted += f"; the sample CV about the fit is {_number(layout.residual_cv(), 3)}"
    notes.insert(0, f"{fitted}.")
    if one_shape and _shapes_differ(layout):
        notes.append(
            "The shapes differ, so do not trust the gamma tests of the terms: pass "
            "equal_shape=False or a shape_formula."
        )
    verdict = _verdict(layout, "All terms", list(term_tests.values()))
    return _report(layout, tables, terms | overall, notes, verdict)
