"""Simulated meetings, as the diariser hears them, with the right answers beside them."""

import json
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path

import numpy as np

from roomtrack.files.writing import replacing
from roomtrack.meeting.cues import POOLED, Memory, Watch
from roomtrack.meeting.first_guess import first_guess, lone_array
from roomtrack.meeting.posts import Post, posts
from roomtrack.meeting.sightings import ASSUMED_RANGE, Sighting
from roomtrack.meeting.utterances import MARGIN_SECONDS, WINDOW_SECONDS
from roomtrack.meeting.windows import windows
from roomtrack.results.trajectory import Trajectory
from roomtrack.room.model import Room
from roomtrack_sim import render
from roomtrack_sim.scene_file import parse_scene
from roomtrack_training.material import Material, at_speed, sound_of
from roomtrack_training.meetings.pretended_guess import pretended_guess
from roomtrack_training.recordings import RoomFolder
from roomtrack_training.simulated import save_with_noises

SECONDS, CHORUS_SECONDS = 45, 16  # in a chorus all speak at once: no rule forbids it
RANGES = {"arrays": [2, 4], "talkers": [2, 7], "snr_db": [2, 28], "clatter_share": 0.5}
CHORUS_RANGES = {"talkers": [2, 6], "snr_db": [12, 30], "clatter_share": 0}
PRETENDED_SHARE, ALONE_SHARE = 0.17, 0.3  # of the rooms: see `examples_of`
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


def render_meeting(folder: Path, material: Material, seed: int, is_chorus: bool) -> None:
    """Write the room, and in speakers.json each talker's file and the speed at which it plays."""
    ranges = RANGES | {"layouts_tried": 3} | (CHORUS_RANGES if is_chorus else {})
    scene = parse_scene({"random": ranges, "seconds": CHORUS_SECONDS if is_chorus else SECONDS})
    scene, rng = scene.for_seed(seed), np.random.default_rng(seed)
    files = rng.permutation(material.voices)[: len(scene.talkers)].tolist()
    names = [(file, float(rng.choice(SPEEDS))) for file in files]
    audio = {path: sound_of(path) for path in material.sounds}
    for file, speed in names:
        played = at_speed(sound_of(file), speed)
        audio[file] = np.roll(played, rng.integers(len(played)))
    talkers = []
    for talker, file in zip(scene.talkers, cycle(files)):
        span = tuple((rng.uniform([0, 0.7], [0.3, 1]) * CHORUS_SECONDS).tolist())
        turns = [span] if is_chorus else talker.turns
        talkers.append(talker.model_copy(update={"speech": [file], "turns": turns}))
    scene = scene.model_copy(update={"talkers": talkers, "clatter": list(material.sounds)})
    save_with_noises(render(scene, seed, audio), folder)
    with replacing(folder / "speakers.json") as scratch:  # last, as it marks the room done
        scratch.write_text(json.dumps(names), encoding="utf-8")


def examples_of(folder: Path, models: str) -> list[Example]:
    """A room with all its arrays, and now and then with its first alone.

    Most start from the tracker's guess, and the rest from the truth with made-up errors.
    """
    given, rng = RoomFolder(folder), np.random.default_rng(list(folder.name.encode()))
    names = [tuple(each) for each in json.loads((folder / "speakers.json").read_bytes())]
    rooms = [given.room]
    found: list[Example] = []
    if rng.random() < ALONE_SHARE:
        rooms.append(replace(given.room, arrays=given.room.arrays[:1]))
    for room in rooms:
        method = "next-directions" if lone_array(room) else "next-lmb"
        if rng.random() < PRETENDED_SHARE:
            seen = pretended_guess(room, given.talkers, given.noises, rng)
        else:
            seen = first_guess(room, method, settings={"models": models})
        found += _examples(room, seen, list(given.talkers.values()), names)
    return found


def _examples(
    room: Room, seen: list[Sighting], truth: list[Trajectory], names: list[tuple[str, float]]
) -> Iterator[Example]:
    own, memory = posts(seen), Memory()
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
    for post, frames in watch.voices(speaking.any(axis=1)).items():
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
