"""What readers can ask, over gRPC or as JSON. A bad question raises a Refusal."""

import asyncio
import math
import sqlite3
from collections.abc import AsyncGenerator, Callable, Iterator
from contextlib import aclosing, contextmanager
from typing import Any, TypeVar

import numpy as np
from grpc import StatusCode

from roomtrack.core.messages import Output
from roomtrack.events.kinds import Event, TalkTime, Turn
from roomtrack.v1 import convert, tracks_pb2
from roomtrack_fusion.admission import invalid
from roomtrack_fusion.core import Fusion
from roomtrack_fusion.feed import Entry, Past
from roomtrack_fusion.history import moments, schema, speech
from roomtrack_fusion.history.cursors import AFTER_ALL, START, BadCursor
from roomtrack_fusion.history.journal import Moment
from roomtrack_fusion.history.rows import Selection, row_pages
from roomtrack_serving.rpc import Refusal

Result = TypeVar("Result")
Stream = AsyncGenerator[Result, None]

MAX_SUBSCRIBERS = 1000
MAX_IDS = 500
THINNING = (1e-3, 1e9)  # s
_LARGEST_ID = 2**63 - 1  # SQLite's
_CODES = {
    "malformed": StatusCode.INVALID_ARGUMENT,
    "foreign": StatusCode.NOT_FOUND,
    "expired": StatusCode.OUT_OF_RANGE,
}
_OUTPUTS: dict[int, Output] = {
    tracks_pb2.OUTPUT_POSITIONS: "positions",
    tracks_pb2.OUTPUT_DIRECTIONS: "directions",
}


class Answers:
    def __init__(self, fusion: Fusion) -> None:
        self._fusion = fusion
        self._database, self._journal = fusion.history.database, fusion.history.journal
        self._turn = asyncio.Lock()

    def frames(self, cursor: str) -> Stream[tracks_pb2.Frame]:
        """The cursor is checked, and the present fixed, before anything is awaited."""

        async def past(after: int, before: int) -> list[Moment]:
            return await self._read(moments.stored_frames, self._database, after, before)

        async def stream(after: int) -> Stream[tracks_pb2.Frame]:
            async with aclosing(self._follow(after, past if cursor else None)) as entries:
                async for entry in entries:
                    if entry.frame:
                        yield entry.frame

        return stream(self._place(cursor)[0])

    def events(self, cursor: str) -> Stream[Event]:
        """Likewise."""

        async def past(after: int, before: int) -> list[Moment]:
            while self._journal.owes:  # some events are waiting for disk space
                await asyncio.sleep(0.05)
            cursors = self._journal.cursors
            return await self._read(moments.stored_events, self._database, cursors, after, before)

        async def stream(number: int, place: int) -> Stream[Event]:
            async with aclosing(self._follow(number - (place < AFTER_ALL), past)) as entries:
                async for entry in entries:
                    for event in entry.events[place + 1 if entry.number == number else 0 :]:
                        yield event

        return stream(*self._place(cursor))

    async def rows(self, request: tracks_pb2.QueryRequest) -> Stream[tracks_pb2.Page]:
        output = _OUTPUTS.get(request.output, self._fusion.recipe.method.output)
        pages = row_pages(self._database, output, self._selection(request, output))
        cursor = self._journal.cursors.of_row
        messages = (
            convert.with_rows(tracks_pb2.Page(cursor=cursor(*last)), rows) if rows else None
            for rows, last in pages
        )
        async for page in self._paged(messages):
            yield page

    def past_events(self, period: tracks_pb2.Period) -> Stream[list[Event]]:
        return self._paged(speech.event_pages(self._database, self._journal, _period(period)))

    def turns(self, period: tracks_pb2.Period) -> Stream[list[Turn]]:
        return self._paged(speech.turn_pages(self._database, self._journal, _period(period)))

    async def talk_time(self, period: tracks_pb2.Period) -> TalkTime:
        pages = speech.talk_pages(self._database, self._journal, _period(period))
        return speech.talk_time([page async for page in self._paged(pages)])

    def _place(self, cursor: str) -> tuple[int, int]:
        fusion = self._fusion
        if fusion.feed.subscribers >= MAX_SUBSCRIBERS:
            reason = f"fusion already has {MAX_SUBSCRIBERS} subscribers."
            raise Refusal(StatusCode.RESOURCE_EXHAUSTED, reason)
        if not cursor:
            return fusion.feed.number, AFTER_ALL
        with _refusing():
            if cursor == START:
                return 0 if fusion.options.replay else moments.oldest(self._database), AFTER_ALL
            number, place = self._journal.cursors.moment(cursor)
            if number > (schema.LIVE if fusion.options.replay else fusion.feed.number):
                raise BadCursor("foreign", "the cursor lies beyond this history's end.")
            if not fusion.options.replay:
                moments.check_kept(self._database, number)
            return number, place

    async def _follow(self, after: int, past: Past | None) -> Stream[Entry]:
        async with aclosing(self._fusion.feed.follow(after, past)) as entries:
            async for entry in entries:
                yield entry
        if self._fusion.stopping:
            raise Refusal(*self._fusion.stopping)

    async def _paged(self, pages: Iterator[Result | None]) -> Stream[Result]:
        """The pages that hold something."""
        end = object()
        while (page := await self._read(next, pages, end)) is not end:
            if page:
                yield page

    async def _read(self, function: Callable[..., Any], *arguments: Any) -> Any:
        with _refusing():
            async with self._turn:  # so tracking waits for one page, however many ask
                return await asyncio.to_thread(function, *arguments)

    def _selection(self, request: tracks_pb2.QueryRequest, output: Output) -> Selection:
        region = []
        if request.HasField("region"):
            if output != "positions":
                reason = "this fusion tracks directions, which lie in no region."
                raise Refusal(StatusCode.FAILED_PRECONDITION, reason)
            low, high = convert.from_vectors([request.region.low, request.region.high])
            if not np.all(low <= high):
                raise invalid("a region's low corner must be below its high one on every axis.")
            region = list(zip(low.tolist(), high.tolist(), strict=True))
            region = region[:2] if region[2] == (0, 0) else region
        if request.every and not THINNING[0] <= request.every <= THINNING[1]:
            raise invalid(f"`every` must be from {THINNING[0]} s up, not {request.every}.")
        with _refusing():
            after = self._journal.cursors.row(request.after) if request.after else None
        start, end = _bounds(request)
        ids, active_only = tuple(request.ids), request.active_only
        return Selection(start, end, ids, region, active_only, request.every, request.limit, after)


def _period(request: tracks_pb2.Period) -> speech.Period:
    zone = request.zone if request.HasField("zone") else None
    return speech.Period(*_bounds(request), tuple(request.ids), zone)


def _bounds(request: tracks_pb2.QueryRequest | tracks_pb2.Period) -> tuple[float, float]:
    start = request.from_time if request.HasField("from_time") else -math.inf
    end = request.to_time if request.HasField("to_time") else math.inf
    if not start <= end:
        raise invalid(f"the query's start, {start}, must not be after its end, {end}.")
    if len(request.ids) > MAX_IDS or max(request.ids, default=0) > _LARGEST_ID:
        raise invalid(f"a query takes at most {MAX_IDS} ids, each below 2^63.")
    return start, end


@contextmanager
def _refusing() -> Iterator[None]:
    try:
        yield
    except BadCursor as error:
        raise Refusal(_CODES[error.cause], str(error)) from None
    except sqlite3.Error as error:
        raise Refusal(StatusCode.DATA_LOSS, f"the history is unreadable: {error}") from None
