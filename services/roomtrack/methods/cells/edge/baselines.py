"""Delays across an array that spans the room, which its compact clusters cannot see.

The evidence is the envelope of each long pair's GCC-PHAT. Unlike the GCC itself, it forgives
centimetres of survey error and microphones of opposite polarity.
"""

import numpy as np
import scipy.fft

from roomtrack.core.messages import RATE
from roomtrack.methods.cells.edge.clusters import FREQUENCIES, MAX_APERTURE, STEP_SAMPLES

FRAME, HOP = 1024, STEP_SAMPLES // 2
BINS = slice(16, 272)  # 250 to 4250 Hz
TRANSFORM = 512
LAG = FRAME / TRANSFORM / RATE  # s between samples of a curve
SHORTEST, LONGEST = 0.4, 6.0  # m; sound crosses the longest pair in a quarter of a frame
MOST_MICS = 9
PEAK_DECAY, AVERAGE_DECAY = 0.55, 0.7  # per frame, and per step
LOG_UNIT = 0.05  # nats per int8 code

# A pair shows the talker with this chance, and then as a Rayleigh peak this much above the rest.
SEEN, PEAK_POWER = 0.7, 4.0


def long_pairs(mics: np.ndarray) -> np.ndarray:
    """(pairs, 2) among the best spread microphones; none where too few to fix a position."""
    distances = np.linalg.norm(mics[:, None] - mics, axis=2)
    chosen = [int(distances.sum(axis=1).argmax())]
    while len(chosen) < MOST_MICS and (gaps := distances[chosen].min(axis=0)).max() > SHORTEST:
        chosen.append(int(gaps.argmax()))
    pairs = [(i, j) for i in chosen for j in chosen if i < j and distances[i, j] < LONGEST]
    spans = distances.max() > 2 * MAX_APERTURE and len(pairs) >= 6
    return np.array(pairs if spans else [], int).reshape(-1, 2)


def lags_each_side(mics: np.ndarray, pairs: np.ndarray, speed_of_sound: float) -> int:
    longest = np.linalg.norm(mics[pairs[:, 0]] - mics[pairs[:, 1]], axis=1).max()
    return int(longest / speed_of_sound / LAG) + 2


class BaselineListener:
    def __init__(self, mics: np.ndarray, pairs: np.ndarray, speed_of_sound: float) -> None:
        self._used, places = np.unique(pairs, return_inverse=True)
        self._first, self._second = places.reshape(-1, 2).T
        reach = lags_each_side(mics, pairs, speed_of_sound)
        self._lags = np.arange(-reach, reach + 1)
        self.shape = (len(pairs), len(self._lags))
        frequencies = np.arange(FRAME)[BINS] * RATE / FRAME
        self._cell_of_bin = np.abs(frequencies[:, None] - FREQUENCIES).argmin(axis=1)
        self._window = np.hanning(FRAME).astype(np.float32)
        self._audio = np.zeros((len(self._used), FRAME + HOP), np.float32)
        self._peak = np.zeros((len(self._used), len(frequencies)), np.float32)
        self._average = np.zeros((len(pairs), len(frequencies)), np.complex64)

    def hear(self, block: np.ndarray, clear: np.ndarray) -> np.ndarray:
        """Each pair's log likelihood ratio by lag, as int8, from the cells that are `clear`."""
        self._audio = np.hstack([self._audio[:, STEP_SAMPLES:], block[:, self._used].T])
        self._average *= AVERAGE_DECAY
        for start in (0, HOP):
            spectra = scipy.fft.rfft(self._audio[:, start : start + FRAME] * self._window)[:, BINS]
            power = np.abs(spectra) ** 2 + 1e-30
            onset = np.maximum(1 - self._peak / power, 0) * clear[self._cell_of_bin]
            self._peak = np.maximum(PEAK_DECAY * self._peak, power)
            phases = spectra * np.sqrt(onset / power)
            self._average += phases[self._first] * phases[self._second].conj()
        if not clear.any():
            return np.zeros(self.shape, np.int8)
        envelope = np.abs(scipy.fft.fft(self._average.conj(), TRANSFORM)[:, self._lags]) ** 2
        # Echoes fill the possible lags only, so the comparison is with those.
        relative = envelope / (envelope.mean(axis=1, keepdims=True) + 1e-3)
        rise = relative * (PEAK_POWER / (1 + PEAK_POWER)) + np.log(SEEN / (1 + PEAK_POWER))
        # Compressed, so that no single pair decides.
        evidence = np.arcsinh(np.logaddexp(np.log(1 - SEEN), rise))
        return np.asarray(np.minimum(evidence / LOG_UNIT, 127), np.int8)
