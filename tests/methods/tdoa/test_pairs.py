import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from roomtrack.dsp.delay_pairs import DelayPairs, choose_pairs
from roomtrack.dsp.pair_weights import working_pairs
from roomtrack.room.model import MicArray
from tests.methods.tdoa.free_field import LEFT, WALL_PAIRS, ring, room_of


@pytest.mark.parametrize(
    ("mics", "expected"),
    [
        (ring(1, 1, 4), [[0, 2], [1, 3]]),
        (ring(1, 1, 6), [[0, 3], [1, 4], [2, 5]]),
        ([[x, 0, 1] for x in (0, 0.1, 0.2, 0.3)], [[0, 3]]),
        ([[0, 0, 1], [0.25, 0, 1], [0.5, 0, 1], [0.25, 0, 0.75]], [[0, 2]]),
        (WALL_PAIRS.reshape(8, 3), [[0, 1], [2, 3], [4, 5], [6, 7]]),
        ([[1, 1, 1], [1, 1, 1.3]], []),
        ([[1, 1, 1]], []),
    ],
    ids=["ring of 4", "ring of 6", "line", "tee", "spread over a room", "upright", "single"],
)
def test_the_pairs_are_those_that_place_a_talker_on_the_floor(mics, expected):
    assert sorted(choose_pairs(MicArray("a", np.array(mics, float)), 6).tolist()) == expected


@given(st.integers(0, 10_000), st.integers(2, 12), st.integers(1, 6))
def test_no_pair_is_taken_twice_and_the_limit_holds(seed, mics, limit):
    pairs = choose_pairs(MicArray("a", np.random.default_rng(seed).random((mics, 3))), limit)
    assert 1 <= len({tuple(pair) for pair in pairs.tolist()}) == len(pairs) <= limit


def test_gradients_are_the_slopes_of_the_delays():
    pairs, place = DelayPairs.of_room(room_of(WALL_PAIRS), 6), LEFT + np.array([0, 0, 0.3])
    slopes = (pairs.delays(place + 1e-6 * np.eye(3)) - pairs.delays(place)).T / 1e-6
    np.testing.assert_allclose(pairs.gradients(place), slopes, atol=1e-8)


def test_dead_stuck_and_copied_channels_do_not_work():
    one, other = np.random.default_rng(0).standard_normal((2, 1024))
    block = np.column_stack([one, other, 0 * one, 0 * one + 0.3, one, -0.5 * one])
    pairs = np.array([[0, k] for k in range(1, 6)])
    assert working_pairs(block.astype(np.float32), pairs).tolist() == [True] + [False] * 4
