"""CPU time of a GM-PHD step with 5 talkers and 3 false detections, against Stone Soup's."""

import time

import numpy as np

from roomtrack.filters.gmphd import Detections, GmPhd, PhdModel, spread_births
from roomtrack.filters.motion import linear_motion
from tests.filters.stone_soup import StoneSoupPhd

ROOM = np.array([8.0, 5.0, 3.0])
TALKERS = np.array([[1, 1, 1.6], [3, 4, 1.2], [4, 1.5, 1.6], [6, 3.5, 1.2], [7, 1, 1.7]])
NOISE = 0.1**2 * np.eye(3)
WARM_UP, TIMED = 10, 30


def seconds_per_step(step, scans: list[Detections]) -> float:
    for scan in scans[:WARM_UP]:
        step(scan)
    start = time.process_time()
    for scan in scans[WARM_UP:]:
        step(scan)
    return (time.process_time() - start) / TIMED


def main() -> None:
    rng = np.random.default_rng(0)
    scans = [
        Detections(np.vstack([rng.normal(TALKERS, 0.1), rng.uniform(0, ROOM, (3, 3))]), NOISE)
        for _ in range(WARM_UP + TIMED)
    ]
    motion = linear_motion("constant-velocity", 0.1)
    births = spread_births(np.zeros(3), ROOM, 1, 0.1, motion, speed=0.5)
    model = PhdModel(clutter_density=3 / ROOM.prod(), births=births)
    ours, theirs = GmPhd(motion, model), StoneSoupPhd(motion, model)
    fast, slow = seconds_per_step(ours.step, scans), seconds_per_step(theirs.step, scans)
    print(f"roomtrack   {fast * 1e3:8.3f} ms a step, {len(ours.mixture.weights)} components")
    print(f"Stone Soup  {slow * 1e3:8.3f} ms a step, {len(theirs.components)} components")
    print(f"{slow / fast:.0f} times faster")


if __name__ == "__main__":
    main()
