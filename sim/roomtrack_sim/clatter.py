"""Everyday sounds that are not speech: the user's clips, or synthetic ones."""

from collections.abc import Callable, Sequence

import numpy as np

from roomtrack.core.messages import RATE
from roomtrack_sim.filters import shaped

LONGEST_CLIP = 6 * RATE
LOUDNESS_STEP = RATE // 10


def clatter(
    clips: Sequence[str], read: Callable[[str], np.ndarray], samples: int, rng: np.random.Generator
) -> np.ndarray:
    """Events every few seconds, with silence between. Without `clips` they are synthetic."""
    signal = np.zeros(samples + LONGEST_CLIP, np.float32)
    at = int(rng.uniform(0, min(8 * RATE, samples / 2)))
    while at < samples:
        if clips:
            clip = read(clips[int(rng.integers(len(clips)))])
            clip = clip[rng.integers(max(len(clip) - LONGEST_CLIP, 0) + 1) :][:LONGEST_CLIP]
        else:
            kind = list(SYNTHETIC.values())[rng.integers(len(SYNTHETIC))]
            clip = kind(int(rng.uniform(1, 5) * RATE), rng)
        steps = np.pad(clip, (0, -len(clip) % LOUDNESS_STEP)).reshape(-1, LOUDNESS_STEP)
        loudest = np.sqrt(np.square(steps).mean(axis=1).max()) or 1
        signal[at : at + len(clip)] = clip / loudest * 10 ** (rng.uniform(-5, 5) / 20)
        at += len(clip) + int(rng.uniform(2, 12) * RATE)
    return signal[:samples]


def knocks(samples: int, rng: np.random.Generator) -> np.ndarray:
    """Blows on something between a door and a cup: a few modes that die away."""
    lowest_hz = np.exp(rng.uniform(np.log(120), np.log(2500)))
    modes_hz = np.minimum(lowest_hz * np.cumprod(rng.uniform(1.2, 1.7, (5, 1)), axis=0), 7500)
    times = np.arange(RATE // 2) / RATE
    ring = np.sin(2 * np.pi * modes_hz * times).sum(axis=0) * np.exp(
        -times / rng.uniform(0.01, 0.08)
    )
    return _repeated(ring + 3 * _click(len(times), 0.003, rng), (0.15, 0.9), samples, rng)


def typing(samples: int, rng: np.random.Generator) -> np.ndarray:
    centre_hz = rng.uniform(1500, 4500)
    key = shaped(_click(RATE // 10, 0.006, rng), lambda hz: 1 / (1 + 1j * (hz / centre_hz - 1) * 2))
    return _repeated(key, (0.05, 0.25), samples, rng)


def music(samples: int, rng: np.random.Generator) -> np.ndarray:
    """Notes of a pentatonic scale, between plucked and held, and between pure and bright."""
    key_hz, beat = rng.uniform(130, 700), rng.uniform(0.12, 0.5)
    decay, dullness = rng.uniform(0.1, 1.5), rng.uniform(0.8, 3)
    times = np.arange(int(2 * beat * RATE)) / RATE
    envelope = np.exp(-times / decay) * np.minimum(np.minimum(times, times[::-1]) / 0.01, 1)
    signal = np.zeros(samples + len(times), np.float32)
    for at in range(0, samples, int(beat * RATE)):
        hz = key_hz * 2 ** (rng.choice([0, 2, 4, 7, 9, 12]) / 12)
        harmonics = np.arange(1, min(int(7500 / hz), 10) + 1)[:, None]
        waves = np.sin(2 * np.pi * hz * harmonics * times, dtype=np.float32) / harmonics**dullness
        signal[at : at + len(times)] += waves.sum(axis=0) * envelope
    return signal[:samples]


def _click(samples: int, decay: float, rng: np.random.Generator) -> np.ndarray:
    return np.asarray(rng.standard_normal(samples) * np.exp(-np.arange(samples) / RATE / decay))


def _repeated(
    event: np.ndarray, gaps: tuple[float, float], samples: int, rng: np.random.Generator
) -> np.ndarray:
    signal, at = np.zeros(samples + len(event), np.float32), 0
    while at < samples:
        signal[at : at + len(event)] += event * rng.uniform(0.4, 1)
        at += int(rng.uniform(*gaps) * RATE)
    return signal[:samples]


SYNTHETIC = {"knocks": knocks, "typing": typing, "music": music}
