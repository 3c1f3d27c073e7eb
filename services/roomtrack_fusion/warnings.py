"""Keeping the warnings of the method, such as an array left out, for the status and the page."""

import logging
import time
from collections import deque
from typing import Self

KEPT = 8


class RecentWarnings(logging.Handler):
    """Listens while it is entered. Each message starts with its time, since it may have passed."""

    def __init__(self) -> None:
        super().__init__(logging.WARNING)
        self._messages: deque[str] = deque(maxlen=KEPT)

    def emit(self, record: logging.LogRecord) -> None:
        when = time.strftime("%d %b %H:%M", time.localtime(record.created))
        self._messages.append(f"{when}: {record.getMessage()}")

    def messages(self) -> list[str]:
        return list(self._messages)

    def __enter__(self) -> Self:
        logging.getLogger("roomtrack").addHandler(self)
        return self

    def __exit__(self, *_: object) -> None:
        logging.getLogger("roomtrack").removeHandler(self)
