"""Noise that comes from all directions alike, after Habets, Cohen and Gannot (2008)."""

import numpy as np
from scipy import fft

from roomtrack.core.messages import RATE

FRAME, HOP = 512, 256
WINDOW = np.sin(np.pi * (np.arange(FRAME) + 0.5) / FRAME).astype(np.float32)
FREQUENCIES_HZ = fft.rfftfreq(FRAME, 1 / RATE)
CHUNK_FRAMES = 256


class DiffuseNoise:
    def __init__(self, mics: np.ndarray, speed_of_sound: float) -> None:
        distances = np.linalg.norm(mics[:, None] - mics, axis=2)
        coherence = np.sinc(2 * FREQUENCIES_HZ[:, None, None] * distances / speed_of_sound)
        self._mixing = np.linalg.cholesky(coherence + 1e-6 * np.eye(len(mics))).astype(np.float32)

    def draw(
        self, samples: int, rng: np.random.Generator, shape: np.ndarray | float = 1.0
    ) -> np.ndarray:
        """(mics, samples): white and of unit power, times amplitudes by (frames, bins)."""
        bins, mics, _ = self._mixing.shape
        frames = frame_count(samples)
        shape = np.broadcast_to(np.asarray(shape * np.sqrt(FRAME / 2), "f"), (frames, bins))
        hops = np.zeros((mics, frames + 1, HOP), np.float32)
        for first in range(0, frames, CHUNK_FRAMES):
            end = min(first + CHUNK_FRAMES, frames)
            # Uniform numbers are quicker to draw, and the transform makes them Gaussian.
            white = rng.random((bins, mics, 2 * (end - first)), np.float32) - np.float32(0.5)
            spectra = (self._mixing @ white).view(np.complex64).transpose(1, 2, 0)
            pieces = fft.irfft(spectra * shape[first:end]) * (WINDOW * np.float32(12**0.5))
            hops[:, first:end] += pieces[..., :HOP]
            hops[:, first + 1 : end + 1] += pieces[..., HOP:]
        return hops.reshape(mics, -1)[:, HOP : HOP + samples]


def frame_count(samples: int) -> int:
    return samples // HOP + 2


def spectrogram(signal: np.ndarray) -> np.ndarray:
    """Power by (frames, bins), on the frames of `DiffuseNoise.draw`."""
    frames = np.lib.stride_tricks.sliding_window_view(np.pad(signal, (HOP, FRAME)), FRAME)[::HOP]
    return np.asarray(np.abs(fft.rfft(frames * WINDOW)) ** 2)
