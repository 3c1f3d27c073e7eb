"""Whether an array's channels changed their order, as they do when a driver loses its place.

A ring whose channels are rotated still hears a plausible talker, so mostly the other arrays tell.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, permutations

import numpy as np

from roomtrack.room.model import MicArray, Room
from roomtrack.setup.calibration.bearings import CLEAR, HEARD, bearings_of, plane_waves, talker_grid
from roomtrack.setup.calibration.kinship import with_the_same_talker
from roomtrack.setup.calibration.snapshots import WIDEST_ARRAY, Snapshots

# Evidence counts about 1 for each window that an order explains and the present one does not.
SURE = 6.0  # correct rooms reach 4 by chance
DOUBTFUL = 2.0
TOLL = 0.15  # that each window takes from the evidence, so that a faint lean never adds up
NEW_SHARE = 0.5  # of the disagreement that an order mends, which must have begun with the slip
CLOSE_CALL = 0.8  # of the best evidence
MISFIT = 0.15  # at which a window counts half against an order
WIDENING = 1.3  # of the bearings' errors, since only gross ones matter here
CANDIDATES = 1000  # places for each window, chosen by the other arrays
SUSPECTS = 4


@dataclass(frozen=True)
class Slip:
    index: int  # of the array
    order: tuple[int, ...]  # microphone m is now heard where `order[m]` was
    window: int  # the first in that order; 0 if it never was in another
    evidence: float
    rivals: tuple["Slip", ...] = ()  # that would explain the sound about as well


def find_slip(room: Room, heard: Mapping[int, Snapshots], least: float = SURE) -> Slip | None:
    """The likeliest change of order in the arrays' snapshots, which cover the same windows."""
    slips = []
    for index, order, present, costs, told in _costs(room, heard):
        gains = present - costs
        after = np.cumsum((gains - TOLL * told)[::-1])[::-1]
        first = int(np.argmax(after * told))
        against = -gains[:first].sum()
        # Only two others can show that an array was out of order from the start.
        throughout = len(heard) > 2 and after[first] > max(0.4 * told.sum(), costs[told].sum())
        midway = against >= DOUBTFUL and _has_risen(present, gains, told, first)
        if after[first] >= least and (midway or throughout):
            slips.append(Slip(index, order, first * midway, float(after[first])))
    if not slips:
        return None
    best = max(slips, key=lambda slip: slip.evidence)
    close = [slip for slip in slips if slip.evidence > CLOSE_CALL * best.evidence]
    if len(close) > 1 and best.window:
        strange = [_strangeness(room, heard, slip, best.window) for slip in close]
        close = [
            s for s, odd in zip(close, strange, strict=True) if odd < 1.5 * min(strange) + 0.02
        ]
    best, *rivals = sorted(close, key=lambda slip: -slip.evidence)
    return replace(best, rivals=tuple(rivals))


def _has_risen(present: np.ndarray, gains: np.ndarray, told: np.ndarray, first: int) -> bool:
    """Arrays that never agreed have another fault, though some order may suit the later talkers."""
    before, after = np.split(np.flatnonzero(told), [told[:first].sum()])
    if not (len(before) and len(after)):
        return True
    return bool(present[after].mean() - present[before].mean() > NEW_SHARE * gains[after].mean())


def can_slip_show(room: Room) -> list[int]:
    """The arrays whose order can be tested."""
    compact = [i for i, array in enumerate(room.arrays) if array.aperture <= WIDEST_ARRAY]
    # Alone, three microphones in any order hear some direction.
    return [] if len(compact) == 1 and len(room.arrays[compact[0]].mics) < 4 else compact


def describe_slip(room: Room, slip: Slip, when: str, mended: bool) -> str:
    """To follow the array's name."""
    array = room.arrays[slip.index]
    if mended:
        channels = [(array.channels or range(len(slip.order)))[each] + 1 for each in slip.order]
        return (
            f"has its channels in another order {when}, as if `channels = {channels}`. They are "
            "put back in order. If it happens again, suspect the sound card's driver."
        )
    others = sorted({room.arrays[each.index].name for each in slip.rivals} - {array.name})
    doubt = f" (or else {' or '.join(map(repr, others))} has)" if others else ""
    return (
        f"has its channels in another order {when}{doubt}. The sound does not show which order, so "
        "talkers are misplaced from then on. Suspect the sound card's driver."
    )


def _costs(
    room: Room, heard: Mapping[int, Snapshots]
) -> Iterator[tuple[int, tuple[int, ...], np.ndarray, np.ndarray, np.ndarray]]:
    """For each array and order: each window's cost now and in that order, and which can tell."""
    speed, kin = room.speed_of_sound, with_the_same_talker(list(heard.values()))
    kin &= kin.sum(axis=0) > 1
    shared = {
        i: replace(s, strength=s.strength * k) for (i, s), k in zip(heard.items(), kin, strict=True)
    }
    grid = talker_grid(room.size) if room.size is not None and kin.any() else None
    suspects = list(heard)
    placed = np.flatnonzero(kin.any(axis=0))  # the other windows fit any place alike
    if grid is not None:
        bearings = {
            i: bearings_of(room.arrays[i].mics, each.at(placed), speed).widened(WIDENING)
            for i, each in shared.items()
        }
        joint = sum(each.costs(grid) for each in bearings.values())
        suspects.sort(key=lambda i: (joint - bearings[i].costs(grid)).min(axis=1).sum())
    for index in suspects[: SUSPECTS if grid is not None else None]:
        array, own = room.arrays[index], shared[index]
        clear = heard[index].strength > CLEAR
        if grid is not None:
            others = joint - bearings[index].costs(grid)
            chosen = np.argpartition(others, CANDIDATES, axis=1)[:, :CANDIDATES]
            points, others = grid[:, chosen].swapaxes(0, 1), np.take_along_axis(others, chosen, 1)
        present = None
        for order in _orders(array):
            arrivals = own.arrivals[:, order]
            misfits = plane_waves(array.mics, arrivals * speed)[2] / (MISFIT + array.aperture / 4)
            costs = clear * misfits**2 / (1 + misfits**2)
            if present is not None and (costs[clear] > 0.3).sum() > clear.sum() - DOUBTFUL:
                continue  # it fits no window
            if grid is not None:
                turned = bearings_of(array.mics, replace(own, arrivals=arrivals), speed).at(placed)
                costs[placed] += (others + turned.widened(WIDENING).costs(points)).min(axis=1)
            if present is None:
                present = costs
            else:
                yield (
                    index,
                    order,
                    present,
                    costs,
                    (own.strength > HEARD) | (clear & (grid is None)),
                )


def _orders(array: MicArray) -> list[tuple[int, ...]]:
    """The present order, and then those that a fault may give."""
    count = len(array.mics)
    if count <= 4:
        return list(permutations(range(count)))
    mics = np.arange(count)
    orders = [np.roll(mics, step) for step in mics]
    orders += [np.r_[0, np.roll(mics[1:], step)] for step in mics[1:-1]]
    orders += [mics[::-1], np.minimum(mics ^ 1, count - 1)]
    for pair in combinations(mics, 2) if count <= 8 else ():
        orders.append(mics.copy())
        orders[-1][list(pair)] = pair[::-1]
    return list(dict.fromkeys(tuple(order.tolist()) for order in orders))


def _strangeness(room: Room, heard: Mapping[int, Snapshots], slip: Slip, window: int) -> float:
    """How far later talkers are from all earlier ones if `slip` is so. People mostly stay put."""
    distances = []
    for index, snapshots in heard.items():
        clear = snapshots.strength > HEARD
        before = snapshots.arrivals[:window][clear[:window]]
        after = snapshots.arrivals[window:][clear[window:]]
        if len(before) and len(after):
            after = after[:, slip.order] if index == slip.index else after
            gaps = np.abs(after[:, None] - before).mean(axis=2).min(axis=1)
            distances.append(np.median(gaps) * room.speed_of_sound / room.arrays[index].aperture)
    return float(np.sum(distances))
