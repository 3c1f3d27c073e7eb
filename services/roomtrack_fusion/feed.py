"""Handing frames to subscribers."""

from collections import deque
from collections.abc import AsyncGenerator

from roomtrack.v1 import tracks_pb2
from roomtrack_serving.lifecycle import Changes

KEPT_FRAMES = 2048


class Feed:
    """One ring of recent frames that all subscribers read, so a slow one costs no memory."""

    def __init__(self) -> None:
        self._frames: deque[tracks_pb2.Frame] = deque(maxlen=KEPT_FRAMES)
        self._changes = Changes()
        self.newest = tracks_pb2.Frame(stored=True)
        self.closed = False
        self.subscribers = self.missed = 0

    def publish(self, frame: tracks_pb2.Frame) -> None:
        frame.sequence = self.newest.sequence + 1
        self._frames.append(frame)
        self.newest = frame
        self._changes.notify()

    def close(self) -> None:
        self.closed = True
        self._changes.notify()

    async def follow(self) -> AsyncGenerator[tracks_pb2.Frame, None]:
        """The frames from now on, until the feed is closed."""
        after = self.newest.sequence

        def has_news() -> bool:
            return self.closed or self.newest.sequence > after

        self.subscribers += 1
        try:
            while True:
                await self._changes.until(has_news)
                behind = self.newest.sequence - after
                if not behind:
                    return
                if behind > len(self._frames):
                    self.missed += behind - 1
                    behind = 1
                frame = self._frames[-behind]
                after = frame.sequence
                yield frame
        finally:
            self.subscribers -= 1
