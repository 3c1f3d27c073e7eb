"""The last few steps of evidence from every cluster, as likelihood ratios over position.

For a cluster's cell with vector u, sharpness s and odds o, a talker at x has the ratio

    (1 + o·L(x)) / (1 + o·mean of L over the room),    L = (1 + s·(1 − |d(x)ᴴu|²))⁻⁴,

which is kept as base + peak·L(x). The 1 is the outlier floor: the cell may hold no direct sound.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from roomtrack.fastmath import ONE, TINY, ZERO, f32
from roomtrack.frontend.cells import trust
from roomtrack.frontend.cells.clusters import (
    BANDS,
    CELLS,
    apparent_turns,
    diffuse_whitener,
    split_into_clusters,
)
from roomtrack.jit import kernel
from roomtrack.messages import Observation
from roomtrack.room.model import Room
from roomtrack.search.cells.grid import build_codebook, lay_grid

HISTORY = 6  # steps
SHARPNESS, BASE, PEAK = 0, 1, 2
STRETCH, STRETCH_WIDTH = 0.24, 0.07
OUTLIER_FLOOR = 0.05
SHARP_SCALE, ODDS_SCALE = 0.7, 0.7
SURVEY_BIAS, ECHO_BIAS = 0.014, 0.002
CODES = np.arange(256) * trust.LOG_UNIT
SHARPNESS_OF_CODE = np.tile(
    np.exp(CODES[: trust.CLEAR_BIT] + trust.LOWEST_LOG_SHARPNESS, dtype=np.float32), 2
)
ODDS_OF_CODE = np.exp(CODES + trust.LOWEST_LOG_ODDS, dtype=np.float32) * (CODES > 0)


class Heard(NamedTuple):
    """What it takes to test any position. Clusters are padded to the largest one's size."""

    mics: np.ndarray  # (clusters, mics, 3)
    mic_counts: np.ndarray  # (clusters,)
    centres: np.ndarray  # (clusters, 3)
    turns_per_metre: np.ndarray  # (clusters, CELLS)
    stretch_precisions: np.ndarray  # (clusters,)
    path_biases: np.ndarray  # (clusters,), m: the lasting error of each path
    precisions: np.ndarray  # (clusters, mics, mics, CELLS): the whitener, squared
    vectors: np.ndarray  # (HISTORY, clusters, mics, 2, CELLS): u, through the whitener again
    shapes: np.ndarray  # (HISTORY, clusters, 3, CELLS): SHARPNESS, BASE and PEAK
    clear: np.ndarray  # (HISTORY, clusters, CELLS): far above the steady noise
    levels: np.ndarray  # (HISTORY, clusters, BANDS), as codes


class Evidence:
    def __init__(self, room: Room, low: np.ndarray, high: np.ndarray) -> None:
        self._speed_of_sound = room.speed_of_sound
        self._rows: list[tuple[int, int, slice]] = []  # array, place in it, rows of its vectors
        self._mics: list[np.ndarray] = []
        for index, array in enumerate(room.arrays):
            row = 0
            for place, members in enumerate(split_into_clusters(array.mics)):
                self._rows.append((index, place, slice(row, row := row + 2 * len(members) - 1)))
                self._mics.append(array.mics[members])
        self.array_of_cluster = np.array([index for index, _, _ in self._rows])
        counts = np.array([len(mics) for mics in self._mics])
        clusters, most = len(counts), counts.max()
        spreads = np.array([np.sqrt(mics.var(axis=0).sum()) for mics in self._mics])
        self.heard = Heard(
            mics=np.array([np.pad(mics, ((0, most - len(mics)), (0, 0))) for mics in self._mics]),
            mic_counts=counts,
            centres=np.array([mics.mean(axis=0) for mics in self._mics]),
            turns_per_metre=np.array([apparent_turns(m, room.speed_of_sound) for m in self._mics]),
            stretch_precisions=((1 + (spreads / STRETCH_WIDTH) ** 2) / STRETCH) ** 2,
            path_biases=np.hypot(SURVEY_BIAS * spreads * np.sqrt(counts), ECHO_BIAS)
            / np.sqrt(np.minimum(counts - 1, 2)),
            precisions=np.zeros((clusters, most, most, CELLS), np.float32),
            vectors=np.zeros((HISTORY, clusters, most, 2, CELLS), np.float32),
            shapes=np.zeros((HISTORY, clusters, 3, CELLS), np.float32),
            clear=np.zeros((HISTORY, clusters, CELLS), bool),
            levels=np.zeros((HISTORY, clusters, BANDS + 1), np.uint8),
        )
        self.heard.shapes[:, :, BASE] = 1
        self.grid = lay_grid(low, high, self.heard.centres)
        self._books = [build_codebook(mics, self.grid, k) for k, mics in enumerate(self._mics)]
        self._starts = np.cumsum([0, *(len(book.paths) for book in self._books)])
        codes = np.stack([book.code_of_point for book in self._books], axis=1) + self._starts[:-1]
        self.rows_of_point = np.take_along_axis(codes, self.grid.nearest, axis=1).astype(np.uint32)
        self.ratios = np.ones((self._starts[-1], CELLS), np.float32)  # of each code, this step
        self.present = np.zeros(clusters, bool)  # whether it heard anything this step
        self.now = 0  # this step's place in the history
        self._live_bits = [(1 << len(mics)) - 1 for mics in self._mics]
        self._tables = [self._build_tables(cluster) for cluster in range(clusters)]

    def _build_tables(self, cluster: int) -> tuple[np.ndarray, ...]:
        mics, book, count = self._mics[cluster], self._books[cluster], len(self._mics[cluster])
        live = self._live_bits[cluster] >> np.arange(count) & 1
        whitener = diffuse_whitener(mics, live if live.any() else live + 1, self._speed_of_sound)
        precision = np.einsum("mnc,nkc->mkc", whitener, whitener)
        self.heard.precisions[cluster, :count, :count] = precision
        phases = (-2 * np.pi * book.paths[..., None] * self.heard.turns_per_metre[cluster]).astype(
            "f4"
        )
        plain = np.stack([np.cos(phases), np.sin(phases)], axis=2)
        steering = np.ascontiguousarray(np.einsum("mnc,dnpc->dmpc", whitener, plain))
        steering /= np.sqrt((steering**2).sum(axis=(1, 2), keepdims=True))
        # A peak narrower than the spacing of the codes could fall between them.
        blur = ((2 * np.pi * book.error * self.heard.turns_per_metre[cluster]) ** 2).astype(
            np.float32
        )
        return (
            whitener,
            np.rint(127 * steering).astype(np.int8),
            book.shares.astype(np.float32),
            blur,
        )

    def take(self, observations: Sequence[Observation | None], weights: np.ndarray) -> None:
        """Add a step. `weights` scale each cluster's say, from 0 to 1."""
        now = self.now = (self.now + 1) % HISTORY
        heard = self.heard
        for cluster, (index, place, rows) in enumerate(self._rows):
            observation, shape = observations[index], heard.shapes[now, cluster]
            ratios = self.ratios[self._starts[cluster] : self._starts[cluster + 1]]
            if observation is None:
                shape[BASE], shape[PEAK], ratios[:], heard.clear[now, cluster] = 1, 0, 1, False
                continue
            if (live := int(observation["live"][place])) != self._live_bits[cluster]:
                self._live_bits[cluster] = live
                self._tables[cluster] = self._build_tables(cluster)
            sharpness, odds = observation["trust"][place]
            heard.levels[now, cluster] = observation["levels"][place]
            heard.clear[now, cluster] = sharpness >= trust.CLEAR_BIT
            shape[SHARPNESS] = SHARPNESS_OF_CODE.take(sharpness) * SHARP_SCALE
            shape[PEAK] = ODDS_OF_CODE.take(odds) * ODDS_SCALE
            packed = observation["vectors"][rows].astype(np.float32)
            say = weights[cluster] * (1 - OUTLIER_FLOOR)
            vectors = heard.vectors[now, cluster]
            tabulate(packed, *self._tables[cluster], say, shape, vectors, ratios)


@kernel
def tabulate(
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
    """Fill one cluster's `shape`, `vectors` and `ratios`. `shape[PEAK]` brings the odds."""
    mics = len(whitener)
    unit = _unpack(packed)
    vectors[:] = ZERO
    for m in range(mics):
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
            fit = (work[0, c] * work[0, c] + work[1, c] * work[1, c]) * f32(1 / 127**2)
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
