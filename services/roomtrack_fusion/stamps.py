"""The times that live frames carry, whatever is done to the system's clock."""

import logging
import math

log = logging.getLogger(__name__)

NOTICED = 0.09  # s
CATCH_UP = 120.0  # s; a clock set back by less is waited for
NEWS_FOR = 3600.0  # s


class Stamps:
    """Follows Unix time. After a small step back, it runs at half speed until that has caught up.

    A large one is followed at once, since the clock was more likely wrong before it than after.
    """

    def __init__(self, step: float, last: float) -> None:
        self._step, self._last = step, last
        self._offset: float | None = None
        self._warning, self._warned_at, self._steady = "", -math.inf, 0.0

    @property
    def warnings(self) -> list[str]:
        return [self._warning] if self._steady - self._warned_at < NEWS_FOR else []

    def lead(self, steady: float, unix: float) -> float:
        """By how much the stamps are ahead of the steady clock."""
        return unix - steady if self._offset is None else self._last - self._steady

    def stamp(self, steady: float, unix: float) -> float:
        """Take one instant, on a clock that nobody sets and as Unix time."""
        self._steady, offset = steady, unix - steady
        least = self._last + self._step / 2
        waiting = least - CATCH_UP < unix < least
        if self._offset is None:
            if unix < self._last - 1:
                self._warn(f"is {_span(self._last - unix)} behind the history's end", waiting)
        elif abs(jump := offset - self._offset) > NOTICED:
            way = "forward" if jump > 0 else "back"
            self._warn(f"was set {way} by {_span(abs(jump))}", waiting)
        self._offset, self._last = offset, round(least if waiting else unix, 4)
        return self._last

    def _warn(self, what: str, waiting: bool) -> None:
        effect = "run at half speed until it has caught up" if waiting else "follow it"
        self._warning = f"the system's clock {what}. Times {effect}; nothing is deleted."
        self._warned_at = self._steady
        log.warning("%s", self._warning)


def _span(seconds: float) -> str:
    for unit, length in (("days", 86400), ("hours", 3600)):
        if seconds >= 2 * length:
            return f"{seconds / length:.1f} {unit}"
    return f"{seconds:.1f} s"
