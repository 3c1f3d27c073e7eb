"""Naming turns, on made-up sightings."""

import json
from functools import partial
from itertools import count

import numpy as np
import pytest
from numpy.testing import assert_allclose

from roomtrack.methods.bernoulli.edge.clusters import STEP
from roomtrack.methods.bernoulli.edge.voice import BANDS
from roomtrack.methods.bernoulli.people import voice
from roomtrack.methods.bernoulli.people.habits import HABITS_MODEL, Habits
from roomtrack.methods.bernoulli.people.people import People
from roomtrack.methods.bernoulli.people.turns import Sighting
from roomtrack.models.files import as_floats, load_model

HABITS, VOICES = Habits(**as_floats(load_model(HABITS_MODEL))), load_model(voice.VOICE_MODEL)
HEARS = np.ones(1, np.float32)


def summary(tilt, bump, pitch):
    bands = np.arange(BANDS) - BANDS / 2
    return np.array([[*(tilt * bands + bump * np.sin(bands)), pitch]], np.int8)


LOW, HIGH, CHILD = summary(-1.2, 4, 25), summary(-0.45, -4, 75), summary(-0.75, 0, 107)


def heard(sound, steps=10):
    found = voice.new_voice()
    for _ in range(steps):
        voice.add_step(found, sound, HEARS, 1.0, 1.0)
    return found


def test_voices_differ_by_shape_and_pitch():
    low, high = heard(LOW), heard(HIGH)
    likeness = partial(voice.VoiceLikeness(VOICES, HABITS), low)
    assert likeness(high) < -2 < 1 < likeness(low)
    assert likeness(voice.new_voice()) == pytest.approx(0, abs=0.05)
    assert_allclose(voice.joined(low, high)[1], (low[1] + high[1]) / 2, atol=1e-6)


class Room:
    def __init__(self, first_id=1, is_ignored=lambda _: False):
        self.people = People(48, 120, HABITS, VOICES, count(first_id).__next__, is_ignored)
        self.label, self.rows = 0, []

    def speak(self, seconds, start, sound, end=None, same_source=False):
        """The id at the end of a turn."""
        self.label += not same_source
        velocity = np.append(np.subtract(end or start, start), 0) / seconds
        for place in np.linspace(start, end or start, round(seconds / STEP)):
            state = np.append(place, 1.2), velocity, 0.05**2 * np.eye(3), float(not end)
            sighting = Sighting(self.label, 5, *state, True, 30, 0.6, sound, HEARS)
            self.rows = self.people.step(0, [sighting])
        (speaker,) = (row.id for row in self.rows if row.active)
        return speaker

    def wait(self, seconds):
        for _ in range(round(seconds / STEP)):
            self.rows = self.people.step(0, [])


def test_a_seat_is_remembered_for_hours_after_its_rows_have_ended():
    room = Room()
    assert [room.speak(5, (2, 2), LOW), room.speak(5, (3, 2), HIGH)] == [1, 2]
    room.wait(100)
    assert [(row.id, row.active) for row in room.rows] == [(1, False), (2, False)]
    room.wait(2 * 3600)
    assert room.rows == []
    assert [room.speak(2, (3.1, 2), HIGH), room.speak(2, (2, 2.1), LOW)] == [2, 1]


def test_voices_follow_two_who_swapped_seats_in_silence():
    room = Room()
    for _ in range(3):
        room.speak(5, (2, 2), LOW), room.speak(5, (4, 3.5), HIGH)
    room.wait(130)
    assert [room.speak(4, (4, 3.5), LOW), room.speak(4, (2, 2), HIGH)] == [1, 2]


def test_a_walker_who_pauses_is_the_same_walker_and_a_stranger_is_not():
    room = Room()
    room.speak(4, (1, 1), LOW, end=(3.5, 1))
    room.wait(3)
    assert room.speak(3, (5, 2), LOW, end=(5, 4)) == 1
    room.wait(3)
    assert room.speak(3, (4, 5), CHILD) == 2


def test_a_source_that_slides_to_the_next_speaker_does_not_drag_the_id():
    room = Room()
    for _ in range(2):
        room.speak(4, (2.9, 2), HIGH), room.speak(4, (2, 2), LOW)
    room.speak(0.4, (2, 2), HIGH, end=(2.9, 2), same_source=True)
    assert room.speak(2, (2.9, 2), HIGH, same_source=True) == 1
    assert_allclose(room.rows[1].position[:2], (2, 2), atol=0.1)
    assert room.speak(2, (2, 2), LOW) == 2


def test_later_turns_undo_a_wrong_guess_that_a_murmur_was_a_neighbours():
    room = Room()
    room.speak(0.6, (2, 2), LOW)
    room.wait(2)
    assert room.speak(3, (2.9, 2), LOW) == 1  # so far, someone who moved is as likely as two
    ids = []
    for x in (2, 2.9) * 3:
        room.wait(2)
        ids.append(room.speak(3, (x, 2), LOW))
    assert ids[2:] in ([1, 2, 1, 2], [2, 1, 2, 1])


def test_a_sitter_who_gets_up_while_speaking_keeps_their_id():
    room = Room()
    room.speak(4, (2, 2), LOW)
    assert room.speak(4, (2, 2), LOW, end=(5, 2), same_source=True) == 1


def test_a_slow_walker_who_speaks_in_snatches_keeps_their_id():
    room, ids = Room(), set()
    for step in range(8):
        ids.add(room.speak(0.6, (2 + 0.3 * step, 2), HIGH if step % 2 else LOW))
        room.wait(0.4)
    assert ids == {1}


def test_a_sitter_who_pauses_for_breath_is_no_likelier_to_walk():
    room = Room()
    for _ in range(4):
        room.speak(3, (2, 2), LOW)
        room.wait(0.6)
    assert json.loads(room.people.memories()[1])["walker"] < HABITS.walkers / 2


def test_a_television_in_an_ignored_zone_takes_nobodys_id():
    for is_ignored, expected in ((lambda _: False, 1), (lambda position: position[0] > 4, 2)):
        room = Room(is_ignored=is_ignored)
        room.speak(4, (1, 1), LOW, end=(3.5, 1))
        room.wait(2)
        assert room.speak(2, (4.3, 1), LOW) == expected


def test_people_outlast_a_restart_and_damaged_memories_are_passed_over():
    before, after = Room(), Room(first_id=9)
    before.speak(4, (2, 2), LOW), before.speak(4, (4, 2), HIGH)
    memories = before.people.memories()
    damaged = {3: "", 4: "[]", 5: "{}", 6: memories[1].replace('"x": 2', '"x": NaN, "was": 2')}
    after.people.recall({**memories, **damaged}, away=30)
    assert [after.speak(2, (4, 2), HIGH), after.speak(2, (2, 2), LOW)] == [2, 1]
    assert after.speak(3, (6, 5), CHILD) == 9
    assert [row.id for row in after.rows] == [1, 2, 9]


def test_people_stored_by_release_0_2_keep_their_seats():
    stored = {"version": 1, "time": -2.0, "x": 4, "y": 2, "z": 1.2, "variance": 0.003}
    stored |= {"velocity": [0, 0], "walker": 0.1, "turns": 3, "heard": 20, "voice": [[9] * 49] * 2}
    room = Room(first_id=9)
    room.people.recall({5: json.dumps(stored)}, away=30)
    assert room.speak(2, (4, 2), HIGH) == 5
