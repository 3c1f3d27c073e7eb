"""One cluster's likelihood ratios over the room, from a lookup table of steering vectors.

For a cell with vector u, sharpness s and odds o, a talker at x has the ratio

    (1 + o·L(x)) / (1 + o·mean of L over the room),    L = (1 + s·(1 − |d(x)ᴴu|²))⁻⁴,

which is kept as base + peak·L(x). The 1 is the outlier floor: the cell may hold no direct sound.
"""

import numpy as np

from roomtrack.core.fastmath import ONE, TINY, ZERO, f32
from roomtrack.jit import kernel
from roomtrack.methods.cells.edge.clusters import CELLS, apparent_turns, diffuse_whitener
from roomtrack.methods.cells.fusion.grid import Grid, build_codebook

SHARPNESS, BASE, PEAK, AIM = range(SHAPE_ROWS := 4)
FULL_SCALE = 127  # steering vectors are int8, so that the tables stay in the processor's cache


class ClusterTable:
    def __init__(self, mics: np.ndarray, grid: Grid, speed_of_sound: float) -> None:
        self.mics, self._speed_of_sound = mics, speed_of_sound
        self.book = build_codebook(mics, grid)
        self.turns_per_metre = apparent_turns(mics, speed_of_sound)
        self._shares = self.book.shares.astype(np.float32)
        # A peak narrower than the spacing of the codes could fall between them.
        self._blur = (2 * np.pi * self.book.error * self.turns_per_metre) ** 2
        self.use_mics((1 << len(mics)) - 1)

    def use_mics(self, live_bits: int) -> None:
        """Steer with the microphones that the edge found alive, one bit each."""
        self.live_bits = live_bits
        live = (live_bits or -1) >> np.arange(len(self.mics)) & 1
        self._whitener = diffuse_whitener(self.mics, live, self._speed_of_sound)
        self.precision = np.einsum("mnc,nkc->mkc", self._whitener, self._whitener)
        phases = -2 * np.pi * self.book.paths[..., None].astype(np.float32) * self.turns_per_metre
        plain = np.stack([np.cos(phases), np.sin(phases)], axis=2)
        steering = np.einsum("mnc,dnpc->dmpc", self._whitener, plain)
        steering /= np.sqrt((steering**2).sum(axis=(1, 2), keepdims=True)) + TINY
        self._steering = np.rint(FULL_SCALE * steering).astype(np.int8, order="C")

    def fill(
        self,
        packed: np.ndarray,
        say: float,
        shape: np.ndarray,
        vectors: np.ndarray,
        ratios: np.ndarray,
    ) -> None:
        """Complete `shape` (SHAPE_ROWS, CELLS), which brings the sharpness, and the odds in PEAK.

        Also fills `vectors`, as in `Heard`, and `ratios` (codes, CELLS). With a `say` of 0 every
        ratio is 1.
        """
        tables = self._whitener, self._steering, self._shares, self._blur
        _tabulate(packed.astype(np.float32), *tables, say, shape, vectors, ratios)


@kernel
def _tabulate(
    packed: np.ndarray,
    whitener: np.ndarray,
    steering: np.ndarray,
    shares: np.ndarray,
    blur: np.ndarray,
    say: float,
    shape: np.ndarray,
    vectors: np.ndarray,
    ratios: np.ndarray,
) -> None:
    mics = len(whitener)
    unit = _unpack(packed)
    for m in range(mics):
        for c in range(CELLS):
            vectors[m, 0, c] = vectors[m, 1, c] = ZERO
        for n in range(mics):
            for c in range(CELLS):
                vectors[m, 0, c] += whitener[m, n, c] * unit[n, 0, c]
                vectors[m, 1, c] += whitener[m, n, c] * unit[n, 1, c]
    work = np.zeros((4, CELLS), np.float32)
    for c in range(CELLS):
        work[2, c] = shape[SHARPNESS, c] / (ONE + shape[SHARPNESS, c] * blur[c])
    for code in range(len(steering)):
        for m in range(mics):
            for c in range(CELLS):
                re, im = f32(steering[code, m, 0, c]), f32(steering[code, m, 1, c])
                work[0, c] += re * unit[m, 0, c] + im * unit[m, 1, c]
                work[1, c] += re * unit[m, 1, c] - im * unit[m, 0, c]
        share = shares[code]
        for c in range(CELLS):
            fit = (work[0, c] * work[0, c] + work[1, c] * work[1, c]) * f32(1 / FULL_SCALE**2)
            misfit = max(ONE - fit, ZERO)
            root = ONE / (ONE + work[2, c] * misfit)
            ratios[code, c] = (root * root) * (root * root)
            work[3, c] += share * ratios[code, c]
            work[0, c] = work[1, c] = ZERO
    for c in range(CELLS):
        scale = f32(say) / (ONE + shape[PEAK, c] * work[3, c])
        shape[BASE, c] = ONE - f32(say) + scale
        shape[PEAK, c] *= scale
    for code in range(len(steering)):
        for c in range(CELLS):
            ratios[code, c] = shape[BASE, c] + shape[PEAK, c] * ratios[code, c]


@kernel
def _unpack(packed: np.ndarray) -> np.ndarray:
    mics = (len(packed) + 1) // 2
    unit, length = np.zeros((mics, 2, CELLS), np.float32), np.full(CELLS, TINY, np.float32)
    for row in range(len(packed)):
        for c in range(CELLS):
            length[c] += packed[row, c] * packed[row, c]
    for row in range(len(packed)):
        plane = unit[row, 0] if row < mics else unit[row - mics + 1, 1]
        for c in range(CELLS):
            plane[c] = packed[row, c] / np.sqrt(length[c])
    return unit
