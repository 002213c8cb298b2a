"""States of format 3, brought up to format 4, which records how each p-value came about.

Cached tests get the current keys. A test is left out if its method has since been corrected, or if
it needed no simulation. It is then run again from the stored seed when it is asked for.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from .._result import Facts, Source, TestResult
from .states import State


def _gamma_source(test: TestResult) -> Source:
    n_unbounded = int(test.estimates.get("n_unbounded", 0))
    return Source(test.method, test.pvalue, test.n_resamples or 0, test.n_failed, 0, n_unbounded)


def _robust_sources(test: TestResult, gamma_tests: list[TestResult]) -> tuple[Source, ...]:
    """The sources of a robust p-value; none if the gamma test that checked it is not stored."""
    pvalue = test.estimates.get("p_permutation", test.pvalue)
    own = Source("permutation", pvalue, test.n_resamples or 0)
    if "p_gamma" not in test.estimates:
        return (own,)
    same = [other for other in gamma_tests if other.pvalue == test.estimates["p_gamma"]]
    return (own, _gamma_source(same[0])) if same else ()


def _analysis(old: State) -> State:
    rows = old["frame" if "frame" in old else "groups"]["rows"] or {}
    censored = rows.get("bounds") is not None
    has_zeros = bool(rows) and not rows["y"].all()
    results, gamma, robust = {}, {}, {}
    for key, kept in old["results"].items():
        if not isinstance(kept, TestResult):
            results[key] = kept
        elif key[-1] == "robust":
            robust[key[:2]] = kept
        else:
            gamma[key[0] if len(key) == 2 else key[:2], key[-1]] = kept
    for (question, method), test in gamma.items():
        if test.n_resamples and not (censored and "groups" in old):
            results[question, method, False] = replace(test, _facts=Facts((_gamma_source(test),)))
    for (question, _), test in sorted(robust.items(), key=lambda item: item[0][1]):
        gamma_tests = [other for (asked, _), other in gamma.items() if asked == question]
        unchanged = test.df > 1 and not (test.note or censored or has_zeros)
        sources = _robust_sources(test, gamma_tests)
        if unchanged and sources and test.null_distribution is not None:
            results.setdefault((question, "bootstrap", True), replace(test, _facts=Facts(sources)))
    return old | {"results": results}


# The other kinds of state are unchanged.
UPGRADES: dict[str, Callable[[State], State]] = {
    "analysis": _analysis,
    "fits": _analysis,
    "test": lambda old: old | {"facts": {"sources": []}},
}
