"""Which method gives a p-value. Every rule of size is here, and docs/methods.md repeats them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from .._core.nulls.bartlett_terms import Support
from .._core.nulls.hypotheses import SIMULATED
from .._core.nulls.sampling import affordable
from .._core.numerics.special import Array
from .._core.robust.dispersion import DispersionCheck
from .._core.robust.permutation import permuted_sizes
from .._data import Data
from .comparison import Comparison
from .robust import ClusterStatistic

AUTO = "auto"  # in place of a method: the quickest that is as good as the bootstrap
R_STAR = "r_star"  # the method of the gamma intervals, for a comparison of one df
ROCKE = "rocke"  # Bartlett's correction, by the mean of a few replicates (Rocke, 1989)

# Chi-square, asked for by name, has a caveat below:
CHI2_TRUSTED = 30  # rows in the smallest group
_CHI2_OF_ZEROS = 5  # zeros, and other rows, for each share of zeros
# What stands in for the bootstrap of censored data and hurdles, by the fewest measured rows:
_CORRECTED_FROM, ROCKE_REPLICATES = 5, 399  # r* for one df, and otherwise Rocke's method
CHI2_FROM = 50  # times the root of the df, since chi-square's error grows so
_ALL_REFITTED = 50  # and failing that, past so many rows, the bootstrap has its fewest replicates
# Bartlett's correction stands in for the bootstrap of a regression from:
_TOTAL_SHAPE = 2.0  # the shape times the rows, for each mean
_RESIDUAL_DF, _DF_FOR_A_MEAN = 15, 0.85  # with one shape: in all, and for each mean
_DF_FOR_A_SHAPE = 12  # with several
# Robust tests, in rows for each degree of freedom:
SMALL = 30  # below which the gamma model has a say, even if it clearly overstates the spread
ROBUST_CHI2_TRUSTED = 100  # from which chi-square and F have no caveat
LARGE = 1000  # from which chi-square stands alone: if the tail is light, or its p-value is below
_OUT_OF_REACH = 1e-8
# Where permuting can give no smaller p-value than this, F takes over below its least:
_COARSE, _COARSE_FOR_AN_INTERVAL = 0.05, 0.001  # the second for a test of one df, which is inverted
# With clusters:
MOST_RAISED = 50  # the wild bootstrap's p-value counts up to so many times F's
_FEW_DF = 4  # of F's denominator, below which a test has a caveat (Tipton, 2015)
OWN_SHAPES = 5  # rows for the typical shape, below which pairs have a caveat
# Rows in all:
_ALL_PERMUTATIONS = 2000  # past which there are fewer permutations, and a first look at so many:
_FIRST_LOOK, CLEARLY_LARGE = 199, 0.2  # a p-value above this then stands (Besag and Clifford, 1991)
RAHMAN_BOOTSTRAP = 3000  # past which a summary has his sandwich, since his bootstrap draws them all

NEEDS_LARGE = "this p-value is for large groups. Use method='bootstrap'."
_SMALL_GROUPS = "this p-value is too small in small groups. Use the bootstrap's."
_FEW_ZEROS = "with so few zeros, or other rows, this p-value is approximate."
_FEW_ROWS = "with so few rows this p-value is approximate. Use the bootstrap's."
_AGGREGATES = "aggregates cannot be permuted, so in small groups this level is approximate."


@dataclass(frozen=True)
class Choice:
    """A robust p-value is the larger of its own and the gamma model's by the method ``partner``.

    Data that no permutation exceeds are referred to F, if their p-value is still above ``coarse``.
    A simulation stops after ``first_look`` replicates, if its p-value is then `CLEARLY_LARGE`.
    """

    method: str
    replicates: int = 0
    caveat: str = ""
    partner: str | None = None
    coarse: float = 1.0
    first_look: int = 0


def bartlett_holds(support: Support) -> bool:
    """Whether the corrected tests of a model's terms are within half a point of their level."""
    enough = _DF_FOR_A_SHAPE - 0.5
    if support.one_shape:
        enough = max(_RESIDUAL_DF - 0.5, _DF_FOR_A_MEAN * support.n_means)
    return support.total_shape >= _TOTAL_SHAPE and support.residual_df > enough


def quickest(comparison: Comparison) -> str:
    """The method that `AUTO` stands for."""
    size, large = comparison.size(), CHI2_FROM * np.sqrt(comparison.df)
    if size.bartlett and bartlett_holds(size.bartlett):
        return "bartlett"
    if size.fewest_measured >= _CORRECTED_FROM and np.isfinite(comparison.r_star):
        return R_STAR
    if size.fewest_measured >= large or large <= size.rarer_rows < np.inf:
        return "chi2"
    return ROCKE if size.fewest_measured >= _CORRECTED_FROM else "bootstrap"


def _fewer(method: str, n_resamples: int, share: float) -> Choice:
    """A simulation of large data, with that share of the replicates and a first look."""
    count = affordable(n_resamples, share)
    return Choice(method, count, first_look=_FIRST_LOOK * (count < n_resamples))


def gamma(comparison: Comparison, method: str, n_resamples: int) -> Choice:
    """For a test of the gamma model. A method that was named is the one run."""
    if method == AUTO:
        method, size = quickest(comparison), comparison.size()
        if method == "bootstrap" and size.refitted_rows:
            return _fewer(method, n_resamples, size.refitted_rows <= _ALL_REFITTED)
    if method in (R_STAR, ROCKE):
        return Choice(method, ROCKE_REPLICATES * (method == ROCKE))
    comparison.check(method)
    if method in SIMULATED:
        return Choice(method, n_resamples)
    if method == "bartlett":
        support = comparison.bartlett_support()
        return Choice(method, caveat=_FEW_ROWS * bool(support and not bartlett_holds(support)))
    size = comparison.size()
    caveat = _SMALL_GROUPS * bool(size.smallest_group < CHI2_TRUSTED)
    return Choice(method, caveat=caveat or _FEW_ZEROS * bool(size.rarer_rows < _CHI2_OF_ZEROS))


def partner_below(data: Data, check: DispersionCheck | None, in_regression: bool) -> float:
    """Below so many rows for each df, a robust result must satisfy the gamma model too.

    A hurdle regression has no say, since its means depend on its model of the zeros.
    """
    if data.rests_on_gamma:
        return np.inf
    if data.has_zeros and in_regression:
        return 0
    return SMALL if check and check.overstated[0] else LARGE


def permutations(nobs: Array, n_resamples: int) -> Choice:
    return _fewer("permutation", n_resamples, _ALL_PERMUTATIONS / permuted_sizes(nobs).sum())


def _clustered(statistic: ClusterStatistic, method: str, n_resamples: int) -> Choice:
    terms = statistic.checked()
    units, caveat = terms.wald.effective_units, ""
    if method == "chi2":
        return Choice(method, 0, NEEDS_LARGE * bool(units < ROBUST_CHI2_TRUSTED))
    if units >= LARGE:
        return Choice("F")
    if statistic.floor() > _COARSE:
        caveat = (
            f"{terms.n_units} units are too few for the wild bootstrap ever to reject at 5%, so "
            "only an overwhelming F can, and a large p-value is weak evidence."
        )
    elif terms.wald.df_denom < _FEW_DF:
        caveat = "too few units bear on it to show any but a huge effect."
    count = affordable(n_resamples, _ALL_PERMUTATIONS / terms.n_units)
    return Choice("wild", count, caveat, "F", coarse=0.0)


def robust(comparison: Comparison, gamma_below: float, method: str, n_resamples: int) -> Choice:
    """For a robust test. ``gamma_below`` is the analysis's `partner_below`.

    Permuting is right when the groups share a distribution, the gamma test when they are gamma with
    any shapes, and the statistic is chi-square when they are large.
    """
    statistic, always = comparison.robust, np.isinf(gamma_below)
    if isinstance(statistic, ClusterStatistic):
        return _clustered(statistic, method, n_resamples)
    rows = statistic.rows_per_df
    effective = rows / max(statistic.tail, 1)

    def partner(wanted: bool) -> str | None:
        if not wanted or method == "chi2":
            return method if wanted else None
        return R_STAR if np.isfinite(comparison.r_star) else AUTO

    by_chi2 = special.chdtrc(statistic.df, statistic.statistic[0])
    is_plain = rows >= LARGE and by_chi2 < _OUT_OF_REACH
    if method == "chi2" or effective >= LARGE or is_plain:
        caveat = NEEDS_LARGE * bool(effective < ROBUST_CHI2_TRUSTED and not is_plain)
        return Choice("chi2", 0, caveat, partner(always))
    beside = partner(always or (rows < gamma_below and not statistic.exact))
    if statistic.pool is None:
        return Choice("F", 0, _AGGREGATES * (rows < ROBUST_CHI2_TRUSTED), beside)
    choice = permutations(statistic.data.stats.nobs, n_resamples)
    least = 1 / (choice.replicates + 1)
    coarse = max(_COARSE_FOR_AN_INTERVAL if statistic.df == 1 else _COARSE, least)
    has_f = beside and statistic.residual_df is not None
    return replace(choice, partner=beside, coarse=coarse if has_f else 1.0)
