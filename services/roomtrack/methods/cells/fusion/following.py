"""One step of every known source: tested where it is predicted, with no threshold.

This is the track-before-detect update of Vo, Vo, Pham and Suter 2010. Each source has a likelihood
ratio of its own, against what the others explain, so nothing has to be associated.
"""

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import STEP
from roomtrack.methods.cells.fusion import bank as slot
from roomtrack.methods.cells.fusion import motion
from roomtrack.methods.cells.fusion.bank import Bank, belief_of, living
from roomtrack.methods.cells.fusion.bearings import (
    BIASES,
    Aim,
    add_bearings,
    aim_of,
    match,
    take_aim,
)
from roomtrack.methods.cells.fusion.evidence import HISTORY, Geometry, Heard
from roomtrack.methods.cells.fusion.joint import Rivals, against, evidence_of, hearing, join
from roomtrack.methods.cells.fusion.motion import GAITS, SUMMARY
from roomtrack.methods.cells.fusion.small_matrices import copy_into, distance, times, towards
from roomtrack.methods.cells.fusion.space import Bounds, apart
from roomtrack.methods.cells.lanes import each, put
from roomtrack.methods.cells.tuning import Tuning

EVERY = -1  # living source, in place of a slot
LEAST_PRESENCE = 0.08
YOUNG_PATIENCE, PATIENCE_PER_SOUNDED = 0.35, 3.0  # s, and its growth: a click is soon forgotten
SETTLED = 1.0  # s heard, beyond which more adds nothing to a source's worth
LONGEST_PASSING = 3.0  # s that two sounding sources can share a place
AIM_STEPS, AIM_SHIFT, AIM_TURN = 4, 0.025, 0.01  # for which an aim serves, with m and rad
BASELINE_REACH = 0.9  # m within which the long pairs' position is a known source's
BASELINE_INFORMATION = np.diag(np.array([0.15, 0.15, 0.3]) ** -2)


@kernel
def choose_near(position: np.ndarray, centres: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Swap the furthest of the `near` clusters for a nearer one. Returns which were swapped."""
    renewed, worst, best, least = np.zeros(len(near), np.bool_), 0, -1, np.inf
    for n, a in enumerate(near):
        if distance(position, centres[a], 3) > distance(position, centres[near[worst]], 3):
            worst = n
    for a in range(len(centres) * (len(centres) > len(near))):
        taken = False
        for other in near:
            taken |= other == a
        reach = distance(position, centres[a], 3)
        if not taken and reach < least:
            best, least = a, reach
    if least < 0.9 * distance(position, centres[near[worst]], 3):
        near[worst], renewed[worst] = best, True
    return renewed


@kernel
def predict(
    bank: Bank, rivals: Rivals, geometry: Geometry, step: int, bounds: Bounds, tuning: Tuning
) -> None:
    """Move the sources on to this step."""
    for k in range(len(bank.tallies)):
        rivals.claims[step, k] = rivals.presence[step, k] = rivals.standing[k] = 0
    for k in living(bank):
        belief, near, tally = belief_of(bank, k), bank.near[k], bank.tallies[k]
        renewed = choose_near(belief.means[SUMMARY], geometry.centres, near)
        motion.predict(belief, geometry, near, renewed, bounds, tuning)
        if renewed.any():
            bank.about[k, 0] = np.inf  # the aim is at other clusters, so it serves no more
        presence = tally[slot.VIGOUR] / (tally[slot.VIGOUR] + tuning.half_present_vigour)
        rivals.presence[step, k] = max(presence, LEAST_PRESENCE)
        real = max(
            tally[slot.REAL],
            tuning.proven_reality * min(tally[slot.PROVEN] / tuning.proven_seconds, 1),
        )
        rivals.standing[k] = real / (1 + tuning.doubt_floor - real)


@kernel
def _has_left_aim(bank: Bank, k: int) -> bool:
    """Aiming costs most, and the filter allows for a state that is a little off the aim."""
    mean, about = bank.means[k, SUMMARY], bank.about[k]
    left = round(bank.tallies[k, slot.AGE] / STEP) % AIM_STEPS == 0
    for i in range(BIASES, len(mean)):
        left |= abs(mean[i] - about[i]) > AIM_TURN
    return bool(left or distance(mean, about, 3) > AIM_SHIFT)


@kernel
def _chosen(bank: Bank, only: int) -> np.ndarray:
    return living(bank) if only == EVERY else np.full(1, only)


@kernel
def listen(
    bank: Bank,
    only: int,
    aims: Aim,
    rivals: Rivals,
    geometry: Geometry,
    heard: Heard,
    now: int,
    steps: int,
    tuning: Tuning,
) -> None:
    """Sum the bearings of the last `steps`, at each source's belief, and note its evidence."""
    slots = _chosen(bank, only)
    for k in slots:
        copy_into(bank.slopes[k], np.zeros(bank.slopes[k].shape))
        copy_into(bank.curvatures[k], np.zeros(bank.curvatures[k].shape))
        if _has_left_aim(bank, k):
            copy_into(bank.about[k], bank.means[k, SUMMARY])
            covariance = bank.covariances[k, SUMMARY]
            take_aim(geometry, bank.near[k], bank.about[k], covariance, tuning, aim_of(aims, k))
    for age in range(steps - 1, -1, -1):
        step = (now - age) % HISTORY
        for k in slots:
            ratios, hears, near = rivals.ratios[step, k], rivals.hears[step, k], bank.near[k]
            for a in range(len(ratios) * (len(near) < len(ratios))):
                hears[a] = 0
                put(each(1), ratios, a)
            match(geometry, heard, step, near, aim_of(aims, k), tuning.aim_sharpness, ratios)
            for n, chance in enumerate(hearing(bank.about[k], geometry, near, tuning)):
                hears[near[n]] = chance
        for k in slots:
            near, joined, hears = bank.near[k], bank.joined[k], rivals.hears[step, k]
            inverses, share = against(rivals, step, near, k, tuning)
            odds = join(rivals.ratios[step, k], hears, near, inverses, joined)
            bank.tallies[k, slot.SHARE] = share
            add_bearings(
                aim_of(aims, k), near, hears, joined, tuning, bank.slopes[k], bank.curvatures[k]
            )
            rivals.claims[step, k] = evidence_of(odds, share, tuning)
            bank.tallies[k, slot.EVIDENCE] = rivals.claims[step, k]


@kernel
def echoing(bank: Bank, k: int, tuning: Tuning) -> float:
    """Clatter's echoes are held less against others: the judge can tell them from speech."""
    speech = bank.tallies[k, slot.SPEECH]
    return float(tuning.echo_share * (speech + tuning.clatter_echo * (1 - speech)))


@kernel
def separation(
    bank: Bank, k: int, other: int, geometry: Geometry, bounds: Bounds, tuning: Tuning
) -> float:
    """The distance between two sources, but less where no cluster can tell them apart."""
    first, second, turn = bank.means[k, SUMMARY], bank.means[other, SUMMARY], 0.0
    for a in bank.near[k]:
        centre = geometry.centres[a]
        turn = max(turn, distance(towards(centre, first), towards(centre, second), 2))
    return min(
        apart(bounds, first, second), np.inf if bounds.radius else tuning.resolved_range * turn
    )


@kernel
def leak(
    bank: Bank, k: int, claims: np.ndarray, own: float, bounds: Bounds, tuning: Tuning
) -> float:
    """The evidence at a source that may be the echoes of those with more than `own`."""
    leaked = 0.0
    for other in range(len(claims)):
        if claims[other] > own and other != k:
            gap = apart(bounds, bank.about[k], bank.about[other]) / tuning.leak_reach
            leaked += claims[other] * (
                echoing(bank, other, tuning) + tuning.leak_share * np.exp(-gap * gap)
            )
    return leaked


@kernel
def credit(
    bank: Bank,
    rivals: Rivals,
    step: int,
    baseline: np.ndarray,
    bounds: Bounds,
    tuning: Tuning,
) -> int:
    """Count what each source heard for itself. Returns the slot that takes `baseline`, or −1.

    That is a position from long pairs, then its evidence.
    """
    slots, claims, closest, least = living(bank), rivals.claims[step], -1, BASELINE_REACH
    for k in slots:
        claims[k], gap = max(claims[k], 0), distance(baseline, bank.about[k], 2)
        if baseline[3] > 0 and gap < least:
            closest, least = k, gap
    for k in slots:
        own, tally = (
            max(claims[k] - leak(bank, k, claims, claims[k], bounds, tuning), 0),
            bank.tallies[k],
        )
        tally[slot.TRUST] = own / (own + tuning.half_trusted_evidence)
        tally[slot.BY_BASELINES] = baseline[3] * (k == closest)
        _count(bank, k, max(own, tally[slot.BY_BASELINES]), tuning)
    return closest


@kernel
def update(bank: Bank, only: int, geometry: Geometry, bounds: Bounds, tuning: Tuning) -> None:
    for k in _chosen(bank, only):
        tally, heard = (
            bank.tallies[k],
            (bank.near[k], bank.about[k], bank.slopes[k], bank.curvatures[k]),
        )
        tally[slot.FIT] = 0
        if tally[slot.TRUST] > 0:
            tally[slot.FIT] = motion.update(
                belief_of(bank, k), geometry, *heard, tally[slot.TRUST], bounds, tuning
            )


@kernel
def hold_to(bank: Bank, k: int, place: np.ndarray, information: np.ndarray, bounds: Bounds) -> None:
    """Take a direct measurement of the position."""
    about, logs, gap = bank.means[k, SUMMARY].copy(), np.zeros(GAITS), np.empty(3)
    for i in range(3):
        gap[i] = place[i] - about[i]
    motion.weigh(
        belief_of(bank, k), about, np.eye(3), 0, times(information, gap), information, logs
    )
    motion.conclude(belief_of(bank, k), logs, bounds)


@kernel
def _count(bank: Bank, k: int, evidence: float, tuning: Tuning) -> None:
    tally = bank.tallies[k]
    tally[slot.AGE] += STEP
    tally[slot.SILENCE] += STEP
    tally[slot.VIGOUR] += tuning.vigour_rate * (evidence - tally[slot.VIGOUR])
    if evidence > tuning.heard_evidence:
        tally[slot.SILENCE] = 0
        tally[slot.SOUNDED] += STEP
        tally[slot.PROVEN] += STEP * tally[slot.REAL] ** 4


@kernel
def _worth(tally: np.ndarray) -> float:
    return float(tally[slot.REAL] * (1 + min(tally[slot.SOUNDED], SETTLED)))


@kernel
def retire(bank: Bank, geometry: Geometry, bounds: Bounds, tuning: Tuning) -> None:
    """Drop the silent. Two sources may pass each other, but cannot stay in one place."""
    tallies, slots = bank.tallies, living(bank)
    for k in slots:
        own, crowded = tallies[k], False
        patience = YOUNG_PATIENCE + PATIENCE_PER_SOUNDED * own[slot.SOUNDED]
        gone = own[slot.SILENCE] > min(patience, tuning.patience)
        for j in slots:
            other = tallies[j]
            if j == k or not other[slot.SERIAL]:
                continue
            if separation(bank, k, j, geometry, bounds, tuning) < tuning.same_place:
                crowded = True
                if _worth(other) >= _worth(own):
                    twin = own[slot.PROVEN] < tuning.proven_seconds
                    gone |= twin or own[slot.CROWDED] > LONGEST_PASSING
        own[slot.CROWDED] = (own[slot.CROWDED] + STEP) * crowded
        if gone:
            own[slot.SERIAL] = 0
