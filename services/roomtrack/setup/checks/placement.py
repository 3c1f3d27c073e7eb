"""Arrays that are wired, turned or placed otherwise than the room file says, put into words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from roomtrack.room.model import MicArray, Room
from roomtrack.setup.calibration.bearings import (
    LEAST_WINDOWS,
    Bearings,
    bearings_of,
    shared_windows,
    turning,
)
from roomtrack.setup.calibration.kinship import with_the_same_talker
from roomtrack.setup.calibration.listening import Hearing
from roomtrack.setup.calibration.snapshots import WIDEST_ARRAY
from roomtrack.setup.checks.agreement import Change, Jury, Verdict
from roomtrack.setup.checks.findings import CANNOT_TELL, Finding, describe_order
from roomtrack.setup.checks.wiring import check_wiring, clear_windows

MOST_WINDOWS = 60
DOUBTFUL, HOPELESS = 0.7, 1.0  # of the arrays beyond two that still disagree
MOSTLY_SHARED = 0.8  # of what the arrays hear; with less, there are several conversations
ONE_PLACE = 0.6
RADIANS = "its angles are in radians. Write degrees: {}."
_WALK = "Record half a minute of one person talking in several places, with the room quiet."


@dataclass(frozen=True)
class Placement:
    findings: list[Finding]
    compared: set[str] = field(default_factory=set)  # the arrays tested against each other
    talkers: np.ndarray | None = None  # (windows, 3), where those arrays placed them


def check_placement(
    room: Room, hearings: Sequence[Hearing], in_radians: Mapping[str, tuple[np.ndarray, str]]
) -> Placement:
    """`in_radians` has, by name, the microphones and the keys if the angles were radians."""
    findings, sound, miswired = [], [], []
    most_heard = max((hearing.windows_heard for hearing in hearings), default=0)
    for hearing in hearings:
        name, wiring = hearing.array.name, check_wiring(hearing, room.speed_of_sound)
        if hearing.array.aperture > WIDEST_ARRAY:
            text = f"it is over {WIDEST_ARRAY} m wide, so its geometry was not tested by sound."
            findings.append(Finding(name, text, is_problem=False))
        elif wiring and wiring.orders:
            miswired.append((hearing, wiring.orders))
        elif wiring:
            findings.append(Finding(name, wiring.text))
        elif hearing.windows_heard >= LEAST_WINDOWS:
            sound.append(hearing)
            if not len(clear_windows(hearing)):
                text = f"cannot tell whether its channels are in order: speech is faint. {_WALK}"
                findings.append(Finding(name, text, is_problem=False))
        elif len(hearing.live) == 2 and most_heard >= 4 * LEAST_WINDOWS:
            text = (
                "its two channels share no speech, though other arrays hear plenty. One is dead "
                "or processed. Check the wiring and `channels`."
            )
            findings.append(Finding(name, text))
        elif hearing.snapshots:
            text = "cannot tell whether its geometry is right: it heard too little speech. "
            text += "Record some, or use --start."
            findings.append(Finding(name, text, is_problem=False))
    findings += [_misordered(room, hearing, orders, sound) for hearing, orders in miswired]
    if len(sound) < 2 or room.size is None:
        return Placement(findings)
    heard = sum(hearing.windows_heard for hearing in sound)
    sound, windows = _on_shared_talkers(room, sound)
    several = sum(hearing.windows_heard for hearing in sound) < MOSTLY_SHARED * heard
    if len(windows) < LEAST_WINDOWS:
        text = f"cannot tell whether the arrays agree: they share too little clear speech. {_WALK}"
        return Placement([*findings, Finding(None, text, is_problem=False)])
    jury = Jury([_bearings(room, hearing).at(windows) for hearing in sound], room.size)
    findings += _disagreements(room, jury, sound, windows, in_radians, several)
    return Placement(findings, {hearing.array.name for hearing in sound}, jury.places)


def _on_shared_talkers(room: Room, hearings: Sequence[Hearing]) -> tuple[list[Hearing], np.ndarray]:
    """Each array made deaf where it follows a talker of its own, and the windows that are left."""
    snapshots = [hearing.snapshots for hearing in hearings if hearing.snapshots]
    kept = [
        replace(hearing, snapshots=replace(own, strength=own.strength * kin))
        for hearing, own, kin in zip(
            hearings, snapshots, with_the_same_talker(snapshots), strict=True
        )
    ]
    bearings = [_bearings(room, hearing) for hearing in kept]
    windows = shared_windows(bearings, MOST_WINDOWS)
    if len(windows) < 2 * LEAST_WINDOWS:  # two bearings that part still tell something
        windows = shared_windows(bearings, MOST_WINDOWS, least=2)
    return kept, windows


def _bearings(room: Room, hearing: Hearing, mics: np.ndarray | None = None) -> Bearings:
    assert hearing.snapshots
    mics = hearing.array.mics if mics is None else mics
    return bearings_of(mics[hearing.live], hearing.snapshots, room.speed_of_sound)


def _misordered(
    room: Room, hearing: Hearing, orders: list[list[int]], sound: Sequence[Hearing]
) -> Finding:
    """Of orders that a symmetric array cannot tell apart, the other arrays may favour one."""
    live, mics = np.array(hearing.live), hearing.array.mics
    whole = np.tile(np.arange(len(mics)), (len(orders), 1))
    whole[:, live] = live[np.array(orders)]
    if len(orders) > 1 and sound and room.size is not None:
        others = [_bearings(room, other) for other in sound]
        windows = shared_windows([*others, _bearings(room, hearing)], MOST_WINDOWS)
        costs = []
        for order in whole if len(windows) else ():
            arrays = [*others, _bearings(room, hearing, mics[np.argsort(order)])]
            costs.append(Jury([each.at(windows) for each in arrays], room.size).cost())
        whole = whole[[np.argmin(costs)]] if costs else whole
    ways = [describe_order(hearing.array, order.tolist()) for order in whole[:2]]
    return Finding(hearing.array.name, f"{', or '.join(ways)}.")


def _disagreements(
    room: Room,
    jury: Jury,
    hearings: Sequence[Hearing],
    windows: np.ndarray,
    in_radians: Mapping[str, tuple[np.ndarray, str]],
    several: bool,
) -> list[Finding]:
    arrays = [hearing.array for hearing in hearings]

    def exchange(own: int, other: int) -> Bearings | None:
        if len(arrays[own].mics) != len(arrays[other].mics):
            return None
        return _bearings(room, replace(hearings[other], array=arrays[own])).at(windows)

    def cause(change: Change) -> str:
        array = arrays[change.index]
        if change.kind == "radians":
            return RADIANS.format(in_radians[array.name][1])
        if change.kind == "exchanged":
            return f"its audio is swapped with that of {arrays[change.other].name!r}. Swap it back."
        return _misplacement(array, change)

    radians = {
        index: _bearings(room, hearing, in_radians[hearing.array.name][0]).at(windows)
        for index, hearing in enumerate(hearings)
        if hearing.array.name in in_radians
    }
    verdict = jury.verdict(radians, exchange)
    if len(arrays) == 2:
        return [_between_two(arrays, verdict)]
    findings = []
    for change in verdict.changes:
        text = f"it disagrees with the others: {cause(change)}"
        for rival in verdict.rivals:
            if rival.index == change.index and change.kind != "radians":
                text += f" Or else {cause(rival)}"
        if suspects := {arrays[r.index].name for r in verdict.rivals if r.index != change.index}:
            names = " or ".join(map(repr, sorted(suspects)))
            text += f" The fault may instead be in {names}: speech from more places would tell."
        elif jury.same_place > ONE_PLACE and change.kind in ("turned", "mirrored", "moved"):
            text += " An echo can mislead, as the talker stayed put: first check again with a walk."
        findings.append(Finding(arrays[change.index].name, text))
    if len(arrays) < len(room.arrays):
        return findings
    left = verdict.cost / (len(arrays) - 2)
    if left > HOPELESS and not several:
        text = (
            "the arrays disagree about where the talkers are, and no simple change mends that. "
            "Check every position and yaw, and let one person talk at a time."
        )
        findings.append(Finding(None, text))
    elif left > DOUBTFUL:  # as correct arrays do beside walls, or where several talk at once
        text = f"{CANNOT_TELL} whether the arrays' poses are right: they agree poorly. {_WALK}"
        findings.append(Finding(None, text, is_problem=False))
    return findings


def _between_two(arrays: Sequence[MicArray], verdict: Verdict) -> Finding:
    """Two bearings cross somewhere unless they are far out, and then either may be to blame."""
    if not verdict.changes and verdict.cost < HOPELESS:
        text = "cannot tell whether the yaws are right: two arrays nearly always agree. "
        text += "Run `calibrate`."
        return Finding(None, text, is_problem=False)
    text = (
        f"it disagrees with array {arrays[1].name!r}. Either or both are turned, mirrored or "
        "placed otherwise than described, or have rotated channels. Check their positions and run "
        "`calibrate`."
    )
    return Finding(arrays[0].name, text)


def _misplacement(array: MicArray, change: Change) -> str:
    if change.kind == "moved":
        x, y, _ = change.bearings.centre
        distance = np.linalg.norm(change.bearings.centre - array.centre)
        return (
            f"it seems placed {distance:.1f} m from its given position, near x = {x:.1f}, "
            f"y = {y:.1f}. Measure its position again."
        )
    order = _same_as_order(array, change)
    if change.kind == "mirrored":
        rewired = f"{describe_order(array, order)}, or " if order else ""
        return (
            f"its geometry is mirrored. Either {rewired}its microphones are listed the wrong way "
            "round, or it is upside down (set `roll = 180`). Then check its yaw."
        )
    turn = (change.turn_deg + 180) % 360 - 180
    text = f"it seems turned by {turn:+.0f} degrees. Add that to its yaw, or run `calibrate`."
    if abs(turn) > 160 and np.linalg.matrix_rank((array.mics - array.centre)[:, :2], 0.002) < 2:
        text += " A mirrored geometry would sound the same."
    return f"{text} It would sound the same if {describe_order(array, order)}." if order else text


def _same_as_order(array: MicArray, change: Change) -> list[int] | None:
    """The channel order that has the same effect, where the change maps the array on to itself."""
    offsets = array.mics - array.centre
    really = offsets @ turning(change.turn_deg, change.kind == "mirrored").T
    gaps = np.linalg.norm(offsets[:, None] - really, axis=2)
    order: list[int] = gaps.argmin(axis=1).tolist()
    matches = gaps.min(axis=1).max() < 0.08 * array.aperture and len(set(order)) == len(order)
    return order if matches and order != sorted(order) else None
