"""Searching frame after frame, as pure jobs that any pool can run."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from roomtrack.roles import Context
from roomtrack.search.base import Budgeted, Peaks, Request, Search, highest
from roomtrack.search.objective import Objective, Pairs

SAME_PEAK = 0.3  # m; two regions both report a peak near their border


@dataclass(frozen=True, eq=False)
class Job:
    search: Search
    settings: Budgeted
    pairs: Pairs
    curves: np.ndarray
    request: Request
    seed: tuple[int, ...]


def run_job(job: Job) -> tuple[Peaks, int]:
    """The peaks, and the evaluations they took."""
    objective = Objective.of(job.pairs, job.curves)
    peaks = job.search(job.settings, objective, job.request, np.random.default_rng(job.seed))
    return peaks, objective.evaluations


class FrameSearcher:
    """Splits the box into `regions` strips along its longer side, and searches each on its own.

    A job's random numbers depend only on the run's seed, the frame's number and the region.
    """

    def __init__(
        self,
        search: Search,
        settings: Budgeted,
        pairs: Pairs,
        box: np.ndarray,
        regions: int,
        context: Context,
    ) -> None:
        self._search, self._pairs, self._pool = search, pairs, context.pool
        self._settings = settings
        self._seed = int(context.rng.integers(2**63))
        low, high = box
        self._axis = int(np.argmax((high - low)[:2]))
        along = np.arange(3) == self._axis
        cuts = np.linspace(low[self._axis], high[self._axis], regions + 1)
        self._borders = cuts[1:-1]
        self._regions = [
            Request(np.where(along, a, low), np.where(along, b, high), settings.budget // regions)
            for a, b in pairwise(cuts)
        ]
        self._ahead: dict[int, list[tuple[Peaks, int]]] = {}
        self._counters = {"evaluations": 0, "frames": 0}

    def counters(self) -> Mapping[str, int]:
        return dict(self._counters)

    def read_ahead(self, frames: Mapping[int, np.ndarray]) -> None:
        """Search numbered frames in one go, for later calls of `search` that know of nobody."""
        nobody = np.zeros((0, 3))
        jobs = [job for item in frames.items() for job in self._jobs(*item, nobody, None)]
        results = iter(self._pool.map(run_job, jobs) if jobs else [])
        self._ahead = {number: list(islice(results, len(self._regions))) for number in frames}

    def search(
        self, number: int, curves: np.ndarray, known: np.ndarray, margin: int | None = None
    ) -> Peaks:
        """The highest peak, or with a `margin` that many more per region than it has people."""
        results = self._ahead.pop(number, None)
        results = results or self._pool.map(run_job, self._jobs(number, curves, known, margin))
        self._counters["frames"] += 1
        self._counters["evaluations"] += sum(evaluations for _, evaluations in results)
        positions = np.concatenate([peaks.positions for peaks, _ in results])
        powers = np.concatenate([peaks.powers for peaks, _ in results])
        count = 1 if margin is None else len(known) + margin
        return highest(positions, powers, count, SAME_PEAK if len(results) > 1 else 0.0)

    def _jobs(
        self, number: int, curves: np.ndarray, known: np.ndarray, margin: int | None
    ) -> Sequence[Job]:
        homes = np.searchsorted(self._borders, known[:, self._axis])
        jobs = []
        for index, region in enumerate(self._regions):
            request = replace(region, known=known)
            if margin is not None:
                inside = known[homes == index]
                request = replace(region, known=inside, count=len(inside) + margin)
            seed = self._seed, number, index
            jobs.append(Job(self._search, self._settings, self._pairs, curves, request, seed))
        return jobs
