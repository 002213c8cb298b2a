"""A report's paragraph of methods, with its sources."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import Any

from .._result import TestResult
from . import sentence
from .names import series

_SOURCES = {
    "Barndorff-Nielsen 1986": "Biometrika 73, 307",
    "Bell and McCaffrey 2002": "Survey Methodology 28, 169",
    "Cordeiro 1983": "J. R. Stat. Soc. B 45, 404",
    "Freedman and Lane 1983": "J. Bus. Econ. Stat. 1, 292",
    "Huynh and Feldt 1976": "J. Educ. Stat. 1, 69",
    "Kline and Santos 2012": "J. Econom. Methods 1, 23",
    "Krishnamoorthy, Lee and Xiao 2015": "Environmetrics 26, 571",
    "Liang and Zeger 1986": "Biometrika 73, 13",
    "MacKinnon and White 1985": "J. Econometrics 29, 305",
    "McCullagh and Nelder 1989": "Generalized Linear Models, 2nd ed.",
    "Rocke 1989": "J. Am. Stat. Assoc. 84, 598",
    "Terrell 2002": "Computing Science and Statistics 34, 206",
    "Zou and Donner 2008": "Stat. Med. 27, 1693",
}
_OF_METHODS = {"bartlett": "Cordeiro 1983", "rocke": "Rocke 1989"}
_ADJUSTMENTS = {
    "tukey": "Tukey's method",
    "sidak": "Šidák's method",
    "bonferroni": "Bonferroni's method",
    "bootstrap": "resampling the largest statistic",
}


def _model(analysis: Any) -> list[str]:
    if analysis.is_clustered:
        units = analysis.units.name.replace(":", " and ")
        found = [
            "Means were estimated by generalised estimating equations with a log link, the gamma "
            "variance and an exchangeable working correlation (Liang and Zeger 1986). All results "
            f"allow for any dependence among the observations of one unit ({units}), and for "
            "data that are not gamma."
        ]
    else:
        found = [
            "Means were estimated by a gamma model with a log link (McCullagh and Nelder 1989), "
            f"and {analysis.shape_model.replace('one sample', 'one shape')}.",
            "All tests and intervals are robust: they take their variances from the data."
            if analysis.robust
            else "All tests and intervals assume that the data are gamma distributed.",
        ]
    rows = analysis.data.rows
    found += ["Means include the zeros."] * analysis.data.has_zeros
    found += [
        "Censored values enter by their bounds, under the gamma model."
    ] * analysis.data.rests_on_gamma
    return found + ["Observations were weighted."] * bool(rows and rows.weights is not None)


def _tests(analysis: Any, results: Sequence[TestResult], typ: int) -> str:
    used = {source.method for result in results for source in result._facts.sources}
    subject = (
        "Means were compared"
        if analysis.mean_design is None
        else f"Terms had type {'I' * typ} tests,"
    )
    origin = f"p-values from {series(sentence.sources(results))}"
    if analysis.is_clustered:
        cited = "Huynh and Feldt 1976" + "; Kline and Santos 2012" * ("wild bootstrap" in used)
        return f"{subject} by a cluster-robust F statistic, with {origin} ({cited})."
    if not analysis.robust:
        cited = "; ".join(source for method, source in _OF_METHODS.items() if method in used)
        test = "the likelihood ratio (Krishnamoorthy, Lee and Xiao 2015)"
        return f"{subject} by {test}, with {origin}{cited and f' ({cited})'}."
    cited = "; permuted after Freedman and Lane 1983" * (
        "permutation" in used and analysis.mean_design is not None
    )
    larger = "; where a test had two, the larger is given" * any(
        len(r._facts.sources) > 1 for r in results
    )
    test = f"a studentised gradient statistic (Terrell 2002{cited})"
    return f"{subject} by {test}, with {origin}{larger}."


def _intervals(analysis: Any) -> str:
    if analysis.is_clustered:
        return "Intervals rest on the bias-reduced sandwich variance (Bell and McCaffrey 2002)."
    if not analysis.robust:
        return "Intervals invert the modified signed root r* (Barndorff-Nielsen 1986)."
    return (
        "Intervals rest on the sandwich variance (MacKinnon and White 1985)"
        + ", widened in small samples to those of the gamma model's r* (Barndorff-Nielsen 1986)"
        * bool(analysis.gamma_below)
        + "."
    )


def paragraphs(
    analysis: Any,
    results: Sequence[TestResult],
    typ: int,
    adjustments: Collection[str],
    differences: bool,
) -> list[str]:
    """The paragraph of methods, and the paragraph of its references."""
    from .. import __version__

    tested = [result for result in results if result.df]
    words = [
        *_model(analysis),
        *([_tests(analysis, tested, typ)] if tested else []),
        _intervals(analysis),
    ]
    words += ["Those of differences were recovered from them (Zou and Donner 2008)."] * differences
    words += [f"Comparisons were adjusted by {_ADJUSTMENTS[name]}." for name in adjustments]
    seed = f", with the seed {analysis.simulations.seed}" * any(r.seed is not None for r in results)
    methods = " ".join(["Methods.", *words, f"The software was gamma_anova {__version__}{seed}."])
    cited = [f"{name}, {where}" for name, where in _SOURCES.items() if name in methods]
    return [methods, f"References. {'; '.join(cited)}".rstrip(".") + "."]
