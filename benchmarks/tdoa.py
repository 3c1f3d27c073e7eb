"""Speed and accuracy of the delay-based trackers on recorded folders.

    python -m benchmarks.tdoa FOLDER...

Each folder holds a room.toml and a truth.csv. Speeds are seconds of audio per second of CPU.
"""

import sys
import time
from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from roomtrack import load_room
from roomtrack.audio.reader import Recording
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.results.reader import read_trajectories
from roomtrack.results.trajectory import from_rows
from roomtrack.scoring.positions import Scoring, position_figures

METHODS = ("duet-rfs", "gcc-rfs", "trinicon-swarm")


def measure(folder: Path, method: str) -> str:
    recipe = choose_recipe(load_room(folder / "room.toml"), method)
    heard, edge_seconds = [], []
    for array in recipe.room.arrays:
        with Recording(array) as recording:
            audio, rate = recording.read(recording.frames), recording.rate
        stream, start = recipe.stream(array, rate), time.process_time()
        heard.append(stream.push(audio))
        edge_seconds.append(time.process_time() - start)
    steps, estimator = list(zip(*heard, strict=False)), recipe.estimator()
    start = time.process_time()
    rows = [
        row for k, step in enumerate(steps, 1) for row in estimator.step(recipe.time_after(k), step)
    ]
    fusion_seconds, seconds = time.process_time() - start, recipe.time_after(len(steps))
    truth = read_trajectories(folder / "truth.csv")
    ospa = position_figures(truth, from_rows(rows), Scoring())["ospa"]
    return (
        f"{folder.name:12}{method:16}{ospa:6.2f}{seconds / max(edge_seconds):14.0f}×"
        f"{seconds / fusion_seconds:8.0f}×{seconds / (sum(edge_seconds) + fusion_seconds):6.0f}×"
    )


def main(folders: Sequence[Path]) -> None:
    print(f"{'folder':12}{'method':16}{'ospa':>6}{'slowest array':>15}{'tracker':>9}{'all':>7}")
    with threadpool_limits(1):
        for method in METHODS:
            measure(folders[0], method)  # loads the compiled kernels
            for folder in folders:
                print(measure(folder, method), flush=True)


if __name__ == "__main__":
    main([Path(name) for name in sys.argv[1:]] or sys.exit(__doc__))
