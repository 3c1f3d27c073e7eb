"""Many reverberant variants of a few voices and sounds, as the speech network sees them."""

import numpy as np
import scipy.fft

from roomtrack.core.messages import RATE
from roomtrack.methods.bernoulli.edge import speech
from roomtrack_sim.clatter import SYNTHETIC
from roomtrack_sim.voice import Voice
from roomtrack_training.material import Material, at_speed, sound_of

STEPS = 12
FRAMES = STEPS * speech.FRAMES
SAMPLES = (FRAMES - 1) * speech.HOP + speech.FRAME
TIMES = np.arange(SAMPLES, dtype=np.float32) / RATE
SYNTHETIC_VOICES = 4  # the simulator's own voice must pass for speech too
CLATTERS_PER_TALK = 1.2


def speech_examples(material: Material, count: int, seed: int) -> list[np.ndarray]:
    """Line powers of `count` turns, the steps in which each sounds, and line powers of clatter."""
    rng = np.random.default_rng(seed)
    voices, sounds = [*map(sound_of, material.voices)], [*map(sound_of, material.sounds)]
    for hz in rng.uniform(90, 250, SYNTHETIC_VOICES):
        voices.append(Voice.draw(hz, rng).speak(8 * RATE, rng).astype(np.float32))
    talks, sounding = zip(*(_talk(voices, rng) for _ in range(count)), strict=True)
    clatters = [_clatter(sounds, rng) for _ in range(int(CLATTERS_PER_TALK * count))]
    return [np.array(each) for each in (talks, sounding, clatters)]


def _in_a_room(dry: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Line powers of about unit loudness: direct sound, a few early echoes and a tail."""
    size, t60 = scipy.fft.next_fast_len(SAMPLES + RATE, True), rng.uniform(0.12, 1.2) ** 1.3 + 0.1
    times = TIMES[: int(min(t60, 1) * RATE)]
    response = rng.standard_normal(len(times), np.float32) * np.exp(-6.9 * times / t60)
    response *= 10 ** (rng.uniform(-10, 14) / 20) / np.linalg.norm(response)
    response[0] = 1
    response[rng.integers(5, 300, 4)] += rng.uniform(0, 0.7, 4)
    wet = scipy.fft.irfft(scipy.fft.rfft(dry, size) * scipy.fft.rfft(response, size), size)
    powers = speech.line_powers(wet[:SAMPLES].astype(np.float32))
    totals = np.sort(powers.sum(axis=1))
    return np.asarray(powers / (totals[-FRAMES // 25] + 0.03 * totals[-1] + 1e-20))


def _played(sound: np.ndarray, octaves: float, rng: np.random.Generator) -> np.ndarray:
    """A random stretch of the sound, at a speed within `octaves` of its own."""
    speed = 2 ** rng.uniform(-octaves, octaves)
    length = int(SAMPLES * speed) + 50
    piece = sound[rng.integers(max(len(sound) - length, 0) + 1) :][:length]
    return at_speed(np.ascontiguousarray(piece), speed)[:SAMPLES]


def _talk(voices: list[np.ndarray], rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Powers of a turn or a murmur, and whether the mouth makes a sound in each step."""
    piece, start = _played(voices[rng.integers(len(voices))], 0.35, rng), rng.uniform(-1, 1.5)
    end = max(start, 0) + (rng.uniform(0.3, 0.8) if rng.random() < 0.15 else rng.uniform(1, 5))
    dry = np.resize(piece, SAMPLES) * np.clip(np.minimum(TIMES - start, end - TIMES) / 0.02, 0, 1)
    steps = (dry[-FRAMES * speech.HOP :] ** 2).reshape(STEPS, -1).mean(axis=1)
    return _in_a_room(dry, rng), steps > 0.01 * piece.var()


def _clatter(sounds: list[np.ndarray], rng: np.random.Generator) -> np.ndarray:
    dry = np.zeros(SAMPLES, np.float32)
    for _ in range(rng.choice([1, 1, 1, 2])):
        kind = rng.random()
        if kind < 0.7:
            piece = _played(
                sounds[rng.integers(len(sounds))][:: rng.choice([1, 1, 1, -1])], 0.8, rng
            )
        elif kind < 0.8:
            piece = [*SYNTHETIC.values()][rng.integers(len(SYNTHETIC))](SAMPLES, rng)
        else:
            piece = np.sum([_notes(rng) for _ in range(rng.integers(1, 3))], axis=0)
        start = int(max(rng.uniform(-1, 1.5), 0) * RATE)
        piece = piece[: SAMPLES - start]
        dry[start : start + len(piece)] += piece / (abs(piece).max() + 1e-9)
    return _in_a_room(dry, rng)


def _notes(rng: np.random.Generator) -> np.ndarray:
    """An instrument, an alarm or a cry: a fixed timbre, whose pitch steps, wavers or slides."""
    lowest_hz, beat = 60 * 2 ** rng.uniform(0, 4.2), 2 ** rng.uniform(-3.3, 0.3)
    lengths = beat * rng.choice([1, 1, 1, 2, 3], int(SAMPLES / RATE / beat) + 2)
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
    envelope = np.minimum(since / attack, 1) * np.exp(-since / decay) * ending * loudness
    return np.asarray(tone * envelope)
