"""Whether an array's channels changed their order, as they do when a driver loses its place.

A ring whose channels are rotated still hears a plausible talker, so mostly the other arrays tell.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations, permutations

import numpy as np

from roomtrack.room.geometry import rotation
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
TURN_DISCOUNT = 0.9  # of a turn's evidence against an order's
MISFIT = 0.15  # at which a window counts half against an order
WIDENING = 1.3  # of the bearings' errors, since only gross ones matter here
CANDIDATES = 1000  # places for each window, chosen by the other arrays
SUSPECTS = 4


@dataclass(frozen=True)
class Slip:
    """A change to one array: another order of its channels, or else another pose."""

    index: int  # of the array
    order: tuple[int, ...] = ()  # microphone m is now heard where `order[m]` was
    turn_deg: float = 0.0  # anticlockwise; without this or an order, it was slid
    window: int = 0  # the first with the change; 0 if it was always so
    since: int | None = None  # the last without it, where that is not the one before
    evidence: float = 0.0
    rivals: tuple["Slip", ...] = ()  # that would explain the sound about as well

    def undo(self, array: MicArray, arrivals: np.ndarray) -> np.ndarray:
        """(windows, mics) as they would have been without it."""
        if self.order:
            return arrivals[:, self.order]
        offsets = array.mics - array.centre
        along = arrivals @ np.linalg.pinv(offsets, 0.1).T
        return np.asarray(arrivals + (along @ rotation(self.turn_deg).T - along) @ offsets.T)

    def merit(self) -> float:
        """A ring turned by one microphone sounds like rotated channels, which can be put back."""
        return self.evidence * (1 if self.order else TURN_DISCOUNT)


def find_slip(room: Room, heard: Mapping[int, Snapshots], least: float = SURE) -> Slip | None:
    """The likeliest change of order in the arrays' snapshots, which cover the same windows.

    Where a turn explains the sound better than the order that seemed to, it is the turn.
    """
    slips = _likely(room, heard, least, turn_step_deg=360)
    if slips and least > DOUBTFUL:
        slips = _likely(room, heard, least, turn_step_deg=10)
    if not slips:
        return None
    best = max(slips, key=Slip.merit)
    close = [slip for slip in slips if slip.evidence > CLOSE_CALL * best.evidence]
    if len(close) > 1 and best.window:
        strange = [_strangeness(room, heard, slip, best.window) for slip in close]
        close = [
            s for s, odd in zip(close, strange, strict=True) if odd < 1.5 * min(strange) + 0.02
        ]
    best, *rivals = sorted(close, key=Slip.merit, reverse=True)
    rivals = [r for r in rivals if r.index != best.index or (r.order and best.order)]
    return replace(best, rivals=tuple(rivals))


def _likely(
    room: Room, heard: Mapping[int, Snapshots], least: float, turn_step_deg: int
) -> list[Slip]:
    slips = []
    for slip, present, costs, told in _costs(room, heard, turn_step_deg):
        gains = present - costs
        after = np.cumsum((gains - TOLL * told)[::-1])[::-1]
        first = int(np.argmax(after * told))
        against = -gains[:first].sum()
        # Only two others can show that an array was out of order from the start.
        throughout = len(heard) > 2 and after[first] > max(0.4 * told.sum(), costs[told].sum())
        midway = against >= DOUBTFUL and _has_risen(present, gains, told, first)
        if after[first] >= least and (midway or throughout):
            slips.append(replace(slip, window=first * midway, evidence=float(after[first])))
    return slips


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


def describe_slip(room: Room, slip: Slip, when: str) -> str:
    """To follow the array's name."""
    array = room.arrays[slip.index]
    others = sorted({room.arrays[each.index].name for each in slip.rivals} - {array.name})
    doubt = f" (or else {' or '.join(map(repr, others))} is at fault)" if others else ""
    if not slip.order:
        how = f"turned by about {slip.turn_deg:+.0f} degrees" if slip.turn_deg else "moved"
        return (
            f"is {how} {when}{doubt}, so talkers may be misplaced. Put it back, or run "
            "`roomtrack calibrate` on sound from after that."
        )
    if slip.rivals:
        return (
            f"has its channels in another order {when}{doubt}. The sound does not show which, so "
            "talkers are misplaced from then on. Suspect the sound card's driver, or a knock."
        )
    channels = [(array.channels or range(len(slip.order)))[each] + 1 for each in slip.order]
    return (
        f"has its channels in another order {when}, as if `channels = {channels}`. They are put "
        "back in order. Unless someone turned it, suspect the sound card's driver."
    )


def _costs(
    room: Room, heard: Mapping[int, Snapshots], turn_step_deg: int
) -> Iterator[tuple[Slip, np.ndarray, np.ndarray, np.ndarray]]:
    """For each hypothesis: each window's cost now and with it undone, and which can tell."""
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
        for slip in hypotheses(room, index, turn_step_deg):
            arrivals = slip.undo(array, own.arrivals)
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
                yield slip, present, costs, (own.strength > HEARD) | (clear & (grid is None))


def hypotheses(room: Room, index: int, turn_step_deg: int) -> list[Slip]:
    """No change, then other orders, then turns if the array tells all azimuths apart."""
    array = room.arrays[index]
    spans = np.linalg.svd((array.mics - array.centre)[:, :2], compute_uv=False)
    turns = range(turn_step_deg, 360, turn_step_deg) if spans[1] > 0.3 * spans[0] else ()
    return [
        *(Slip(index, order) for order in _orders(array)),
        *(Slip(index, turn_deg=(turn + 180) % 360 - 180) for turn in turns),
    ]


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
            after = slip.undo(room.arrays[index], after) if index == slip.index else after
            gaps = np.abs(after[:, None] - before).mean(axis=2).min(axis=1)
            distances.append(np.median(gaps) * room.speed_of_sound / room.arrays[index].aperture)
    return float(np.sum(distances))
