"""`roomtrack evaluate` on the embedded Ray. Each run is a fresh process.

python -m benchmarks.evaluate throughput    two workers against one; needs two idle cores
python -m benchmarks.evaluate driver        its memory and CPU time as the trials grow tenfold
"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

TYPICAL = """
scenes = "walker"
conditions.seconds = 6
methods = ["cell-lmb", "pso"]
"""
# The worst case for the driver: trials of next to no work, each with a room of its own.
TINY = """
scenes = "meeting"
conditions = { seconds = 0.2, t60 = 0, talkers = 1, layout = "pairs-2" }
methods = "pso"
"""
WARM_SHARE = 0.15  # of the trials, left out of the steady figures


@dataclass
class Measured:
    trials: int
    whole_seconds: float
    steady_rate: float  # trials a second
    driver_seconds: float  # of CPU per trial, over all of its threads
    peak_mb: float


def run(text: str, runs: int, workers: int) -> Measured:
    start = time.perf_counter()
    from roomtrack_cluster.evaluation import evaluate
    from roomtrack_cluster.experiment import load_experiment
    from roomtrack_cluster.journal import Journal

    save, clocks = Journal.save, []

    def save_and_time(*arguments):
        save(*arguments)
        clocks.append((time.perf_counter(), time.process_time()))

    Journal.save = save_and_time
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "experiment.toml")
        path.write_text(text)
        findings = evaluate(load_experiment(path, runs), Path(folder), workers=workers)
        assert not findings.failure, findings.failure
    steady = clocks[int(WARM_SHARE * len(clocks)) :]
    wall, cpu = (last - first for first, last in zip(steady[0], steady[-1], strict=True))
    return Measured(
        len(clocks),
        time.perf_counter() - start,
        (len(steady) - 1) / wall,
        cpu / (len(steady) - 1),
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )


def measure(text: str, runs: int, workers: int) -> Measured:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(run, text, runs, workers).result()


def throughput(runs: int) -> None:
    measure(TYPICAL, 1, 1)  # compiles the kernels
    one, two = (measure(TYPICAL, runs, workers) for workers in (1, 2))
    print("workers  trials  trials a second  whole run")
    for workers, each in enumerate((one, two), start=1):
        print(
            f"{workers:7}  {each.trials:6}  {each.steady_rate:15.2f}  {each.whole_seconds:7.1f} s"
        )
    print(
        f"Two workers give {two.steady_rate / one.steady_rate:.2f} times the throughput of one; "
        f"{one.whole_seconds / two.whole_seconds:.2f} with start-up and the report."
    )


def driver(runs: int) -> None:
    few, many = (measure(TINY, count, 2) for count in (runs, 10 * runs))
    print("trials  driver's peak memory  driver's CPU per trial")
    for each in (few, many):
        print(f"{each.trials:6}  {each.peak_mb:17.1f} MB  {each.driver_seconds * 1e3:19.2f} ms")
    print(
        f"Ten times the trials take {many.peak_mb / few.peak_mb:.3f} times the memory. One core "
        f"of the driver keeps {1 / many.driver_seconds:.0f} cores busy with trials of one second."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("what", choices=["throughput", "driver"])
    parser.add_argument("--runs", type=int)
    arguments = parser.parse_args()
    if arguments.what == "throughput":
        throughput(arguments.runs or 50)
    else:
        driver(arguments.runs or 200)


if __name__ == "__main__":
    main()
