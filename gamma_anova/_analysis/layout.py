"""What `GammaANOVA` needs of a one-way layout and of a larger model alike."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._core.hypotheses import HYPOTHESES, METHODS
from .._core.rstar import Profile
from .._core.special import Array
from .._core.stats import Fit, Stats
from .._errors import UnavailableError, listing
from .._input.frame import Rows
from .._input.options import check_choice
from .._result import TestResult
from .._simulation import Simulations


@dataclass(frozen=True)
class Family:
    """Means that are compared with each other: the groups, or a term's within one level of ``by``.

    ``profiles(groups, weights)`` answers a question for each column of ``groups``: the weighted
    sum of those groups' log means. ``row_group`` places each row in a group, or at -1.
    """

    labels: pd.Index
    profiles: Callable[[Array, Array], list[Profile]]
    row_group: Callable[[], Array]
    by_name: str | None = None
    by_label: Any = None


class Layout(ABC):
    """A fitted model of some cells. Each test is run once and kept."""

    stats: Stats
    unit: float
    rows: Rows | None
    response: str
    formula: str
    n_dropped: int
    shape_model: str  # in words
    fit: Fit
    doubts: Sequence[str] = ()  # about the formula

    def __init__(self, simulations: Simulations) -> None:
        self.simulations = simulations
        self._kept: dict[Any, Any] = {}

    def keep(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]

    def test(self, hypothesis: str, method: str) -> TestResult:
        check_choice("hypothesis", hypothesis, HYPOTHESES)
        check_choice("method", method, METHODS)
        return self.keep((hypothesis, method), lambda: self._test(hypothesis, method))

    def require_rows(self, what: str) -> Rows:
        if self.rows is None:
            raise UnavailableError(
                f"{what} needs the individual rows, and from_stats has only aggregates. Build the "
                "analysis from a DataFrame or with from_samples."
            )
        return self.rows

    def table(self, tests: Mapping[str, Callable[[str], TestResult]], title: str) -> pd.DataFrame:
        """A row for each test, which is given as a function of the method."""
        with self.simulations.progress.span():
            results = [(test("chi2"), test("bootstrap")) for test in tests.values()]
        table = pd.DataFrame(
            [(chi2.df, chi2.statistic, chi2.pvalue, boot.pvalue) for chi2, boot in results],
            index=pd.Index(list(tests), name=title),
            columns=["df", "statistic", "p_chi2", "p_bootstrap"],
        )
        table.attrs["n_failed"] = {n: b.n_failed for n, (_, b) in zip(tests, results, strict=True)}
        return table

    @abstractmethod
    def _test(self, hypothesis: str, method: str) -> TestResult: ...

    @abstractmethod
    def hypotheses(self) -> list[str]:
        """Those that these data can test."""

    @abstractmethod
    def term_tests(self, typ: int) -> dict[str, Callable[[str], TestResult]]:
        """Each term's test, as a function of the method."""

    @abstractmethod
    def fit_names(self) -> list[str]: ...

    @abstractmethod
    def model(self, name: str) -> Any:
        """The `GammaModel` of one of `fit_names`."""

    @abstractmethod
    def refit(self, stats: Stats) -> Fit:
        """The analysis's own model, fitted to other data."""

    @abstractmethod
    def families(self, term: Any, by: Any) -> list[Family]: ...

    @abstractmethod
    def cell_groups(self) -> tuple[Array, pd.Index]:
        """The group of each cell and the groups' labels, for checking the fit."""


class Fits(Mapping[str, Any]):
    """statsmodels results by name. Each is built when first asked for, around the fit in hand."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(f"There is no fit {name!r} here. The fits are {listing(list(self), 9)}.")
        return self._layout.keep(("fit", name), lambda: self._layout.model(name).fit())

    def __contains__(self, name: object) -> bool:
        return name in self._layout.fit_names()

    def __iter__(self) -> Iterator[str]:
        return iter(self._layout.fit_names())

    def __len__(self) -> int:
        return len(self._layout.fit_names())

    def __repr__(self) -> str:
        return f"<statsmodels results: {listing(list(self), 9)}>"
