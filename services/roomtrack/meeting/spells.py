"""Cutting turns into spells that one beam can serve, and joining them again without a seam."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from roomtrack.core.messages import RATE
from roomtrack.meeting.result import Person
from roomtrack.results.speaker_turns import joined
from roomtrack.room.model import Room

LEAD_IN, LEAD_OUT, FADE = 0.3, 0.25, 0.1  # s kept round each turn, and over which sounds fade
SPELL_SECONDS, SPELL_METRES = 8.0, 0.8  # the most for which one beam is kept
LOYALTY = 3.0  # how much clearer another array must be, to take over within a turn

Channel = tuple[int, int]  # array, microphone


@dataclass(frozen=True, eq=False)
class Spell:
    """Part of one turn, in samples. Neighbouring spells overlap by a fade."""

    person: Person
    start: int
    end: int

    @property
    def middle(self) -> int:
        return (self.start + self.end) // 2

    @property
    def place(self) -> np.ndarray:
        return self.person.path.at(self.middle / RATE)


@dataclass(frozen=True, eq=False)
class Rendition:
    """A spell as one microphone would hear it alone."""

    first: int  # the sample at which `sound` starts
    sound: np.ndarray
    clarity: float


def spells_of(person: Person) -> Iterator[Spell]:
    spans = [(max(turn.start - LEAD_IN, -FADE), turn.end + LEAD_OUT) for turn in person.turns]
    for turn in joined(spans, "", FADE):
        times = np.linspace(turn.start, turn.end, int(turn.end - turn.start) * 2 + 2)
        steps = np.linalg.norm(np.diff(person.path.at(times)[:, :2], axis=0), axis=1)
        wear = np.cumsum([0, *np.maximum(np.diff(times) / SPELL_SECONDS, steps / SPELL_METRES)])
        cuts = np.interp(np.linspace(0, wear[-1], int(np.ceil(wear[-1])) + 1), wear, times)
        samples = np.round(cuts * RATE).astype(int).tolist()
        yield from (Spell(person, a, b + round(FADE * RATE)) for a, b in pairwise(samples))


class Splicer:
    """Takes one person's spells in order."""

    def __init__(self, room: Room) -> None:
        self._room = room
        self._channel: Channel | None = None
        self._travel = 0  # samples from the mouth to that microphone
        self._end = 0

    def piece(self, spell: Spell, renditions: dict[Channel, Rendition]) -> tuple[int, np.ndarray]:
        """The first sample, and the faded sound as it left the mouth.

        That is the one time on which two arrays agree, where they cross-fade.
        """
        best = max(renditions, key=lambda channel: renditions[channel].clarity)
        held = renditions.get(self._channel) if self._channel and self._end > spell.start else None
        if held is None or renditions[best].clarity > LOYALTY * held.clarity:
            metres = np.linalg.norm(self._room.arrays[best[0]].mics[best[1]] - spell.place)
            self._channel, held = best, renditions[best]
            self._travel = round(float(metres) / self._room.speed_of_sound * RATE)
        self._end = spell.end
        samples = np.arange(max(spell.start, 0), spell.end)
        reads = samples + self._travel - held.first
        sound = held.sound.take(reads, mode="clip") * ((reads >= 0) & (reads < len(held.sound)))
        rise = np.minimum(np.minimum(samples - spell.start, spell.end - samples) / (FADE * RATE), 1)
        return int(samples[0]), (sound * np.sin(np.pi / 2 * rise) ** 2).astype(np.float32)
