"""DUET-GCC: one delay per peak of the gain and delay histogram (Zhong and Hopgood 2015, §II).

The paper unwraps phase (eq. 12) towards delays found below the aliasing frequency. For its own
0.5 m pairs that leaves only 300 to 343 Hz of the band, so here eq. 12 is applied for every delay
of the histogram: a bin votes for each of its aliases, and the votes due to chance are subtracted.
"""

from dataclasses import dataclass

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.zhong.delay_peaks import Bins, Correlator

FINEST_DELAY = 70e-6  # s; on a compact array, narrower cells would only split a talker's votes
PEAK_WIDTH = 2.5  # cells to each side that belong to a peak already taken


@dataclass(frozen=True)
class Duet:
    """A `PeakFinder`. Both resolutions are shares of the feature's whole range (eq. 13)."""

    gain_resolution: float  # A
    delay_resolution: float  # D

    def __call__(self, bins: Bins, gcc: Correlator, count: int) -> tuple[np.ndarray, np.ndarray]:
        pairs, omegas = len(gcc.longest), gcc.omegas
        cells = np.maximum(2 * gcc.longest * self.delay_resolution, FINEST_DELAY)
        cells = np.minimum(cells, np.pi / 1.5 / omegas[-1])  # a mask must leave some phases out
        periods = 2 * np.pi / np.outer(cells, omegas)  # between aliases, in cells: (pairs, bins)
        wrapped = -np.angle(bins.phasors) / (2 * np.pi) * periods[:, None]  # eq. 3, in cells
        gains = bins.gains / self.gain_resolution
        chance = np.square(bins.weights) * (2 / periods[:, None]) * (2 * self.gain_resolution)
        spread = np.sqrt(chance.sum(axis=(1, 2)) + 1)

        rows = int(1 / self.gain_resolution) + 2
        masked, heights = np.zeros((count, *gains.shape)), np.zeros((pairs, count))
        for pair, reach in enumerate(np.ceil(gcc.longest / cells).astype(int)):
            features = gains[pair], wrapped[pair], periods[pair]
            unclaimed, taken = bins.weights[pair].copy(), np.zeros(2 * reach + 1, bool)
            for peak in range(count):
                votes = histogram(*features, unclaimed, rows, reach)
                votes[:, taken] = 0
                row, column = divmod(int(votes.argmax()), len(taken))
                heights[pair, peak] = votes[row, column]
                taken |= np.abs(np.arange(len(taken)) - column) < PEAK_WIDTH
                _claim(*features, unclaimed, row, column - reach, masked[peak, pair])
        delays = [gcc.lags.peaks(gcc.curves(bins.phasors, mask))[0] for mask in masked]  # eq. 10
        return np.column_stack(delays), heights / spread[:, None]


@kernel
def histogram(
    gains: np.ndarray,
    delays: np.ndarray,
    periods: np.ndarray,
    weights: np.ndarray,
    rows: int,
    reach: int,
) -> np.ndarray:
    """Eq. 4 less its mean for random phases, (rows, delays from -reach to reach).

    Gains and delays, (frames, bins), and the periods of the delays, (bins,), are in cells. A bin
    counts in each cell within one of it.
    """
    columns = 2 * reach + 1
    counts, chance = np.zeros((rows, columns + 1)), np.zeros(rows)
    for frame in range(weights.shape[0]):
        for index in range(weights.shape[1]):
            weight, period = weights[frame, index], periods[index]
            if weight > 0:
                row = int(gains[frame, index])
                chance[row] += weight * 2 / period
                alias = delays[frame, index] + reach + 1
                alias -= period * np.floor(alias / period)
                while alias < columns + 1:
                    counts[row, int(alias)] += weight
                    alias += period
    votes = np.zeros((rows, columns))
    for row in range(rows - 1):
        for column in range(columns):
            excess = counts[row, column] + counts[row, column + 1] - chance[row]
            votes[row, column] += excess
            votes[row + 1, column] += excess
    return votes


@kernel
def _claim(
    gains: np.ndarray,
    delays: np.ndarray,
    periods: np.ndarray,
    weights: np.ndarray,
    gain: int,
    delay: int,
    masked: np.ndarray,
) -> None:
    """Eq. 5 and 7: move the weights of the bins around one peak into `masked`."""
    for frame in range(weights.shape[0]):
        for index in range(weights.shape[1]):
            offset = delays[frame, index] - delay
            offset -= periods[index] * np.floor(offset / periods[index] + 0.5)  # eq. 12
            if abs(offset) < 1 and abs(gains[frame, index] - gain) < 1:
                masked[frame, index] = weights[frame, index]
                weights[frame, index] = 0
