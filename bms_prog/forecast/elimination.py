"""Gaussian elimination of a symmetric matrix. Numba has none without SciPy, which would slow every start."""

import numpy as np

from bms_prog.kernels import Floats, kernel

AT_ONCE = 4  # pivots. Each row is then read and written a quarter as often, which halves the time


@kernel
def columns(first: int, end: int) -> range:
    """Unsigned, or Numba would test each index for being negative, and could not work on several at a time."""
    return range(np.uint64(first), np.uint64(end))


@kernel
def eliminate(matrix: Floats) -> None:
    """In place, and on the upper triangle only. Further columns on the right are carried along."""
    rows, width = matrix.shape
    for k in range(0, rows, AT_ONCE):
        end = min(k + AT_ONCE, rows)
        for pivot in range(k, end):
            for i in range(pivot + 1, end):
                factor = matrix[pivot, i] / matrix[pivot, pivot]
                for j in columns(i, width):
                    matrix[i, j] -= factor * matrix[pivot, j]
        for i in range(end, rows):
            a, b = matrix[k, i] / matrix[k, k], matrix[k + 1, i] / matrix[k + 1, k + 1]
            c, d = matrix[k + 2, i] / matrix[k + 2, k + 2], matrix[k + 3, i] / matrix[k + 3, k + 3]
            for j in columns(i, width):
                matrix[i, j] -= a * matrix[k, j] + b * matrix[k + 1, j] + c * matrix[k + 2, j] + d * matrix[k + 3, j]
