"""Arrays that are turned during a meeting, and lines that cannot tell a talker from their image."""

import numpy as np
import pytest

from roomtrack.methods.bernoulli.fusion.tracker import FilterModel, FusionModels
from roomtrack.methods.bernoulli.fusion.turning import TurnWatch
from roomtrack.methods.bernoulli.parts import CellSettings, room_tracker
from roomtrack.results.trajectory import from_rows
from roomtrack.room.geometry import rotation
from roomtrack.room.presets import ring
from tests.methods.cells.rooms import (
    CORNERS,
    OTHER_SEAT,
    RINGS,
    SEAT,
    conversation,
    simulate,
    with_audio,
)

SEATS = np.array([[2, 2], [4, 3], [3, 1.5]])


def watched(places, turned_by):
    """The turns that are found as people speak from `places`, while array 1 is turned."""
    tracker = room_tracker(
        conversation().room, CellSettings(), FusionModels.load(None), FilterModel()
    )
    watch, rng = TurnWatch(tracker), np.random.default_rng(0)
    rays = places[:, None] - np.array(list(CORNERS.values()))[:, :2]
    azimuths = np.arctan2(rays[..., 1], rays[..., 0]) + rng.normal(0, 0.015, rays.shape[:2])
    azimuths[:, 1] -= turned_by
    return [turn for step, own in enumerate(azimuths) if (turn := watch.add(step, own.tolist()))]


@pytest.mark.parametrize("angle", [0.35, -1.2])
def test_a_turn_shows_once_two_people_have_spoken_again(angle):
    turn, *_ = watched(np.tile(SEATS.repeat(12, axis=0), (2, 1)), angle * (np.arange(72) >= 36))
    assert turn == pytest.approx((1, angle, 36), abs=0.02)


def test_someone_who_moves_along_three_arrays_bearings_turns_nothing():
    assert not watched(
        np.r_[SEATS.repeat(12, axis=0), [SEATS[0]] * 40], 0.4 * (np.arange(76) >= 36)
    )


@pytest.mark.parametrize("seed", range(2))
def test_talkers_are_found_in_their_seats_after_an_array_was_turned(seed, caplog):
    turns = [[start, start + 2.6] for start in np.arange(0.3, 18, 3).tolist()]
    talkers = [
        {"position": SEAT, "turns": turns[::2]},
        {"position": OTHER_SEAT, "turns": turns[1::2]},
    ]
    before = simulate(talkers, 18, seed, RINGS[:3])
    mics = ring(6, 0.046) @ rotation(40, 0, 0).T + CORNERS["b"]
    after = simulate(talkers, 18, seed, [RINGS[0], {"name": "b", "mics": mics.tolist()}, RINGS[2]])
    knocked = with_audio(
        before, lambda name, audio: np.r_[audio[:96_000], after.audio[name][96_000:]]
    )
    late = from_rows(row for row in knocked.track("next-lmb") if row.active and row.time > 15.9)
    [path] = late.values()
    assert np.median(path.positions, axis=0)[:2] == pytest.approx(OTHER_SEAT[:2], abs=0.15)
    assert any(f"'b' was turned by about +{angle} " in caplog.text for angle in range(35, 46))


def test_the_stated_spread_reaches_a_mirror_image():
    """Both lines lie along y = 2.5, so nothing tells y = 1.5 from y = 3.5."""
    lines = [
        {"name": name, "shape": "line", "count": 4, "spacing": 0.05, "position": [x, 2.5, 1.2]}
        for name, x in (("a", 1.8), ("b", 4.2))
    ]
    rows = simulate([{"position": [3.2, 1.5, 1.2]}], 3, 0, lines).track("next-lmb")
    variances = np.median([row.covariance.diagonal() for row in rows if row.active], axis=0)
    assert variances[1] > 0.7**2 > 4 * variances[0]
