"""Where an array's microphones are: the keys that room files and scene files share."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, field_validator, model_validator

from roomtrack.core.errors import InputError
from roomtrack.core.limits import MAX_MICS, MAX_NAME_LENGTH, MAX_ROOM_SIDE, MIN_ROOM_SIDE
from roomtrack.core.settings import Settings
from roomtrack.files.text import resolve_path
from roomtrack.room.geometry_files import LONGEST, read_geometry
from roomtrack.room.presets import MODELS, Preset, line, model_named, ring

SMALL_UNITS = (("centimetres", 100), ("millimetres", 1000))
MIN_MIC_GAP = 0.001  # m
_SHAPE_KEYS = {"ring": {"count", "radius"}, "line": {"count", "spacing"}, "pair": {"spacing"}}


def _three_numbers(value: Any) -> Any:
    if isinstance(value, list) and len(value) != 3:
        hint = ", with decimal points and not commas" if len(value) > 3 else ""
        raise ValueError(f"write three numbers, [x, y, z]{hint}")
    return value


Length = Annotated[float, Field(ge=-LONGEST, le=LONGEST)]
Point = Annotated[tuple[Length, Length, Length], BeforeValidator(_three_numbers)]
Angle = Annotated[float, Field(ge=-720, le=720)]


class ArrayGeometry(Settings):
    """An array's name, its microphones (`mics`, `model`, `shape` or `geometry`) and its pose."""

    name: str = Field(min_length=1, max_length=MAX_NAME_LENGTH, coerce_numbers_to_str=True)
    mics: list[Point] | None = Field(None, min_length=2, max_length=MAX_MICS)
    model: str | None = None
    geometry: str | None = None
    shape: Literal["ring", "line", "pair"] | None = None
    count: int | None = Field(None, ge=2, le=MAX_MICS)
    radius: Length | None = Field(None, gt=0)
    spacing: Length | None = Field(None, gt=0)
    centre_mic: bool = False
    position: Point | None = None
    yaw: Angle = 0.0
    pitch: Angle = 0.0
    roll: Angle = 0.0

    @field_validator("name")
    @classmethod
    def _printable(cls, name: str) -> str:
        if not name.strip() or any(ord(c) < 32 or 127 <= ord(c) < 160 for c in name):
            raise ValueError("write a name without control characters")
        return name.strip()

    @field_validator("shape", mode="before")
    @classmethod
    def _any_case(cls, shape: Any) -> Any:
        return shape.strip().lower() if isinstance(shape, str) else shape

    @field_validator("model")
    @classmethod
    def _known_model(cls, model: str | None) -> str | None:
        return None if model is None else model_named(model)

    @model_validator(mode="after")
    def _one_description(self) -> Self:
        ways = ("mics", "model", "shape", "geometry")
        if sum(getattr(self, way) is not None for way in ways) != 1:
            raise ValueError(f"array {self.name!r} needs exactly one of {', '.join(ways)}.")
        given = {key for key in ("count", "radius", "spacing") if getattr(self, key) is not None}
        needed = _SHAPE_KEYS.get(self.shape or "", set())
        if missing := needed - given:
            raise ValueError(f"array {self.name!r} is a {self.shape}, so add {min(missing)}.")
        if self.centre_mic and self.shape != "ring":
            given.add("centre_mic")
        if unused := given - needed:
            raise ValueError(f"{min(unused)} does not apply to array {self.name!r}. Remove it.")
        return self

    def preset(self, folder: Path) -> Preset:
        """The microphones before the pose is applied. A geometry file is looked for in `folder`."""
        if self.model:
            return MODELS[self.model]
        if self.geometry is not None:
            return read_geometry(resolve_path(folder, self.geometry))
        if self.radius:
            return Preset(ring(self.count or 0, self.radius, centre_mic=self.centre_mic))
        if self.spacing:
            return Preset(line(self.count or 2, self.spacing))
        return Preset(np.array(self.mics))

    def place(self, folder: Path, size: np.ndarray | None, source: str) -> np.ndarray:
        """The microphones, (mics, 3), in a room of `size`. Errors start with `source`."""
        where = f"{source}: array {self.name!r}"
        own = self.preset(folder).mics
        if not 2 <= len(own) <= MAX_MICS:
            raise InputError(f"{where} has {len(own)} microphones. Give it 2 to {MAX_MICS}.")
        offsets = own @ rotation(self.yaw, self.pitch, self.roll).T
        turned = self.yaw or self.pitch or self.roll
        if self.position is None and size is not None and (self.model or self.shape or turned):
            raise InputError(f"{where} has no position. Add `position = [x, y, z]` in metres.")
        gaps = np.linalg.norm(own[:, None] - own, axis=2)
        first, second = np.nonzero(np.triu(gaps < MIN_MIC_GAP, 1))
        if len(first):
            raise InputError(
                f"{where}: microphones {first[0] + 1} and {second[0] + 1} are in the same place. "
                "Give each its own position, in metres."
            )
        mics: np.ndarray = offsets + (self.position or 0.0)
        if size is None and gaps.max() > MAX_ROOM_SIDE:
            raise InputError(
                f"{where} is {gaps.max():g} m wide. If that is in centimetres or millimetres, "
                "write it in metres."
            )
        if size is not None and (outside := _outside(mics, size)).any():
            index = int(outside.argmax())
            raise InputError(
                f"{where}: microphone {index + 1} at {mics[index].round(3).tolist()} is outside "
                f"the room, whose size is {size.tolist()}. {self._way_back_in(offsets, size)}"
            )
        return mics

    def _way_back_in(self, offsets: np.ndarray, size: np.ndarray) -> str:
        position = np.array(self.position or (0.0, 0.0, 0.0))
        mics = offsets + position
        centre = mics.mean(axis=0)
        far = (centre > 5 * size).any()
        width = float(np.linalg.norm(np.ptp(offsets, axis=0)))
        if far or width > 1.5:
            # A position says which unit fits. Of a width, take a board's: 2 to 20 cm.
            for unit, factor in SMALL_UNITS:
                if far and not _outside(centre[None] / factor, size).any():
                    return f"Its lengths look like {unit}: divide them by {factor} to get metres."
                if not far and 0.02 <= width / factor < 0.25 and width > size.min():
                    return (
                        f"It is {width:.3g} m across, so its lengths look like {unit}: divide "
                        f"them by {factor} to get metres."
                    )
        if self.position is None and np.abs(centre).max() < width:
            return "If the microphones are relative to the array, add its `position`."
        if not _outside(centre[None], size).any():
            small = 0 < max(abs(self.yaw), abs(self.pitch), abs(self.roll)) < 6.3
            hint = "Its angles look like radians: write degrees." if small else "Check its yaw."
            return f"Its centre is inside, so it may be turned or placed wrongly. {hint}"
        if self.position is not None and not _outside(offsets, size).any():
            return "With `position`, microphones are relative to it: remove one or the other."
        return "Measure in metres (not centimetres or millimetres) from a floor corner, with z up."


def room_size(size: tuple[float, float, float], where: str) -> np.ndarray:
    """`size` as an array, once it is within the limits. `where` names the file and the key."""
    sides = np.array(size, float)
    if sides.min() < MIN_ROOM_SIDE or sides.max() > MAX_ROOM_SIDE:
        fix = "Write its length, width and height in metres."
        for unit, factor in reversed(SMALL_UNITS):
            if sides.max() / factor <= MAX_ROOM_SIDE and sides.min() / factor >= 1.5:
                fix = f"It looks like {unit}: divide it by {factor} to get metres."
                break
        raise InputError(
            f"{where} is {sides.tolist()}, but the limit for each side is {MIN_ROOM_SIDE:g} to "
            f"{MAX_ROOM_SIDE:g} m. {fix}"
        )
    return sides


def rotation(yaw_deg: float, pitch_deg: float = 0.0, roll_deg: float = 0.0) -> np.ndarray:
    """Roll about x, then pitch about y, then yaw about z, each right-handed (as in ROS)."""
    matrix = np.eye(3)
    for (a, b), degrees in (((0, 1), yaw_deg), ((2, 0), pitch_deg), ((1, 2), roll_deg)):
        turn = np.eye(3)
        turn[a, a] = turn[b, b] = np.cos(np.radians(degrees))
        turn[b, a] = np.sin(np.radians(degrees))
        turn[a, b] = -turn[b, a]
        matrix = matrix @ turn
    return matrix


def _outside(points: np.ndarray, size: np.ndarray) -> np.ndarray:
    slack = 1e-6  # for rounding, so that a turned array may lie flat on a wall
    return np.asarray(((points < -slack) | (points > size + slack)).any(axis=1))
