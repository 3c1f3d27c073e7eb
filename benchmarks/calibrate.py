"""What `calibrate` recovers: python -m benchmarks.calibrate FOLDER...

Each folder holds a correct room.toml and truth.csv. Every array is turned at random and moved
0.15 m, once with the clocks as recorded and once with each started apart and drifting.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np
import soxr

from benchmarks.mistakes import Copy
from roomtrack import load_room, track
from roomtrack.calibration.poses import calibrate
from roomtrack.calibration.rewrite import write_calibrated
from roomtrack.results.reader import read_trajectories
from roomtrack.results.trajectory import from_rows
from roomtrack.room.geometry import rotation
from roomtrack.scoring.positions import Scoring, position_figures

DRAWS = 3


def mismeasure(copy: Copy, rng: np.random.Generator, own_clocks: bool = False) -> None:
    for index in range(len(copy.names)):
        copy.transform(index, rotation(rng.uniform(0, 360)))
        copy.mics[index] += rotation(rng.uniform(0, 360)) @ [0.15, 0, 0]
        if own_clocks and index:
            audio, rate = copy.audio(index), copy.rate(index)
            audio = audio[int(rng.uniform(0.01, 0.4) * rate) :]
            copy.set_audio(index, soxr.resample(audio, rate, rate * (1 + rng.uniform(-1e-4, 1e-4))))


def pose_errors(true_file: Path, found_file: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each array's yaw error in degrees and position error, after the best rigid fit and scale."""
    true, found = (
        [array.mics[:, 0] + 1j * array.mics[:, 1] for array in load_room(file).arrays]
        for file in (true_file, found_file)
    )
    targets, centres = (np.array([mics.mean() for mics in room]) for room in (true, found))
    factor, shift = np.linalg.lstsq(np.column_stack([centres, np.ones(len(centres))]), targets)[0]
    turns = [
        np.vdot(t - t.mean(), factor * (f - f.mean())) for t, f in zip(true, found, strict=True)
    ]
    return np.abs(np.angle(turns, deg=True)), np.abs(factor * centres + shift - targets)


def ospa(room_file: Path, folder: Path) -> float:
    truth = read_trajectories(folder / "truth.csv")
    return position_figures(truth, from_rows(track(room_file)), Scoring())["ospa"]


def main(folders: list[Path]) -> None:
    print("room, clocks, worst yaw error, worst position error, OSPA true, OSPA calibrated")
    for folder in folders:
        true = ospa(folder / "room.toml", folder)
        for own_clocks, seed in np.ndindex(2, DRAWS):
            copy = Copy(folder / "room.toml")
            mismeasure(copy, np.random.default_rng([seed, *copy.size.tobytes()]), bool(own_clocks))
            with tempfile.TemporaryDirectory() as scratch:
                rough, better = copy.save(Path(scratch)), Path(scratch) / "better.toml"
                room = load_room(rough)
                write_calibrated(room, calibrate(room), rough, better)
                yaws, positions = pose_errors(folder / "room.toml", better)
                print(
                    f"{folder}, {'own' if own_clocks else 'shared'}, {yaws.max():.1f}°, "
                    f"{positions.max():.3f} m, {true:.3f}, {ospa(better, folder):.3f}"
                )


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
