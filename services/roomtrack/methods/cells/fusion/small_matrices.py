"""3 × 3 algebra for kernels, where a LAPACK call would cost more than the work."""

import numpy as np

from roomtrack.jit import kernel


@kernel
def invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse and the determinant of a symmetric 3 × 3 matrix."""
    inverse = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            inverse[i, j] = matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]
    determinant = 0.0
    for i in range(3):
        determinant += matrix[0, i] * inverse[0, i]
    for i in range(3):
        for j in range(i + 1):
            inverse[i, j] = inverse[j, i] = inverse[i, j] / determinant
    return inverse, determinant


@kernel
def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    product = np.zeros(len(matrix))
    for i in range(len(matrix)):
        for j in range(len(vector)):
            product[i] += matrix[i, j] * vector[j]
    return product


@kernel
def dot(first: np.ndarray, second: np.ndarray) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total
