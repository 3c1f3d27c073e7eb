"""Telling the tracker's sightings of loudspeakers from those of people, by the sound itself.

A tracker looks for one mouth at the height of a head. It therefore puts a ceiling loudspeaker on
the person below, and a stereo pair midway between the two. Here each piece of a sighting is fitted
twice: by up to two sources where people can be, and by up to two on the ceiling or in an ignored
zone. The better fit says whose it is.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from roomtrack.core.messages import RATE
from roomtrack.meeting.cues import FRAMING, salience_of
from roomtrack.meeting.posts import posts
from roomtrack.meeting.sightings import Sighting
from roomtrack.meeting.spectra import mean_power
from roomtrack.meeting.windows import Progress, Window, spread_mics, windows
from roomtrack.pipeline.recipe import COMPACT_APERTURE
from roomtrack.room.model import MicArray, Room

PIECE_SECONDS, WINDOW_SECONDS = 2.0, 30.0
FIRST_BIN, BANDS, BAND_BINS = 16, 44, 4  # 500 Hz to 6 kHz
MOST_MICS, MOST_ARRAYS, RANK = 5, 6, 64
SPACING, MOST_POINTS = 0.2, 1000  # m between the points tried, unless a floor would have more
MOUTHS = (0.6, 0.9, 1.15, 1.4, 1.7)  # m
STEEPEST = 1.6  # rise over run, 58°: nobody speaks from right above an array
ZONE_HEIGHTS = 6
# What a fit by loudspeakers is worth. A flat array cannot tell above from below, so the ceiling
# must win clearly. A zone that the user drew wins a tie, and more where the tracker agrees.
CEILING_WEIGHT, ZONE_WEIGHT, INSIDE_WEIGHT = 0.95, 1.05, 1.15
SOMEONE_TOO, NEAR = 0.2, 0.4  # the share of the fit that a mouth within so many metres must add
LEAST_SECONDS = 3.0  # of a seat's sound, or else half of it, for a loudspeaker to be believed


def with_loudspeakers(room: Room, seen: Sequence[Sighting], progress: Progress) -> list[Sighting]:
    """The sightings, with the parts that came from the ceiling or an ignored zone as nobody's."""
    compact = [i for i, array in enumerate(room.arrays) if array.aperture <= COMPACT_APERTURE]
    pieces = {each: list(_pieces(each)) for each in seen}
    due = sorted((piece for own in pieces.values() for piece in own), key=lambda each: each.start)
    sources: dict[Sighting, np.ndarray] = {}
    if due and len(compact) > 1:
        judge = _Judge(room, compact[:MOST_ARRAYS])
        for window in windows(room, WINDOW_SECONDS, 1.5 * PIECE_SECONDS):
            own = [each for each in due if max(round(each.start * RATE), 0) in window.core]
            sources |= judge.loudspeakers(window, own)
            progress(window.core.stop / RATE, window.total / RATE)
    else:
        sources = {piece: piece.place for piece in due if _is_ignored(room, piece.place)}
    found = []
    for post in posts(seen):
        seconds = sum(p.seconds for each in post.sightings for p in pieces[each] if p in sources)
        believed = seconds > min(LEAST_SECONDS, post.seconds / 2)
        for each in post.sightings:
            if believed and any(piece in sources for piece in pieces[each]):
                found += [_from(p, sources[p]) if p in sources else p for p in pieces[each]]
            else:
                found.append(each)
    return sorted(found, key=lambda each: each.start)


def _pieces(whole: Sighting) -> Iterator[Sighting]:
    count = min(max(round(whole.seconds / PIECE_SECONDS), 1), len(whole.times))
    rows = np.linspace(0, len(whole.times), count + 1).astype(int)
    edges = [whole.start, *whole.times[rows[1:-1]], whole.end]
    for (start, end), (first, last) in zip(pairwise(edges), pairwise(rows), strict=True):
        times, positions = whole.times[first:last], whole.positions[first:last]
        yield replace(whole, start=start, end=end, times=times, positions=positions)


def _from(piece: Sighting, source: np.ndarray) -> Sighting:
    positions = np.broadcast_to(source, piece.positions.shape)
    return replace(piece, positions=positions, moving=False, nobody=True)


def _is_ignored(room: Room, place: np.ndarray) -> bool:
    return any(zone.ignore and zone.contains(place) for zone in room.zones)


class _Judge:
    def __init__(self, room: Room, arrays: Sequence[int]) -> None:
        self._room, size = room, room.extent
        step = max(SPACING, np.sqrt(size[:2].prod() / MOST_POINTS))
        mouths = _grid(np.zeros(2), size[:2], step, MOUTHS)
        mouths = mouths[[not _is_ignored(room, each) for each in mouths]]
        for centre in (room.arrays[index].centre for index in arrays):
            level = np.linalg.norm((mouths - centre)[:, :2], axis=1)
            mouths = mouths[mouths[:, 2] - centre[2] < STEEPEST * level]
        ceiling = _grid(np.zeros(2), size[:2], step, [size[2]])
        zones = [np.zeros((0, 3))]
        for zone in (zone for zone in room.zones if zone.ignore):
            corners = np.array(zone.corners or [(0, 0), size[:2]])
            low, high = zone.height or (MOUTHS[0], size[2] - 0.3)
            heights = np.linspace(max(low, 0), min(high, size[2]), ZONE_HEIGHTS)
            points = _grid(corners.min(axis=0), corners.max(axis=0), step, heights)
            zones.append(points[[zone.contains(each) for each in points]])
        self._points = np.concatenate([mouths, ceiling, *zones])
        self._kinds = np.split(np.arange(len(self._points)), np.cumsum([len(mouths), len(ceiling)]))
        self._ears = {index: _Ear(room, room.arrays[index], self._points) for index in arrays}
        self._atoms = _unit(np.hstack([ear.atoms for ear in self._ears.values()]))

    def loudspeakers(
        self, window: Window, pieces: Sequence[Sighting]
    ) -> dict[Sighting, np.ndarray]:
        """The strongest source of each piece that loudspeakers explain."""
        if not pieces:
            return {}
        spans = (np.array([(p.start, p.end) for p in pieces]) * RATE - window.start) / FRAMING.hop
        frames = [slice(max(int(start), 0), int(end) + 1) for start, end in spans]
        heard = np.hstack([ear.hear(window.audio[i], frames) for i, ear in self._ears.items()])
        found = {}
        for piece, sound, scores in zip(pieces, heard, heard @ self._atoms.T, strict=True):
            people, ceiling, zones = (self._best_pair(scores, kind) for kind in self._kinds)
            if zones[
                0
            ]:  # a pair of mouths may owe its lead to a wall's echo, so compare singly too
                mouth, _, zone = (scores[kind].max() ** 2 for kind in self._kinds)
                zones = max(zones[0], people[0] * zone / (mouth + 1e-9)), zones[1]
            weight = INSIDE_WEIGHT if _is_ignored(self._room, piece.place) else ZONE_WEIGHT
            fit, pair = max(
                (CEILING_WEIGHT * ceiling[0], ceiling[1]), (weight * zones[0], zones[1])
            )
            if fit > people[0] and not self._has_someone_too(sound, pair, piece.place):
                found[piece] = self._points[max(pair, key=lambda point: scores[point])]
        return found

    def _best_pair(self, scores: np.ndarray, among: np.ndarray) -> tuple[float, list[int]]:
        """The energy that two points explain, by choosing each in turn to suit the other."""
        if not len(among):
            return 0.0, []
        atoms, scores = self._atoms[among[0] : among[-1] + 1], scores[among]
        pair = [int(scores.argmax())] * 2
        for _ in range(8):
            held, alike = scores[pair[1]], atoms @ atoms[pair[1]]
            added = np.maximum(scores - alike * held, 0)
            gains = added**2 / (1.001 - alike**2) * (held > alike * scores)
            pair = [pair[1], int(gains.argmax()) if gains.any() else pair[1]]
        return float(held**2 + gains.max()), among[pair].tolist()

    def _has_someone_too(self, sound: np.ndarray, pair: list[int], place: np.ndarray) -> bool:
        mouths = self._kinds[0]
        near = mouths[np.linalg.norm((self._points[mouths] - place)[:, :2], axis=1) < NEAR]
        basis = np.linalg.qr(self._atoms[list(set(pair))].T)[0]
        rest = _unit(self._atoms[near] - self._atoms[near] @ basis @ basis.T)
        added = np.max(rest @ sound, initial=0) ** 2
        return bool(added > SOMEONE_TOO * (added + np.square(sound @ basis).sum()))


class _Ear:
    """One array's cross-spectra, less their diffuse part, in a basis that spans the points'."""

    def __init__(self, room: Room, array: MicArray, points: np.ndarray) -> None:
        self._mics = spread_mics(array.mics, MOST_MICS)
        mics = array.mics[self._mics]
        self._pairs = first, second = np.triu_indices(len(mics), 1)
        hz = FRAMING.frequencies_hz[FIRST_BIN:][: BANDS * BAND_BINS].reshape(BANDS, -1).mean(axis=1)
        wavenumbers = (2 * np.pi * hz[:, None] / room.speed_of_sound).astype(np.float32)
        ranges = np.linalg.norm(points[:, None] - mics, axis=2).astype(np.float32)
        phases = wavenumbers * (ranges[:, second] - ranges[:, first])[:, None]
        direct = np.stack([np.cos(phases), np.sin(phases)], axis=-1).reshape(len(points), -1)
        diffuse = np.sinc(wavenumbers * np.linalg.norm(mics[first] - mics[second], axis=1) / np.pi)
        diffuse = _unit(np.stack([diffuse, 0 * diffuse], axis=-1, dtype=np.float32).ravel())
        some = direct[np.random.default_rng(0).integers(len(points), size=4 * RANK)]
        some -= np.outer(some @ diffuse, diffuse)
        self._basis = np.linalg.qr(some.T @ np.linalg.eigh(some @ some.T)[1][:, -RANK:])[0]
        self._basis -= np.outer(diffuse, diffuse @ self._basis)
        self.atoms = _unit(direct @ self._basis)

    def hear(self, audio: np.ndarray, pieces: Sequence[slice]) -> np.ndarray:
        """(pieces, RANK), each of unit length, from the onsets in those frames."""
        if not audio[self._mics].any():
            return np.zeros((len(pieces), self._basis.shape[1]), np.float32)
        spectra = FRAMING.analyse(audio[self._mics])[FIRST_BIN:][: BANDS * BAND_BINS]
        spectra *= salience_of(mean_power(spectra))[0][:, None] / (np.abs(spectra) + 1e-20)
        heard = []
        for frames in pieces:
            cells = spectra[:, :, frames]
            cross = (cells @ cells.conj().swapaxes(1, 2))[:, *self._pairs]
            heard.append(cross.reshape(BANDS, BAND_BINS, -1).sum(axis=1).ravel().view(np.float32))
        return _unit(np.array(heard) @ self._basis)


def _grid(
    low: np.ndarray, high: np.ndarray, step: float, heights: Sequence[float] | np.ndarray
) -> np.ndarray:
    counts = np.ceil((high - low) / step).astype(int)
    xs, ys = (
        a + (np.arange(n) + 0.5) * (b - a) / n for a, b, n in zip(low, high, counts, strict=True)
    )
    return np.stack(np.meshgrid(xs, ys, heights), axis=-1).reshape(-1, 3)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-9))
