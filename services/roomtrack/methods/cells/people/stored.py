"""A person as text, by which fusion knows them again after a restart."""

import json
from contextlib import suppress

import numpy as np

from roomtrack.methods.cells.people.accounts import Person
from roomtrack.methods.cells.people.identity import Memory
from roomtrack.methods.cells.people.voice import ENTRIES

VERSION = 1


def to_text(person: Person, now: float) -> str:
    memory = person.memory
    return json.dumps(
        {
            **memory._asdict(),
            "version": VERSION,
            "time": memory.time - now,
            "voice": memory.voice.round(2).tolist(),
            "z": float(person.position[2]),
        }
    )


def from_text(name: int, text: str, stored_at: float) -> Person | None:
    """None if the text is damaged, or of another version."""
    with suppress(ValueError, TypeError, KeyError):
        stored = json.loads(text)
        numbers = {key: float(stored[key]) for key in ("x", "y", "variance", "walker", "heard")}
        voice = np.array(stored["voice"], float).reshape(2, ENTRIES)
        time, turns = stored_at + float(stored["time"]), max(int(stored["turns"]), 1)
        memory = Memory(time, velocity=(0, 0), turns=turns, voice=voice, **numbers)
        position = np.array([memory.x, memory.y, float(stored["z"])])
        finite = np.isfinite([time, *position, *numbers.values(), *voice.flat]).all()
        if stored["version"] == VERSION and finite:
            return Person(memory, position, np.eye(3) * memory.variance, {name: memory.heard}, name)
    return None
