"""Starting a service, its logs, and stopping it."""

import asyncio
import gc
import logging
import math
import signal
import time
from collections.abc import Callable, Coroutine, Hashable
from contextlib import suppress
from typing import Any
from weakref import WeakSet


def start_logging(service: str) -> None:
    """Dated lines on standard error: our own from INFO up, other libraries' from WARNING."""
    name = service.replace("%", "%%")
    logging.basicConfig(format=f"%(asctime)s {name} %(levelname)s %(message)s", force=True)
    for package in ("camera", "edge", "fusion", "serving", "sim", "voices"):
        logging.getLogger(f"roomtrack_{package}").setLevel(logging.INFO)


def announce(what: str, where: str) -> None:
    """A line on standard output, from which a person or a script learns the port."""
    with suppress(OSError):  # a full disk or closed pipe is no reason not to serve
        print(f"{what}: {where}", flush=True)


def settle() -> None:
    """Exempt what start-up has loaded from garbage collection.

    Searching numba's and SciPy's objects for cycles would stall a step for about 0.1 s.
    """
    gc.collect()
    gc.freeze()


def run_until_stopped(main: Coroutine[Any, Any, None]) -> None:
    """Run `main`. SIGINT, SIGTERM and, unless it takes that itself, SIGHUP cancel it cleanly."""
    hang_up = [signal.SIGHUP] if signal.getsignal(signal.SIGHUP) == signal.SIG_DFL else []  # nohup

    async def guarded() -> None:
        task = asyncio.create_task(main)

        def stop() -> None:
            if not task.cancelling():  # a second signal must not cut the clean-up short
                task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM, *hang_up):
            asyncio.get_running_loop().add_signal_handler(number, stop)
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(guarded())
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    gc.freeze()  # or the interpreter's last collections make stopping slow


async def first_of(*jobs: Coroutine[Any, Any, None]) -> None:
    """Run the jobs until one returns or raises, then cancel the others."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
    next(task for task in tasks if task in done).result()


class OpenCalls:
    """A server's running handlers. gRPC and aiohttp print tracebacks for those left to them."""

    def __init__(self) -> None:
        self._tasks: WeakSet[asyncio.Task[Any]] = WeakSet()

    def add_this_one(self) -> None:
        if task := asyncio.current_task():
            self._tasks.add(task)

    async def end(self) -> None:
        tasks = list(self._tasks)
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await asyncio.sleep(0.01)  # for the library's own tasks, which wait on these


class Changes:
    """Wakes the tasks that wait for some state, when it may have changed."""

    def __init__(self) -> None:
        self._event = asyncio.Event()

    def notify(self) -> None:
        self._event.set()
        self._event.clear()

    async def until(self, condition: Callable[[], object]) -> None:
        while not condition():
            await self._event.wait()

    async def next(self, within: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(within):
                await self._event.wait()


class Throttle:
    """Keeps a fault that repeats from flooding the log. Its keys must be few."""

    def __init__(self, seconds: float = 10.0) -> None:
        self._seconds = seconds
        self._last: dict[Hashable, float] = {}

    def allows(self, key: Hashable = None) -> bool:
        now = time.monotonic()
        if now - self._last.get(key, -math.inf) < self._seconds:
            return False
        self._last[key] = now
        return True
