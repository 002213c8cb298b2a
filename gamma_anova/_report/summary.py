"""What a summary says.

The first sentence of a note is its finding. Any others advise the analyst, and documents omit them.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

from .._analysis import rahman, robust
from .._analysis.factorial import Factorial
from .._analysis.layout import Layout, Test
from .._analysis.oneway import OneWay
from .._core.normal.classical import f_test
from .._data import censoring
from .._formats.documents import Table
from .._formats.numbers import format_pvalue, number, state_pvalue
from .._result import UNNAMED, TestResult
from . import groups, sentence
from .render import Document, Report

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
_FIRST_SENTENCE = re.compile(r"""(?:(?<!\w)'[^']*'|"[^"]*"|.)*?(?:\.(?= [A-Z.])|$)""", re.DOTALL)
_Tests = dict[str, tuple[Test, bool]]  # each with whether it has a robust form


def _pvalue(result: TestResult) -> str:
    return format_pvalue(result.pvalue, result.n_resamples) if result.df else "none"


def _hypothesis_tests(layout: Layout, titles: dict[str, str]) -> _Tests:
    with_robust = layout.hypotheses(robust=True)
    return {titles[h]: (partial(layout.test, h), h in with_robust) for h in layout.summarised()}


def _test_tables(title: str, tests: _Tests) -> list[Table]:
    """One for each method that the tests used."""
    tables: dict[str, Table] = {}
    for name, (test, has_robust) in tests.items():
        chi2, gamma = test("chi2", False), test(UNNAMED, False)
        method = _method_name(gamma)
        header = [title, "df", "Statistic", "p (chi2)", f"p ({method})", "p (robust)"]
        pvalues = [_pvalue(chi2), "not run" if gamma.method == "chi2" else _pvalue(gamma)]
        pvalues.append(_pvalue(test(UNNAMED, True)) if has_robust else "none")
        row = [name, str(chi2.df), number(chi2.statistic), *pvalues]
        tables.setdefault(method, [header]).append(row)
    return list(tables.values())


def _method_name(result: TestResult) -> str:
    return "Bartlett" if result.method == "bartlett" else "bootstrap"


def _is_robust_usable(layout: Layout, headlines: list[Test]) -> bool:
    """Which p-value to report. The rule looks at the design, never at the p-values."""
    known = bool(layout.hypotheses(robust=True))
    return known and not any(robust.is_too_small(test(UNNAMED, True)) for test in headlines)


def _verdict(layout: Layout, subject: str, usable: bool, in_words: str) -> dict[str, str]:
    """The last lines of the text, and what documents have in their place."""
    result = layout.test("means", UNNAMED, usable)
    kind, statistic = (
        ("robust", "statistic") if usable else (_method_name(result), "likelihood ratio")
    )
    found = (
        f"{subject}: {kind} {state_pvalue(result.pvalue, result.n_resamples)} "
        f"({statistic} {number(result.statistic)} on {result.df} df)."
    )
    if usable:
        advice = (
            "Report p (robust) where you would report ANOVA's p, however the others compare: "
            "they hold only if the data are truly gamma, which a sample cannot prove."
        )
        reason = (
            "The robust p-values allow for data that are only roughly gamma; the others do not."
        )
        return {found: reason, advice: in_words}
    reason = "The design is too small for the robust test ever to reject at 5%"
    stated = f"{reason}, so the result assumes gamma data."
    if not layout.hypotheses(robust=True):
        reason = "There is no robust p-value without std, which from_stats was not given"
        stated = "The p-values assume gamma data."
    advice = f"{reason}. So report p ({kind}), and say that it assumes gamma data."
    return {found: stated, advice: in_words}


def _spread_note(layout: Layout, has_intervals: bool) -> list[str]:
    check = layout.spread_check
    if not (check and check.understated[0]):
        return []
    faults = ["its p-values are too small"] * (layout.stats.n_groups > 1)
    narrow = has_intervals and not layout.robust
    faults += [f"{'its intervals' if faults else 'the interval is'} too narrow"] * narrow
    note = f"The variance is {check.ratio[0]:.1f} times what the gamma allows"
    return [
        note + (f": {' and '.join(faults)}." if faults else ".") + " Pass robust=True." * narrow
    ]


def _test_notes(layout: Layout, tests: _Tests) -> list[str]:
    notes, tallies = [], []
    for name, (test, has_robust) in tests.items():
        results = [
            test(UNNAMED, False),
            *([test(UNNAMED, True)] if has_robust else []),
        ]
        tallies.append(results[0].estimates.get("n_unbounded", 0))
        results = [r for r in results if not (robust.is_too_small(r) or censoring.is_tally(r.note))]
        notes += [f"{name}: {r.note}" for r in results if r.note]
    if any(tallies):
        notes.append(f"Resamples with no finite maximum: up to {max(tallies):,} a test.")
    return notes


def _finding(note: str) -> str:
    found = _FIRST_SENTENCE.match(note)
    return found[0] if found else note


def _report(
    layout: Layout,
    of_groups: Callable[[bool], Table] | None,
    tables: list[Table],
    notes: list[str],
    closing: dict[str, str],
) -> Report:
    """``of_groups`` gives the first table, whole or not. ``closing`` ends with the sentence."""
    weightless = any("weight of zero" in note for note in layout.notes)
    dropped = "left out" if weightless else "dropped as missing"
    above = [
        f"Gamma ANOVA: {layout.formula}",
        f"{layout.stats.total[0]:,.0f} rows used, {layout.n_dropped:,} {dropped}; "
        f"{layout.shape_model}",
    ]
    below = {f"* {note}": _finding(note) for note in (*layout.notes, *notes)}
    first = [of_groups(False)] if of_groups else []
    if isinstance(layout, OneWay) and layout.stats.n_groups > groups.MOST_ON_SCREEN:
        below[f"* All {layout.stats.n_groups:,} groups are in .groups and .as_markdown()."] = ""
    if tables:
        count, seed = layout.simulations.n_resamples, layout.simulations.seed
        floor = any(c.startswith("<=") for table in tables for row in table for c in row[1:])
        below[
            f"* {count:,} resamples; rng={seed} repeats them." + " <= marks their floor." * floor
        ] = (
            f"Simulations had {count:,} resamples (seed {seed})"
            + "; ≤ marks the least p-value that they can give" * floor
            + "."
        )

    def document() -> Document:
        typeset = [[[re.sub("^<=", "≤", c) for c in row] for row in table] for table in tables]
        whole = [of_groups(True)] if of_groups else []
        return Document(whole + typeset, below | closing, list(closing.values())[-1])

    return Report(above, first + tables, [*below, *closing], document)


def _shapes_differ(layout: Layout) -> bool:
    if "shapes" not in layout.summarised():
        return False
    is_robust = "shapes" in layout.hypotheses(True)
    return layout.test("shapes", UNNAMED, is_robust).pvalue <= 0.05


def _data_notes(layout: Layout) -> list[str]:
    notes = layout.data.notes(layout.fit, layout.unbounded, *groups.strata(layout))
    words = layout.offset_words
    return notes + [f"Means stand at an offset of 0: they are {words}."] * bool(words)


def _comparisons(layout: OneWay, notes: list[str]) -> list[Table]:
    """Rahman's test and the F test, which both assume normal data."""
    stats, cv2 = layout.stats, layout.data.cv2
    if cv2 is None:
        notes.append("Rahman's test and the F test need standard deviations. Pass std.")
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
                number(published.statistic),
                _pvalue(published),
                _pvalue(calibrated),
            ],
            ["Classical F", f"{df[0]}, {df[1]}", number(f), format_pvalue(f_pvalue), ""],
        ]
    ]


def of_one_way(layout: OneWay) -> Report:
    estimates, notes = partial(groups.of_estimates, layout), _spread_note(layout, True)
    if layout.stats.n_groups == 1:
        in_words = sentence.of_sample(layout)
        return _report(layout, estimates, [], notes + _data_notes(layout), {in_words: in_words})
    tests = _hypothesis_tests(layout, _TITLES)
    tables = _test_tables("Likelihood ratio test", tests)
    if layout.robust:
        notes.append("The intervals are robust.")
    if layout.groups.shape_problem() and not layout.groups.borrowed_shapes(layout.equal_shape):
        notes.append(f"Only the means can be tested: {layout.groups.shape_problem()}.")
    if layout.equal_shape and _shapes_differ(layout):
        notes.append("The shapes differ, so the gamma test of means is unsafe. Drop equal_shape.")
    notes += _data_notes(layout)
    if not layout.data.name:
        tables += _comparisons(layout, notes)
    usable = _is_robust_usable(layout, [partial(layout.test, "means")])
    in_words = sentence.of_groups(layout, layout.test("means", UNNAMED, usable), usable)
    closing = _verdict(layout, _TITLES["means"], usable, in_words)
    return _report(layout, estimates, tables, notes + _test_notes(layout, tests), closing)


def _untested(layout: Factorial, typ: int) -> int:
    return sum(not test("chi2", False).df for test in layout.term_tests(typ).values())


def of_factorial(layout: Factorial) -> Report:
    notes = [layout.aliasing] if layout.aliasing else []
    # Where one factor is nested in another, only the sequence can test the outer one.
    typ = min((2, 1), key=lambda typ: _untested(layout, typ)) if _untested(layout, 2) else 2
    title, term_tests = f"Term (type {'I' * typ})", layout.term_tests(typ)
    terms = {name: (test, True) for name, test in term_tests.items()}
    overall = _hypothesis_tests(layout, _TITLES | _OF_TERMS)
    tables = _test_tables(title, terms) + _test_tables("Whole model", overall)
    notes += _spread_note(layout, has_intervals=False)
    shapes, one_shape = layout.fit.shape[:, 0], len(layout.z.names) == 1
    low, high = (number(shape**-0.5, 3) for shape in (shapes.max(), shapes.min()))
    fitted = f"The fitted CVs run from {low} to {high}"
    if one_shape:
        fitted = f"The common shape is {number(shapes[0], 3)}, a CV of {low}"
    counts = partial(groups.of_counts, layout) if layout.data.counts() else None
    notes += _data_notes(layout)
    if not layout.data.name:
        fitted += f"; the sample CV about the fit is {number(layout.residual_cv(), 3)}"
    notes.insert(0, f"{fitted}.")
    if one_shape and _shapes_differ(layout):
        notes.append(
            "The shapes differ, so the gamma tests of the terms are unsafe. Pass "
            "equal_shape=False or a shape_formula."
        )
    elif one_shape and "shapes" not in layout.summarised() and layout.cvs_seem_to_differ():
        notes.append(
            "The cells' CVs seem to differ, so the gamma tests of the terms may be unsafe. See "
            "test('shapes'), or pass a shape_formula."
        )
    if layout.unnamed_method("means") == "bartlett":
        notes.append(
            "Bartlett's correction is as good as the bootstrap here, and stands in for it, in "
            "p (robust) too."
        )
    usable = _is_robust_usable(layout, list(term_tests.values()))
    results = [test(UNNAMED, usable) for test in term_tests.values()]
    closing = _verdict(layout, "All terms", usable, sentence.of_terms(layout, typ, results, usable))
    return _report(layout, counts, tables, notes + _test_notes(layout, terms | overall), closing)
