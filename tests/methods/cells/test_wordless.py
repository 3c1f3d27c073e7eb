"""What the default's edge sends holds little timing within 200 ms, and costs little delay."""

import numpy as np
import pytest

from roomtrack.methods.cells.edge.clusters import BANDS, STEP_SAMPLES
from roomtrack.methods.cells.edge.front_end import CellFrontEnd
from roomtrack.methods.cells.wordless import SENT_SAMPLES, STEPS, WordlessFrontEnd, spread
from roomtrack.pipeline.recipe import choose_recipe
from tests.methods.cells.rooms import OTHER_SEAT, SEAT, conversation, simulate


@pytest.fixture(scope="module")
def heard_and_sent():
    array, audio = conversation().room.arrays[0], conversation().audio["a"][: 20 * SENT_SAMPLES]
    heard = CellFrontEnd(array, 343).hear(audio.reshape(-1, STEP_SAMPLES, 6))
    front_end = WordlessFrontEnd(array, 343)
    sent = [front_end.push(block) for block in audio.reshape(-1, SENT_SAMPLES, 6)]
    assert all(
        (each[name].dtype, each[name].shape) == (slot.dtype, slot.shape)
        for each in sent
        for name, slot in front_end.layout.items()
    )
    return {name: rows.reshape(20, STEPS, *rows.shape[1:]) for name, rows in heard.items()}, sent


def test_each_cell_sends_only_its_two_most_trusted_vectors(heard_and_sent):
    heard, sent = heard_and_sent
    steady = [n for n in range(20) if np.ptp(heard["grade"][n]) == np.ptp(heard["live"][n]) == 0]
    assert len(steady) > 15
    for n in steady:
        best = np.sort(heard["trust"][n, :, 0, 1], axis=0)[2:]
        assert np.array_equal(np.sort(sent[n]["trust"][:, 0, 1], axis=0), best)


def test_levels_are_means_over_400_ms_and_change_no_more_often(heard_and_sent):
    heard, sent = heard_and_sent
    means = heard["levels"][..., :BANDS].reshape(10, 2 * STEPS, 1, BANDS).mean(axis=1)
    levels = np.array([each["levels"] for each in sent])
    assert abs(levels[1::2] - means).max() <= 0.5
    assert np.array_equal(levels[2::2], levels[1:-1:2])


def test_fusion_gets_four_steps_of_the_edges_own_layout(heard_and_sent):
    heard, sent = heard_and_sent
    steps = spread([sent[5], None])
    assert [step[1] for step in steps] == [None] * STEPS
    for n, (step, _) in enumerate(steps):
        assert {k: v.shape for k, v in step.items()} == {k: v.shape[2:] for k, v in heard.items()}
        assert np.array_equal(step["speech"], heard["speech"][5, n])


def test_a_talker_is_reported_within_350_ms():
    """Counted to the end of the step that reports them, from starts at any phase of a step."""
    delays = []
    for seed in range(4):
        starts = 1 + 2.53 * np.arange(4) + 0.05 * seed
        talkers = [
            {"position": seat, "turns": [[start, start + 1.5] for start in starts[k::2]]}
            for k, seat in enumerate((SEAT, OTHER_SEAT))
        ]
        simulation = simulate(talkers, 11, seed)
        step = choose_recipe(simulation.room).time_after(1)
        times = np.array([row.time for row in simulation.track() if row.active])
        known = np.ceil(times / step - 1e-6) * step
        delays += [known[times > start][0] - start for start in starts]
    assert np.median(delays) <= 0.35
