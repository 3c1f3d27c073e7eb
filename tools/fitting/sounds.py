"""Many reverberant variants of a few voices and sounds, as the speech network sees them."""

from pathlib import Path

import numpy as np
import scipy.fft
import soundfile
import soxr
from numpy.lib.stride_tricks import sliding_window_view

from roomtrack.core.messages import RATE
from roomtrack.methods.cells.edge import speech
from roomtrack_sim.clatter import SYNTHETIC

FRAMES = 160
SAMPLES = (FRAMES - 1) * speech.HOP + speech.FRAME
TIMES = np.arange(SAMPLES, dtype=np.float32) / RATE


def read_all(folder):
    files = sorted(path for path in Path(folder).iterdir() if path.suffix in (".wav", ".flac"))
    sounds = (soundfile.read(file, dtype="float32", always_2d=True) for file in files)
    return [soxr.resample(sound[:, 0], rate, RATE) for sound, rate in sounds]


def line_powers(sound):
    window = np.hanning(speech.FRAME + 1)[:-1].astype(np.float32)
    frames = sliding_window_view(np.float32(sound), speech.FRAME)[:: speech.HOP] * window
    return np.add.reduceat(abs(scipy.fft.rfft(frames)) ** 2, speech.LINE_EDGES[:-1], axis=1)


def in_a_room(dry, rng):
    """Line powers of about unit loudness: direct sound, a few early echoes and a tail."""
    size, t60 = 81_920, rng.uniform(0.12, 1.1) ** 1.3 + 0.1
    times = TIMES[: int(min(t60, 1) * RATE)]
    response = rng.standard_normal(len(times), np.float32) * 10 ** (-3 * times / t60)
    response *= 10 ** (rng.uniform(-12, 11) / 20) / np.linalg.norm(response)
    response[0] = 1
    response[rng.integers(5, 300, 4)] += rng.uniform(0, 0.7, 4)
    wet = scipy.fft.irfft(scipy.fft.rfft(dry, size) * scipy.fft.rfft(response, size))[:SAMPLES]
    powers = line_powers(wet)
    return powers / (
        np.percentile(powers.sum(axis=1), 96) + 0.03 * powers.sum(axis=1).max() + 1e-20
    )


def played(sound, speed, rng):
    """A random stretch of the sound, at another speed, and so another pitch."""
    length = int(SAMPLES * speed) + 50
    piece = sound[rng.integers(max(len(sound) - length, 0) + 1) :][:length]
    return soxr.resample(piece, RATE * speed, RATE, "LQ")[:SAMPLES]


def talk(voices, rng):
    """Powers of a turn or a murmur, and whether the mouth makes a sound in each step."""
    piece = played(voices[rng.integers(len(voices))], 2 ** rng.uniform(-0.32, 0.32), rng)
    start = max(rng.uniform(-1, 2.5), 0)
    end = start + (rng.uniform(0.3, 0.8) if rng.random() < 0.15 else rng.uniform(1, 6))
    dry = np.resize(piece, SAMPLES) * np.clip(np.minimum(TIMES - start, end - TIMES) / 0.02, 0, 1)
    steps = (dry[-FRAMES * speech.HOP :] ** 2).reshape(FRAMES // 2, -1).mean(axis=1)
    return in_a_room(dry, rng), steps > 0.003 * piece.var()


def clatter(sounds, rng):
    dry = np.zeros(SAMPLES, np.float32)
    for _ in range(rng.choice([1, 1, 1, 2])):
        kind = rng.random()
        if kind < 0.62:
            sound = sounds[rng.integers(len(sounds))][:: rng.choice([1, 1, 1, -1])].copy()
            piece = played(sound, 2 ** rng.uniform(-0.8, 0.8), rng)
        elif kind < 0.72:
            piece = rng.choice(list(SYNTHETIC.values()))(SAMPLES, rng)
        else:
            piece = sum(_notes(rng) for _ in range(rng.integers(1, 4)))
        start = int(max(rng.uniform(-1, 2.5), 0) * RATE)
        piece = piece[: SAMPLES - start]
        dry[start : start + len(piece)] += piece / (abs(piece).max() + 1e-9)
    return in_a_room(dry, rng)


def _notes(rng):
    """An instrument, an alarm or a cry: a fixed timbre, whose pitch steps, wavers or slides."""
    lowest_hz, beat = 60 * 2 ** rng.uniform(0, 4.2), 2 ** rng.uniform(-3.3, 0.3)
    lengths = beat * rng.choice([1, 1, 1, 2, 3], int(4.2 / beat) + 1)
    note = np.searchsorted(np.cumsum(lengths), TIMES)
    since = np.float32(TIMES - (np.cumsum(lengths) - lengths)[note])
    octaves = rng.integers(0, rng.choice([1, 7, 13]), len(lengths))[note] / 12
    octaves += (rng.random() < 0.4) * rng.uniform(0, 0.04) * np.sin(rng.uniform(25, 45) * TIMES)
    octaves += (lowest_hz > 400) * (rng.random() < 0.4) * rng.normal(0, 0.4) * since / lengths[note]
    harmonics = np.arange(1, max(int(3800 / lowest_hz), 2) + 1)
    sizes = harmonics ** -rng.uniform(0.2, 2.2) * np.exp(rng.normal(0, 0.8, len(harmonics)))
    wave = np.fft.irfft(np.append(0, sizes * np.exp(7j * rng.random(len(sizes)))), 4096)
    tone = wave[(np.cumsum(lowest_hz * 2**octaves * 4096 / RATE)).astype(int) % 4096] / wave.std()
    tone += rng.standard_normal(SAMPLES, np.float32) * 10 ** rng.uniform(-3, -0.3)
    attack, decay = 10 ** rng.uniform(-2.7, -1), 10 ** rng.uniform(-1.2, 0.7)
    ending = np.clip((lengths[note] * rng.uniform(0.5, 1.05) - since) / 0.02, 0, 1)
    loudness = (rng.uniform(0.3, 1, len(lengths)) * (rng.random(len(lengths)) > 0.15))[note]
    return tone * np.minimum(since / attack, 1) * np.exp(-since / decay) * ending * loudness
