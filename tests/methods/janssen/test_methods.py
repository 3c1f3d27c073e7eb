import json

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from roomtrack import InputError
from roomtrack.methods.janssen.wgmm import PRESETS
from roomtrack.pipeline.recipe import choose_recipe
from tests.methods.janssen.waves import (
    LINE,
    RATE,
    SEVEN,
    TETRAHEDRON,
    active_by_id,
    apart,
    follow,
    plane_wave,
    ring,
    room_of,
    syllables,
    walking_wave,
    with_hiss,
)

VARIANTS = {
    "default": {},
    "madhu": {"method": "madhu"},
    **{name: {"preset": name} for name in PRESETS},
}
every_variant = pytest.mark.parametrize("variant", VARIANTS.values(), ids=VARIANTS)


def turned(mics, **angles):
    return Rotation.from_euler("".join(angles), list(angles.values()), degrees=True).apply(mics)


@every_variant
def test_a_talker_passing_north_keeps_its_id(variant):
    audio = with_hiss(walking_wave(SEVEN, syllables(3), 335, 385))
    found = follow(room_of(SEVEN), audio, **variant)
    if variant.get("method") == "madhu":  # which has no guard against grating lobes
        found = [row for row in found if apart(row.azimuth_deg, 0) < 90]
    (rows,) = active_by_id(found).values()
    assert rows[0].time < 0.7 and rows[-1].time > 2.9
    assert rows[0].azimuth_deg > 330 and 10 < rows[-1].azimuth_deg < 30


@every_variant
@pytest.mark.parametrize("fault", ["dead", "all but one dead", "duplicated", "mono", "very loud"])
def test_faulty_channels_give_finite_rows(variant, fault):
    audio = plane_wave(SEVEN, syllables(0.9), 70)
    audio = {
        "dead": audio * [1, 0, 1, 1, 0, 1, 1],
        "all but one dead": audio * [0, 1, 0, 0, 0, 0, 0],
        "duplicated": audio[:, [0, 1, 1, 3, 4, 5, 6]],
        "mono": audio[:, [0] * 7],
        "very loud": audio * 2**31,
    }[fault]
    with np.errstate(divide="raise", invalid="raise", over="raise"):
        rows = follow(room_of(SEVEN), audio, **variant)
    assert np.isfinite([(row.azimuth_deg, row.elevation_deg) for row in rows]).all()
    if fault in ("mono", "all but one dead"):
        assert not rows
    elif fault != "duplicated" and not variant:
        assert rows and max(apart(row.azimuth_deg, 70) for row in rows) < 3


@every_variant
def test_silence_and_missing_observations_give_no_rows(variant):
    room = room_of(SEVEN)
    assert not follow(room, np.zeros((RATE // 2, 7)), **variant)
    settings = dict(variant)
    recipe = choose_recipe(room, settings.pop("method", "wgmm"), settings)
    assert recipe.estimator().step(1.0, [None]) == []


@every_variant
def test_observations_fit_the_link_and_settings_survive_it(variant):
    settings = dict(variant)
    recipe = choose_recipe(room := room_of(SEVEN), settings.pop("method", "wgmm"), settings)
    layout = recipe.layout(room.arrays[0]).values()
    size = sum(np.dtype(slot.dtype).itemsize * np.prod(slot.shape) for slot in layout)
    assert size / recipe.time_after(1) < 28_000
    sent = json.loads(recipe.settings.model_dump_json())
    assert choose_recipe(room, recipe.name, sent).settings == recipe.settings


@pytest.mark.parametrize(
    ("mics", "azimuth", "elevation", "mirror"),
    [
        (ring(4, 0.032), 200, 30, None),
        (ring(8, 0.1), 13, 20, None),
        (ring(6, 0.046) + np.array([0, 0, 2.7]), 300, -35, None),
        (turned(TETRAHEDRON, x=20, y=50, z=10), 123, -25, None),
        (turned(SEVEN, y=30), 180, 10, 180),
        (turned(SEVEN, y=90), 30, 10, 150),
        (LINE, 60, 0, 300),
        (turned(LINE, z=90), 150, 0, 30),
        (LINE[[0, 3]], 120, 0, 240),
        (LINE[[0, 3]] * 8, 65, 0, 295),
    ],
    ids=[
        "ring",
        "wide",
        "ceiling",
        "solid",
        "sloping",
        "upright",
        "line",
        "turned-line",
        "pair",
        "wide-pair",
    ],
)
def test_any_array_finds_a_talker_in_the_rooms_frame(mics, azimuth, elevation, mirror):
    audio = with_hiss(plane_wave(mics, syllables(1.2), azimuth, elevation))
    (rows,) = active_by_id(follow(room_of(mics), audio)).values()
    assert apart(rows[-1].azimuth_deg, azimuth) < 2
    assert abs(rows[-1].elevation_deg - elevation) <= 4
    found = rows[-1].mirror_azimuth_deg
    assert found is None if mirror is None else apart(found, mirror) < 2


def test_a_line_on_a_wall_reports_the_side_that_faces_the_room():
    mics = LINE + np.array([2, 3.9, 1])
    audio = with_hiss(plane_wave(mics, syllables(1), 250))
    last = follow(room_of(mics, size=np.array([4, 4, 3])), audio)[-1]
    assert (apart([last.azimuth_deg, last.mirror_azimuth_deg], [250, 110]) < 2).all()


def test_arrays_share_no_ids():
    layouts = SEVEN, ring(4, 0.032) + 3
    audios = [
        with_hiss(sum(plane_wave(mics, syllables(1.5, k), a) for k, a in enumerate(azimuths)))
        for mics, azimuths in zip(layouts, ((40, 90), (200, 310)), strict=True)
    ]
    tracks = active_by_id(follow(room_of(*layouts), *audios))
    assert sorted(tracks) == [1, 2, 3, 4]
    found = {(rows[-1].array, round(rows[-1].azimuth_deg, -1)) for rows in tracks.values()}
    assert found == {("a", 40), ("a", 90), ("b", 200), ("b", 310)}


def test_a_fan_is_no_talker_and_a_silent_talker_is_remembered():
    fan = plane_wave(SEVEN, np.random.default_rng(5).normal(0, 0.005, 7 * RATE), 250)
    voice = syllables(7, start=1, stop=2.4) + syllables(7, start=5.5)
    rows = follow(room_of(SEVEN), with_hiss(fan + plane_wave(SEVEN, voice, 30)))
    assert {row.id for row in rows} == {1}
    assert max(np.diff([row.time for row in rows])) <= 0.1
    assert not any(row.active for row in rows if 3.1 < row.time < 5.5)
    assert all(row.active for row in rows if row.time < 2.8 or row.time > 5.7)


def test_rows_do_not_depend_on_later_audio():
    audio = with_hiss(plane_wave(SEVEN, syllables(1.5), 70))
    whole, start = (follow(room_of(SEVEN), part) for part in (audio, audio[:RATE]))
    assert start and whole[: len(start)] == start


@pytest.mark.parametrize(
    ("mics", "settings", "complaint"),
    [
        (np.zeros((1, 3)), {}, "two or more microphones"),
        (SEVEN * 100, {}, "roomtrack track"),
        (LINE[:, ::-1], {}, "upright line"),
        (SEVEN, {"low_hz": 3000, "high_hz": 2000}, "high_hz must be above"),
        (SEVEN, {"preset": "per-band"}, "per-band-ds"),
    ],
)
def test_what_cannot_work_is_refused(mics, settings, complaint):
    with pytest.raises(InputError, match=complaint):
        follow(room_of(mics), np.zeros((512, len(mics))), **settings)
