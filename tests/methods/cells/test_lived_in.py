"""The accuracy reached in a few short lived-in rooms, by an independent renderer and scorers."""

import runpy

import numpy as np
import pytest

from benchmarks.check import problems
from benchmarks.exam import figures
from roomtrack import diarise
from roomtrack.setup.checks import placement

pytestmark = pytest.mark.xdist_group("lived-in")

KINDS, SEED = ("cafe", "office", "groups"), 7  # among the hardest kinds, and the shortest


@pytest.fixture(scope="module")
def scripts(exam):
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(exam)
        names = ("life", "score", "score_speech")
        return {name: runpy.run_path(str(exam / f"{name}.py")) for name in names}


@pytest.fixture(scope="module")
def folders(scripts, tmp_path_factory):
    found = {kind: tmp_path_factory.mktemp(kind) for kind in KINDS}
    for kind, folder in found.items():
        scripts["life"]["render"](kind, SEED, folder)
    return found


def test_tracks(scripts, folders, caplog):
    found = {kind: figures(scripts["score"]["score"], folder) for kind, folder in folders.items()}
    mean = {name: np.mean([each[name] for each in found.values()]) for name in found["cafe"]}
    assert mean["ospa"] <= 0.12
    assert mean["idf1"] >= 0.9
    assert mean["ids"] <= 1.3
    assert mean["height"] <= 0.2
    assert mean["inside"] >= 0.9
    assert found["office"]["ghost_s"] <= 3
    assert found["cafe"]["recall"] >= 0.85
    assert not caplog.records


def test_check_raises_no_alarm(folders):
    assert [problems(folder / "room.toml") for folder in folders.values()] == [[], [], []]


def test_poor_agreement_among_several_conversations_is_no_alarm(folders, monkeypatch):
    monkeypatch.setattr(placement, "HOPELESS", 0.0)
    assert problems(folders["groups"] / "room.toml") == []
    assert "the arrays disagree" in problems(folders["office"] / "room.toml")[0]


def test_turns(scripts, folders):
    errors = []
    for folder in folders.values():
        diarise(folder / "room.toml").save(folder / "turns.rttm")
        errors.append(scripts["score_speech"]["diarisation"](folder, folder / "turns.rttm")["der"])
    assert np.mean(errors) <= 0.08
