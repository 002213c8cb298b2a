"""The report for a reader: one test of each term, the means, their comparisons, and the methods."""

from __future__ import annotations

import re
from collections.abc import Hashable, Iterator, Mapping

import pandas as pd

from .._analysis.checks import linearity
from .._analysis.designs.base import Analysis
from .._analysis.designs.factorial import Factorial
from .._analysis.designs.grid import resolve
from .._analysis.designs.oneway import OneWay
from .._analysis.estimates import trends
from .._analysis.tests.policy import AUTO
from .._core.methods import CENSORED_LIKELIHOOD, union
from .._errors import GammaANOVAError, NotEstimableError, finding, warn
from .._formats.documents import Table
from .._formats.numbers import cite_pvalue, number
from .._input.arguments.options import check_average
from .._input.data import Term
from .._input.formula import settings
from .._input.labels import find_label
from .._result import TestResult
from . import clusters, findings, methods, names, sentence, summary
from .findings import Finding, Options
from .render import Document, Report

_MOST_LEVELS = 12  # of a factor that is tabulated unasked, beside others; more are likely blocks
Findings = list[tuple[list[Term], Finding]]  # each with the terms that it is about


def _table_of_tests(analysis: Analysis, tests: dict[Term, tuple[str, TestResult]]) -> Table:
    statistic = "Robust statistic" if analysis.robust else "Likelihood ratio"
    table = [["Term", "df", statistic, "p"]]
    for name, result in tests.values():
        figures = (
            number(result.statistic, 3),
            findings.pvalue_cell(result.pvalue, result.n_resamples),
        )
        table.append([name, str(result.df), *(figures if result.df else ("", "none"))])
    return table


def _default_factors(analysis: Factorial) -> list[tuple[Term, Term]]:
    """The (compared, within) factors to report: each alone, or within those it interacts with.

    Of factors that interact, only the first is compared within the levels of the rest.
    """
    frame, units = analysis.frame, analysis.units
    crossed = dict.fromkeys(
        tuple(n for n in term if frame.is_categorical((n,))) for term in frame.terms
    )
    crossed = dict.fromkeys(t for t in crossed if t and not (units and units.single_out(t)))
    widest = [term for term in crossed if not any(set(term) < set(other) for other in crossed)]
    found = [(term[:1], term[1:]) if term[:1] in crossed else (term, ()) for term in widest]
    firsts = [compared for compared, _ in found]
    found += [(term, ()) for term in crossed if len(term) == 1 and term not in firsts]
    few = [pair for pair in found if len(frame.cross(pair[0])[1]) <= _MOST_LEVELS]
    return few if few or frame.numeric() else found


def _has(labels: pd.Index, control: Hashable) -> bool:
    try:
        return find_label(labels, control) >= 0
    except GammaANOVAError:
        return False


def _of_model(
    analysis: Factorial, term: object, by: object, at: object, average: str, options: Options
) -> Findings:
    frame, found = analysis.frame, Findings()
    column = None if term is None else trends.column_of(frame, term)
    within = () if by is None else resolve(frame, by, "by")
    factors, columns = (
        _default_factors(analysis),
        [c for c in frame.covariate_columns() if trends.column_of(frame, c) is not None],
    )
    if column is not None:
        factors, columns = [], [column]
    elif term is not None:
        factors, columns = [analysis.compared(term, by, False)], []
    elif by is not None:
        others = dict.fromkeys(
            n for pair in factors for part in pair for n in part if n not in within
        )
        factors = [((name,), within) for name in others]
    if not factors and (at is not None or not columns):
        factors = [((), within)]
    controlled = [p for p in factors if p[0] and _has(frame.cross(p[0])[1], options.control)]

    for compared, inside in factors:
        own = options
        if controlled and (compared, inside) not in controlled:
            own = Options(None, options.alpha, options.adjust, options.scale)
        mean_sets = analysis.means_of(compared, inside, at=at, average=average)
        about = [
            t
            for t in analysis.terms
            if set(t) & set(compared) and (set(t) <= set(compared + inside) or at is not None)
        ]
        alone = not any(set(compared) < set(other) for other in analysis.terms)
        try:
            found.append(
                (
                    about,
                    findings.of_means(
                        analysis, mean_sets, names.of_term(frame, compared), own, alone
                    ),
                )
            )
        except NotEstimableError as error:
            if term is not None:
                raise
            warn(f"{error} The report leaves those means out.")
    for column in columns:
        fixed = at
        if isinstance(at, Mapping | pd.Series):
            fixed = {name: value for name, value in at.items() if name != column}
        inside = within or frame.crossed_with(column)
        trend = trends.Trend(analysis, column, inside, settings.read(frame, fixed), average)
        own_names = frame.made_from(column)
        about = [t for t in analysis.terms if set(t) & set(own_names)]
        try:
            found.append((about, findings.of_trend(trend, options, len(about) == 1)))
        except NotEstimableError as error:
            if term is not None:
                raise
            warn(f"{error} The report leaves that trend out.")
    return found


def _sentences(
    analysis: Analysis,
    found: Findings,
    tests: dict[Term, tuple[str, TestResult]],
    alpha: float,
    every: bool,
) -> Iterator[str]:
    """A sentence per finding, on its terms' tests and size. ``every`` adds the other terms."""
    subject, left = (
        f"Mean {sentence.quantity(analysis)}",
        {t: r for t, r in tests.items() if r[1].df},
    )

    def verdict(terms: list[Term]) -> str:
        clear, unclear = list[str](), list[str]()
        for term in terms:
            name, result = left.pop(term)
            name = f"the {name} interaction" if " × " in name else name
            figures = sentence.figures(result, analysis.robust)
            (clear if result.pvalue <= alpha else unclear).append(f"{name} ({figures})")
        words = f"depended significantly on {names.series(clear)}" if clear else ""
        if unclear:
            start = f"{words}, but not" if clear else "did not depend significantly"
            words = f"{start} on {names.series(unclear, 'or')}"
        return f"{subject} {words}"

    for about, one in found:
        if terms := [term for term in about if term in left]:
            yield "; ".join(filter(None, [verdict(terms), one.size])) + "."
        elif size := one.size:
            name = f"mean {sentence.quantity(analysis)}"
            size, named = re.subn(r"\bit\b", name.replace("\\", r"\\"), size, count=1)
            size = size if named else f"for {name}, {size}"
            yield f"{size[0].upper()}{size[1:]}."
    if left and every:
        yield f"{verdict(list(left))}."


def _disagreements(
    found: Findings, tests: dict[Term, tuple[str, TestResult]], options: Options
) -> Iterator[str]:
    """A note for each term of one df whose test and whose interval give opposite verdicts."""
    for about, one in found:
        if one.lone is None or len(about) != 1 or about[0] not in tests:
            continue
        name, result = tests[about[0]]
        if result.df == 1 and (result.pvalue <= options.alpha) != one.lone.reject:
            no_effect = "1" if options.scale == "ratio" or not one.compares else "0"
            yield (
                f"For {name}, the test ({cite_pvalue(result.pvalue, result.n_resamples)}) and the "
                f"interval, which {'excludes' if one.lone.reject else 'includes'} {no_effect} "
                f"({cite_pvalue(one.lone.pvalue, None)}), disagree. The test's p-value is from "
                f"{names.series(sentence.sources([result]))}, and the interval is from another "
                "approximation, so the evidence is borderline."
            )


def of(
    analysis: Analysis, term: object, by: object, at: object, average: str, options: Options
) -> Report:
    typ, tests, notes = 2, dict[Term, tuple[str, TestResult]](), list(analysis.notes)
    if isinstance(analysis, Factorial):
        found = _of_model(analysis, term, by, at, check_average(average), options)
        typ = summary.type_of_tests(analysis)
        for own, test in zip(analysis.terms, analysis.term_tests(typ).values(), strict=True):
            if own not in analysis.baselines:
                tests[own] = names.of_term(analysis.frame, own), test(AUTO, analysis.robust)
        notes += (names.of_code(finding(note)) for note in linearity.notes(analysis))
    else:
        assert isinstance(analysis, OneWay)
        name = names.of_code(str(analysis.groups.labels.name)).replace(":", " × ")
        name = name if analysis.stats.n_groups > 1 else ""
        mean_sets = analysis.mean_sets(term, by, at=at, average=average)
        found = [([(name,)], findings.of_means(analysis, mean_sets, name, options, True))]
        if name:
            tests[name,] = (
                name.replace(" × ", " and "),
                analysis.test("means", AUTO, analysis.robust),
            )

    if (options.control is not None or options.scale != "ratio") and not any(
        one.compares for _, one in found
    ):
        raise GammaANOVAError(
            "control and scale are for comparing groups, and this report compares none. A trend is "
            "always a ratio; for the means at chosen values, pass at=."
        )
    results = [result for _, result in tests.values()]
    tables = [_table_of_tests(analysis, tests)] if tests else []
    tables += [table for _, one in found for table in one.tables]
    notes += summary.doubts(tests.values()) + [n for _, one in found for n in one.notes]
    notes += _disagreements(found, tests, options)
    if CENSORED_LIKELIHOOD in analysis.dependence.methods:
        notes += summary.data_notes(analysis)
    if not analysis.robust:
        notes += summary.dispersion_note(analysis, True)
    if lettered := [table for table in tables if "Letters" in table[0]]:
        within = " of one set" if any(": " in table[0][0] for table in lettered) else ""
        level = f"at the {100 * options.alpha:g}% level"
        notes.append(f"Means{within} that share a letter do not differ significantly {level}.")
    in_words = sentence.cannot_reject(results) or " ".join(
        _sentences(analysis, found, tests, options.alpha, term is None)
    )
    size = sentence.sample(analysis)
    if analysis.n_dropped:
        size += f"; {analysis.n_dropped:,} rows were left out"
    if analysis.units:
        size = size.replace(f"{analysis.units.sizes.size:,} units", clusters.sizes(analysis.units))
    kind = "Robust gamma" if analysis.robust else "Gamma"
    above = [f"{kind} analysis of {sentence.quantity(analysis)}", size]
    said = " ".join(dict.fromkeys(map(finding, notes)))
    below = [in_words, f"Notes. {said}"] if said else [in_words]
    used = union([analysis.dependence.methods, *(one.methods for _, one in found)])
    below += methods.paragraphs(analysis, results, typ, used)
    return Report(above, tables, "\n\n".join(below).split("\n"), Document(tables, {}, in_words))
