"""The last few steps of evidence from every cluster of a room."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from roomtrack.core.messages import Observation
from roomtrack.methods.cells.edge import trust
from roomtrack.methods.cells.edge.clusters import BANDS, CELLS, packed_rows, split_into_clusters
from roomtrack.methods.cells.fusion.grid import lay_grid
from roomtrack.methods.cells.fusion.table import (
    AIM,
    BASE,
    PEAK,
    SHAPE_ROWS,
    SHARPNESS,
    ClusterTable,
)
from roomtrack.room.model import Room

HISTORY = 6  # steps
TOO_CLOSE = 0.55  # m; a cluster has no say about grid points this near, as in `climb`

# The edge judges each cell alone, but neighbouring cells share their echoes.
SHARP_SCALE, ODDS_SCALE = 0.62, 0.93
OUTLIER_FLOOR = 0.08  # chance that a cluster hears something else than the others

# Echoes stretch a small cluster's delays by about ECHO_STRETCH in a step, and a wide one's by less.
ECHO_STRETCH, STRETCH_WIDTH = 0.22, 0.07  # the width is in metres
SURVEY_BIAS = 0.014  # rad, the usual error of an array's pose
ECHO_BIAS = 0.002  # m of path, the lasting error from early echoes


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
    shapes: np.ndarray  # (HISTORY, clusters, SHAPE_ROWS, CELLS): see `table`
    clear: np.ndarray  # (HISTORY, clusters, CELLS): far above the steady noise
    levels: np.ndarray  # (HISTORY, clusters, BANDS + 1), as the edge sent them


class Evidence:
    """Holds `heard` for exact positions, and this step's `ratios` for the points of `grid`."""

    def __init__(self, room: Room, low: np.ndarray, high: np.ndarray) -> None:
        self._sources: list[tuple[int, int, slice]] = []  # array, place in it, rows of its vectors
        all_mics = []
        for index, array in enumerate(room.arrays):
            clusters = split_into_clusters(array.mics)
            self._sources += [(index, *each) for each in enumerate(packed_rows(clusters))]
            all_mics += [array.mics[members] for members in clusters]
        self.array_of_cluster = np.array([index for index, _, _ in self._sources])
        self.grid = lay_grid(low, high, np.array([mics.mean(axis=0) for mics in all_mics]))
        self._tables = [ClusterTable(mics, self.grid, room.speed_of_sound) for mics in all_mics]
        self.heard = _nothing_heard(self._tables)
        self.now = 0  # this step's place in the history

        starts = np.cumsum([0, *(len(table.book.paths) for table in self._tables)])
        rows = np.stack([table.book.code_of_point for table in self._tables], axis=1) + starts[:-1]
        rows[np.linalg.norm(self.grid.points[:, None] - self.heard.centres, axis=2) < TOO_CLOSE] = (
            starts[-1]
        )
        self.rows_of_point = np.take_along_axis(rows, self.grid.nearest, axis=1).astype(np.uint32)
        self.ratios = np.ones((starts[-1] + 1, CELLS), np.float32)  # the last row stays 1
        self._own_ratios = np.split(self.ratios, starts[1:])
        self._sharpness_of_code = SHARP_SCALE * trust.SHARPNESS_OF_CODE
        self._odds_of_code = ODDS_SCALE * trust.ODDS_OF_CODE

    def take(self, observations: Sequence[Observation | None], weights: np.ndarray) -> None:
        """Add a step. `weights` scale each cluster's say, from 0 to 1."""
        now = self.now = (self.now + 1) % HISTORY
        heard = self.heard
        for cluster, (index, place, rows) in enumerate(self._sources):
            observation, table = observations[index], self._tables[cluster]
            shape, ratios = heard.shapes[now, cluster], self._own_ratios[cluster]
            if observation is None:
                shape[BASE], shape[PEAK], ratios[:], heard.clear[now, cluster] = 1, 0, 1, False
                continue
            if observation["live"][place] != table.live_bits:
                table.use_mics(int(observation["live"][place]))
                heard.precisions[cluster, : len(table.mics), : len(table.mics)] = table.precision
            verdict, odds = observation["trust"][place]
            heard.levels[now, cluster] = observation["levels"][place]
            heard.clear[now, cluster] = verdict >= trust.CLEAR_BIT
            shape[SHARPNESS] = self._sharpness_of_code.take(verdict)
            shape[AIM] = trust.AIM_OF_CODE.take(verdict)
            shape[PEAK] = self._odds_of_code.take(odds)
            say = float(weights[cluster]) * (1 - OUTLIER_FLOOR)
            table.fill(
                observation["vectors"][rows], say, shape, heard.vectors[now, cluster], ratios
            )


def _nothing_heard(tables: Sequence[ClusterTable]) -> Heard:
    counts = np.array([len(table.mics) for table in tables])
    clusters, most = len(tables), counts.max()
    spreads = np.array([np.sqrt(table.mics.var(axis=0).sum()) for table in tables])
    path_errors = np.hypot(SURVEY_BIAS * spreads * np.sqrt(counts), ECHO_BIAS)
    heard = Heard(
        mics=np.zeros((clusters, most, 3)),
        mic_counts=counts,
        centres=np.array([table.mics.mean(axis=0) for table in tables]),
        turns_per_metre=np.array([table.turns_per_metre for table in tables]),
        stretch_precisions=((1 + (spreads / STRETCH_WIDTH) ** 2) / ECHO_STRETCH) ** 2,
        path_biases=path_errors / np.sqrt(np.minimum(counts - 1, 2)),
        precisions=np.zeros((clusters, most, most, CELLS), np.float32),
        vectors=np.zeros((HISTORY, clusters, most, 2, CELLS), np.float32),
        shapes=np.zeros((HISTORY, clusters, SHAPE_ROWS, CELLS), np.float32),
        clear=np.zeros((HISTORY, clusters, CELLS), bool),
        levels=np.zeros((HISTORY, clusters, BANDS + 1), np.uint8),
    )
    heard.shapes[:, :, BASE] = 1
    for cluster, (table, count) in enumerate(zip(tables, counts, strict=True)):
        heard.mics[cluster, :count] = table.mics
        heard.precisions[cluster, :count, :count] = table.precision
    return heard
