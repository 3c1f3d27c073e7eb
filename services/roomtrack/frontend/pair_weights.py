"""How far the delay-based front ends trust each time-frequency bin of each microphone pair."""

import numpy as np

from roomtrack.frontend.gcc import SILENT
from roomtrack.frontend.onsets import Onsets

COPY = 1e-9  # two channels that differ by less than this share of their power are one signal
NOISE_GATE = 2.0
SHARP = 1


def working_pairs(block: np.ndarray, pairs: np.ndarray) -> np.ndarray:
    """Which pairs hear two different signals in (samples, mics): neither dead nor a copy."""
    centred = block - block.mean(axis=0, dtype=float)
    first, second = centred[:, pairs[:, 0]], centred[:, pairs[:, 1]]
    powers = np.square(first).sum(axis=0) * np.square(second).sum(axis=0)
    shared = np.square((first * second).sum(axis=0))
    return np.asarray(powers - shared > COPY * powers + SILENT)


class PairWeights:
    """0 for a pair that does not work. Otherwise 1, or more the more a bin is direct sound."""

    def __init__(self, pairs: np.ndarray, bins: int, hop: int, favour_onsets: bool) -> None:
        self._pairs = pairs
        self._onsets = Onsets(len(pairs) * bins, hop, 1.0, NOISE_GATE) if favour_onsets else None

    def push(self, block: np.ndarray, power: np.ndarray) -> np.ndarray:
        """Weights for the powers (pairs, frames, bins) of the audio (samples, mics)."""
        weights = np.ones_like(power)
        if self._onsets:
            for frame in range(power.shape[1]):
                rises = self._onsets.push(power[:, frame].ravel())
                weights[:, frame] = (rises**SHARP).reshape(len(power), -1)
        return np.asarray(weights * working_pairs(block, self._pairs)[:, None, None])
