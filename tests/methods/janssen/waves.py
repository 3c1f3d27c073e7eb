"""Free-field sound for one array, made without the simulator or the code under test."""

import numpy as np

from roomtrack import Pipeline
from roomtrack.room.model import MicArray, Room

RATE, C = 16_000, 343.0


def ring(count, radius):
    angles = 2 * np.pi * np.arange(count) / count
    return radius * np.stack([np.cos(angles), np.sin(angles), 0 * angles], axis=1)


SEVEN = np.vstack([np.zeros(3), ring(6, 0.042)])
LINE = np.outer([-0.03, -0.01, 0.01, 0.03], [1, 0, 0])
TETRAHEDRON = 0.03 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])


def room_of(*layouts, size=None):
    return Room(size, tuple(MicArray("abc"[k], mics) for k, mics in enumerate(layouts)))


def towards(azimuth, elevation=0.0):
    a, e = np.radians(azimuth), np.radians(elevation)
    return np.array([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)])


def syllables(seconds, seed=0, start=0.3, stop=np.inf):
    """Bursts of noise, four a second, at a phase set by the seed."""
    times = np.arange(int(seconds * RATE)) / RATE
    envelope = np.maximum(np.sin(2 * np.pi * (4 * times + 0.37 * seed)), 0) ** 2
    noise = np.random.default_rng(seed).normal(0, 0.05, len(times))
    return noise * envelope * (times > start) * (times < stop)


def plane_wave(mics, signal, azimuth, elevation=0.0):
    leads = (mics - mics.mean(axis=0)) @ towards(azimuth, elevation) / C
    shifts = np.exp(2j * np.pi * np.fft.rfftfreq(len(signal), 1 / RATE)[:, None] * leads)
    return np.fft.irfft(np.fft.rfft(signal)[:, None] * shifts, len(signal), axis=0)


def walking_wave(mics, signal, first, last):
    """From azimuth `first` to `last`, in steps of 32 ms."""
    pieces = signal[: len(signal) // 512 * 512].reshape(-1, 512)
    azimuths = np.linspace(first, last, len(pieces))
    return np.vstack([plane_wave(mics, *each) for each in zip(pieces, azimuths, strict=True)])


def with_hiss(audio):
    return audio + np.random.default_rng(99).normal(0, 5e-4, audio.shape)


def follow(room, *audios, method="wgmm", **settings):
    pipeline = Pipeline(room, RATE, method=method, settings=settings)
    blocks = {array.name: audio for array, audio in zip(room.arrays, audios, strict=True)}
    return pipeline.push(blocks) + pipeline.finish()


def active_by_id(rows):
    tracks = {}
    for row in rows:
        if row.active:
            tracks.setdefault(row.id, []).append(row)
    return tracks


def apart(first, second):
    return np.abs((np.asarray(first) - second + 180) % 360 - 180)
