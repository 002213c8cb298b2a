"""Residuals, replicates and the check of the variance, for censored data."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._core.censoring import residuals, scheme
from ..._core.censoring.data import Censored
from ..._core.likelihood.stats import Fit, Stats, summarise
from ..._core.nulls import goodness
from ..._core.nulls.sampling import even_counts
from ..._core.numerics.special import Array, Index
from ..._core.robust import dispersion
from ..cells import Cells
from ..checks import Checks, Refit
from ..rows import Rows

_MOST_SAMPLED = 5000


class CensoredChecks(Checks):
    refit_cost, most_sampled = 20.0, _MOST_SAMPLED

    def __init__(self, data: Cells, stats: Censored) -> None:
        super().__init__(data)
        self._stats = stats

    def residuals(self, fit: Fit) -> Array:
        return residuals.of_observed(self._stats, fit, evenly=False)

    def tested_residuals(self, fit: Fit) -> Array:
        """Quantile residuals of each copy of a row; censored ones evenly span their intervals."""
        return residuals.of_observed(self._stats, fit, evenly=True)

    def tested_rows(self) -> Rows:
        rows = self._data.require_rows()
        if rows.counts is None:
            return rows
        copies = np.repeat(np.arange(rows.y.size), rows.counts.astype(np.intp))
        return replace(rows, counts=None).take(copies)

    def sampler(self, fit: Fit) -> scheme.Sampler:
        return scheme.Sampler(self._stats, fit, shrink=False)

    def residual_sampler(self, fit: Fit, refit: Refit) -> goodness.ResidualSampler:
        return residuals.ResidualSampler(self.sampler(fit), self._stats.n_groups, refit)

    def thinned_counts(self) -> Array | None:
        """A subsample of a frequency table that is too large to expand.

        Where under 1% of rows are bounded on both sides, more of those are kept. So far out, the
        tail hardly changes form.
        """
        rows = self._data.require_rows()
        if rows.counts is None or rows.counts.sum() <= _MOST_SAMPLED:
            return None
        assert rows.bounds is not None
        share = _MOST_SAMPLED / rows.counts.sum()
        bounded = np.isfinite(rows.bounds[1]) & (rows.bounds[0] > 0)
        more = np.clip(_MOST_SAMPLED / 100 / max(rows.counts[bounded].sum(), 1), share, 1)
        expected = rows.counts * np.where(bounded, more, share)
        return even_counts(expected, np.lexsort((rows.y, rows.cell, bounded)))

    def as_complete(self, fit: Fit) -> tuple[Stats, Array, Fit, Index]:
        """The statistics that the fit expects of the data before they were censored."""
        rows, cv2 = self._data.require_rows(), np.zeros(self._stats.nobs.shape)
        kept = rows.measured
        present, cell = np.unique(rows.cell[kept], return_inverse=True)
        if present.size:
            counts = None if rows.counts is None else rows.counts[kept]
            cv2[present] = summarise(rows.y[kept], cell, present.size, counts)[2]
        return *self._stats.expected(fit, cv2), fit, slice(None)

    def dispersion_in_groups(self, fit: Fit, one_shape: bool) -> dispersion.DispersionCheck:
        (stats, cv2, _, _), seen = self.as_complete(fit), ~self._stats.shapeless[:, 0]
        return dispersion.check_groups(stats.groups(seen), cv2[seen], one_shape)
