"""Linear functions of a model's coefficients: the form in which every estimate is asked for."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..numerics.linear import distinct_rows
from ..numerics.special import Array, Index


@dataclass(frozen=True)
class Linear:
    """Function j is the sum over k of ``weights[k, j]`` times coefficient number ``index[k, j]``.

    The coefficients of a one-way layout are its groups' log means, so a pair needs only two terms
    however many groups there are.
    """

    index: Array
    weights: Array

    @classmethod
    def of_groups(cls, groups: Array, weights: Array) -> Linear:
        """The same ``weights`` on the coefficients in each column of ``groups``."""
        return cls(groups, np.broadcast_to(weights[:, None], groups.shape))

    @classmethod
    def of_rows(cls, rows: Array) -> Linear:
        """A function for each row, which has a weight for every coefficient."""
        return cls(np.broadcast_to(np.arange(rows.shape[1])[:, None], rows.T.shape), rows.T)

    def __len__(self) -> int:
        return self.index.shape[1]

    def take(self, which: Index) -> Linear:
        return Linear(self.index[:, which], self.weights[:, which])

    def rows(self, n_coefficients: int) -> Array:
        """The inverse of `of_rows`."""
        found = np.zeros((len(self), n_coefficients))
        found[np.arange(len(self)), self.index] = self.weights
        return found

    def patterns(self) -> Array:
        """A code for each function, shared by those that differ only in their coefficients."""
        return distinct_rows(np.sort(self.weights, axis=0).T.round(10))[0]

    def as_groups(self) -> tuple[Array, Array]:
        """The inverse of `of_groups`, for functions of one pattern. Zero weights are left out."""
        order = np.argsort(self.weights, axis=0, kind="stable")
        shared = self.weights[order[:, 0], 0]
        return np.take_along_axis(self.index, order[shared != 0], 0), shared[shared != 0]
