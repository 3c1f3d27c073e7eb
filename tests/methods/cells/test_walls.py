"""The walls' echoes: found in cells made by formula, and used in rooms from pyroomacoustics."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from roomtrack import Pipeline
from roomtrack.methods.cells.edge.clusters import CELLS, FREQUENCIES
from roomtrack.methods.cells.fusion import clues, walls
from roomtrack.methods.cells.fusion.bearings import OWN, aim_of, new_aims
from roomtrack.methods.cells.fusion.steering import DIRECT
from roomtrack.methods.cells.parts import CellSettings, room_sources
from roomtrack.methods.cells.tuning import Tuning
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
    needs_the_cells_times,
    planes,
)


def sounded(turn_deg, wall_place, strength, correction_deg=0.0):
    """The first array's finding for its nearest wall, at y = 0, after 2 s of noisy cells."""
    room, rng, seat = conversation().room, np.random.default_rng(0), np.array(SEAT)
    sources, array = room_sources(room, CellSettings(), Tuning()), room.arrays[0]
    geometry, poses = sources.evidence.geometry, sources.truing.poses
    poses[0, 3] = np.radians(correction_deg)
    geometry.offsets[0] = geometry.offsets[0] @ rotation(correction_deg, 0, 0).T
    mics = (array.mics - array.centre) @ rotation(turn_deg, 0, 0).T + array.centre
    image, truth = echo_by_formula(1, wall_place, array.centre, seat)

    def heard(source):
        paths = np.linalg.norm(source - mics, axis=1, keepdims=True)
        paths -= np.linalg.norm(seat - array.centre)
        wave = np.exp(-2j * np.pi * FREQUENCIES * paths / room.speed_of_sound)
        return np.einsum("mnc,nc->mc", geometry.whiteners[0], wave)

    def unit(vectors):
        return planes(vectors / np.linalg.norm(vectors, axis=0))

    aim, soundings = aim_of(new_aims(1, 1, len(mics)), 0), walls.new_soundings(1, 1, len(mics))
    aim.rows[0, 0, DIRECT], aim.terms[0, OWN] = unit(heard(seat)), 1
    for _ in range(40):
        cells = heard(seat) + strength * heard(image) + complex_noise(rng, len(mics), CELLS) / 2
        step = np.arange(1), aim, unit(cells)[None]
        walls.sound_out(soundings, 0, seat, *step, geometry, poses)
    return soundings.echoes[0, 0, 0], truth - [np.radians(turn_deg), 0]


@pytest.mark.parametrize(
    ("turn_deg", "wall_place", "correction_deg"), [(0, 0, 0), (4, 0, 0), (4, 0, 3), (-3, 0.12, 0)]
)
def test_an_echo_is_found_as_the_stated_array_would_see_it(turn_deg, wall_place, correction_deg):
    echo, (azimuth, extra) = sounded(turn_deg, wall_place, 0.4, correction_deg)
    assert echo[walls.AZIMUTH] == pytest.approx(azimuth, abs=np.radians(1))
    assert echo[walls.EXTRA_PATH] == pytest.approx(extra, abs=0.005)
    assert echo[walls.CONTRAST] > 8


def test_an_open_side_gives_little_contrast():
    assert sounded(0, 0, 0.0)[0][walls.CONTRAST] < 3


@given(st.integers(0, 1), st.sampled_from([0.0, 6.0]), st.integers(0, 999))
def test_an_echos_slopes_are_those_of_its_geometry(axis, place, seed):
    centre, source = np.random.default_rng(seed).uniform([[0.5], [3.5]], [[2.5], [5.5]], (2, 3))

    def heard(errors):
        moved = place + errors[4], centre + errors[:3], source + errors[5:]
        return echo_by_formula(axis, *moved)[1] - [errors[3], 0]

    misses, slopes, echo = np.empty(3), np.empty((8, 3)), np.zeros(walls.FINDINGS, np.float32)
    echo[:2] = heard(np.zeros(8)) + np.array([2 * np.pi + 0.01, -0.02])
    clues._echo(echo, np.array([axis, place, 1]), centre, source, misses, slopes)
    assert_allclose(misses, [0.01, -0.02, 0], atol=1e-5)
    expected = [(heard(step) - heard(-step)) / 2e-5 for step in 1e-5 * np.eye(8)]
    assert_allclose(slopes[:, :2], expected, atol=1e-5)


@pytest.fixture(scope="module")
def among_walls():
    return recorded(0.35)


def squinting(audio, size=SIZE):
    """The last talker's error, and the turns found, with the bars stated to turn inwards."""
    arrays = [
        MicArray(name, BAR @ rotation(sign * TURN_DEG, 0, 0).T + centre)
        for sign, (name, centre) in zip((1, -1), BARS.items(), strict=True)
    ]
    pipeline = Pipeline(Room(size, tuple(arrays)), RATE)
    rows = [row for row in pipeline.push(audio) if row.active and row.time > 10.5]
    error = np.median([np.hypot(*(row.position - SEATS[-1])[:2]) for row in rows])
    return error, np.degrees(pipeline.estimator.sources.truing.poses[:, 3])


def test_bars_side_by_side_are_trued_up_by_their_echoes(among_walls):
    """Their bearings alone would put the last talker 0.55 m too near."""
    error, turns_deg = squinting(among_walls)
    assert error < 0.15
    assert turns_deg[1] - turns_deg[0] == pytest.approx(2 * TURN_DEG, abs=1.5)


@pytest.mark.parametrize("wrong", [-0.3, 0.3])
def test_echoes_still_help_where_the_size_is_wrong(among_walls, wrong):
    assert squinting(among_walls, SIZE + wrong)[0] < 0.4


@needs_the_cells_times
def test_without_echoes_the_bars_stay_as_stated():
    error, turns_deg = squinting(recorded(1.0))
    assert error == pytest.approx(0.55, abs=0.15)
    assert abs(turns_deg).max() < 0.7
