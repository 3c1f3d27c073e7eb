"""Taking out the echoes and voices that a beam lets through.

A small network gives each cell a gain. It sees how the microphones agree there, and how the sound
rises and dies away, so it is not tied to a language or a voice.
"""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from roomtrack.jit import kernel
from roomtrack.meeting.beams import steered
from roomtrack.meeting.hermitian import inverses, mean_diagonal
from roomtrack.meeting.spectra import mean_power, mean_product, power
from roomtrack.models.files import Specification, Weights, residual_shapes
from roomtrack.models.layers import dense_rows

STRIDES = ((0, 1), (1, 0), (0, 2), (3, 0), (0, 4), (9, 0), (0, 8), (1, 0))  # bins and frames
LEAST_GAIN, MOST_GAIN = 0.05, 1.2
TILE = 512  # cells at a time
CUES = (  # as `Beam.cues` gives them
    *("above_usual", "bin_level", "frame_level", "frame_above_usual"),
    *("mask", "background", "frame_mask", "bin_mask"),
    *("dry", "recorded", "echo", "echo_in_phase", "above_leak", "usual_above_leak"),
    *("cos_turn_in_time", "sin_turn_in_time", "cos_turn_by_bin", "sin_turn_by_bin"),
    *("frequency", "mics"),
)
POLISH_MODEL = Specification(
    "meeting-polish", residual_shapes(len(CUES), 16, len(STRIDES)), CUES, ("gain",)
)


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
        loading, cells = 1e-3 * mean_diagonal(self.unwanted), np.ascontiguousarray(self.dry)
        whitened = mics * mean_product(inverses(self.unwanted, loading)[0] @ cells, cells)
        leak = np.einsum("bn,bn->b", steered(self.unwanted, self.weights), self.weights).real
        leak = (leak + loading * power(self.weights).sum(axis=1))[:, None]
        dry, recorded, echoed = mean_power(cells), mean_power(self.recorded), power(echo)

        @np.errstate(over="ignore")  # in digital silence
        def above(some: np.ndarray, reference: np.ndarray | float) -> np.ndarray:
            return np.asarray(np.log(np.clip(some / (reference + 1e-30), 1e-6, 1e6)) / 3)

        def against_level(some: np.ndarray) -> np.ndarray:
            return above(some / (some.mean(axis=1, keepdims=True) + 1e-30), level / usual)

        # A clean partial turns at one rate in all its bins, and echoes do not.
        phases = spectrum * (1 / (np.abs(spectrum) + np.float32(1e-15)))
        onwards, upwards = (phases * np.roll(phases, 1, axis).conj() for axis in (1, 0))
        onwards *= np.resize(np.array([1, -1j, -1, 1j], np.complex64), bins)[:, None]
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
            above(echoed, level),
            (echo * spectrum.conj()).real / (level + echoed) * 2,
            above(level / (leak + 1e-30), whitened) + 0.5,
            above(usual, leak / self.mask.shape[1]) - 1,
            *(onwards.real, onwards.imag, -upwards.real, -upwards.imag),
            np.log((np.arange(bins)[:, None] + 2) / 64) / 2,
            np.array(np.log(mics / 8)),
        ]
        return np.moveaxis(np.stack(np.broadcast_arrays(*cues), dtype=np.float32), 0, 2)


def gains(model: Weights, beam: Beam) -> np.ndarray:
    """(bins, frames): what `network` gives, four times as fast."""
    first, *middle, last = (model[name] for name in POLISH_MODEL.shapes)
    cues = np.moveaxis(beam.cues(), 2, 0)
    # The bins lie end to end, with zeros round each one and round all, as wide as any stride.
    (_, bins, frames), (up, on) = cues.shape, np.max(STRIDES, axis=0)
    width = frames + on
    start, cells = up * width, bins * width
    state, spare = np.zeros((2, first.shape[1], cells + 2 * start + TILE), np.float32)

    def inner(table: np.ndarray) -> np.ndarray:
        return table[:, start : start + cells].reshape(-1, bins, width)

    opened = dense_rows(cues.reshape(len(cues), -1), first)
    np.maximum(opened.reshape(-1, bins, frames), 0, out=inner(state)[..., :frames])
    real = np.pad(np.tile(np.arange(width) < frames, bins), (0, TILE)).astype(np.float32)
    for weights, (up, on) in zip(middle, STRIDES, strict=True):
        _layer(state, weights, start, up * width + on, real, spare)
        state, spare = spare, state
    return _gain(
        (last[:-1, 0] @ state[:, start : start + cells]).reshape(bins, -1)[:, :frames] + last[-1]
    )


@kernel
def _layer(
    state: np.ndarray, weights: np.ndarray, start: int, step: int, real: np.ndarray, out: np.ndarray
) -> None:
    """Four outputs at a time, whose twelve weights for one input stay in registers."""
    size, sums = len(state), np.empty(4 * TILE, np.float32)
    for first in range(start, start + len(real) - TILE, TILE):
        for o in range(0, size, 4):
            sums[:] = 0
            for i in range(size):
                before, at, after = (
                    state[i, first - step :],
                    state[i, first:],
                    state[i, first + step :],
                )
                a, b, c = weights[i, o:], weights[i + size, o:], weights[i + 2 * size, o:]
                a0, a1, a2, a3, b0, b1 = a[0], a[1], a[2], a[3], b[0], b[1]
                b2, b3, c0, c1, c2, c3 = b[2], b[3], c[0], c[1], c[2], c[3]
                for t in range(TILE):
                    x, y, z = before[t], at[t], after[t]
                    sums[t] += a0 * x + b0 * y + c0 * z
                    sums[t + TILE] += a1 * x + b1 * y + c1 * z
                    sums[t + 2 * TILE] += a2 * x + b2 * y + c2 * z
                    sums[t + 3 * TILE] += a3 * x + b3 * y + c3 * z
            for k in range(4):
                new, old, kept = out[o + k, first:], state[o + k, first:], real[first - start :]
                added, bias = sums[k * TILE :], weights[-1, o + k]
                for t in range(TILE):
                    new[t] = old[t] + kept[t] * max(added[t] + bias, np.float32(0))


def _gain(output: np.ndarray, xp: ModuleType = np) -> np.ndarray:
    return LEAST_GAIN + (MOST_GAIN - LEAST_GAIN) * (0.5 + 0.5 * xp.tanh(output))


def network(model: Weights, cues: np.ndarray, xp: ModuleType = np) -> np.ndarray:
    """Residual layers, each of which looks a stride to either side. The fit gives JAX as `xp`."""
    bins, frames, _ = cues.shape
    first, *middle, last = (model[name] for name in POLISH_MODEL.shapes)

    def dense(inputs: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return dense_rows(inputs.reshape(-1, bins * frames), weights).reshape(-1, bins, frames)

    state = xp.maximum(dense(xp.moveaxis(cues, 2, 0), first), 0)
    for weights, (up, on) in zip(middle, STRIDES, strict=True):
        padded = xp.pad(state, ((0, 0), (up, up), (on, on)))
        around = padded[:, :bins, :frames], state, padded[:, 2 * up :, 2 * on :]
        state = state + xp.maximum(dense(xp.concatenate(around), weights), 0)
    return _gain(dense(state, last)[0], xp)
