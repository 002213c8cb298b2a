"""The report for a reader: one test of each term, the means, their comparisons, and the methods."""

from __future__ import annotations

from collections.abc import Hashable
from contextlib import nullcontext
from dataclasses import dataclass, replace

import pandas as pd

from .._analysis.checks import linearity
from .._analysis.designs.base import Analysis
from .._analysis.designs.factorial import Factorial
from .._analysis.designs.grid import resolve
from .._analysis.designs.oneway import OneWay
from .._analysis.estimates.trends import Trend, column_of
from .._analysis.tests.policy import AUTO
from .._core.methods import CENSORED_LIKELIHOOD, union
from .._errors import GammaANOVAError, NotEstimableError, finding, quietly, warn
from .._formats.numbers import plural
from .._input.arguments.options import check_average
from .._input.data import Term
from .._input.formula import settings
from .._input.labels import find_label
from . import clusters, methods, names, selection, sentence, summary, trends, verdicts
from .findings import Means, Options
from .render import Document, Report
from .selection import Shown
from .verdicts import Reported, Tested, Tests

_MOST_PAIRS = 6  # in a table that was not asked for, if its means are the only ones


def _has(labels: pd.Index, control: Hashable) -> bool:
    try:
        return find_label(labels, control) >= 0
    except GammaANOVAError:
        return False


def _unasked(options: Options, term: object, n_tables: int) -> Options:
    """The options, with fewer pairs shown if nothing in the call asks for them."""
    is_asked = term is not None or options.adjust is not None or options.scale != "ratio"
    return options if is_asked else replace(options, most_pairs=_MOST_PAIRS if n_tables < 2 else 1)


@dataclass(frozen=True)
class _Model:
    """A larger model's tests, and the arguments of its report."""

    analysis: Factorial
    tests: Tests
    at: object
    average: str
    options: Options

    def significant(self) -> list[Term]:
        alpha = self.options.alpha
        return [
            t for t, test in self.tests.items() if test.result.df and test.result.pvalue <= alpha
        ]

    def _has_test(self, terms: list[Term]) -> bool:
        return len(terms) == 1 and self.tests[terms[0]].result.df == 1

    def means(self, shown: Shown, options: Options) -> Reported:
        analysis, (compared, within, control) = self.analysis, shown
        at = selection.covariates(analysis, self.at)
        with nullcontext() if control is None else quietly():  # its empty cells are by design
            mean_sets = analysis.means_of(compared, within, at=at, average=self.average)
        name = names.series([names.of_variable(analysis.frame, n) for n in compared] or [""])
        if control is not None:
            options = options if options.control is not None else replace(options, control=control)
            for mean_set in mean_sets:
                mean_set.lost = mean_set.lost[:0]
        terms = [term for term in self.tests if set(term) <= set(compared + within)]
        if self.at is not None:
            terms += [t for t in self.tests if set(t) & set(compared) and t not in terms]
        bears_on = [t for t in terms if set(t) & set(compared) and self.tests[t].result.df]
        has_test = self._has_test(bears_on) and control is None
        found = Means(analysis, mean_sets, name, options).finding(has_test)
        if control is not None:
            if summary.type_of_tests(analysis) == 2:
                factors = names.series([names.of_variable(analysis.frame, n) for n in compared])
                found.notes.append(
                    f"The tests of {factors} are among the other cells. They say nothing of the "
                    "one that shares no level with those, which is compared with each instead."
                )
            bears_on = []
        elif within and compared in self.tests:
            found.notes.append(f"The test of {name} is of its overall effect, not of one ratio.")
        return Reported(found, terms, bears_on)

    def trend(self, column: Hashable, within: Term, options: Options) -> Reported:
        """A covariate's trend: ``within`` some factors, or those that significantly change it."""
        analysis, frame = self.analysis, self.analysis.frame
        own = {*frame.made_from(column), *frame.set_by([column])}
        at = selection.covariates(analysis, self.at, column)
        if not within:
            crossed = frame.names_in([term for term in self.significant() if own & set(term)])
            if not any((name,) in self.tests for name in own):  # it has only slopes by level
                crossed = frame.crossed_with(column)
            within = tuple(name for name in frame.crossed_with(column) if name in crossed)
            if within and len(frame.cross(within)[1]) > selection.MOST_LEVELS:
                within = ()
        trend = Trend(analysis, column, within, settings.read(frame, at), self.average)
        terms = [term for term in self.tests if own & set(term) and set(term) <= own | set(within)]
        bears_on = [term for term in terms if self.tests[term].result.df]
        return Reported(trends.finding(trend, options, self._has_test(bears_on)), terms, bears_on)

    def findings(self, term: object, by: object) -> list[Reported]:
        analysis, frame = self.analysis, self.analysis.frame
        within = () if by is None else resolve(frame, by, "by")
        factors = selection.for_report(analysis, self.significant())
        columns = [c for c in frame.covariate_columns() if column_of(frame, c) is not None]
        if term is not None:
            column = column_of(frame, term)
            columns = [] if column is None else [column]
            factors = [] if columns else [Shown(*analysis.compared(term, by, False))]
        elif by is not None:
            left_out = within + selection.passed_over(analysis)
            factors = [Shown((n,), within) for n in frame.categorical() if n not in left_out]
        elif self.options.control is not None:
            with_it = [
                n for n in frame.categorical() if _has(frame.levels(n), self.options.control)
            ]
            if with_it and not any(one.compared == (with_it[0],) for one in factors):
                crossed = [one for one in factors if with_it[0] in one.compared + one.within]
                rest = frame.names_in(
                    [one.compared + one.within for one in crossed[:1] if one.control is None]
                )
                factors = [one for one in factors if one not in crossed[:1]]
                factors.append(Shown((with_it[0],), tuple(n for n in rest if n != with_it[0])))
        if not factors and (self.at is not None or not columns):
            factors = [Shown((), within)]
        options, found = _unasked(self.options, term, len(factors)), []
        controlled = [
            s for s in factors if s.compared and _has(frame.cross(s.compared)[1], options.control)
        ]
        for part in (*factors, *columns):
            try:
                if not isinstance(part, Shown):
                    found.append(self.trend(part, within, options))
                elif part in controlled or not controlled:
                    found.append(self.means(part, options))
                else:
                    found.append(self.means(part, replace(options, control=None)))
            except NotEstimableError as error:
                if term is not None:
                    raise
                what = "those means" if isinstance(part, Shown) else "that trend"
                warn(f"{error} The report leaves {what} out.")
        return found


def _of_model(
    analysis: Factorial, term: object, by: object, at: object, average: str, options: Options
) -> tuple[Tests, list[Reported], list[str]]:
    """A larger model's tests, findings and notes."""
    frame, runs = analysis.frame, analysis.term_tests(summary.type_of_tests(analysis)).values()
    tests = {
        own: Tested(
            names.of_term(frame, own), run(AUTO, analysis.robust), frame.is_categorical(own)
        )
        for own, run in zip(analysis.terms, runs, strict=True)
        if own not in analysis.baselines
    }
    found = _Model(analysis, tests, at, check_average(average), options).findings(term, by)
    notes: list[str] = [linearity.note_on(names.of_code(name)) for name in linearity.bent(analysis)]
    if untested := [test.name for test in tests.values() if not test.result.df]:
        notes.append(f"The data cannot tell {names.series(untested, 'or')} from the other terms.")
    if analysis.units:
        notes += clusters.notes_for_a_reader(analysis, analysis.units)
    return tests, found, notes


def _of_one_way(
    analysis: OneWay, term: object, by: object, at: object, average: str, options: Options
) -> tuple[Tests, list[Reported], list[str]]:
    """A one-way layout's test and finding, and no notes."""
    name = names.of_groups(analysis) if analysis.stats.n_groups > 1 else ""
    mean_sets = analysis.mean_sets(term, by, at=at, average=average)
    found = Means(analysis, mean_sets, name, _unasked(options, term, 1)).finding(True)
    tests: Tests = {}
    if name:
        tests[name,] = Tested(name, analysis.test("means", AUTO, analysis.robust))
    return tests, [Reported(found, list(tests), list(tests))], []


def _heading(analysis: Analysis) -> list[str]:
    size = sentence.sample(analysis)
    if analysis.units:
        size = size.replace(f"{analysis.units.sizes.size:,} units", clusters.sizes(analysis.units))
    if analysis.n_dropped:
        size += f"; {plural(analysis.n_dropped, 'row')} left out"
    is_robust = analysis.robust and CENSORED_LIKELIHOOD not in analysis.dependence.methods
    kind = "Robust gamma" if is_robust else "Gamma"
    return [f"{kind} analysis of {sentence.quantity(analysis)}", size]


def of(
    analysis: Analysis, term: object, by: object, at: object, average: str, options: Options
) -> Report:
    """The report of `GammaANOVA.report`."""
    if isinstance(analysis, Factorial):
        typ = summary.type_of_tests(analysis)
        tests, found, notes = _of_model(analysis, term, by, at, average, options)
    else:
        assert isinstance(analysis, OneWay)
        typ, (tests, found, notes) = 2, _of_one_way(analysis, term, by, at, average, options)
    findings = [one.finding for one in found]
    if (options.control is not None or options.scale != "ratio") and not any(
        one.compares for one in findings
    ):
        raise GammaANOVAError(
            "control and scale are for comparing groups, and this report compares none. A trend is "
            "always a ratio; for the means at chosen values, pass at=."
        )
    tables = [verdicts.table(analysis, tests)] if tests else []
    tables += [table for one in findings for table in one.tables]
    tested = {test.name: test.result for test in tests.values() if test.result.df}
    notes = [*(names.in_note(analysis, finding(note)) for note in analysis.notes), *notes]
    notes += summary.doubts(tested.items(), "For {}, {}")
    notes += [note for one in findings for note in one.notes]
    notes += verdicts.notes(found, tests, options)
    if CENSORED_LIKELIHOOD in analysis.dependence.methods:
        notes += summary.data_notes(analysis)
    if not analysis.robust:
        notes += summary.dispersion_note(analysis, True)
        if tests and analysis.summarised(robust=True):
            notes.append("These p-values assume gamma data, unlike the summary's robust ones.")
    if any("Letters" in table[0][1:] for table in tables):
        level = f"at the {100 * options.alpha:g}% level"
        notes.append(f"Compared means that share a letter do not differ significantly {level}.")
    in_words = sentence.cannot_reject(list(tested.values())) or " ".join(
        verdicts.sentences(analysis, found, tests, options.alpha, term is None)
    )
    said = " ".join(dict.fromkeys(map(finding, notes)))
    below = [in_words, "", f"Notes. {said}"] if said else [in_words]
    used = union([analysis.dependence.methods, *(one.methods for one in findings)])
    for paragraph in methods.paragraphs(analysis, tested, typ, used):
        below += ["", paragraph]
    return Report(_heading(analysis), tables, below, Document(tables, {}, in_words))
