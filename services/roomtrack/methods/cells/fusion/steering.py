"""What one cluster should hear of a talker at a position: the direct sound and its first echoes.

An echo is a plane wave of its own strength and of unknown phase. The direct sound d and the echoes
e then have the covariance ddᴴ + Σ p·eeᴴ, and a cell's vector scatters about that matrix's principal
vector, which one power iteration from d gives. So a wall's pull on the bearing is expected. The
echo of a wall beside the cluster is so strong that its direction counts as evidence too.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import TINY
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS, FREQUENCIES
from roomtrack.methods.cells.edge.kernels import inner, whiten
from roomtrack.methods.cells.fusion.small_matrices import dot
from roomtrack.methods.cells.lanes import (
    Cells,
    complex_at,
    each,
    paired,
    phasor,
    put,
    re,
    real_at,
    sqrt,
)

DIRECT, ECHO = range(PATHS := 2)
AXIS, PLACE, STRENGTH = range(3)  # the columns of a cluster's mirrors
MIRRORS, WALLS = 7, 4
FAINTEST = 0.02  # of the echoes that count
NUDGE = 0.005  # of a bearing, over which slopes are taken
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
    beside: float = 1.6  # m within which a wall's echo is evidence
    usual_sharpness: float = 18.0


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
def fill_wave(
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
def paths_at(centre: np.ndarray, mirrors: np.ndarray) -> int:
    """How many of the PATHS a cluster has."""
    gap = abs(centre[int(mirrors[0, AXIS])] - mirrors[0, PLACE])
    return 1 + int(mirrors[0, STRENGTH] > 0 and gap < ECHOES.beside)


@kernel
def _combine(
    waves: np.ndarray, powers: np.ndarray, whitener: np.ndarray, paths: int, rows: np.ndarray
) -> None:
    """`waves` are the echoes', and then the direct sound's."""
    mics, mixed, weighted = waves.shape[1], waves[-1].copy(), np.empty_like(waves[-1])
    direct, echo = rows[DIRECT, :mics], rows[ECHO, :mics]
    whiten(mixed, whitener, direct)
    whiten(direct, whitener, weighted)
    specular = real_at(SPECULAR) / (re(inner(direct, direct, mics)) + TINY)
    for k in range(MIRRORS):
        if powers[k]:
            _add(waves[k], powers[k] * specular * inner(waves[k], weighted, mics), mixed)
    whiten(mixed, whitener, direct)
    _scale(direct, 1 / sqrt(re(inner(direct, direct, mics)) + TINY))
    if paths > ECHO and powers[0]:
        whiten(waves[0], whitener, echo)
        _add(direct, -inner(direct, echo, mics), echo)
        spread = ECHOES.usual_sharpness * powers[0] * specular
        _scale(echo, sqrt(spread / (1 + spread * re(inner(echo, echo, mics)))))
    else:
        for m in range(mics):
            put(each(0j), echo, m)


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
    """Fill `rows` (1 or 4, PATHS, mics or more, 2, CELLS) with whitened vectors, and their slopes.

    DIRECT is a unit vector. ECHO is across it, and as long as it counts. The slopes are in the
    three parts of `bias`, an addition to the unit vector towards the talker that each echo mirrors.
    """
    mics, source, image, askew = len(offsets), position - centre, np.empty(3), np.empty(3)
    waves, powers = np.empty((MIRRORS + 1, mics, 2, CELLS), np.float32), np.zeros(MIRRORS + 1)
    reach, paths = np.sqrt(dot(source, source)), paths_at(centre, mirrors)
    fill_wave(offsets, source, bias, turns, waves[-1])
    powers[-1] = 1
    for k in range(MIRRORS):
        axis, place = int(mirrors[k, AXIS]), mirrors[k, PLACE]
        for i in range(3):
            image[i] = 2 * place - position[i] - centre[i] if i == axis else source[i]
            askew[i] = -bias[i] if i == axis else bias[i]
        further = max(np.sqrt(dot(image, image)), reach) + 1e-6
        power = mirrors[k, STRENGTH] * (reach / further) ** 2
        power *= np.exp((reach - further) / ECHOES.fading_path)
        if power > FAINTEST:
            powers[k] = power
            fill_wave(offsets, image, askew, turns, waves[k])
    _combine(waves, powers, whitener, paths, rows[0])
    nudged = np.empty_like(waves)
    for axis in range(len(rows) - 1):
        extent = 0.0
        for m in range(mics):
            extent += abs(offsets[m, axis])
        for k in range((MIRRORS + 1) * (extent > 1e-6)):
            nudge = -NUDGE if k < MIRRORS and mirrors[k, AXIS] == axis else NUDGE
            for m in range(mics * (powers[k] > 0)):
                turn = 2 * np.pi * nudge * offsets[m, axis] * real_at(turns)
                put(complex_at(waves, k, m) * paired(1 - turn * turn / 2, turn), nudged, k, m)
        if extent > 1e-6:
            _combine(nudged, powers, whitener, paths, rows[1 + axis])
        for path in range(PATHS):
            for m in range(mics):
                change = complex_at(rows, 1 + axis, path, m) - complex_at(rows, 0, path, m)
                put(change * (1 / NUDGE if extent > 1e-6 else 0.0), rows, 1 + axis, path, m)
        direct, tangent = rows[0, DIRECT, :mics], rows[1 + axis, DIRECT, :mics]
        _add(direct, -inner(direct, tangent, mics), tangent)
