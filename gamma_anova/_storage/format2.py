"""States of format 2, brought up to format 3, which adds zeros, weights, offsets and documents."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .states import State


def frame(old: State) -> State:
    cell = np.zeros(old["y"].size, np.uint8)
    rows = {"y": old["y"], "cell": cell, "index": old["index"], "bounds": old.get("bounds")}
    return old | {"rows": rows, "zero_terms": None, "offsets": {}}


def _layout(old: State) -> State:
    return old | {"offset_words": ""} | ({"frame": frame(old["frame"])} if "frame" in old else {})


def likelihood(old: State | None) -> State | None:
    return old and old | {"maps": (old["mean_map"], old["shape_map"]), "cv2": None}


def _model(old: State) -> State:
    new_rows = old["new_rows"] and old["new_rows"] | {"offsets": {}}
    return old | {"likelihood": likelihood(old["likelihood"]), "new_rows": new_rows, "added": ()}


# The other kinds of state are unchanged.
UPGRADES: dict[str, Callable[[State], State]] = {
    "analysis": _layout,
    "fits": _layout,
    "model": _model,
    "summary": lambda old: old | {"document": None},
    "report": lambda old: old | {"document": None},
    "prediction": lambda old: old | {"likelihood": likelihood(old["likelihood"])},
}
