"""What the default front end makes of recorded rooms, beside their truth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from roomtrack.audio.reader import Recording
from roomtrack.methods.cells.edge import clusters
from roomtrack.methods.cells.edge.front_end import CellFrontEnd
from roomtrack.pipeline.stream import ArrayStream
from roomtrack.results.reader import read_trajectories
from roomtrack.room.file import load_room
from roomtrack.room.model import Room


class Recorder(CellFrontEnd):
    def push(self, block):
        return {**super().push(block), "features": self.clusters[0].features.T.copy()}


@dataclass
class Example:
    """One cluster over one recording."""

    room: Room
    mics: np.ndarray
    features: np.ndarray  # (steps, CELLS, features)
    vectors: np.ndarray  # (steps, CELLS, mics), complex units
    audible: np.ndarray  # (steps, CELLS)
    talkers: np.ndarray  # (steps, talkers, 3)
    speaking: np.ndarray  # (steps, talkers)

    def steering(self, paths, cells):
        """Whitened unit vectors, (cells, places, mics), for `paths` (..., places, mics)."""
        speed, live = self.room.speed_of_sound, np.ones(len(self.mics))
        whitener = clusters.diffuse_whitener(self.mics, live, speed).transpose(2, 0, 1)
        turns = clusters.apparent_turns(self.mics, speed)[cells, None, None]
        phases = -2 * np.pi * turns * (paths - paths[..., :1]).astype(np.float32)
        steered = (np.cos(phases) + 1j * np.sin(phases)) @ whitener[cells]
        return steered / np.linalg.norm(steered, axis=-1, keepdims=True)

    def paths(self, positions):
        return np.linalg.norm(positions[..., None, :] - self.mics, axis=-1)


def misfit(steering, vectors):
    return 1 - np.abs(steering.conj() @ vectors[..., None])[..., 0] ** 2


def examples(folders, rng) -> Iterator[Example]:
    """Three arrays of each room. The third is thinned at random, to bring in more shapes."""
    for folder in folders:
        room, truth = load_room(folder / "room.toml"), read_trajectories(folder / "truth.csv")
        for index, array in enumerate(room.arrays[:3]):
            members = clusters.split_into_clusters(array.mics)[0]
            if index == 2 and len(members) > 2:
                members = np.sort(rng.permutation(members)[: rng.integers(2, min(len(members), 5))])
            yield _listen(room, array, members, truth.values())


def _listen(room, array, members, truth):
    with Recording(array) as recording:
        audio = recording.read(recording.frames)[:, members]
    part = replace(array, mics=array.mics[members])
    front_end = Recorder(part, room.speed_of_sound)
    steps = ArrayStream(part, recording.rate, front_end, clusters.STEP_SAMPLES).push(audio)
    heard = {name: np.stack([step[name] for step in steps]) for name in steps[0]}
    packed = heard["vectors"].transpose(0, 2, 1).astype(np.float32)
    vectors = packed[..., : len(members)].astype(np.complex64)
    vectors.imag[..., 1:] = packed[..., len(members) :]
    vectors /= np.linalg.norm(vectors, axis=2, keepdims=True) + 1e-9
    times = (np.arange(len(steps)) + 0.5) * clusters.STEP
    talkers = np.stack([each.at(times) for each in truth], axis=1)
    speaking = np.stack([np.interp(times, each.times, each.active) > 0.5 for each in truth], axis=1)
    audible = heard["trust"][:, 0, 1] > 0
    return Example(room, part.mics, heard["features"], vectors, audible, talkers, speaking)
