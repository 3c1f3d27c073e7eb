"""When the leading talker's sound reached each microphone, measured without trusting geometry.

Each window yields one snapshot per array. Frames are only 8 ms long and count by how sharply they
rise, so that a snapshot rests on direct sound from before the first reflections.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Protocol, Self

import numpy as np
import scipy.fft
import soxr

from roomtrack.audio.conditioning import Conditioner
from roomtrack.core.messages import RATE
from roomtrack.jit import kernel
from roomtrack.room.model import SPEED_OF_SOUND

FRAME, HOP = 128, 32
WINDOW_FRAMES = 128
WINDOW = WINDOW_FRAMES * HOP / RATE  # s
WIDEST_ARRAY = 1.2  # m; beyond it, one frame no longer holds the same sound at every microphone
ECHO_DECAY = 0.92  # of the recent peak power, per hop
ECHO_MARGIN = 1.5
NOISE_MARGIN = 5.0  # over a bin's lower-quartile power
FLICKER = 30.0  # the sum of squared weights below which a window counts as steady noise

PATTERN_FRAMES, PATTERN_BANDS = 32, 7

_FIRST_BIN, _BINS = 3, 57  # 375 to 7375 Hz
_HERTZ = np.fft.rfftfreq(FRAME, 1 / RATE)[_FIRST_BIN:][:_BINS]
_LAG_STEP = 0.25 / RATE
_WINDOWS_AT_ONCE = 24


class Seekable(Protocol):
    rate: int

    def seek(self, frame: int) -> None: ...

    def read(self, frames: int) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Snapshots:
    arrivals: np.ndarray  # (windows, mics), s after the mean of the microphones
    strength: np.ndarray  # (windows,); about 1 for noise, and 4 or more for clear speech
    direct: np.ndarray  # (windows, samples) at RATE: the whitened onsets, heard at that mean
    pattern: np.ndarray  # (windows, PATTERN_FRAMES, PATTERN_BANDS): where they rose, from 0 to 1

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(cls)))

    @classmethod
    def unheard(cls, windows: int, mics: int) -> Self:
        pattern = np.zeros((windows, PATTERN_FRAMES, PATTERN_BANDS), np.float32)
        return cls(np.zeros((windows, mics)), np.zeros(windows), np.zeros((windows, 0)), pattern)

    def at(self, windows: np.ndarray) -> Self:
        return type(self)(*(getattr(self, field.name)[windows] for field in fields(self)))

    def without_sound(self) -> Self:
        return replace(self, direct=self.direct[:, :0].copy())


def take_snapshots(
    recording: Seekable, mics: Sequence[int], aperture: float, begin: float, windows: int
) -> Snapshots:
    """Snapshots of some of the microphones, from `begin` seconds, which may be before the start."""
    # Twice the aperture, so that an array larger than its description shows as such.
    steps = int(min(2.2 * aperture, aperture + 0.2) / SPEED_OF_SOUND / _LAG_STEP) + 2
    lags = _LAG_STEP * np.arange(-steps, steps + 1)
    direct = np.zeros((windows, WINDOW_FRAMES * HOP), np.float32)
    pattern = np.zeros((windows, PATTERN_FRAMES, PATTERN_BANDS), np.float32)
    snapshots = Snapshots(np.zeros((windows, len(mics))), np.zeros(windows), direct, pattern)
    for first in range(max(int(np.ceil(-begin / WINDOW)), 0), windows, _WINDOWS_AT_ONCE):
        seconds = min(_WINDOWS_AT_ONCE, windows - first) * WINDOW + FRAME / RATE
        recording.seek(round((begin + first * WINDOW) * recording.rate))
        audio = cleaned(
            recording.read(round(seconds * recording.rate))[:, list(mics)], recording.rate
        )
        if len(audio) < WINDOW * RATE + FRAME:
            break
        phases, spread = _onset_phases(audio, 0.47 * recording.rate)
        arrivals, power = _align(phases, lags)
        done = slice(first, first + len(phases))
        snapshots.arrivals[done], snapshots.strength[done] = arrivals, power / spread
        advance = np.exp(2j * np.pi * arrivals[:, None] * _HERTZ[:, None]).astype(np.complex64)
        beam = (advance[:, :, None] @ phases)[:, :, 0].swapaxes(1, 2)  # (windows, frames, bins)
        snapshots.direct[done] = _as_signal(beam) / len(mics)
        snapshots.pattern[done] = _pattern(beam, phases)
    return snapshots


def compile_snapshots() -> None:
    _onset_phases(np.ones((WINDOW_FRAMES * HOP + FRAME, 2), np.float32), RATE)


def cleaned(audio: np.ndarray, rate: int) -> np.ndarray:
    """(samples, mics) at RATE, without offset or hum, and scaled to a peak of 1."""
    audio = Conditioner(rate, audio.shape[1]).push(audio)
    audio /= max(np.abs(audio).max(initial=0), 1e-20)
    if rate == RATE or not len(audio):
        return audio
    return soxr.resample(audio, rate, RATE)


def _onset_phases(audio: np.ndarray, highest_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Weighted phases, (windows, bins, mics, frames), and the scale of their steered power."""
    mics = audio.shape[1]
    frames = np.lib.stride_tricks.sliding_window_view(audio.T.copy(), FRAME, axis=1)[:, ::HOP]
    frames = frames[:, : frames.shape[1] // WINDOW_FRAMES * WINDOW_FRAMES]
    spectra = scipy.fft.rfft(frames * np.hanning(FRAME).astype(np.float32))
    power = _smoothed_power(spectra)
    heard = power[:, power.max(axis=0) > 1e-16]
    noise = np.sort(heard)[:, heard.shape[1] // 4] if heard.size else np.ones(len(power), "f")
    emphasis = np.sqrt(_HERTZ / 2000) * (highest_hz > _HERTZ)
    phases, squares = _weighted_phases(spectra, power, NOISE_MARGIN * noise, emphasis)
    return phases, mics * (mics - 1) * np.sqrt(squares + FLICKER)


@kernel
def _smoothed_power(spectra: np.ndarray) -> np.ndarray:
    """(bins, frames) of (mics, frames, all bins), each with its two neighbours."""
    mics, frames, _ = spectra.shape
    power, own = np.empty((_BINS, frames), np.float32), np.empty(_BINS + 2, np.float32)
    for t in range(frames):
        for b in range(_BINS):
            own[b + 1] = 1e-24
        for m in range(mics):
            row = spectra[m, t, _FIRST_BIN:]
            for b in range(_BINS):
                own[b + 1] += row[b].real * row[b].real + row[b].imag * row[b].imag
        own[0], own[-1] = own[1], own[-2]
        for b in range(_BINS):
            power[b, t] = (own[b] + own[b + 1] + own[b + 2]) / mics
    return power


@kernel
def _weighted_phases(
    spectra: np.ndarray, power: np.ndarray, noise: np.ndarray, emphasis: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A point weighs by how far it rises above both the noise and the recent past.

    Also returns each window's sum of squared weights.
    """
    mics, frames, _ = spectra.shape
    phases = np.zeros((frames // WINDOW_FRAMES, _BINS, mics, WINDOW_FRAMES), np.complex64)
    squares, recent = np.zeros(len(phases)), np.zeros(_BINS)
    for t in range(2, frames):
        window, frame = divmod(t, WINDOW_FRAMES)
        for b in range(_BINS):
            recent[b] = max(ECHO_DECAY * recent[b], power[b, t - 2])
            floor = max(ECHO_MARGIN * recent[b], noise[b])
            if power[b, t] > floor:
                weight = (1 - floor / power[b, t]) ** 2 * emphasis[b]
                squares[window] += weight * weight
                for m in range(mics):
                    cell = spectra[m, t, _FIRST_BIN + b]
                    square = cell.real * cell.real + cell.imag * cell.imag + 1e-24
                    phases[window, b, m, frame] = cell * np.sqrt(weight / square)
    return phases, squares


def _align(phases: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Time each microphone against the others in turn. Also returns the steered response power."""
    windows, bins, mics, _ = phases.shape
    matrices = phases @ phases.conj().swapaxes(2, 3) * (1 - np.eye(mics, dtype=np.float32))
    steering = np.exp(2j * np.pi * np.outer(_HERTZ, lags)).astype(np.complex64)
    best_arrivals, best_power = np.zeros((windows, mics)), np.full(windows, -np.inf)
    for start in {0, mics // 2, mics - 1}:  # the first pair may lock on to a reflection
        arrivals = np.zeros((windows, mics))
        undo = np.zeros((windows, bins, mics), np.complex64)
        undo[:, :, start] = 1
        heights = np.zeros((windows, mics))
        for mic in np.arange(start + 1, start + 3 * mics) % mics:
            against_others = (matrices[:, :, mic] * undo).sum(axis=2)
            arrivals[:, mic], heights[:, mic] = peak((against_others @ steering).real, lags)
            undo[:, :, mic] = np.exp(-2j * np.pi * arrivals[:, mic, None] * _HERTZ)
        better = heights.sum(axis=1) > best_power
        best_arrivals[better], best_power[better] = arrivals[better], heights[better].sum(axis=1)
    return best_arrivals - best_arrivals.mean(axis=1, keepdims=True), best_power


def _as_signal(beam: np.ndarray) -> np.ndarray:
    """(windows, samples)."""
    spectra = np.pad(beam.reshape(-1, len(_HERTZ)), ((0, 0), (_FIRST_BIN, 0)))
    frames = scipy.fft.irfft(spectra, FRAME) * np.hanning(FRAME)
    signal = np.zeros((len(frames), HOP))
    for part, piece in enumerate(np.split(frames, FRAME // HOP, axis=1)):
        signal[part:] += piece[: len(frames) - part]
    return signal.reshape(len(beam), -1)


def _pattern(beam: np.ndarray, phases: np.ndarray) -> np.ndarray:
    """When and in which bands the onsets came from the beam's direction."""
    mics = phases.shape[2]
    own = mics * np.abs(phases[:, :, 0].swapaxes(1, 2)) ** 2
    coherent = (np.abs(beam) ** 2 - own)[:, :, 1:] / (mics * (mics - 1))
    cells = coherent.reshape(len(beam), PATTERN_FRAMES, -1, PATTERN_BANDS, 8)
    return np.asarray(cells.mean(axis=(2, 4)).clip(0, 1))


def peak(correlation: np.ndarray, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The place and height of each row's maximum, interpolated between evenly spaced `lags`."""
    best = correlation[:, 1:-1].argmax(axis=1) + 1
    before, top, after = (correlation[np.arange(len(best)), best + step] for step in (-1, 0, 1))
    between = (after - before) / (2 * np.maximum(2 * top - before - after, 1e-12))
    return lags[best] + (lags[1] - lags[0]) * np.clip(between, -1, 1), top
