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
from roomtrack.results.reader import read_trajectories
from roomtrack.results.trajectory import from_rows
from roomtrack.room.geometry import rotation
from roomtrack.scoring.positions import Scoring, position_figures
from roomtrack.setup.calibration.poses import calibrate
from roomtrack.setup.calibration.rewrite import write_calibrated

DRAWS = 5


def mismeasure(copy: Copy, rng: np.random.Generator, own_clocks: bool = False) -> None:
    for index in range(len(copy.names)):
        copy.transform(index, rotation(rng.uniform(0, 360)))
        copy.mics[index] += rotation(rng.uniform(0, 360)) @ [0.15, 0, 0]
        if own_clocks and index:
            audio, rate = copy.audio(index), copy.rate(index)
            audio = audio[int(rng.uniform(0.01, 0.4) * rate) :]
            copy.set_audio(index, soxr.resample(audio, rate, rate * (1 + rng.uniform(-1e-4, 1e-4))))


def flat(points: np.ndarray) -> np.ndarray:
    return points[..., 0] + 1j * points[..., 1]


def best_fit(true_file: Path, found_file: Path) -> tuple[complex, complex]:
    """The factor and shift that best map the found centres, as complex numbers, on the true."""
    true, found = (
        flat(np.array([array.centre for array in load_room(file).arrays]))
        for file in (true_file, found_file)
    )
    factor, shift = np.linalg.lstsq(np.column_stack([found, np.ones(len(found))]), true)[0]
    return factor, shift


def pose_errors(true_file: Path, found_file: Path) -> tuple[np.ndarray, np.ndarray]:
    """Each array's yaw error in degrees and position error, after the best rigid fit and scale."""
    factor, shift = best_fit(true_file, found_file)
    turns, misses = [], []
    for true, found in zip(load_room(true_file).arrays, load_room(found_file).arrays, strict=True):
        turns.append(np.vdot(flat(true.mics - true.centre), flat(found.mics - found.centre)))
        misses.append(factor * flat(found.centre) + shift - flat(true.centre))
    return np.abs(np.angle(factor * np.array(turns), deg=True)), np.abs(misses)


def ospa(room_file: Path, folder: Path) -> tuple[float, float]:
    """As tracked, and after the arrays' best fit, which takes out the tape's error of frame."""
    truth, tracks = read_trajectories(folder / "truth.csv"), from_rows(track(room_file))
    as_tracked = position_figures(truth, tracks, Scoring())["ospa"]
    factor, shift = best_fit(folder / "room.toml", room_file)
    for each in tracks.values():
        fitted = factor * flat(each.positions) + shift
        each.positions[:, 0], each.positions[:, 1] = fitted.real, fitted.imag
    return as_tracked, position_figures(truth, tracks, Scoring())["ospa"]


def main(folders: list[Path]) -> None:
    print("room, clocks, worst yaw, worst position, OSPA: true geometry, as tracked, after the fit")
    for folder in folders:
        true, _ = ospa(folder / "room.toml", folder)
        for own_clocks, seed in np.ndindex(2, DRAWS):
            copy = Copy(folder / "room.toml")
            mismeasure(copy, np.random.default_rng([seed, *copy.size.tobytes()]), bool(own_clocks))
            with tempfile.TemporaryDirectory() as scratch:
                rough, better = copy.save(Path(scratch)), Path(scratch) / "better.toml"
                room = load_room(rough)
                write_calibrated(room, calibrate(room), rough, better)
                yaws, positions = pose_errors(folder / "room.toml", better)
                scores = ", ".join(f"{score:.3f}" for score in (true, *ospa(better, folder)))
            clocks = "own" if own_clocks else "shared"
            print(f"{folder}, {clocks}, {yaws.max():.1f}°, {positions.max():.3f} m, {scores}")


if __name__ == "__main__":
    main([Path(argument) for argument in sys.argv[1:]])
