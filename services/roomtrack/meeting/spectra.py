"""Short-time spectra, with frame t centred on sample t * hop."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from roomtrack.core.messages import RATE
from roomtrack.jit import kernel


@dataclass(frozen=True)
class Framing:
    length: int
    hop: int

    @cached_property
    def window(self) -> np.ndarray:
        """A Hann window, or its root where frames overlap only by half."""
        root = np.sin(np.pi * np.arange(self.length) / self.length).astype(np.float32)
        return root if self.length == 2 * self.hop else root**2

    @property
    def frequencies_hz(self) -> np.ndarray:
        return np.asarray(fft.rfftfreq(self.length, 1 / RATE))

    @property
    def step(self) -> float:
        return self.hop / RATE

    def analyse(self, audio: np.ndarray) -> np.ndarray:
        """(channels, samples) to (bins, channels, frames)."""
        frames = audio.shape[1] // self.hop + 1
        spectra = np.empty((self.length // 2 + 1, len(audio), frames), np.complex64)
        for channel, signal in enumerate(audio):
            padded = np.pad(signal, self.length // 2)
            pieces = np.lib.stride_tricks.sliding_window_view(padded, self.length)[:: self.hop]
            spectra[:, channel] = fft.rfft(pieces * self.window).T
        return spectra

    def analyse_at(self, audio: np.ndarray, centres: np.ndarray) -> np.ndarray:
        """As `analyse`, for frames centred on any samples or between them."""
        whole = np.round(centres)
        cycles = np.outer((centres - whole).astype("f"), fft.rfftfreq(self.length).astype("f"))
        shifts = np.cos(2 * np.pi * cycles) + 1j * np.sin(2 * np.pi * cycles)
        starts = np.clip(whole.astype(int) + self.length // 2, 0, audio.shape[1] + self.length)
        spectra = np.empty((self.length // 2 + 1, len(audio), len(centres)), np.complex64)
        for channel, signal in enumerate(audio):
            padded = np.pad(signal, self.length)
            pieces = np.lib.stride_tricks.sliding_window_view(padded, self.length)[starts]
            spectra[:, channel] = (fft.rfft(pieces * self.window) * shifts).T
        return spectra

    def synthesise(self, spectrum: np.ndarray) -> np.ndarray:
        """(bins, frames) to the samples from the centre of the first frame to past the last."""
        overlap, frames = self.length // self.hop, spectrum.shape[1]
        window = self.window * self.hop / np.square(self.window).sum()
        pieces = (fft.irfft(spectrum.T) * window).reshape(frames, overlap, self.hop)
        hops = np.zeros((frames + overlap, self.hop), np.float32)
        for part in range(overlap):
            hops[part : part + frames] += pieces[:, part]
        return hops.ravel()[self.length // 2 :][: frames * self.hop]


def power(spectra: np.ndarray) -> np.ndarray:
    return np.asarray(np.square(spectra.real) + np.square(spectra.imag))


def mean_power(spectra: np.ndarray) -> np.ndarray:
    """(bins, frames) of (bins, mics, frames)."""
    cells = np.ascontiguousarray(spectra, np.complex64)
    return mean_product(cells, cells)


@kernel
def mean_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The real part of one times the other's conjugate, as a mean over the microphones."""
    bins, mics, frames = first.shape
    means, share = np.zeros((bins, frames), np.float32), np.float32(1 / mics)
    for bin in range(bins):
        for mic in range(mics):
            for t in range(frames):
                a, b = first[bin, mic, t], second[bin, mic, t]
                means[bin, t] += share * (a.real * b.real + a.imag * b.imag)
    return means
