"""Finding new sources. What nobody explains is summed on a coarse grid, and a peak of that sum is
then tested at its exact position over the last few steps."""

from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import ZERO, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells.fusion import bank as slot
from roomtrack.methods.cells.fusion import motion
from roomtrack.methods.cells.fusion.bank import Bank, belief_of, living
from roomtrack.methods.cells.fusion.evidence import HISTORY, Evidence, Geometry
from roomtrack.methods.cells.fusion.following import echoing, hold_to, leak
from roomtrack.methods.cells.fusion.grid import Grid
from roomtrack.methods.cells.fusion.joint import Rivals, against, hearing, scan
from roomtrack.methods.cells.fusion.motion import SUMMARY
from roomtrack.methods.cells.fusion.places import Places, likeliest_seat, seatness
from roomtrack.methods.cells.fusion.small_matrices import distance, invert
from roomtrack.methods.cells.fusion.space import Bounds, apart
from roomtrack.methods.cells.references import by_reference
from roomtrack.methods.cells.tuning import Tuning

DISMISSED, DISMISSED_WITHIN = 0.3, 0.4  # novelty is scaled so, within so many metres of a failure


@by_reference
class Novelty(NamedTuple):
    """By grid point."""

    sums: np.ndarray
    welcomes: np.ndarray  # nats by which a known seat lowers the threshold
    points: np.ndarray
    nearest: np.ndarray
    hears: np.ndarray
    rows: np.ndarray  # of `Evidence.ratios`
    patches: np.ndarray


def new_novelty(grid: Grid, evidence: Evidence, tuning: Tuning) -> Novelty:
    hears = _hearing_everywhere(grid.points, evidence.geometry, grid.nearest, tuning)
    sums, welcomes = np.zeros((2, len(grid.points)), np.float32)
    points, nearest = np.ascontiguousarray(grid.points), np.ascontiguousarray(grid.nearest)
    rows = np.take_along_axis(evidence.rows_of_point, nearest, axis=1)
    return Novelty(sums, welcomes, points, nearest, hears, rows, grid.patches)


@kernel
def _hearing_everywhere(
    points: np.ndarray, geometry: Geometry, nearest: np.ndarray, tuning: Tuning
) -> np.ndarray:
    hears = np.empty(nearest.shape, np.float32)
    for point in range(len(points)):
        for n, chance in enumerate(hearing(points[point], geometry, nearest[point], tuning)):
            hears[point, n] = chance
    return hears


@kernel
def best_candidate(
    novelty: Novelty,
    ratios: np.ndarray,
    bank: Bank,
    rivals: Rivals,
    step: int,
    least: float,
    tuning: Tuning,
) -> int:
    """Add a step. Returns the grid point with the most novelty above `least`, or −1."""
    sums, best = novelty.sums, -1
    for patch in range(len(novelty.patches) - 1):
        own = slice(novelty.patches[patch], novelty.patches[patch + 1])
        inverses, share = against(rivals, step, novelty.nearest[own.start], -1, tuning)
        heard = ratios, novelty.rows[own], novelty.hears[own]
        scan(*heard, inverses, share, tuning.independence, sums[own])
    echoes = 0.0
    for k in living(bank):
        echoes += echoing(bank, k, tuning) * rivals.claims[step, k]
    lent, highest, decay = f32(echoes), f32(least), f32(tuning.novelty_decay)
    for point in range(len(sums)):
        value = max(sums[point] - lent, ZERO)
        if value + novelty.welcomes[point] > highest:
            best, highest = point, value + novelty.welcomes[point]
        sums[point] = decay * value
    return best


@kernel
def settle(novelty: Novelty, point: int, born: bool, ceiling: float) -> None:
    sums, points = novelty.sums, novelty.points
    for other in range(len(sums)):
        if born:  # much of the novelty elsewhere was this source's, seen along single bearings
            sums[other] = min(sums[other], ceiling)
        elif distance(points[point], points[other], 2) < DISMISSED_WITHIN:
            sums[other] *= DISMISSED


@kernel
def begin(
    bank: Bank,
    k: int,
    start: np.ndarray,
    spread: float,
    geometry: Geometry,
    bounds: Bounds,
    tuning: Tuning,
) -> None:
    """Give a free slot the prior of a source near `start`."""
    for index in range(slot.TALLIES):
        bank.tallies[k, index] = index == slot.TRUST
    motion.start(belief_of(bank, k), geometry, bank.near[k], start, spread, bounds, tuning)


@kernel
def strongest_run(
    bank: Bank, k: int, claims: np.ndarray, now: int, steps: int, bounds: Bounds, tuning: Tuning
) -> tuple[float, int]:
    """A candidate's evidence and steps, if they began in whichever of the last `steps` is best."""
    total, strength, spoken = 0.0, -np.inf, 1
    for age in range(steps):
        own = claims[(now - age) % HISTORY]
        total += own[k] - leak(bank, k, own, 0.0, bounds, tuning)
        if total > strength:
            strength, spoken = total, age + 1
    return strength, spoken


@kernel
def admit(
    bank: Bank,
    k: int,
    rivals: Rivals,
    places: Places,
    now: int,
    strength: float,
    spoken: int,
    threshold: float,
    bounds: Bounds,
    tuning: Tuning,
) -> bool:
    """Whether a candidate is strong enough, and clear of the others. If so it becomes a rival."""
    position, tally = bank.means[k, SUMMARY], bank.tallies[k]
    born = strength > threshold * (1 - tuning.seat_discount * seatness(places, position, bounds))
    vigour = max(strength, 0) / spoken * min(spoken * tuning.vigour_rate, 1)
    for other in living(bank):
        if born and apart(bounds, position, bank.means[other, SUMMARY]) < tuning.elbow_room:
            # Or a faint talker would lose their past whenever louder ones mask them.
            held = tuning.speaker_vigour * bank.tallies[other, slot.SPEAKING]
            born = vigour > tuning.outshines * (bank.tallies[other, slot.VIGOUR] + held)
            bank.tallies[other, slot.SERIAL] *= not born
    for age in range(HISTORY):
        step, counts = (now - age) % HISTORY, born and age < spoken
        rivals.presence[step, k] = counts
        rivals.claims[step, k] = max(rivals.claims[step, k], 0) * counts
    tally[slot.BORN_WITH], tally[slot.VIGOUR] = strength, vigour
    tally[slot.TRUST] = tally[slot.FIT] = 0
    return born


@kernel
def seat(bank: Bank, k: int, places: Places, bounds: Bounds, tuning: Tuning) -> None:
    """Build on all that was learnt of the seat, where a newborn may be in one."""
    p = likeliest_seat(places, bank.means[k, SUMMARY], bank.covariances[k, SUMMARY], bounds, tuning)
    if p >= 0:
        bank.weights[k, motion.SEATED] *= tuning.seat_stillness
        bank.weights[k, motion.STANDING] *= tuning.seat_stillness
        spread = places.covariances[p].copy()
        for i in range(3):
            spread[i, i] += tuning.fidget**2
        hold_to(bank, k, places.positions[p], invert(spread)[0], bounds)
