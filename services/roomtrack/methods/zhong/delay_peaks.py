"""Several delays per microphone pair and step (Zhong and Hopgood 2015, §II).

This is the part that DUET-GCC and multi-peak GCC-PHAT share, and the latter itself.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from roomtrack.core.messages import RATE, Layout, Observation, Slot
from roomtrack.dsp.delay_pairs import ArrayPairs
from roomtrack.dsp.gcc import SILENT, Lags, Spectra, band_bins, parabola_top
from roomtrack.dsp.onsets import Onsets
from roomtrack.dsp.pair_weights import HOP, PairWeights

FRAME_PER_DELAY = 6  # a frame must be much longer than the delay between its two copies
ECHO_DECAY = 0.01  # s; short, so that one talker does not mask the other for long
LAG_RATE = 2 * RATE


@dataclass(frozen=True, eq=False)
class Bins:
    """The time-frequency bins of one step, each array (pairs, frames, bins)."""

    phasors: np.ndarray  # of unit size: the cross-spectrum after the phase transform, eq. 9
    gains: np.ndarray  # the first microphone's share of the amplitude, eq. 13
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Correlator:
    """An array's chosen pairs, and how their bins become GCC curves."""

    lags: Lags
    longest: np.ndarray  # (pairs,), the greatest possible delay in seconds
    frame: int
    band: slice

    @classmethod
    def of(cls, pairs: ArrayPairs, frame: int) -> "Correlator":
        while frame < FRAME_PER_DELAY * RATE * pairs.longest.max(initial=0):
            frame *= 2
        lags = Lags(pairs.channels, np.ceil(pairs.longest * LAG_RATE).astype(int), LAG_RATE)
        return cls(lags, pairs.longest, frame, band_bins(frame, pairs.low_hz, pairs.high_hz))

    @property
    def omegas(self) -> np.ndarray:
        """The bins' frequencies in radians per second."""
        return np.arange(self.band.start, self.band.stop) * (2 * np.pi * RATE / self.frame)

    def curves(self, phasors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Eq. 8, as the flat curves of `lags`."""
        return self.lags.curves((phasors * weights).sum(axis=1), self.frame, self.band)


class PeakFinder(Protocol):
    def __call__(self, bins: Bins, gcc: Correlator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Delays in seconds and strengths, each (pairs, count).

        A strength is the peak's height over the spread that independent random phases would give.
        """


def gcc_peaks(bins: Bins, gcc: Correlator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The highest local maxima of each pair's GCC-PHAT."""
    lags, curves = gcc.lags, gcc.curves(bins.phasors, bins.weights)
    before, after = np.roll(curves, 1), np.roll(curves, -1)
    is_top = (curves > before) & (curves >= after) & (np.abs(lags.lags) <= lags.reach[lags.owners])
    shifts, heights = parabola_top(before, curves, after)
    delays, strengths = np.zeros((2, len(lags.pairs), count))
    for pair, weights in enumerate(bins.weights):
        tops = np.flatnonzero(is_top & (lags.owners == pair))
        tops = tops[np.argsort(-heights[tops])[:count]]
        delays[pair, : len(tops)] = (lags.lags[tops] + shifts[tops]) / lags.rate
        strengths[pair, : len(tops)] = heights[tops] / np.sqrt(np.square(weights).sum() / 2 + 1)
    return delays, strengths


class DelayPeaks:
    """The front end. A strength of 0 marks an unused entry."""

    def __init__(
        self,
        pairs: ArrayPairs,
        find: PeakFinder,
        *,
        frame: int,
        peaks: int,
        least_strength: float,
        least_share: float,
        favour_onsets: bool,
        noise_gate: float,
    ) -> None:
        gcc = Correlator.of(pairs, frame)
        self._gcc, self._find, self._pairs = gcc, find, pairs.channels
        self._shape = (len(self._pairs), peaks)
        self._least_strength, self._least_share = least_strength, least_share
        self._spectra = Spectra(pairs.mics, gcc.frame, HOP)
        bins = len(self._pairs) * len(gcc.omegas)
        onsets = Onsets(bins, HOP, 1, noise_gate, echo_decay=ECHO_DECAY)
        self._weights = PairWeights(self._pairs, gcc.frame, onsets if favour_onsets else None)

    @property
    def layout(self) -> Layout:
        return {"delays": Slot("float32", self._shape), "strengths": Slot("float32", self._shape)}

    def push(self, block: np.ndarray) -> Observation:
        if not len(self._pairs):
            return {name: np.zeros(self._shape, np.float32) for name in self.layout}
        delays, strengths = self._find(self._bins(block), self._gcc, self._shape[1])
        strengths /= np.sqrt(self._gcc.frame / (4 * HOP))  # frames that overlap more repeat more
        least = np.maximum(self._least_strength, self._least_share * strengths.max(axis=1))
        kept = strengths >= least[:, None]
        return {
            "delays": (delays * kept).astype(np.float32),
            "strengths": (strengths * kept).astype(np.float32),
        }

    def _bins(self, block: np.ndarray) -> Bins:
        spectra = self._spectra.push(block)[..., self._gcc.band].swapaxes(0, 1)
        levels = np.abs(spectra).astype(float) + SILENT
        phasors = spectra / levels
        first, second = self._pairs.T
        power = np.square(levels[first]) + np.square(levels[second])
        weights = self._weights.push(block, power)
        return Bins(
            phasors[first] * phasors[second].conj(), levels[first] / np.sqrt(power), weights
        )
