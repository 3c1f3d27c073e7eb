"""A scene: a room, its arrays, and what makes sound in it. docs/simulator.md explains each key."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from roomtrack.core.errors import InputError, suggest
from roomtrack.core.limits import MAX_ARRAYS, MAX_RATE, MIN_RATE
from roomtrack.core.messages import RATE
from roomtrack.core.settings import Settings, validate
from roomtrack.room.file import ArrayTable, RoomFile, RoomTable, build_room
from roomtrack.room.geometry import Angle, ArrayGeometry, Point
from roomtrack.room.model import SPEED_OF_SOUND, MicArray, Room
from roomtrack_sim import layouts
from roomtrack_sim.sound_files import MAX_SOUND_FILES, sound_files

MAX_SECONDS = 3600
MAX_SOURCES = 32  # talkers, and noises
MAX_POINTS = 10_000  # waypoints, and turns
MAX_SAMPLES = 400_000_000  # over all microphones, since they are held in memory
MAX_IMAGES = 50_000_000  # in one impulse response
MAX_SPEED = 20  # m/s
WALKING_SPEED = 0.5  # m/s


def _in_order(turn: tuple[float, float]) -> tuple[float, float]:
    if turn[0] >= turn[1]:
        raise ValueError("a turn is [start, end] in seconds, and must end after it starts")
    return turn


_any_case = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)
_listed = BeforeValidator(lambda files: [files] if isinstance(files, str) else files)
Time = Annotated[float, Field(ge=0, le=1e6)]
Turn = Annotated[tuple[Time, Time], AfterValidator(_in_order)]
Files = Annotated[list[str], _listed, Field(max_length=MAX_SOUND_FILES)]
NoiseKind = Literal["fan", "white", "hum"]


class SceneRoom(Settings):
    size: Point
    t60: float = Field(default=0.3, ge=0, le=3)
    speed_of_sound: float = Field(default=SPEED_OF_SOUND, ge=300, le=400)


class SceneArray(ArrayGeometry):
    rate: int = Field(default=RATE, ge=MIN_RATE, le=MAX_RATE)
    clock_offset: float = Field(default=0.0, ge=-60, le=60)  # how late its recording starts
    drift_ppm: float = Field(default=0.0, ge=-10_000, le=10_000)  # how fast its clock runs


class Talker(Settings):
    position: Point | None = None
    path: list[Point] | None = Field(default=None, min_length=1, max_length=MAX_POINTS)
    times: list[Time] | None = Field(default=None, max_length=MAX_POINTS)
    motion: Annotated[Literal["still", "walk", "langevin"], _any_case] = "still"
    speed: float | None = Field(default=None, ge=0.01, le=5)
    relaxation: float = Field(default=2.0, ge=0.01, le=1000)
    height: float | None = Field(default=None, gt=0)
    jitter: float = Field(default=0.0, ge=0, le=10)
    turns: list[Turn] | None = Field(default=None, max_length=MAX_POINTS)
    gain_db: float = Field(default=0.0, ge=-60, le=60)
    facing: Angle | None = None
    directivity: float | None = Field(default=None, ge=0, le=0.5)
    pitch: float | None = Field(default=None, ge=60, le=400)
    speech: Files = []
    sound: Annotated[Literal["speech", NoiseKind], _any_case] = "speech"

    @property
    def drawn_speed(self) -> float:
        return self.speed or WALKING_SPEED

    @model_validator(mode="after")
    def _one_way_to_move(self) -> Self:
        if self.path and (self.position or self.motion != "still"):
            raise ValueError("a talker with a path takes no position or motion. Remove one.")
        if self.height and (self.path or self.position):
            raise ValueError("height is for drawn places; a position or path has its own z.")
        if self.speed and (self.times or (not self.path and self.motion == "still")):
            raise ValueError("speed needs a motion, or a path without times. Remove it.")
        if self.times is None:
            return self
        if not self.path or len(self.times) != len(self.path):
            raise ValueError("give as many times as the path has points.")
        if any(later <= earlier for earlier, later in pairwise(self.times)):
            raise ValueError("each of the times must be later than the one before.")
        return self


class Noise(Settings):
    position: Point
    level_db: float = Field(default=-10.0, ge=-100, le=60)
    sound: Annotated[NoiseKind, _any_case] = "fan"
    file: str | None = None
    turns: list[Turn] | None = Field(default=None, max_length=MAX_POINTS)


Arrays = Annotated[list[SceneArray], Field(min_length=1, max_length=MAX_ARRAYS)]


class Scene(Settings):
    """Get one from `load_scene` or `varied`, which also check that everything fits the room."""

    version: int = Field(default=1, ge=1, le=1)
    description: str = ""
    seconds: float = Field(default=10.0, ge=0.1, le=MAX_SECONDS)
    snr_db: float | None = Field(default=None, ge=-40, le=200)
    conversation: Annotated[Literal["together", "turns"], _any_case] = "together"
    area: tuple[tuple[float, float], tuple[float, float]] | None = None
    apart: float = Field(default=1.0, ge=0)
    speech: Files = []
    room: SceneRoom
    arrays: Arrays
    layouts: dict[str, Arrays] = {}
    talkers: list[Talker] = Field(default=[], max_length=MAX_SOURCES)
    noises: list[Noise] = Field(default=[], max_length=MAX_SOURCES)
    _source: str = "scene"

    @property
    def source(self) -> str:
        """How messages name the scene."""
        return self._source

    def layout_room(self) -> Room:
        """The room as a tracker sees it: one channel per microphone, and no audio files."""
        size = self.room.size
        geometry = set(ArrayGeometry.model_fields)
        tables = [ArrayTable(**array.model_dump(include=geometry)) for array in self.arrays]
        room = RoomTable(size=size, speed_of_sound=self.room.speed_of_sound)
        built = build_room(RoomFile(room=room, arrays=tables), Path(self.source))
        return replace(built, arrays=tuple(MicArray(a.name, a.mics) for a in built.arrays))

    def speech_files(self) -> list[Path]:
        """Every audio file that the scene may play, noises included."""
        names = [*self.speech, *(name for talker in self.talkers for name in talker.speech)]
        names += [noise.file for noise in self.noises if noise.file]
        return [Path(name) for name in dict.fromkeys(names)]

    def varied(
        self,
        *,
        t60: float | None = None,
        snr_db: float | None = None,
        talkers: int | None = None,
        layout: str | None = None,
        seconds: float | None = None,
        speech: str | Path | None = None,
    ) -> "Scene":
        """The scene under other conditions.

        `talkers` keeps the first so many, or adds ones like the last, placed by the seed.
        `layout` is one of the scene's own, or `rings-N` or `pairs-N`. `speech` is a file or
        folder that replaces the synthetic voice.
        """
        values = self.model_dump()
        if t60 is not None:
            values["room"]["t60"] = t60
        if snr_db is not None:
            values["snr_db"] = snr_db
        if seconds is not None:
            values["seconds"] = seconds
        if speech is not None:
            values["speech"] = sound_files([str(speech)], Path(), self.source)
        if layout is not None:
            values["arrays"] = self._layout(layout)
        if talkers is not None:
            if not 0 <= talkers <= MAX_SOURCES:
                raise InputError(
                    f"{self.source}: talkers must be 0 to {MAX_SOURCES}, not {talkers}."
                )
            values["talkers"] = (values["talkers"] + [self._extra_talker()] * talkers)[:talkers]
        return checked_scene(values, self.source)

    def _layout(self, name: str) -> list[dict[str, Any]]:
        name = name.strip().lower()
        if name in self.layouts:
            return [array.model_dump() for array in self.layouts[name]]
        if ruled := layouts.ruled_layout(name, self.room.size):
            return ruled
        advice = suggest(name, [*self.layouts, *layouts.EXAMPLES])
        raise InputError(f"{self.source} has no layout named {name!r}. {advice}")

    def _extra_talker(self) -> dict[str, Any]:
        last = self.talkers[-1] if self.talkers else Talker()
        alike = {"motion", "speed", "relaxation", "height", "directivity", "sound"}
        extra = last.model_dump(include=alike)
        if last.path:
            extra["motion"] = "walk"
        if point := last.path[0] if last.path else last.position:
            extra["height"] = point[2] or None
        return extra


def checked_scene(values: Mapping[str, Any], source: str) -> Scene:
    """Validate a scene whose paths are already resolved."""
    scene = validate(Scene, values, source)
    scene._source = source
    room = scene.layout_room()
    if problem := next(_misfits(scene), None) or next(_excesses(scene, room), None):
        raise InputError(f"{source}: {problem}")
    return scene


def _misfits(scene: Scene) -> Iterator[str]:
    size = scene.room.size
    places: dict[str, list[Any]] = {"area": [(*corner, 0) for corner in scene.area or ()]}
    for number, talker in enumerate(scene.talkers, start=1):
        places[f"talkers[{number}].path"] = talker.path or []
        places[f"talkers[{number}].position"] = [talker.position] if talker.position else []
        if talker.height and talker.height > size[2]:
            yield f"talkers[{number}].height is above the ceiling. Write it in metres."
        legs = zip(pairwise(talker.path or ()), pairwise(talker.times or ()), strict=False)
        speeds = [math.dist(*ends) / (end - start) for ends, (start, end) in legs]
        if talker.path and not (talker.times or talker.speed):
            speeds = [sum(math.dist(*ends) for ends in pairwise(talker.path)) / scene.seconds]
        if max(speeds, default=0) > MAX_SPEED:
            yield (
                f"talkers[{number}].path is walked at {max(speeds):.0f} m/s, over the limit of "
                f"{MAX_SPEED}. Write metres, and give it more time."
            )
    for number, noise in enumerate(scene.noises, start=1):
        places[f"noises[{number}].position"] = [noise.position]
    for key, points in places.items():
        for point in points:
            if not all(0 <= value <= side for value, side in zip(point, size, strict=True)):
                yield (
                    f"{key}: {list(point)} is outside the room, whose size is {list(size)}. "
                    "Measure in metres from a floor corner."
                )
    if scene.area and min(abs(a - b) for a, b in zip(*scene.area, strict=True)) < 0.1:
        yield "area is under 0.1 m wide. Give two opposite corners, [[x, y], [x, y]]."
    for array in scene.arrays:
        if array.clock_offset > scene.seconds - 0.05:
            yield f"array {array.name!r} starts recording after the end. Lower its clock_offset."


def _excesses(scene: Scene, room: Room) -> Iterator[str]:
    samples = sum(
        len(array.mics) * max(table.rate, RATE) * (scene.seconds - min(table.clock_offset, 0))
        for array, table in zip(room.arrays, scene.arrays, strict=True)
    )
    if samples > MAX_SAMPLES:
        yield (
            f"its audio would be {samples:,.0f} samples, over the limit of {MAX_SAMPLES:,}. "
            f"With these arrays, keep seconds under {scene.seconds * MAX_SAMPLES / samples:.0f}."
        )
    reach = (MAX_IMAGES * math.prod(scene.room.size) * 3 / (4 * math.pi)) ** (1 / 3)
    longest = (reach - math.hypot(*scene.room.size)) / scene.room.speed_of_sound
    if scene.room.t60 > longest:
        yield (
            f"room.t60 is over the limit for a room this small ({MAX_IMAGES:,} image sources). "
            f"Keep it under {longest:.2f} s."
        )
