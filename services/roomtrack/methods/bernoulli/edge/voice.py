"""A slow summary of the voice that an array hears: the shape of its spectrum, and its pitch."""

import numpy as np

from roomtrack.core.fastmath import TINY, ZERO, f32
from roomtrack.core.messages import RATE
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.speech import FRAMES, LINES

SUMMARY_STEPS = 3  # a shape every 0.6 s spans too many sounds to tell what was said
BANDS = 24
LEVEL_UNIT_DB = 1.0

DECIMATION, PIECE = 4, 240  # pitch is found at 4 kHz, in pieces of 60 ms
SHORTEST_PERIOD, LONGEST_PERIOD = 11, 57  # samples: 360 to 70 Hz
LOWEST_HZ = RATE / DECIMATION / (LONGEST_PERIOD + 1)
VOICED = 0.55  # correlation
OCTAVE_COST = 0.006  # per sample of period, since every multiple of the period correlates too
CODES_PER_SEMITONE = 4  # code 0 is unvoiced


class VoiceSummary:
    def __init__(self) -> None:
        self._powers = np.zeros((SUMMARY_STEPS, FRAMES, LINES), np.float32)
        self._steps = 0

    def shape(self, powers: np.ndarray) -> np.ndarray:
        """int8 (BANDS,): the louder frames' mean levels about their mean, or zeros until due."""
        self._powers[self._steps % SUMMARY_STEPS] = powers
        self._steps += 1
        if self._steps % SUMMARY_STEPS:
            return np.zeros(BANDS, np.int8)
        bands = self._powers.reshape(-1, BANDS, LINES // BANDS).sum(axis=2) + TINY
        weights = np.sqrt(bands.sum(axis=1))
        levels = 10 * weights @ np.log10(bands) / weights.sum() / LEVEL_UNIT_DB
        return np.asarray(np.rint(levels - levels.mean()).clip(-127, 127), np.int8)


@kernel
def pitch_code(audio: np.ndarray) -> int:
    """That of the step's most periodic piece, by normalised autocorrelation."""
    slow = np.zeros(len(audio) // DECIMATION - 2, np.float32)
    for n in range(len(slow)):
        for tap in range(7):
            slow[n] += f32(4 - abs(tap - 3)) * audio[DECIMATION * n + tap]
    best, code, correlations = -1.0, 0, np.zeros(LONGEST_PERIOD + 2)
    for start in range(0, len(slow) - PIECE - LONGEST_PERIOD, PIECE):
        piece = slow[start:]
        for period in range(SHORTEST_PERIOD - 1, LONGEST_PERIOD + 2):
            later, product, energy = piece[period:], ZERO, TINY
            for n in range(PIECE):
                product += piece[n] * later[n]
                energy += piece[n] * piece[n] + later[n] * later[n]
            correlations[period] = 2 * product / energy
        for period in range(SHORTEST_PERIOD, LONGEST_PERIOD + 1):
            before, at = correlations[period - 1], correlations[period]
            after = correlations[period + 1]
            if at > max(before, after, VOICED) and at - OCTAVE_COST * period > best:
                best = at - OCTAVE_COST * period
                exact = period + 0.5 * (before - after) / (before - 2 * at + after)
                code = 1 + int(CODES_PER_SEMITONE * 12 * np.log2((LONGEST_PERIOD + 1) / exact))
    return code
