import pytest
from hypothesis import given
from hypothesis import strategies as st

from roomtrack.events.kinds import Sighting
from roomtrack.events.minutes import Minutes


def floors(*turns):
    """When the floor passes, and to whom, among (id, start, end) stretches of being active."""
    minutes, found = Minutes(), []
    for step in range(400):
        active = {talker for talker, start, end in turns if start <= step / 20 < end}
        seen = [Sighting(talker, talker in active, None, (1, 1, 1)) for talker in (1, 2)]
        events = minutes.step(step / 20, seen).events
        found += [(event.time, event.id) for event in events if event.kind == "floor"]
    return found


def test_the_floor_is_taken_by_speaking_and_given_up_by_silence():
    assert floors((1, 0, 5), (2, 5.5, 8)) == [(1.15, 1), (6.65, 2), (10.95, None)]


def test_a_murmur_takes_it_neither_during_a_turn_nor_in_a_pause():
    assert floors((1, 0, 5), (2, 2, 3.1), (2, 5.2, 6.3), (1, 7, 20)) == [(1.15, 1)]


def test_an_overlap_takes_it_when_the_holder_stops_or_is_talked_down():
    assert floors((1, 0, 5), (2, 3.5, 20))[1:] == [(5.0, 2)]
    assert floors((1, 0, 20), (2, 4, 9))[1:] == [(6.5, 2), (9.0, 1)]


def test_the_old_holders_murmur_does_not_keep_it():
    assert floors((1, 0, 4), (2, 4, 20), (1, 5, 6))[1:] == [(5.15, 2)]


def test_a_turn_has_its_mean_direction_across_north():
    minutes = Minutes()
    for step, azimuth in enumerate([350, 20]):
        minutes.step(step / 20, [Sighting(1, True, None, None, "a", azimuth)])
    assert minutes.close().turns[0].azimuth_deg == pytest.approx(5)


states = st.none() | st.tuples(st.booleans(), st.sampled_from([None, "a", "b"]))


@given(st.lists(st.tuples(st.sampled_from([0.5, 0.5, 0.5, 9, -9]), states, states), max_size=40))
def test_following_the_events_gives_each_talkers_state(steps):
    minutes, time, speaking, zones = Minutes(), 0, set(), {}

    def follow(news):
        for event in news.events:
            if event.kind in ("started", "stopped"):
                assert (event.id in speaking) == (event.kind == "stopped")
                speaking.symmetric_difference_update({event.id})
            elif event.kind == "entered":
                assert event.id not in zones
                zones[event.id] = event.zone
            elif event.kind == "left":
                assert zones.pop(event.id) == event.zone
        assert all(turn.start <= turn.end for turn in news.turns + news.parts)

    for gap, *talkers in steps:
        time += gap
        seen = [Sighting(n, *state, (1, 1, 1)) for n, state in enumerate(talkers, 1) if state]
        follow(minutes.step(time, seen))
        assert speaking == {each.id for each in seen if each.active}
        assert zones == {each.id: each.zone for each in seen if each.zone}
    follow(minutes.close())
    assert not speaking and not zones
