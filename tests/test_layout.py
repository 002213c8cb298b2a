"""Imports run one way, as docs/layout.md says."""

import ast
from functools import cache
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import gamma_anova

ROOT = Path(gamma_anova.__file__).parent


@cache
def imports():
    """Each module, and the modules it imports."""
    files = {
        ".".join((ROOT.name, *p.relative_to(ROOT).with_suffix("").parts)): p
        for p in ROOT.rglob("*.py")
    }
    graph = {name: set() for name in files}
    for name, path in files.items():
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                graph[name] |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                base = resolve_name("." * node.level + (node.module or ""), name.rpartition(".")[0])
                graph[name] |= {
                    f"{base}.{a.name}" if f"{base}.{a.name}" in files else base for a in node.names
                }
    return graph


def test_no_import_cycle():
    order = list(TopologicalSorter(imports()).static_order())
    assert order.index("gamma_anova._core.numerics.special") < order.index("gamma_anova._anova")


def test_the_core_knows_numpy_and_scipy_only():
    used = {
        module for name, modules in imports().items() if "._core." in name for module in modules
    }
    outside = {module.partition(".")[0] for module in used if "._core." not in module}
    assert not outside & {"gamma_anova", "pandas", "patsy", "statsmodels", "matplotlib"}


def test_each_floor_imports_only_those_below_it():
    floors = ["_core", "_formats", "_data", "_input", "_model", "_analysis", "_report", "_anova"]
    for name, modules in imports().items():
        own = name.split(".")[1]
        used = {module.split(".")[1] for module in modules if module.startswith("gamma_anova.")}
        assert own not in floors or not used & set(floors[floors.index(own) + 1 :]), name


def test_no_analysis_or_report_asks_for_a_kind_of_data_but_its_own_module():
    kinds = {"WithCensoring", "WithZeros", "WithWeights", "Hurdle", "Weighted"}
    for floor in ("_analysis", "_report", "_planning", "_sample_tests"):
        for path in (ROOT / floor).rglob("*.py"):
            calls = (n for n in ast.walk(ast.parse(path.read_text("utf-8"))) if is_isinstance(n))
            asked = {n.id for call in calls for n in ast.walk(call.args[1]) if hasattr(n, "id")}
            assert not asked & kinds or path.name == "zeros.py", path


def is_isinstance(node):
    return isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance"
