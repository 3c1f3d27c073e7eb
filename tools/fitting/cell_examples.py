"""Short windows of one cluster's frames, with the steering vectors of what was really there."""

import statistics
from typing import NamedTuple

import numpy as np

from roomtrack.methods.cells.edge import clusters, trust
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.edge.listener import ClusterListener
from roomtrack.methods.cells.fusion.steering import PATHS, mirrors_of, steer
from roomtrack.pipeline.stream import ArrayStream
from roomtrack.room.model import MicArray

BLOCKS, BLOCK_STEPS = 3, 4  # a source is taken to be still within a block
STEPS = BLOCKS * BLOCK_STEPS
WINDOWS_PER_CLUSTER, SOURCES, PLACES = 14, 3, 24
TURNS = np.array([0, -1, 1, -2.2, 2.2, -4, 4, -7, 7])  # of the talker round the cluster
WIDTHS = np.array([1, 1.1, 1.1, 1.5, 1.5, 2.4, 2.4, 4, 4])


class Window(NamedTuple):
    """Microphones are padded to 4, 6 or 8. A steering is (direct or echo, mics, 2, CELLS)."""

    cues: np.ndarray  # (STEPS, FRAMES, cues, CELLS)
    white: np.ndarray  # (STEPS, FRAMES, mics, 2, CELLS), over the root of each frame's power
    geometry: np.ndarray  # (GEOMETRY_FEATURES, CELLS)
    audible: np.ndarray  # (STEPS, CELLS)
    shares: np.ndarray  # (STEPS, SOURCES): of the sources, the first being the talker
    known: np.ndarray  # (BLOCKS, TURNS + SOURCES - 1, ...): the talker turned, then the others
    anywhere: np.ndarray  # (PLACES, ...)


def white_frames(own):
    """A listener's last step, over the root of each frame's power."""
    white = np.einsum("mnc,tnpc->tmpc", own.whitener, own.planes)
    return white / np.sqrt(own.powers)[:, None, None]


class _Analyser:
    def __init__(self, listener):
        self._listener = listener

    def push(self, block):
        grade = self._listener.hear(np.array(block[None], np.float32, order="C")).grades.item()
        own = self._listener.buffers
        white = white_frames(own)
        return np.float16(own.cues), np.float16(white), own.above_noise > trust.AUDIBLE, grade


def windows(folder, rng):
    """Of up to three of the room's arrays."""
    room = folder.true_room
    for index in rng.permutation(len(room.arrays))[:3]:
        members = clusters.split_into_clusters(room.arrays[index].mics)[0]
        mics, (audio, rate) = room.arrays[index].mics[members], folder.audio(index)
        listener = ClusterListener(np.arange(len(mics)), mics, room.speed_of_sound)
        stream = ArrayStream(MicArray("", mics), rate, _Analyser(listener), clusters.STEP_SAMPLES)
        steps = stream.push(audio[: 60 * rate, members])
        yield from _cut(folder, mics, steps, rng)


def _cut(folder, mics, steps, rng):
    room, centre, padded = folder.true_room, mics.mean(axis=0), max(len(mics) + len(mics) % 2, 4)
    grades = np.array([step[-1] for step in steps])
    grade = statistics.mode(grades.tolist())
    cluster = mics, np.ones(len(mics)), room.speed_of_sound, grade
    whitener = clusters.diffuse_whitener(*cluster)
    geometry = trust.describe_cluster(*cluster, whitener)
    turns = np.float32(clusters.FREQUENCIES / room.speed_of_sound)
    mirrors = mirrors_of(centre, room.size)
    unit_turn = 0.005 + 0.0007 / np.sqrt(mics.var(axis=0).sum())  # rad

    def steered(position, bias=(0.0, 0.0, 0.0)):
        rows = np.zeros((1, PATHS, padded, 2, CELLS), np.float32)
        steer(mics - centre, centre, mirrors, whitener, turns, position, np.array(bias), rows)
        return np.float16(rows[0])

    def turned(position, angle):
        x, y, _ = (position - centre) / np.linalg.norm(position - centre)
        cos, sin = np.cos(angle) - 1, np.sin(angle)
        return steered(position, (cos * x - sin * y, sin * x + cos * y, 0.0))

    def somewhere():
        """Echoes come from any direction, but mostly from where talkers can be."""
        if rng.random() < 0.5:
            return rng.uniform([0, 0, 0.9], [*room.size[:2], 2.0])
        return centre + 2 * rng.standard_normal(3)

    talkers, noises = folder.truth(len(steps)), folder.truth(len(steps), "noises.csv")
    places = np.concatenate([talkers.places, noises.places], axis=1)
    fans = noises.active.all(axis=0)
    active = np.concatenate([talkers.active, noises.active & ~fans], axis=1)
    spans = np.lib.stride_tricks.sliding_window_view(talkers.active, STEPS, axis=0)
    graded = np.lib.stride_tricks.sliding_window_view(grades == grade, STEPS).all(axis=1)
    anywhere = np.array([steered(somewhere()) for _ in range(4 * PLACES)])
    chosen = rng.permutation(np.argwhere((spans.mean(axis=2) > 0.8) & graded[:, None]))
    for start, talker in chosen[: min(WINDOWS_PER_CLUSTER, len(steps) // 40)]:
        span, middles = slice(start, start + STEPS), range(start + 2, start + STEPS, BLOCK_STEPS)
        loudness = active[span] / np.linalg.norm(places[span] - centre, axis=2)
        others = [k for k in np.argsort(-loudness.sum(axis=0)) if k != talker][: SOURCES - 1]
        shares = np.zeros((STEPS, SOURCES), np.float32)
        shares[:, : len(others) + 1] = loudness[:, [talker, *others]]
        others += [talker] * (SOURCES - 1 - len(others))
        known = [
            [turned(here[talker], unit_turn * turn) for turn in TURNS]
            + [*map(steered, here[others])]
            for here in (places[step - 1 : step + 1].mean(axis=0) for step in middles)
        ]
        cues, white, audible, _ = map(np.array, zip(*steps[span], strict=True))
        yield Window(
            cues,
            np.pad(white, ((0, 0), (0, 0), (0, padded - len(mics)), (0, 0), (0, 0))),
            geometry,
            audible,
            shares / (shares.sum(axis=1, keepdims=True) + 1e-9),
            np.array(known),
            anywhere[rng.permutation(len(anywhere))[:PLACES]],
        )
