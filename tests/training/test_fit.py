"""A tiny `roomtrack fit`, as a user runs it."""

import shutil

import numpy as np
import pytest
import soundfile

from roomtrack.methods.bernoulli.fusion.tracker import FilterModel
from roomtrack.models.files import PACKAGED
from roomtrack_sim.clatter import SYNTHETIC
from roomtrack_sim.voice import Voice
from roomtrack_training.search import search
from tests.methods.cells.rooms import conversation
from tests.services.harness import needs_ray


@pytest.fixture
def material(tmp_path):
    rng = np.random.default_rng(0)
    clips = {f"voices/{hz}": Voice.draw(hz, rng).speak(64_000, rng) for hz in (100, 150, 220)}
    clips |= {f"sounds/{name}": make(32_000, rng) for name, make in SYNTHETIC.items()}
    for name, clip in clips.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        soundfile.write(tmp_path / f"{name}.flac", 0.5 * clip / abs(clip).max(), 16_000)
    return tmp_path / "voices", tmp_path / "sounds"


@needs_ray
def test_a_fit_from_nothing_makes_models_that_track_and_resumes(roomtrack, material, tmp_path):
    folder, room = tmp_path / "models", conversation().save(tmp_path / "recorded")
    command = "fit", *material, "-o", folder, "--effort", 0.003, "--workers", 1, "--room", room
    roomtrack(*command)
    made = {path.name: path.read_bytes() for path in folder.glob("*.npz")}
    assert made.keys() == {path.name for path in PACKAGED.glob("*.npz")}
    assert all(content != (PACKAGED / name).read_bytes() for name, content in made.items())
    assert "from nothing" in (card := (folder / "card.md").read_text(encoding="utf-8"))
    assert "220.flac" in card
    track = "track", room, "--method", "next-lmb"
    assert roomtrack(*track, "--set", f"models={folder}").stdout != roomtrack(*track).stdout

    (folder / "work" / "habits.npz").unlink()
    shutil.rmtree(folder / "work" / "observations")
    assert roomtrack(*command).stderr.count("fitting") == 1
    assert (folder / "card.md").read_text(encoding="utf-8") == card
    assert "another folder" in roomtrack(*command, "--seed", 1, status=1).stderr


@needs_ray
def test_bad_material_is_named_before_any_work(roomtrack, material, tmp_path):
    (material[0] / "notes.wav").write_text("not audio")
    assert "notes.wav" in roomtrack("fit", *material, "-o", tmp_path / "models", status=1).stderr
    assert not (tmp_path / "models").exists()


@pytest.mark.parametrize("seed", range(3))
def test_the_search_finds_a_known_least_through_noise(seed):
    rng, best = np.random.default_rng(seed), np.array([0.8, 0.3, 0.02, 6])

    def costs(jobs):
        return [np.square(np.log(numbers / best)).sum() + rng.normal(0, 0.2) for numbers, _ in jobs]

    start = FilterModel(0.6, 0.1, 0.05, 3.0, 1.0)
    best = np.append(best, 1)
    found = search(start, costs, [None], 5600, rng, ["prob_survival"])
    assert np.array(found) == pytest.approx(best, rel=0.25)
