"""Observations to each cluster's likelihood ratios, over a table of steering vectors.

For a cell with vector u, sharpness s and odds o, a talker at x has the ratio

    (1 + o·L(x)) / (1 + o·mean of L over the room),    L = (1 + s·(1 − |d(x)ᴴu|²))⁻⁴,

which is kept as base + peak·L(x). The 1 is the outlier floor: the cell may hold no direct sound.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import HALF, ONE, ZERO, f32, fast_log
from roomtrack.core.messages import Observation
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge import trust, voice
from roomtrack.methods.bernoulli.edge.clusters import CELLS, FREQUENCIES, diffuse_whitener
from roomtrack.methods.bernoulli.edge.front_end import STATE
from roomtrack.methods.bernoulli.edge.trust import TRUST
from roomtrack.methods.bernoulli.fusion.geometry import Cluster, Geometry
from roomtrack.methods.bernoulli.fusion.grid import Grid, build_codebook
from roomtrack.methods.bernoulli.fusion.numbers import Numbers
from roomtrack.methods.bernoulli.fusion.steering import ECHO, steer
from roomtrack.methods.bernoulli.vectors import normalise
from roomtrack.models.files import names

SHAPE = names("sharpness", "base", "peak", "precision")
FULL_SCALE = 127  # steering vectors are int8, so that the tables stay in the processor's cache
GRID_TURN = 0.02  # rad by which the nearest grid point may miss a source
_CODES = np.arange(256).astype(np.int8) * trust.TRUST_UNIT
_TRUST_OF_CODE = np.exp(_CODES.clip(trust.LOWEST_TRUST, trust.HIGHEST_TRUST), dtype=np.float32)


class Evidence(NamedTuple):
    """One step's, by cluster. A cluster that sent nothing has ratios of 1."""

    vectors: np.ndarray  # (clusters, mics, 2, CELLS)
    shapes: np.ndarray  # (clusters, SHAPE, CELLS), of each cell's ratio
    whiteners: np.ndarray  # (clusters, mics, mics, CELLS)
    ratios: np.ndarray  # (codes of all clusters, CELLS)
    speech: np.ndarray  # (clusters, CELLS), int8 as the edges sent them
    voices: np.ndarray  # (clusters, voice.BANDS + 1), likewise
    loudness: np.ndarray  # (clusters,), likewise
    anyone_speaks: np.ndarray  # (clusters,), likewise


class EvidenceReader:
    """Each result is overwritten by the next. `codes` (points, clusters) index its ratios."""

    def __init__(
        self,
        clusters: Sequence[Cluster],
        geometry: Geometry,
        grid: Grid,
        speed: float,
        numbers: Numbers,
    ) -> None:
        self._clusters, self._geometry, self._speed = clusters, geometry, speed
        self._books = [build_codebook(each.mics, grid) for each in clusters]
        starts = np.cumsum([0, *(len(book.points) for book in self._books)])
        self.codes = np.stack([book.code_of_point for book in self._books], axis=1) + starts[:-1]
        count, mics = geometry.offsets.shape[:2]
        self._evidence = Evidence(
            np.zeros((count, mics, 2, CELLS), np.float32),
            np.zeros((count, len(SHAPE), CELLS), np.float32),
            np.zeros((count, mics, mics, CELLS), np.float32),
            np.ones((starts[-1], CELLS), np.float32),
            np.zeros((count, CELLS), np.int8),
            np.zeros((count, voice.BANDS + 1), np.int8),
            *np.zeros((2, count)),
        )
        self._ratios = np.split(self._evidence.ratios, starts[1:-1])
        # A peak narrower than the spacing of the codes or of the points could fall between them.
        errors = np.hypot([book.error for book in self._books], GRID_TURN * geometry.spreads)
        self._blurs = np.square(2 * np.pi * errors[:, None] * FREQUENCIES / speed, dtype=np.float32)
        self._whitenings = [[(1 << len(each.mics)) - 1, 0] for each in clusters]
        self._tables = [self._table(k) for k in range(count)]
        scales = [[numbers.sharpness_scale], [numbers.odds_scale], [1.0]]
        self._meanings = _TRUST_OF_CODE * np.array(scales, np.float32)

    def read(self, observations: Sequence[Observation | None]) -> Evidence:
        out = self._evidence
        for k, (array, number, rows, _) in enumerate(self._clusters):
            heard = observations[array]
            state = heard["state"][number].tolist() if heard else [0] * len(STATE)
            out.loudness[k], out.anyone_speaks[k] = state[STATE.loudness :]
            if not heard or not state[STATE.live_bits] or not state[STATE.loudness]:
                out.shapes[k], out.shapes[k, SHAPE.base], self._ratios[k][:] = 0, 1, 1
                out.speech[k] = out.voices[k] = 0
                continue
            if (whitening := [state[STATE.live_bits], state[STATE.grade]]) != self._whitenings[k]:
                self._whitenings[k] = whitening
                self._tables[k] = self._table(k)
            out.speech[k], out.voices[k] = heard["speech"][number], heard["voice"]
            sent = heard["vectors"][rows].copy(), heard["trust"][number].view(np.uint8).copy()
            _unpack(*sent, self._meanings, out.vectors[k], out.shapes[k])
            book = self._tables[k], self._books[k].shares, self._blurs[k]
            _tabulate(*book, out.vectors[k], out.shapes[k], self._ratios[k])
        return out

    def loudest_place(self, k: int) -> tuple[float, np.ndarray]:
        """A place that cluster `k` by itself hears best in this step, after its evidence."""
        sums, codes = _evidence_by_code(self._ratios[k]), self._books[k].points
        return sums.max().item(), codes[sums.argmax()]

    def _table(self, k: int) -> np.ndarray:
        """int8 (codes, 1 or 2 paths, mics, 2, CELLS), whitened as the edge now whitens."""
        geometry, mics, (live_bits, grade) = (
            self._geometry,
            self._clusters[k].mics,
            self._whitenings[k],
        )
        count, whitener, points = len(mics), self._evidence.whiteners[k], self._books[k].points
        live = live_bits >> np.arange(count) & 1
        whitener[:count, :count] = diffuse_whitener(mics, live, self._speed, grade)
        cluster = geometry.offsets[k, :count], geometry.centres[k], geometry.mirrors[k], whitener
        rows, no_bias = np.zeros((len(points), 2, count, 2, CELLS), np.float32), np.zeros(3)
        for point, own in zip(points, rows, strict=True):
            steer(*cluster, self._speed, point, no_bias, own)
        return np.rint(FULL_SCALE * rows[:, : 1 + rows[:, ECHO].any()]).astype(np.int8)


@kernel
def _evidence_by_code(ratios: np.ndarray) -> np.ndarray:
    sums = np.empty(len(ratios), np.float32)
    for code in range(len(ratios)):
        summed = ZERO
        for c in range(CELLS // 2):  # two cells to a logarithm
            first, second = ratios[code, c], ratios[code, CELLS // 2 + c]
            summed += fast_log((HALF + HALF * first) * (HALF + HALF * second))
        sums[code] = summed
    return sums


@kernel
def _unpack(
    packed: np.ndarray,
    codes: np.ndarray,
    meanings: np.ndarray,
    vectors: np.ndarray,
    shape: np.ndarray,
) -> None:
    """Undo `trust.quantise` and `trust.code_trust`. The odds are left in place of the peak."""
    mics = (len(packed) + 1) // 2
    for m in range(mics):
        for c in range(CELLS):
            vectors[m, 0, c], vectors[m, 1, c] = packed[m, c], packed[mics + m - 1, c] * (m > 0)
    normalise(vectors, mics, shape[SHAPE.base])
    for c in range(CELLS):
        shape[SHAPE.sharpness, c] = meanings[TRUST.log_sharpness, codes[TRUST.log_sharpness, c]]
        shape[SHAPE.peak, c] = meanings[TRUST.log_odds, codes[TRUST.log_odds, c]]
        shape[SHAPE.precision, c] = meanings[TRUST.log_precision, codes[TRUST.log_precision, c]]


@kernel
def _tabulate(
    table: np.ndarray,
    shares: np.ndarray,
    blur: np.ndarray,
    vectors: np.ndarray,
    shape: np.ndarray,
    ratios: np.ndarray,
) -> None:
    """Fill `ratios` (codes, CELLS), and complete `shape`."""
    codes, paths, mics = table.shape[:3]
    sharpness, mean = np.empty(CELLS, np.float32), np.zeros(CELLS, np.float32)
    real, imaginary = np.empty(CELLS, np.float32), np.empty(CELLS, np.float32)
    misfit, unit = np.empty(CELLS, np.float32), np.zeros((mics + 1, 2, CELLS), np.float32)
    for c in range(CELLS):
        sharpness[c] = shape[SHAPE.sharpness, c] / (ONE + shape[SHAPE.sharpness, c] * blur[c])
        for m in range(mics):
            unit[m, 0, c] = vectors[m, 0, c] * f32(1 / FULL_SCALE)
            unit[m, 1, c] = vectors[m, 1, c] * f32(1 / FULL_SCALE)
    for code in range(codes):
        for c in range(CELLS):
            misfit[c] = ONE
        for path in range(paths):
            for c in range(CELLS):
                real[c] = imaginary[c] = ZERO
            for m in range(mics):
                for c in range(CELLS):
                    a, b = f32(table[code, path, m, 0, c]), f32(table[code, path, m, 1, c])
                    real[c] += a * unit[m, 0, c] + b * unit[m, 1, c]
                    imaginary[c] += a * unit[m, 1, c] - b * unit[m, 0, c]
            for c in range(CELLS):
                misfit[c] -= real[c] * real[c] + imaginary[c] * imaginary[c]
        for c in range(CELLS):
            root = ONE / (ONE + sharpness[c] * max(misfit[c], ZERO))
            ratios[code, c] = (root * root) * (root * root)
            mean[c] += shares[code] * ratios[code, c]
    for c in range(CELLS):
        real[c] = shape[SHAPE.base, c] = ONE / (ONE + shape[SHAPE.peak, c] * mean[c])
        imaginary[c] = shape[SHAPE.peak, c] * real[c]
        # Unblurred, the same area makes a higher peak.
        shape[SHAPE.peak, c] = imaginary[c] * np.sqrt(shape[SHAPE.sharpness, c] / sharpness[c])
    for code in range(codes):
        for c in range(CELLS):
            ratios[code, c] = real[c] + imaginary[c] * ratios[code, c]
