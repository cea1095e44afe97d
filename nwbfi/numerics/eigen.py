"""The leading eigenvectors of a large matrix, without the cost of all of them."""

from collections.abc import Callable

import numpy as np

from nwbfi.core.columns import Array

SMALL = 100
"""Up to this size, a full decomposition is as quick as iterating."""

SPARE = 4
"""Further vectors to iterate on, which make the wanted ones converge sooner."""


def leading(matrix: Array, count: int) -> tuple[Array, Array]:
    """Return the `count` largest eigenvalues of a symmetric matrix, and their vectors (columns)."""
    values, vectors = np.linalg.eigh(matrix)
    return values[::-1][:count], vectors[:, ::-1][:, :count]


def refined(multiply: Callable[[Array], Array], start: Array, n_steps: int) -> tuple[Array, Array]:
    """Approach the same by subspace iteration from `start`, shape (size, count).

    `multiply` applies the matrix, which must have no negative eigenvalue, to some columns.
    """
    basis = start
    for _ in range(n_steps):
        basis = np.linalg.qr(multiply(basis))[0]
    values, rotation = leading(basis.T @ multiply(basis), basis.shape[1])
    return values, basis @ rotation


def principal_axes(rows: Array, count: int, rng: np.random.Generator) -> Array:
    """Return the first principal axes of centred `rows`, shape (columns, count)."""
    n_rows, n_columns = rows.shape
    if n_columns <= min(n_rows, SMALL):
        return leading(rows.T @ rows, count)[1]
    if n_rows <= SMALL:
        return np.linalg.qr(rows.T @ leading(rows @ rows.T, count)[1])[0]
    start = rng.standard_normal((n_columns, min(count + SPARE, n_columns)))
    return refined(lambda basis: rows.T @ (rows @ basis), start, 5)[1][:, :count]
