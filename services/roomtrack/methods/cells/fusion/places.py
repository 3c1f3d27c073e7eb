"""The places that sound has come from, and what it was like.

They give newborns their seats, tell the judge where clatter and echoes live, and hold the bearings
from which the arrays are trued up.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import STEP
from roomtrack.methods.cells.fusion import bank as slot
from roomtrack.methods.cells.fusion.bank import Bank, living, stillness
from roomtrack.methods.cells.fusion.bearings import BIASES, Aim, aim_of, jacobian, usual_bias
from roomtrack.methods.cells.fusion.evidence import Geometry, Heard
from roomtrack.methods.cells.fusion.motion import SUMMARY
from roomtrack.methods.cells.fusion.small_matrices import (
    copy_into,
    dot,
    invert,
    times,
    towards,
)
from roomtrack.methods.cells.fusion.space import Bounds, apart
from roomtrack.methods.cells.fusion.walls import Soundings, sound_out
from roomtrack.methods.cells.references import by_reference
from roomtrack.methods.cells.tuning import Tuning

MOST_PLACES = 128
WIDTH = 0.35  # m
# Seconds heard: as the loudest source, with speech and without; beside a louder one; seated.
# Then the seconds for which it was a talker, and their vigour summed over those.
SPOKE, CLATTERED, FOLLOWED, SAT, TALKED, VIGOUR = range(TALLIES := 6)
LONG_HEARD = 10.0  # s, beyond which a tally tells no more
HALF_SEAT = 0.5  # s sat
POSITION_STEPS = 120.0  # over which a place's position is averaged
KEPT = 1 - STEP / 120  # of all that is known, each time that a place is heard: arrays get moved
LEADS = 0.5  # share of the loudest source's vigour
SOUNDING_WEIGHT = 0.15  # from which a step counts towards the echoes
SEAT_GATE = 6.0  # squared deviations
POSE = 4  # a cluster's correction is a shift in x, y and z, and a turn


@by_reference
class Places(NamedTuple):
    positions: np.ndarray
    covariances: np.ndarray  # (3, 3), of the last source there
    tallies: np.ndarray
    near: np.ndarray
    curvatures: np.ndarray  # (near, 3, 3), summed
    pulls: np.ndarray  # (near, 3): the sum of curvature × the bearing's error in the stated pose
    abouts: np.ndarray  # (4,): the positions that those errors are from, summed; then the weight


def new_places(near: int) -> Places:
    def zeros(*shape: int, dtype: type = float) -> np.ndarray:
        return np.zeros((MOST_PLACES, *shape), dtype)

    bearings = zeros(near, dtype=np.int64), zeros(near, 3, 3), zeros(near, 3), zeros(4)
    return Places(zeros(3), zeros(3, 3), zeros(TALLIES), *bearings)


@kernel
def history_at(places: Places, position: np.ndarray, bounds: Bounds) -> np.ndarray:
    """The tallies of the places round a position."""
    total = np.zeros(TALLIES)
    for p in range(MOST_PLACES):
        gap = apart(bounds, places.positions[p], position) / WIDTH
        if gap < 2.5:
            for index in range(TALLIES):
                total[index] += np.exp(-0.7 * gap * gap) * places.tallies[p, index]
    return total


@kernel
def seatness(places: Places, position: np.ndarray, bounds: Bounds) -> float:
    sat = history_at(places, position, bounds)[SAT]
    return float(sat / (sat + HALF_SEAT))


@kernel
def mark_seats(
    places: Places, points: np.ndarray, bounds: Bounds, scale: float, marks: np.ndarray
) -> None:
    """Fill `marks` with `scale` at the points beside a seat."""
    for point in range(len(points)):
        marks[point] = 0
    for p in range(MOST_PLACES):
        if places.tallies[p, SAT] > HALF_SEAT:
            for point in range(len(points)):
                if apart(bounds, points[point], places.positions[p]) < WIDTH:
                    marks[point] = scale


@kernel
def likeliest_seat(
    places: Places, position: np.ndarray, covariance: np.ndarray, bounds: Bounds, tuning: Tuning
) -> int:
    """The seat that an uncertain position is compatible with, or −1."""
    best, least, spread, gap = -1, SEAT_GATE, np.empty((3, 3)), np.empty(3)
    for p in range(MOST_PLACES):
        if places.tallies[p, SAT] > HALF_SEAT and apart(bounds, places.positions[p], position) < 1:
            for i in range(3):
                gap[i] = places.positions[p, i] - position[i]
                for j in range(3):
                    spread[i, j] = covariance[i, j] + tuning.fidget**2 * (i == j)
            misfit = dot(gap, times(invert(spread)[0], gap)) + HALF_SEAT / places.tallies[p, SAT]
            if misfit < least:
                best, least = p, misfit
    return best


@kernel
def pose_slopes(geometry: Geometry, a: int, position: np.ndarray) -> np.ndarray:
    """(3, POSE): how a bearing changes if the cluster is really shifted and turned."""
    slopes, moving = np.zeros((3, POSE)), jacobian(geometry, a, position)
    unit = towards(geometry.centres[a], position)
    for i in range(3):
        for j in range(3):
            slopes[i, j] = -moving[i, j]
    slopes[0, 3], slopes[1, 3] = unit[1], -unit[0]
    return slopes


@kernel
def _place_for(places: Places, position: np.ndarray, bounds: Bounds) -> int:
    """The nearest place, or else the least heard, emptied."""
    nearest, least, poorest, poorest_heard = -1, WIDTH, 0, np.inf
    for p in range(MOST_PLACES):
        heard = (
            places.tallies[p, SPOKE] + places.tallies[p, CLATTERED] + places.tallies[p, FOLLOWED]
        )
        gap = apart(bounds, places.positions[p], position)
        if heard and gap < least:
            nearest, least = p, gap
        if heard < poorest_heard:
            poorest, poorest_heard = p, heard
    if nearest >= 0:
        return nearest
    for p in range(MOST_PLACES):  # or a full memory would take nothing new
        for index in range(TALLIES):
            places.tallies[p, index] *= 0 if p == poorest else 1 - min(poorest_heard, 1) / 100
    places.near[poorest, 0] = -1
    return poorest


@kernel
def remember(
    places: Places,
    soundings: Soundings,
    bank: Bank,
    aims: Aim,
    geometry: Geometry,
    heard: Heard,
    step: int,
    poses: np.ndarray,
    bounds: Bounds,
    tuning: Tuning,
) -> None:
    """Add this step's sounding sources. `poses` (clusters, POSE) are the corrections in force."""
    slots, loudest = living(bank), 0.0
    for k in slots:
        loudest = max(loudest, bank.tallies[k, slot.VIGOUR])
    for k in slots:
        own, position = bank.tallies[k], bank.means[k, SUMMARY, :3]
        if own[slot.SILENCE] > 0 or own[slot.SOUNDED] < 3 * STEP:
            continue
        p, leads = (
            _place_for(places, position, bounds),
            min(own[slot.VIGOUR] / (LEADS * loudest), 1),
        )
        tally, leads = places.tallies[p], leads * leads
        for index in range(TALLIES):
            tally[index] *= KEPT
        tally[SPOKE] += STEP * leads * own[slot.SPEECH]
        tally[CLATTERED] += STEP * leads * (1 - own[slot.SPEECH])
        tally[FOLLOWED] += STEP * (1 - leads)
        tally[SAT] += STEP * own[slot.REAL] * own[slot.SPEECH] * stillness(bank, k) ** 4
        tally[TALKED] += STEP * own[slot.SPEAKING]
        tally[VIGOUR] += STEP * own[slot.SPEAKING] * own[slot.VIGOUR]
        rate = max(STEP / (tally[SPOKE] + tally[CLATTERED] + tally[FOLLOWED]), 1 / POSITION_STEPS)
        for i in range(3):
            places.positions[p, i] += min(rate, 1) * (position[i] - places.positions[p, i])
            for j in range(3):
                places.covariances[p, i, j] = bank.covariances[k, SUMMARY, i, j]
        weight = leads * own[slot.TRUST] * own[slot.REAL] ** 2
        if not _add_bearings(places, p, bank, k, weight, geometry, poses, tuning):
            soundings.steps[p] = 0
        if not bounds.radius and weight * stillness(bank, k) > SOUNDING_WEIGHT:
            aimed = bank.near[k], aim_of(aims, k), heard.vectors[step]
            sound_out(soundings, p, position, *aimed, geometry, poses)


@kernel
def _add_bearings(
    places: Places,
    p: int,
    bank: Bank,
    k: int,
    weight: float,
    geometry: Geometry,
    poses: np.ndarray,
    tuning: Tuning,
) -> bool:
    """Returns whether the earlier ones still hold."""
    about, kept, sharpness = bank.about[k], KEPT, 0.0
    for n, a in enumerate(bank.near[k]):
        kept *= places.near[p, n] == a
    copy_into(places.near[p], bank.near[k])
    for n, a in enumerate(bank.near[k]):
        error, _ = usual_bias(geometry, a, about[:3], False, tuning)
        slopes, curvature = pose_slopes(geometry, a, about[:3]), bank.curvatures[k, n]
        for i in range(3):
            corrected = dot(slopes[i], poses[a]) + slopes[i, 3] * poses[a, 3]
            error[i] = about[BIASES + 3 * n + i] - error[i] + corrected
        for i in range(3):
            pull = bank.slopes[k, n, i] + dot(curvature[i], error)
            places.pulls[p, n, i] = kept * places.pulls[p, n, i] + weight * pull
            for j in range(3):
                summed = kept * places.curvatures[p, n, i, j]
                places.curvatures[p, n, i, j] = summed + weight * curvature[i, j]
            sharpness += weight * curvature[i, i]
    for i in range(4):
        places.abouts[p, i] = kept * places.abouts[p, i] + sharpness * (about[i] if i < 3 else 1)
    return kept > 0
