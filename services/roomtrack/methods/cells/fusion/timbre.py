"""What a detected talker sounds like."""

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import BANDS, CELLS, CELLS_PER_BAND
from roomtrack.methods.cells.edge.levels import LEVEL_UNIT_DB
from roomtrack.methods.cells.edge.pitch import CODES_PER_SEMITONE

SAME_PITCH = 1.5 * CODES_PER_SEMITONE  # among the clusters


@kernel
def voice_sample(
    clear: np.ndarray, levels: np.ndarray, near: np.ndarray, weight: float
) -> np.ndarray:
    """One step's voice, as `people.voice` takes it, counting for up to `weight`."""
    sample = np.zeros((2, BANDS + 1))
    voiced, lowest, highest = 0, 255.0, 0.0
    for a in near:
        for c in range(CELLS):
            sample[0, c // CELLS_PER_BAND] += weight * clear[a, c] / (CELLS_PER_BAND * len(near))
        for band in range(BANDS):
            sample[1, band] += levels[a, band] * LEVEL_UNIT_DB / len(near)
        pitch = float(levels[a, BANDS])
        if pitch > 0:
            voiced, lowest, highest = voiced + 1, min(lowest, pitch), max(highest, pitch)
    if 2 * voiced >= len(near) and highest - lowest < SAME_PITCH:
        sample[0, BANDS], sample[1, BANDS] = weight, (lowest + highest) / 2 / CODES_PER_SEMITONE
    return sample
