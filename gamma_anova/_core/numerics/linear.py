"""Linear algebra for many small problems at once; the data sets are on the last axis."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence

import numpy as np
from scipy import linalg, sparse

from .special import Array

_RANK_TOLERANCE = 1e-9
_ROUNDING = 1e-12
_TALL = 4096  # rows, from which a Gram matrix is the quick way to a basis
_CHUNK = 8192
_SPARSE_FROM = 200  # rows, from which a sparse design repays its overhead
_FEW_SYSTEMS = 3  # systems per unknown, up to which LAPACK is quicker on one system at a time
_LEAST_PIVOT = 1e-15  # as a fraction of its diagonal element, in a matrix that counts as definite
_WELL_APART = 1e-4  # the least eigenvalue of a Gram matrix whose root keeps 11 digits


def chunks(n_rows: int, size: int = _CHUNK) -> list[slice]:
    """Slices of a tall array's rows, each small enough to stay in the processor's cache."""
    return [slice(i, i + size) for i in range(0, max(n_rows, 1), size)]


def runs(values: Array, shortest: int = 1) -> list[slice]:
    """A slice for each run of equal consecutive values that has at least ``shortest`` of them."""
    edges = np.r_[0, np.flatnonzero(values[1:] != values[:-1]) + 1, values.size]
    return [slice(*edges[i : i + 2]) for i in np.flatnonzero(np.diff(edges) >= shortest)]


def by_chunks(function: Callable[..., Array], *arrays: Array) -> Array:
    """Apply a row-wise function in `chunks`. An array with one row is broadcast."""
    n_rows = max(map(len, arrays))
    if n_rows <= _CHUNK:
        return function(*arrays)
    parts = (function(*(a if len(a) == 1 else a[c] for a in arrays)) for c in chunks(n_rows))
    first = next(parts)
    found = np.empty((n_rows, *first.shape[1:]))
    for rows, part in zip(chunks(n_rows), itertools.chain([first], parts), strict=True):
        found[rows] = part
    return found


def squared_lengths(rows: Array) -> Array:
    return by_chunks(lambda part: np.einsum("ij,ij->i", part, part), rows)


def weighted_gram(matrix: Array, weight: Array | None, right: Array) -> Array:
    """``matrix.T @ diag(weight) @ right``, in chunks, so that no tall array is made."""
    if weight is None:
        return matrix.T @ right
    return np.sum([(matrix[c].T * weight[c]) @ right[c] for c in chunks(len(matrix))], axis=0)


def quick_triangle(matrix: Array, weight: Array | None = None) -> Array | None:
    """The R of a tall matrix's QR, by Cholesky's method; None unless that is safe and quicker."""
    if len(matrix) < _TALL or not matrix.shape[1]:
        return None
    with np.errstate(all="ignore"):
        square = weighted_gram(matrix, weight, matrix)
        scale = np.sqrt(np.diag(square))
        square = square / scale / scale[:, None]
    if (
        not (1e-100 < scale.min() <= scale.max() < 1e100)
        or np.linalg.eigvalsh(square)[0] < _WELL_APART
    ):
        return None
    return np.linalg.cholesky(square).T * scale


def divide(matrix: Array, triangle: Array) -> Array:
    """``matrix @ inv(triangle)``, stored by columns."""
    return (np.linalg.inv(triangle).T @ matrix.T).T


def whitened(basis: Array, weight: Array) -> Array:
    """A basis of the same span as an orthonormal one, with ``B.T @ diag(weight) @ B = I``."""
    if (weight == 1).all():
        return basis
    return divide(basis, np.linalg.cholesky(weighted_gram(basis, weight, basis)).T)


def independent(matrix: Array) -> Array:
    """Which columns are linearly independent of those before them."""
    if quick_triangle(matrix) is not None:
        return np.ones(matrix.shape[1], bool)
    return orthonormalise(matrix)[1]


def orthonormalise(matrix: Array) -> tuple[Array, Array]:
    """An orthonormal basis of the columns, and which of them are `independent`."""
    if (triangle := quick_triangle(matrix)) is not None:
        return divide(matrix, triangle), np.ones(matrix.shape[1], bool)
    basis = np.empty(matrix.shape, order="F")
    adds = np.zeros(matrix.shape[1], dtype=bool)
    rank = 0
    for j, column in enumerate(matrix.T):
        column = column / (np.abs(column).max() or 1.0)
        size = np.linalg.norm(column)
        for _ in range(2):
            column = column - basis[:, :rank] @ (column @ basis[:, :rank])
        if np.linalg.norm(column) > _RANK_TOLERANCE * size:
            basis[:, rank] = column / np.linalg.norm(column)
            adds[j] = True
            rank += 1
    return basis[:, :rank], adds


def outside_span(basis: Array, vectors: Array) -> Array:
    """Whether a vector, or each column of a matrix, is outside an orthonormal basis's span."""
    left = basis @ (basis.T @ vectors)
    left -= vectors
    return ~(np.linalg.norm(left, axis=0) <= _RANK_TOLERANCE * np.linalg.norm(vectors, axis=0))


def in_span(basis: Array, vectors: Array) -> bool:
    return not outside_span(basis, vectors).any()


def coefficients(matrix: Array, values: Array) -> Array:
    """Least squares coefficients on independent columns, whatever their units."""
    scale = np.abs(matrix).max(axis=0)
    q, r = np.linalg.qr(matrix / scale)
    return (np.linalg.solve(r, q.T @ values).T / scale).T


def rebase(matrix: Array, weights: Array) -> tuple[Array, Array]:
    """Rewrite the contrast ``weights @ coefficients of matrix`` in an orthonormal basis.

    Returns that basis of the columns, which must be independent, and the weights on its
    coefficients.
    """
    scale = np.abs(matrix).max(axis=0)
    basis, triangle = np.linalg.qr(matrix / scale)
    return basis, np.linalg.solve(triangle.T, (weights.T / scale).T)


def row_space(matrix: Array) -> Array:
    """An orthonormal basis of the row space, which holds every estimable contrast."""
    return linalg.orth(matrix.T, rcond=_RANK_TOLERANCE)


def restrict(matrix: Array, weights: Array, kept: Array) -> tuple[Array, Array] | None:
    """`rebase` on the ``kept`` rows; None if they cannot estimate ``weights @ coefficients``."""
    basis, weights = rebase(matrix, weights)
    rows = row_space(basis[kept])
    return (basis[kept] @ rows, rows.T @ weights) if in_span(rows, weights) else None


def distinct_rows(matrix: Array) -> tuple[Array, int]:
    """An integer code for each row, shared by equal rows, and the number of distinct rows."""
    codes, count = np.zeros(matrix.shape[0], dtype=np.intp), 1
    for column in matrix.T:
        within, size = _ranks(column)
        if size > 1:
            codes, count = _ranks(codes * size + within) if count > 1 else (within, size)
    return codes, count


def _ranks(values: Array) -> tuple[Array, int]:
    """Dense ranks from 0, and their number."""
    distinct, places = np.unique(values, return_inverse=True)
    return places, distinct.size


def sparse_basis(basis: Array) -> tuple[Array | sparse.csr_array, Array]:
    """A sparse matrix ``S`` with the span of a tall design of factors, and a square matrix ``T``.

    They satisfy ``basis = S @ T``. Each row is written in terms of a few pivot rows. If the design
    is small, or a row needs many pivots, ``S`` is the dense basis itself and ``T`` the identity.
    """
    n, p = basis.shape
    if n < _SPARSE_FROM or p < 3:
        return basis, np.eye(p)
    pivots = basis[linalg.qr(basis.T, mode="r", pivoting=True)[1][:p]]
    rows = basis @ np.linalg.inv(pivots)
    width = int((np.abs(rows) > _ROUNDING).sum(axis=1).max())
    if width > p / 3:
        return basis, np.eye(p)
    places = np.argpartition(np.abs(rows), -width)[:, -width:]
    return _sparse(np.take_along_axis(rows, places, 1), places, p), pivots


def _sparse(values: Array, places: Array, n_columns: int) -> sparse.csr_array:
    """A sparse matrix whose rows all have the same number of entries."""
    n, width = len(values), values[0].size
    parts = values.ravel(), places.ravel(), np.arange(n + 1) * width
    return sparse.csr_array(parts, (n, n_columns))


def gram(left: Array | sparse.csr_array, weights: Array, right: Array | sparse.csr_array) -> Array:
    """``left.T @ diag(w) @ right`` for each column ``w`` of the weights, stacked on the last axis.

    Either matrix may be a `sparse_basis`.
    """
    (n_rows, p), q, n_sets = left.shape, right.shape[1], weights.shape[1]
    if isinstance(left, sparse.csr_array) and isinstance(right, sparse.csr_array):
        a, i = (v.reshape(n_rows, -1, 1) for v in (left.data, left.indices))
        b, j = (v.reshape(n_rows, 1, -1) for v in (right.data, right.indices))
        return (_sparse(a * b, i * q + j, p * q).T @ weights).reshape(p, q, n_sets)
    if isinstance(right, sparse.csr_array):
        return gram(right, weights, left).transpose(1, 0, 2)
    if isinstance(left, sparse.csr_array):
        return np.stack([left.T @ (weights * column[:, None]) for column in right.T], axis=1)
    if n_sets < min(p, q) and n_rows * n_sets <= _CHUNK:
        return ((left.T * weights.T[:, None]) @ right).transpose(1, 2, 0)
    if n_sets < min(p, q) or n_sets == 1:
        return np.stack([weighted_gram(left, w, right) for w in weights.T], axis=-1)
    pairs = (left[:, :, None] * right[:, None, :]).reshape(n_rows, p * q)
    return (pairs.T @ weights).reshape(p, q, n_sets)


def block_gram(designs: Sequence[Array], triangle: Sequence[Array]) -> Array:
    """The symmetric block matrix whose block (i, j) is the `gram` of designs i and j.

    ``triangle`` lists the weights of the blocks with ``j <= i``, row by row.
    """
    edges, weights = np.cumsum([0, *(x.shape[1] for x in designs)]), iter(triangle)
    matrix = np.empty((edges[-1], edges[-1], max(w.shape[1] for w in triangle)))
    for i, left in enumerate(designs):
        for j, right in enumerate(designs[: i + 1]):
            rows, columns = slice(*edges[i : i + 2]), slice(*edges[j : j + 2])
            block = gram(left, next(weights), right)
            matrix[rows, columns], matrix[columns, rows] = block, block.transpose(1, 0, 2)
    return matrix


def linear_predictors(designs: Sequence[Array], stacked: Array) -> list[Array]:
    """Each design times its own block of the ``stacked`` coefficients."""
    blocks = np.split(stacked, np.cumsum([x.shape[1] for x in designs])[:-1])
    return [x @ block for x, block in zip(designs, blocks, strict=True)]


def solve_definite(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Solve symmetric systems by Cholesky's method; return the solutions and a mask of successes.

    A matrix that is not positive definite gets a solution of zero, where NumPy's own routine would
    fail the whole batch.
    """
    p = vector.shape[0]
    if 0 < vector.shape[1] <= _FEW_SYSTEMS * p:
        return _solve_each(matrix, vector)
    factor = np.concatenate([matrix, vector[None]])  # the last row becomes the forward solution
    definite = np.ones(vector.shape[1], dtype=bool)
    for j in range(p):
        column = factor[j:, j] - np.einsum("ikb,kb->ib", factor[j:, :j], factor[j, :j])
        definite &= column[0] > _LEAST_PIVOT * np.abs(matrix[j, j])
        factor[j:, j] = column / np.sqrt(column[0])
    x = factor[p]
    for j in reversed(range(p)):
        x[j] /= factor[j, j]
        x[:j] -= factor[j, :j] * x[j]
    return np.where(definite, x, 0.0), definite


def solve_constrained(
    matrix: Array, vector: Array, normal: Array, scale: Array
) -> tuple[Array, Array]:
    """`solve_definite` among the solutions that are orthogonal to ``normal``.

    The matrix need be definite only in those directions. ``scale`` is roughly its diagonal.
    """
    across = normal / scale / (normal**2 / scale).sum(axis=0)
    product = np.einsum("ijs,js->is", matrix, across)
    stiffness = (product * across).sum(axis=0) + (scale * across**2).sum(axis=0)
    both = (product - stiffness / 2 * normal)[:, None] * normal
    matrix = matrix - both - both.transpose(1, 0, 2)
    return solve_definite(matrix, vector - normal * (across * vector).sum(axis=0))


def _solve_each(matrix: Array, vector: Array) -> tuple[Array, Array]:
    x, pivots = np.zeros((2, *vector.shape[::-1]))
    for i in range(len(x)):
        factor, solution, failed = linalg.lapack.dposv(matrix[..., i], vector[:, i], lower=True)
        if not failed:
            x[i], pivots[i] = solution, factor.diagonal()
    definite = (pivots**2 > _LEAST_PIVOT * np.abs(matrix.diagonal())).all(axis=1)
    return np.where(definite, x.T, 0.0), definite
