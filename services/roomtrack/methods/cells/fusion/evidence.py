"""The last few steps of evidence from every cluster of a room."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from roomtrack.core.messages import Observation
from roomtrack.jit import kernel
from roomtrack.methods.cells import lanes
from roomtrack.methods.cells.calls import FixedCalls
from roomtrack.methods.cells.edge import speech, trust
from roomtrack.methods.cells.edge.clusters import (
    BANDS,
    CELLS,
    FREQUENCIES,
    MAX_APERTURE,
    diffuse_whitener,
    packed_rows,
    split_into_clusters,
)
from roomtrack.methods.cells.fusion import table
from roomtrack.methods.cells.fusion.grid import build_codebook
from roomtrack.methods.cells.fusion.small_matrices import copy_into
from roomtrack.methods.cells.fusion.space import Space
from roomtrack.methods.cells.fusion.table import (
    AIM,
    BASE,
    CLEAR,
    PEAK,
    SHAPE_ROWS,
    SHARPNESS,
    Lookup,
)
from roomtrack.methods.cells.lanes import aligned, put
from roomtrack.methods.cells.references import by_reference
from roomtrack.methods.cells.tuning import Tuning
from roomtrack.room.model import MicArray

HISTORY = 6  # steps
WIDEST_PAIR = 2.5 * MAX_APERTURE  # m; beyond it, two microphones' frames hold different sound
UNKNOWN = -128  # in place of a verdict on speech, for an array that was not heard from


class Cluster(NamedTuple):
    array: int
    place: int  # among that array's clusters
    first_row: int  # of its vectors in the observation
    mics: np.ndarray


def clusters_of(arrays: Sequence[MicArray]) -> list[Cluster]:
    found = []
    for index, array in enumerate(arrays):
        groups = split_into_clusters(array.mics)
        for place, (members, rows) in enumerate(zip(groups, packed_rows(groups), strict=True)):
            found.append(Cluster(index, place, rows.start, array.mics[members]))
    compact = [each for each in found if np.linalg.norm(np.ptp(each.mics, axis=0)) < WIDEST_PAIR]
    return compact or found


@by_reference
class Geometry(NamedTuple):
    """By cluster. Microphones are padded to the largest cluster's number."""

    mic_counts: np.ndarray
    centres: np.ndarray  # (clusters, 3)
    offsets: np.ndarray  # (clusters, mics, 3), from the centre
    solvers: np.ndarray  # (clusters, 3, mics): their pseudo-inverse
    spreads: np.ndarray  # m, RMS of the offsets
    mirrors: np.ndarray  # (clusters, MIRRORS, 3)
    whiteners: np.ndarray  # (clusters, mics, mics, CELLS)
    turns_per_metre: np.ndarray  # (CELLS,)
    pose_errors: np.ndarray  # (clusters, 2): what is still unsure of the place, m, and the yaw, rad


@by_reference
class Heard(NamedTuple):
    vectors: np.ndarray  # (HISTORY, clusters, mics, 2, CELLS)
    shapes: np.ndarray  # (HISTORY, clusters, SHAPE_ROWS, CELLS): see `table`
    speech: np.ndarray  # (clusters, VERDICTS), of this step, as the edge sent them
    levels: np.ndarray  # (clusters, BANDS + 1), likewise


class Evidence:
    """Holds `heard` for exact positions, and this step's `ratios` for the points of the grid."""

    def __init__(
        self, clusters: Sequence[Cluster], space: Space, speed_of_sound: float, tuning: Tuning
    ) -> None:
        self.clusters, self._speed_of_sound = clusters, speed_of_sound
        self.geometry = _geometry(clusters, space, speed_of_sound, tuning)
        count, most = self.geometry.offsets.shape[:2]
        self.heard = Heard(
            aligned(np.zeros((HISTORY, count, most, 2, CELLS), np.float32)),
            np.zeros((HISTORY, count, SHAPE_ROWS, CELLS), np.float32),
            np.zeros((count, speech.VERDICTS), np.int8),
            np.zeros((count, BANDS + 1), np.uint8),
        )
        self.heard.shapes[:, :, BASE] = 1
        self.now = 0  # this step's place in the history

        self._books = [build_codebook(each.mics, space.grid) for each in clusters]
        # A peak narrower than the spacing of the codes or of the points could fall between them.
        errors = np.hypot(
            [book.error for book in self._books], tuning.grid_turn * self.geometry.spreads
        )
        errors = errors[:, None].astype(np.float32)
        self._blurs = (2 * np.pi * errors * self.geometry.turns_per_metre) ** 2
        self._whitenings = [((1 << len(each.mics)) - 1, 0) for each in clusters]
        starts = np.cumsum([0, *(len(book.points) for book in self._books)])
        rows = np.stack([book.code_of_point for book in self._books], axis=1) + starts[:-1]
        self.rows_of_point = rows.astype(np.uint32)  # by cluster
        self.ratios = aligned(np.ones((starts[-1], CELLS), np.float32))
        self._own_ratios = np.split(self.ratios, starts[1:-1])
        self._lookups, self._call = [self._lookup(k) for k in range(count)], FixedCalls()
        self._meanings = np.ones((SHAPE_ROWS, 256), np.float32)
        self._meanings[SHARPNESS] = tuning.sharpness_scale * trust.SHARPNESS_OF_CODE
        self._meanings[PEAK] = tuning.odds_scale * trust.ODDS_OF_CODE
        self._meanings[AIM] = tuning.aim_scale * trust.AIM_OF_CODE
        self._meanings[CLEAR] = np.arange(256) >= trust.CLEAR_BIT

    def take(self, observations: Sequence[Observation | None], says: np.ndarray) -> bool:
        """Add a step, with each cluster's say from 0 to 1. Returns whether anything was audible."""
        now = self.now = (self.now + 1) % HISTORY
        heard, audible = self.heard, False
        for k, (index, place, first_row, _) in enumerate(self.clusters):
            if (observation := observations[index]) is None:
                self._call(_take_nothing, heard, now, k, self._lookups[k])
                heard.speech[k] = UNKNOWN
                continue
            whitening = observation["live"].item(place), observation["grade"].item(place)
            if whitening != self._whitenings[k] and observation["trust"][place, 1].any():
                self._whitenings[k] = whitening
                self._lookups[k] = self._lookup(k)
            sent = observation["vectors"], observation["trust"], observation["levels"]
            verdicts, ours = observation["speech"], (self._meanings, says)
            where = self.geometry, heard, now, k, self._lookups[k], place, first_row
            audible |= self._call(_take, *where, *ours, *sent, verdicts)
        return audible

    def _lookup(self, k: int) -> Lookup:
        """For the microphones that the edge found alive, and its grade of them."""
        geometry, mics = self.geometry, self.clusters[k].mics
        (live_bits, grade), count = self._whitenings[k], len(mics)
        live, whitener = (live_bits or -1) >> np.arange(count) & 1, geometry.whiteners[k]
        whitener[:count, :count] = diffuse_whitener(mics, live, self._speed_of_sound, grade)
        cluster = geometry.offsets[k, :count], geometry.centres[k], geometry.mirrors[k]
        book = self._books[k]
        steering = table.build_table((*cluster, whitener, geometry.turns_per_metre), book.points)
        return Lookup(steering, book.shares.astype(np.float32), self._blurs[k], self._own_ratios[k])


@kernel
def _take_nothing(heard: Heard, now: int, k: int, lookup: Lookup) -> None:
    for code in range(len(lookup.ratios) * heard.shapes[now - 1, k, PEAK].any()):
        put(lanes.each(1), lookup.ratios, code)
    for row in range(BASE, SHAPE_ROWS):
        put(lanes.each(row == BASE), heard.shapes, now, k, row)


@kernel
def _take(
    geometry: Geometry,
    heard: Heard,
    now: int,
    k: int,
    lookup: Lookup,
    place: int,
    first_row: int,
    meanings: np.ndarray,
    says: np.ndarray,
    packed: np.ndarray,
    codes: np.ndarray,
    levels: np.ndarray,
    verdicts: np.ndarray,
) -> bool:
    """Cluster `k`'s part of its array's observation. Returns whether anything was audible."""
    copy_into(heard.speech[k], verdicts)
    if not codes[place, 1].any():
        _take_nothing(heard, now, k, lookup)
        return False
    copy_into(heard.levels[k], levels[place])
    unit, shape = heard.vectors[now, k], heard.shapes[now, k]
    rows = packed[first_row : first_row + 2 * geometry.mic_counts[k] - 1]
    table.unpack(rows, codes[place], meanings, unit, shape)
    table.tabulate(lookup, unit, says[k], shape)
    return True


def _geometry(
    clusters: Sequence[Cluster], space: Space, speed_of_sound: float, tuning: Tuning
) -> Geometry:
    counts = np.array([len(each.mics) for each in clusters])
    offsets = np.zeros((len(clusters), counts.max(), 3))
    for padded, each in zip(offsets, clusters, strict=True):
        padded[: len(each.mics)] = each.mics - each.mics.mean(axis=0)
    # Directions are as the array hears them, so no error of its pose counts.
    errors = (0.0, 0.0) if space.bounds.radius else (tuning.tape_error, tuning.yaw_error)
    return Geometry(
        mic_counts=counts,
        centres=np.array([each.mics.mean(axis=0) for each in clusters]),
        offsets=offsets,
        solvers=np.ascontiguousarray(np.linalg.pinv(offsets, 0.02)),
        spreads=np.sqrt((offsets**2).sum(axis=(1, 2)) / counts),
        mirrors=space.mirrors,
        whiteners=np.zeros((len(clusters), counts.max(), counts.max(), CELLS), np.float32),
        turns_per_metre=(FREQUENCIES / speed_of_sound).astype(np.float32),
        pose_errors=np.tile(errors, (len(clusters), 1)),
    )
