"""Generalised cross-correlation of microphone pairs (Hughes 2015, §2.3.1).

A pair (i, j) peaks at the delay by which sound reaches i later than j.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from roomtrack.core.messages import RATE

Weighting: TypeAlias = Literal["phat", "plain"]

MARGIN = 5  # lags kept beyond each end of a curve, for interpolation
SILENT = 1e-30  # keeps digital silence from dividing by zero


class Spectra:
    """Hann-windowed spectra of a stream: one frame ends at every `hop` samples."""

    def __init__(self, mics: int, frame: int, hop: int) -> None:
        self._hop = hop
        self._window = np.hanning(frame + 1)[:-1].astype(np.float32)
        self._past = np.zeros((mics, frame), np.float32)

    def push(self, block: np.ndarray) -> np.ndarray:
        """(samples, mics), at least a hop, to complex64 (samples // hop, mics, frame // 2 + 1).

        The last frame ends with the block.
        """
        frame, count = len(self._window), len(block) // self._hop
        audio = np.concatenate([self._past, block.T], axis=1, dtype=np.float32)
        self._past = audio[:, -frame:]
        starts = len(block) - self._hop * np.arange(count)[::-1]
        frames = np.stack([audio[:, start : start + frame] for start in starts])
        return np.fft.rfft(frames * self._window)


def band_bins(frame: int, low_hz: float, high_hz: float) -> slice:
    """The bins within a band: at least one, and neither 0 Hz nor the Nyquist frequency."""
    first = min(max(1, int(np.ceil(low_hz * frame / RATE))), frame // 2 - 1)
    return slice(first, max(first + 1, min(int(high_hz * frame / RATE) + 1, frame // 2)))


def cross_spectra(spectra: np.ndarray, pairs: np.ndarray, weighting: Weighting) -> np.ndarray:
    """(frames, mics, bins) to their mean (pairs, bins), scaled so that a pure delay peaks at 1.

    PHAT (eq. 2.28) gives every bin the same weight. Plain weighting keeps the bins' levels and
    divides each microphone by its overall level.
    """
    level = np.abs(spectra)
    if weighting == "plain":
        level = np.sqrt(np.mean(np.square(level, dtype=float), axis=(0, 2), keepdims=True))
    scaled = spectra * (1 / (level + SILENT)).astype(np.float32)
    products = scaled[:, pairs[:, 0]] * scaled.conj()[:, pairs[:, 1]]
    return np.asarray(products.mean(axis=0) / np.float32(spectra.shape[2]))


@dataclass(frozen=True, eq=False)
class Lags:
    """Where the curves of an array's pairs lie in one flat vector.

    Each curve covers the delays that its pair can see (eq. 2.24), and MARGIN more at each end.
    """

    pairs: np.ndarray  # (pairs, 2)
    reach: np.ndarray  # (pairs,), lags on each side of zero, MARGIN not included
    rate: int  # lags per second, a multiple of RATE

    @classmethod
    def of(cls, mics: np.ndarray, speed_of_sound: float, high_hz: float) -> "Lags":
        """All pairs, sampled at least four times per period of `high_hz`."""
        pairs = np.column_stack(np.triu_indices(len(mics), 1))
        rate = RATE * int(np.ceil(4 * high_hz / RATE))
        spacing = np.linalg.norm(mics[pairs[:, 0]] - mics[pairs[:, 1]], axis=1)
        return cls(pairs, np.ceil(spacing / speed_of_sound * rate).astype(int), rate)

    @cached_property
    def lengths(self) -> np.ndarray:
        return 2 * (self.reach + MARGIN) + 1

    @cached_property
    def zeros(self) -> np.ndarray:
        """The index of each pair's zero lag."""
        return np.asarray(np.cumsum(self.lengths) - self.reach - MARGIN - 1)

    @cached_property
    def owners(self) -> np.ndarray:
        """The pair of each entry."""
        return np.repeat(np.arange(len(self.pairs)), self.lengths)

    @cached_property
    def lags(self) -> np.ndarray:
        """The lag of each entry."""
        return np.asarray(np.arange(len(self.owners)) - self.zeros[self.owners])

    def curves(self, cross: np.ndarray, frame: int, band: slice) -> np.ndarray:
        """Eq. 2.26: the flat curves of cross-spectra (pairs, bins of `band`)."""
        size = frame * self.rate // RATE
        padded = np.zeros((len(cross), size // 2 + 1), np.complex64)
        padded[:, band] = cross
        return np.asarray(np.fft.irfft(padded, size)[self.owners, self.lags % size] * (size / 2))

    def peaks(self, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Eq. 2.23: each pair's delay in seconds, between samples, and the height of its peak."""
        possible = np.where(np.abs(self.lags) <= self.reach[self.owners], curves, -np.inf)
        starts = self.zeros - self.reach - MARGIN
        tops = np.flatnonzero(possible == np.maximum.reduceat(possible, starts)[self.owners])
        index = tops[np.searchsorted(tops, starts)]
        shift, height = parabola_top(curves[index - 1], curves[index], curves[index + 1])
        return (self.lags[index] + shift) / self.rate, height


def parabola_top(
    before: np.ndarray, at: np.ndarray, after: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The offset, within half a sample, and the height of the peak through three samples."""
    bend = np.minimum(before - 2 * at + after, -SILENT)
    shift = np.clip((before - after) / (2 * bend), -0.5, 0.5)
    return shift, at + shift * (after - before) / 4
