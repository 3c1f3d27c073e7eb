"""Telling talkers apart by their long-term spectrum and their pitch.

A voice is an array (2, ENTRIES): the steps heard of each entry, and its mean. Two are compared
along the axes that best part voices from rooms, which `tools.fitting.people` finds.
"""

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.cells import fitted
from roomtrack.methods.cells.edge.clusters import BANDS
from roomtrack.methods.cells.edge.levels import LEVEL_UNIT_DB
from roomtrack.methods.cells.edge.pitch import CODES_PER_SEMITONE
from roomtrack.methods.cells.tuning import Habits

ENTRIES = 2 * BANDS + 1  # the shape of voiced steps, that of the rest, and the pitch
MEMORY = 1200.0  # steps, beyond which the oldest speech fades
SAME_PITCH = 1.5 * CODES_PER_SEMITONE  # among the clusters
MISLEADS = 0.03  # chance, of each of the three parts
PARTS = (0, BANDS, 2 * BANDS)


def new_voice() -> np.ndarray:
    return np.zeros((2, ENTRIES))


def compile_voices() -> None:
    """Now, and not when the second talker starts."""
    add_step(new_voice(), np.zeros((1, BANDS + 1), np.uint8), np.ones(1), 1.0)
    likeness(new_voice(), new_voice(), Habits())


@kernel
def add_step(voice: np.ndarray, levels: np.ndarray, shares: np.ndarray, weight: float) -> None:
    """`levels` (clusters, BANDS + 1) are the edges'. `shares` say how much each cluster counts."""
    shape, voiced, pitch, square = np.zeros(BANDS), 0.0, 0.0, 0.0
    for a in range(len(shares)):
        for band in range(BANDS):
            shape[band] += shares[a] * levels[a, band] * LEVEL_UNIT_DB
        code = float(levels[a, BANDS])
        if code:
            voiced, pitch, square = (
                voiced + shares[a],
                pitch + shares[a] * code,
                square + shares[a] * code**2,
            )
    agreed = voiced > 0.5 and square / voiced - (pitch / voiced) ** 2 < SAME_PITCH**2 / 4
    level, first = shape.mean(), 0 if voiced > 0.3 else BANDS
    for band in range(BANDS):
        _average(voice, first + band, shape[band] - level, weight)
    if agreed:
        _average(voice, ENTRIES - 1, pitch / voiced / CODES_PER_SEMITONE, weight)


@kernel
def _average(voice: np.ndarray, entry: int, value: float, weight: float) -> None:
    voice[0, entry] = min(voice[0, entry] + weight, MEMORY)
    voice[1, entry] += weight / (voice[0, entry] + 1e-9) * (value - voice[1, entry])


def joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    steps = np.minimum(first[0] + second[0], MEMORY)
    return np.array([steps, first[1] + second[0] / (steps + 1e-9) * (second[1] - first[1])])


def likeness(first: np.ndarray, second: np.ndarray, habits: Habits) -> float:
    """Log likelihood ratio of one talker to two. Loudness does not count; little speech gives 0."""
    weights = habits.timbre_weight, habits.pitch_weight, habits.sameness_weight
    axes, variances = fitted.layers("voice")
    return _likeness(first, second, axes, variances, *weights)


@kernel
def _likeness(
    first: np.ndarray,
    second: np.ndarray,
    axes: np.ndarray,
    variances: np.ndarray,
    timbre: float,
    pitch: float,
    sameness: float,
) -> float:
    """`variances` (3, ENTRIES), of a difference along each of the `axes`: however much is heard,
    for each single step, and the addition where the talkers differ."""
    total = 0.0
    for part, start in enumerate(PARTS):
        scarcity, own = 1 / (first[0, start] + 1e-6) + 1 / (second[0, start] + 1e-6), 0.0
        for entry in range(start, ENTRIES if part == 2 else start + BANDS):
            gap = 0.0
            for other in range(ENTRIES):
                gap += axes[other, entry] * (first[1, other] - second[1, other])
            same = variances[0, entry] + variances[1, entry] * scarcity
            different = same + variances[2, entry]
            own += 0.5 * (gap * gap * (1 / different - 1 / same) + np.log(different / same))
        # Either verdict may be misled, so each part's say is bounded.
        ratio = np.exp(min(own, 20.0))
        weight = (pitch if part == 2 else timbre) * (sameness if own > 0 else 1)
        total += weight * np.log((MISLEADS + ratio) / (1 + MISLEADS * ratio))
    return float(total)
