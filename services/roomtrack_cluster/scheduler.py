"""Feeding trials to Ray: each room is rendered once, and few tasks are in flight."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any, TypeAlias

from roomtrack.core.errors import InputError
from roomtrack_cluster.connection import Ray, check_reachable, first_line
from roomtrack_cluster.experiment import Case, Experiment, Variant
from roomtrack_cluster.own_code import to_send
from roomtrack_cluster.rooms import RecordedSource
from roomtrack_cluster.trials import Outcome, Trial, installed_version, render_room, run_trial

Reference: TypeAlias = Any
"""A Ray ObjectRef. The object stays in the cluster's store until the last one is dropped."""

RETRIES = 3
TASKS_PER_CPU = 2  # one running, and one that is ready to
LOOK_SECONDS = 5.0  # between looks at the cluster's health and size
GREETING_SECONDS = 120


@dataclass(frozen=True)
class Batch:
    """The trials still to run in one room."""

    case: Case
    seed: int
    variants: Sequence[Variant]


@dataclass(frozen=True)
class _Room:
    content: Reference
    audio: Reference | None = None  # of a recording
    render_seconds: float = 0.0


@dataclass(frozen=True)
class _Task:
    batch: Batch
    room: _Room
    variant: Variant | None = None  # None while the room is being rendered


class Scheduler:
    """`most_tasks` caps the tasks in flight. With `keep_rooms`, later runs reuse the rooms."""

    def __init__(self, ray: Ray, most_tasks: int | None = None, keep_rooms: bool = False) -> None:
        self._ray, self._most_tasks, self._keep_rooms = ray, most_tasks, keep_rooms
        self._render = ray.remote(num_returns=2, max_retries=RETRIES)(render_room)
        self._trial = ray.remote(max_retries=RETRIES)(run_trial)
        self._code = ray.put(code) if (code := to_send()) else ()
        self._audio: dict[object, Reference] = {}
        self._rooms: dict[tuple[Case, int | None], _Room] = {}
        self._address = ray.get_runtime_context().gcs_address
        self._greet_nodes()
        self._look_at_cluster()

    def run(
        self, experiment: Experiment, batches: Iterable[Batch]
    ) -> Iterator[tuple[Case, Variant, int, Outcome]]:
        """Yield each trial's case, variant, seed and outcome as it ends."""
        unstarted = iter(batches)
        ready: deque[_Task] = deque()
        flying: dict[Reference, _Task] = {}
        measured = experiment.measured
        while True:
            # Trials go first, so that a room is rendered only when those before it are spent.
            while len(flying) < self._limit:
                if ready:
                    task = ready.popleft()
                    assert task.variant
                    trial = Trial(task.variant, task.batch.seed, measured, experiment.scoring)
                    inputs = task.room.content, task.room.audio, self._code
                    flying[self._trial.remote(trial, *inputs)] = task
                elif (batch := next(unstarted, None)) is None:
                    break
                elif room := self._existing_room(batch):
                    ready.extend(_Task(batch, room, variant) for variant in batch.variants)
                else:
                    source = batch.case.source
                    report, content = self._render.remote(source, batch.seed, self._audio_of(batch))
                    flying[report] = _Task(batch, _Room(content))
            if not flying:
                return
            finished = self._next_finished(list(flying))
            task, outcome = flying.pop(finished), self._outcome(finished)
            batch = task.batch
            if task.variant:
                outcome = replace(outcome, render_seconds=task.room.render_seconds)
                yield batch.case, task.variant, batch.seed, outcome
            elif outcome.status == "ok":
                room = replace(task.room, render_seconds=outcome.render_seconds)
                ready.extend(_Task(batch, room, variant) for variant in batch.variants)
                if self._keep_rooms:
                    self._rooms[batch.case, batch.seed] = room
            else:
                yield from ((batch.case, each, batch.seed, outcome) for each in batch.variants)

    def _existing_room(self, batch: Batch) -> _Room | None:
        case = batch.case
        if not isinstance(case.source, RecordedSource):
            return self._rooms.get((case, batch.seed))
        if (case, None) not in self._rooms:
            self._rooms[case, None] = _Room(self._ray.put(case.source), self._audio_of(batch))
        return self._rooms[case, None]

    def _audio_of(self, batch: Batch) -> Reference:
        source = batch.case.source
        if (key := source.audio_key()) not in self._audio:
            self._audio[key] = self._ray.put(source.read_audio())
        return self._audio[key]

    def _next_finished(self, references: list[Reference]) -> Reference:
        while True:
            finished, _ = self._ray.wait(references, timeout=LOOK_SECONDS)
            if monotonic() > self._next_look:
                self._look_at_cluster()
            if finished:
                return finished[0]

    def _outcome(self, reference: Reference) -> Outcome:
        try:
            outcome: Outcome = self._ray.get(reference)
        except self._ray.exceptions.RayError as error:
            if isinstance(error, self._ray.exceptions.LocalRayletDiedError):
                raise self._gone() from None
            self._look_at_cluster()
            return Outcome("lost", error=f"{type(error).__name__}: {first_line(error)}")
        return outcome

    def _look_at_cluster(self) -> None:
        try:
            check_reachable(self._address)
        except InputError:
            raise self._gone() from None
        cpus = int(self._ray.cluster_resources().get("CPU", 0))
        self._limit = self._most_tasks or TASKS_PER_CPU * max(cpus, 1)
        self._next_look = monotonic() + LOOK_SECONDS

    def _gone(self) -> InputError:
        return InputError(
            f"lost the Ray cluster at {self._address}. Finished trials are saved: run the same "
            "command again to resume."
        )

    def _greet_nodes(self) -> None:
        """Every node that can run a trial must have this version of roomtrack."""
        ray, own = self._ray, installed_version()
        nodes = [node for node in ray.nodes() if node["Alive"] and node["Resources"].get("CPU")]
        if not nodes:
            raise InputError(f"the Ray cluster at {self._address} has no CPU. Add a worker node.")
        ask = ray.remote(num_cpus=0)(installed_version)
        answers = [
            ask.options(label_selector={"ray.io/node-id": node["NodeID"]}).remote()
            for node in nodes
        ]
        for node, answer in zip(nodes, answers, strict=True):
            try:
                theirs = ray.get(answer, timeout=GREETING_SECONDS)
            except ray.exceptions.RayError as error:
                theirs = first_line(error)
            if theirs != own:
                raise InputError(
                    f"the Ray node {node['NodeManagerHostname']} does not run roomtrack {own} "
                    f"({theirs}). Install the same version on every node."
                )
