"""A report's paragraph of methods, written from the records that its results hold."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from .._analysis.designs.base import Analysis
from .._analysis.tests.policy import MOST_RAISED
from .._core import methods as known
from .._core.methods import REFERENCES, Method, Methods, Role, union
from .._result import TestResult
from .names import series


def _cited(method: Method, before: str = "") -> str:
    """A method's name, with its sources and how ours departs from them."""
    aside = "; ".join([*method.sources, *filter(None, [method.departure])])
    return f"{before}{method.name} ({aside})" if aside else f"{before}{method.name}"


def _of_role(used: Methods, role: Role) -> list[Method]:
    return [method for method in used if method.role is role]


def _replicates(method: Method, results: Iterable[TestResult]) -> str:
    """The number, or the range of numbers, of replicates that a method drew for these tests."""
    name = known.PERMUTATION.key if method is known.FREEDMAN_LANE else method.key
    counts = {
        source.replicates
        for result in results
        for source in result._facts.sources
        if source.replicates and source.method == name and method in result._facts.methods
    }
    ends = sorted({min(counts), max(counts)}) if counts else []
    return "".join(f"{count:,} {'to ' if count < ends[-1] else ''}" for count in ends)


def _model(analysis: Analysis, used: Methods) -> list[str]:
    model, *additions = map(_cited, _of_role(used, Role.MODEL))
    if known.GAMMA_MODEL in used:
        additions.insert(0, analysis.shape_model.replace("one sample", "one shape"))
    using = f", using {series(additions)}" if additions else ""
    found = [f"Means were estimated by {model}{using}."]
    if analysis.units:
        found.append(
            "All results allow for any dependence among the observations of one unit "
            f"({analysis.units.name.replace(':', ' and ')})."
        )
    if not analysis.robust:
        found.append("All tests and intervals assume that the data are gamma distributed.")
    elif known.CENSORED_LIKELIHOOD in used:
        found.append("Variances are taken from the data, but censored values rest on the gamma.")
    else:
        found.append("All tests and intervals are robust: they take their variances from the data.")
    if analysis.data.positive is not analysis.data:
        found.append("Means include the zeros.")
    return found


def _tests(analysis: Analysis, used: Methods, results: Sequence[TestResult], typ: int) -> str:
    subject = f"Terms had type {'I' * typ} tests,"
    if analysis.mean_design is None:
        subject = "Means were compared"
    statistics = series([_cited(method) for method in _of_role(used, Role.STATISTIC)])
    origins = series([_cited(m, _replicates(m, results)) for m in _of_role(used, Role.PVALUE)])
    rule = ""
    if any(len(result._facts.sources) > 1 for result in results):
        rule = "; where a test had several, the largest is given"
        if known.ANOVA_TYPE in used:
            rule += f", up to {MOST_RAISED} times F's"
    return f"{subject} by {statistics}, with p-values from {origins}{rule}."


def paragraphs(
    analysis: Analysis, results: Sequence[TestResult], typ: int, of_estimates: Methods
) -> list[str]:
    """The paragraph of methods for these tests and estimates, and that of its references."""
    from .. import __version__

    used = union([of_estimates, *(result._facts.methods for result in results)])
    words = ["Methods.", *_model(analysis, used)]
    if _of_role(used, Role.STATISTIC):
        words.append(_tests(analysis, used, results, typ))
    if intervals := _of_role(used, Role.INTERVAL):
        words.append(f"Confidence limits are from {series(list(map(_cited, intervals)))}.")
    if adjustments := _of_role(used, Role.ADJUSTMENT):
        words.append(f"Comparisons were adjusted by {series(list(map(_cited, adjustments)))}.")
    is_random = known.MAX_T in used or any(result.seed is not None for result in results)
    seed = f", with the seed {analysis.simulations.seed}" if is_random else ""
    words.append(f"The software was gamma_anova {__version__}{seed}.")
    cited = {source for method in used for source in method.sources}
    listed = "; ".join(f"{name}, {where}" for name, where in REFERENCES.items() if name in cited)
    return [" ".join(words), f"References. {listed}".rstrip(".") + "."]
