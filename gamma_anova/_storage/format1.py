"""Pickles of format 1, which hold the private objects of version 0.1.0 as they then were.

Those objects are only read for their attributes, and turned into states of format 2. A class that
is still there, or in one of `_MOVED`, is unpickled as itself, and one of `_GONE` as a bare `_Old`.
So when a module that such pickles name is moved or rewritten, add its old name to one of those.
"""

from __future__ import annotations

import sys
from types import ModuleType, SimpleNamespace

import numpy as np

from .._analysis.designs import fits
from .._analysis.tests import rahman
from .._core.likelihood import oneway_fits, regression, stats
from .._core.normal import constant_cv
from .._core.nulls import spread_law
from .._input.formula.design import Design
from .._input.formula.new_rows import NewRows
from .._input.formula.reading import Code
from .._model.fit_options import root_of
from .._planning import study
from .._sample_tests import shapes
from . import format2, states
from .states import State, take

_MOVED = {
    "_analysis.layout": fits,
    "_analysis.rahman": rahman,
    "_functions.power": study,
    "_functions.shapes": shapes,
    "_core.constant_cv": constant_cv,
    "_core.oneway_fits": oneway_fits,
    "_core.regression": regression,
    "_core.spread_law": spread_law,
    "_core.stats": stats,
}
_GONE = (
    "_analysis.factorial",
    "_analysis.oneway",
    "_input.design",
    "_input.expression",
    "_input.frame",
    "_input.groups",
)
_CLASSES = (
    "Cells",
    "Design",
    "Expression",
    "Factor",
    "Factorial",
    "Frame",
    "Groups",
    "Matrix",
    "NewRows",
    "OneWay",
    "Rows",
)


class _Old(SimpleNamespace):
    """A stand-in for a removed class, which takes whatever attributes a pickle gives it."""


def stand_in_for_moved_modules() -> None:
    sys.modules.update({f"gamma_anova.{name}": module for name, module in _MOVED.items()})
    for name in _GONE:
        module = ModuleType(f"gamma_anova.{name}")
        vars(module).update(dict.fromkeys(_CLASSES, _Old))
        sys.modules[module.__name__] = module


def _frame(old: _Old) -> State:
    variables = {}
    for name, factor in old.factors.items():
        code, columns = factor.expression, list(factor.expression.columns)
        plain = Code(name, columns).is_plain
        variables[name] = take(factor, "values levels coding") | {
            "source": None if plain else old.data[columns],
            "used": None,
            "columns": columns,
            "modules": code._modules,
            "borrowed": code._borrowed,
        }
    kept = take(old, "formula response y index n_dropped terms shape_terms notes")
    return kept | {"variables": variables, "written": old.terms, "reference": {}}


def _cells(old: _Old) -> State:
    rows = take(old.rows, "y cell index")
    return {"unit": old.unit, "stats": take(old.stats, "nobs log_mean spread"), "rows": rows}


def _groups(old: _Old) -> State:
    return take(old, "labels cv2 response term n_dropped from_formula") | _cells(old)


def _likelihood(source: _Old) -> State:
    old = _Old(**vars(source))
    return (
        take(old, "mean_map shape_map names designs")
        | _cells(old)
        | {
            "solution": take(old.solution, "log_mean shape kernel"),
            "solver": None if old.designs else old.solve.__name__,
        }
    )


def _layout(old: _Old) -> State:
    layout, simulations = vars(old), old.simulations
    results = states.finished(layout["_kept"])
    if "groups" in layout:
        data = {"groups": _groups(layout["groups"]), "equal_shape": layout["equal_shape"]}
    else:
        own_shapes = layout["shape_model"] == "a shape for each cell"
        data = {"frame": _frame(layout["frame"]), "equal_shape": False if own_shapes else None}
        if any(factor.coding for factor in layout["frame"].factors.values()):
            # These tests could misread a custom contrast, so they are run again.
            results = {key: r for key, r in results.items() if key[0] not in (3, "shapes")}
    return data | {
        "formula": layout["formula"],
        "robust": False,
        "notes": layout.get("doubts", ()),
        "simulations": (simulations.n_resamples, simulations.seed, simulations.progress._show),
        "results": results,
    }


def _analysis(old: State) -> State:
    return _layout(old.pop("_layout")) | {"attributes": old}


def _model(old: State) -> State:
    rows = old["_new_rows"]
    if rows is not None:
        rows = NewRows.of(
            Design(states.load_frame(format2.frame(_frame(rows.frame)))), rows.terms, rows.names
        )
    endog = old["data"].orig_endog  # None after remove_data()
    return {
        "likelihood": _likelihood(old["_likelihood"]),
        "outline": None,
        "response": old["data"]._cache.get("ynames", "y") if endog is None else endog.name,
        "n_dropped": old["n_dropped"],
        "new_rows": states.new_rows(rows),
        "names": old["data"].xnames,
        "formula": old.get("formula"),
    }


def _fit(old: State) -> State:
    root = old["model"]._likelihood.covariance_root(old["params"])
    sandwich = old.get("cov_params_default")
    return states.fit(old | {"_root": root if sandwich is None else root_of(sandwich)})


def _prediction(old: State) -> State:
    source = old["_likelihood"]
    state = {"mean": old["predicted_mean"], "log_error": old["_log_error"], "rows": old["_rows"]}
    return state | {"df": np.inf, "likelihood": source and _likelihood(source)}


# The other kinds of result still unpickle as themselves.
UPGRADES = {
    "analysis": _analysis,
    "fits": lambda old: _layout(old["_layout"]),
    "model": _model,
    "fit": _fit,
    "prediction": _prediction,
}
