"""Sound without walls, made without the simulator, so that every delay is known exactly."""

import numpy as np

from roomtrack.core.messages import RATE
from roomtrack.pipeline.blocks import Pipeline
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.room.model import MicArray, Room

SIZE = np.array([5.0, 4.0, 3.0])
WALL_PAIRS = np.array(
    [
        [[2.25, 0.1, 1.5], [2.75, 0.1, 1.5]],
        [[4.9, 1.75, 1.5], [4.9, 2.25, 1.5]],
        [[2.75, 3.9, 1.5], [2.25, 3.9, 1.5]],
        [[0.1, 2.25, 1.5], [0.1, 1.75, 1.5]],
    ]
)
LEFT, RIGHT = np.array([1.4, 1.2, 1.5]), np.array([3.6, 2.9, 1.5])


def room_of(arrays):
    return Room(SIZE, tuple(MicArray(f"a{k}", np.array(mics)) for k, mics in enumerate(arrays)))


def ring(x, y, count=6, radius=0.045):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles]) + [x, y, 1.2]


def babble(seconds, seed, turns=None):
    """Noise whose bands come and go at a syllable's pace."""
    rng, times = np.random.default_rng(seed), np.arange(int(seconds * RATE)) / RATE
    spectrum, bands = np.fft.rfft(rng.standard_normal(len(times))), np.fft.rfftfreq(len(times)) * 16
    knots, sound = np.arange(0, seconds + 0.1, 0.05), np.zeros(len(times))
    for band in range(8):
        level = np.interp(times, knots, rng.random(len(knots))) ** 4
        sound += level * np.fft.irfft(spectrum * (bands.astype(int) == band), len(times))
    speaking = sum((start <= times) & (times < end) for start, end in turns or [(0, seconds)])
    return 0.1 * sound * speaking


def delayed(sound, samples):
    """(frames, delays): copies of `sound`, each late by a number of samples."""
    turns = np.outer(np.fft.rfftfreq(len(sound)), samples)
    return np.fft.irfft(np.fft.rfft(sound)[:, None] * np.exp(-2j * np.pi * turns), axis=0)


def hear(room, talkers):
    """Audio by array for (position, sound) pairs, with faint sensor noise."""
    rng, audio = np.random.default_rng(0), {}
    for array in room.arrays:
        ranges = [np.linalg.norm(array.mics - place, axis=1) for place, _ in talkers]
        mix = sum(
            delayed(sound, metres / room.speed_of_sound * RATE) / metres
            for (_, sound), metres in zip(talkers, ranges, strict=True)
        )
        audio[array.name] = mix + 1e-4 * rng.standard_normal(mix.shape)
    return audio


def track(room, audio, method, seed=0, **settings):
    return Pipeline(room, RATE, method=method, settings=settings, seed=seed).push(audio)


def active_at(rows, time):
    """Floor positions by id, in the step nearest to `time`."""
    return {r.id: r.position[:2] for r in rows if abs(r.time - time) <= 0.032 and r.active}


def observe(method, audio, spacing=0.5, **settings):
    """One pair's observations, and its front end."""
    pair = [[1, 1, 1.5], [1 + spacing, 1, 1.5]]
    recipe = choose_recipe(room_of([pair, WALL_PAIRS[1]]), method, settings)
    front_end, step = recipe.front_end(recipe.room.arrays[0]), recipe.step_samples
    blocks = audio[: len(audio) // step * step].astype(np.float32).reshape(-1, step, 2)
    return [front_end.push(block) for block in blocks], front_end
