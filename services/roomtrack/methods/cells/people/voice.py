"""Telling talkers apart by their long-term spectrum and their pitch.

A voice is an array (2, bands + 1). Row 0 counts the steps heard of each entry, and row 1 holds the
means: each band's level in dB, then the pitch in semitones.
"""

import numpy as np

MEMORY = 600.0  # steps, beyond which the oldest speech fades

# Variances of the difference between two means: after any amount of speech, after one step, and
# the addition where the talkers differ.
LEVEL_SAME, LEVEL_ONE_STEP, LEVEL_OTHER = 3.0, 40.0, 8.0
PITCH_SAME, PITCH_ONE_STEP, PITCH_OTHER = 4.0, 20.0, 40.0
INDEPENDENT_BANDS = 0.15  # neighbouring bands rise and fall together
PITCH_MISLEADS = 0.05  # chance


def joined(first: np.ndarray | None, second: np.ndarray | None) -> np.ndarray | None:
    if first is None or second is None:
        return second if first is None else first
    steps = np.minimum(first[0] + second[0], MEMORY)
    return np.array([steps, first[1] + second[0] / (steps + 1e-9) * (second[1] - first[1])])


def likeness(first: np.ndarray | None, second: np.ndarray | None) -> float:
    """Log likelihood ratio of one talker to two. Loudness does not count; little speech gives 0."""
    if first is None or second is None:
        return 0.0
    scarcity = 1 / (first[0] + 1e-6) + 1 / (second[0] + 1e-6)
    gaps = first[1] - second[1]

    def log_density(gap: np.ndarray, variance: np.ndarray) -> float:
        return float(-0.5 * np.sum(gap**2 / variance + np.log(variance)))

    def of_shape(variances: np.ndarray) -> float:
        return log_density(gaps[:-1] - np.average(gaps[:-1], weights=1 / variances), variances)

    levels = LEVEL_SAME + LEVEL_ONE_STEP * scarcity[:-1]
    by_shape = INDEPENDENT_BANDS * (of_shape(levels) - of_shape(levels + LEVEL_OTHER))
    pitch = PITCH_SAME + PITCH_ONE_STEP * scarcity[-1]
    by_pitch = log_density(gaps[-1], pitch) - log_density(gaps[-1], pitch + PITCH_OTHER)
    return by_shape + float(np.log(PITCH_MISLEADS + (1 - PITCH_MISLEADS) * np.exp(by_pitch)))
