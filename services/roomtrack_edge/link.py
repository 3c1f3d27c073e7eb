"""One Publish call, from the edge's side."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

import grpc

from roomtrack.v1 import ingest_pb2


class Link:
    """Several tasks may send. Only `messages` reports the end of the call, with its status."""

    def __init__(self, call: grpc.aio.StreamStreamCall) -> None:
        self._call = call
        self._turn = asyncio.Lock()

    async def send(self, **kind: Any) -> int:
        """Returns the message's size in bytes, or never if the call is over."""
        message = ingest_pb2.EdgeMessage(**kind)
        try:
            async with self._turn:
                await self._call.write(message)
        except (grpc.aio.AioRpcError, asyncio.InvalidStateError):
            await asyncio.Future()
        return message.ByteSize()

    async def messages(self) -> AsyncIterator[ingest_pb2.FusionMessage]:
        while (message := await self._call.read()) is not grpc.aio.EOF:
            yield message
