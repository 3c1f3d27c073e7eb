"""The numbers that rows are written with."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from roomtrack import Track
from roomtrack.results.writer import row_values


@given(st.integers(0, 2**32 - 1), st.integers(-9, 3))
def test_values_are_rounded_as_python_does_but_for_the_sign_of_zero(seed, size):
    value = float(np.random.default_rng(seed).normal(0, 10.0**size))
    row = Track(0.05, 1, np.full(3, value), np.full(3, value), np.full((3, 3), value), True)
    found = [repr(row_values(row)[column]) for column in (2, 6, 9)]
    assert found == [repr(round(value, digits) + 0.0) for digits in (4, 3, 7)]
