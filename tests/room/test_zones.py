import csv
import io
import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from matplotlib.figure import Figure
from matplotlib.path import Path as Outline

from roomtrack import Direction, InputError, Track, load_room
from roomtrack.results.drawing import draw_room
from roomtrack.results.writer import write_csv, write_json_lines
from roomtrack.room.writer import write_room
from roomtrack.room.zones import Zone
from roomtrack.room.zoning import Zoning

ROOM = """
[room]
name = "Salle <1>"
size = [6, 5, 3]
[[arrays]]
name = "table"
model = "respeaker-usb-4"
position = [3, 2, 1]
"""
SQUARE = "corners = [[1, 1], [2, 1], [2, 2], [1, 2]]"


@pytest.fixture
def room_with(tmp_path):
    def load(*zones, room=ROOM):
        tables = "".join(f"[[zones]]\n{zone}\n" for zone in zones)
        (tmp_path / "room.toml").write_text(room + tables)
        return load_room(tmp_path / "room.toml")

    return load


def zones_along(room, places, talker=1, zoning=None):
    """Each place's zone, at 20 rows a second; "gone" where the row is dropped."""
    zoning, names = zoning or Zoning(room.zones), []
    for step, (x, y) in enumerate(places):
        row = Track(step / 20, talker, np.array([x, y, 1.2]), np.zeros(3), np.eye(3), True)
        names.append(next((kept.zone for kept in zoning.apply([row])), "gone"))
    return names


@settings(derandomize=True, max_examples=30, deadline=None)
@given(st.integers(0, 2**32), st.integers(3, 12))
def test_polygons_hold_what_matplotlibs_do(seed, count):
    rng = np.random.default_rng(seed)
    angles, radii = np.sort(rng.uniform(0, 2 * np.pi, count)), rng.uniform(0.2, 2, count)
    corners = np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])
    zone, points = Zone("z", tuple(map(tuple, corners))), rng.uniform(-2, 2, (100, 3))
    expected = Outline(corners).contains_points(points[:, :2])
    assert [zone.contains(point) for point in points] == expected.tolist()


def test_heights_boundaries_and_distances(room_with):
    (zone,) = room_with(f"name = 'a'\n{SQUARE}\nheight = [1, 2]").zones
    assert zone.contains([1, 1.5, 2]) and not zone.contains([1.5, 1.5, 0.9])
    assert zone.outside_by([5, 1.5, 6]) == pytest.approx(5)


def test_a_sector_runs_anticlockwise_through_zero(room_with):
    room = room_with("name = 'a'\nazimuth = [330, 30]")
    (zone,) = room.zones
    assert [zone.contains_azimuth("table", a) for a in (329, 331, 0, 30, 31, 180)] == [
        *(False, True, True, True, False, False)
    ]
    assert not zone.contains_azimuth("other", 0)
    assert zone.contains([5, 2.5, 1]) and not zone.contains([1, 2, 1])
    rows = [Direction(0, "table", 1, 10, 0, True), Direction(0, "table", 2, 90, 0, True)]
    assert [row.zone for row in Zoning(room.zones).apply(rows)] == ["a", None]


@pytest.mark.parametrize(
    ("zones", "cause"),
    [
        (["corners = [[1, 1], [7, 1], [2, 2]]"], "corner 2 at .* outside the room"),
        (["corners = [[100, 100], [200, 100], [200, 200]]"], "centimetres"),
        (["corners = [[1, 1], [2, 2], [2, 1], [1, 2]]"], "crossing sides"),
        (["corners = [[1, 1], [3, 1], [3, 3], [2, 1], [1, 3]]"], "crossing sides"),
        (["corners = [[1, 1], [2, 2], [3, 3]]"], "no area"),
        (["corners = [[1, 1], [2, 2], [1, 1]]"], "three or more"),
        (["corners = []"], "three or more"),
        (["corners = [[1, 1, 1], [2, 2, 1], [1, 2, 1]]"], r"two numbers, \[x, y\]"),
        ([SQUARE, SQUARE], "two zones are named 'a'"),
        ([f"{SQUARE}\nheight = [2, 1]"], "lower one first"),
        ([f"{SQUARE}\nheight = [0, 180]"], "outside the room"),
        ([f"{SQUARE}\nignored = true"], "Did you mean 'ignore'"),
        ([f"{SQUARE}\nazimuth = [0, 10]"], "either"),
        (["azimuth = [10, 10]"], "no width"),
        (["azimuth = [0, 10]\narray = 'tabel'"], "Did you mean 'table'"),
    ],
)
def test_mistakes_are_refused_with_the_cause(room_with, zones, cause):
    with pytest.raises(InputError, match=f"room.toml.*{cause}"):
        room_with(*(f"name = 'a'\n{zone}" for zone in zones))


def test_zones_and_the_name_are_written_back(room_with, tmp_path):
    closed = "corners = [[1, 1], [2, 1], [2, 2], [1, 1]]\nheight = [0, 2]\nignore = true"
    room = room_with(f"name = 'a'\n{closed}", "name = 'b'\nazimuth = [-30, 30]")
    write_room(room, tmp_path / "again.toml")
    again = load_room(tmp_path / "again.toml")
    assert again.name == "Salle <1>" and len(again.zones[0].corners) == 3
    assert [vars(zone) for zone in again.zones] == [vars(zone) for zone in room.zones]


def test_jitter_on_a_boundary_keeps_the_zone_but_staying_outside_leaves_it(room_with):
    room = room_with(f"name = 'a'\n{SQUARE}")
    assert set(zones_along(room, [(1.95, 1.5), (2.05, 1.5)] * 50)) == {"a"}
    assert zones_along(room, [(1.95, 1.5), (2.3, 1.5)]) == ["a", None]
    assert zones_along(room, [(1.95, 1.5)] + [(2.05, 1.5)] * 50)[-1] is None


def test_the_smaller_of_two_zones_wins(room_with):
    room = room_with("name = 'all'\ncorners = [[0,0], [6,0], [6,5], [0,5]]", f"name='a'\n{SQUARE}")
    assert zones_along(room, [(3, 3), (1.5, 1.5), (3, 3)]) == ["all", "a", "all"]


def test_an_ignored_source_stays_hidden_at_the_edge_and_hides_nobody(room_with):
    room = room_with(f"name = 'tv'\n{SQUARE}\nignore = true")
    zoning = Zoning(room.zones)
    assert set(zones_along(room, [(1.9, 1.5)] * 60 + [(2.3, 1.5)] * 30, 1, zoning)) == {"gone"}
    assert set(zones_along(room, [(2.1, 1.5)] * 60, 2, zoning)) == {None}
    passing = [(3, 1.5)] * 100 + [(1.9, 1.5)] * 10 + [(2.1, 1.5)]
    assert zones_along(room, passing, 3, zoning)[-2:] == ["gone", None]


def test_directions_among_polygons_are_warned_of_once(room_with, caplog):
    zoning = Zoning(room_with(f"name = 'a'\n{SQUARE}").zones)
    zoning.apply([Direction(0, "table", talker, 200, 0, True) for talker in (1, 2)])
    assert caplog.text.count("as sectors") == 1


def test_zones_are_drawn_on_the_plan(room_with):
    axes = Figure().subplots()
    draw_room(axes, room_with(f"name = 'a'\n{SQUARE}", "name = 'b'\nazimuth = [80, 100]"))
    places = {text.get_text(): text.get_position() for text in axes.texts}
    assert (*places["a"], *places["b"]) == pytest.approx((1.5, 1.5, 3, 3))


def test_names_stay_text_in_the_last_column():
    name = '=1+1,"x"'
    row = Track(0, 1, np.zeros(3), np.zeros(3), np.eye(3), True, name)
    table, lines = io.StringIO(), io.StringIO()
    write_csv([row], table, "positions")
    write_json_lines([row], lines, "positions")
    assert [line[-1] for line in csv.reader(table.getvalue().splitlines())] == ["zone", f"'{name}"]
    assert json.loads(lines.getvalue())["zone"] == name
