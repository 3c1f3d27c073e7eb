"""Telling talkers apart by their long-term spectrum."""

import numpy as np

from roomtrack.jit import kernel

# Variance of the difference between two mean spectra in one band, in dB².
SAME_VOICE = 4.0  # what remains after any amount of speech: the place, and what was said
OTHER_VOICE = 20.0  # added where the voices differ
PER_SHARE = 60.0  # divided by the share of the band heard so far, summed over steps
INDEPENDENT_BANDS = 0.35  # neighbouring bands rise and fall together
MEMORY = 400.0  # summed share beyond which the oldest speech fades


def empty_voice(bands: int) -> np.ndarray:
    """(2, bands): the summed share of each band, and its mean level in dB."""
    return np.zeros((2, bands))


@kernel
def add_speech(voice: np.ndarray, more: np.ndarray) -> None:
    for band in range(voice.shape[1]):
        voice[0, band] = min(voice[0, band] + more[0, band], MEMORY)
        voice[1, band] += more[0, band] / (voice[0, band] + 1e-9) * (more[1, band] - voice[1, band])


def likeness(first: np.ndarray, second: np.ndarray) -> float:
    """Log likelihood ratio of one talker to two. Loudness does not count; little speech gives 0."""
    same = SAME_VOICE + PER_SHARE * (1 / (first[0] + 1e-6) + 1 / (second[0] + 1e-6))
    gaps = first[1] - second[1]

    def log_likelihood(variances: np.ndarray) -> float:
        shape = gaps - np.average(gaps, weights=1 / variances)
        return float(-0.5 * (shape**2 / variances + np.log(variances)).sum())

    return INDEPENDENT_BANDS * (log_likelihood(same) - log_likelihood(same + OTHER_VOICE))
