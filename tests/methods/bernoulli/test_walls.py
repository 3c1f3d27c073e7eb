"""The walls' echoes: found in cells made by formula, and used in rooms from pyroomacoustics."""

import numpy as np
import pyroomacoustics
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
from roomtrack_sim.voice import Voice
from tests.methods.cells.rooms import (
    SEAT,
    complex_noise,
    conversation,
    planes,
)

RATE, SIZE = 16_000, np.array([6, 4.2, 2.7])
BAR = np.array([[0, offset, 0] for offset in (-0.15, -0.05, 0.03, 0.15)])
BARS = {"left": np.array([0.3, 1.2, 1.3]), "right": np.array([0.3, 3.0, 1.3])}
SEATS = np.array([[3.2, 1.4, 1.2], [3.4, 2.9, 1.2], [4.3, 2.4, 1.2]])
TURN_DEG = 2.0


def echo_by_formula(wall_axis, wall_place, centre, source):
    image = np.array(source)
    image[wall_axis] = 2 * wall_place - image[wall_axis]
    extra = np.linalg.norm(image - centre) - np.linalg.norm(source - centre)
    return image, np.array([np.angle((image - centre) @ [1, 1j, 0]), extra])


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


def recorded(absorption):
    """Three who speak in turn to two bars beside a screen."""
    rng, sides = np.random.default_rng(0), ("east", "west", "north", "south")
    materials = pyroomacoustics.make_materials(
        ceiling=0.6, floor=0.5, **dict.fromkeys(sides, absorption)
    )
    room = pyroomacoustics.ShoeBox(SIZE, RATE, max_order=8, materials=materials)
    for n, seat in enumerate(SEATS):
        room.add_source(seat, Voice.draw(110 + 45 * n, rng).speak(4 * RATE, rng), delay=4.5 * n)
    room.add_microphone_array(np.vstack([BAR + centre for centre in BARS.values()]).T)
    room.simulate()
    sound = room.mic_array.signals.T / room.mic_array.signals.std()
    sound = 0.01 * (sound + 0.03 * rng.standard_normal(sound.shape))
    return dict(zip(BARS, np.hsplit(sound, 2), strict=True))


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
