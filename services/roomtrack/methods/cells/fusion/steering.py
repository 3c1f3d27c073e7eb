"""What one cluster should hear of a talker at a position: the direct sound and its first echoes.

An echo is a plane wave of its own strength and of unknown phase. The direct sound d and the echoes
e then have the covariance ddᴴ + Σ p·eeᴴ, and a cell's vector scatters about that matrix's principal
vector, which one power iteration from d gives. So a wall's pull on the bearing is expected. A wall
right beside the cluster echoes so strongly that its direction counts as evidence too.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import TINY
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS, FREQUENCIES
from roomtrack.methods.cells.edge.kernels import inner, whiten
from roomtrack.methods.cells.lanes import Cells, complex_at, each, phasor, put, re, real_at, sqrt

DIRECT, ECHO, TANGENTS, STEERING_ROWS = 0, 1, 2, 5
AXIS, PLACE, STRENGTH = range(3)  # the columns of a cluster's mirrors
MIRRORS = 7
SPECULAR = (1 / (1 + FREQUENCIES / 8000)).astype(np.float32)  # the rest of an echo is scattered


class Echoes(NamedTuple):
    """An echo's power over the direct sound's, where both have come equally far."""

    wall: float = 0.55
    near_wall: float = 0.8  # within `near`: too soon after the direct sound for onsets to help
    near: float = 0.45  # m
    ceiling: float = 0.42
    floor: float = 0.35
    table: float = 0.18  # times the chance that there is one
    table_height: float = 0.74  # m
    fading_path: float = 2.5  # m of extra path over which the onsets leave an echo out
    beside: float = 0.6  # m within which a wall's echo is evidence
    usual_sharpness: float = 6.0


ECHOES = Echoes()


def mirrors_of(centre: np.ndarray, size: np.ndarray | None) -> np.ndarray:
    """(MIRRORS, 3): the surfaces that reflect towards a cluster, the nearest wall first."""
    if size is None:
        return np.zeros((MIRRORS, 3))
    walls = [
        (axis, place, ECHOES.near_wall if abs(centre[axis] - place) < ECHOES.near else ECHOES.wall)
        for axis in (0, 1)
        for place in (0, size[axis])
    ]
    walls.sort(key=lambda wall: abs(centre[wall[0]] - wall[1]))
    above_tables = centre[2] > ECHOES.table_height + 0.15
    level = [
        (2, size[2], ECHOES.ceiling),
        (2, 0, ECHOES.floor if above_tables else ECHOES.floor / 3),
        (2, ECHOES.table_height, ECHOES.table * above_tables),
    ]
    return np.array(walls + level, float)


@kernel
def _wave(
    offsets: np.ndarray, source: np.ndarray, bias: np.ndarray, turns: np.ndarray, wave: np.ndarray
) -> None:
    """Fill `wave` (mics, 2, CELLS). `source` and the microphones' `offsets` are from the centre."""
    reach = np.sqrt(source[0] ** 2 + source[1] ** 2 + source[2] ** 2)
    for m in range(len(offsets)):
        square, lead = 1e-4, reach  # a talker is never inside a microphone
        for i in range(3):
            square += (source[i] - offsets[m, i]) ** 2
            lead += offsets[m, i] * bias[i]
        put(phasor((lead - np.sqrt(square)) * real_at(turns)), wave, m)


@kernel
def _add(vectors: np.ndarray, factor: Cells, sums: np.ndarray) -> None:
    for m in range(len(vectors)):
        put(complex_at(sums, m) + factor * complex_at(vectors, m), sums, m)


@kernel
def _scale(vectors: np.ndarray, factor: Cells) -> None:
    for m in range(len(vectors)):
        put(factor * complex_at(vectors, m), vectors, m)


@kernel
def _whiten_across(
    plain: np.ndarray, whitener: np.ndarray, direct: np.ndarray, white: np.ndarray
) -> None:
    whiten(plain, whitener, white)
    _add(direct, -inner(direct, white, len(direct)), white)


@kernel
def steer(
    offsets: np.ndarray,
    centre: np.ndarray,
    mirrors: np.ndarray,
    whitener: np.ndarray,
    turns: np.ndarray,
    position: np.ndarray,
    bias: np.ndarray,
    rows: np.ndarray,
) -> None:
    """Fill `rows` (2 or STEERING_ROWS, mics or more, 2, CELLS) with whitened vectors.

    DIRECT is a unit vector. ECHO is across it, and as long as it counts. TANGENTS are DIRECT's
    slopes in the three parts of `bias`, which is an addition to the unit vector towards the talker.
    """
    mics, source, image = len(offsets), position - centre, np.empty(3)
    work = np.empty((4, mics, 2, CELLS), np.float32)
    mixed, weighted, wave, nearest = work[0], work[1], work[2], work[3]
    direct, echo = rows[DIRECT, :mics], rows[ECHO, :mics]
    _wave(offsets, source, bias, turns, mixed)
    whiten(mixed, whitener, direct)
    whiten(direct, whitener, weighted)
    specular = real_at(SPECULAR) / (re(inner(direct, direct, mics)) + TINY)
    reach, beside = np.sqrt(source[0] ** 2 + source[1] ** 2 + source[2] ** 2), 0.0
    for k in range(len(mirrors)):
        axis, place = int(mirrors[k, AXIS]), mirrors[k, PLACE]
        for i in range(3):
            image[i] = 2 * place - position[i] - centre[i] if i == axis else source[i]
        further = max(np.sqrt(image[0] ** 2 + image[1] ** 2 + image[2] ** 2), reach) + 1e-6
        power = mirrors[k, STRENGTH] * (reach / further) ** 2
        power *= np.exp((reach - further) / ECHOES.fading_path)
        if power > 0.02:
            echoed = nearest if k == 0 else wave
            _wave(offsets, image, bias, turns, echoed)
            _add(echoed, power * specular * inner(echoed, weighted, mics), mixed)
            if k == 0 and abs(centre[axis] - place) < ECHOES.beside:
                beside = power
    whiten(mixed, whitener, direct)
    scale = 1 / sqrt(re(inner(direct, direct, mics)) + TINY)
    _scale(direct, scale)
    for axis in range(len(rows) - TANGENTS):
        for m in range(mics):
            lead = 2j * np.pi * offsets[m, axis] * real_at(turns) * scale
            put(lead * complex_at(mixed, m), wave, m)
        _whiten_across(wave, whitener, direct, rows[TANGENTS + axis, :mics])
    if beside:
        _whiten_across(nearest, whitener, direct, echo)
        spread = ECHOES.usual_sharpness * beside * specular
        _scale(echo, sqrt(spread / (1 + spread * re(inner(echo, echo, mics)))))
    else:
        for m in range(mics):
            put(each(0j), echo, m)
