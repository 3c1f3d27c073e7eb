"""3 × 3 algebra for kernels, where a LAPACK call would cost more than the work."""

import numpy as np

from roomtrack.jit import kernel


@kernel
def invert(matrix: np.ndarray) -> tuple[np.ndarray, float]:
    """The inverse and the determinant."""
    inverse = np.empty((3, 3))
    for i in range(3):
        for j in range(3):
            a, b, c, d = (i + 1) % 3, (i + 2) % 3, (j + 1) % 3, (j + 2) % 3
            inverse[j, i] = matrix[a, c] * matrix[b, d] - matrix[a, d] * matrix[b, c]
    determinant = 0.0
    for i in range(3):
        determinant += matrix[0, i] * inverse[i, 0]
    for i in range(3):
        for j in range(3):
            inverse[i, j] /= determinant
    return inverse, determinant


@kernel
def product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    result = np.zeros((3, 3))
    for i in range(3):
        for k in range(3):
            for j in range(3):
                result[i, j] += first[i, k] * second[k, j]
    return result


@kernel
def discount(information: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, float]:
    """(I + H·C)⁻¹ and det(I + H·C).

    Noise of covariance C turns a log likelihood's slope g and curvature H into this times each.
    H may be singular, as a flat array's is.
    """
    total = product(information, covariance)
    for i in range(3):
        total[i, i] += 1
    return invert(total)


@kernel
def times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    result = np.zeros(3)
    for i in range(3):
        for j in range(3):
            result[i] += matrix[i, j] * vector[j]
    return result


@kernel
def dot(first: np.ndarray, second: np.ndarray) -> float:
    return float(first[0] * second[0] + first[1] * second[1] + first[2] * second[2])


@kernel
def distance(first: np.ndarray, second: np.ndarray, axes: int) -> float:
    """With two `axes`, across the floor."""
    square = 1e-12
    for i in range(axes):
        square += (first[i] - second[i]) ** 2
    return float(np.sqrt(square))


@kernel
def towards(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    unit, length = np.empty(3), distance(start, end, 3)
    for i in range(3):
        unit[i] = (end[i] - start[i]) / length
    return unit


@kernel
def copy_into(target: np.ndarray, source: np.ndarray) -> None:
    """Compiles and runs much faster than assigning to a slice."""
    to, values = target.reshape(target.size), source.reshape(source.size)
    for index in range(len(to)):
        to[index] = values[index]
