"""The pitch of a step, by normalised autocorrelation at a quarter of the rate."""

import numpy as np

from roomtrack.core.fastmath import TINY, ZERO, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.lanes import each, put, real_at

DECIMATION = 4
SHORTEST_PERIOD, LONGEST_PERIOD = 11, 57  # samples at 4 kHz: 360 to 70 Hz
VOICED = 0.55  # correlation
OCTAVE_COST = 0.006  # per sample of period, since every multiple of the period correlates too
CODES_PER_SEMITONE = 8  # code 0 is unvoiced


@kernel
def pitch_code(audio: np.ndarray) -> int:
    """Eighths of a semitone above the lowest pitch, plus 1."""
    count = len(audio) // DECIMATION - 2
    slow, energies = np.zeros(count + CELLS, np.float32), np.zeros(count + 1)
    products = np.empty(CELLS, np.float32)  # by period, one in each cell's lane
    for n in range(count):
        taps, smoothed = audio[DECIMATION * n :], ZERO
        for tap in range(7):
            smoothed += f32(4 - abs(tap - 3)) * taps[tap]
        slow[n], energies[n + 1] = smoothed, energies[n] + smoothed * smoothed
    sums = each(0)
    for n in range(count):
        sums += slow[n] * real_at(slow, n)
    put(sums, products)
    correlations = np.zeros(LONGEST_PERIOD + 2)
    for period in range(SHORTEST_PERIOD - 1, LONGEST_PERIOD + 2):
        energy = energies[count - period] + (energies[count] - energies[period])
        correlations[period] = 2 * products[period] / (energy + TINY)
    best, code = -1.0, 0
    for period in range(SHORTEST_PERIOD, LONGEST_PERIOD + 1):
        before, at, after = correlations[period - 1], correlations[period], correlations[period + 1]
        if at > max(before, after, VOICED) and at - OCTAVE_COST * period > best:
            best = at - OCTAVE_COST * period
            exact = period + 0.5 * (before - after) / (before - 2 * at + after)
            code = 1 + int(CODES_PER_SEMITONE * 12 * np.log2((LONGEST_PERIOD + 1) / exact))
    return code
