"""A source's own sound, for levels and cells whose answers are known."""

import numpy as np
import pytest

from roomtrack.methods.cells.edge.clusters import BANDS, CELLS
from roomtrack.methods.cells.edge.levels import LEVEL_UNIT_DB
from roomtrack.methods.cells.edge.pitch import CODES_PER_SEMITONE
from roomtrack.methods.cells.fusion import bank as slot
from roomtrack.methods.cells.fusion.timbre import TIMBRE, describe_timbres, new_timbres
from roomtrack.methods.cells.parts import CellSettings, room_sources
from roomtrack.methods.cells.tuning import Tuning
from tests.methods.cells.rooms import conversation

BASS = np.arange(CELLS) < CELLS // 2


def described(steps, born_at=0):
    """Of one source after `steps`: its cells, the codes of bass and treble, and of the pitch."""
    sources = room_sources(conversation().room, CellSettings(), Tuning())
    bank, heard = sources.bank, sources.evidence.heard
    timbres = new_timbres(len(heard.levels))
    bank.near[0], bank.tallies[0, slot.SERIAL] = np.arange(len(heard.levels)), 1
    for at, (cells, bass, treble, pitch) in enumerate(steps):
        bank.joined[0, -1], bank.tallies[0, slot.AGE] = 1e6 * cells, at not in (0, born_at)
        heard.levels[:] = np.repeat([bass, treble, pitch], [BANDS // 2, BANDS // 2, 1])
        describe_timbres(timbres, bank, heard)
    return dict(zip(TIMBRE, timbres.described[0], strict=True))


@pytest.mark.parametrize(("cells", "rise"), [(BASS, -4), (~BASS, 12)])
def test_a_decay_and_an_onset_at_once_each_show_in_their_own_source(cells, rise):
    found = described([(cells, 100, 100, 0), (cells, 96, 112, 0)])
    assert found["own_rise"] == pytest.approx(rise * LEVEL_UNIT_DB, rel=0.01)


def test_a_held_note_is_told_from_a_glide():
    held = described([(BASS, 100, 100, 80)] * 2)
    glide = described([(BASS, 100, 100, 80), (~BASS, 100, 100, 80 + CODES_PER_SEMITONE)])
    assert (held["cells_as_last"], held["pitch_step"]) == pytest.approx((6, 1), rel=0.01)
    assert (glide["cells_as_last"], glide["pitch_step"]) == pytest.approx((0, 5))


def test_the_recorders_gain_does_not_count():
    levels = np.random.default_rng(0).integers(60, 120, (12, 2))
    quiet, loud = (described([(BASS, *each + gain, 50) for each in levels]) for gain in (0, 70))
    assert quiet == pytest.approx(loud, abs=1e-3)


def test_a_newborn_keeps_nothing_of_its_slots_last_source():
    later = [(BASS, 90, 90, 40), (BASS, 99, 80, 45)]
    first, second = (
        described([(cells, 120, 70, pitch), *later], born_at=1)
        for cells, pitch in ((BASS, 0), (~BASS, 150))
    )
    assert first == second
