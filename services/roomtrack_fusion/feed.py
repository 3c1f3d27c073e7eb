"""Handing frames and events to subscribers."""

from collections import deque
from collections.abc import AsyncGenerator, Awaitable, Callable, Sequence
from typing import NamedTuple

from roomtrack.events.kinds import Event
from roomtrack.v1 import convert, tracks_pb2
from roomtrack_fusion.history.cursors import Cursors
from roomtrack_fusion.history.journal import Moment
from roomtrack_serving.lifecycle import Changes

KEPT_FRAMES = 2048

# The next few stored moments between two numbers.
Past = Callable[[int, int], Awaitable[list[Moment]]]


class Entry(NamedTuple):
    number: int
    frame: tracks_pb2.Frame | None
    events: Sequence[Event]


class Feed:
    """One ring of recent frames that all subscribers read, so a slow one costs no memory."""

    def __init__(self, cursors: Cursors, number: int) -> None:
        self._cursors = cursors
        self._entries: deque[Entry] = deque(maxlen=KEPT_FRAMES)
        self._changes = Changes()
        self.number = number  # of the newest entry; they count up by one
        self.newest = tracks_pb2.Frame(stored=True, cursor=cursors.of_frame(number))
        self.closed = False
        self.subscribers = self.missed = 0

    def publish(self, moment: Moment) -> None:
        self._entries.append(entry := self._entry(moment))
        self.number, self.newest = entry.number, entry.frame or self.newest
        self._changes.notify()

    def close(self) -> None:
        self.closed = True
        self._changes.notify()

    async def follow(self, after: int, past: Past | None) -> AsyncGenerator[Entry, None]:
        """The entries after that number, until the feed is closed.

        Those that have left the ring come from `past`; without it they are skipped.
        """

        def has_news() -> bool:
            return self.closed or self.number > after

        self.subscribers += 1
        try:
            while True:
                await self._changes.until(has_news)
                behind = self.number - after
                if behind <= 0:
                    return
                if behind <= len(self._entries):
                    after += 1
                    yield self._entries[-behind]
                elif past:
                    oldest = self.number - len(self._entries) + 1
                    moments = await past(after, oldest)
                    for moment in moments:
                        yield self._entry(moment)
                    after = moments[-1].number if moments else oldest - 1
                else:
                    newest = self.number - (self._entries[-1].frame is None)
                    self.missed += newest - 1 - after
                    after = newest - 1
        finally:
            self.subscribers -= 1

    def _entry(self, moment: Moment) -> Entry:
        if not moment.sequence:
            return Entry(moment.number, None, moment.events)
        frame = tracks_pb2.Frame(
            sequence=moment.sequence,
            time=moment.time,
            stored=moment.stored,
            cursor=self._cursors.of_frame(moment.number),
            floor=moment.floor,
        )
        return Entry(moment.number, convert.with_rows(frame, moment.rows), moment.events)
