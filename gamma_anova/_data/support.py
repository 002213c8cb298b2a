"""What the rows can estimate, and how much they say about it."""

from __future__ import annotations

import numpy as np

from .._core.likelihood.stats import Fit, Stats
from .._core.numerics.linear import in_span, orthonormalise
from .._core.numerics.special import Array, Index
from .cells import Cells


class Support:
    """The limits of what some data can estimate. The answers here are those for complete data."""

    # Whether a replicate takes time in proportion to its rows, and not only to its cells.
    refits_rows = False

    def __init__(self, data: Cells) -> None:
        self._data, self._stats = data, data.stats

    def shapeless(self) -> dict[str, Array]:
        """Masks of the groups whose own shape cannot be estimated, keyed by the reason."""
        single = self._stats.nobs[:, 0] == 1
        constant = (self._stats.spread[:, 0] == 0) & ~single
        return {"has only one observation": single, "is constant": constant}

    def borrows_shapes(self) -> bool:
        """Whether all `shapeless` groups can borrow the others' shape. Raises if none has one."""
        return False

    def fits_exactly(self, mean_design: Array, cells: Index = slice(None)) -> bool:
        """Whether the means fit some cells too closely for a shape to be estimated."""
        if self._stats.spread[cells].any():
            return False
        return in_span(orthonormalise(mean_design[cells])[0], self._stats.log_mean[cells, 0])

    def unbounded(self, mean_design: Array | None) -> Array:
        """1 for a cell whose fitted mean is infinite, -1 if it is zero, and otherwise 0.

        A ``mean_design`` of None gives each cell its own mean.
        """
        return np.zeros(self._stats.n_groups)

    def doubts_of_coefficients(self, mean_design: Array, fit: Fit) -> str:
        """A warning about coefficients that have no finite estimate, or an empty string."""
        return ""

    def irregular(self, drawn: Stats, basis: Array | None, classes: Array | None) -> Array:
        """Which replicates have no finite maximum; and which would have been refused as data.

        ``basis`` spans the design of the mean, or is None for a mean in each cell. ``classes``
        label the cells that share a shape, if there are several shapes.
        """
        return np.zeros((2, drawn.n_sets), bool)

    def effective_rows(self, fit: Fit) -> Array:
        """Each cell's effective sample size, in complete rows."""
        return self._stats.n_gamma[:, 0]
