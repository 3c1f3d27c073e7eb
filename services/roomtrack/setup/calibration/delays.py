"""Delays between arrays, which place a talker a hundred times more finely than bearings do.

Each includes the difference between two clocks, which the adjustment has to find as well.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy.fft

from roomtrack.core.messages import RATE
from roomtrack.room.model import Room
from roomtrack.setup.calibration.bearings import HEARD
from roomtrack.setup.calibration.snapshots import WINDOW, Snapshots, peak

PIECE = 512  # samples compared; over more, a walker's delay would smear
NEIGHBOURS = 4
CLOCK_SLACK = 0.015  # s; the error of the line-up
MOST_DRIFT = 250e-6  # between two clocks
_UPSAMPLING = 4


@dataclass(frozen=True, eq=False)
class Delays:
    pairs: np.ndarray  # (pairs, 2) of arrays
    times: np.ndarray  # (windows,), s from the middle of the speech
    metres: np.ndarray  # (windows, pairs): how much later the second array's file has the sound
    heard: np.ndarray  # (windows, pairs)

    @classmethod
    def none(cls, windows: int) -> Self:
        empty = np.zeros((windows, 0))
        return cls(np.zeros((0, 2), int), np.zeros(windows), empty, empty.astype(bool))

    def at(self, windows: np.ndarray) -> Self:
        return replace(
            self, times=self.times[windows], metres=self.metres[windows], heard=self.heard[windows]
        )


def measure_delays(
    room: Room, snapshots: Sequence[Snapshots], begins: Sequence[float], windows: np.ndarray
) -> Delays:
    """Correlate neighbouring arrays at the strongest onset of each of `windows`.

    `begins` is where in each array's file its snapshots begin.
    """
    centres = np.array([array.centre for array in room.arrays])
    gaps = np.linalg.norm(centres[:, None] - centres, axis=2)
    nearest = np.argsort(gaps + np.diag(np.full(len(gaps), np.inf)))[:, :-1][:, :NEIGHBOURS]
    pairs = sorted({(min(a, b), max(a, b)) for a, row in enumerate(nearest) for b in row})
    energy = np.cumsum(np.sum([each.direct[windows] ** 2 for each in snapshots], axis=0), axis=1)
    onsets = (energy[:, PIECE // 2 :] - energy[:, : -PIECE // 2]).argmax(axis=1) + PIECE // 4
    onsets += windows * energy.shape[1]
    slack = CLOCK_SLACK + MOST_DRIFT * WINDOW * windows.max()
    metres, heard = [], []
    for a, b in pairs:
        reach = round((1.2 * gaps[a, b] / room.speed_of_sound + slack) * RATE)
        lags = _lags(snapshots[a].direct.ravel(), snapshots[b].direct.ravel(), onsets, reach)
        metres.append((lags + begins[b] - begins[a]) * room.speed_of_sound)
        heard.append(np.minimum(snapshots[a].strength, snapshots[b].strength)[windows] > HEARD)
    times = (onsets - onsets.mean()) / RATE
    return Delays(np.array(pairs), times, np.array(metres).T, np.array(heard).T)


def _lags(first: np.ndarray, second: np.ndarray, onsets: np.ndarray, reach: int) -> np.ndarray:
    span = onsets[:, None] + np.arange(-PIECE // 2 - reach, PIECE // 2 + reach)
    piece = first.take(span[:, reach:-reach], mode="clip") * np.sqrt(np.hanning(PIECE))
    size = scipy.fft.next_fast_len(span.shape[1])
    cross = scipy.fft.rfft(piece, size).conj() * scipy.fft.rfft(
        second.take(span, mode="clip"), size
    )
    correlation = scipy.fft.irfft(cross, _UPSAMPLING * size)[:, : 2 * _UPSAMPLING * reach]
    return peak(correlation, (np.arange(correlation.shape[1]) / _UPSAMPLING - reach) / RATE)[0]


def guess_clocks(delays: Delays, ranges: np.ndarray, speed_of_sound: float) -> np.ndarray:
    """Each array's offset in metres and drift in m/s, from rough (windows, arrays) of ranges."""
    incidence = np.zeros((len(delays.pairs), ranges.shape[1]))
    lines = np.zeros((len(delays.pairs), 2))
    most = MOST_DRIFT * speed_of_sound
    drifts = np.linspace(-most, most, 2 * int(most * np.ptp(delays.times) / 0.5) + 1)
    for index, (a, b) in enumerate(delays.pairs):
        heard = delays.heard[:, index]
        if not heard.any():
            continue
        excess = (delays.metres[:, index] - ranges[:, b] + ranges[:, a])[heard]
        offsets = excess - np.outer(drifts - drifts.mean(), delays.times[heard])
        votes = np.array([np.exp(-(((row[:, None] - row) / 0.4) ** 2)).sum(1) for row in offsets])
        votes *= 1 - 0.2 * ((drifts - drifts.mean())[:, None] / most) ** 2
        line, window = np.unravel_index(votes.argmax(), votes.shape)
        incidence[index, [a, b]] = -votes.max(), votes.max()
        lines[index] = votes.max() * np.array([offsets[line, window], drifts[line] - drifts.mean()])
    return np.linalg.lstsq(incidence, lines)[0]
