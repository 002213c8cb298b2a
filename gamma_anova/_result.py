"""The result of a test."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ._core.methods import Methods
from ._core.nulls.sampling import Replicates
from ._core.numerics.special import Array, Values
from ._core.robust.dispersion import DispersionCheck
from ._errors import GammaANOVAError, own_errstate, warn
from ._formats.numbers import is_at_floor, state_pvalue
from ._input.arguments.options import check_alpha

_ERRS_HIGH = "They count as at least as extreme as the data, so the p-value errs high"
_LEVEL = 0.05
_METHOD_WORDS = {
    "cat": "resamples",
    "monte_carlo": "resamples",
    "permutation": "permutations",
    "permutation of units": "permutations of units",
    "jackknife": "the jackknife",
    "chi2": "the chi-square distribution",
    "F": "the F distribution",
    "bartlett": "Bartlett's correction",
    "rocke": "a simulated Bartlett correction",
    "r_star": "Barndorff-Nielsen's r*",
}


@dataclass(frozen=True)
class Source:
    """One method's p-value, with the counts of any simulation behind it."""

    method: str
    pvalue: float
    replicates: int = 0
    n_failed: int = 0
    n_redrawn: int = 0
    n_unbounded: int = 0
    error: float = 0.0  # the Monte Carlo error of a p-value that is not a count of replicates

    def __str__(self) -> str:
        words = _METHOD_WORDS.get(self.method, f"{self.method} resamples")
        return f"{self.replicates:,} {words}" if self.replicates else words

    @classmethod
    def simulated(cls, method: str, pvalue: float, null: Replicates) -> Source:
        """The source of a simulated p-value. Warns of any replicates that failed."""
        count, n_failed = null.values.size, int(np.isnan(null.values).sum())
        report_failures(n_failed, count)
        return cls(method, float(pvalue), count, n_failed, null.n_redrawn, null.n_unbounded)


@dataclass(frozen=True)
class Facts:
    """How a p-value was found. Notes are written from these facts, and never parsed.

    The p-value is the largest of its ``sources``', short of the cap in a clustered test.
    ``floor`` is the least that permuting can give, and with ``f_below_floor`` any smaller is F's.
    """

    sources: tuple[Source, ...] = ()
    caveat: str = ""
    floor: float = 0.0
    f_below_floor: bool = False
    methods: Methods = ()  # of the statistic, and of each source

    @property
    def too_small(self) -> bool:
        return self.floor > _LEVEL

    def doubts(self) -> str:
        """The part of `note` that a summary does not put in words of its own."""
        failures = (_failures(s.n_failed, s.replicates) for s in self.sources if s.n_failed)
        return " ".join(filter(None, [*failures, self.caveat, self._of_floor()]))

    def _of_floor(self) -> str:
        if not (self.too_small or (self.f_below_floor and self.sources[0].method == "F")):
            return ""
        if not self.f_below_floor:
            return (
                "the design is too small for the robust test ever to reject at 5%: its p-value is "
                f"at least {self.floor:.2g}."
            )
        subject = (
            "the design is too small for permuting to" if self.too_small else "permuting cannot"
        )
        return (
            f"{subject} give a p-value below {self.floor:.2g}, so a smaller one rests on F and on "
            "the gamma model."
        )

    def note(self) -> str:
        parts = [self.doubts()]
        parts += (
            f"{s.n_unbounded:,} of {s.replicates:,} replicates had a mean or a shape with no "
            "finite maximum. Such a mean is taken at its limit, and such a shape from the fit with "
            "one shape."
            for s in self.sources
            if s.n_unbounded
        )
        parts += (
            f"{s.n_redrawn:,} further draws of the {s.method} were set aside, since data with so "
            "few usable values in a group would have been refused."
            for s in self.sources
            if s.n_redrawn
        )
        return " ".join(filter(None, parts))


@dataclass(frozen=True, eq=False, repr=False)
class TestResult(tuple[Values, Values]):
    """The outcome of any test in this package. As in SciPy, it is also ``(statistic, pvalue)``.

    Attributes
    ----------
    statistic, pvalue : float
        Arrays when `gamma_oneway` tests many responses.
    df : int, float, tuple or None
        Degrees of freedom: a pair for an F distribution, None where there are none.
    method : str
        The ``method`` argument that gave the p-value. A robust test's sources are in
        ``description``.
    null_hypothesis, description, alternative : str
        What was tested, how, and against what.
    mc_se : float or None
        The Monte Carlo standard error of a simulated p-value.
    null_distribution : ndarray or None
        The simulated statistics.
    n_resamples, seed : int or None
        The simulation's size, and the ``rng`` that repeats it.
    n_failed : int
        Replicates whose fit did not converge. They are NaN in ``null_distribution``, and count
        as at least as extreme as the data.
    estimates : dict
        Estimates that belong to the test, by name.
    note : str
        Why this p-value may mislead, if it may.
    """

    __test__ = False  # not a class for pytest to collect
    _fields = ("statistic", "pvalue")

    # Floats, but arrays from many responses. Callers' code is checked against either use.
    statistic: Any
    pvalue: Any
    df: Any
    method: str
    null_hypothesis: str
    description: str
    alternative: str = "two-sided"
    mc_se: Any = None
    null_distribution: Array | None = None
    n_resamples: int | None = None
    seed: int | None = None
    n_failed: int = 0
    estimates: dict[str, float] = field(default_factory=dict)
    note: str = ""
    _limits: Callable[[float], tuple[float, float]] | None = None
    _facts: Facts = field(default=Facts())

    @classmethod
    def _of(
        cls,
        statistic: float,
        pvalue: float,
        df: float | tuple[float, ...] | None,
        method: str,
        null_hypothesis: str,
        description: str,
        facts: Facts,
        null: Replicates | None = None,
        seed: int | None = None,
    ) -> TestResult:
        """Build a result. Other fields follow from ``facts``, and the first source's ``null``."""
        sources, about = facts.sources, (df, method, null_hypothesis, description)
        result = cls(float(statistic), float(pvalue), *about, note=facts.note(), _facts=facts)
        if null is not None:
            values = null.values.ravel()
            values.flags.writeable = False
            result = replace(result, null_distribution=values)
        if simulated := [source for source in sources if source.replicates]:
            largest = max(simulated, key=lambda source: source.pvalue)
            error = float(monte_carlo_error(largest.pvalue, largest.replicates))
            result = replace(
                result,
                n_resamples=simulated[0].replicates,
                seed=seed,
                mc_se=error if largest.pvalue == pvalue else 0.0,
                n_failed=sum(source.n_failed for source in sources),
            )
        if smooth := [source for source in sources if source.error and source.pvalue == pvalue]:
            result = replace(result, mc_se=smooth[0].error, seed=seed)
        if len(sources) == 2:
            own, other = sources
            result.estimates.update({f"p_{own.method}": own.pvalue, "p_gamma": other.pvalue})
        elif sources and sources[0].n_unbounded:
            result.estimates["n_unbounded"] = sources[0].n_unbounded
        return result

    @own_errstate
    def conf_int(self, alpha: float = 0.05) -> tuple[float, float]:
        """The shapes that a `shape_test` does not reject; one-sided if the test is."""
        if self._limits is None:
            raise GammaANOVAError(
                "Only shape_test's result has an interval. For means and their ratios use "
                "GammaANOVA.conf_int, pairwise or contrast."
            )
        return self._limits(check_alpha(alpha))

    def __new__(
        cls, statistic: Values, pvalue: Values, *rest: object, **named: object
    ) -> TestResult:
        return super().__new__(cls, (statistic, pvalue))

    def __getnewargs__(self) -> tuple[Values, ...]:
        return tuple(self)

    def _asdict(self) -> dict[str, Values]:
        return dict(zip(self._fields, self, strict=True))

    def __repr__(self) -> str:
        lines = [f"H0: {self.null_hypothesis}", f"Test: {self.description}"]
        if self.alternative != "two-sided":
            lines.append(f"Alternative: {self.alternative}")
        if np.ndim(self.statistic):
            return "\n".join([*lines, f"statistic = {self.statistic}", f"pvalue = {self.pvalue}"])
        parts = [f"statistic = {self.statistic:.5g}"]
        if self.df is not None:
            parts.append("df = " + " and ".join(f"{df:.6g}" for df in np.ravel(self.df)))
        lines.append(", ".join([*parts, state_pvalue(self.pvalue, self.n_resamples)]))
        if self.n_resamples:
            run = " and ".join(str(source) for source in self._facts.sources if source.replicates)
            floor = "; p is at their floor" if is_at_floor(self.pvalue, self.n_resamples) else ""
            run = run or f"{self.n_resamples:,} resamples"
            lines.append(f"{run}, Monte Carlo s.e. {self.mc_se:.2g}{floor}")
        if self.estimates:
            lines.append(
                ", ".join(f"{name} = {value:.5g}" for name, value in self.estimates.items())
            )
        return "\n".join([*lines, f"Note: {self.note}"] if self.note else lines)


def pvalue_from_tails(greater: Values, less: Values, alternative: str) -> Array:
    """The one-sided p-value asked for, or twice the smaller."""
    both = np.minimum(2 * np.minimum(greater, less), 1.0)
    return np.asarray({"greater": greater, "less": less, "two-sided": both}[alternative])


def monte_carlo_error(pvalue: Values, n_resamples: int) -> Array:
    return np.asarray(np.sqrt(pvalue * (1 - pvalue) / n_resamples))


def _failures(n_failed: int, n_resamples: int, effect: str = _ERRS_HIGH) -> str:
    return (
        f"{n_failed:,} of {n_resamples:,} replicates did not converge. {effect}. That happens "
        "where few measured values stand behind some mean or shape."
    )


def report_failures(n_failed: int, n_resamples: int, effect: str = _ERRS_HIGH) -> None:
    """Warn of any replicates that did not converge."""
    if n_failed:
        warn(_failures(n_failed, n_resamples, effect))


def warn_of_dispersion(check: DispersionCheck | None, remedy: str = "Pass robust=True") -> None:
    """Warn if the gamma model clearly understates the variance of one data set."""
    if check is not None and check.understated[0]:
        warn(
            f"The data's variance is {check.ratio[0]:.1f} times what the gamma model allows, so "
            f"its p-values are too small and its intervals too narrow. {remedy}."
        )
