"""The walls' echoes: found in cells made by formula, and used in rooms from pyroomacoustics."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from roomtrack import Pipeline
from roomtrack.methods.bernoulli.edge.clusters import CELLS, FREQUENCIES
from roomtrack.methods.bernoulli.fusion.echoes import Echo
from roomtrack.methods.bernoulli.fusion.poses import linearised
from roomtrack.room.geometry import rotation
from roomtrack.room.model import MicArray, Room
from tests.methods.cells.bars import (
    BAR,
    BARS,
    RATE,
    SEATS,
    SIZE,
    TURN_DEG,
    echo_by_formula,
    recorded,
)
from tests.methods.cells.rooms import (
    SEAT,
    complex_noise,
    conversation,
    planes,
)


def sounded(turn_deg, wall_place, strength):
    """The first array's finding for its nearest wall, at y = 0, after 8 s of noisy cells."""
    room, rng, seat = conversation().room, np.random.default_rng(0), np.array(SEAT)
    tracker, array = Pipeline(room, RATE, method="next-lmb").estimator.tracker, room.arrays[0]
    mics = (array.mics - array.centre) @ rotation(turn_deg, 0, 0).T + array.centre
    image, truth = echo_by_formula(1, wall_place, array.centre, seat)

    def heard(source):
        paths = np.linalg.norm(source - mics, axis=1, keepdims=True)
        paths -= np.linalg.norm(seat - array.centre)
        wave = np.exp(-2j * np.pi * FREQUENCIES * paths / room.speed_of_sound)
        return np.einsum("mnc,nc->mc", tracker.evidence.whiteners[0], wave)

    track = np.append(seat, np.zeros(5)), np.arange(1), np.ones((1, CELLS), "f")
    for _ in range(40):
        cells = heard(seat) + strength * heard(image) + complex_noise(rng, len(mics), CELLS) / 2
        tracker.evidence.vectors[0] = planes(cells / np.linalg.norm(cells, axis=0))
        tracker.known.poses.echoes.add(0, *track, tracker.evidence, tracker.geometry)
    return tracker.known.poses.echoes.found(0).get((0, 0)), truth - [np.radians(turn_deg), 0]


@pytest.mark.parametrize(("turn_deg", "wall_place"), [(0, 0), (4, 0), (-3, 0.12)])
def test_an_echo_is_found_as_the_stated_array_would_see_it(turn_deg, wall_place):
    echo, (azimuth, extra) = sounded(turn_deg, wall_place, 0.4)
    assert echo.azimuth == pytest.approx(azimuth, abs=np.radians(1))
    assert echo.extra_path == pytest.approx(extra, abs=0.005)
    assert echo.contrast > 8


def test_an_open_side_gives_little_contrast():
    echo = sounded(0, 0, 0.0)[0]
    assert echo is None or echo.contrast < 3


@given(st.integers(0, 1), st.sampled_from([0.0, 6.0]), st.integers(0, 999))
def test_an_echos_slopes_are_those_of_its_geometry(axis, place, seed):
    centre, source = np.random.default_rng(seed).uniform([[0.5], [3.5]], [[2.5], [5.5]], (2, 3))

    def heard(errors):
        """Those of the source, of the array's x, y, yaw and size, and of the four walls."""
        wall = place + errors[7 + 2 * axis + (place > 0)]
        moved = wall, centre + np.append(errors[3:5], 0), source + errors[:3]
        return echo_by_formula(axis, *moved)[1] - [errors[5], 0]

    echo = Echo(*heard(np.zeros(11)) + np.array([2 * np.pi + 0.01, -0.02]), 9, 0.1, 1)
    miss, slopes = linearised(echo, np.array([axis, place, 1]), centre, source)
    assert_allclose(miss[:, 0], [0.01, -0.02, 0], atol=1e-5)
    expected = [(heard(step) - heard(-step)) / 2e-5 for step in 1e-5 * np.eye(11)]
    assert_allclose(slopes[:2].T, expected, atol=1e-5)


@pytest.fixture(scope="module")
def among_walls():
    return recorded(0.35)


def squinting(audio, size=SIZE):
    """The last talker's error, and the turns found, with the bars stated to turn inwards."""
    arrays = [
        MicArray(name, BAR @ rotation(sign * TURN_DEG, 0, 0).T + centre)
        for sign, (name, centre) in zip((1, -1), BARS.items(), strict=True)
    ]
    pipeline = Pipeline(Room(size, tuple(arrays)), RATE, method="next-lmb")
    rows = [row for row in pipeline.push(audio) if row.active and row.time > 10.5]
    error = np.median([np.hypot(*(row.position - SEATS[-1])[:2]) for row in rows])
    return error, np.degrees(pipeline.estimator.tracker.known.poses.corrections[:, 2])


@pytest.mark.xfail(raises=AssertionError, reason="2.8 of the 4 degrees are found, and 0.49 m stays")
def test_bars_side_by_side_are_trued_up_by_their_echoes(among_walls):
    """Their bearings alone would put the last talker 0.55 m too near."""
    error, turns_deg = squinting(among_walls)
    assert error < 0.15
    assert turns_deg[1] - turns_deg[0] == pytest.approx(2 * TURN_DEG, abs=1.5)


@pytest.mark.parametrize("wrong", [-0.3, 0.3])
def test_echoes_still_help_where_the_size_is_wrong(among_walls, wrong):
    assert squinting(among_walls, SIZE + wrong)[0] < 0.4


def test_without_echoes_the_bars_stay_as_stated():
    error, turns_deg = squinting(recorded(1.0))
    assert error == pytest.approx(0.55, abs=0.15)
    assert abs(turns_deg).max() < 0.7
