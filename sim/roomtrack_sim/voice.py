"""A synthetic voice that babbles, so that scenes need no recordings.

It is a source-filter synthesiser after Klatt (1980): glottal pulses (Rosenberg 1971) and breath
pass through a cascade of formants, beside a branch for hisses and bursts. Vowel formants are
the means for men in Peterson and Barney (1952), scaled to each voice.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from roomtrack.core.messages import RATE
from roomtrack.jit import kernel

FRAME = 32  # samples between updates of the controls
VOWELS = np.array(
    [
        *([270, 2290, 3010], [390, 1990, 2550], [530, 1840, 2480], [660, 1720, 2410]),
        *([730, 1090, 2440], [570, 840, 2410], [440, 1020, 2240], [300, 870, 2240]),
        *([640, 1190, 2390], [490, 1350, 1690]),
    ],
    float,
)
NASAL = np.array([260.0, 1150, 2400])
UPPER_FORMANTS = (3400.0, 4400.0, 5400.0, 6400.0)
BANDWIDTHS = (90.0, 110.0, 170.0, 250.0, 350.0, 500.0, 700.0)
# Centre in Hz, bandwidth in Hz and level of the noise in s, sh and f, and in t, k and p.
FRICATIVES = ((5400, 2000, 0.65), (3200, 1500, 0.45), (4500, 5000, 0.12))
BURSTS = ((4200, 2500, 0.4), (2000, 900, 0.35), (900, 1800, 0.2))


@dataclass(frozen=True)
class Voice:
    pitch_hz: float
    formant_scale: float  # 1 for a man's vocal tract; shorter ones are higher
    open_share: float  # of each glottal period
    breath: float
    pace: float  # 1 is about four syllables a second

    @classmethod
    def draw(cls, pitch_hz: float, rng: np.random.Generator) -> "Voice":
        scale = np.interp(pitch_hz, [100, 230], [0.97, 1.17]) * rng.uniform(0.95, 1.05)
        open_share, breath, pace = rng.uniform([0.45, 0.02, 0.85], [0.7, 0.08, 1.15])
        return cls(pitch_hz, float(scale), open_share, breath, pace)

    def speak(self, samples: int, rng: np.random.Generator) -> np.ndarray:
        """Phrases with short pauses between them, of unit power."""
        times, targets = [0.0], []
        for phone in self._phones(rng):
            # Each phone glides from the one before it and then holds.
            seconds = phone.seconds / self.pace
            times += [times[-1] + min(phone.attack, seconds / 2), times[-1] + seconds]
            controls = [phone.voicing, phone.pitch, *phone.noise, *phone.formants]
            targets += [controls, controls]
            if times[-1] * RATE > samples + FRAME:
                break
        frames = np.arange(samples // FRAME + 2) * FRAME / RATE
        tracks = np.array([np.interp(frames, times[1:], each) for each in np.transpose(targets)])
        voicing, pitch, noise_hz, noise_width, noise_level = tracks[:5]
        # The tongue and the larynx move more slowly than sounds start and stop.
        formants = np.vstack(
            [_smooth(tracks[5:], 25), np.outer(UPPER_FORMANTS, np.ones(len(frames)))]
        )
        wobble = 1 + 0.02 * _smooth(rng.standard_normal((1, len(frames))), 9)[0]
        pitch_hz = self.pitch_hz * _smooth(pitch[None], 60)[0] * wobble

        def each_sample(track: np.ndarray) -> np.ndarray:
            return np.interp(np.arange(samples) / RATE, frames, track)

        voiced = self._glottis(each_sample(pitch_hz), rng) * each_sample(voicing)
        for hz, width in zip(formants * self.formant_scale, BANDWIDTHS, strict=True):
            _resonate(voiced, _poles(hz, width))
        hiss = np.diff(rng.standard_normal(samples + 1))
        poles = _poles(noise_hz * self.formant_scale**0.5, noise_width)
        poles[:, 0] = np.sqrt((1 - poles[:, 2] ** 2) / 2)  # about the same power at any width
        _resonate(hiss, poles)
        speech = unit_power(voiced) + hiss * each_sample(noise_level)
        return unit_power(speech).astype(np.float32)

    def _glottis(self, pitch_hz: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The slope of the air flow, which is what the lips radiate."""
        opened = np.minimum(np.cumsum(pitch_hz / RATE) % 1 / self.open_share, 1)
        flow = 27 / 4 * opened**2 * (1 - opened)
        slope = unit_power(np.diff(flow, prepend=0))
        return slope + self.breath * (0.3 + flow) * rng.standard_normal(len(flow))

    def _phones(self, rng: np.random.Generator) -> Iterator["_Phone"]:
        while True:
            syllables = int(rng.integers(5, 14))
            for fall in np.linspace(1.1, 0.88, syllables):
                stressed = rng.random() < 0.35
                pitch = fall * (rng.uniform(1.05, 1.25) if stressed else rng.uniform(0.92, 1.04))
                level = fall * (rng.uniform(0.8, 1.2) if stressed else rng.uniform(0.3, 0.7))
                vowel, glide = VOWELS[rng.integers(len(VOWELS), size=2)]
                seconds = rng.uniform(0.12, 0.2) if stressed else rng.uniform(0.06, 0.12)
                yield from _consonant(pitch, vowel, rng)
                yield _Phone(seconds * 0.6, 0.015, level, pitch, vowel)
                yield _Phone(seconds * 0.4, 0.04, level * 0.7, pitch * 0.97, (vowel + glide) / 2)
                if rng.random() < 0.3:
                    yield from _consonant(pitch, glide, rng)
            yield _Phone(rng.uniform(0.15, 0.33), 0.04, 0.0, 1.0, VOWELS[-2])


class _Phone(NamedTuple):
    seconds: float
    attack: float  # seconds
    voicing: float
    pitch: float  # as a share of the voice's own
    formants: np.ndarray
    noise: tuple[float, float, float] = (4000, 2500, 0.0)


def _consonant(pitch: float, vowel: np.ndarray, rng: np.random.Generator) -> Iterator[_Phone]:
    kind, place, voicing = rng.random(), rng.integers(3), rng.choice([0, 0, 0.08])
    if kind < 0.35:
        yield _Phone(rng.uniform(0.04, 0.07), 0.015, voicing, pitch, NASAL)
        yield _Phone(0.012, 0.002, voicing, pitch, vowel, BURSTS[place])
        yield _Phone(rng.uniform(0.01, 0.04), 0.01, voicing, pitch, vowel, (1800, 2500, 0.06))
    elif kind < 0.65:
        yield _Phone(rng.uniform(0.06, 0.12), 0.025, voicing, pitch, vowel, FRICATIVES[place])
    elif kind < 0.9:
        yield _Phone(rng.uniform(0.05, 0.08), 0.02, 0.35, pitch, NASAL)


def unit_power(signal: np.ndarray) -> np.ndarray:
    power = float(np.mean(np.square(signal, dtype=float)))
    return signal / power**0.5 if power else signal


def _smooth(tracks: np.ndarray, frames: int) -> np.ndarray:
    window = np.hanning(frames + 2)[1:-1]
    padded = np.pad(tracks, ((0, 0), (frames // 2, (frames - 1) // 2)), "edge")
    return np.array([np.convolve(track, window / window.sum(), "valid") for track in padded])


def _poles(hz: np.ndarray, bandwidth_hz: np.ndarray | float) -> np.ndarray:
    """Per frame, the A, B and C of Klatt's eq. 2: a resonator with unit gain at 0 Hz."""
    radius = np.exp(-np.pi * bandwidth_hz / RATE) * np.ones_like(hz)
    b, c = 2 * radius * np.cos(2 * np.pi * np.minimum(hz / RATE, 0.45)), -(radius**2)
    return np.stack([1 - b - c, b, c], axis=1)


@kernel
def _resonate(signal: np.ndarray, poles: np.ndarray) -> None:
    last = before_last = 0.0
    for sample in range(len(signal)):
        frame = sample // FRAME
        value = poles[frame, 0] * signal[sample] + poles[frame, 1] * last
        value += poles[frame, 2] * before_last
        # Decaying into denormal numbers is slow, and would keep pauses from being silent.
        before_last, last = last, value if abs(value) > 1e-20 else 0.0
        signal[sample] = last
