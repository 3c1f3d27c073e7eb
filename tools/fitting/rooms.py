"""Render rooms to fit on, and read them back.

    python -m tools.fitting.rooms FOLDER VOICES SOUNDS [FIRST_SEED LAST_SEED]

A room's folder holds room.toml, its audio and truth.csv. Where there are any, true.toml gives the
arrays' exact poses and noises.csv the other sources, so rooms from any renderer can be added.
"""

import hashlib
import sys
import tempfile
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np
import scipy.fft

from roomtrack.audio.reader import Recording
from roomtrack.methods.cells import fitted
from roomtrack.methods.cells.edge.clusters import STEP
from roomtrack.methods.cells.wordless import SENT_SAMPLES, WordlessFrontEnd, spread
from roomtrack.pipeline.stream import ArrayStream
from roomtrack.results.reader import read_trajectories
from roomtrack.results.trajectory import to_rows
from roomtrack.results.writer import write_rows
from roomtrack.room.file import load_room
from roomtrack.room.writer import write_room
from roomtrack_sim import load_scene, render
from tools.fitting.unusual_rooms import unusual

SECONDS, LONGEST = 40, 80  # that are rendered, and read
SYNTHETIC = range(181, 201)  # seeds whose voices and clatter are the simulator's own
UNMATCHED_SHARE, MISMATCH = 0.4, (0.015, 0.12)  # of the rooms, and of a microphone's response
KNOTS_HZ = 250, 500, 1000, 2000, 4000, 8000


def unmatched(audio, rate, spread, rng):
    """Real microphones differ in gain and phase, and not alike at every frequency."""
    size = scipy.fft.next_fast_len(len(audio), real=True)
    frequencies, shape = scipy.fft.rfftfreq(size, 1 / rate), (audio.shape[1], len(KNOTS_HZ), 2)
    errors = [
        np.interp(frequencies, KNOTS_HZ, own) for own in rng.normal(0, spread, shape) @ [1, 1j]
    ]
    spectra = scipy.fft.rfft(audio, size, axis=0) * (1 + np.complex64(errors).T)
    return scipy.fft.irfft(spectra, size, axis=0)[: len(audio)]


@dataclass
class Truth:
    places: np.ndarray  # (steps, sources, 3)
    active: np.ndarray  # (steps, sources)


@dataclass
class RoomFolder:
    path: Path
    _trajectories: dict = field(default_factory=dict)  # by the file's name

    @cached_property
    def room(self):
        return load_room(self.path / "room.toml")

    @cached_property
    def true_room(self):
        file = self.path / "true.toml"
        return load_room(file) if file.exists() else self.room

    def audio(self, index):
        with Recording(self.room.arrays[index]) as recording:
            audio, rate = (
                recording.read(min(recording.frames, LONGEST * recording.rate)),
                recording.rate,
            )
        rng = np.random.default_rng([*self.path.name.encode()])
        if rng.random() < UNMATCHED_SHARE:
            mismatch = np.exp(rng.uniform(*np.log(MISMATCH)))
            audio = unmatched(audio, rate, mismatch, rng.spawn(index + 1)[-1])
        return audio, rate

    def observations(self):
        """By step and array. They are kept in the temporary folder until the edge is refitted."""
        weights = [(fitted.FOLDER / f"{name}.npz").read_bytes() for name in ("cells", "speech")]
        key = hashlib.sha256(b"".join([*weights, bytes(self.path.resolve())])).hexdigest()
        kept = Path(tempfile.gettempdir(), "roomtrack-observations", f"{key}.npz")
        if not kept.exists():
            kept.parent.mkdir(exist_ok=True)
            np.savez(kept, *map(self._observe, range(len(self.room.arrays))))
        with np.load(kept) as stored:
            arrays = [stored[name] for name in stored.files]
        columns = [{name: each[name].copy() for name in each.dtype.names} for each in arrays]
        sent = [
            [{name: values[n] for name, values in each.items()} for each in columns]
            for n in range(min(map(len, arrays)))
        ]
        return [step for each in sent for step in spread(each)]

    def _observe(self, index):
        array, (audio, rate) = self.room.arrays[index], self.audio(index)
        front_end = WordlessFrontEnd(array, self.room.speed_of_sound)
        steps = ArrayStream(array, rate, front_end, SENT_SAMPLES).push(audio)
        layout = [(name, slot.dtype, slot.shape) for name, slot in front_end.layout.items()]
        return np.array([tuple(map(step.get, front_end.layout)) for step in steps], layout)

    def truth(self, steps, name="truth.csv", lag=STEP / 2):
        """The sources of one file, `lag` seconds before the end of each step."""
        file, times = self.path / name, np.arange(1, steps + 1) * STEP - lag
        if name not in self._trajectories:
            self._trajectories[name] = read_trajectories(file) if file.exists() else {}
        paths = self._trajectories[name].values()
        places = np.reshape([each.at(times) for each in paths], (-1, steps, 3))
        # A row tells of the 0.1 s before its time.
        active = [np.interp(times, each.times - 0.05, each.active) > 0.5 for each in paths]
        return Truth(places.transpose(1, 0, 2), np.reshape(active, (-1, steps)).T.astype(bool))


def main(folder, voices, sounds, first="1", last="690"):
    scene = load_scene("lived-in").varied(seconds=SECONDS, speech=voices, clatter=sounds)
    synthetic = load_scene("lived-in").varied(seconds=SECONDS)
    for seed in range(int(first), int(last) + 1):
        drawn = synthetic if seed in SYNTHETIC else scene
        drawn = unusual(drawn, seed) if (seed > 100 and seed % 2) or seed > 200 else drawn
        simulation, path = render(drawn, seed), Path(folder, f"room-{seed}")
        simulation.save(path)
        write_room(simulation.true_room, path / "true.toml")
        if simulation.noises:
            noises = dict(zip(map(str, range(1, 99)), simulation.noises.values(), strict=False))
            write_rows(to_rows(noises), path / "noises.csv", "positions")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (4, 6) else sys.exit(__doc__)
