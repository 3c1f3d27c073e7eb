"""Calling another service, however long it stays away."""

import asyncio
import logging
from collections.abc import Awaitable, Callable
from typing import TypeVar

import grpc

from roomtrack.v1 import tracks_pb2, tracks_pb2_grpc
from roomtrack.v1.connection import Address, Credentials, ServiceError
from roomtrack_serving.lifecycle import Throttle

log = logging.getLogger(__name__)

Result = TypeVar("Result")
RETRY_PAUSE = 0.3  # s


async def persistently(
    name: str,
    address: Address,
    credentials: Credentials,
    call: Callable[[grpc.aio.Channel], Awaitable[Result]],
) -> Result:
    """Make the call again whenever its connection fails. A refusal raises ServiceError."""
    throttle = Throttle(60)
    while True:
        try:
            async with credentials.channel(address, grpc.aio) as channel:
                return await call(channel)
        except grpc.aio.AioRpcError as error:
            if not (problem := ServiceError(f"{name} at {address}", error)).is_passing:
                raise problem from None
            if throttle.allows():
                log.warning("%s Trying again.", problem)
        await asyncio.sleep(RETRY_PAUSE)


async def ask_for_setup(fusion: Address, credentials: Credentials) -> tracks_pb2.Setup:
    def ask(channel: grpc.aio.Channel) -> Awaitable[tracks_pb2.Setup]:
        get_setup = tracks_pb2_grpc.TracksStub(channel).GetSetup
        return get_setup(tracks_pb2.GetSetupRequest(), metadata=credentials.metadata, timeout=10)

    return await persistently("fusion", fusion, credentials, ask)
