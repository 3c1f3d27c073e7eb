"""Steps of one cluster, with the steering vectors of what was really there."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from roomtrack.methods.bernoulli.edge.cluster import Cells, ClusterListener
from roomtrack.methods.bernoulli.edge.clusters import CELLS, MAX_MICS, STEP, split_into_clusters
from roomtrack.methods.bernoulli.fusion.steering import mirrors_of, steer
from roomtrack.models.files import Weights
from roomtrack_training.recordings import RoomFolder

SETTLING_STEPS, USED_STEPS = 20, 45  # of an excerpt
SOURCES = 3  # the loudest, that count
FRAME_CELLS = 14  # taken from each step, to fit the frames' weights
PLACES = 20  # that stand for anywhere
TURNS = np.array([0, -1, 1, -2.2, 2.2, -4, 4, -7, 7])  # of the talker round the cluster
TURN_WIDTHS = np.array([1, 1.1, 1.1, 1.5, 1.5, 2.4, 2.4, 4, 4])


class _Step(NamedTuple):
    cells: Cells
    steered: Callable[..., np.ndarray]  # a position's (direct or echo, mics, CELLS)
    places: np.ndarray  # (SOURCES, 3), the loudest first
    shares: np.ndarray  # (SOURCES,)
    is_talker: bool  # the loudest


class _Excerpt:
    """Stands in for a front end, and calls `use` on each step in which something sounds."""

    def __init__(self, folder: RoomFolder, model: Weights, rng: np.random.Generator) -> None:
        room, self._folder = folder.true_room, folder
        self.size, self._speed = room.extent, room.speed_of_sound
        self._index = int(rng.integers(len(room.arrays)))
        groups = split_into_clusters(room.arrays[self._index].mics)
        members = groups[rng.integers(len(groups))]
        self.mics = room.arrays[self._index].mics[members]
        self.centre = self.mics.mean(axis=0)
        self._mirrors = mirrors_of(self.centre, room.size)
        self._listener = ClusterListener(members, self.mics, self._speed, model)
        steps = int(max((each.times[-1] for each in folder.talkers.values()), default=0) / STEP)
        self._truth = folder.truth(max(steps, SETTLING_STEPS + USED_STEPS))
        self._first = self._step = int(rng.integers(max(steps - SETTLING_STEPS - USED_STEPS, 1)))

    def examples(self, use: Callable[[_Step], Any]) -> list[Any]:
        self._use, seconds = use, (SETTLING_STEPS + USED_STEPS) * STEP
        found = self._folder.heard_by(self._index, self, self._first * STEP, seconds)
        return [each for each in found if each is not None]

    def push(self, block: np.ndarray) -> Any:
        whitener = self._listener.microphones.whitener
        cells, step = self._listener.hear(np.array(block)), self._step
        self._step += 1
        places, active, talkers = self._truth
        # A fan is left to the noise floor.
        counts = active[step] & ((np.arange(active.shape[1]) < talkers) | ~active.all(axis=0))
        if 0 < self._first > step - SETTLING_STEPS or not counts.any():
            return None

        def steered(position: np.ndarray, bias: Any = (0.0, 0.0, 0.0)) -> np.ndarray:
            rows = np.zeros((2, len(self.mics), 2, CELLS), np.float32)
            cluster = self.mics - self.centre, self.centre, self._mirrors, whitener, self._speed
            steer(*cluster, np.array(position), np.array(bias), rows)
            return rows[:, :, 0] + 1j * rows[:, :, 1]

        loudness = counts / np.linalg.norm(places[step] - self.centre, axis=1)
        order = np.resize(np.argsort(-loudness), SOURCES)
        shares = loudness[order] * (np.arange(SOURCES) < len(loudness))
        found = places[step, order], shares / shares.sum(), order[0] < talkers
        return self._use(_Step(cells, steered, *found))


def frame_examples(path: Path, model: Weights, seed: int) -> list[np.ndarray]:
    """For some cells: the cues, the frames' vectors, the sources' steering, and their shares."""
    rng = np.random.default_rng(seed)

    def planes(vectors: np.ndarray) -> np.ndarray:
        padded = np.pad(vectors, ((0, 0), (0, MAX_MICS - vectors.shape[1]), (0, 0)))
        return np.stack([padded.real, padded.imag]).transpose(3, 0, 2, 1)

    def use(step: _Step) -> Iterator[np.ndarray]:
        chosen, (frames, cues) = rng.integers(CELLS, size=FRAME_CELLS), step.cells.frames
        vectors = frames[..., 0, chosen] + 1j * frames[..., 1, chosen]
        steering = np.array([step.steered(place)[0][:, chosen] for place in step.places])
        yield cues[..., chosen].transpose(2, 0, 1)
        yield from map(planes, (vectors, steering))
        yield np.tile(step.shares, (FRAME_CELLS, 1))

    found = _Excerpt(RoomFolder(path), model, rng).examples(lambda step: list(use(step)))
    return [np.concatenate(column, dtype=np.float16) for column in zip(*found, strict=True)]


def trust_examples(path: Path, model: Weights, seed: int) -> list[np.ndarray]:
    """By step: the features; the misfits to the loudest source turned, to the others and to
    anywhere; the sources' shares; and whether the loudest is a talker."""
    rng = np.random.default_rng(seed)
    excerpt = _Excerpt(RoomFolder(path), model, rng)
    angles = TURNS * (0.005 + 0.0007 / np.sqrt(excerpt.mics.var(axis=0).sum()))  # rad

    def somewhere() -> np.ndarray:
        """Echoes come from any direction, but mostly from where talkers can be."""
        if rng.random() < 0.5:
            return rng.uniform([0, 0, 0.7], [*excerpt.size[:2], 2.0])
        return np.asarray(excerpt.centre + 2 * rng.standard_normal(3))

    def use(step: _Step) -> list[Any]:
        loudest, *others = step.places
        x, y, _ = (loudest - excerpt.centre) / np.linalg.norm(loudest - excerpt.centre)
        turns = zip(np.cos(angles) - 1, np.sin(angles), strict=True)
        steering = [step.steered(loudest, (c * x - s * y, s * x + c * y, 0.0)) for c, s in turns]
        steering += map(step.steered, [*others, *(somewhere() for _ in range(PLACES))])
        vectors = step.cells.vectors[:, 0] - 1j * step.cells.vectors[:, 1]
        fits = np.square(abs((np.array(steering) * vectors).sum(axis=2))).sum(axis=1)
        return [step.cells.features.copy(), np.maximum(1 - fits, 0), step.shares, step.is_talker]

    return [np.array(column, np.float16) for column in zip(*excerpt.examples(use), strict=True)]
