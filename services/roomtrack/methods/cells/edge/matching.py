"""How well a cluster's microphones match, which says how far whitening may trust them.

No sound reaches a small cluster's weakest mode in the bass, so what is heard there is mismatch
and hiss. Well-matched microphones then aim by lower frequencies, which a dull voice needs.
"""

import numpy as np

from roomtrack.core.fastmath import TINY
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import (
    FINEST_GRADE,
    GRADE_RATIO,
    ROUGHEST_GRADE,
    SENSOR_NOISE,
    diffuse_coherence,
)

PROBED_CELLS = 4
SILENT_MODE = 3e-4  # of a diffuse field's power, at most
MARGIN = 30.0  # of the sensor noise that is allowed for, over that which is heard
LEAST_CELLS, REMEMBERED_CELLS = 40.0, 3000.0  # clear ones
STICKINESS = 0.75  # grades; each change makes fusion build a table


def silent_modes(mics: np.ndarray, live: np.ndarray, speed_of_sound: float) -> np.ndarray:
    """(cells, mics): the weakest mode of each of the lowest cells that has a silent one."""
    coherence = diffuse_coherence(mics, speed_of_sound)[:PROBED_CELLS] * np.outer(live, live)
    values, vectors = np.linalg.eigh(coherence + np.diag(1.0 - live))
    return np.ascontiguousarray(vectors[values[:, 0] < SILENT_MODE, :, 0], np.float32)


@kernel
def grade_mics(
    planes: np.ndarray,
    powers: np.ndarray,
    clear: np.ndarray,
    modes: np.ndarray,
    heard: np.ndarray,
    grade: int,
) -> int:
    """The next `grade`. `heard` holds the mean log of the modes' share, and the cells seen."""
    for c in range(len(modes)):
        if clear[c]:
            silent, power = TINY, TINY
            for t in range(len(planes)):
                power += powers[t, c]
                for part in range(2):
                    along = np.float32(0)
                    for m in range(modes.shape[1]):
                        along += modes[c, m] * planes[t, m, part, c]
                    silent += along * along
            heard[1] += 1
            heard[0] += (np.log(silent / power) - heard[0]) / min(heard[1], REMEMBERED_CELLS)
    wanted = (heard[0] + np.log(MARGIN / SENSOR_NOISE)) / np.log(GRADE_RATIO)
    wanted = min(max(wanted, FINEST_GRADE), ROUGHEST_GRADE)
    return round(wanted) if heard[1] > LEAST_CELLS and abs(wanted - grade) > STICKINESS else grade
