"""Running a room's services as child processes."""

import asyncio
import logging
import sys
from contextlib import suppress
from typing import Self

from roomtrack.core.errors import InputError

log = logging.getLogger(__name__)

GRACE = 10.0  # s between asking a service to stop and killing it


class Child:
    def __init__(self, name: str, process: asyncio.subprocess.Process) -> None:
        self.name, self.process = name, process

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

    async def outlive(self) -> None:
        await self.process.communicate()
        if self.process.returncode:
            raise InputError(f"{self.name} failed, with status {self.process.returncode}.")


class Supervisor:
    """Leaving it stops every child, the latest first, so that edges go before their fusion."""

    def __init__(self, module: str) -> None:
        self._module = module
        self._stages: list[list[Child]] = []

    async def start(self, name: str, *arguments: object) -> Child:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", self._module, *map(str, arguments)),
            stdout=asyncio.subprocess.PIPE,
        )
        self._stages[-1].append(Child(name, process))
        return self._stages[-1][-1]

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
