import numpy as np
import pytest

from roomtrack.core.errors import InputError
from roomtrack.core.messages import RATE
from roomtrack.methods import find_method
from roomtrack.pipeline.recipe import choose_recipe
from tests.methods.tdoa.free_field import (
    LEFT,
    RIGHT,
    WALL_PAIRS,
    active_at,
    babble,
    hear,
    ring,
    room_of,
    track,
)

METHODS = ["duet-rfs", "gcc-rfs", "trinicon-swarm"]
ROOM = room_of(WALL_PAIRS)


@pytest.fixture(scope="module")
def talk():
    """Both speak, the right one pauses from 1.5 to 3 s, and both speak again."""
    return hear(ROOM, [(LEFT, babble(4.5, 1)), (RIGHT, babble(4.5, 2, [(0, 1.5), (3, 4.5)]))])


def id_at(found, place, within=0.2):
    (number,) = [k for k, position in found.items() if np.hypot(*(position - place[:2])) < within]
    return number


@pytest.mark.parametrize(
    ("method", "settings"),
    [(method, {}) for method in METHODS]
    + [("trinicon-swarm", {"tracker": "particle"}), ("duet-rfs", {"favour_onsets": False})],
)
def test_two_talkers_keep_their_ids_through_a_pause(talk, method, settings):
    rows = track(ROOM, talk, method, **settings)
    before, during, after = (active_at(rows, time) for time in (1.4, 2.8, 4.4))
    assert (len(before), len(during), len(after)) == (2, 1, 2)
    assert id_at(before, LEFT) == id_at(during, LEFT) == id_at(after, LEFT)
    assert id_at(before, RIGHT) == id_at(after, RIGHT)


def test_plain_triangulation_finds_both_where_there_is_no_echo(talk):
    found = active_at(track(ROOM, talk, "trinicon-swarm", tracker="triangulation"), 1.4)
    assert id_at(found, LEFT) != id_at(found, RIGHT)


def test_a_pause_settles_which_of_two_pairs_four_crossings_are_talkers():
    room = room_of(WALL_PAIRS[:2])
    for left, right in [([2, 1.4], [3.2, 2.6]), ([2, 2.6], [3.2, 1.4])]:
        left, right = np.array([*left, 1.5]), np.array([*right, 1.5])
        audio = hear(room, [(left, babble(3, 1)), (right, babble(3, 2, [(1, 3)]))])
        found = active_at(track(room, audio, "trinicon-swarm"), 2.9)
        assert id_at(found, left, 0.3) != id_at(found, right, 0.3)


def test_the_swarm_extrapolates_a_walker_through_a_pause():
    recipe = choose_recipe(ROOM, "trinicon-swarm", {"extrema": 1})
    estimator = recipe.estimator()
    for step in range(1, 111):
        place = np.array([1 + 0.4 * recipe.time_after(step), 1.5, 1.5])
        ranges = np.linalg.norm(WALL_PAIRS - place, axis=2) / 343
        seen = [
            {"delays": np.array([[first - second, 0]]), "drops": np.array([[5.0 * (step < 94), 0]])}
            for first, second in ranges
        ]
        rows = estimator.step(0, seen)
    assert [row.active for row in rows] == [False]
    assert np.linalg.norm(rows[0].position - place) < 0.2  # standing still would be 0.43 m off


@pytest.mark.parametrize("method", METHODS)
def test_arrays_of_any_size_can_be_mixed(method):
    room = room_of([ring(0.5, 0.5), ring(4.5, 0.5, 4), WALL_PAIRS[2], [[0.2, 3.5, 1]]])
    found = active_at(track(room, hear(room, [(RIGHT, babble(2, 1))]), method), 1.9)
    assert list(found) == [id_at(found, RIGHT, 0.3)]


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fault", ["silence", "noise", "dead", "copied"])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_faulty_audio_gives_no_talker(talk, method, fault):
    rng = np.random.default_rng(0)
    spoil = {
        "silence": np.zeros_like,
        "noise": lambda sound: rng.standard_normal(sound.shape),
        "dead": lambda sound: sound * [1, 0],
        "copied": lambda sound: sound[:, [0, 0]],
    }[fault]
    assert (
        track(ROOM, {name: spoil(sound[: 2 * RATE]) for name, sound in talk.items()}, method) == []
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_other_pairs_carry_on_past_a_copied_channel(talk, method):
    rows = track(ROOM, {**talk, "a0": talk["a0"][:, [0, 0]]}, method)
    assert all(
        np.isfinite(row.position).all() and np.isfinite(row.covariance).all() for row in rows
    )
    found = active_at(rows, 2.8)
    assert list(found) == [id_at(found, LEFT)]


@pytest.mark.parametrize("method", METHODS)
def test_talkers_fall_silent_and_are_forgotten_when_every_array_is_missing(talk, method):
    recipe = choose_recipe(ROOM, method, {"memory": 2})
    heard = [recipe.stream(array, RATE).push(talk[array.name][:RATE]) for array in ROOM.arrays]
    for name, slot in recipe.layout(ROOM.arrays[0]).items():
        assert (heard[0][0][name].shape, heard[0][0][name].dtype) == (slot.shape, slot.dtype)
    estimator = recipe.estimator()
    rows = [estimator.step(0, step) for step in zip(*heard, strict=True)][-1]
    assert [row.active for row in rows] == [True, True]
    later = [estimator.step(0, [None] * 4) for _ in range(35)]
    assert [row.active for row in later[10]] == [False, False]
    assert later[-1] == []


@pytest.mark.parametrize("method", METHODS)
def test_rows_depend_on_the_seed_and_on_past_audio_alone(talk, method):
    def places(seconds, seed):
        audio = {name: sound[: int(seconds * RATE)] for name, sound in talk.items()}
        return [row.position.tolist() for row in track(ROOM, audio, method, seed) if row.time < 1]

    assert places(1, seed=1) == places(1.5, seed=1) != places(1, seed=2)


@pytest.mark.parametrize("method", METHODS)
def test_a_room_without_two_pairs_and_an_empty_band_are_refused(method):
    with pytest.raises(InputError, match="at least two microphone pairs"):
        choose_recipe(room_of([WALL_PAIRS[0], [[4, 3, 1]]]), method).estimator()
    with pytest.raises(InputError, match="high_hz must be at least"):
        choose_recipe(ROOM, method, {"low_hz": 3000, "high_hz": 2000})


@pytest.mark.parametrize("method", ["duet-rfs", "trinicon-swarm"])
@pytest.mark.parametrize("end", ["minimum", "maximum"])
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_every_setting_works_at_the_ends_of_its_range(talk, method, end):
    audio = {name: sound[: RATE // 3] for name, sound in talk.items()}
    for name, field in find_method(method).settings.model_json_schema()["properties"].items():
        if end in field and not name.endswith("_hz"):
            for row in track(ROOM, audio, method, **{name: field[end]}):
                assert np.isfinite([*row.position, *row.velocity, *row.covariance.flat]).all(), name
