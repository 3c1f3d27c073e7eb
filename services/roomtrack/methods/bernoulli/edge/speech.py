"""Which parts of a step hold speech rather than clatter, music or an animal.

A network reads one microphone's spectrum, finely enough to see harmonics glide. It answers for
each 50 ms and band. A cell takes the answers of the frames that made its vector, so fusion can
judge every track by its own cells, even while someone speaks over the clatter.
"""

from types import ModuleType

import numpy as np

from roomtrack.core.fastmath import TINY, f32, fast_log
from roomtrack.core.messages import RATE
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.clusters import CELLS, FREQUENCIES, STEP_SAMPLES
from roomtrack.methods.bernoulli.edge.clusters import FRAMES as CELL_FRAMES
from roomtrack.models.files import Specification, Weights
from roomtrack.models.layers import Array, dense, recur

FRAME, FRAMES = 512, 8  # per step
HOP = STEP_SAMPLES // FRAMES
WINDOW = np.hanning(FRAME + 1)[:-1].astype(np.float32)
LINES, FINE_LINES, FIRST_BIN = 96, 64, 3  # single bins to 2.1 kHz, then six to a line
_LINES = np.arange(LINES + 1)
LINE_EDGES = np.minimum(FIRST_BIN + _LINES + 5 * (_LINES - FINE_LINES).clip(0), FRAME // 2 + 1)
USUAL_FRAMES = 100.0  # over which each line's usual level is averaged
LOWEST, HIGHEST, SCALE = f32(-5), f32(10), f32(0.33)  # of the log power above the usual

# The first layer sees patches of 4 frames by 12 lines, every 2 frames and every 8 lines.
EARLIER_FRAMES, MOMENTS, POOLS = 2, FRAMES // 2, LINES // 8
_frames = 2 * np.arange(MOMENTS)[:, None] + np.arange(4)
_lines = np.clip(8 * np.arange(POOLS)[:, None] + np.arange(-2, 10), 0, LINES - 1)
PATCHES = (_frames[:, None, :, None] * LINES + _lines[:, None]).reshape(MOMENTS * POOLS, -1)

# Each cell's frames fall in these pools and moments.
LINE_HZ = (LINE_EDGES[:-1] + LINE_EDGES[1:] - 1) / 2 * RATE / FRAME
POOL_OF_CELL = abs(LINE_HZ - FREQUENCIES[:, None]).argmin(axis=1) // (LINES // POOLS)
MOMENT_OF_FRAME = np.arange(CELL_FRAMES) * MOMENTS // CELL_FRAMES

LOG_ODDS_UNIT = 0.5
PATCH_UNITS, MOMENT_UNITS, UNITS, LOCAL_UNITS = 32, 80, 80, 12
SPEECH_MODEL = Specification(
    "speech",
    {
        "patch": (PATCHES.shape[1] + 1, PATCH_UNITS),
        "moment": (POOLS * PATCH_UNITS + 1, MOMENT_UNITS),
        "step": (MOMENTS * MOMENT_UNITS + 1, UNITS),
        "drive": (UNITS + 1, 3 * UNITS),
        "recurrence": (UNITS + 1, 3 * UNITS),
        "mix": (2 * UNITS + 1, MOMENT_UNITS),
        "context": (MOMENT_UNITS + 1, POOLS * LOCAL_UNITS),
        "local": (PATCH_UNITS + 1, LOCAL_UNITS),
        "output": (LOCAL_UNITS + 1, 1),
        "anyone": (MOMENT_UNITS + 1, 1),
    },
    ("levels_above_usual",),
    ("log_odds_by_moment_and_pool", "log_odds_of_anyone"),
    version=2,
)


def encoded(weights: Weights, patches: Array, xp: ModuleType = np) -> list[Array]:
    """The units of each patch, of each moment and of each step, from (steps × PATCHES)."""
    layers = [patches]
    for name in ("patch", "moment", "step"):
        inputs = layers[-1].reshape(-1, len(weights[name]) - 1)
        layers.append(xp.maximum(dense(inputs, weights[name]), 0))
    return layers[1:]


def speech_log_odds(
    weights: Weights, layers: list[Array], states: Array, xp: ModuleType = np
) -> tuple[Array, Array]:
    """(steps, MOMENTS, POOLS) that what starts there is speech; and (steps,) that anyone speaks."""
    patches, moments, steps = layers
    mixed = dense(xp.concatenate([states, steps], axis=-1), weights["mix"])
    moments = xp.maximum(moments.reshape(-1, MOMENTS, MOMENT_UNITS) + mixed[:, None], 0)
    context = dense(moments.reshape(-1, MOMENT_UNITS), weights["context"])
    local = xp.maximum(dense(patches, weights["local"]) + context.reshape(-1, LOCAL_UNITS), 0)
    anyone = dense(xp.maximum(mixed, 0), weights["anyone"])
    return dense(local, weights["output"]).reshape(-1, MOMENTS, POOLS), anyone[:, 0]


def line_powers(audio: np.ndarray) -> np.ndarray:
    """(frames, LINES) of mono float32."""
    return _sum_lines(np.fft.rfft(_cut_frames(audio), norm="forward").view(np.float32))


class SpeechDetector:
    def __init__(self, model: Weights) -> None:
        self._model, self._state = model, np.zeros((1, UNITS), np.float32)
        self._usual = np.zeros(LINES + 1, np.float32)
        self._levels = np.zeros((EARLIER_FRAMES + FRAMES, LINES), np.float32)

    def hear(self, powers: np.ndarray) -> tuple[np.ndarray, float]:
        """From a step's line powers: the log odds (MOMENTS, POOLS), and those of anyone."""
        model, levels = self._model, self._levels
        levels[:EARLIER_FRAMES] = levels[FRAMES:]
        above_usual(powers, self._usual, levels[EARLIER_FRAMES:])
        layers = encoded(model, levels.take(PATCHES))
        self._state = recur(dense(layers[-1], model["drive"]), self._state, model["recurrence"], np)
        by_part, anyone = speech_log_odds(model, layers, self._state)
        return by_part[0], anyone.item()


@kernel
def code_cells(log_odds: np.ndarray, weights: np.ndarray, codes: np.ndarray) -> None:
    """Fill `codes` (CELLS,) with the mean log odds, by the `weights` of each cell's frames."""
    by_moment = np.full((MOMENTS, CELLS), TINY)
    for t in range(CELL_FRAMES):
        for c in range(CELLS):
            by_moment[MOMENT_OF_FRAME[t], c] += weights[t, c]
    for c in range(CELLS):
        summed = total = 0.0
        for moment in range(MOMENTS):
            summed += by_moment[moment, c] * log_odds[moment, POOL_OF_CELL[c]]
            total += by_moment[moment, c]
        codes[c] = np.rint(min(max(summed / total, -8), 8) / LOG_ODDS_UNIT)


@kernel
def _cut_frames(audio: np.ndarray) -> np.ndarray:
    frames = np.empty(((len(audio) - FRAME) // HOP + 1, FRAME), np.float32)
    for t in range(len(frames)):
        for n in range(FRAME):
            frames[t, n] = audio[t * HOP + n] * WINDOW[n]
    return frames


@kernel
def _sum_lines(bins: np.ndarray) -> np.ndarray:
    powers = np.zeros((len(bins), LINES), np.float32)
    for t in range(len(bins)):
        for line in range(LINES):
            for n in range(2 * LINE_EDGES[line], 2 * LINE_EDGES[line + 1]):
                powers[t, line] += bins[t, n] * bins[t, n]
    return powers


@kernel
def above_usual(powers: np.ndarray, usual: np.ndarray, levels: np.ndarray) -> None:
    """Fill `levels` (frames, LINES). `usual` holds each line's mean log power, then its frames."""
    for t in range(len(powers)):
        rate = f32(0)
        if powers[t, 0] + powers[t, LINES // 4] > TINY:  # digital silence says nothing of it
            usual[LINES] = min(usual[LINES] + 1, USUAL_FRAMES)
            rate = f32(1 / usual[LINES])
        for line in range(LINES):
            above = fast_log(powers[t, line] + TINY) - usual[line]
            usual[line] += rate * above
            levels[t, line] = SCALE * min(max(above - rate * above, LOWEST), HIGHEST)
