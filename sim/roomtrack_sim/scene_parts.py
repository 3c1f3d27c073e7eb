"""The tables that a scene is made of. docs/simulator.md explains each key."""

from itertools import pairwise
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from roomtrack.core.limits import MAX_ARRAYS, MAX_RATE, MIN_RATE
from roomtrack.core.messages import RATE
from roomtrack.core.settings import Settings
from roomtrack.room.geometry import Angle, ArrayGeometry, Point
from roomtrack.room.model import SPEED_OF_SOUND
from roomtrack_sim.sound_files import MAX_SOUND_FILES

MAX_SOURCES = 32  # talkers, and noises
MAX_POINTS = 10_000  # waypoints, and turns
MAX_TABLES, MAX_OBSTACLES = 8, 64
WALKING_SPEED = 0.5  # m/s
SIDES = ("west", "east", "south", "north", "floor", "ceiling")  # low then high, in x, y and z


def _in_order(turn: tuple[float, float]) -> tuple[float, float]:
    if turn[0] >= turn[1]:
        raise ValueError("a turn is [start, end] in seconds, and must end after it starts")
    return turn


any_case = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)
_listed = BeforeValidator(lambda files: [files] if isinstance(files, str) else files)
Time = Annotated[float, Field(ge=0, le=1e6)]
Turn = Annotated[tuple[Time, Time], AfterValidator(_in_order)]
Files = Annotated[list[str], _listed, Field(max_length=MAX_SOUND_FILES)]
NoiseKind = Literal["fan", "white", "hum", "knocks", "typing", "music"]
Material = Annotated[
    Literal["plaster", "glass", "concrete", "wood", "carpet", "curtain", "books", "tiles", "open"],
    any_case,
]
T60 = Annotated[float, Field(ge=0, le=3)]
Recess = Annotated[float, Field(ge=-1.5, le=5)]
Snr = Annotated[float, Field(ge=-40, le=100)]
ArrayCount = Annotated[int, Field(ge=1, le=MAX_ARRAYS)]
TalkerCount = Annotated[int, Field(ge=0, le=MAX_SOURCES)]
_rising = AfterValidator(lambda ends: tuple(sorted(ends)))


class Table(Settings):
    corners: tuple[tuple[float, float], tuple[float, float]]
    height: float = Field(default=0.74, gt=0)


class Obstacle(Settings):
    position: tuple[float, float]
    radius: float = Field(default=0.2, gt=0, le=2)
    height: float = Field(default=1.3, gt=0)


class Furnishing(Settings):
    west: Material = "plaster"
    east: Material = "plaster"
    south: Material = "plaster"
    north: Material = "plaster"
    floor: Material = "carpet"
    ceiling: Material = "plaster"
    scattering: float = Field(default=0.25, ge=0, le=1)
    tables: list[Table] = Field(default=[], max_length=MAX_TABLES)
    obstacles: list[Obstacle] = Field(default=[], max_length=MAX_OBSTACLES)
    recesses: tuple[Recess, Recess, Recess, Recess] = (0.0, 0.0, 0.0, 0.0)  # in the order of SIDES

    def materials(self) -> list[str]:
        return [getattr(self, side) for side in SIDES]

    def table_bounds(self) -> np.ndarray:
        """(tables, 5): the lowest x and y, the highest x and y, and the height."""
        bounds = [[*np.sort(table.corners, axis=0).flat, table.height] for table in self.tables]
        return np.array(bounds, float).reshape(-1, 5)


class SceneRoom(Settings):
    size: Point
    t60: T60 = 0.3
    speed_of_sound: float = Field(default=SPEED_OF_SOUND, ge=300, le=400)
    furnishing: Furnishing | None = None


class SceneArray(ArrayGeometry):
    rate: int = Field(default=RATE, ge=MIN_RATE, le=MAX_RATE)
    clock_offset: float = Field(default=0.0, ge=-60, le=60)  # how late its recording starts
    drift_ppm: float = Field(default=0.0, ge=-10_000, le=10_000)  # how fast its clock runs
    gain_spread_db: float = Field(default=0.0, ge=0, le=20)
    tape_error: float = Field(default=0.0, ge=0, le=1)
    yaw_error: float = Field(default=0.0, ge=0, le=180)
    tilt_error: float = Field(default=0.0, ge=0, le=45)
    survey_error: float = Field(default=0.0, ge=0, le=1)  # of each microphone by itself
    mismatch: float = Field(default=0.0, ge=0, le=1)
    body: float = Field(default=0.0, ge=0, le=1)
    gate_db: float | None = Field(default=None, ge=-100, le=0)


class Talker(Settings):
    position: Point | None = None
    path: list[Point] | None = Field(default=None, min_length=1, max_length=MAX_POINTS)
    times: list[Time] | None = Field(default=None, max_length=MAX_POINTS)
    motion: Annotated[Literal["still", "walk", "langevin"], any_case] = "still"
    speed: float | None = Field(default=None, ge=0.01, le=5)
    relaxation: float = Field(default=2.0, ge=0.01, le=1000)
    height: float | None = Field(default=None, gt=0)
    jitter: float = Field(default=0.0, ge=0, le=10)
    turns: list[Turn] | None = Field(default=None, max_length=MAX_POINTS)
    quiet: list[Turn] = Field(default=[], max_length=MAX_POINTS)
    group: int = 1
    sway: float = Field(default=0.0, ge=0, le=0.5)
    glances: bool = False
    gain_db: float = Field(default=0.0, ge=-60, le=60)
    treble_db: float = Field(default=0.0, ge=-24, le=12)  # per octave
    facing: Angle | None = None
    directivity: float | None = Field(default=None, ge=0, le=0.5)
    pitch: float | None = Field(default=None, ge=60, le=400)
    speech: Files = []
    sound: Annotated[Literal["speech", NoiseKind], any_case] = "speech"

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
    sound: Annotated[Literal[NoiseKind, "clatter"], any_case] = "fan"
    file: str | None = None
    turns: list[Turn] | None = Field(default=None, max_length=MAX_POINTS)


class Loudspeakers(Settings):
    """They play the last talker, who is then the far end of a call."""

    positions: list[Point] = Field(min_length=1, max_length=MAX_SOURCES)
    delay: float = Field(default=0.1, ge=0, le=60)  # after the far end's file
    drift_ppm: float = Field(default=0.0, ge=-10_000, le=10_000)  # of that file's clock


class Background(Settings):
    sound: Annotated[Literal["ventilation", "crowd"], any_case] = "ventilation"
    level_db: float = Field(default=-20.0, ge=-100, le=60)


class RandomRoom(Settings):
    """The ranges from which each seed draws a room."""

    t60: Annotated[tuple[T60, T60], _rising] = (0.2, 1.2)
    snr_db: Annotated[tuple[Snr, Snr], _rising] = (3.0, 30.0)
    arrays: Annotated[tuple[ArrayCount, ArrayCount], _rising] = (2, 6)
    talkers: Annotated[tuple[TalkerCount, TalkerCount], _rising] = (1, 7)
    layout: str | None = None
    layouts_tried: int = Field(default=1, ge=1, le=100)  # the one whose bearings cross best is kept
    wide: bool = False
    size: Point | None = None
    clatter_share: float = Field(default=0.4, ge=0, le=1)
    crowd_share: float = Field(default=0.3, ge=0, le=1)
    tape_error: float = Field(default=0.02, ge=0, le=1)
    yaw_error: float = Field(default=1.5, ge=0, le=180)
