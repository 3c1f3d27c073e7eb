"""How much cleaner separated voices are than the best microphone."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from math import nan

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz
from scipy.optimize import linear_sum_assignment

from roomtrack.core.messages import RATE
from roomtrack.results.speaker_turns import Turn

PIECE_SECONDS, SHORTEST_SECONDS = 2.0, 1.0
FILTER_TAPS, EARLY_TAPS = 512, 64  # of the distortion allowed, and how many precede the peak
DELAY_SAMPLES = 2000  # by which a recording may be early or late
WORST_DB, BEST_DB = -15.0, 30.0
TITLES = {"sdr_db": "Separated voices' SDR (dB)", "sdr_gain_db": "SDR gain over a microphone (dB)"}


def separation_figures(
    truth: Sequence[Turn],
    voices: Mapping[str, np.ndarray],
    separated: Sequence[np.ndarray],
    microphones: Sequence[np.ndarray],
) -> dict[str, float]:
    """Means over pieces of the true turns. Each of the dry `voices` is given one separated one."""
    pieces = list(_pieces(truth))
    if not pieces:
        return dict.fromkeys(TITLES, nan)

    def table(sounds: Sequence[np.ndarray]) -> np.ndarray:
        return np.array([[sdr_db(voices[who], s, *span) for s in sounds] for who, *span in pieces])

    scores, raw = table(separated), table(microphones).max(axis=1)
    owners = np.array([[who == name for who, *_ in pieces] for name in voices])
    chosen = np.full(len(pieces), WORST_DB)
    for talker, output in zip(*linear_sum_assignment(owners @ (WORST_DB - scores)), strict=True):
        chosen[owners[talker]] = scores[owners[talker], output]
    return {"sdr_db": float(chosen.mean()), "sdr_gain_db": float((chosen - raw).mean())}


def sdr_db(voice: np.ndarray, heard: np.ndarray, start: int, end: int) -> float:
    """The signal-to-distortion ratio of Vincent, Gribonval and Févotte (2006), of a piece."""
    before = DELAY_SAMPLES + EARLY_TAPS
    around = heard[max(start - before, 0) : end + DELAY_SAMPLES + FILTER_TAPS].astype(float)
    around = np.pad(around, (max(before - start, 0), 0))
    length = fft.next_fast_len(end - start + 2 * before + FILTER_TAPS, real=True)
    source = fft.rfft(voice[start:end].astype(float), length)
    cross = fft.rfft(around, length) * source.conj()
    # Stressing the treble keeps the peak off the neighbouring periods of the pitch.
    peaks = fft.irfft(cross * np.arange(len(cross)) ** 2, length)
    lag = int(np.abs(peaks[EARLY_TAPS : before + DELAY_SAMPLES]).argmax())
    matches = fft.irfft(cross, length)[lag : lag + FILTER_TAPS]
    own = fft.irfft(np.abs(source) ** 2, length)[:FILTER_TAPS]
    own[0] = own[0] * (1 + 1e-6) + 1e-20
    wanted = matches @ solve_toeplitz(own, matches)
    rest = np.square(around[lag : lag + end - start + FILTER_TAPS - 1]).sum() - wanted
    return float(np.clip(10 * np.log10(wanted / max(rest, 1e-20) + 1e-9), WORST_DB, BEST_DB))


def _pieces(turns: Sequence[Turn]) -> Iterator[tuple[str, int, int]]:
    for turn in turns:
        if (seconds := turn.end - turn.start) >= SHORTEST_SECONDS:
            count = max(round(seconds / PIECE_SECONDS), 1)
            cuts = np.linspace(turn.start * RATE, turn.end * RATE, count + 1).astype(int).tolist()
            yield from ((turn.speaker, *span) for span in pairwise(cuts))
