"""What one cluster should hear of a talker at a position: the direct sound and its first echoes.

An echo is a plane wave of its own strength and of unknown phase. The direct sound d and the echoes
e then have the covariance ddᴴ + Σ p·eeᴴ, and a cell's vector scatters about that matrix's principal
vector, which one power iteration from d gives. So a wall's pull on the bearing is expected. The
echo of a wall beside the cluster is so strong that its direction counts as evidence too.
"""

import numpy as np

from roomtrack.core.fastmath import HALF, ONE, TINY, ZERO, f32
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.clusters import CELLS, FREQUENCIES
from roomtrack.methods.bernoulli.vectors import add_times, inner, normalise, whiten

DIRECT, ECHO, TANGENTS = 0, 1, 2  # the rows of a steering; there are three tangents
AXIS, PLACE, STRENGTH = range(3)  # the columns of a cluster's mirrors
WALLS, MIRRORS = 4, 7  # then come the ceiling, the floor and a table

# An echo's power over the direct sound's, where both have come equally far. These are round
# figures for ordinary rooms, and are not fitted.
WALL, NEAR_WALL, CEILING, FLOOR, TABLE = 0.5, 0.8, 0.4, 0.35, 0.2
NEAR = 0.45  # m within which a wall's echo comes too soon for onsets to leave it out
BESIDE = 1.6  # m within which a wall's echo is evidence
TABLE_HEIGHT = 0.74  # m
FADING_PATH = 2.5  # m of extra path over which the onsets leave an echo out
FAINTEST = 0.04  # of the echoes that count
USUAL_SHARPNESS = 18.0
SPECULAR = (1 / (1 + FREQUENCIES / 8000)).astype(np.float32)  # the rest of an echo is scattered
HERTZ = FREQUENCIES.astype(np.float32)


def mirrors_of(centre: np.ndarray, size: np.ndarray | None) -> np.ndarray:
    """(MIRRORS, 3): the surfaces that reflect towards a cluster, the nearest wall first."""
    if size is None:
        return np.zeros((MIRRORS, 3))
    walls = [
        (axis, place, NEAR_WALL if abs(centre[axis] - place) < NEAR else WALL)
        for axis in (0, 1)
        for place in (0, size[axis])
    ]
    walls.sort(key=lambda wall: abs(centre[wall[0]] - wall[1]))
    above_tables = centre[2] > TABLE_HEIGHT + 0.15
    level = [
        (2, size[2], CEILING),
        (2, 0, FLOOR if above_tables else FLOOR / 3),
        (2, TABLE_HEIGHT, TABLE * above_tables),
    ]
    return np.array(walls + level, float)


@kernel
def wall_gap(centre: np.ndarray, mirrors: np.ndarray) -> float:
    """Metres to the nearest wall that is known."""
    gap = abs(centre[int(mirrors[0, AXIS])] - mirrors[0, PLACE])
    return float(gap if mirrors[0, STRENGTH] > 0 else np.inf)


@kernel
def _fill_wave(delays: np.ndarray, source: np.ndarray, speed: float, wave: np.ndarray) -> None:
    """`delays` (mics, 4) are the offsets from the centre, then a path to add. So is `source`."""
    reach = np.sqrt(source[0] ** 2 + source[1] ** 2 + source[2] ** 2)
    for m in range(len(delays)):
        square = 1e-4  # a talker is never inside a microphone
        for i in range(3):
            square += (source[i] - delays[m, i]) ** 2
        lead = f32((reach - np.sqrt(square) + delays[m, 3]) / speed)
        for c in range(CELLS):
            # Polynomials for half of the angle, which vectorise where libm's sine does not.
            half = f32(np.pi) * (lead * HERTZ[c] - np.floor(lead * HERTZ[c] + HALF))
            power = half * half
            sin = half * (f32(0.99970) + power * (f32(-0.165673) + power * f32(0.0075144)))
            cos = ONE + power * (f32(-0.49994) + power * (f32(0.041507) - power * f32(0.0012758)))
            wave[m, 0, c], wave[m, 1, c] = cos * cos - sin * sin, f32(2) * sin * cos


@kernel
def steer(
    offsets: np.ndarray,
    centre: np.ndarray,
    mirrors: np.ndarray,
    whitener: np.ndarray,
    speed: float,
    position: np.ndarray,
    bias: np.ndarray,
    rows: np.ndarray,
) -> int:
    """Fill `rows` (2 or 5, mics or more, 2, CELLS), which are zeros, with whitened vectors.

    DIRECT is a unit vector. ECHO is across it, and as long as it counts. The TANGENTS are DIRECT's
    slopes in `bias`, an addition to the unit vector towards the talker that each echo mirrors.
    Returns a bit for each row that is not left zero.
    """
    mics, reach = len(offsets), 1e-6
    delays, source = np.empty((mics, 4)), np.empty(3)
    work, factors = np.empty((4, mics, 2, CELLS), np.float32), np.empty((2, CELLS), np.float32)
    wave, mixed, weighted, wall = work[0], work[1], work[2], work[3]
    scales, specular, wall_power = np.empty(CELLS, np.float32), np.empty(CELLS, np.float32), 0.0
    for k in range(-1, MIRRORS):  # the direct sound first
        axis = int(mirrors[k, AXIS]) if k >= 0 else -1
        for i in range(3):
            image = 2 * mirrors[k, PLACE] - position[i] if i == axis else position[i]
            source[i] = image - centre[i]
        path = max(np.sqrt(source[0] ** 2 + source[1] ** 2 + source[2] ** 2), reach)
        reach = reach if k >= 0 else path
        power = mirrors[k, STRENGTH] * (reach / path) ** 2 * np.exp((reach - path) / FADING_PATH)
        if k >= 0 and power < FAINTEST:
            continue
        for m in range(mics):
            delays[m, 3] = 0
            for i in range(3):
                delays[m, i] = offsets[m, i]
                delays[m, 3] += offsets[m, i] * (-bias[i] if i == axis else bias[i])
        heard = mixed if k < 0 else wall if k == 0 else wave
        _fill_wave(delays, source, speed, heard)
        if k < 0:
            whiten(mixed, whitener, mics, wave)
            normalise(wave, mics, scales)
            whiten(wave, whitener, mics, weighted)
            for c in range(CELLS):
                specular[c] = SPECULAR[c] * scales[c]
        else:
            wall_power = power if k == 0 else wall_power
            inner(heard, weighted, mics, factors)
            for c in range(CELLS):
                factors[0, c] *= f32(power) * specular[c]
                factors[1, c] *= f32(power) * specular[c]
            add_times(heard, factors, mics, mixed)
    for c in range(CELLS):
        specular[c] *= f32(USUAL_SHARPNESS * wall_power) * scales[c]

    filled = 0
    for row in range(len(rows)):
        if row >= TANGENTS:
            extent = 0.0
            for m in range(mics):
                extent += abs(offsets[m, row - TANGENTS])
                turn = f32(2 * np.pi * offsets[m, row - TANGENTS] / speed)
                for c in range(CELLS):
                    wave[m, 0, c] = -turn * HERTZ[c] * scales[c] * mixed[m, 1, c]
                    wave[m, 1, c] = turn * HERTZ[c] * scales[c] * mixed[m, 0, c]
            if extent < 1e-6:
                continue
        elif row == ECHO and not (wall_power and wall_gap(centre, mirrors) < BESIDE):
            continue
        filled |= 1 << row
        whiten(mixed if row == DIRECT else wall if row == ECHO else wave, whitener, mics, rows[row])
        if row == DIRECT:
            normalise(rows[row], mics, scales)
            continue
        inner(rows[DIRECT], rows[row], mics, factors)
        for c in range(CELLS):
            factors[0, c], factors[1, c] = ZERO - factors[0, c], ZERO - factors[1, c]
        add_times(rows[DIRECT], factors, mics, rows[row])
        if row == ECHO:
            inner(rows[row], rows[row], mics, factors)
            for m in range(mics):
                for c in range(CELLS):
                    length = np.sqrt(specular[c] / (ONE + specular[c] * factors[0, c]) + TINY)
                    rows[row, m, 0, c] *= length
                    rows[row, m, 1, c] *= length
    return filled
