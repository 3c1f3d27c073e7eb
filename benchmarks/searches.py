"""CPU time and evaluations of the SRP methods, and the cost of Locust Swarms by talker."""

import time

from roomtrack import Pipeline
from roomtrack.roles import Counts
from roomtrack_sim import load_scene, render
from roomtrack_sim.simulation import Simulation

METHODS = (
    *("srp-grid", "src", "he-src", "pso", "tdoa-ekf", "pf-vad"),
    *("locust-phd", "niching-phd", "wosp-phd"),
)
SECONDS = 6


def cost(simulation: Simulation, method: str, **settings: object) -> tuple[float, float]:
    """CPU seconds, and evaluations per searched frame."""
    pipeline = Pipeline(simulation.room, simulation.rates, method=method, settings=settings)
    start = time.process_time()
    pipeline.push(simulation.audio)
    seconds = time.process_time() - start
    assert isinstance(pipeline.estimator, Counts)
    counters = pipeline.estimator.counters()
    return seconds, counters["evaluations"] / counters["frames"]


def main() -> None:
    office = load_scene("hughes-office").varied(seconds=SECONDS)
    five = render(office, 1)
    print(f"{'':12}{'pairs within arrays':>32}{'shared_clock':>32}")
    print(f"{'method':12}" + 2 * f"{'× real time':>16}{'evaluations':>16}")
    for method in METHODS:
        cost(five, method)  # compiles
        runs = [cost(five, method, shared_clock=shared) for shared in (False, True)]
        print(f"{method:12}" + "".join(f"{SECONDS / cpu:16.1f}{n:16.0f}" for cpu, n in runs))
    print("\ntalkers  evaluations of locust-phd, shared_clock")
    for talkers in range(1, 6):
        _, count = cost(render(office.varied(talkers=talkers), 1), "locust-phd", shared_clock=True)
        print(f"{talkers:7}{count:13.0f}")


if __name__ == "__main__":
    main()
