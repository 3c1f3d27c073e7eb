"""The Tracks service."""

import asyncio
import math
import sqlite3
from collections.abc import Iterator
from contextlib import aclosing

import numpy as np
from grpc import StatusCode

from roomtrack.core.messages import Row
from roomtrack.v1 import convert, tracks_pb2, tracks_pb2_grpc
from roomtrack_fusion.admission import invalid
from roomtrack_fusion.core import Fusion
from roomtrack_fusion.history import Selection
from roomtrack_serving.rpc import Context, Refusal

MAX_SUBSCRIBERS = 1000
MAX_IDS = 500
_LARGEST_ID = 2**63 - 1  # SQLite's


class Tracks(tracks_pb2_grpc.TracksServicer):
    CALLS = ("GetSetup", "GetCurrent", "GetStatus", "Watch", "Query")

    def __init__(self, fusion: Fusion) -> None:
        self._fusion = fusion
        self._turn = asyncio.Lock()

    async def GetSetup(self, request: object, context: Context) -> tracks_pb2.Setup:
        return self._fusion.setup

    async def GetCurrent(self, request: object, context: Context) -> tracks_pb2.Frame:
        return self._fusion.feed.newest

    async def GetStatus(self, request: object, context: Context) -> tracks_pb2.Status:
        return self._fusion.status()

    async def Watch(self, request: object, context: Context) -> None:
        feed = self._fusion.feed
        if feed.subscribers >= MAX_SUBSCRIBERS:
            reason = f"fusion already has {MAX_SUBSCRIBERS} subscribers."
            raise Refusal(StatusCode.RESOURCE_EXHAUSTED, reason)
        async with aclosing(feed.follow()) as frames:
            async for frame in frames:
                await context.write(frame)
        if self._fusion.stopping:
            raise Refusal(*self._fusion.stopping)

    async def Query(self, request: tracks_pb2.QueryRequest, context: Context) -> None:
        pages = self._fusion.history.pages(self._selection(request))
        while True:
            try:
                async with self._turn:  # so tracking waits for one page, however many ask
                    page = await asyncio.to_thread(_next_page, pages)
            except sqlite3.Error as error:
                raise Refusal(StatusCode.DATA_LOSS, f"the history is unreadable: {error}") from None
            if page is None:
                return
            if page.tracks or page.directions:
                await context.write(page)

    def _selection(self, request: tracks_pb2.QueryRequest) -> Selection:
        start = request.from_time if request.HasField("from_time") else -math.inf
        end = request.to_time if request.HasField("to_time") else math.inf
        if not start <= end:
            raise invalid(f"the query's start, {start}, must not be after its end, {end}.")
        if len(request.ids) > MAX_IDS or max(request.ids, default=0) > _LARGEST_ID:
            raise invalid(f"a query takes at most {MAX_IDS} ids, each below 2^63.")
        region = []
        if request.HasField("region"):
            if self._fusion.recipe.method.output != "positions":
                reason = "this fusion tracks directions, which lie in no region."
                raise Refusal(StatusCode.FAILED_PRECONDITION, reason)
            low, high = convert.from_vectors([request.region.low, request.region.high])
            if not np.all(low <= high):
                raise invalid("a region's low corner must be below its high one on every axis.")
            region = list(zip(low.tolist(), high.tolist(), strict=True))
        return Selection(start, end, tuple(request.ids), region, request.active_only)


def _next_page(pages: Iterator[list[Row]]) -> tracks_pb2.Page | None:
    rows = next(pages, None)
    return None if rows is None else convert.with_rows(tracks_pb2.Page(), rows)
