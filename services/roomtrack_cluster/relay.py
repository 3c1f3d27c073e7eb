"""The search pool's Ray driver, which runs as a child process.

Ray ends a driver that loses its cluster, and takes over its signals. Fusion must outlive the
cluster, so the driver is this process, and the pool hands it pickled batches over a socket.
"""

import pickle
import socket
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import Any

from roomtrack.core.errors import InputError
from roomtrack_cluster.connection import EMBEDDED, Ray, connected, first_line, use_one_thread
from roomtrack_cluster.own_code import OwnCode, install, to_send

MOST_ACTORS = 8  # one room cannot keep more busy, and the cluster may be shared
PATIENCE_SECONDS = 120  # enough for a new actor to compile its kernels
EXIT_SECONDS = 10


class Relay:
    """The pool's end of the socket. Its calls raise OSError or EOFError once the child is gone."""

    def __init__(self, address: str, workers: int | None) -> None:
        self._address = address
        self._socket, theirs = socket.socketpair()
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                start_new_session=True,  # Ctrl-C is for the parent, which then hangs up
            )
        self._pipe = Connection(self._socket.dup().detach())
        self._pipe.send((address, workers, to_send()))

    def wait_for_actors(self) -> int:
        try:
            return int(self._answer())
        except (OSError, EOFError):
            raise InputError(f"Ray at {self._address} stopped answering as it started.") from None

    def run(self, batches: Sequence[bytes]) -> list[bytes]:
        self._pipe.send(batches)
        results: list[bytes] = self._answer()
        return results

    def hang_up(self) -> None:
        """Wake any thread that waits on the child, and tell the child to end."""
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def close(self) -> None:
        self.hang_up()
        self._pipe.close()
        self._socket.close()
        for stop in (self._process.terminate, self._process.kill):
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(EXIT_SECONDS)
                return
            stop()
        self._process.wait()

    def _answer(self) -> Any:
        if not self._pipe.poll(PATIENCE_SECONDS):
            raise TimeoutError(f"no answer in {PATIENCE_SECONDS} s")
        answer = self._pipe.recv()
        if isinstance(answer, InputError):
            raise answer
        return answer


class Searcher:
    """An actor. It keeps its imports and compiled kernels from one batch to the next."""

    def __init__(self, code: Sequence[OwnCode]) -> None:
        install(code)

    def warm_up(self) -> None:
        import_module("roomtrack.jit")
        use_one_thread()

    def run(self, batch: bytes) -> bytes:
        function, jobs = pickle.loads(batch)
        return pickle.dumps([function(job) for job in jobs], pickle.HIGHEST_PROTOCOL)


def _serve(
    ray: Ray, pipe: Connection, address: str, workers: int | None, code: Sequence[OwnCode]
) -> None:
    free = ray.cluster_resources() if address == EMBEDDED else ray.available_resources()
    count = min(int(free.get("CPU", 0)), workers or MOST_ACTORS)
    if not count:
        raise InputError(f"the Ray cluster at {address} has no free CPU. Add a worker node.")
    # By its importable name: as part of __main__ it would be sent by value, globals and all.
    searcher = import_module("roomtrack_cluster.relay").Searcher
    actor_class = ray.remote(num_cpus=1, max_restarts=-1, max_task_retries=2)(searcher)
    actors = [actor_class.remote(code) for _ in range(count)]
    try:
        ray.get([actor.warm_up.remote() for actor in actors], timeout=PATIENCE_SECONDS)
        pipe.send(count)
        while True:
            calls = [actors[i].run.remote(batch) for i, batch in enumerate(pipe.recv())]
            pipe.send(ray.get(calls, timeout=PATIENCE_SECONDS))
    except ray.exceptions.RayError as error:
        reason = first_line(error)
        raise InputError(f"a search failed on the Ray cluster at {address} ({reason}).") from None


def main() -> None:
    with Connection(int(sys.argv[1])) as pipe, suppress(EOFError, BrokenPipeError):
        address, workers, code = pipe.recv()
        try:
            with connected(address, workers) as ray:
                _serve(ray, pipe, address, workers, code)
        except InputError as error:
            pipe.send(error)


if __name__ == "__main__":
    main()
