"""Taking out the echoes and voices that a beam lets through. tools/fit_polish.py fits the numbers.

A small network gives each cell a gain. It sees how the microphones agree there, and how the sound
rises and dies away, so it is not tied to a language or a voice.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from types import ModuleType

import numpy as np

from roomtrack.meeting.beams import steered
from roomtrack.meeting.network import fitted
from roomtrack.meeting.spectra import power

STRIDES = ((0, 1), (1, 0), (0, 2), (3, 0), (0, 4), (9, 0), (0, 8), (1, 0))  # bins and frames
LEAST_GAIN, MOST_GAIN = 0.05, 1.2
FRAMES_AT_ONCE, OVERLAP = 160, sum(frames for _, frames in STRIDES)


@dataclass(frozen=True, eq=False)
class Beam:
    """One spell. Cells are (bins, frames), and the microphones' (bins, mics, frames)."""

    first: int  # the sample on which the first frame is centred
    weights: np.ndarray  # (bins, mics)
    recorded: np.ndarray
    dry: np.ndarray  # without late echoes
    mask: np.ndarray  # of the person
    background: np.ndarray  # and of nobody
    unwanted: np.ndarray  # (bins, mics, mics), the covariance of all but the person

    @property
    def spectrum(self) -> np.ndarray:
        return steered(self.dry, self.weights)

    def cues(self) -> np.ndarray:
        """(bins, frames, cues), whatever the level."""
        spectrum, (bins, mics, _) = self.spectrum, self.dry.shape
        level = power(spectrum) + np.float32(1e-20)
        level += np.float32(1e-7) * level.mean()
        usual = level.mean(axis=1, keepdims=True)
        echo = steered(self.recorded, self.weights) - spectrum
        loading = 1e-3 * np.einsum("bmm->b", self.unwanted).real[:, None, None] / mics + 1e-20
        root = np.linalg.cholesky(self.unwanted + loading * np.eye(mics))
        whitened = power(np.linalg.inv(root).astype(np.complex64) @ self.dry).sum(axis=1)
        leak = power(np.einsum("bm,bmn->bn", self.weights.conj(), root)).sum(axis=1, keepdims=True)
        dry, recorded = (power(cells).mean(axis=1) for cells in (self.dry, self.recorded))

        def above(some: np.ndarray, reference: np.ndarray | float) -> np.ndarray:
            return np.asarray(np.log(np.clip(some / (reference + 1e-30), 1e-6, 1e6)) / 3)

        def against_level(some: np.ndarray) -> np.ndarray:
            return above(some / (some.mean(axis=1, keepdims=True) + 1e-30), level / usual)

        # A clean partial turns at one rate in all its bins, and echoes do not.
        onwards = spectrum * np.roll(spectrum, 1, axis=1).conj()
        upwards = -spectrum * np.roll(spectrum, 1, axis=0).conj()
        onwards, upwards = (each / (np.abs(each) + 1e-30) for each in (onwards, upwards))
        onwards *= (-1j) ** (np.arange(bins, dtype=np.int8)[:, None] % 4)
        cues = [
            above(level, usual) + 1,
            above(usual, level.mean()) / 2,
            above(level.mean(axis=0), level.mean()),
            above(level, usual).mean(axis=0) + 1,
            2 * self.mask - 1,
            2 * self.background - 1,
            2 * self.mask.mean(axis=0) - 1,
            2 * self.mask.mean(axis=1, keepdims=True) - 1,
            against_level(dry),
            against_level(recorded),
            above(power(echo), level),
            (echo * spectrum.conj()).real / (level + power(echo)) * 2,
            above(level / (leak + 1e-30), whitened) + 0.5,
            above(usual, leak / self.mask.shape[1]) - 1,
            *(onwards.real, onwards.imag, upwards.real, upwards.imag),
            np.log((np.arange(bins)[:, None] + 2) / 64) / 2,
            np.array(np.log(mics / 8)),
        ]
        return np.stack(np.broadcast_arrays(*cues), axis=2, dtype=np.float32)


def gains(beam: Beam) -> np.ndarray:
    """(bins, frames)."""
    layers, cues, parts = list(fitted("polish").values()), beam.cues(), []
    for first in range(0, cues.shape[1], FRAMES_AT_ONCE):
        before = min(first, OVERLAP)
        own = cues[:, first - before : first + FRAMES_AT_ONCE + OVERLAP]
        parts.append(network(layers, own)[:, before:][:, :FRAMES_AT_ONCE])
    return np.concatenate(parts, axis=1)


def network(layers: Sequence[np.ndarray], cues: np.ndarray, xp: ModuleType = np) -> np.ndarray:
    """Residual layers, each of which looks a stride to either side. The fit gives JAX as `xp`.

    Weights are (inputs + 1, outputs), the bias last.
    """
    (bins, frames, _), (first, *middle, last) = cues.shape, layers

    def dense(inputs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        outputs = weights[:-1].T @ inputs.reshape(-1, bins * frames) + weights[-1:].T
        return outputs.reshape(-1, bins, frames)

    state = xp.maximum(dense(xp.moveaxis(cues, 2, 0), first), 0)
    for weights, (up, on) in zip(middle, STRIDES, strict=True):
        padded = xp.pad(state, ((0, 0), (up, up), (on, on)))
        around = padded[:, :bins, :frames], state, padded[:, 2 * up :, 2 * on :]
        state = state + xp.maximum(dense(xp.concatenate(around), weights), 0)
    share = 0.5 + 0.5 * xp.tanh(dense(state, last)[0])
    return LEAST_GAIN + (MOST_GAIN - LEAST_GAIN) * share
