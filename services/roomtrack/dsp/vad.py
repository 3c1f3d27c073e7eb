"""Voice activity from the signal-to-noise ratio in sub-bands, for PF-VAD and the SRP searches.

Lehmann and Johansson 2007 use the detector's output (eq. 5) without defining the detector. This one
takes each band's noise to be the lowest smoothed level of the last few seconds.
"""

from collections import deque
from math import atan, ceil, exp, pi

import numpy as np

from roomtrack.core.messages import RATE
from roomtrack.dsp.gcc import SILENT, Spectra

FRAME = 256
BAND_EDGES = np.arange(4, 62, 7)  # bins: eight bands from 250 to 3750 Hz
SMOOTHING = 0.04  # s
MEMORY = 5.0  # s; a sound that holds steady for this long is noise


class VoiceDetector:
    def __init__(self, mics: int, step_samples: int, threshold_db: float) -> None:
        hop = min(FRAME, step_samples)
        self._spectra = Spectra(mics, FRAME, hop)
        self._threshold = 10 ** (threshold_db / 10)
        self._keep = exp(-hop / RATE / SMOOTHING)
        self._unfilled = ceil(FRAME / hop) - 1  # first frames, which would pass for a quiet room
        self._smoothed: np.ndarray | None = None
        self._lows: deque[np.ndarray] = deque(maxlen=ceil(MEMORY * RATE / step_samples))

    def push(self, block: np.ndarray) -> float:
        """The step's activity α: 0 up to the threshold, and rising towards 1 with the SNR."""
        power = np.square(np.abs(self._spectra.push(block)), dtype=float).sum(axis=1)
        levels = np.add.reduceat(power, BAND_EDGES, axis=1)[:, :-1]
        if self._unfilled:
            self._unfilled -= 1
            return 0.0
        low = np.full(levels.shape[1], np.inf)
        for level in levels:
            past = level if self._smoothed is None else self._smoothed
            self._smoothed = self._keep * past + (1 - self._keep) * level
            low = np.minimum(low, self._smoothed)
        self._lows.append(low)
        snr = float(np.mean(levels / (np.min(self._lows, axis=0) + SILENT)))
        return 2 / pi * atan(max(snr - self._threshold, 0.0))
