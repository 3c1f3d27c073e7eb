"""Simulated meetings, as the diariser hears them, with the right answers beside them."""

import argparse
import multiprocessing
import pickle
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle, islice
from pathlib import Path

import numpy as np
import soxr

from roomtrack import load_room
from roomtrack.core.messages import RATE
from roomtrack.meeting.cues import POOLED, Watch
from roomtrack.meeting.first_guess import first_guess, lone_array
from roomtrack.meeting.posts import Post, posts
from roomtrack.meeting.sightings import ASSUMED_RANGE, Sighting
from roomtrack.meeting.utterances import MARGIN_SECONDS, WINDOW_SECONDS
from roomtrack.meeting.windows import windows
from roomtrack.results.reader import read_trajectories
from roomtrack.results.trajectory import Trajectory
from roomtrack.room.model import Room
from roomtrack_sim import render
from roomtrack_sim.scene_file import parse_scene
from roomtrack_sim.sounds import load_sounds
from tools.pretended_guess import pretended_guess

CACHE_NOTE = "Each room takes about 5 MB and 4 s. Empty the cache after changing tracker or cues."
SECONDS = 48
FIRST_CHORUS, CHORUS_SECONDS = 200, 16  # from this seed on, all speak at once: no rule forbids it
RANGES = {"arrays": [2, 4], "talkers": [2, 7], "snr_db": [2, 28], "clatter_share": 0.5}
SPEEDS = (0.9, 1.0, 1.1)  # each makes another speaker of a file
FARTHEST, SEEN_NEARER = 1.0, 0.4  # m from a post to its talker, and what a sighting is worth


@dataclass
class Turn:
    speaker: tuple[str, float]  # the file, and the speed at which it is played
    post: int
    frames: np.ndarray  # for `Voice.of`


@dataclass
class Example:
    arrays: int
    cues: np.ndarray  # (posts, steps, cues)
    distances: np.ndarray  # (posts, posts, steps)
    watched: np.ndarray  # (posts, steps)
    speaking: np.ndarray  # (posts, steps)
    turns: list[Turn]


def gathered(description: str | None) -> list[list[Example]]:
    """By room, as the command line asks."""
    parser = argparse.ArgumentParser(description=description, epilog=CACHE_NOTE)
    parser.add_argument("voices", type=Path, help="a folder with one file of speech per speaker")
    parser.add_argument("--sounds", type=Path, help="a folder of clatter")
    parser.add_argument("--rooms", type=int, default=280)
    parser.add_argument("--also", type=Path, nargs="+", default=[], help="rooms with truth.csv")
    parser.add_argument("--cache", type=Path, default=Path("build/meetings"))
    given = parser.parse_args()
    given.cache.mkdir(parents=True, exist_ok=True)
    with multiprocessing.get_context("spawn").Pool() as pool:
        files = pool.starmap(cached, [(r, given) for r in [*range(given.rooms), *given.also]], 1)
    return [pickle.loads(file.read_bytes()) for file in files]


def cached(room: int | Path, given: argparse.Namespace) -> Path:
    file = given.cache / f"{Path(str(room)).name}.pickle"
    if not file.exists():
        own = isinstance(room, int)
        found = simulated(room, given.voices, given.sounds) if own else recorded(room)
        file.write_bytes(pickle.dumps(list(found)))
    return file


def recorded(folder: Path) -> Iterator[Example]:
    """A room with all its arrays, and with its first alone. Whose the voices are is not known."""
    room, truth = load_room(folder / "room.toml"), read_trajectories(folder / "truth.csv")
    for each in _with_first_alone(room):
        examples = _examples(each, first_guess(each), list(truth.values()), [])
        yield from islice(examples, 2 if each is room else 1)


def simulated(seed: int, voices: Path, sounds: Path | None) -> Iterator[Example]:
    """A room with all its arrays, and for some seeds also with its first alone.

    Every sixth starts from the truth with made-up errors, and the rest from the tracker's guess.
    """
    chorus = seed >= FIRST_CHORUS
    ranges = (
        RANGES | {"talkers": [2, 6], "snr_db": [12, 30], "clatter_share": 0} if chorus else RANGES
    )
    scene = parse_scene({"random": ranges, "seconds": CHORUS_SECONDS if chorus else SECONDS})
    rng, files = np.random.default_rng(seed), scene.varied(speech=voices).speech
    scene = scene.varied(speech=voices, clatter=sounds).for_seed(seed)
    names = [(files[index], float(rng.choice(SPEEDS))) for index in rng.permutation(len(files))]
    talkers = [
        each.model_copy(update={"speech": [name]})
        for each, (name, _) in zip(scene.talkers, cycle(names))
    ]
    if chorus:
        spans = rng.uniform([0, 0.7], [0.3, 1], (len(talkers), 2)) * CHORUS_SECONDS
        talkers = [
            each.model_copy(update={"turns": [tuple(span)]})
            for each, span in zip(talkers, spans.tolist(), strict=True)
        ]
    audio = dict(load_sounds(scene))
    for name, speed in names[: len(talkers)]:
        played = soxr.resample(audio[name], RATE * speed, RATE)
        audio[name] = np.roll(played, rng.integers(len(played)))
    simulation = render(scene.model_copy(update={"talkers": talkers}), seed, audio)
    with tempfile.TemporaryDirectory() as folder:
        room = load_room(simulation.save(folder))
        alone_too = seed % (2 if chorus else 5) == 0
        for each in _with_first_alone(room) if alone_too else [room]:
            seen = first_guess(each) if seed % 6 else pretended_guess(each, simulation, rng)
            yield from _examples(each, seen, list(simulation.truth.values()), names)


def _with_first_alone(room: Room) -> list[Room]:
    return [room, replace(room, arrays=room.arrays[:1])] if len(room.arrays) > 1 else [room]


def _examples(
    room: Room, seen: list[Sighting], truth: list[Trajectory], names: list[tuple[str, float]]
) -> Iterator[Example]:
    own, memory = posts(seen), {}
    for window in windows(room, WINDOW_SECONDS, MARGIN_SECONDS):
        if not (watch := Watch(room, window, own, memory)).silent:
            yield _example(room, watch, own, truth, names)


def _example(
    room: Room,
    watch: Watch,
    everywhere: list[Post],
    truth: list[Trajectory],
    names: list[tuple[str, float]],
) -> Example:
    rows = np.minimum((watch.times * 10).astype(int), len(truth[0].times) - 1)
    active = np.array([talker.active[rows] for talker in truth])
    mouths = np.array([talker.at(watch.times) for talker in truth])
    places = np.array([post.places[post.stride_at(watch.times)] for post in watch.posts])
    apart = _apart(room, places, mouths) + 100 * ~watch.watched[:, None]
    # A talker is at one post at a time: the nearest, unless the tracker saw them at another.
    claims = (
        apart
        - SEEN_NEARER * np.array([post.seen(watch.times, 0.3) for post in watch.posts])[:, None]
    )
    claims += 100 * (apart > np.minimum(apart.min(axis=1, keepdims=True) + 0.2, FARTHEST))
    theirs = (claims == claims.min(axis=0)) & (claims < FARTHEST)
    speaking = theirs & active  # (posts, talkers, steps)
    turns = []
    for post, frames in watch.voices(speaking.any(axis=1)).items() if names else ():
        for talker, own in enumerate(speaking[post]):
            edges = np.flatnonzero(np.diff(own, prepend=False, append=False)).reshape(-1, 2)
            for start, end in edges * POOLED:
                turns.append(
                    Turn(
                        names[talker % len(names)],
                        everywhere.index(watch.posts[post]),
                        frames[start:end].copy(),
                    )
                )
    return Example(
        len(room.arrays),
        watch.cues().astype(np.float16),
        watch.distances().astype(np.float16),
        watch.watched,
        speaking.any(axis=1),
        turns,
    )


def _apart(room: Room, places: np.ndarray, mouths: np.ndarray) -> np.ndarray:
    """(posts, talkers, steps), on the floor plan or as far as a lone array can tell."""
    lone = lone_array(room)
    if lone is None:
        return np.linalg.norm((places[:, None] - mouths)[..., :2], axis=3)
    _, extents, axes = np.linalg.svd(lone.mics - lone.centre, full_matrices=False)

    def seen(points: np.ndarray) -> np.ndarray:
        towards = points - lone.centre
        towards /= np.linalg.norm(towards, axis=-1, keepdims=True)
        return ASSUMED_RANGE * towards @ axes[extents > 0.3 * extents[0]].T

    return np.linalg.norm(seen(places)[:, None] - seen(mouths), axis=3)
