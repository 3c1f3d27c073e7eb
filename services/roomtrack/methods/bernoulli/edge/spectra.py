"""A step's spectra, and the steady noise under them.

Cells are always the last axis, so that loops over them vectorise. Complex values are a real and an
imaginary plane on the axis before it.
"""

from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import TINY, f32
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.clusters import (
    CELLS,
    FIRST_BIN,
    FRAME,
    FRAMES,
    HOP,
    STEP_SAMPLES,
)

WINDOW = np.hanning(FRAME + 1)[:-1].astype(np.float32)
NOISE_STEPS = 15  # the noise is the least smoothed power of the last 3 s
SMOOTHING_FRAMES = 16
DYNAMIC_RANGE = f32(3e-5)  # of a cell's recent peak; below it lies a noise gate's silence


class Spectra(NamedTuple):
    planes: np.ndarray  # (FRAMES, mics, 2, CELLS), after the microphones' gains
    powers: np.ndarray  # (FRAMES, CELLS), their mean over the microphones
    by_mic: np.ndarray  # (mics, CELLS): the power over the step, before the gains


class Analyser:
    """Of some of an array's channels."""

    def __init__(self, channels: np.ndarray) -> None:
        self._channels = channels
        self._audio = np.zeros((len(channels), STEP_SAMPLES + HOP), np.float32)
        self._frames = np.empty((FRAMES, len(channels), FRAME), np.float32)
        self._bins = np.empty((FRAMES, len(channels), HOP + 1), np.complex64)

    def analyse(self, block: np.ndarray, gains: np.ndarray) -> Spectra:
        _cut_frames(block, self._channels, self._audio, self._frames)
        np.fft.rfft(self._frames, norm="forward", out=self._bins)  # type: ignore[arg-type]
        return Spectra(*_to_planes(self._bins.view(np.float32), gains))


@kernel
def _cut_frames(
    block: np.ndarray, channels: np.ndarray, audio: np.ndarray, frames: np.ndarray
) -> None:
    for m in range(len(channels)):
        channel = np.uintp(channels[m])
        for n in range(HOP):
            audio[m, n] = audio[m, STEP_SAMPLES + n]
        for n in range(STEP_SAMPLES):
            audio[m, HOP + n] = block[n, channel]
        for t in range(FRAMES):
            for n in range(FRAME):
                frames[t, m, n] = audio[m, t * HOP + n] * WINDOW[n]


@kernel
def _to_planes(bins: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    mics = len(gains)
    planes = np.empty((FRAMES, mics, 2, CELLS), np.float32)
    powers, by_mic = np.zeros((FRAMES, CELLS), np.float32), np.zeros((mics, CELLS), np.float32)
    for t in range(FRAMES):
        for m in range(mics):
            gain, share = gains[m], gains[m] * gains[m] / f32(mics)
            for c in range(CELLS):
                real, imaginary = (
                    bins[t, m, 2 * (FIRST_BIN + c)],
                    bins[t, m, 2 * (FIRST_BIN + c) + 1],
                )
                planes[t, m, 0, c], planes[t, m, 1, c] = gain * real, gain * imaginary
                by_mic[m, c] += real * real + imaginary * imaginary
                powers[t, c] += share * (real * real + imaginary * imaginary) + TINY
    return planes, powers, by_mic


class NoiseFloor:
    """By minimum statistics (Martin 2001)."""

    def __init__(self) -> None:
        self._smoothed = np.zeros(CELLS, np.float32)
        self._extremes = np.zeros((2, NOISE_STEPS, CELLS), np.float32)
        self._steps = 0

    def follow(self, powers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's noise, and its highest smoothed power in this step over that."""
        found = _follow_noise(powers, self._steps, self._smoothed, self._extremes)
        # Digital silence before a recording starts says nothing about its noise.
        self._steps += bool(self._steps or powers[0].max() > 100 * TINY)
        return found


@kernel
def _follow_noise(
    powers: np.ndarray, step: int, smoothed: np.ndarray, extremes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    now = step % NOISE_STEPS
    for t in range(FRAMES):
        seen = step * FRAMES + t + 1
        rate, fresh = f32(1 / min(seen, SMOOTHING_FRAMES)), t == 0 or seen <= SMOOTHING_FRAMES
        for c in range(CELLS):
            smoothed[c] += rate * (powers[t, c] - smoothed[c])
            extremes[0, now, c] = smoothed[c] if fresh else min(extremes[0, now, c], smoothed[c])
            extremes[1, now, c] = smoothed[c] if fresh else max(extremes[1, now, c], smoothed[c])
    noise, peak = smoothed.copy(), smoothed.copy()
    for past in range(min(step + 1, NOISE_STEPS)):
        for c in range(CELLS):
            noise[c] = min(noise[c], extremes[0, past, c])
            peak[c] = max(peak[c], extremes[1, past, c])
    above = np.empty(CELLS, np.float32)
    for c in range(CELLS):
        noise[c] = max(noise[c], DYNAMIC_RANGE * peak[c])
        above[c] = extremes[1, now, c] / noise[c]
    return noise, above
