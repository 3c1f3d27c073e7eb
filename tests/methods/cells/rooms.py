"""Small rooms and plain signals for the default method's tests."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from roomtrack.results.trajectory import from_rows
from roomtrack.scoring.positions import Scoring, position_figures
from roomtrack_sim import render
from roomtrack_sim.scene_file import parse_scene

CORNERS = {"a": [0.9, 0.8, 1.0], "b": [5.1, 0.9, 1.2], "c": [5.0, 4.2, 1.1], "d": [1.0, 4.1, 1.0]}
RINGS = [
    {"name": name, "shape": "ring", "count": 6, "radius": 0.046, "position": position}
    for name, position in CORNERS.items()
]
SEAT, OTHER_SEAT = [2.2, 2.0, 1.25], [4.0, 3.1, 1.6]
# Bounds that held while the edge sent each cell's time. They stand, for the default's successor.
needs_the_cells_times = pytest.mark.xfail(
    raises=AssertionError, reason="lost with the timing that carried words; see the manual's limits"
)


def simulate(talkers, seconds, seed=0, arrays=RINGS, size=(6, 5, 3), **more):
    scene = {
        "version": 1,
        "seconds": seconds,
        "snr_db": 25,
        "room": {"size": list(size), "t60": 0.35},
        "arrays": arrays,
        "talkers": talkers,
    }
    return render(parse_scene({**scene, **more}), seed)


@cache
def conversation():
    talkers = [
        {"position": SEAT, "turns": [[0.5, 3.5]]},
        {"position": OTHER_SEAT, "turns": [[2.5, 6]]},
    ]
    return simulate(talkers, 6)


def with_audio(simulation, change):
    """`change(name, audio)` returns what that array records instead."""
    audio = {name: change(name, sound.copy()) for name, sound in simulation.audio.items()}
    return replace(simulation, audio=audio)


def figures(simulation, **options):
    return position_figures(simulation.truth, from_rows(simulation.track(**options)), Scoring())


def planes(values):
    """Complex (..., CELLS) as float32 (..., 2, CELLS)."""
    return np.ascontiguousarray(np.stack([values.real, values.imag], axis=-2), np.float32)


def complex_of(array):
    return array[..., 0, :] + 1j * array[..., 1, :]


def complex_noise(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)
