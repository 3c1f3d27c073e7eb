"""Telling talkers apart by their long-term spectrum and their pitch.

A voice is an array (2, ENTRIES): how much was heard of each entry, and its mean. Two are compared
along the axes of a linear discriminant, which best part voices from rooms.
"""

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.voice import BANDS, CODES_PER_SEMITONE
from roomtrack.methods.bernoulli.people.habits import Habits
from roomtrack.models.files import Specification, Weights

ENTRIES = BANDS + 1  # the spectrum's shape, and the pitch
PARTS = slice(0, BANDS), slice(BANDS, ENTRIES)
MEMORY = 200.0  # summaries, beyond which the oldest speech fades
SAME_PITCH = 1.0 * CODES_PER_SEMITONE  # its deviation among the clusters
NEARNESS = 4  # the power of a cluster's hearing by which it counts
MISLEADS = 0.03  # chance, of each part
# The variances are those of a difference along each axis: however much is heard, for each single
# summary, and the addition where the talkers differ.
VOICE_MODEL = Specification("voice", {"axes": (ENTRIES, ENTRIES), "variances": (3, ENTRIES)})


def new_voice() -> np.ndarray:
    return np.zeros((2, ENTRIES))


@kernel
def add_step(
    voice: np.ndarray,
    heard: np.ndarray,
    hears: np.ndarray,
    shape_weight: float,
    pitch_weight: float,
) -> None:
    """`heard` (clusters, ENTRIES) is as the edges sent it, where zeros say nothing."""
    total, voiced, pitch, square = 1e-30, 0.0, 0.0, 0.0
    for a in range(len(hears)):
        total += hears[a] ** NEARNESS
    for a in range(len(hears)):
        share, code = hears[a] ** NEARNESS / total, float(heard[a, BANDS])
        if code:
            voiced, pitch, square = voiced + share, pitch + share * code, square + share * code**2
        if heard[a, 0] or heard[a, 1] or heard[a, BANDS - 1]:
            for band in range(BANDS):
                _average(voice, band, heard[a, band], share * shape_weight)
    if voiced > 0.5 and square / voiced - (pitch / voiced) ** 2 < SAME_PITCH**2:
        _average(voice, BANDS, pitch / voiced / CODES_PER_SEMITONE, pitch_weight)


@kernel
def _average(voice: np.ndarray, entry: int, value: float, weight: float) -> None:
    voice[0, entry] = min(voice[0, entry] + weight, MEMORY)
    voice[1, entry] += weight / (voice[0, entry] + 1e-9) * (value - voice[1, entry])


def joined(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    steps = np.minimum(first[0] + second[0], MEMORY)
    return np.array([steps, first[1] + second[0] / (steps + 1e-9) * (second[1] - first[1])])


class VoiceLikeness:
    """The log likelihood ratio of one talker to two. Little speech gives 0."""

    def __init__(self, model: Weights, habits: Habits) -> None:
        weights = habits.timbre_weight, habits.pitch_weight, habits.sameness_weight
        self._model = model["axes"], model["variances"], *weights
        # Compiled now, and not when the second talker starts.
        add_step(new_voice(), np.zeros((1, ENTRIES), np.int8), np.ones(1, np.float32), 1.0, 1.0)
        self(new_voice(), new_voice())

    def __call__(self, first: np.ndarray, second: np.ndarray) -> float:
        return _likeness(first, second, *self._model)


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
    total = 0.0
    for start, end, weight in ((0, BANDS, timbre), (BANDS, ENTRIES, pitch)):
        scarcity, own = 1 / (first[0, start] + 1e-6) + 1 / (second[0, start] + 1e-6), 0.0
        for entry in range(start, end):
            gap = 0.0
            for other in range(start, end):
                gap += axes[other, entry] * (first[1, other] - second[1, other])
            same = variances[0, entry] + variances[1, entry] * scarcity
            different = same + variances[2, entry]
            own += 0.5 * (gap * gap * (1 / different - 1 / same) + np.log(different / same))
        # Either verdict may be misled, so each part's say is bounded.
        ratio = np.exp(min(own, 20.0))
        total += (
            weight
            * (sameness if own > 0 else 1)
            * np.log((MISLEADS + ratio) / (1 + MISLEADS * ratio))
        )
    return float(total)
