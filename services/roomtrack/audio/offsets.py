"""How far apart two recordings of the same room started, from the onsets that both hear."""

from collections.abc import Mapping

import numpy as np

HOP = 0.016  # s
BLOCK_SECONDS = 2  # a whole number of hops, and of samples at any rate
BLOCK_FRAMES = round(BLOCK_SECONDS / HOP)
LOWEST_HZ = 190.0
BANDS = 48  # each two bins, or 62.5 Hz, wide
CONVINCING = 12.0  # unrelated speech scores up to 8, and two seconds of the same about 20
PLAUSIBLE = 6.0  # enough for the best of all offsets, if that is none
RIVAL_SHARE = 0.7  # a second peak this high, as with hum, makes the first ambiguous
IN_STEP = 0.15  # s
LIVELY = 3.0  # times a band's usual quiet power
_LEAST_OVERLAP = 1.0  # s
_MOST_ROOTS = 3  # bounds the work when nothing matches


def band_powers(block: np.ndarray, rate: int) -> np.ndarray:
    """(frames, bands) of (samples, mics), on a time grid that is the same at every sample rate."""
    window = np.hanning(round(2 * HOP * rate)).astype(np.float32)
    if len(block) < len(window):
        return np.zeros((0, BANDS), np.float32)
    starts = (np.arange(round(len(block) / (HOP * rate))) * HOP * rate).astype(int)
    frames = np.lib.stride_tricks.sliding_window_view(_one_live_channel(block), len(window))
    first = round(LOWEST_HZ * 2 * HOP)
    spectra = np.fft.rfft(frames[starts.clip(max=len(frames) - 1)] * window)
    spectra = spectra[:, first : first + 2 * BANDS]
    power = np.zeros((len(starts), 2 * BANDS), np.float32)  # low rates lack the top bands
    power[:, : spectra.shape[1]] = spectra.real**2 + spectra.imag**2
    return np.asarray(power[:, ::2] + power[:, 1::2])


def onsets(power: np.ndarray) -> np.ndarray:
    """(frames, bands): how much more each band rises than the others, with unit variance."""
    if len(power) < 3 or not power.any():
        return np.zeros((0, BANDS), np.float32)
    means = power.mean(axis=0)
    level = np.log(power + (0.1 * means + 1e-9 * means.mean() + 1e-37))
    rise = np.maximum(level[2:] - level[:-2], 0)
    # Any two syllables rise together across the bands. Only the pattern tells them apart.
    rise -= rise.mean(axis=1, keepdims=True)
    rise -= rise.mean(axis=0)
    rise /= rise.std() + 1e-12
    return np.asarray(rise)


def lively_seconds(power: np.ndarray) -> float:
    """For how long the sound stands above its own background, as speech does and hiss does not."""
    cells = power[: len(power) // 4 * 4].reshape(-1, 4, BANDS // 4, 4).sum(axis=(1, 3))
    if not len(cells := cells[cells.any(axis=1)]):
        return 0.0
    risen = cells > LIVELY * np.percentile(cells, 20, axis=0)
    return float(4 * HOP * (risen.sum(axis=1) > 1).sum())


def _one_live_channel(block: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        activity = np.nan_to_num(np.abs(np.diff(block[:512], axis=0)).sum(axis=0), posinf=0)
    # The first that is not dead, so that the choice is the same from block to block.
    signal = block[:, np.argmax(activity >= 0.25 * np.sort(activity)[len(activity) // 2])]
    return np.where(np.abs(signal) < 1e10, signal, 0)


def start_times(heard: Mapping[int, np.ndarray], last_try: bool = False) -> dict[int, float]:
    """From each recording's onsets, the seconds by which it started after the first that matches.

    Those that have no sound in common with the rest are left out.
    """
    names = list(heard)
    for place, root in enumerate(names[:-1][:_MOST_ROOTS]):
        starts, placed = {root: 0.0}, [root]
        for known in placed:  # grows, so that distant arrays are reached by way of others
            for other in (name for name in names[place:] if name not in starts):
                if (offset := offset_between(heard[known], heard[other], last_try)) is not None:
                    starts[other] = starts[known] + offset
                    placed.append(other)
        if len(placed) > 1:
            return starts
    return {}


def offset_between(first: np.ndarray, second: np.ndarray, last_try: bool = False) -> float | None:
    """Seconds by which the second recording started later, if their onsets leave no doubt.

    On the `last_try`, with no more sound to come, the likeliest offset will do.
    """
    if min(len(first), len(second)) * HOP < _LEAST_OVERLAP:
        return None
    lags = np.arange(1 - len(second), len(first))
    # Each lag's sum is divided by the spread that it would have by chance.
    powers = [np.einsum("fb,fb->f", each, each)[:, None] / BANDS for each in (first, second)]
    variance = BANDS * np.maximum(_correlate(powers[0], powers[1], lags), _LEAST_OVERLAP / HOP)
    score = _correlate(first, second, lags) / np.sqrt(variance)
    best, close = int(score.argmax()), int(np.where(abs(lags) * HOP < IN_STEP, score, 0).argmax())
    rival = score[np.abs(lags - lags[best]) * HOP > 0.1].max()
    is_peak = score[close] >= score[max(close - 1, 0) : close + 2].max()
    if is_peak and score[close] >= max(CONVINCING, RIVAL_SHARE * score[best]):
        best = close  # sound that repeats is no reason to move anything
    elif score[best] < (
        (PLAUSIBLE if best == close else CONVINCING)
        if last_try
        else max(CONVINCING, rival / RIVAL_SHARE)
    ):
        return None
    if not 0 < best < len(lags) - 1:
        return None
    before, peak, after = score[best - 1 : best + 2]
    between = (after - before) / (2 * (2 * peak - before - after) + 1e-9)
    return float((lags[best] + between) * HOP)


def _correlate(first: np.ndarray, second: np.ndarray, lags: np.ndarray) -> np.ndarray:
    size = 1 << (len(first) + len(second)).bit_length()
    cross = np.zeros(size // 2 + 1, complex)
    for band in range(0, first.shape[1], 8):  # a few at a time, to spare memory
        one, other = (np.fft.rfft(each[:, band : band + 8].T, size) for each in (first, second))
        cross += (one * other.conj()).sum(axis=0)
    return np.fft.irfft(cross, size)[lags]
