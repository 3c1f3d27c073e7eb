"""Simulated rooms to fit on, saved as any recording with truth is."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from roomtrack.results.speaker_turns import read_turns
from roomtrack.results.trajectory import to_rows
from roomtrack.results.writer import write_rows
from roomtrack.room.model import Room
from roomtrack.room.writer import write_room
from roomtrack_sim import Simulation, load_scene, render
from roomtrack_sim.scene import Scene, checked_scene
from roomtrack_sim.scene_parts import RandomRoom
from roomtrack_training.material import Material, at_speed, sound_of

SYNTHETIC_SHARE = 0.1  # of the rooms, whose voices and clatter are the simulator's own
REAL_TURNS_SHARE = 0.2
VOICE_OCTAVES, SOUND_OCTAVES = 0.2, 0.6  # by which their speed varies, either way
LONG_SHARE = 0.2  # of the rooms, which last twice as long, so that people come back to speak

ANYWHERE = RandomRoom(wide=True)  # many of these are hopeless
ORDINARY = RandomRoom(  # offices, whose arrays were placed with care
    wide=True, t60=(0.2, 0.85), snr_db=(14, 32), arrays=(2, 4), clatter_share=0.5, layouts_tried=4
)
NOISY = RandomRoom(
    t60=(0.25, 0.8), snr_db=(0, 14), arrays=(3, 4), talkers=(2, 5), crowd_share=0.6, layouts_tried=8
)


class _Varied(Mapping[str, np.ndarray]):
    """Every file at another speed."""

    def __init__(self, material: Material, rng: np.random.Generator) -> None:
        ranges = dict.fromkeys(material.sounds, SOUND_OCTAVES)
        ranges |= dict.fromkeys(material.voices, VOICE_OCTAVES)
        self._speeds = {path: 2 ** rng.uniform(-most, most) for path, most in ranges.items()}

    def __getitem__(self, path: str) -> np.ndarray:
        return at_speed(sound_of(path), self._speeds[path])

    def __iter__(self) -> Iterator[str]:
        return iter(self._speeds)

    def __len__(self) -> int:
        return len(self._speeds)


def render_room(
    scene: Scene, material: Material, seed: int, folder: Path, own: Room | None = None
) -> None:
    """Write the room, with its arrays' exact poses in true.toml and its noises in noises.csv.

    With an `own` room, its size and arrays stand in for those that a random scene draws.
    """
    rng = np.random.default_rng([seed, 3])
    if scene.random and rng.random() < LONG_SHARE:
        scene = scene.varied(seconds=2 * scene.seconds)
    if own and scene.random:
        ranges = scene.random.model_copy(update={"size": tuple(own.extent.tolist())})
        scene = scene.model_copy(update={"random": ranges})
    values = scene.for_seed(seed).model_dump()
    if own:
        flaws = values["arrays"][-1]
        values["arrays"] = [{**flaws, "name": a.name, "mics": a.mics.tolist()} for a in own.arrays]
    if rng.random() > SYNTHETIC_SHARE:
        values |= {"speech": list(material.voices), "clatter": list(material.sounds)}
    if material.meetings and values["conversation"] == "lively" and rng.random() < REAL_TURNS_SHARE:
        _take_real_turns(values, str(rng.choice(material.meetings)), rng)
    simulation = render(checked_scene(values, scene.source), seed, _Varied(material, rng))
    save_with_noises(replace(simulation, voices={}), folder)
    assert simulation.true_room
    write_room(simulation.true_room, folder / "true.toml")  # last, as it marks the room done


def save_with_noises(simulation: Simulation, folder: Path) -> None:
    simulation.save(folder)
    if noises := {str(n): noise for n, noise in enumerate(simulation.noises.values(), 1)}:
        write_rows(to_rows(noises), folder / "noises.csv", "positions")


def random_scene(ranges: RandomRoom) -> Scene:
    return load_scene("anywhere").model_copy(update={"random": ranges})


def _take_real_turns(scene: dict[str, Any], meeting: str, rng: np.random.Generator) -> None:
    """The talkers speak when the people of a real meeting did, in some stretch of it."""
    turns, seconds = read_turns(meeting), scene["seconds"]
    start = rng.uniform(0, max(max(turn.end for turn in turns) - seconds, 0))
    speakers: dict[str, list[tuple[float, float]]] = {}
    for turn in turns:
        if start < turn.end and turn.start < min(start + seconds, turn.end):
            span = max(turn.start - start, 0), turn.end - start
            speakers.setdefault(turn.speaker, []).append(span)
    if speakers:
        pairs = zip(scene["talkers"], speakers.values(), strict=False)
        scene["talkers"] = [{**talker, "turns": own} for talker, own in pairs]
