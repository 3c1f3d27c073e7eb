"""The methods of Hughes and of Lehmann and Johansson, from audio to rows."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from roomtrack import InputError, Pipeline
from roomtrack.core.messages import RATE
from roomtrack.filters import mixture
from roomtrack.filters.motion import PRESETS
from roomtrack.methods.lehmann.pf_vad import mixture_likelihood
from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.results.trajectory import from_rows
from roomtrack.results.writer import row_values
from roomtrack.room.model import MicArray
from roomtrack.scoring.positions import position_figures
from roomtrack.search import flight, objective, pso
from roomtrack_sim import load_scene, render

SEARCHING = ["srp-grid", "src", "he-src", "pso", "locust-phd", "niching-phd", "wosp-phd"]
METHODS = [*SEARCHING, "tdoa-ekf", "pf-vad"]


@pytest.fixture(scope="module")
def talker():
    return render(load_scene("hughes-office").varied(talkers=1, seconds=2, snr_db=25), 1)


def observed(simulation, method, **settings):
    recipe = choose_recipe(simulation.room, method, settings)
    streams = [recipe.stream(a, RATE).push(simulation.audio[a.name]) for a in recipe.room.arrays]
    return recipe, list(zip(*streams, strict=True))


def stepped(recipe, estimator, steps):
    rows = (estimator.step(recipe.time_after(k + 1), step) for k, step in enumerate(steps))
    return [row for some in rows for row in some]


def recall(simulation, rows):
    return position_figures(simulation.truth, from_rows(rows))["recall"]


class ShufflingPool:
    """Runs jobs backwards and through pickles, as a cluster might."""

    most_jobs = 0

    def map(self, function, jobs):
        self.most_jobs = max(self.most_jobs, len(jobs))
        return [function(pickle.loads(pickle.dumps(job))) for job in jobs[::-1]][::-1]


@pytest.mark.parametrize("method", METHODS)
def test_follows_a_talker_without_one_array_then_falls_silent(talker, method):
    recipe, steps = observed(talker, method)
    estimator = recipe.estimator()
    rows = stepped(recipe, estimator, [(None, *step[1:]) for step in steps])
    assert recall(talker, rows) > 0.8
    if method != "tdoa-ekf":
        heat = estimator.heat_map()
        y, x = np.array(np.unravel_index(heat.argmax(), heat.shape)) + 0.5
        hottest = [8 * x / heat.shape[1], 5 * y / heat.shape[0]]
        assert hottest == pytest.approx(talker.truth["1"].positions[-1, :2], abs=0.5)
    silence = [estimator.step(9.0, [None] * 4) for _ in range(150)]
    assert not any(row.active for row in silence[40] + silence[-1])
    assert all(str(row.velocity) == "[0. 0. 0.]" for row in silence[-1])  # never -0.0
    assert np.isfinite([row_values(row)[:-1] for row in rows + silence[40] + silence[-1]]).all()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("level", "vad"), [(0, True), (0, False), (0.01, True)])
def test_silence_and_steady_noise_give_no_rows(talker, method, level, vad):
    noise = np.random.default_rng(0).normal(0, level, (4, RATE, 4))
    recipe, steps = observed(
        replace(talker, audio=dict(zip(talker.audio, noise, strict=True))), method, vad=vad
    )
    assert stepped(recipe, recipe.estimator(), steps) == []


@pytest.mark.parametrize("method", SEARCHING)
def test_rows_do_not_depend_on_the_pool_or_on_reading_ahead(talker, method):
    recipe, steps = observed(talker, method, regions=2, budget=6000)
    steps, pool = steps[:10], ShufflingPool()
    alone, pooled = recipe.estimator(3), recipe.estimator(3, pool)
    if independent := method in ("srp-grid", "src", "pso"):
        pooled.read_ahead(steps)
    rows = [[*map(row_values, stepped(recipe, each, steps))] for each in (alone, pooled)]
    assert rows[0] == rows[1] != []
    counters = pooled.counters()
    assert counters == alone.counters()
    assert 0 < counters["evaluations"] <= 6000 * counters["frames"]
    assert pool.most_jobs == 2 * (counters["frames"] if independent else 1)


@pytest.mark.parametrize("motion", PRESETS)
def test_every_motion_model_drives_the_filters_it_can(talker, motion):
    for method in ["pf-vad"] if motion.startswith("cl-") else ["pf-vad", "tdoa-ekf", "locust-phd"]:
        assert recall(talker, talker.track(method, {"motion": motion})) > 0.8


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("pf-vad", {"second_motion": "cl-rwve-raac"}),
        ("pf-vad", {"motion": "CU-LAN", "second_motion": "stationary", "switch_on_voice": True}),
        ("tdoa-ekf", {"iterations": 1, "shared_clock": True}),
        ("tdoa-ekf", {"weighting": "plain", "low_hz": 1000}),
        ("pso", {"height_bias": True, "kalman": False}),
        ("src", {"variant": "ii", "frame": 0.37, "average": 1, "step": 0.0333}),
        ("locust-phd", {"births": "detections", "min_height": 1.6, "max_height": 1.6}),
    ],
)
def test_options(talker, method, settings):
    assert recall(talker, talker.track(method, settings)) > 0.8


@pytest.mark.parametrize("method", ["pso", "tdoa-ekf", "pf-vad"])
def test_one_talker_methods_jump_to_a_new_talker(method):
    simulation = render(load_scene("hughes-lab").varied(t60=0.2, talkers=2, seconds=5), 1)
    last = simulation.track(method)[-1]
    assert last.position[:2] == pytest.approx(simulation.truth["2"].positions[-1, :2], abs=0.3)


def test_no_kernel_is_compiled_twice(talker):
    for method in METHODS:
        talker.track(method)
    kernels = objective.evaluate, flight.fly, flight.repel, pso.converge, mixture.correct
    assert [len(kernel.signatures) for kernel in kernels] == [1] * 5


def test_a_camera_tells_he_src_where_to_look(talker):
    def first_row(heads):
        settings = {"head_share": 1.0, "head_spread": 0.01, "budget": 3000}
        pipeline = Pipeline(talker.room, talker.rates, method="he-src", settings=settings)
        pipeline.tell_people(np.array(heads))
        return pipeline.push(talker.audio)[0]

    assert first_row([[2, 1.3, 1.62], [6, 4, 1.62]]).position[2] == pytest.approx(1.62, abs=0.03)
    assert first_row([[2, 1.3, 0.8], [6, 4, 0.8]]).position[2] == pytest.approx(0.8, abs=0.03)


def test_likelihood_is_eq_4_on_the_beamformer_of_eq_2():
    phases = np.exp(2j * np.pi * np.random.default_rng(0).random((50, 4, 3)))  # place, mic, bin
    beam = np.square(np.abs(phases.sum(axis=1))).sum(axis=1)
    first, second = np.triu_indices(4, 1)
    gcc = (phases[:, first] * phases[:, second].conj()).real.mean(axis=(1, 2))
    expected = 0.3 + 0.7 * beam**2 / np.mean(beam**2)
    assert mixture_likelihood(gcc, 4, 0.7, 2, 50) == pytest.approx(expected)


@pytest.mark.parametrize("method", METHODS)
def test_seven_microphones_send_under_29_kb_a_second(talker, method):
    angles = np.arange(6) * np.pi / 3
    ring = 0.043 * np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    recipe = choose_recipe(talker.room, method)
    slots = recipe.layout(MicArray("ring", np.vstack([ring, np.zeros(3)]) + 1)).values()
    size = sum(np.zeros(slot.shape, slot.dtype).nbytes for slot in slots)
    assert size / recipe.time_after(1) < 29_000
    settings = recipe.settings
    assert type(settings).model_validate_json(settings.model_dump_json()) == settings


@pytest.mark.parametrize(
    ("method", "settings", "message"),
    [
        ("src", {"low_hz": 5000, "high_hz": 4000}, "low_hz must be below"),
        ("src", {"min_height": 2.5}, "min_height must not be above"),
        ("src", {"min_height": 4, "max_height": 5}, "the ceiling, at 3 m, is below"),
        ("src", {"motion": "cl-rwve-raac"}, "motion"),
        ("pf-vad", {"sigma_a": 1}, "'cu-lan' has no sigma_a"),
        ("pf-vad", {"switch_on_voice": True}, "needs a second_motion"),
        ("locust-phd", {"budget": 10**9}, "budget"),
    ],
)
def test_bad_settings_are_explained(talker, method, settings, message):
    with pytest.raises(InputError, match=message):
        choose_recipe(talker.room, method, settings).estimator()
