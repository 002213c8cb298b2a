"""Skovgaard's (1996) ``u``, which turns the signed root ``r`` into ``r* = r + ln(u / r) / r``."""

from __future__ import annotations

import numpy as np

from ..likelihood.stats import Fit, Stats
from ..numerics.linear import block_gram, gram
from ..numerics.special import Array


class Correction:
    """The parts of ``u`` that depend on the maximum likelihood fit, with a design per predictor.

    ``merged`` counts additional free means, whose cells were merged into one because they inform
    the common shape alone. A *gradient* is the constraint's, with respect to the coefficients.
    """

    def __init__(self, stats: Stats, designs: tuple[Array, ...], best: Fit, merged: int) -> None:
        self._stats, self._designs, self._best, self._merged = stats, designs, best, merged
        d = stats.derivatives(*best.predictors())
        self._expected = block_gram(designs, d.expected_information())
        self._scale = np.einsum("iib->bi", self._expected) ** -0.5  # conditions the determinants
        self._observed = block_gram(designs, d.observed_information())
        variance = self._s_and_q(stats, best, best)[0]
        self._log_u = _log_det(self._observed, self._scale) / 2 - _log_det(variance, self._scale)

    def error(self, gradient: Array, observed: bool = False) -> Array:
        """The standard error of a function with this gradient, by the expected information.

        With ``observed``, the observed information is used.
        """
        information = self._observed if observed else self._expected
        bordered = self.log_bordered(information, gradient, slice(None))
        return np.exp((bordered - _log_det(information, self._scale)) / 2)

    def _s_and_q(self, stats: Stats, best: Fit, constrained: Fit) -> tuple[Array, Array]:
        """Skovgaard's ``S`` and ``q``: `Stats.covariances`, in terms of the coefficients."""
        pairs = list(zip(self._designs, stats.covariances(best, constrained), strict=True))
        s = [
            np.hstack([gram(one, c, other) for other, c in zip(self._designs, row, strict=False)])
            for one, row in pairs
        ]
        return np.concatenate(s), np.concatenate([one.T @ row[-1] for one, row in pairs])

    def log_bordered(
        self, matrix: Array, gradient: Array, which: Array | slice, side: Array | None = None
    ) -> Array:
        """``ln |det(M) g' inv(M) side|``; the side defaults to the gradient ``g``."""
        p, n_sets = len(matrix), max(matrix.shape[2], gradient.shape[1])
        bordered = np.zeros((p + 1, p + 1, n_sets))
        bordered[:p, :p], bordered[p, :p] = matrix, gradient
        bordered[:p, p] = gradient if side is None else side
        return _log_det(bordered, np.pad(self._scale[which], ((0, 0), (0, 1)), constant_values=1))

    def log_u(
        self, stats: Stats, constrained: Fit, which: Array, gradient: Array, curvature: Array
    ) -> Array:
        """``ln u`` for the data sets ``which``.

        ``curvature`` is `log_bordered` of their information at the constrained fit.
        """
        best = self._best.sets(which)
        s, q = self._s_and_q(stats, best, constrained)
        log_u = self._log_u[which] + self.log_bordered(s, gradient, which, q) - curvature / 2
        return log_u + self._merged * np.log(constrained.shape[-1] / best.shape[-1]) / 2


def _log_det(matrix: Array, scale: Array) -> Array:
    return np.linalg.slogdet(matrix.transpose(2, 0, 1) * scale[:, :, None] * scale[:, None, :])[1]
