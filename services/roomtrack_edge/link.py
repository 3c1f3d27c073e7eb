"""One Publish call, from the edge's side."""

import asyncio
from collections.abc import AsyncIterator
from typing import Any

import grpc

from roomtrack.v1 import ingest_pb2


class Link:
    """Several tasks may send. A call that has failed raises AioRpcError in each of them."""

    def __init__(self, call: grpc.aio.StreamStreamCall) -> None:
        self._call = call
        self._turn = asyncio.Lock()

    async def send(self, **kind: Any) -> int:
        """Returns the message's size in bytes."""
        message = ingest_pb2.EdgeMessage(**kind)
        try:
            async with self._turn:
                await self._call.write(message)
        except (grpc.aio.AioRpcError, asyncio.InvalidStateError):
            # The error says only that the call is over, which it may be for a good reason.
            if (code := await self._call.code()) != grpc.StatusCode.OK:
                none = grpc.aio.Metadata()
                raise grpc.aio.AioRpcError(code, none, none, await self._call.details()) from None
        return message.ByteSize()

    async def messages(self) -> AsyncIterator[ingest_pb2.FusionMessage]:
        while isinstance(message := await self._call.read(), ingest_pb2.FusionMessage):
            yield message
