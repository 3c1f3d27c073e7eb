"""A whole tracker: each array sends its loudest bearing, and fusion crosses the bearings."""

import numpy as np
from pydantic import Field

from roomtrack import Method, Settings, Slot, Track

STEP, RATE = 1600, 16_000
AZIMUTHS = np.radians(np.arange(0, 360, 2))


class Options(Settings):
    min_power: float = Field(0.33, ge=0, le=1, description="Least SRP-PHAT of a usable bearing.")
    gain: float = Field(0.7, gt=0, le=1, description="Share of the way moved to each crossing.")


class Bearing:
    layout = {"normal": Slot("float32", (2,))}  # across the bearing; zero if there is none

    def __init__(self, room, array, options: Options) -> None:
        leads = (array.mics - array.centre)[:, :2] @ [np.cos(AZIMUTHS), np.sin(AZIMUTHS)]
        hertz = np.fft.rfftfreq(STEP, 1 / RATE)[100:600, None, None]
        self.steering = np.exp(-2j * np.pi * hertz * leads / room.speed_of_sound)
        self.options = options

    def push(self, block: np.ndarray) -> dict[str, np.ndarray]:
        spectra = np.fft.rfft(block * np.hanning(STEP)[:, None], axis=0)[100:600, None]
        power = np.abs(np.sign(spectra) @ self.steering / block.shape[1])[:, 0] ** 2
        best, loud = AZIMUTHS[power.mean(0).argmax()], power.mean(0).max() > self.options.min_power
        return {"normal": np.array([-np.sin(best), np.cos(best)], np.float32) * loud}


class Crossing:
    def __init__(self, room, options: Options, context) -> None:
        self.centres = np.array([array.centre[:2] for array in room.arrays])
        self.place, self.gain, self.quiet = np.append(room.size[:2] / 2, 1.5), options.gain, np.inf

    def step(self, time: float, observations) -> list[Track]:
        normals = np.array([(0, 0) if each is None else each["normal"] for each in observations])
        point, _, rank, _ = np.linalg.lstsq(normals, (normals * self.centres).sum(1), rcond=0.2)
        self.quiet = 0 if rank == 2 else self.quiet + STEP / RATE
        self.place[:2] += self.gain * (point - self.place[:2]) * (rank == 2)
        row = Track(time, 1, self.place.copy(), np.zeros(3), 0.1 * np.eye(3), self.quiet < 0.5)
        return [row] if self.quiet < np.inf else []


METHOD = Method("Crossing bearings.", "An example", Options, lambda _: STEP, Bearing, Crossing)
