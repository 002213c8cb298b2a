"""States of format 5, brought up to format 6, in which each test records its methods.

A stored analysis's kept tests get the records that they would have now. One is left out if its
method has since been corrected, and is then run again from the stored seed when it is asked for.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace

from .._core import methods
from .._result import TestResult
from .states import State


def _has_moved(old: State, question: Hashable) -> bool:
    """Whether a robust test of this analysis may now give another result."""
    rows = old["frame" if "frame" in old else "groups"]["rows"] or {}
    if "groups" in old:
        return rows.get("weights") is not None
    frame = old["frame"]
    is_of_all_terms = question in ("means", "positive_means") or sum(map(bool, frame["terms"])) == 1
    return bool(frame.get("cluster")) or is_of_all_terms or frame["zero_terms"] is not None


def _methods(old: State, question: Hashable, robust: bool, test: TestResult) -> methods.Methods:
    """The records of a kept test's statistic, and of each source of its p-value."""
    names = [source.method for source in test._facts.sources]
    rows = old["frame" if "frame" in old else "groups"]["rows"] or {}
    is_complete = rows.get("bounds") is None and rows.get("weights") is None
    is_published = is_complete and "groups" in old and "hurdle" not in old["groups"]
    is_published &= not (question == "means" and old["equal_shape"])
    found = [methods.BY_KEY.get(name, methods.BOOTSTRAP) for name in names]
    if question == "rahman":
        return methods.RAHMAN, methods.BOOTSTRAP if names == ["bootstrap"] else methods.CHI_SQUARE
    if robust and names:
        found.append(methods.PILLAI if question == "distributions" else methods.GRADIENT)
        if names[0] == "permutation" and "frame" in old and question != "shapes":
            found[0] = methods.FREEDMAN_LANE
    if names == ["cat"]:
        found.append(methods.CAT)
    elif len(names) > robust:
        found.append(methods.PUBLISHED_LRT if is_published else methods.LRT)
    return methods.union([found])


def _analysis(old: State) -> State:
    results = {}
    for key, kept in old["results"].items():
        if not isinstance(kept, TestResult):
            results[key] = kept
        elif not (key[2] and _has_moved(old, key[0])):
            facts = replace(kept._facts, methods=_methods(old, key[0], key[2], kept))
            results[key] = replace(kept, _facts=facts)
    return old | {"results": results}


# The other kinds of state lack only keys that have defaults.
UPGRADES: dict[str, Callable[[State], State]] = {"analysis": _analysis, "fits": _analysis}
