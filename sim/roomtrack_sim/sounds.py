"""What sources play, other than the synthetic voice: the user's files, and noises."""

from collections.abc import Mapping
from pathlib import Path
from typing import TypeAlias

import numpy as np
import soundfile
import soxr

from roomtrack.core.errors import InputError
from roomtrack.core.messages import RATE
from roomtrack_sim.clatter import SYNTHETIC
from roomtrack_sim.filters import shaped
from roomtrack_sim.scene import Scene
from roomtrack_sim.scene_parts import NoiseKind
from roomtrack_sim.voice import unit_power

Sounds: TypeAlias = Mapping[str, np.ndarray]
"""Mono audio at RATE, by the path that the scene gives."""

LEAST_READ = 60.0  # s of a longer file; enough for seeds to start it in different places
MAINS_HZ = 50


def load_sounds(scene: Scene) -> Sounds:
    """Every file the scene may play, for rendering it on a machine that lacks them."""
    return {path: read_sound(path, scene) for path in map(str, scene.speech_files())}


def read_sound(path: str, scene: Scene) -> np.ndarray:
    """As much of the file as the scene can use, with its channels mixed."""
    if not Path(path).is_file():
        raise InputError(f"{scene.source}: there is no file {path}. Check the path.")
    try:
        with soundfile.SoundFile(path) as file:
            rate = file.samplerate
            frames = int(max(scene.seconds, LEAST_READ) * rate)
            sound = file.read(frames, "float32", always_2d=True).mean(axis=1)
    except soundfile.LibsndfileError as error:
        raise InputError(
            f"{scene.source}: cannot read {path} ({error.error_string}) Save it as WAV or FLAC."
        ) from None
    if not np.isfinite(sound).all():
        raise InputError(f"{scene.source}: {path} holds NaN or infinity. Export it again.")
    if len(sound) < rate / 100 or not np.ptp(sound):
        raise InputError(f"{scene.source}: {path} is empty or silent. Choose another file.")
    sound = sound if rate == RATE else soxr.resample(sound, rate, RATE)
    return unit_power(sound - sound.mean())


def noise(kind: NoiseKind, samples: int, rng: np.random.Generator) -> np.ndarray:
    """Of unit power."""
    if kind in SYNTHETIC:
        return unit_power(SYNTHETIC[kind](samples, rng))
    if kind == "hum":
        phases = 2 * np.pi * MAINS_HZ * np.arange(samples) / RATE
        harmonics = (np.sin(k * phases + rng.uniform(0, 2 * np.pi)) / k for k in range(2, 21))
        return unit_power(sum(harmonics, np.zeros(samples)))
    white = rng.standard_normal(samples, np.float32)
    return white if kind == "white" else unit_power(shaped(white, lambda hz: 1 / (1 + hz / 700j)))
