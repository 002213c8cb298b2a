"""An analysis's fits, as statsmodels results."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from statsmodels.base.model import LikelihoodResultsWrapper

from ..._errors import listing, own_errstate
from .base import Analysis


@own_errstate
class Fits(Mapping[str, LikelihoodResultsWrapper]):
    """statsmodels results by name. Each is built on first use, from the existing fit."""

    def __init__(self, analysis: Analysis) -> None:
        self._analysis = analysis

    def __getitem__(self, name: str) -> LikelihoodResultsWrapper:
        if name not in self:
            raise KeyError(f"There is no fit {name!r} here. The fits are {listing(list(self), 9)}.")
        return self._analysis.keep(("fit", name), lambda: self._analysis.model(name).fit())

    def __contains__(self, name: object) -> bool:
        return name in self._analysis.fit_names()

    def __iter__(self) -> Iterator[str]:
        return iter(self._analysis.fit_names())

    def __len__(self) -> int:
        return len(self._analysis.fit_names())

    def __repr__(self) -> str:
        return f"<statsmodels results: {listing(list(self), 9)}>"
