"""Set-up mistakes to make on purpose in a copy of a correct room."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
from scipy.signal import lfilter

from roomtrack.room.file import load_room
from roomtrack.room.geometry import rotation
from roomtrack.room.writer import write_tables


class Copy:
    """A room's tables and audio, to be spoilt and saved. `audio` is read on first use."""

    def __init__(self, room_file: Path) -> None:
        room = load_room(room_file)
        self.size = room.extent.copy()
        self.names = [array.name for array in room.arrays]
        self.mics = [array.mics.copy() for array in room.arrays]
        self.files = [array.audio[0].resolve() for array in room.arrays]
        self.keys: list[dict] = [{} for _ in room.arrays]
        self.sound: dict[int, tuple[np.ndarray, int]] = {}

    def audio(self, index: int) -> np.ndarray:
        if index not in self.sound:
            self.sound[index] = soundfile.read(self.files[index], dtype="float32")
        return self.sound[index][0]

    def rate(self, index: int) -> int:
        self.audio(index)
        return self.sound[index][1]

    def set_audio(self, index: int, audio: np.ndarray) -> None:
        self.sound[index] = audio, self.rate(index)

    def transform(self, index: int, matrix: np.ndarray) -> None:
        centre = self.mics[index].mean(axis=0)
        self.mics[index] = centre + (self.mics[index] - centre) @ matrix.T

    def save(self, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        arrays = []
        for index, name in enumerate(self.names):
            file = self.files[index]
            if index in self.sound:
                file = folder.resolve() / f"{name}.wav"
                soundfile.write(file, *self.sound[index], "FLOAT")
            mics = self.mics[index].tolist()
            arrays.append({"name": name, "audio": str(file), "mics": mics, **self.keys[index]})
        write_tables({"room": {"size": self.size.tolist()}, "arrays": arrays}, folder / "room.toml")
        return folder / "room.toml"


@dataclass(frozen=True)
class Mistake:
    make: Callable[[Copy, int], None]
    word: str  # that the message must hold
    least_mics: int = 2


def scaled(factor: float) -> Callable[[Copy, int], None]:
    def make(copy: Copy, index: int) -> None:
        copy.mics[index] *= factor

    return make


def radians(copy: Copy, index: int) -> None:
    centre = copy.mics[index].mean(axis=0)
    copy.transform(index, rotation(-90))
    copy.mics[index] -= centre
    copy.keys[index] = {"position": centre.tolist(), "yaw": 1.57}


def dead(copy: Copy, index: int) -> None:
    audio = copy.audio(index)
    audio[:, 1] = np.random.default_rng(0).normal(0, 0.003 * audio.std(), len(audio))


def clipped(copy: Copy, index: int) -> None:
    audio = copy.audio(index)
    audio[:, 0] = np.clip(audio[:, 0], -2 * audio.std(), 2 * audio.std())


def duplicated(copy: Copy, index: int) -> None:
    copy.audio(index)[:, 1] = copy.audio(index)[:, 0]


def beamformed(copy: Copy, index: int) -> None:
    copy.audio(index)[:, 0] = copy.audio(index).mean(axis=1)


def gain_controlled(copy: Copy, index: int) -> None:
    signal, pole = copy.audio(index)[:, 0], np.exp(-1 / (0.05 * copy.rate(index)))
    level = np.sqrt(lfilter([1 - pole], [1, -pole], signal**2))
    signal *= signal.std() / (level + 0.05 * signal.std())


def delayed(copy: Copy, index: int) -> None:
    copy.audio(index)[:, 0] = np.roll(copy.audio(index)[:, 0], copy.rate(index) // 50)


def swapped(copy: Copy, index: int) -> None:
    copy.audio(index)[:, [0, 1]] = copy.audio(index)[:, [1, 0]]


def rotated(copy: Copy, index: int) -> None:
    audio = copy.audio(index)
    ring = audio[:, len(audio.T) % 2 :]  # an odd count has its first microphone at the centre
    ring[:] = np.roll(ring, 1, axis=1)


def mirrored(copy: Copy, index: int) -> None:
    """Across its longer horizontal side, so that a line is changed too."""
    extents = np.ptp(copy.mics[index], axis=0)
    copy.transform(index, np.diag([-1, 1, 1] if extents[0] > extents[1] else [1, -1, 1]))


def turned(degrees: float) -> Callable[[Copy, int], None]:
    return lambda copy, index: copy.transform(index, rotation(degrees))


def moved(metres: float) -> Callable[[Copy, int], None]:
    def make(copy: Copy, index: int) -> None:
        """At 60 degrees to the line to the room's centre."""
        inward = (copy.size / 2 - copy.mics[index].mean(axis=0)) * [1, 1, 0]
        step = metres * inward / np.linalg.norm(inward)
        copy.mics[index] += rotation(60) @ step
        copy.mics[index] -= np.minimum(copy.mics[index].min(axis=0) - 0.05, 0)
        copy.mics[index] -= np.maximum(copy.mics[index].max(axis=0) + 0.05 - copy.size, 0)

    return make


def started(seconds_later: float) -> Callable[[Copy, int], None]:
    def make(copy: Copy, index: int) -> None:
        audio, frames = copy.audio(index), round(seconds_later * copy.rate(index))
        before = np.random.default_rng(0).normal(0, 0.05 * audio.std(), (abs(frames), len(audio.T)))
        copy.set_audio(index, audio[frames:] if frames > 0 else np.vstack([before, audio]))

    return make


MISTAKES = {
    "centimetres": Mistake(scaled(100), "centimetres"),
    "millimetres": Mistake(scaled(1000), "millimetres"),
    "radians": Mistake(radians, "radians"),
    "dead": Mistake(dead, "dead"),
    "clipped": Mistake(clipped, "clipped"),
    "duplicated": Mistake(duplicated, "duplicated"),
    "beamformed": Mistake(beamformed, "processed", least_mics=3),
    "gain control": Mistake(gain_controlled, "processed"),
    "delayed 20 ms": Mistake(delayed, "processed"),
    "swapped": Mistake(swapped, "swapped"),
    "rotated": Mistake(rotated, "rotated", least_mics=3),
    "mirrored": Mistake(mirrored, "mirrored"),
    "turned 20°": Mistake(turned(20), "turned"),
    "turned 45°": Mistake(turned(-45), "turned"),
    "moved 0.5 m": Mistake(moved(0.5), "placed"),
    "moved 1 m": Mistake(moved(1.0), "placed"),
    "0.3 s late": Mistake(started(0.3), "later"),
    "10 s early": Mistake(started(-10), "earlier"),
}
