"""The clock by which a service stamps and aligns audio."""

import time

TOLERANCE = 0.1  # s by which Unix time may move before `to_unix` follows it


class Clock:
    """Starts at Unix time, and runs on steadily when someone sets the system's clock."""

    def __init__(self) -> None:
        self._origin = time.time() - time.monotonic()
        self._correction = 0.0

    def now(self) -> float:
        return self._origin + time.monotonic()

    def to_unix(self, reading: float) -> float:
        before, unix, after = self.now(), time.time(), self.now()
        if after - before < 0.01 and abs(unix - after - self._correction) > TOLERANCE:
            self._correction = round(unix - after, 3)
        return reading + self._correction
