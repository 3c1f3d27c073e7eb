"""The bands in which walls and mouths differ. They overlap, and sum to a flat response."""

import numpy as np
from scipy import fft

from roomtrack.core.messages import RATE

CENTRES_HZ = np.array([250.0, 800.0, 2500.0, 6400.0])
BANDS = len(CENTRES_HZ)


def band_shares(length: int) -> np.ndarray:
    """(bands, bins) of a real FFT of `length` samples: triangles over log frequency."""
    octaves = np.log2(np.maximum(fft.rfftfreq(length, 1 / RATE), 1))
    return np.array([np.interp(octaves, np.log2(CENTRES_HZ), one) for one in np.eye(BANDS)], "f")


def finely_split(signal: np.ndarray, oversampling: int) -> np.ndarray:
    """(samples * oversampling, bands). The signal must begin and end with some silence."""
    length = fft.next_fast_len(len(signal), real=True)
    spectra = fft.rfft(signal, length) * band_shares(length) * np.float32(oversampling)
    return np.ascontiguousarray(fft.irfft(spectra, length * oversampling).T)
