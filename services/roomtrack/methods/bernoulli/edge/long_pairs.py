"""Delays across pairs that are too wide for a cell's vector to be searched on a grid.

The evidence is the envelope of each pair's GCC-PHAT. Unlike the GCC itself, it forgives
centimetres of survey error and microphones of opposite polarity.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from roomtrack.core.messages import RATE
from roomtrack.methods.bernoulli.edge.clusters import FREQUENCIES, MAX_APERTURE, STEP_SAMPLES

FRAME, HOP = 1024, STEP_SAMPLES // 8
BINS = slice(16, 336)  # 250 to 5250 Hz
TRANSFORM = 1024
LAG = FRAME / TRANSFORM / RATE  # s between samples of a curve
SHORTEST, LONGEST = 0.4, 8.5  # m; sound crosses the longest pair in under half a frame
MOST_MICS = 9
PEAK_DECAY, AVERAGE_DECAY = 0.55, 0.3  # per frame, and per step
CLEAR = 6.0  # times the noise, from which a cell is used
LOG_UNIT = 0.05  # nats per int8 code

# A pair shows the talker with this chance, and then as a Rayleigh peak this much above the rest.
SEEN, PEAK_POWER = 0.7, 4.0


def long_pairs(mics: np.ndarray) -> np.ndarray:
    """(pairs, 2) among the best spread microphones; none in a compact array."""
    distances = np.linalg.norm(mics[:, None] - mics, axis=2)
    chosen = [int(distances.sum(axis=1).argmax())]
    while len(chosen) < MOST_MICS and (gaps := distances[chosen].min(axis=0)).max() > SHORTEST:
        chosen.append(int(gaps.argmax()))
    pairs = [(i, j) for i in chosen for j in chosen if i < j and distances[i, j] < LONGEST]
    return np.array(pairs if distances.max() > MAX_APERTURE else [], int).reshape(-1, 2)


def lags_each_side(mics: np.ndarray, pairs: np.ndarray, speed_of_sound: float) -> int:
    longest = np.linalg.norm(mics[pairs[:, 0]] - mics[pairs[:, 1]], axis=1).max()
    return int(longest / speed_of_sound / LAG) + 3


class LongPairListener:
    def __init__(self, mics: np.ndarray, pairs: np.ndarray, speed_of_sound: float) -> None:
        self._used, places = np.unique(pairs, return_inverse=True)
        self._first, self._second = places.reshape(-1, 2).T
        reach = lags_each_side(mics, pairs, speed_of_sound)
        self._lags = np.arange(-reach, reach + 1)
        self.shape = (len(pairs), len(self._lags))
        frequencies = np.arange(FRAME)[BINS] * RATE / FRAME
        self._cell_of_bin = np.abs(frequencies[:, None] - FREQUENCIES).argmin(axis=1)
        self._window = np.hanning(FRAME).astype(np.float32)
        self._audio = np.zeros((len(self._used), STEP_SAMPLES + FRAME - HOP), np.float32)
        self._peak = np.zeros((len(self._used), len(frequencies)), np.float32)
        self._average = np.zeros((len(pairs), len(frequencies)), np.complex64)

    def hear(self, block: np.ndarray, above_noise: np.ndarray) -> np.ndarray:
        """Each pair's log likelihood ratio by lag, as int8."""
        self._audio = np.hstack([self._audio[:, STEP_SAMPLES:], block[:, self._used].T])
        frames = sliding_window_view(self._audio, FRAME, axis=1)[:, ::HOP] * self._window
        clear = above_noise[self._cell_of_bin] > CLEAR
        self._average *= AVERAGE_DECAY
        for spectra in np.fft.rfft(frames, norm="forward")[..., BINS].swapaxes(0, 1):
            power = np.abs(spectra) ** 2 + 1e-30
            onset = np.maximum(1 - self._peak / power, 0) * clear
            self._peak = np.maximum(PEAK_DECAY * self._peak, power)
            phases = spectra * np.sqrt(onset / power)
            self._average += phases[self._first] * phases[self._second].conj()
        if not clear.any():
            return np.zeros(self.shape, np.int8)
        envelope = np.abs(np.fft.fft(self._average.conj(), TRANSFORM)[:, self._lags]) ** 2
        # Echoes fill the possible lags only, so the comparison is with those.
        relative = envelope / (envelope.mean(axis=1, keepdims=True) + 1e-3)
        rise = relative * (PEAK_POWER / (1 + PEAK_POWER)) + np.log(SEEN / (1 + PEAK_POWER))
        # Compressed, so that no single pair decides.
        evidence = np.arcsinh(np.logaddexp(np.log(1 - SEEN), rise))
        return np.asarray(np.minimum(evidence / LOG_UNIT, 127), np.int8)
