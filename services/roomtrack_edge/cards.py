"""A sound card as an edge's source: it is waited for whenever it goes."""

import logging
import time
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from roomtrack.audio.cards.names import CardAbsent
from roomtrack.audio.cards.stream import CardStream
from roomtrack.core.errors import InputError
from roomtrack.room.model import MicArray
from roomtrack_serving.lifecycle import Throttle

log = logging.getLogger(__name__)

RETRY = (0.2, 2.0)  # s, first and longest


class PatientCard:
    def __init__(self, array: MicArray) -> None:
        self._array, self._name = array, array.device or "default"
        self.warnings: list[str] = []

    def blocks(self) -> Iterator[tuple[np.ndarray, int]]:
        """Never ends. Only a mistake in the settings, met before any audio, is an error."""
        pause, throttle, has_worked = RETRY[0], Throttle(600), False
        while True:
            try:
                with CardStream(self._array, self._name) as card:
                    self._hold_on_to(card)
                    if has_worked:
                        yield np.zeros((0, len(card.picked)), np.float32), card.rate
                    for block in card:
                        if self.warnings:
                            log.info("sound card %r is back", card.name)
                            self.warnings, pause, throttle = [], RETRY[0], Throttle(600)
                        has_worked = True
                        yield block.take(card.picked, axis=1), card.rate
            except InputError as error:
                if not (has_worked or isinstance(error, CardAbsent)):
                    raise
                self.warnings = [f"array {self._array.name!r}: {error} Waiting for it."]
                if throttle.allows():
                    log.warning("%s Waiting for it.", error)
            time.sleep(pause)
            pause = min(2 * pause, RETRY[1])

    def _hold_on_to(self, card: CardStream) -> None:
        """What comes back must be the same card, at the same rate."""
        self._array = replace(self._array, rate=card.rate)
        if (self._name.isdecimal() or "hw:" in self._name) and self._name != card.lasting_name:
            log.warning(
                "%r may mean another card after a reboot. Write `device = %r`.",
                *(self._name, card.lasting_name),
            )
            self._name = card.lasting_name
