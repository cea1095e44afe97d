"""The quadratic form b' M^-1 b for many principal blocks of one matrix, compiled."""

import numba
import numpy as np

from nwbfi.core.columns import Array

# Blocks are factorised this many at a time, side by side, so that the inner loops vectorise.
_LANES = 32


@numba.njit(cache=True, fastmath={"contract", "reassoc"}, error_model="numpy")
def block_quadratics(matrix: Array, vector: Array, blocks: Array) -> tuple[Array, Array]:
    """Return b' M^-1 b on each row of indices in `blocks`, and its least relative pivot.

    `matrix` is symmetric. A pivot near zero, or NaN, marks a block that is singular.
    """
    n_blocks, size = blocks.shape
    forms, pivots = np.empty(n_blocks), np.empty(n_blocks)
    # The Cholesky factor, with the vector as an extra last row; the diagonal is kept inverted.
    factor = np.empty((size + 1, size, _LANES))
    index = np.empty((size, _LANES), np.uint64)
    total, least, entry = np.empty(_LANES), np.empty(_LANES), np.empty(_LANES)
    for start in range(0, n_blocks, _LANES):
        for lane in range(_LANES):
            for i in range(size):
                index[i, lane] = blocks[min(start + lane, n_blocks - 1), i]
            total[lane], least[lane] = 0.0, 1.0
        for i in range(size + 1):
            for j in range(min(i + 1, size)):
                if i < size:
                    for lane in range(_LANES):
                        entry[lane] = matrix[index[i, lane], index[j, lane]]
                else:
                    for lane in range(_LANES):
                        entry[lane] = vector[index[j, lane]]
                for k in range(0, j - 3, 4):
                    for lane in range(_LANES):
                        entry[lane] -= (
                            factor[i, k, lane] * factor[j, k, lane]
                            + factor[i, k + 1, lane] * factor[j, k + 1, lane]
                            + factor[i, k + 2, lane] * factor[j, k + 2, lane]
                            + factor[i, k + 3, lane] * factor[j, k + 3, lane]
                        )
                for k in range(j - j % 4, j):
                    for lane in range(_LANES):
                        entry[lane] -= factor[i, k, lane] * factor[j, k, lane]
                if i == j:
                    for lane in range(_LANES):
                        relative = entry[lane] / matrix[index[i, lane], index[i, lane]]
                        least[lane] = min(least[lane], relative)
                        factor[i, j, lane] = 1.0 / np.sqrt(entry[lane])
                else:
                    for lane in range(_LANES):
                        factor[i, j, lane] = entry[lane] * factor[j, j, lane]
        for j in range(size):
            for lane in range(_LANES):
                total[lane] += factor[size, j, lane] ** 2
        for lane in range(min(_LANES, n_blocks - start)):
            forms[start + lane], pivots[start + lane] = total[lane], least[lane]
    return forms, pivots
