"""The pitch of a step, by normalised autocorrelation at a quarter of the rate."""

import numpy as np

from roomtrack.core.fastmath import TINY, ZERO, f32
from roomtrack.jit import kernel

DECIMATION = 4
SHORTEST_PERIOD, LONGEST_PERIOD = 11, 57  # samples at 4 kHz: 360 to 70 Hz
VOICED = 0.55  # correlation
OCTAVE_COST = 0.006  # per sample of period, since every multiple of the period correlates too
CODES_PER_SEMITONE = 8  # code 0 is unvoiced


@kernel
def pitch_code(audio: np.ndarray) -> int:
    """Eighths of a semitone above the lowest pitch, plus 1."""
    slow = np.zeros(len(audio) // DECIMATION - 2, np.float32)
    for n in range(len(slow)):
        for tap in range(7):
            slow[n] += f32(4 - abs(tap - 3)) * audio[DECIMATION * n + tap]
    correlations = np.zeros(LONGEST_PERIOD + 2)
    for period in range(SHORTEST_PERIOD - 1, LONGEST_PERIOD + 2):
        later, product, energy = slow[period:], ZERO, TINY
        for n in range(len(later)):
            product += slow[n] * later[n]
            energy += slow[n] * slow[n] + later[n] * later[n]
        correlations[period] = 2 * product / energy
    best, code = -1.0, 0
    for period in range(SHORTEST_PERIOD, LONGEST_PERIOD + 1):
        before, at, after = correlations[period - 1], correlations[period], correlations[period + 1]
        if at > max(before, after, VOICED) and at - OCTAVE_COST * period > best:
            best = at - OCTAVE_COST * period
            exact = period + 0.5 * (before - after) / (before - 2 * at + after)
            code = 1 + int(CODES_PER_SEMITONE * 12 * np.log2((LONGEST_PERIOD + 1) / exact))
    return code
