"""The interface of every kind of data. The defaults are those for complete data."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from .._core.intervals import max_t, profiles, quantiles
from .._core.likelihood import oneway_fits
from .._core.likelihood.stats import Fit, Stats, log_ratio, summarise
from .._core.nulls import goodness, hypotheses
from .._core.nulls.sampling import Sampler
from .._core.numerics.linear import in_span, orthonormalise
from .._core.numerics.special import Array
from .._core.robust import dispersion
from .._core.robust.errors import StandardError
from .._errors import GammaANOVAError, UnavailableError, listing
from .batches import by_kind
from .robust import RobustData
from .rows import Rows

_MOST_JOINT = 1000
_BATCH = 1 << 18  # elements of the information matrices of estimates computed together

Refit = Callable[[Stats], Fit]
Errors = Callable[[Array], StandardError]  # of combinations of a regression's coefficients


def checked_robust(found: Array) -> Array:
    """Return a `QuasiFit`'s means or a robust statistic; if not finite, raise with the reason."""
    if np.isnan(found).any():
        raise GammaANOVAError(
            "The robust fit did not converge. Check for a value, or a covariate, that is many "
            "orders of magnitude from the rest."
        )
    if np.isinf(found).any():
        raise GammaANOVAError(
            "The robust fit takes some means to 0, since nothing but zeros lies at one end of the "
            "data. Leave out those rows and report them as zeros; test('zeros') tests their share."
        )
    return found


@dataclass(frozen=True)
class Data(ABC):
    """Each cell's statistics, relative to a ``unit``; and its squared CV and rows, if known."""

    stats: Any
    unit: float
    cv2: Array | None
    rows: Rows | None

    name: ClassVar[str] = ""  # such as "censored data"
    is_complete: ClassVar[bool] = False
    option: ClassVar[str] = ""  # the argument that selects this kind
    alone: ClassVar[str] = ""  # the remedy to offer when it is combined with another kind
    one_row: ClassVar[str] = "observation"  # what messages call a row that informs a shape
    counted: ClassVar[str] = ""  # what the rows in `counts` are
    methods: ClassVar[Collection[str]] = hypotheses.METHODS
    regression_methods: ClassVar[Collection[str]] = ("bootstrap", "bartlett", "chi2")
    fitted_hypotheses: ClassVar[Collection[str]] = hypotheses.HYPOTHESES  # in ``fits``
    robust_hypotheses: ClassVar[Collection[str]] = ("means", "shapes", "distributions")
    refit_cost: ClassVar[float] = 1.0  # of a row in a replicate, relative to a complete one
    has_zeros: ClassVar[bool] = False
    rests_on_gamma: ClassVar[bool] = False  # whether robust results do, even in large samples

    @classmethod
    def summarise(cls, rows: Rows, n_cells: int, strata: Array | None = None) -> Data:
        return cls(*summarise(rows.y, rows.cell, n_cells, rows.counts), rows)

    @classmethod
    def refusal(cls, what: str, remedy: str = "") -> UnavailableError:
        return UnavailableError(f"{what} is not available for {cls.name}. {remedy}".strip())

    def require_complete(self, what: str, remedy: str) -> None:
        if not self.is_complete:
            raise self.refusal(what, remedy)

    @classmethod
    def check_method(cls, method: str, in_regression: bool = False) -> None:
        methods = list(cls.regression_methods if in_regression else cls.methods)
        if method not in methods:
            raise cls.refusal(f"method={method!r}", f"Use one of {listing(methods)}.")

    def require_rows(self, what: str = "This") -> Rows:
        if self.rows is None:
            raise UnavailableError(
                f"{what} needs the individual rows, and from_stats has only aggregates. Build the "
                "analysis from a DataFrame or with from_samples."
            )
        return self.rows

    # What the data can estimate

    def shapeless(self) -> dict[str, Array]:
        """Masks of the groups whose own shape cannot be estimated, keyed by the reason."""
        single = self.stats.nobs[:, 0] == 1
        constant = (self.stats.spread[:, 0] == 0) & ~single
        return {"has only one observation": single, "is constant": constant}

    def borrows_shapes(self) -> bool:
        """Whether all `shapeless` groups can borrow the others' shape. Raises if none has one."""
        return False

    def fits_exactly(self, mean_design: Array, cells: Any = slice(None)) -> bool:
        """Whether the means fit some cells too closely for a shape to be estimated."""
        if self.stats.spread[cells].any():
            return False
        return in_span(orthonormalise(mean_design[cells])[0], self.stats.log_mean[cells, 0])

    def unbounded(self, mean_design: Array | None) -> Array:
        """1 for a cell whose fitted mean is infinite, -1 if it is zero, and otherwise 0."""
        return np.zeros(self.stats.n_groups)

    def doubts_of_coefficients(self, mean_design: Array, fit: Fit) -> str:
        """A warning about coefficients that have no finite estimate, or an empty string."""
        return ""

    @property
    def positive(self) -> Data:
        """The positive rows, in the cells that have any."""
        return self

    def hypothesis(self, name: str, equal_shape: bool) -> hypotheses.Hypothesis:
        """The named hypothesis of a one-way layout."""
        return hypotheses.lookup(name, equal_shape)

    def modelled(self, fewest: int, zero_design: Array | None = None) -> Data:
        """The data with a design for the zeros, and the fewest positive rows that a cell needs."""
        return self

    # Rows

    def by_row(self) -> Stats:
        """The statistics with a cell for each row."""
        rows = self.require_rows()
        x = log_ratio(rows.y, self.unit)[:, None]
        return Stats(rows.frequencies[:, None], x, np.zeros(x.shape))

    def completed(self, fit: Callable[[], Fit]) -> Rows:
        """The rows, with any that are censored at their means within their bounds."""
        return self.require_rows()

    def _at_rows(self, fit: Fit) -> Fit:
        return fit.by_cell(self.stats.n_groups).groups(self.require_rows().cell)

    def residuals(self, fit: Fit) -> Array:
        """Each row's quantile residual."""
        return self.checked_residuals(fit)

    def checked_residuals(self, fit: Fit) -> Array:
        """The quantile residuals that `gof` tests; NaN for a row that it does not."""
        at, x = self._at_rows(fit), log_ratio(self.require_rows().y, self.unit)
        return goodness.quantile_residuals(x - at.log_mean[:, 0], at.shape[:, 0])

    def checked_rows(self) -> Rows:
        """The rows of `checked_residuals`."""
        return self.require_rows()

    # Simulation

    def sampler(self, fit: Fit) -> Any:
        """A sampler of full-sized data sets from a fit."""
        return Sampler(self.stats.nobs, fit)

    def residual_sampler(self, fit: Fit, refit: Refit) -> goodness.ResidualSampler:
        return goodness.ResidualSampler(self.stats, fit, refit)

    def sample(self, counts: Array) -> tuple[Data, Array]:
        """A subsample with ``counts`` of each row, as data of this kind; and the cells it has."""
        rows = self.require_rows().take(counts > 0)
        cells, cell = np.unique(rows.cell, return_inverse=True)
        rows = replace(rows, cell=cell, counts=counts[counts > 0])
        return self._of_sample(rows, cells), cells

    def _of_sample(self, rows: Rows, cells: Array) -> Data:
        return self.summarise(rows, cells.size)

    def irregular(self, drawn: Any, basis: Array | None, classes: Array | None) -> Array:
        """Which replicates have no finite maximum; and which would have been refused as data.

        ``basis`` spans the design of the mean, or is None for a mean in each cell. ``classes``
        label the cells that share a shape, if there are several shapes.
        """
        return np.zeros((2, drawn.n_sets), bool)

    def effective_rows(self, fit: Fit) -> Array:
        """Each cell's effective sample size, in complete rows."""
        return self.stats.n_gamma[:, 0]

    # Intervals

    @property
    def has_joint_intervals(self) -> bool:
        """Whether an interval can take in every group at once, which needs a square matrix."""
        return self.is_complete or self.stats.n_groups <= _MOST_JOINT

    def check_joint_size(self) -> None:
        if not self.has_joint_intervals:
            raise GammaANOVAError(
                f"For {self.name}, an interval that rests on every group is limited to "
                f"{_MOST_JOINT:,} groups, and there are {self.stats.n_groups:,}. The tests and "
                ".groups still work. For intervals, analyse some of the groups, by subset=."
            )

    def involved(self, groups: Array, equal_shape: bool) -> tuple[Array, Fit]:
        """The groups that enter an estimate about ``groups``, and their fit."""
        if equal_shape:
            self.check_joint_size()
            return np.arange(self.stats.n_groups), oneway_fits.common_shape(self.stats)
        return groups, oneway_fits.unrestricted(self.stats.groups(groups))

    def _kinds(self, groups: Array, equal_shape: bool) -> Array:
        """A code for each column of ``groups``, shared by estimates that are computed alike.

        It is 0 for regular estimates. Any other kind may need every group.
        """
        return np.zeros(groups.shape[1], int)

    def batches(self, groups: Array, equal_shape: bool) -> list[Array]:
        """The positions of the columns of ``groups``, in batches to estimate together."""
        if equal_shape:
            self.check_joint_size()
        return by_kind(
            self._kinds(groups, equal_shape),
            lambda kind: (
                _BATCH // (self.stats.n_groups if equal_shape or kind else len(groups)) ** 2
            ),
        )

    def _kinds_of_rows(self, x: Array, rows: Array) -> Array:
        """`_kinds`, for the combinations ``rows`` of a regression's coefficients."""
        return np.zeros(len(rows), int)

    def row_batches(self, x: Array, rows: Array, patterns: Array | None = None) -> list[Any]:
        """The positions of the combinations ``rows``: in arrays to estimate together, or singly.

        In a saturated model only regular estimates are batched, by their ``patterns``.
        """
        kinds, most = self._kinds_of_rows(x, rows), _BATCH // max(len(x), 2 * x.shape[1] ** 2)
        if patterns is not None:
            kinds = np.where(kinds, -1, patterns)
        found = by_kind(kinds, lambda kind: most if kind >= 0 else 1)
        return [batch if batch.size > 1 else batch.item() for batch in found]

    def estimate_in_groups(self, groups: Array, weights: Array, equal_shape: bool) -> Any:
        """The estimates of `profiles.of_group_means`, for one of the `batches`."""
        return profiles.estimate_in_groups(self.stats, groups, weights, equal_shape)

    def group_errors(self, weights: Array, equal_shape: bool) -> Callable[[Array], StandardError]:
        """A function from groups to the robust standard errors of `estimate_in_groups`."""
        means = self.for_robust().groups
        return lambda groups: means.error(groups, weights).first_set()

    def quantiles(self, groups: Array, q: float, equal_shape: bool) -> quantiles.Quantile:
        """The estimated ``q`` quantiles, for one of the `batches` of single groups."""
        return profiles.of_group_quantiles(self.stats, groups[0], q, equal_shape)

    def likely_shapes(self, fit: Fit, equal_shape: bool) -> Array:
        """The shapes from which max-T replicates are drawn, in a one-way layout."""
        return fit.shape

    def check_calibration(self, one_way: bool) -> None:
        """Refuse ``adjust="bootstrap"`` where a replicate's pairs have no z-scores."""
        return

    def max_t(self, drawn: Stats, pairs: Array, equal_shape: bool, alternative: str) -> Array:
        """The max-T statistic over ``pairs`` in each one-way replicate."""
        asked = (
            profiles.estimate_in_groups(drawn, p[:, None], max_t.DIFFERENCE, equal_shape)
            for p in pairs.T
        )
        return max_t.of_profiles(asked, drawn.n_sets, alternative)

    # Robustness

    def robust_means(self, x: Array, fit: Fit) -> Array:
        """A regression's fitted log means that are consistent under any distribution."""
        return fit.log_mean

    def working_shapes(self, fit: Fit) -> Array:
        """The weight that `robust_means` gives each cell's rows."""
        return fit.shape

    def sandwich(self, x: Array, z: Array, fit: Fit, log_mean: Array) -> Errors:
        """A function for a regression's robust errors. ``log_mean`` are the `robust_means`."""
        data = self.for_robust()
        sandwich = data.sandwich(x, data.split(self.working_shapes(fit)))
        variances = sandwich.variances(data.stats, data.cv2, data.p_positive, data.split(log_mean))
        return lambda weights: sandwich.error(np.atleast_2d(weights), variances).first_set()

    def without(self, offset: Array) -> Data:
        """The data with each cell's values divided by ``exp(offset)``."""
        rows = self.rows and self.rows.scaled(np.exp(-offset[self.rows.cell, 0]))
        return replace(self, stats=self.stats.shifted(offset), rows=rows)

    def for_robust(self, null_fit: Callable[[], Fit] | None = None) -> RobustData:
        assert self.cv2 is not None
        return RobustData(self.stats, self.unit, self.cv2, self.rows)

    @abstractmethod
    def _as_complete(self, fit: Fit) -> tuple[Data, Fit, Any]:
        """Complete data with the same misfit of the dispersion, their fit, and their cells."""

    def dispersion_in_groups(
        self, fit: Fit, equal_shape: bool
    ) -> dispersion.DispersionCheck | None:
        data = self._as_complete(fit)[0]
        return (
            None if data.cv2 is None else dispersion.check_groups(data.stats, data.cv2, equal_shape)
        )

    def dispersion_in_regression(self, fit: Fit, x: Array, z: Array) -> dispersion.DispersionCheck:
        data, fit, cells = self._as_complete(fit)
        assert data.cv2 is not None
        return dispersion.check_regression(data.stats, data.cv2, fit, x[cells], z[cells])

    # Reports

    def counts(self) -> dict[str, Array]:
        """Each cell's counts of zero or censored rows, keyed by their titles in a summary."""
        return {}

    def n_counted(self) -> float:
        return float(sum(each.sum() for each in self.counts().values()))

    def group_columns(self, mean: Array, shape: Array) -> dict[str, Array]:
        """The columns of the table of groups that follow the size and the mean."""
        return {"shape": shape, "scale": mean / shape, "cv": shape**-0.5}

    def shown_columns(self) -> dict[str, str]:
        """The names of the `group_columns` that a summary shows, keyed by their titles."""
        return {"Shape": "shape", "CV": "cv"}

    def notes(self, fit: Fit, unbounded: Array, group: Array, labels: Any) -> list[str]:
        """The summary's notes on this kind of data. ``group`` maps each cell to the ``labels``."""
        return []
