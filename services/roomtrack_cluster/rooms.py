"""The two kinds of room in an experiment, packed so that a worker needs no file of the driver's."""

import hashlib
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from roomtrack.audio.reader import Recording
from roomtrack.core.errors import InputError
from roomtrack.core.messages import Row
from roomtrack.files.text import resolve_path
from roomtrack.pipeline.blocks import Pipeline
from roomtrack.pipeline.recordings import track
from roomtrack.results.reader import read_trajectories
from roomtrack.results.trajectory import Trajectories
from roomtrack.room.file import load_room
from roomtrack.room.model import STANDARD_INPUT, Room
from roomtrack_sim import Scene, render
from roomtrack_sim.simulation import Simulation
from roomtrack_sim.sounds import load_sounds

Audio: TypeAlias = Mapping[str, np.ndarray]
"""What a source needs from files, by the driver's path."""
_LATER_DEFAULTS: tuple[tuple[str, object], ...] = (
    *(("clatter", []), ("random", None), ("background", None), ("furnishing", None)),
    *(("gain_spread_db", 0), ("tape_error", 0), ("yaw_error", 0)),
    *(("quiet", []), ("group", 1), ("sway", 0), ("glances", False)),
)


@dataclass(frozen=True, eq=False)
class SceneSource:
    scene: Scene
    room: Room

    def read_audio(self) -> Audio:
        return load_sounds(self.scene)

    def audio_key(self) -> object:
        """Equal for sources that read the same audio."""
        return tuple(self.scene.speech_files()), self.scene.seconds

    def prepare(self, seed: int, audio: Audio) -> Simulation:
        return render(self.scene, seed, audio)

    def identity(self) -> str:
        """Changes with anything that changes the audio or the truth, but not with their paths."""
        values = self.scene.model_dump(exclude={"description"})
        for table in (values, *values["talkers"]):
            table["speech"] = [_file_digest(Path(name)) for name in table["speech"]]
        for table in values["noises"]:
            table["file"] = table["file"] and _file_digest(Path(table["file"]))
        values["clatter"] = [_file_digest(Path(name)) for name in values["clatter"]]
        return _digest([_without_unused_keys(values)])


@dataclass(frozen=True, eq=False)
class RecordedSource:
    room: Room
    truth: Trajectories

    def read_audio(self) -> Audio:
        paths = {path for array in self.room.arrays for path in array.audio}
        return {str(path): np.fromfile(path, np.uint8) for path in paths}

    def audio_key(self) -> object:
        return self

    def identity(self) -> str:
        room = self.room
        arrays = [replace(array, audio=(), mics=array.mics.tolist()) for array in room.arrays]
        return _digest(
            [
                replace(room, arrays=tuple(arrays), source=""),
                *(_file_digest(path) for array in room.arrays for path in array.audio),
                *(
                    (name, path.times.tolist(), path.positions.tolist(), path.active.tolist())
                    for name, path in self.truth.items()
                ),
            ]
        )

    def track(
        self,
        audio: Audio,
        method: str,
        settings: Mapping[str, Any],
        seed: int,
        on_finish: Callable[[Pipeline], None],
    ) -> list[Row]:
        """Through copies of the files, so that the rows are exactly those of `roomtrack track`."""
        with self.copied(audio) as room:
            return list(
                track(room, method=method, settings=settings, seed=seed, on_finish=on_finish)
            )

    @contextmanager
    def copied(self, audio: Audio) -> Iterator[Room]:
        """The room with its files on this machine. Errors name the driver's."""
        with tempfile.TemporaryDirectory() as folder:
            copies = {}
            for number, (name, content) in enumerate(audio.items()):
                copies[name] = Path(
                    folder, str(number), Path(name).name
                )  # parts are ordered by name
                copies[name].parent.mkdir()
                copies[name].write_bytes(content.data)
            arrays = (
                replace(array, audio=tuple(copies[str(path)] for path in array.audio))
                for array in self.room.arrays
            )
            try:
                yield replace(self.room, arrays=tuple(arrays))
            except InputError as error:
                message = str(error)
                for name, copy in copies.items():
                    message = message.replace(str(copy), name)
                raise InputError(message) from None


Source: TypeAlias = SceneSource | RecordedSource


def load_recording(path: Path) -> RecordedSource:
    """From a folder with room.toml and truth.csv, or a room file with truth.csv beside it."""
    room_file = resolve_path(path, "room.toml") if path.is_dir() else path
    room = load_room(room_file)
    for array in room.arrays:
        if STANDARD_INPUT in array.audio:
            raise InputError(f"{room_file}: array {array.name!r} needs an audio file, not a pipe.")
        Recording(array).close()  # refuses missing or unsuitable files
    truth = read_trajectories(resolve_path(room_file.parent, "truth.csv"), truth=True, height=False)
    return RecordedSource(room, truth)


def _without_unused_keys(value: Any) -> Any:
    """So that a scene keeps the identity that it had before those keys existed."""
    if isinstance(value, list):
        return [_without_unused_keys(each) for each in value]
    if isinstance(value, dict):
        used = (item for item in value.items() if item not in _LATER_DEFAULTS)
        return {key: _without_unused_keys(each) for key, each in used}
    return value


def _digest(parts: Iterable[object]) -> str:
    return hashlib.sha256(repr(list(parts)).encode()).hexdigest()


def _file_digest(path: Path) -> str:
    status = path.stat()
    return _content_digest(path, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=4096)
def _content_digest(path: Path, *_version: int) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
