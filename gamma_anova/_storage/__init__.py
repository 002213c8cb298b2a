"""Pickles. Each holds a format number, a kind, and a state that names no private class.

All pickles call `restore` as ``gamma_anova._restore``, a name that is kept for good. A change to
a state needs a new `FORMAT`, and a step in `restore` that brings the older states up to it.
"""

from __future__ import annotations

from typing import Any

from .._errors import GammaANOVAError
from . import format1, format2, format3, format4
from .states import KINDS

FORMAT = 5


def restore(version: int, kind: str, state: dict[str, Any], subclass: type | None = None) -> Any:
    if version > FORMAT:
        raise GammaANOVAError(
            f"This pickle is in format {version}, from a later gamma_anova. Upgrade to open it."
        )
    for older, upgrades in enumerate((format2.UPGRADES, format3.UPGRADES, format4.UPGRADES), 2):
        if version <= older and kind in upgrades:
            state = upgrades[kind](state)
    cls, _, load = KINDS[kind]
    loaded = load(state)
    if subclass is not None and subclass is not cls:
        object.__setattr__(loaded, "__class__", subclass)
    return loaded


restore.__module__, restore.__qualname__ = "gamma_anova", "_restore"


def _register(kind: str, cls: Any, save: Any) -> None:
    def reduce(self: Any, protocol: int) -> tuple[Any, ...]:
        subclass = () if type(self) is cls else (type(self),)
        return restore, (FORMAT, kind, save(self), *subclass)

    def set_state(self: Any, old: dict[str, Any]) -> None:
        """Load a pickle of format 1, the only format that calls ``__setstate__``."""
        vars(self).update(vars(restore(2, kind, format1.UPGRADES[kind](old))))

    cls.__reduce_ex__ = reduce
    if kind in format1.UPGRADES:
        cls.__setstate__ = set_state


for _kind, (_cls, _save, _) in KINDS.items():
    _register(_kind, _cls, _save)
format1.stand_in_for_moved_modules()
