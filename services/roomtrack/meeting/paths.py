"""A person's path from all that was seen of them, smoothed in both directions."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.ndimage import maximum_filter1d

from roomtrack.jit import kernel
from roomtrack.meeting.utterances import Utterance

STEP = 0.1  # s between the points of a path
ROW_ERRORS = np.array([0.15, 0.15, 0.4])  # m, of the tracker's rows, in x, y and z
ROWS_PER_ERROR = 4  # neighbouring rows share their error, so count for less
TRACKER_LAG = 0.1  # s by which a walker's rows trail them
SEATED_DRIFT, STANDING_DRIFT, WALKING_DRIFT, RISING_DRIFT = (
    0.08,
    0.4,
    1.0,
    0.05,
)  # m per root second
ACCELERATION = 0.8  # m/s per root second
RESTLESS = 8.0  # s before and after a walk in which someone may be shifting their feet
MOVED = 0.5  # m between utterances, from which someone has walked in silence


@dataclass(frozen=True, eq=False)
class Path:
    first: int  # in steps since the start of the recording
    positions: np.ndarray  # (steps, 3)
    variances: np.ndarray  # (steps, 3)

    @property
    def times(self) -> np.ndarray:
        return (self.first + np.arange(len(self.positions))) * STEP

    def at(self, times: np.ndarray | float) -> np.ndarray:
        """The first and last places hold beyond the ends."""
        steps = np.round(np.divide(times, STEP)).astype(int) - self.first
        return np.asarray(self.positions.take(steps, axis=0, mode="clip"))


def smooth_path(utterances: Sequence[Utterance]) -> Path:
    """The most probable path, given penalties on speed and acceleration (a Whittaker smoother)."""
    first = int(utterances[0].start / STEP)
    steps = int(max(each.end for each in utterances) / STEP) + 3 - first
    counts, sums = np.zeros(steps), np.zeros((steps, 3))
    walking = np.zeros(steps, bool)
    last_step, last_place = 0, None
    for utterance in utterances:
        times, places = _seen(utterance)
        at = np.clip(np.round(times / STEP).astype(int) - first, 0, steps - 1)
        np.add.at(counts, at, 1)
        np.add.at(sums, at, places)
        walking[at.min() : at.max()] |= utterance.post.moving
        if last_place is not None and np.hypot(*(places[0] - last_place)[:2]) > MOVED:
            walking[max(min(last_step, at[0]) - 2, 0) : at[0] + 2] = True
        last_step, last_place = at[-1], places[-1]
    restless = maximum_filter1d(walking, round(2 * RESTLESS / STEP))
    level = np.select([walking, restless], [WALKING_DRIFT, STANDING_DRIFT], SEATED_DRIFT)[:-1]
    positions, variances = np.empty((2, steps, 3), np.float32)
    for axis, drifts in enumerate((level, level, np.where(walking[:-1], 3, 1) * RISING_DRIFT)):
        weight = 1 / (ROWS_PER_ERROR * ROW_ERRORS[axis] ** 2)
        factor = cholesky_banded(_precision(weight * counts, drifts), lower=True)
        positions[:, axis] = cho_solve_banded((factor, True), weight * sums[:, axis])
        variances[:, axis] = _variances(factor)
    return Path(first, positions, variances)


def _seen(utterance: Utterance) -> tuple[np.ndarray, np.ndarray]:
    """The tracker's rows during an utterance or, if it had none, the post's own place."""
    post, start, end = utterance.post, utterance.start, utterance.end
    during = np.flatnonzero((post.spans[:, 0] < end) & (post.spans[:, 1] > start)).tolist()
    if during:
        times = np.concatenate([post.sightings[i].times for i in during]) - TRACKER_LAG
        places = np.concatenate([post.sightings[i].positions for i in during])
        if (inside := (times >= start - STEP) & (times <= end)).any():
            return times[inside], places[inside]
    times = np.arange(start, end, 2 * STEP)
    return times, post.places[post.stride_at(times)]


def _precision(observed: np.ndarray, drifts: np.ndarray) -> np.ndarray:
    """In LAPACK's lower banded form."""
    bands = np.zeros((3, len(observed)))
    bands[0] = observed
    penalties = (((1, -1), 1 / (drifts**2 * STEP)), ((1, -2, 1), 1 / (ACCELERATION**2 * STEP**3)))
    for taps, weights in penalties:
        count = len(observed) - len(taps) + 1
        for column, left in enumerate(taps):
            for offset, right in enumerate(taps[column:]):
                bands[offset, column : column + count] += weights * left * right
    return bands


@kernel
def _variances(factor: np.ndarray) -> np.ndarray:
    """The diagonal of the inverse, by Takahashi's recursion on a Cholesky factor of three bands."""
    variances = np.empty(factor.shape[1])
    next_, between, after = 0.0, 0.0, 0.0
    for step in range(factor.shape[1] - 1, -1, -1):
        near, far = factor[1, step] / factor[0, step], factor[2, step] / factor[0, step]
        with_next, with_after = -near * next_ - far * between, -near * between - far * after
        variances[step] = factor[0, step] ** -2 - near * with_next - far * with_after
        next_, between, after = variances[step], with_next, next_
    return variances
