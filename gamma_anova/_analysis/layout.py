"""What `GammaANOVA` needs of a one-way layout and of a larger model alike."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from .._core.censoring.data import Censored
from .._core.censoring.unbounded import OneSided
from .._core.intervals.rstar import Profile
from .._core.likelihood.stats import Fit, Stats
from .._core.nulls.hypotheses import HYPOTHESES, METHODS
from .._core.numerics.special import Array
from .._core.robust.intervals import Widened
from .._core.robust.spread_check import SpreadCheck
from .._errors import UnavailableError, listing, warn
from .._input.arguments.options import check_choice
from .._input.data import Rows
from .._result import TestResult, warn_of_spread
from .._simulation import Simulations
from . import censoring, robust

Estimate = Profile | OneSided | Widened
Test = Callable[[str, bool], TestResult]  # of the method, and of whether it is to be robust


@dataclass(frozen=True)
class Family:
    """Means that are compared with each other: the groups, or a term's within one level of ``by``.

    ``profiles(groups, weights)`` answers a question for each column of ``groups``: the weighted
    sum of those groups' log means. ``row_group`` places each row in a group, or at -1.
    """

    labels: pd.Index
    profiles: Callable[[Array, Array], list[Estimate]]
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
    notes: Sequence[str] = ()  # about the input

    def __init__(self, simulations: Simulations, robust: bool) -> None:
        self.simulations, self.robust = simulations, robust
        self._kept: dict[Any, Any] = {}

    def keep(self, key: Any, compute: Callable[[], Any]) -> Any:
        if key not in self._kept:
            self._kept[key] = compute()
        return self._kept[key]

    def test(self, hypothesis: str, method: str, robust: bool = False) -> TestResult:
        check_choice("hypothesis", hypothesis, HYPOTHESES)
        check_choice("method", method, METHODS)
        if robust:
            gamma, plan = partial(self.test, hypothesis), partial(self._robust_plan, hypothesis)
            return self._robust_test(hypothesis, plan, gamma, method)
        return self.keep((hypothesis, method), lambda: self._test(hypothesis, method))

    def _robust_test(
        self,
        key: Any,
        plan: Callable[[], robust.Plan],
        gamma: Callable[..., TestResult],
        method: str,
    ) -> TestResult:
        """The robust form of the test ``gamma``."""
        robust.check_method(method)

        def run() -> TestResult:
            beside = partial(gamma, self.quick_method if method == "bootstrap" else method)
            return robust.conclude(plan(), method, beside, self.gamma_below(), self.simulations)

        return self.keep((key, method, "robust"), run)

    @property
    def censored(self) -> Censored | None:
        """The statistics, if any row is censored."""
        return self.stats if isinstance(self.stats, Censored) else None

    @property
    def quick_method(self) -> str:
        """For a gamma p-value not asked for by name. Censored replicates are slow in large data."""
        large = self.censored and self._bounded_rows_per_mean(self.censored) >= censoring.LARGE
        return "chi2" if large else "bootstrap"

    def fitted_means(self) -> Array:
        """Each cell's, in the response's units; 0 or infinite if it has no finite maximum."""
        with np.errstate(over="ignore"):
            means = np.broadcast_to(
                self.unit * np.exp(self.fit.log_mean[:, 0]), self.stats.n_groups
            )
        if not self.censored:
            return means
        limit = np.where(self.censored.side[:, 0] > 0, np.inf, 0.0)
        return np.where(self._escaping(self.censored), limit, means)

    def gamma_below(self) -> float:
        """Below so many rows for each df, a robust result must satisfy the gamma model too."""
        if self.censored:  # the model says what a censored row is worth, however many there are
            return np.inf
        too_wide = self.spread_check and self.spread_check.overstated[0]
        return robust.SMALL if too_wide else robust.LARGE

    def warn_once_of_spread(self) -> None:
        if not self.robust:
            self.keep("warned", lambda: warn_of_spread(self.spread_check))

    def refuse_if_robust(self, what: str) -> None:
        """For what rests on the gamma model alone."""
        if self.robust:
            raise robust.refusal(what)

    def require_rows(self, what: str) -> Rows:
        if self.rows is None:
            raise UnavailableError(
                f"{what} needs the individual rows, and from_stats has only aggregates. Build the "
                "analysis from a DataFrame or with from_samples."
            )
        return self.rows

    def table(self, tests: Mapping[str, Test], title: str) -> pd.DataFrame:
        """A row for each test."""
        with self.simulations.progress.span():
            results = [
                (test("chi2", self.robust), test("bootstrap", self.robust))
                for test in tests.values()
            ]
        table = pd.DataFrame(
            [(chi2.df, chi2.statistic, chi2.pvalue, boot.pvalue) for chi2, boot in results],
            index=pd.Index(list(tests), name=title),
            columns=["df", "statistic", "p_chi2", "p_bootstrap"],
        )
        table.attrs["n_failed"] = {n: b.n_failed for n, (_, b) in zip(tests, results, strict=True)}
        untested = {n: r.note for n, (r, _) in zip(tests, results, strict=True) if not r.df}
        table.attrs["notes"] = untested
        if untested:
            warn(" ".join(f"{name}: {note}" for name, note in untested.items()))
        return table

    @abstractmethod
    def _test(self, hypothesis: str, method: str) -> TestResult: ...

    @abstractmethod
    def _bounded_rows_per_mean(self, stats: Censored) -> float: ...

    @abstractmethod
    def _escaping(self, stats: Censored) -> Array:
        """The cells whose fitted means are 0 or infinite."""

    @abstractmethod
    def _robust_plan(self, hypothesis: str) -> robust.Plan: ...

    @property
    @abstractmethod
    def spread_check(self) -> SpreadCheck | None:
        """None where the data's variances are not known."""

    @abstractmethod
    def hypotheses(self, robust: bool = False) -> list[str]:
        """Those that these data can test."""

    @abstractmethod
    def term_tests(self, typ: int) -> dict[str, Test]: ...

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
