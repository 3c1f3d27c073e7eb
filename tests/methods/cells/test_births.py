"""When a newborn source may take the place of another."""

import numpy as np
import pytest

from roomtrack.methods.cells.fusion import bank as slot
from roomtrack.methods.cells.fusion import births
from roomtrack.methods.cells.fusion.evidence import HISTORY
from roomtrack.methods.cells.fusion.motion import SUMMARY
from roomtrack.methods.cells.parts import CellSettings, room_sources
from roomtrack.methods.cells.tuning import Tuning
from tests.methods.cells.rooms import SEAT, conversation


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
