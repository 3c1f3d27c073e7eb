"""Which bands of a step hold speech rather than clatter, music or an animal.

A network reads one microphone's spectrum, finely enough to see harmonics glide. It answers for
each band, so that fusion can judge every track by the bands that are its own.
"""

import numpy as np

from roomtrack.core.fastmath import TINY, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells import fitted
from roomtrack.methods.cells.calls import FixedCalls
from roomtrack.methods.cells.edge.clusters import BANDS, CELLS, STEP_SAMPLES
from roomtrack.methods.cells.edge.fourier import new_plan, transform
from roomtrack.methods.cells.lanes import at_least, at_most, log, put, real_at, total
from roomtrack.methods.cells.layers import dense, dense_rows, rectified, recur

FRAME, HOP = 512, STEP_SAMPLES // 2
LINES, FINE_LINES, FIRST_BIN, COARSE_BINS = CELLS, 64, 3, 6  # single bins to 2.1 kHz, then sixes
LINE_EDGES = np.minimum(
    FIRST_BIN
    + np.arange(LINES + 1)
    + (COARSE_BINS - 1) * (np.arange(LINES + 1) - FINE_LINES).clip(0),
    FRAME // 2 + 1,
)
SEEN_FRAMES, SEEN_LINES, POOLED = 4, 7, 8  # the first layer's patch, and the lines of each pool
USUAL_FRAMES = 100.0  # over which each line's usual level is averaged
LOWEST, HIGHEST, SCALE = -5.0, 10.0, 0.33  # of the log power above the usual

VERDICTS = BANDS + 1  # the last: whether anyone is making a sound of speech in this step
LOG_ODDS_UNIT = 0.0625


class SpeechListener:
    def __init__(self) -> None:
        self._layers = fitted.layers("speech")
        self._usual = np.zeros(LINES + 1, np.float32)  # the last counts the frames
        self._seen = np.zeros((SEEN_FRAMES, LINES + SEEN_LINES - 1), np.float32)
        self._state = np.zeros(len(self._layers[3]) - 1, np.float32)
        self._plan, self._call = new_plan(FRAME), FixedCalls()

    def hear(self, audio: np.ndarray) -> np.ndarray:
        """Each row of `audio` ends with a step. Returns log odds, int8 (steps, VERDICTS)."""
        codes = np.empty((len(audio), VERDICTS), np.int8)
        spectra = np.empty((2, len(audio), FRAME + 2), np.float32)
        self._call(transform, self._plan, audio, HOP, spectra)
        self._call(_judge, spectra, self._usual, self._seen, self._state, codes, *self._layers)
        return codes


@kernel
def _add_frame(spectrum: np.ndarray, usual: np.ndarray, seen: np.ndarray) -> None:
    powers, bins = np.empty(LINES, np.float32), np.zeros(len(spectrum) // 2 + COARSE_BINS, f32)
    for n in range(len(spectrum) // 2):
        bins[n] = spectrum[2 * n] * spectrum[2 * n] + spectrum[2 * n + 1] * spectrum[2 * n + 1]
    put(real_at(bins, FIRST_BIN), powers)
    for line in range(FINE_LINES, LINES):
        for n in range(COARSE_BINS):
            powers[line] = bins[LINE_EDGES[line] + n] + (powers[line] if n else 0)
    for t in range(SEEN_FRAMES - 1):
        put(real_at(seen, t + 1, SEEN_LINES // 2), seen, t, SEEN_LINES // 2)
    silent = total(real_at(powers)) < TINY  # digital silence says nothing about the usual level
    usual[LINES] = min(usual[LINES] + (not silent), USUAL_FRAMES)
    rate, above = 0 if silent else 1 / usual[LINES], log(real_at(powers) + TINY) - real_at(usual)
    put(real_at(usual) + rate * above, usual)
    newest = SCALE * at_most(at_least(above - rate * above, LOWEST), HIGHEST)
    put(newest, seen, SEEN_FRAMES - 1, SEEN_LINES // 2)


@kernel
def _pools(seen: np.ndarray, patch: np.ndarray) -> np.ndarray:
    patches = np.empty((SEEN_FRAMES * SEEN_LINES, LINES), np.float32)
    for t in range(SEEN_FRAMES):
        for shift in range(SEEN_LINES):
            put(real_at(seen, t, shift), patches, t * SEEN_LINES + shift)
    units = np.empty((patch.shape[1], LINES), np.float32)
    dense_rows(patches, patch, units, 0.0)
    pools = np.empty(LINES // POOLED * len(units), np.float32)
    for unit in range(len(units)):
        for pool in range(LINES // POOLED):
            summed = f32(0)
            for line in range(POOLED):
                summed += units[unit, pool * POOLED + line]
            pools[pool * len(units) + unit] = summed * f32(1 / POOLED)
    return pools


@kernel
def _judge(
    spectra: np.ndarray,
    usual: np.ndarray,
    seen: np.ndarray,
    state: np.ndarray,
    codes: np.ndarray,
    patch: np.ndarray,
    gather: np.ndarray,
    forward: np.ndarray,
    back: np.ndarray,
    mix: np.ndarray,
    verdict: np.ndarray,
) -> None:
    for step in range(len(codes)):
        for t in range(len(spectra)):
            _add_frame(spectra[t, step], usual, seen)
        now = rectified(dense(_pools(seen, patch), gather))
        recur(now, forward, back, state)
        log_odds = dense(rectified(dense(np.concatenate((state, now)), mix)), verdict)
        for band in range(VERDICTS):
            codes[step, band] = min(max(np.rint(log_odds[band] / LOG_ODDS_UNIT), -127), 127)
