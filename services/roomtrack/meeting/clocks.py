"""How each array's clock runs against the first's, closely enough to steer one beam with several.

While a talker keeps still, the cross-spectrum of two arrays turns with their drift. Multiplying it
by an earlier one leaves only that turn (Chinaev, Thüne and Enzner 2021).
"""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from roomtrack.core.messages import RATE
from roomtrack.meeting.spectra import Framing, power
from roomtrack.meeting.windows import Window
from roomtrack.room.model import Room
from roomtrack.setup.take import is_unplaced

FRAMING = Framing(8192, 4096)
BINS = 2048  # up to 4 kHz
LAGS = np.arange(4, 120, 3)  # frames
DRIFTS = np.arange(-300, 300.1, 0.5) * 1e-6
FINENESS = 8  # points per sample in correlations
MEMORY = 0.9  # of the evidence of drift, from one window to the next
SLIP = 80  # samples by which the offset must be wrong for it to be set anew
CLEAR_PEAK, BETTER_PEAK = 4.0, 1.5  # times the median, and the peak at the offset so far
WANDER, SAME_PATTERN = 12, 0.4  # samples between windows; the correlation of two patterns of peaks
WALKING = 0.15  # m/s; the Doppler shift of a talker so fast would pass for drift


class Talker(Protocol):
    def speaking(self, times: np.ndarray) -> np.ndarray: ...

    def place_at(self, times: np.ndarray | float) -> np.ndarray: ...


class Clock:
    """One array's. Call `listen` for each window in turn."""

    def __init__(self, room: Room, index: int, people: Sequence[Talker]) -> None:
        self._room, self._index, self._people = room, index, people
        self._evidence = np.zeros(len(DRIFTS))
        self._drift, self._offset, self._sample = 0.0, 0.0, 0
        self._pattern = np.zeros(FRAMING.length)  # of the correlations' peaks so far
        first, own = room.arrays[0], room.arrays[index]
        self._shared = bool(own.audio) and (first.audio, first.skip) == (own.audio, own.skip)

    def listen(self, window: Window) -> float:
        """Returns the samples by which the offset had to be corrected."""
        if self._shared:
            return 0.0
        pair = np.array([_loudest(window.audio[index]) for index in (0, self._index)])
        first, own = FRAMING.analyse(pair)[:BINS].transpose(1, 0, 2)
        cross = own * first.conj()
        cross /= np.abs(cross) + 1e-20
        self._offset, self._sample = float(self.delays(window.core.start)), window.core.start
        samples = window.start + FRAMING.hop * np.arange(cross.shape[1])
        still = ~self._walking(samples / RATE)
        self._evidence = MEMORY * self._evidence + _drift_evidence(cross * still)
        self._drift = float(DRIFTS[self._evidence.argmax()]) if self._evidence.any() else 0.0
        error = self._pattern_error if is_unplaced(self._room) else self._offset_error
        self._offset += (slip := error(cross, samples))
        return slip

    def delays(self, samples: np.ndarray | int) -> np.ndarray:
        """By how many samples this array's recording is late at these of the first's."""
        return np.asarray(self._offset + self._drift * (samples - self._sample))

    def _walking(self, times: np.ndarray) -> np.ndarray:
        walking = np.zeros(len(times), bool)
        for person in self._people:
            stride = (person.place_at(times + 0.5) - person.place_at(times - 0.5))[:, :2]
            walking |= person.speaking(times) & (np.linalg.norm(stride, axis=1) > WALKING)
        return walking

    def _offset_error(self, cross: np.ndarray, samples: np.ndarray) -> float:
        """From the peak of the correlations, each shifted by its talker's difference in range."""
        peaks = np.square(np.square(fft.irfft(cross.T, FRAMING.length)))
        centres = np.array([self._room.arrays[index].centre for index in (0, self._index)])
        total = np.zeros(FRAMING.length)
        for person in self._people:
            frames = np.flatnonzero(person.speaking(samples / RATE))
            for frame, place in zip(frames, person.place_at(samples[frames] / RATE), strict=True):
                ranges = np.linalg.norm(centres - place, axis=1)
                travel = (ranges[1] - ranges[0]) / self._room.speed_of_sound * RATE
                total += np.roll(peaks[frame], -round(travel + self.delays(samples[frame])))
        total = fft.fftshift(uniform_filter1d(total, 9, mode="wrap"))
        so_far = total[FRAMING.length // 2 - SLIP : FRAMING.length // 2 + SLIP].max()
        clear = total.max() > max(CLEAR_PEAK * np.median(total), BETTER_PEAK * so_far)
        return float(total.argmax() - FRAMING.length // 2) if clear else 0.0

    def _pattern_error(self, cross: np.ndarray, samples: np.ndarray) -> float:
        """With no geometry, each talker's delay is only kept where it has been so far."""
        middle, turns = FRAMING.length // 2, np.outer(self.delays(samples), range(BINS))
        peaks = fft.irfft(cross.T * np.exp(2j * np.pi * turns / FRAMING.length), FRAMING.length)
        pattern = fft.fftshift(uniform_filter1d((peaks**4).sum(axis=0), 3, mode="wrap"))
        if not pattern.max() > 2 * CLEAR_PEAK * np.median(pattern):
            return 0.0
        pattern = (pattern - 2 * np.median(pattern)).clip(0) ** 0.5
        mass = uniform_filter1d(pattern, 2 * SLIP)
        has_jumped = mass[middle - 2 * SLIP : middle + 2 * SLIP].max() < mass.max() / 2
        match = fft.fftshift(fft.irfft(fft.rfft(pattern) * fft.rfft(self._pattern).conj()))
        match /= np.linalg.norm(pattern) * np.linalg.norm(self._pattern) + 1e-30
        reach = middle if has_jumped else WANDER
        error = int(match[middle - reach : middle + reach + 1].argmax()) - reach
        if match[middle + error] < SAME_PATTERN:
            is_first = not self._pattern.any()
            error = int(mass.argmax()) - middle if has_jumped or is_first else 0
        self._pattern = MEMORY * self._pattern + np.roll(pattern, -error)
        return error


def _loudest(audio: np.ndarray) -> np.ndarray:
    """The first microphone, unless it is dead."""
    powers = np.einsum("ms,ms->m", audio, audio)
    return np.asarray(audio[np.argmax(powers > 0.1 * np.median(powers))])


def _drift_evidence(cross: np.ndarray) -> np.ndarray:
    frames = cross.shape[1]
    turns = fft.ifft(power(fft.fft(cross, fft.next_fast_len(2 * frames))))
    evidence = np.zeros(len(DRIFTS))
    for lag in LAGS[frames > LAGS]:
        correlation = fft.irfft(turns[:, lag], FRAMING.length * FINENESS)
        evidence += correlation[np.round(DRIFTS * lag * FRAMING.hop * FINENESS).astype(int)]
    return evidence
