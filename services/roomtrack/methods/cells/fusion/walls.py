"""Finding each place's echoes from the walls: their azimuths, and how much further they came.

Bearings alone cannot tell a turned array from a talker who sits elsewhere, but the talker's image
in a wall can. An echo within a frame of the direct sound leaves a ripple across the cells, in the
part of their vectors that the direct sound does not explain. That part is summed while a head
hardly moves, and then matched with echoes at azimuths and lags round the expected ones.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import TINY
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.edge.kernels import inner, whiten
from roomtrack.methods.cells.fusion.bearings import OWN, Aim
from roomtrack.methods.cells.fusion.evidence import Geometry
from roomtrack.methods.cells.fusion.small_matrices import copy_into, distance, dot, towards
from roomtrack.methods.cells.fusion.steering import AXIS, DIRECT, PLACE, STRENGTH, WALLS, fill_wave
from roomtrack.methods.cells.lanes import (
    aligned,
    complex_at,
    conj,
    each,
    im,
    phasor,
    put,
    re,
    real_at,
    sqrt,
    squared,
    total,
)
from roomtrack.methods.cells.references import by_reference

RUN_STEPS = 8  # that are summed before each match
KEPT = 0.997  # of the earlier matches, by each new one
TURNS, TURN_STEP = 13, 0.035  # rad
RIVALS = 2  # the ceiling's and the floor's directions, whose echoes leak into any other
LAGS, LAG_STEP = 41, 0.02  # m
SHORTEST, LONGEST = 0.6, 2.8  # m of extra path: between the direct sound's blur and a frame's end
LEAST_ANGLE = 0.3  # rad between the direct sound and the echo
# Of an echo: rad, as the array is stated; m; its match over the mean; rad to half of that; runs.
AZIMUTH, EXTRA_PATH, CONTRAST, WIDTH, RUNS = range(FINDINGS := 5)


@by_reference
class Soundings(NamedTuple):
    """By place and, where they have a second axis, near cluster."""

    steps: np.ndarray  # heard since the place was new
    anchors: np.ndarray  # (3,): the position about whose echoes the matches lie
    leftovers: np.ndarray  # (mics, 2, CELLS), summed over this run
    weights: np.ndarray  # (CELLS,), likewise
    matches: np.ndarray  # (WALLS, TURNS + RIVALS, LAGS)
    echoes: np.ndarray  # (WALLS, FINDINGS); the contrast is 0 where none is found


def new_soundings(places: int, near: int, mics: int) -> Soundings:
    def zeros(*shape: int) -> np.ndarray:
        return np.zeros((places, near, *shape), np.float32)

    run = aligned(zeros(mics, 2, CELLS)), aligned(zeros(CELLS))
    found = zeros(WALLS, TURNS + RIVALS, LAGS), zeros(WALLS, FINDINGS)
    return Soundings(np.zeros(places, np.int64), np.zeros((places, 3)), *run, *found)


@kernel
def image_in(wall: np.ndarray, position: np.ndarray) -> np.ndarray:
    image, axis = position[:3].copy(), int(wall[AXIS])
    image[axis] = 2 * wall[PLACE] - image[axis]
    return image


@kernel
def expected_echo(centre: np.ndarray, image: np.ndarray, source: np.ndarray) -> tuple[float, float]:
    """Its azimuth and extra path."""
    azimuth = np.arctan2(image[1] - centre[1], image[0] - centre[0])
    return float(azimuth), distance(image, centre, 3) - distance(source, centre, 3)


@kernel
def _is_distinct(wall: np.ndarray, centre: np.ndarray, source: np.ndarray) -> bool:
    image = image_in(wall, source)
    apart = dot(towards(centre, image), towards(centre, source)) < np.cos(LEAST_ANGLE)
    extra = distance(image, centre, 3) - distance(source, centre, 3)
    return bool(wall[STRENGTH] > 0 and apart and SHORTEST < extra < LONGEST)


@kernel
def sound_out(
    soundings: Soundings,
    p: int,
    position: np.ndarray,
    near: np.ndarray,
    aim: Aim,
    vectors: np.ndarray,
    geometry: Geometry,
    poses: np.ndarray,
) -> None:
    """Add one step's `vectors`, by cluster, of a source that keeps still at place `p`."""
    if soundings.steps[p] == 0:
        copy_into(soundings.anchors[p], position)
        for n in range(len(near)):
            _end_run(soundings, p, n)
            for w in range(WALLS):
                soundings.echoes[p, n, w, RUNS] = soundings.echoes[p, n, w, CONTRAST] = 0
    soundings.steps[p] += 1
    for n, a in enumerate(near):
        mics, leftover = geometry.mic_counts[a], soundings.leftovers[p, n]
        direct, own = aim.rows[n, 0, DIRECT, :mics], real_at(aim.terms, n, OWN)
        along = inner(direct, vectors[a], mics)
        for m in range(mics):
            across = complex_at(vectors, a, m) - along * complex_at(direct, m)
            put(complex_at(leftover, m) + own * conj(along) * across, leftover, m)
        put(real_at(soundings.weights, p, n) + own, soundings.weights, p, n)
        if soundings.steps[p] % RUN_STEPS == 0:
            for w in range(WALLS):
                _match(soundings, p, n, w, direct, geometry, a, poses[a])
            _end_run(soundings, p, n)


@kernel
def _end_run(soundings: Soundings, p: int, n: int) -> None:
    put(each(0), soundings.weights, p, n)
    for m in range(soundings.leftovers.shape[2]):
        put(each(0j), soundings.leftovers, p, n, m)


@kernel
def _match(
    soundings: Soundings,
    p: int,
    n: int,
    w: int,
    direct: np.ndarray,
    geometry: Geometry,
    a: int,
    pose: np.ndarray,
) -> None:
    wall, anchor, stated = geometry.mirrors[a, w], soundings.anchors[p], geometry.centres[a].copy()
    for i in range(3):
        stated[i] -= pose[i]
    if not _is_distinct(wall, stated, anchor):
        return
    image, mics, per_metre = image_in(wall, anchor), len(direct), geometry.turns_per_metre
    azimuth, extra = expected_echo(stated, image, anchor)
    reach, source, unbiased = distance(image, stated, 2), np.empty(3), np.zeros(3)
    wave, white = np.empty_like(direct), np.empty_like(direct)
    matches, echo = soundings.matches[p, n, w], soundings.echoes[p, n, w]
    kept = KEPT * (echo[RUNS] > 0)
    first = phasor((extra - LAGS // 2 * LAG_STEP) * real_at(per_metre))
    onwards = phasor(LAG_STEP * real_at(per_metre))
    for t in range(TURNS + RIVALS):
        if t < TURNS:
            turned = azimuth + (t - TURNS // 2) * TURN_STEP + pose[3]
            source[0], source[1] = reach * np.cos(turned), reach * np.sin(turned)
            source[2] = image[2] - stated[2]
        else:
            for i, value in enumerate(image_in(geometry.mirrors[a, WALLS + t - TURNS], anchor)):
                source[i] = value - geometry.centres[a, i]
        fill_wave(geometry.offsets[a, :mics], source, unbiased, per_metre, wave)
        whiten(wave, geometry.whiteners[a], white)
        shared, length = inner(direct, white, mics), re(inner(white, white, mics)) + TINY
        across = 1 - squared(shared) / length
        scale = 1 / (total(across * real_at(soundings.weights, p, n)) + 0.1)
        ripple = inner(white, soundings.leftovers[p, n], mics) * first / sqrt(length)
        for lag in range(LAGS):
            power = total(re(ripple)) ** 2 + total(im(ripple)) ** 2
            matches[t, lag] = kept * matches[t, lag] + scale * power
            ripple *= onwards
    echo[RUNS] += 1
    _find_peak(matches, azimuth, extra, echo)


@kernel
def _find_peak(matches: np.ndarray, azimuth: float, extra: float, echo: np.ndarray) -> None:
    t = lag = 0
    for column in range(LAGS):
        best = int(matches[:, column].argmax())
        if best < TURNS and matches[best, column] > matches[t, lag]:
            t, lag = best, column
    echo[CONTRAST] = 0
    if 0 < t < TURNS - 1 and 0 < lag < LAGS - 1 and matches[t, lag - 1 : lag + 2].argmax() == 1:
        turn, bend = _vertex(matches[t - 1, lag], matches[t, lag], matches[t + 1, lag])
        later, _ = _vertex(matches[t, lag - 1], matches[t, lag], matches[t, lag + 1])
        echo[AZIMUTH] = azimuth + (t + turn - TURNS // 2) * TURN_STEP
        echo[EXTRA_PATH] = extra + (lag + later - LAGS // 2) * LAG_STEP
        echo[CONTRAST] = matches[t, lag] / matches[:TURNS].mean()
        echo[WIDTH] = TURN_STEP / np.sqrt(bend)


@kernel
def _vertex(before: float, peak: float, after: float) -> tuple[float, float]:
    """Where the parabola through three values peaks, and its relative curvature."""
    bend = 2 * peak - before - after + TINY
    return float((after - before) / (2 * bend)), float(bend / peak)
