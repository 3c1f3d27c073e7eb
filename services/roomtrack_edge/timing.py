"""When a stretch of audio was captured, on the edge's clock."""

import math

WINDOW = 1.0  # s
GAP = 0.05  # s; a start that moves later by more than this is no drift
HEAD_START = 5.0  # s of audio that may have queued up before the edge began to read
FASTEST = 1.01  # no sound card's clock runs this much faster than the machine's


class ArrivalClock:
    """Capture times from arrival times, without their jitter.

    Audio cannot arrive before it was captured, so the arrival that is earliest for its place in
    the stream tells when the stream began. Renewing that every second follows the sound card's
    drift and any samples it lost, and a backlog after a stall keeps its true, old stamps.
    """

    def __init__(self, now: float) -> None:
        self._began = self._window_began = now
        self._origin = self._earliest = math.inf
        self.lost = 0.0  # s of audio that never arrived, as when a sound card overruns

    def lead(self, seconds: float, now: float) -> float:
        """Above 0 when `seconds` of audio cannot have been captured by now."""
        return (seconds - HEAD_START) / FASTEST - (now - self._began)

    def note_gap(self) -> None:
        """The next arrival follows lost audio, so earlier ones say nothing of its time."""
        self._earliest, self._window_began = math.inf, -math.inf

    def stamp(self, seconds: float, now: float) -> float:
        """The capture time of the sample `seconds` into the stream, which has just arrived."""
        origin = now - seconds
        self._earliest = min(self._earliest, origin)
        self._origin = min(self._origin, origin)
        if now - self._window_began >= WINDOW:
            if self._earliest - self._origin > GAP:
                self.lost += self._earliest - self._origin
            self._origin, self._earliest, self._window_began = self._earliest, origin, now
        return self._origin + seconds
