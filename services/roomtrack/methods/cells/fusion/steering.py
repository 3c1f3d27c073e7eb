"""What one cluster should hear of a talker at a position: the direct sound and its first echoes.

An echo is a plane wave of its own strength and of unknown phase. The direct sound d and the echoes
e then have the covariance ddᴴ + Σ p·eeᴴ, and a cell's vector scatters about that matrix's principal
vector, which one power iteration from d gives. So a wall's pull on the bearing is expected. A wall
right beside the cluster echoes so strongly that its direction counts as evidence too.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import ONE, TINY, ZERO, cos_sin, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS, FREQUENCIES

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
        path = f32(lead - np.sqrt(square))
        for c in range(CELLS):
            wave[m, 0, c], wave[m, 1, c] = cos_sin(path * turns[c])


@kernel
def _whiten(whitener: np.ndarray, plain: np.ndarray, white: np.ndarray) -> None:
    for m in range(len(plain)):
        for c in range(CELLS):
            white[m, 0, c] = white[m, 1, c] = ZERO
        for n in range(len(plain)):
            for c in range(CELLS):
                white[m, 0, c] += whitener[m, n, c] * plain[n, 0, c]
                white[m, 1, c] += whitener[m, n, c] * plain[n, 1, c]


@kernel
def inner(first: np.ndarray, second: np.ndarray, mics: int, product: np.ndarray) -> None:
    """Fill `product` (2, CELLS) with firstᴴ·second."""
    for c in range(CELLS):
        product[0, c] = product[1, c] = ZERO
    for m in range(mics):
        for c in range(CELLS):
            re, im = first[m, 0, c], first[m, 1, c]
            product[0, c] += re * second[m, 0, c] + im * second[m, 1, c]
            product[1, c] += re * second[m, 1, c] - im * second[m, 0, c]


@kernel
def _add(vectors: np.ndarray, factors: np.ndarray, scale: np.ndarray, total: np.ndarray) -> None:
    for m in range(len(vectors)):
        for c in range(CELLS):
            re, im = scale[c] * factors[0, c], scale[c] * factors[1, c]
            total[m, 0, c] += re * vectors[m, 0, c] - im * vectors[m, 1, c]
            total[m, 1, c] += re * vectors[m, 1, c] + im * vectors[m, 0, c]


@kernel
def _scale(vectors: np.ndarray, scale: np.ndarray) -> None:
    for m in range(len(vectors)):
        for c in range(CELLS):
            vectors[m, 0, c] *= scale[c]
            vectors[m, 1, c] *= scale[c]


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
    work = np.empty((5, mics, 2, CELLS), np.float32)
    plain, weighted, wave, total, nearest = work[0], work[1], work[2], work[3], work[4]
    direct, echo = rows[DIRECT, :mics], rows[ECHO, :mics]
    product, scales = np.empty((2, CELLS), np.float32), np.empty((3, CELLS), np.float32)
    scale, inverse, minus = scales[0], scales[1], scales[2]
    _wave(offsets, source, bias, turns, plain)
    _wave(offsets, source, bias, turns, total)
    _whiten(whitener, plain, direct)
    _whiten(whitener, direct, weighted)
    inner(direct, direct, mics, product)
    for c in range(CELLS):
        inverse[c], minus[c], scale[c] = ONE / (product[0, c] + TINY), -ONE, ZERO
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
            inner(echoed, weighted, mics, product)
            for c in range(CELLS):
                scale[c] = f32(power) * SPECULAR[c] * inverse[c]
            _add(echoed, product, scale, total)
            if k == 0 and abs(centre[axis] - place) < ECHOES.beside:
                beside = power
    _whiten(whitener, total, direct)
    inner(direct, direct, mics, product)
    for c in range(CELLS):
        scale[c] = ONE / np.sqrt(product[0, c] + TINY)
    _scale(direct, scale)
    for axis in range(len(rows) - TANGENTS):
        tangent = rows[TANGENTS + axis, :mics]
        for m in range(mics):
            for c in range(CELLS):
                lead = f32(2 * np.pi * offsets[m, axis]) * turns[c] * scale[c]
                wave[m, 0, c], wave[m, 1, c] = -lead * total[m, 1, c], lead * total[m, 0, c]
        _whiten(whitener, wave, tangent)
        inner(direct, tangent, mics, product)
        _add(direct, product, minus, tangent)
    if beside:
        _whiten(whitener, nearest, echo)
        inner(direct, echo, mics, product)
        _add(direct, product, minus, echo)
        inner(echo, echo, mics, product)
        for c in range(CELLS):
            spread = f32(ECHOES.usual_sharpness * beside) * SPECULAR[c] * inverse[c]
            scale[c] = np.sqrt(spread / (ONE + spread * product[0, c]))
        _scale(echo, scale)
    else:
        for m in range(mics):
            for c in range(CELLS):
                echo[m, 0, c] = echo[m, 1, c] = ZERO
