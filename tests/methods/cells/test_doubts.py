"""What is held for and against a source, beyond the judge's word."""

import numpy as np
import pytest

from roomtrack.methods.cells.fusion import bank as slot
from roomtrack.methods.cells.fusion import births, places
from roomtrack.methods.cells.fusion.evidence import HISTORY
from roomtrack.methods.cells.fusion.motion import SUMMARY
from roomtrack.methods.cells.parts import CellSettings, room_sources
from roomtrack.methods.cells.people.people import ENDS, STARTS
from roomtrack.methods.cells.people.sightings import speech_log_odds
from roomtrack.methods.cells.tuning import Tuning
from tests.methods.cells.rooms import SEAT, conversation


def log_odds(speaks, sounds, spoke, clattered, talked=0):
    history = np.zeros(places.TALLIES)
    history[[places.SPOKE, places.CLATTERED, places.TALKED]] = spoke, clattered, talked
    return speech_log_odds(np.array([speaks, sounds]), history)


def test_a_sure_sound_that_is_barely_speech_is_doubted_only_where_there_has_been_clatter():
    assert log_odds(1.0, 4.0, spoke=0, clattered=3) < ENDS
    assert log_odds(1.0, 4.0, spoke=0, clattered=0) == 1.0
    assert log_odds(1.0, 4.0, spoke=10, clattered=0.2) > STARTS


def test_an_unusual_voice_that_the_judge_has_accepted_is_not_doubted():
    assert log_odds(1.0, 4.0, spoke=1, clattered=3, talked=3) == 1.0


def test_faint_speech_is_not_doubted_even_there():
    assert log_odds(1.0, 1.3, spoke=0, clattered=10) == 1.0


@pytest.mark.parametrize(
    ("speaking", "strength", "replaced"), [(0.0, 7.0, True), (0.9, 7.0, False), (0.9, 40.0, True)]
)
def test_only_a_strong_newborn_takes_the_place_of_a_masked_talker(speaking, strength, replaced):
    tuning = Tuning()
    sources = room_sources(conversation().room, CellSettings(), tuning)
    bank = sources.bank
    bank.means[:2, SUMMARY, :3] = SEAT, np.add(SEAT, [0.2, 0, 0])
    bank.tallies[0, [slot.SERIAL, slot.VIGOUR, slot.SPEAKING]] = 1, 0.2, speaking
    known, model = (sources.rivals, sources.places), (sources.space.bounds, tuning)
    assert births.admit(bank, 1, *known, 0, strength, HISTORY, 6.4, *model) == replaced
    assert bank.tallies[0, slot.SERIAL] == (not replaced)
