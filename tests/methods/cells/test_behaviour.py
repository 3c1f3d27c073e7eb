"""The default method in simulated rooms, with the faults that real rooms have."""

from dataclasses import replace

import numpy as np
import pytest

from roomtrack import Pipeline
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.room.geometry import rotation
from roomtrack.room.model import MicArray
from roomtrack.room.presets import ring
from roomtrack.room.view import wrapped
from roomtrack_sim import load_scene, render
from tests.methods.cells.rooms import (
    OTHER_SEAT,
    RINGS,
    SEAT,
    conversation,
    figures,
    needs_the_cells_times,
    simulate,
    with_audio,
)


def assert_tracked(found, ospa=0.12):
    assert found["ospa"] < ospa
    assert found["id_f1"] > 0.9


@pytest.mark.parametrize(("method", "ospa"), [("cell-lmb", 0.08), ("cell-phd", 0.15)])
def test_two_talkers(method, ospa):
    assert_tracked(figures(conversation(), method=method), ospa)


@pytest.mark.parametrize("gain", [1e-5, 3e4])
def test_the_level_does_not_matter(gain):
    scaled = with_audio(conversation(), lambda _, audio: audio * np.float32(gain))
    assert figures(scaled)["ospa"] == pytest.approx(figures(conversation())["ospa"], abs=0.005)


@pytest.mark.parametrize("gains", [[0, 1, 1, 1, 1, 1], [1, -1, 1, -1, -1, 1], [1, 3, 1, 0.4, 1, 1]])
def test_dead_inverted_and_unmatched_microphones(gains):
    assert_tracked(figures(with_audio(conversation(), lambda _, audio: audio * np.float32(gains))))


def test_a_search_that_rests_in_mere_noise_wakes_for_speech():
    simulation, rng = conversation(), np.random.default_rng(0)
    level = simulation.audio["a"][:4000].std()
    pipeline = Pipeline(simulation.room, 16_000)
    hiss = {name: rng.normal(0, level, (64_000, 6)) for name in simulation.audio}
    assert not pipeline.push(hiss) and pipeline.estimator.sources.is_hushed
    rested, fresh = pipeline.push(simulation.audio), simulation.track()
    assert rested[0].time - 4 == pytest.approx(fresh[0].time, abs=0.21)
    assert len({row.id for row in rested}) == 2


def test_an_array_that_stops_or_starts_late():
    def cut(name, audio):
        audio[: 24_000 * (name == "b")] = 0
        return audio[:30_000] if name == "a" else audio

    assert_tracked(figures(with_audio(conversation(), cut)))


def test_an_array_that_contradicts_the_rest_is_named_and_left_out(caplog):
    simulation = conversation()
    figures(simulation)
    assert not caplog.text
    arrays = list(simulation.room.arrays)
    turned = (arrays[2].mics - arrays[2].centre) @ rotation(50, 0, 0).T + arrays[2].centre
    arrays[2] = replace(arrays[2], mics=turned)
    assert_tracked(
        figures(replace(simulation, room=replace(simulation.room, arrays=tuple(arrays))))
    )
    assert [record.message[:21] for record in caplog.records] == ["array 'c' contradicts"]


@pytest.mark.parametrize("method", ["cell-lmb", "cell-phd"])
def test_digital_silence_gives_no_tracks(method):
    assert with_audio(conversation(), lambda _, audio: 0 * audio).track(method) == []


@pytest.mark.parametrize("count", [2, 6])
def test_the_same_bursts_on_every_channel_give_no_tracks(count):
    arrays = [{**ring, "count": count} for ring in RINGS]
    simulation = simulate([{"position": SEAT}], 3, arrays=arrays)
    first = simulation.audio["a"][:, :1]
    assert with_audio(simulation, lambda *_: np.tile(first, count)).track() == []


def test_a_fan_is_no_talker():
    fan = {"position": [4.5, 1.5, 0.9], "level_db": -5, "sound": "fan"}
    found = figures(simulate([{"position": SEAT, "turns": [[3, 6]]}], 10, noises=[fan]))
    assert found["ghost_time"] <= 0.5
    assert found["recall"] > 0.85


def test_a_talker_10_db_below_another_is_found():
    talkers = [{"position": SEAT}, {"position": OTHER_SEAT, "gain_db": -10}]
    found = figures(simulate([{**each, "turns": [[0.5, 10]]} for each in talkers], 10))
    assert found["recall"] > 0.85
    assert found["precision"] > 0.95


def test_a_seated_talker_returns_after_30_s_with_the_same_id():
    talkers = [
        {"position": SEAT, "turns": [[0.5, 3], [33.5, 36]]},
        {"position": OTHER_SEAT, "turns": [[5, 12], [25, 30]]},
    ]
    found = figures(simulate(talkers, 36, arrays=RINGS[:3]))
    assert found["id_switches"] == 0
    assert found["id_f1"] > 0.9


def test_flat_arrays_admit_that_height_is_what_they_know_least():
    last = next(row for row in reversed(conversation().track()) if row.id == 1 and row.active)
    deviations = np.sqrt(np.diag(last.covariance))
    assert deviations[2] > max(0.1, *deviations[:2])
    assert (abs(last.position - SEAT) < 2.5 * deviations).all()


def test_single_microphones_round_the_room():
    corners = [[x, y, z] for x, z in ((0.4, 1), (3, 2.2), (5.6, 1.3)) for y in (0.4, 4.6)]
    arrays = [{"name": "walls", "mics": [*corners, [0.3, 2.5, 2.3], [5.7, 2.4, 2.4]]}]
    found = figures(simulate([{"position": SEAT, "turns": [[0.5, 5]]}], 5, arrays=arrays))
    assert found["recall"] > 0.8
    assert found["median_error"] < 0.2


def test_a_hall_with_more_arrays_than_any_talker_is_near():
    spots = [[1.5 + 3.6 * x, 1.5 + 3.5 * y, 1.0] for x in range(4) for y in range(3)]
    arrays = [{**RINGS[0], "name": f"n{k}", "position": spot} for k, spot in enumerate(spots)]
    talkers = [{"position": p, "turns": [[0.5, 4]]} for p in ([3, 3, 1.6], [10.5, 7, 1.3])]
    assert_tracked(figures(simulate(talkers, 4, arrays=arrays, size=(14, 10, 3))))


def test_the_heat_map_is_hottest_at_the_talker():
    simulation = conversation()
    pipeline = Pipeline(simulation.room, simulation.rates)
    for start in range(0, 32_000, 1600):
        pipeline.push(
            {name: sound[start : start + 1600] for name, sound in simulation.audio.items()}
        )
        heat = pipeline.estimator.heat_map()
    row, column = np.unravel_index(heat.argmax(), heat.shape)
    assert heat.min() >= 0
    assert heat.max() == 1
    assert np.hypot(column * 6 / heat.shape[1] - SEAT[0], row * 5 / heat.shape[0] - SEAT[1]) < 0.4


def test_random_observations_give_finite_rows():
    rng, recipe = np.random.default_rng(0), choose_recipe(conversation().room)
    estimator, layout = recipe.estimator(), recipe.layout(recipe.room.arrays[0])

    def garbage():
        return {
            n: rng.integers(0, 256, slot.shape).astype(slot.dtype) for n, slot in layout.items()
        }

    rows = [row for _ in range(30) for row in estimator.step(0, [garbage() for _ in range(4)])]
    assert np.isfinite(estimator.heat_map()).all()
    assert all(np.isfinite([*row.position, *row.covariance.flat]).all() for row in rows)


def talk_among(seed, **settings):
    noise = {"position": [4.4, 1.6, 1.0], "level_db": 0, "sound": "clatter"}
    talkers = [{"position": SEAT, "turns": [[4, 9]]}]
    return figures(simulate(talkers, 20, seed, noises=[noise]), settings=settings)


@pytest.mark.parametrize("seed", range(3))
def test_only_speech_makes_a_talker_unless_any_sound_is_wanted(seed):
    found = talk_among(seed)
    assert found["ghost_time"] <= 0.5
    assert found["recall"] > 0.8
    assert talk_among(seed, any_sound=True)["ghost_time"] > 2


def test_an_edge_of_seven_microphones_sends_at_most_16_kb_a_second():
    recipe = choose_recipe(conversation().room)
    layout = recipe.layout(MicArray("seven", ring(7, 0.04)))
    size = sum(np.prod(slot.shape) * np.dtype(slot.dtype).itemsize for slot in layout.values())
    assert size / recipe.time_after(1) <= 15_500  # the rest is for the messages' framing


def test_turned_arrays_are_trued_up_while_someone_walks():
    path = [[1.6, 1.5, 1.6], [4.4, 1.5, 1.6], [4.4, 3.5, 1.6], [1.6, 3.5, 1.6], [3.5, 2.2, 1.6]]
    simulation, found = simulate([{"path": path, "turns": [[0.3, 16]]}], 16), {}
    arrays = list(simulation.room.arrays)
    turned = (arrays[2].mics - arrays[2].centre) @ rotation(-5, 0, 0).T + arrays[2].centre
    arrays[2] = replace(arrays[2], mics=turned)
    mismeasured = replace(simulation, room=replace(simulation.room, arrays=tuple(arrays)))
    mismeasured.track(on_finish=lambda pipeline: found.update(pipeline.estimator.corrections()))
    assert found.pop("c").turn_deg == pytest.approx(5, abs=1.5)
    assert all(abs(other.turn_deg) < 1.5 for other in found.values())


@pytest.mark.parametrize("error", [-0.3, 0.3])
def test_a_size_that_is_wrong_does_little_harm(error):
    simulation = conversation()
    wrong = replace(simulation.room, size=simulation.room.size + error)
    assert_tracked(figures(replace(simulation, room=wrong)), 0.08)


def test_the_ellipse_is_long_on_the_line_between_two_arrays():
    arrays = [{**RINGS[0], "name": n, "position": [x, 2.5, 1.2]} for n, x in (("a", 1), ("b", 5))]
    rows = simulate([{"position": [3, 2.5, 1.25]}], 4, arrays=arrays).track()
    covariance = next(row for row in reversed(rows) if row.active).covariance
    assert covariance[0, 0] > 9 * covariance[1, 1]


@needs_the_cells_times
def test_the_demos_heights_are_usable():
    simulation = render(load_scene("demo"), 0)
    rows = [row for row in simulation.track() if row.active]
    assert len({row.id for row in rows}) == 3
    for truth in simulation.truth.values():
        gaps = np.array([row.position - truth.at(np.array([row.time]))[0] for row in rows])
        assert abs(np.median(gaps[np.hypot(*gaps.T[:2]) < 0.3, 2])) < 0.2


def test_a_spanning_array_whose_coordinates_are_15_cm_off():
    corners = [[x, y, z] for x, z in ((0.4, 1), (3, 2.2), (5.6, 1.3)) for y in (0.4, 4.6)]
    arrays = [{"name": "walls", "mics": [*corners, [0.3, 2.5, 2.3], [5.7, 2.4, 2.4]]}]
    simulation = simulate([{"position": SEAT, "turns": [[0.5, 5]]}], 5, arrays=arrays)
    errors = np.random.default_rng(0).standard_normal((8, 3))
    (array,) = simulation.room.arrays
    mics = array.mics + 0.15 * errors / np.linalg.norm(errors, axis=1, keepdims=True)
    room = replace(simulation.room, arrays=(replace(array, mics=mics),))
    assert figures(replace(simulation, room=room))["recall"] > 0.8


def test_rows_depend_on_no_later_sound():
    def rows(simulation):
        return [(r.time, r.id, *r.position, r.active) for r in simulation.track() if r.time <= 3]

    assert rows(with_audio(conversation(), lambda _, audio: audio[:49_600])) == rows(conversation())


@pytest.fixture(scope="module")
def under_a_ceiling_array():
    array = {**RINGS[0], "position": [3, 2.5, 2.8]}
    simulation = simulate([{"position": [3.1, 2.6, 1.2], "turns": [[0.5, 6]]}], 6, arrays=[array])
    return [row for row in simulation.track() if row.active]


def test_a_talker_right_under_a_ceiling_array_is_followed(under_a_ceiling_array):
    rows = [row for row in under_a_ceiling_array if row.id == 1]
    assert len(rows) > 45
    assert np.median([row.elevation_deg for row in rows]) < -75


@needs_the_cells_times
def test_their_echo_is_no_second_direction(under_a_ceiling_array):
    assert {row.id for row in under_a_ceiling_array} == {1}


def test_directions_of_two_talkers_from_each_array():
    simulation = conversation()
    rows = [row for row in simulation.track("cell-directions") if row.active]
    for array in simulation.room.arrays:
        true = np.degrees(np.angle((np.array([SEAT, OTHER_SEAT]) - array.centre) @ [1, 1j, 0]))
        errors = abs(
            wrapped(np.array([[r.azimuth_deg] for r in rows if r.array == array.name]) - true)
        )
        assert np.mean(errors.min(axis=1) < 8) > 0.9
        assert (errors < 8).sum(axis=0).min() > 17
