"""Linear algebra for many small problems at once; the data sets are on the last axis."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from .special import Array

_RANK_TOLERANCE = 1e-9


def orthonormalise(matrix: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the columns, and which columns add to those before them."""
    basis = np.empty(matrix.shape, order="F")
    independent = np.zeros(matrix.shape[1], dtype=bool)
    rank = 0
    for j, column in enumerate(matrix.T):
        column = column / (np.abs(column).max() or 1.0)
        size = np.linalg.norm(column)
        for _ in range(2):
            column = column - basis[:, :rank] @ (column @ basis[:, :rank])
        if np.linalg.norm(column) > _RANK_TOLERANCE * size:
            basis[:, rank] = column / np.linalg.norm(column)
            independent[j] = True
            rank += 1
    return basis[:, :rank], independent


def in_span(basis: Array, vector: Array) -> bool:
    """Whether a vector is a combination of orthonormal columns."""
    left = vector - basis @ (basis.T @ vector)
    return bool(np.linalg.norm(left) <= _RANK_TOLERANCE * np.linalg.norm(vector))


def coefficients(matrix: Array, values: Array) -> Array:
    """Least squares on independent columns, whatever their units."""
    scale = np.abs(matrix).max(axis=0)
    q, r = np.linalg.qr(matrix / scale)
    return (np.linalg.solve(r, q.T @ values).T / scale).T


def rebase(matrix: Array, weights: Array) -> tuple[Array, Array]:
    """An orthonormal basis of independent columns, and ``weights @ coefficients`` in its terms."""
    scale = np.abs(matrix).max(axis=0)
    basis, triangle = np.linalg.qr(matrix / scale)
    return basis, np.linalg.solve(triangle.T, weights / scale)


def restrict(matrix: Array, weights: Array, kept: Array) -> tuple[Array, Array] | None:
    """`rebase` on some rows alone; None if those cannot estimate ``weights @ coefficients``."""
    basis, weights = rebase(matrix, weights)
    rows = linalg.orth(basis[kept].T, rcond=_RANK_TOLERANCE)
    return (basis[kept] @ rows, rows.T @ weights) if in_span(rows, weights) else None


def distinct_rows(matrix: Array) -> tuple[Array, int]:
    """A number for each row, shared by equal rows, and how many there are."""
    codes = np.zeros(matrix.shape[0], dtype=np.intp)
    for column in matrix.T:
        values, within = np.unique(column, return_inverse=True)
        codes = np.unique(codes * values.size + within, return_inverse=True)[1]
    return codes, int(codes.max()) + 1


def gram(left: Array, weights: Array, right: Array) -> Array:
    """``left.T @ diag(w) @ right`` for each column ``w`` of the weights."""
    (n_rows, p), q, n_sets = left.shape, right.shape[1], weights.shape[1]
    if n_sets < min(p, q):
        return np.stack([(left.T * w) @ right for w in weights.T], axis=-1)
    pairs = (left[:, :, None] * right[:, None, :]).reshape(n_rows, p * q)
    return (pairs.T @ weights).reshape(p, q, n_sets)


def block_gram(designs: Sequence[Array], triangle: Sequence[Array]) -> Array:
    """The `gram` of each pair of designs as one matrix, from the lower triangle of the weights."""
    edges, weights = np.cumsum([0, *(x.shape[1] for x in designs)]), iter(triangle)
    matrix = np.empty((edges[-1], edges[-1], max(w.shape[1] for w in triangle)))
    for i, left in enumerate(designs):
        for j, right in enumerate(designs[: i + 1]):
            rows, columns = slice(*edges[i : i + 2]), slice(*edges[j : j + 2])
            block = gram(left, next(weights), right)
            matrix[rows, columns], matrix[columns, rows] = block, block.transpose(1, 0, 2)
    return matrix


def solve_definite(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Solve symmetric systems by Cholesky's method, and say which were positive definite.

    NumPy's own routine fails the whole batch when one is not. Those get a solution of zero.
    """
    p = vector.shape[0]
    factor = np.concatenate([matrix, vector[None]])  # the last row becomes the forward solution
    definite = np.ones(vector.shape[1], dtype=bool)
    for j in range(p):
        column = factor[j:, j] - np.einsum("ikb,kb->ib", factor[j:, :j], factor[j, :j])
        definite &= column[0] > 1e-15 * np.abs(matrix[j, j])
        factor[j:, j] = column / np.sqrt(column[0])
    x = factor[p]
    for j in reversed(range(p)):
        x[j] /= factor[j, j]
        x[:j] -= factor[j, :j] * x[j]
    return np.where(definite, x, 0.0), definite
