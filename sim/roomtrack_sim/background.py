"""Sound with no one place: ventilation, and the murmur of a crowd."""

from collections.abc import Callable, Sequence

import numpy as np

from roomtrack.core.messages import RATE
from roomtrack_sim.furnished.diffuse import FREQUENCIES_HZ, HOP, spectrogram
from roomtrack_sim.voice import Voice

CROWD_VOICES, CROWD_COPIES = 4, 4  # each voice is heard several times over, at other moments
CROWD_LOOP = 12 * RATE


def ventilation(rng: np.random.Generator) -> np.ndarray:
    """Amplitudes by bin: flat up to a few hundred hertz, then falling by 4 to 8 dB an octave."""
    corner_hz, slope = rng.uniform(120, 600), rng.uniform(0.7, 1.3)
    return np.asarray(
        (FREQUENCIES_HZ > 50) / (1 + (FREQUENCIES_HZ / corner_hz) ** 2) ** (slope / 2)
    )


def crowd(
    files: Sequence[str],
    read: Callable[[str], np.ndarray],
    t60: float,
    frames: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Amplitudes by (frames, bins) of many voices, each drawn out by the room's echo."""
    power = np.zeros((frames, len(FREQUENCIES_HZ)), np.float32)
    for _ in range(CROWD_VOICES):
        if files:
            speech = read(files[int(rng.integers(len(files)))])
        else:
            speech = Voice.draw(rng.uniform(95, 240), rng).speak(CROWD_LOOP, rng)
        own = spectrogram(speech)
        for start in rng.integers(len(own), size=CROWD_COPIES):
            power += own.take(start + np.arange(frames), axis=0, mode="wrap")
    lasting = 10 ** (-6 * HOP / RATE / max(t60, 0.01))
    for frame in range(1, frames):
        power[frame] += lasting * power[frame - 1]
    return np.sqrt(power)
