"""How far apart two recordings of the same room started, from the onsets that both hear."""

from collections.abc import Sequence

import numpy as np

HOP = 0.016  # s
LOWEST_HZ = 190.0
BANDS = 48  # each two bins, or 62.5 Hz, wide
MAX_OFFSET = 12.0  # s
CONVINCING = 12.0  # unrelated speech scores up to 8, and two seconds of the same about 20
RIVAL_SHARE = 0.7  # a second peak this high, as with hum, makes the first ambiguous
_LEAST_OVERLAP = 1.0  # s
_MOST_ROOTS = 3  # bounds the work when nothing matches


class Spectrogram:
    """Band powers of one array's sound, on a time grid that is the same at every sample rate."""

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._window = np.hanning(round(2 * HOP * rate)).astype(np.float32)
        self._held = np.zeros(0, np.float32)
        self._held_from = self._frames = 0
        self._powers = [np.zeros((0, BANDS), np.float32)]

    def push(self, block: np.ndarray) -> None:
        """Take the next (frames, mics)."""
        if len(block) < 2:
            return
        self._held = np.concatenate([self._held, _one_live_channel(block)])
        hop, length = HOP * self._rate, len(self._window)
        count = int((self._held_from + len(self._held) - length) // hop) + 1
        if count <= self._frames:
            return
        starts = (np.arange(self._frames, count + 1) * hop).astype(int) - self._held_from
        frames = np.lib.stride_tricks.sliding_window_view(self._held, length)[starts[:-1]]
        first = round(LOWEST_HZ * 2 * HOP)
        spectra = np.fft.rfft(frames * self._window)[:, first : first + 2 * BANDS]
        power = np.zeros((len(frames), 2 * BANDS), np.float32)  # low rates lack the top bands
        power[:, : spectra.shape[1]] = spectra.real**2 + spectra.imag**2
        self._powers.append(power[:, ::2] + power[:, 1::2])
        self._held, self._held_from = self._held[starts[-1] :], self._held_from + starts[-1]
        self._frames = count

    def onsets(self) -> np.ndarray:
        """(frames, bands): how much more each band rises than the others, with unit variance."""
        power = np.concatenate(self._powers).astype(float)
        if len(power) < 3 or not power.any():
            return np.zeros((0, BANDS), np.float32)
        level = np.log(power + 0.1 * power.mean(axis=0) + 1e-9 * power.mean())
        rise = np.maximum(level[2:] - level[:-2], 0)
        # Any two syllables rise together across the bands. Only the pattern tells them apart.
        rise -= rise.mean(axis=1, keepdims=True)
        rise -= rise.mean(axis=0)
        return np.asarray(rise / (rise.std() + 1e-12), np.float32)


def _one_live_channel(block: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        activity = np.nan_to_num(np.abs(np.diff(block[:512], axis=0)).sum(axis=0), posinf=0)
    # The first that is not dead, so that the choice is the same from block to block.
    signal = block[:, np.argmax(activity >= 0.25 * np.sort(activity)[len(activity) // 2])]
    return np.where(np.abs(signal) < 1e10, signal, 0)


def start_times(onsets: Sequence[np.ndarray]) -> list[float | None]:
    """Seconds by which each recording started after the first that matches any other.

    None stands for a recording that has no sound in common with those.
    """
    count = len(onsets)
    for root in range(min(count - 1, _MOST_ROOTS)):
        starts: list[float | None] = [None] * count
        starts[root] = 0.0
        placed = [(root, 0.0)]
        for known, start in placed:  # grows, so that distant arrays are reached by way of others
            for other in range(root + 1, count):
                if starts[other] is None:
                    offset = offset_between(onsets[known], onsets[other])
                    if offset is not None:
                        starts[other] = start + offset
                        placed.append((other, start + offset))
        if len(placed) > 1:
            return starts
    return [None] * count


def offset_between(first: np.ndarray, second: np.ndarray) -> float | None:
    """Seconds by which the second recording started later, if their onsets leave no doubt."""
    if min(len(first), len(second)) * HOP < _LEAST_OVERLAP:
        return None
    reach = round(MAX_OFFSET / HOP)
    lags = np.arange(-min(reach, len(second) - 1), min(reach, len(first) - 1) + 1)
    # Each lag's sum is divided by the spread that it would have by chance.
    powers = [(onsets**2).mean(axis=1, keepdims=True) for onsets in (first, second)]
    variance = BANDS * np.maximum(_correlate(powers[0], powers[1], lags), _LEAST_OVERLAP / HOP)
    score = _correlate(first, second, lags) / np.sqrt(variance)
    best = int(score.argmax())
    rival = score[np.abs(lags - lags[best]) * HOP > 0.1].max()
    if score[best] < max(CONVINCING, rival / RIVAL_SHARE) or not 0 < best < len(lags) - 1:
        return None
    before, peak, after = score[best - 1 : best + 2]
    between = (after - before) / (2 * (2 * peak - before - after) + 1e-9)
    return float((lags[best] + between) * HOP)


def _correlate(first: np.ndarray, second: np.ndarray, lags: np.ndarray) -> np.ndarray:
    size = -(-(max(len(first), len(second)) + int(np.abs(lags).max())) // 256) * 256
    spectra = [np.fft.rfft(x.T, size) for x in (first, second)]
    return np.fft.irfft((spectra[0] * spectra[1].conj()).sum(axis=0), size)[lags]
