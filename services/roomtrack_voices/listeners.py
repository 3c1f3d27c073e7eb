"""Handing the voices to those who listen. Nobody waits for a slow one."""

from collections import deque
from collections.abc import AsyncIterator, Sequence

from roomtrack.core.voices import VoicePiece
from roomtrack.v1 import voices_pb2
from roomtrack.v1.voices import to_piece
from roomtrack_serving.lifecycle import Changes

MOST_WAITING = 25  # steps, which are 5 s


class Listener:
    def __init__(self, request: voices_pb2.HearRequest) -> None:
        self._id, self._zone = request.id, request.zone
        self._following: set[int] = set()  # the ids of the turns that are being passed on
        self._waiting: deque[voices_pb2.VoiceStep] = deque()
        self._changes = Changes()

    def offer(self, time: float, pieces: Sequence[VoicePiece], gap: bool) -> None:
        if len(self._waiting) >= MOST_WAITING:
            self._waiting.clear()
            gap = True
        wanted = [piece for piece in pieces if self._wants(piece)]
        self._following -= {piece.was or piece.id for piece in wanted}
        self._following |= {piece.id for piece in wanted if not piece.last}
        self._waiting.append(voices_pb2.VoiceStep(time=time, pieces=map(to_piece, wanted), gap=gap))
        self._changes.notify()

    async def steps(self) -> AsyncIterator[voices_pb2.VoiceStep]:
        while True:
            await self._changes.until(lambda: self._waiting)
            yield self._waiting.popleft()

    def _wants(self, piece: VoicePiece) -> bool:
        if not piece.first and (piece.was or piece.id) in self._following:
            return True
        return self._id in (0, piece.id) and self._zone in ("", piece.zone)
