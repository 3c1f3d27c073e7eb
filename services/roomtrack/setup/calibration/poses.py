"""Each array's yaw and position from someone who walks and talks, with how sure they are."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.room.model import Room
from roomtrack.setup.calibration.adjustment import YAW, Fit, Problem, X, Y, adjust
from roomtrack.setup.calibration.bearings import (
    LEAST_WINDOWS,
    Bearings,
    bearings_of,
    shared_windows,
)
from roomtrack.setup.calibration.delays import Delays, measure_delays
from roomtrack.setup.calibration.listening import Hearing, listen
from roomtrack.setup.calibration.snapshots import WIDEST_ARRAY
from roomtrack.setup.take import open_take

log = logging.getLogger(__name__)

LISTENED_SECONDS = 180
MOST_WINDOWS = 200
TAPE_ERROR = 0.15  # m along each axis, assumed of the given positions
BASELINE_ERROR = 0.03  # m; the same for two arrays, where nothing else can fix the scale
WORST_YAW_DEG = 5.0  # a result less sure than this is not used
WORST_POSITION = 0.1  # m
LEAST_SWEEP = 0.2  # rad; a talker who stays this near one bearing is standing still
WORST_DISAGREEMENT = 0.55
_UNMODELLED = 1.5  # widens the errors, since reflections bias neighbouring places alike

_WALK = "Record a minute of one person talking while walking twice round the room."


@dataclass(frozen=True)
class Correction:
    """How one array differs from its description. None stands for what stays undetermined.

    Uncertainties are standard deviations relative to the other arrays.
    """

    turn_deg: float | None = None  # anticlockwise about the array's centre
    turn_uncertainty_deg: float | None = None
    shift: tuple[float, float] | None = None
    shift_uncertainty: float | None = None
    reason: str = ""  # why something is undetermined, and what to do


def check_calibratable(room: Room) -> None:
    _ = room.extent  # refuses a room without a size
    if len(room.arrays) < 2:
        raise InputError(
            f"{room.source}: calibration compares arrays, and there is only one. Add another."
        )


def calibrate(
    room: Room, begin: float = 0.0, heard: Sequence[Hearing] | None = None
) -> dict[str, Correction]:
    """Corrections by array name. The given positions fix the frame and the scale.

    It listens to the recordings, unless it is told what was `heard`.
    """
    check_calibratable(room)
    size, hearings, snapshots, arrays = room.extent, [], [], []
    corrections = {array.name: Correction(reason="It was not heard.") for array in room.arrays}
    if heard is None:
        with open_take(room, as_described=True) as take:
            take.warn()
            heard = listen(take, begin, LISTENED_SECONDS)
    for hearing in heard:
        for fault in hearing.faults:
            log.warning("array %r: %s", hearing.array.name, fault.describe(hearing.array))
        corrections[hearing.array.name] = Correction(reason=_why_unused(hearing))
        if hearing.snapshots and hearing.windows_heard >= LEAST_WINDOWS:
            mics = hearing.array.mics[hearing.live]
            hearings.append(hearing)
            snapshots.append(hearing.snapshots)
            arrays.append(bearings_of(mics, hearing.snapshots, room.speed_of_sound))
    if len(arrays) < 2 or len(windows := shared_windows(arrays, MOST_WINDOWS)) < LEAST_WINDOWS:
        return corrections
    used = replace(room, arrays=tuple(hearing.array for hearing in hearings))
    arrays = [array.at(windows) for array in arrays]
    if np.median([_windows_away(array) for array in arrays]) < LEAST_WINDOWS:
        still = Correction(reason=f"There is too little movement: the talker stays put. {_WALK}")
        return corrections | {array.name: still for array in used.arrays}
    delays = Delays.none(len(windows))
    if all(each.direct.size for each in snapshots):  # edges keep their sound to themselves
        delays = measure_delays(used, snapshots, [hearing.begin for hearing in hearings], windows)
    spread = TAPE_ERROR if len(arrays) > 2 else BASELINE_ERROR
    fits = adjust(Problem(arrays, delays, size, spread, room.speed_of_sound))
    found = _corrections(used, arrays, fits)
    return corrections | {array.name: each for array, each in zip(used.arrays, found, strict=True)}


def _why_unused(hearing: Hearing) -> str:
    if hearing.array.aperture > WIDEST_ARRAY:
        return f"It is over {WIDEST_ARRAY} m wide. Describe its clusters as separate arrays."
    if len(hearing.live) < 2:
        return "It has fewer than two working channels."
    return f"It shares too little speech with the other arrays. {_WALK}"


def _windows_away(array: Bearings) -> float:
    """How many bearings are far from the usual one, beyond those that are simply wrong."""
    vectors = array.vectors[array.heard]
    near = np.linalg.norm(vectors[:, None] - vectors, axis=2) < LEAST_SWEEP
    return 0.9 * len(vectors) - near.sum(axis=1).max(initial=0)


def _corrections(room: Room, arrays: Sequence[Bearings], fits: Sequence[Fit]) -> list[Correction]:
    given = np.array([complex(*array.centre[:2]) for array in arrays])
    trusted = fits[0].disagreement < WORST_DISAGREEMENT
    anchors = trusted if trusted.sum() >= 2 else np.ones_like(trusted)
    poses = np.array([_in_given_frame(given, fit, anchors) for fit in fits])  # (fits, arrays, 3)
    # Where other starts ended in fits almost as good, their differences are uncertainty too.
    odds = np.exp((fits[0].cost - np.array([fit.cost for fit in fits])) / 20)
    differences = poses - poses[0]
    differences[..., 2] = np.angle(np.exp(1j * differences[..., 2]))
    variances = np.tensordot(odds / odds.sum(), differences**2, 1)
    variances += _UNMODELLED**2 * _relative_variances(given, fits[0], anchors)

    corrections = []
    for index, (x, y, turn) in enumerate(poses[0]):
        turn_error = float(np.degrees(np.sqrt(variances[index, 2])))
        shift_error = float(np.sqrt(variances[index, :2].mean()))
        correction = Correction(reason=f"The talker's movement leaves it open. {_WALK}")
        if not trusted[index] or trusted.sum() < 2:
            correction = Correction(reason="No pose makes it agree. Run `roomtrack check`.")
        elif turn_error <= WORST_YAW_DEG:
            turn_deg = float(np.degrees(turn))
            correction = replace(correction, turn_deg=turn_deg, turn_uncertainty_deg=turn_error)
            if anchors.sum() == 2:
                reason = "With two arrays, the given positions are the frame and the scale."
                correction = replace(correction, reason=reason)
            elif shift_error <= WORST_POSITION:
                # The turn is about the working microphones' centre; restate it for all of them.
                lever = complex(*room.arrays[index].centre[:2]) - given[index]
                shift = complex(x, y) + lever * (np.exp(1j * turn) - 1)
                correction = Correction(turn_deg, turn_error, (shift.real, shift.imag), shift_error)
        corrections.append(correction)
    return corrections


def _in_given_frame(given: np.ndarray, fit: Fit, anchors: np.ndarray) -> np.ndarray:
    """Each array's shift and turn once the anchors are fitted rigidly, with scale, to `given`."""
    found = given + fit.changes[:, X] + 1j * fit.changes[:, Y]
    found -= found[anchors].mean()
    middle = given[anchors].mean()
    factor = np.vdot(found[anchors], given[anchors] - middle) / np.vdot(*[found[anchors]] * 2)
    shifts = factor * found + middle - given
    turns = np.angle(factor * np.exp(1j * fit.changes[:, YAW]))
    return np.column_stack([shifts.real, shifts.imag, turns])


def _relative_variances(given: np.ndarray, fit: Fit, anchors: np.ndarray) -> np.ndarray:
    """(arrays, 3) for x, y and yaw, without what a shift, turn or scaling of all would explain."""
    count, arms = len(given), given - given[anchors].mean()
    one, zero = np.ones(count), np.zeros(count)
    motions = [(one, zero, zero), (zero, one, zero), (-arms.imag, arms.real, one)]
    frame = np.transpose([*motions, (arms.real, arms.imag, zero)]).reshape(3 * count, 4)
    fitted = np.linalg.pinv(frame * np.outer(anchors, [1, 1, 0]).reshape(-1, 1))
    relative = np.eye(3 * count) - frame @ fitted
    covariance = fit.covariance[:, [X, Y, YAW]][..., [X, Y, YAW]].reshape(3 * count, -1)
    return np.maximum((relative @ covariance @ relative.T).diagonal(), 0).reshape(count, 3)
