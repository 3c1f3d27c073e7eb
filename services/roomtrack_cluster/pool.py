"""A search pool on Ray that searches locally whenever the cluster is late or gone."""

import logging
import pickle
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import pairwise
from typing import Self

from roomtrack.core.errors import InputError
from roomtrack.roles import Job, LocalPool, Result
from roomtrack_cluster.connection import EMBEDDED, check_reachable
from roomtrack_cluster.relay import Relay

REST_SECONDS = 1.0  # after a late answer, so that a slow cluster costs few deadlines
RECONNECT_SECONDS = 5.0

log = logging.getLogger(__name__)


class RayPool:
    """A `SearchPool` of warm actors, to be used in a `with` block and from one thread.

    Searches are pure, so the results are the same wherever they run. A call that the cluster has
    not answered after `deadline` seconds runs here, as do all calls until the cluster is back.
    `served` and `fallbacks` count the calls of each kind.
    """

    def __init__(
        self,
        address: str = EMBEDDED,
        *,
        workers: int | None = None,
        deadline: float | None = None,
        on_fallback: Callable[[], object] | None = None,
    ) -> None:
        self.served = 0
        self.fallbacks = 0
        self._address, self._workers = address, workers
        self._deadline, self._on_fallback = deadline, on_fallback
        self._closing = threading.Event()
        self._ready = threading.Event()  # connected, and no call is under way
        self._rest_until = 0.0
        self._courier = ThreadPoolExecutor(1, "ray-pool")

    def __enter__(self) -> Self:
        self._connect()
        return self

    def __exit__(self, error: object, *_: object) -> None:
        if error is None and not self.served + self.fallbacks:
            log.warning("nothing ran on Ray. Only the SRP searches and swarms use it, on speech.")
        self._closing.set()
        self._relay.hang_up()
        self._courier.shutdown()
        self._relay.close()

    def map(self, function: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        if not jobs:
            return []
        if (answers := self._ask_cluster(function, jobs)) is not None:
            self.served += 1
            return [result for answer in answers for result in pickle.loads(answer)]
        self.fallbacks += 1
        if self._on_fallback:
            self._on_fallback()
        return LocalPool().map(function, jobs)

    def _ask_cluster(
        self, function: Callable[[Job], Result], jobs: Sequence[Job]
    ) -> list[bytes] | None:
        if not self._ready.is_set() or time.monotonic() < self._rest_until:
            return None
        shares = min(self._actors, len(jobs))
        edges = [len(jobs) * share // shares for share in range(shares + 1)]
        batches = [
            pickle.dumps((function, jobs[start:stop]), pickle.HIGHEST_PROTOCOL)
            for start, stop in pairwise(edges)
        ]
        answer: Future[list[bytes] | None] = Future()
        self._ready.clear()
        self._courier.submit(self._exchange, batches, answer)
        try:
            return answer.result(self._deadline)
        except TimeoutError:
            self._rest_until = time.monotonic() + REST_SECONDS
            return None

    def _exchange(self, batches: list[bytes], answer: Future[list[bytes] | None]) -> None:
        try:
            results = self._relay.run(batches)
        except (OSError, EOFError, InputError) as error:
            answer.set_result(None)
            if not self._closing.is_set():
                lost = f"lost the Ray cluster at {self._address}."
                log.warning("%s Searching locally.", error if type(error) is InputError else lost)
                self._reconnect()
        else:
            self._ready.set()
            answer.set_result(results)

    def _connect(self) -> None:
        check_reachable(self._address)
        self._relay = Relay(self._address, self._workers)
        try:
            if self._closing.is_set():  # since the last look, so this relay was not hung up on
                self._relay.hang_up()
            self._actors = self._relay.wait_for_actors()
        except BaseException:
            self._relay.close()
            raise
        self._ready.set()

    def _reconnect(self) -> None:
        self._relay.close()
        while not self._closing.wait(RECONNECT_SECONDS):
            try:
                self._connect()
            except (InputError, OSError):
                continue
            log.warning("searching on the Ray cluster at %s again.", self._address)
            return
