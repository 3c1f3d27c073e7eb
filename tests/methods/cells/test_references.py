"""Named tuples that kernels take by reference."""

import copy
import pickle
from typing import NamedTuple

import numba
import numpy as np
import pytest

from roomtrack.methods.cells.references import by_reference


@by_reference
class Scaled(NamedTuple):
    values: np.ndarray
    factor: float
    results: np.ndarray


@numba.njit
def scale(scaled):
    for row in range(len(scaled.values)):
        scaled.results[row] = scaled.factor * scaled.values[row].sum()


@pytest.mark.parametrize(
    "values",
    [np.arange(12.0).reshape(3, 4), np.arange(24, dtype=np.int8).reshape(4, 6).T[::-2]],
    ids=["plain", "strided"],
)
def test_a_kernel_reads_and_writes_the_fields(values):
    scaled = Scaled(values, 2, np.zeros(3, np.float32))
    scale(scaled)
    assert scaled.results.tolist() == (2 * values.sum(axis=1)).tolist()


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_a_copy_has_arrays_of_its_own(copied):
    first = Scaled(np.ones((1, 2)), 3.0, np.zeros(1, np.float32))
    scale(first)
    second = copied(first)
    second.values[:] = 5
    scale(second)
    assert (first.results[0], second.results[0]) == (6, 30)
    scale(first._replace(factor=0.5))
    assert first.results[0] == 1
