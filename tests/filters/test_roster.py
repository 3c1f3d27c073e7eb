import numpy as np

from roomtrack.filters.gmphd import Estimate
from roomtrack.filters.roster import Roster


def states(rows, *talkers):
    estimates = [
        Estimate(label, 1, np.array([x, 1, 1, 0, 0, 0]), np.eye(6)) for label, x in talkers
    ]
    return [(row.id, row.active) for row in rows.step(0.0, estimates)]


def test_a_talker_is_held_then_remembered_then_forgotten():
    rows = Roster(np.full(3, 5), 0.1, reach=0.5, memory=1.05)
    history = [states(rows, (7, 1.0))] + [states(rows) for _ in range(11)]
    assert history == [[(1, True)]] * 5 + [[(1, False)]] * 6 + [[]]
    assert states(rows, (8, 1.0)) == [(2, True)]


def test_a_new_label_is_the_lost_talker_nearby_but_not_one_further_off():
    rows = Roster(np.full(3, 5), 0.1, reach=0.5, memory=10)
    states(rows, (1, 1.0))
    for _ in range(20):
        states(rows)
    assert states(rows, (2, 3.0), (3, 1.2), (4, 1.3)) == [(1, True), (2, True)]


def test_without_a_hold_the_active_rows_are_the_estimates():
    rows = Roster(np.full(3, 5), 0.1, reach=0.5, memory=10, hold=0)
    assert [states(rows, (1, 1.0)), states(rows)] == [[(1, True)], [(1, False)]]


def test_the_reach_grows_in_silence_for_those_who_roam():
    for roaming, expected in [(0, 2), (1, 1)]:
        rows = Roster(np.full(3, 5), 0.1, reach=0.5, memory=10, roaming=roaming)
        states(rows, (1, 1.0))
        for _ in range(6):
            states(rows)
        assert (expected, True) in states(rows, (2, 2.0))
