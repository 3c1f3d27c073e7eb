"""Running whichever of an experiment's trials its journal lacks."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cached_property

from tqdm import tqdm

from roomtrack_cluster.connection import EMBEDDED, connected
from roomtrack_cluster.experiment import Experiment
from roomtrack_cluster.journal import Journal
from roomtrack_cluster.scheduler import Batch, Scheduler

BAR = "{l_bar}{bar}| {n}/{total} trials [{elapsed}, {remaining} remaining{postfix}]"
LOG_SECONDS = 10  # between updates of a bar that goes to a file


class Runner(ExitStack):
    """Saves trials as they end, under one progress bar. Ray starts only if a trial needs it."""

    def __init__(
        self,
        journal: Journal,
        trials: int,
        address: str,
        workers: int | None,
        keep_rooms: bool = False,
    ) -> None:
        super().__init__()
        self._journal, self._address, self._workers = journal, address, workers
        self._keep_rooms = keep_rooms
        self._trials, self._reused, self._failed = trials, 0, 0
        self._bar: tqdm | None = None

    def complete(self, experiment: Experiment) -> None:
        saved = sum(
            self._journal.count_settled(case, variant, experiment.seeds)
            for case, variant in experiment.cells()
        )
        self.skip(saved)
        if saved == experiment.trials:
            return
        scheduler, bar = self._scheduler, self._progress_bar()
        for case, variant, seed, outcome in scheduler.run(experiment, self._missing(experiment)):
            self._journal.save(case, variant, seed, outcome)
            if outcome.status != "ok":
                self._failed += 1
                bar.set_postfix_str(f"{self._failed} failed", refresh=False)
            bar.update()

    def skip(self, trials: int) -> None:
        """Count trials that need not run."""
        self._reused += trials
        if self._bar is not None:
            self._bar.update(trials)

    @cached_property
    def _scheduler(self) -> Scheduler:
        ray = self.enter_context(connected(self._address, self._workers))
        most_tasks = None if self._address == EMBEDDED else self._workers
        return Scheduler(ray, most_tasks, self._keep_rooms)

    def _progress_bar(self) -> tqdm:
        if self._bar is None:
            if self._reused:
                print(f"Resuming: {self._reused} trials are already done.", file=sys.stderr)
            self._bar = self.enter_context(
                tqdm(
                    total=self._trials,
                    initial=self._reused,
                    bar_format=BAR,
                    smoothing=0,  # trials differ so much that only the overall rate predicts
                    mininterval=0.2 if sys.stderr.isatty() else LOG_SECONDS,
                )
            )
        return self._bar

    def _missing(self, experiment: Experiment) -> Iterator[Batch]:
        """Seed by seed, so that the trials done so far are a fair sample of the rest."""
        for seed in experiment.seeds:
            for case in experiment.cases:
                variants = [
                    variant
                    for variant in experiment.variants
                    if variant.runs_on(case) and not self._journal.is_settled(case, variant, seed)
                ]
                if variants:
                    yield Batch(case, seed, variants)
