"""Arithmetic on all the cells at once, against numpy's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core.errors import TypingError
from numpy.testing import assert_allclose, assert_array_equal

from roomtrack.core.fastmath import fast_log
from roomtrack.jit import kernel
from roomtrack.methods.cells import lanes
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.lanes import complex_at, put, real_at
from tests.methods.cells.rooms import complex_noise, complex_of, planes

SEEDS = st.integers(0, 2**32 - 1).map(np.random.default_rng)


@kernel
def mix(pairs, reals, number, out):
    z, w, x, y = complex_at(pairs, 0), complex_at(pairs, 1), real_at(reals, 0), real_at(reals, 1)
    put(lanes.conj(z) * w - x + 2j * y / number, out, 0)
    put((1 - z) / x + lanes.paired(lanes.im(w), -lanes.re(w)), out, 1)
    put(lanes.if_above(x, y, z, lanes.each(3j)) * lanes.sqrt(lanes.squared(w)), out, 2)
    put(lanes.paired(lanes.at_least(x, y), lanes.at_most(lanes.floor(9 * x), 4)), out, 3)
    put(lanes.phasor(60 * x - 30), out, 4)
    return lanes.total(x)


@given(SEEDS)
def test_arithmetic(rng):
    (z, w), reals = complex_noise(rng, 2, CELLS), rng.uniform(0.05, 1, (2, CELLS)).astype("f")
    (x, y), out = reals, np.zeros((5, 2, CELLS), np.float32)
    total = mix(planes(np.array([z, w])), reals, 3, out)
    expected = [
        z.conj() * w - x + 2j * y / 3,
        (1 - z) / x - 1j * w,
        np.where(x > y, z, 3j) * abs(w),
        np.maximum(x, y) + 1j * np.minimum(np.floor(9 * x), 4),
        np.exp(2j * np.pi * 60 * x.astype(float)),
    ]
    assert_allclose(complex_of(out), expected, rtol=1e-5, atol=1e-4)
    assert total == pytest.approx(x.sum(), rel=1e-5)


@kernel
def by_strips(pairs, reals, out):
    products = np.empty((2, lanes.LANES), np.float32)
    for half in range(2):
        at = half * lanes.STRIP
        z, x = lanes.complex_strip_at(pairs, 1, at), lanes.strip_at(reals, at)
        put(lanes.conj(z) * x + lanes.strip(2j), out, 0, at)
        put(lanes.folded(x), products, half)
    return lanes.log_of_folded(lanes.vector_at(products))


@given(SEEDS, st.sampled_from([0.0, 1.0, 27.0]))
def test_strips(rng, most_nats):
    pairs, logs = complex_noise(rng, 2, CELLS), most_nats * rng.uniform(0.8, 1, CELLS)
    reals, out = np.exp(logs).astype("f"), np.zeros((1, 2, CELLS), np.float32)
    assert by_strips(planes(pairs), reals, out) == pytest.approx(logs.sum(), abs=0.04)
    assert_allclose(complex_of(out)[0], pairs[1].conj() * reals + 2j, rtol=1e-5, atol=1e-5)


@kernel
def by_whole_numbers(rows, factors, pairs, out):
    put(lanes.squared_sums(rows, factors), out, 0, 0, 0)
    high, low = lanes.complex_strip_at(pairs, lanes.STRIP), lanes.complex_strip_at(pairs, 0)
    put(lanes.joined(high, low), out, 1)


@given(SEEDS, st.integers(1, 8))
def test_squared_sums_and_joined_strips(rng, count):
    rows = rng.integers(-127, 128, (count, lanes.STRIP, 2), np.int8)
    factors = rng.integers(-(2**14), 2**14 + 1, (count, 2, lanes.STRIP, 2), np.int16)
    pairs, out = planes(complex_noise(rng, CELLS)), np.zeros((2, 2, CELLS), np.float32)
    by_whole_numbers(rows, factors, pairs, out)
    sums = np.einsum("mci,mpci->pc", rows.astype(float), factors)
    assert_allclose(out[0, 0, : lanes.STRIP], (sums**2).sum(axis=0), rtol=1e-6)
    assert_array_equal(out[1], np.roll(pairs, lanes.STRIP, axis=1))


def test_a_product_beyond_float32_stays_finite():
    pairs = np.zeros((2, 2, CELLS), np.float32)
    found = by_strips(pairs, np.full(CELLS, 1e30, np.float32), pairs.copy())
    assert found == pytest.approx(2 * lanes.LANES * 168.4, rel=1e-3)


@kernel
def mix_widths(reals):
    put(real_at(reals) + lanes.strip_at(reals, 0), reals)


def test_a_strip_does_not_mix_with_all_the_cells():
    with pytest.raises(TypingError):
        mix_widths(np.zeros(CELLS, np.float32))


@kernel
def logarithms(values, out):
    put(lanes.log(real_at(values)), out)
    return fast_log(values[0])


@given(SEEDS)
def test_logarithms(rng):
    expected, found = rng.uniform(-60, 60, CELLS), np.zeros(CELLS, np.float32)
    first = logarithms(np.exp(expected).astype("f"), found)
    assert_allclose([first, *found], [expected[0], *expected], atol=1e-3)


@kernel
def halve_shifted(source, target):
    put(real_at(source, 1, 3) / 2, target, 2)


@pytest.mark.parametrize("dtype", [np.int8, np.uint8, np.float32])
def test_bytes_and_offsets(dtype):
    source = (2 * np.arange(2 * (CELLS + 3))).astype(dtype).reshape(2, -1)
    target = np.full(CELLS + 4, 7, dtype)
    halve_shifted(source, target)
    assert_array_equal(target, [7, 7, *source[1, 3:] / 2, 7, 7])


@pytest.mark.parametrize("source", [np.zeros((2, 99)), np.zeros((2, 198), np.float32)[:, ::2]])
def test_what_would_be_misread_does_not_compile(source):
    with pytest.raises(TypingError):
        halve_shifted(source, np.zeros(CELLS + 4, np.float32))


@given(st.integers(1, 500))
def test_aligned_copies(size):
    copy = lanes.aligned(np.arange(size, dtype=np.float32))
    assert copy.ctypes.data % 64 == 0
    assert_array_equal(copy, np.arange(size))
