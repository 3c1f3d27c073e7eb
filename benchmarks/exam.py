"""The default method's accuracy in folders of recordings, by an independent scorer.

    python -m benchmarks.exam SCORER FOLDER...

SCORER is a Python file whose `score(folder, tracks_csv)` gives the figures. Each folder holds
room.toml and truth.csv; those named KIND-SEED are averaged by kind.
"""

import runpy
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

import numpy as np

import roomtrack
from roomtrack.results.reader import read_trajectories
from roomtrack.results.writer import write_rows

GATE, CHI_SQUARED_95 = 0.7, 5.991
SHOWN = ("ospa", "median", "recall", "precision", "idf1", "ghost_s", "ids", "height", "inside")


def figures(scorer, folder, **options):
    """The scorer's, and the ids per person, median height error and share inside the ellipse."""
    rows = [row for row in roomtrack.track(folder / "room.toml", **options) if row.active]
    with tempfile.TemporaryDirectory() as scratch:
        write_rows(rows, Path(scratch, "tracks.csv"), "positions")
        found = scorer(folder, Path(scratch, "tracks.csv"))
    truth = read_trajectories(folder / "truth.csv").values()
    times, positions = (
        np.array([row.time for row in rows]),
        np.array([row.position for row in rows]),
    )
    errors = np.array([each.at(times) - positions for each in truth])
    gaps = np.linalg.norm(errors[..., :2], axis=2)
    errors, near = errors[gaps.argmin(axis=0), np.arange(len(rows))], gaps.min(axis=0) < GATE
    precisions = np.linalg.inv([row.covariance[:2, :2] for row in rows])
    misfits = np.einsum("ri,rij,rj->r", errors[:, :2], precisions, errors[:, :2])
    return {
        **found,
        "ids": len({row.id for row in rows}) / len(truth),
        "height": np.median(abs(errors[near, 2])),
        "inside": np.mean(misfits[near] < CHI_SQUARED_95),
    }


def main(scorer_file, *folders):
    scorer, by_kind = runpy.run_path(scorer_file)["score"], defaultdict(list)
    for folder in map(Path, folders):
        found = figures(scorer, folder)
        by_kind[folder.name.rsplit("-", 1)[0]].append([found[name] for name in SHOWN])
    by_kind["mean"] = [row for rows in by_kind.values() for row in rows]
    print(" " * 12 + "".join(f"{name:>10}" for name in SHOWN))
    for kind, rows in by_kind.items():
        print(f"{kind:<12}" + "".join(f"{value:>10.3f}" for value in np.mean(rows, axis=0)))


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[2:] else sys.exit(__doc__)
