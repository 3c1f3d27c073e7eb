import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from zipfile import ZipFile

from roomtrack import load_room, track
from roomtrack.results.reader import read_trajectories
from roomtrack.results.trajectory import from_rows
from roomtrack.scoring.positions import position_figures
from roomtrack_sim import built_in_scenes, load_scene, render

PROJECT = Path(__file__).parents[2]


def test_simulate_writes_the_same_files_for_the_same_seed(roomtrack, tmp_path):
    for folder in ("a", "b"):
        options = ("--seed", 5, "--seconds", 2, "--t60", 0.2, "--layout", "pairs-2")
        roomtrack("simulate", "meeting", "-o", tmp_path / folder, *options)
    first, second = ({f.name: f.read_bytes() for f in (tmp_path / d).rglob("*.*")} for d in "ab")
    assert first == second
    assert set(first) == {
        *("room.toml", "truth.csv", "truth.rttm", "pair1.flac", "pair2.flac"),
        *(f"{talker + 1}.flac" for talker in range(len(load_scene("meeting").talkers))),
    }
    done = roomtrack("score", tmp_path / "a/truth.csv", tmp_path / "b/truth.csv", "--json")
    assert json.loads(done.stdout)["ospa"] == 0


def test_simulate_lists_scenes_and_refuses_bad_conditions(roomtrack, tmp_path):
    listed = roomtrack("simulate", "--list").stdout
    assert re.findall(r"^(\S+)", listed, re.MULTILINE) == built_in_scenes()
    done = roomtrack("simulate", "demo", "-o", tmp_path / "out", "--t60", 99, status=1)
    assert "room.t60" in done.stderr
    assert not (tmp_path / "out").exists()


def test_tracking_in_memory_agrees_with_tracking_the_files(tmp_path):
    simulation = render(load_scene("crowd").varied(talkers=1, seconds=2.5))
    in_memory = from_rows(simulation.track())
    assert position_figures(simulation.truth, in_memory)["recall"] > 0.8
    assert position_figures(in_memory, from_rows(track(simulation.save(tmp_path))))["ospa"] < 0.01


def test_demo_runs_from_a_built_wheel_outside_the_checkout(tmp_path):
    def run(*command, **options):
        done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=PROJECT)
    installed = tmp_path / "installed"
    with ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(installed)
    for kernel in PROJECT.glob("s*/roomtrack*/**/*.nbc"):  # or all would be compiled again
        copy = installed.joinpath(*kernel.relative_to(PROJECT).parts[1:])
        copy.parent.mkdir(exist_ok=True)
        shutil.copy(kernel, copy)
    # -S leaves .pth files unread, so the dependencies are found and the checkout is not.
    path = os.pathsep.join([str(installed), sysconfig.get_path("purelib")])
    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": path}}
    printed = run(sys.executable, "-S", "-m", "roomtrack_cli", "demo", **options)

    assert float(re.search(r"OSPA +(\S+)", printed)[1]) < 0.2
    left = tmp_path / "roomtrack-demo"
    assert (left / "tracks.png").read_bytes().startswith(b"\x89PNG")
    assert len(load_room(left / "room.toml").arrays) == 4
    assert read_trajectories(left / "tracks.csv")
    assert "index.html" in printed.splitlines()[-1]
    assert len(list((left / "voices").glob("*.flac"))) == 3
