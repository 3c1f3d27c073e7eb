"""Which arrays hear the same talker in each window, told from onsets and not from geometry.

Where several talk at once, each array may follow another, and their bearings need not meet.
"""

from collections.abc import Sequence

import numpy as np

from roomtrack.setup.calibration.bearings import HEARD
from roomtrack.setup.calibration.snapshots import PATTERN_BANDS, Snapshots

ALIKE = 0.35  # the correlation of two patterns; other talkers' stay below 0.2
SLACK_FRAMES = 4  # of the pattern, 8 ms each, for travel time and what the line-up leaves


def with_the_same_talker(snapshots: Sequence[Snapshots]) -> np.ndarray:
    """(arrays, windows): the most arrays that hear the onsets which one of them hears."""
    patterns = np.array([each.pattern for each in snapshots], np.float32)
    heard = np.array([each.strength > HEARD for each in snapshots])
    count, windows = heard.shape

    def unit(shift: int) -> np.ndarray:
        moved = np.roll(patterns.reshape(count, -1, PATTERN_BANDS), shift, 1).reshape(
            patterns.shape
        )
        flat = (moved - moved.mean(axis=2, keepdims=True)).reshape(count, windows, -1)
        return np.asarray(flat / (np.linalg.norm(flat, axis=2, keepdims=True) + 1e-9)).swapaxes(
            0, 1
        )

    still, likeness = unit(0), np.zeros((windows, count, count), np.float32)
    for shift in range(-SLACK_FRAMES, SLACK_FRAMES + 1):
        likeness = np.maximum(likeness, still @ unit(shift).swapaxes(1, 2))
    kin = (likeness > ALIKE) & heard.T[:, None] & heard.T[:, :, None]
    leader = (kin * (1 + likeness)).sum(axis=2).argmax(axis=1)
    return np.asarray(kin[np.arange(windows), leader].T)
