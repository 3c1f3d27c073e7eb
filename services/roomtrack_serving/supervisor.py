"""Running a room's services as child processes."""

import asyncio
import logging
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Self

from roomtrack.core.errors import InputError

log = logging.getLogger(__name__)

GRACE = 10.0  # s between asking a service to stop and killing it
RESTART = (0.25, 8.0)  # s before a service is started again, at least and at most
HEALTHY = 20.0  # s of running after which earlier failures are forgotten


class Child:
    def __init__(self, name: str, module: str, arguments: Sequence[object]) -> None:
        self.name, self._module = name, module
        self.arguments = list(arguments)  # of its next start
        self.process: asyncio.subprocess.Process

    async def start(self) -> None:
        self.process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", self._module, *map(str, self.arguments)),
            stdout=asyncio.subprocess.PIPE,
        )

    async def addresses(self) -> dict[str, str]:
        """What a server announces, up to its gRPC address, which means that it is ready."""
        assert self.process.stdout
        found = {}
        async for line in self.process.stdout:
            what, _, where = line.decode().strip().partition(": ")
            found[what] = where
            if what == "grpc":
                return found
        raise InputError(f"{self.name} could not start; its message is above.")

    async def keep_running(self, *, endless: bool, essential: bool = False) -> None:
        """Start it again whenever it dies. This never returns.

        One that is not `endless` may finish. An error of one that is `essential` is raised.
        """
        pause = RESTART[0]
        while True:
            began = time.monotonic()
            await self.process.communicate()
            status = self.process.returncode or 0
            if not (status or endless):
                await asyncio.Future()
            if status > 0 and essential:
                raise InputError(f"{self.name} failed, with status {status}.")
            # What a signal ended may well run at once. What failed by itself will fail again.
            longest = RESTART[1] if status > 0 else 4 * RESTART[0]
            pause = RESTART[0] if time.monotonic() - began > HEALTHY else min(2 * pause, longest)
            how = f"was killed by signal {-status}" if status < 0 else f"ended with status {status}"
            log.warning("%s %s, and is started again in %.1f s", self.name, how, pause)
            await asyncio.sleep(pause)
            await self.start()


class Supervisor:
    """Leaving it stops every child, the latest first, so that edges go before their fusion."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._stages: list[list[Child]] = []

    async def start(self, name: str, *arguments: object) -> Child:
        child = Child(name, self._module, arguments)
        await child.start()
        self._stages[-1].append(child)
        return child

    def next_stage(self) -> None:
        self._stages.append([])

    async def __aenter__(self) -> Self:
        self.next_stage()
        return self

    async def __aexit__(self, *_: object) -> None:
        for stage in reversed(self._stages):
            await asyncio.gather(*map(_stop, stage))


async def _stop(child: Child) -> None:
    with suppress(ProcessLookupError):
        child.process.terminate()
        try:
            await asyncio.wait_for(child.process.wait(), GRACE)
        except TimeoutError:
            log.warning("%s did not stop, so it is killed", child.name)
            child.process.kill()
    await child.process.wait()
