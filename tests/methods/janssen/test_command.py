import csv
import io

import numpy as np
import pytest
import soundfile

from roomtrack import Direction
from roomtrack.results import direction_plot
from roomtrack.results.direction_summary import DirectionSummary
from roomtrack_sim.voice import Voice
from tests.methods.janssen.waves import LINE, RATE, apart, plane_wave, room_of, with_hiss


@pytest.fixture
def room_file(tmp_path):
    rng = np.random.default_rng(0)
    speech = np.pad(0.03 * Voice.draw(120, rng).speak(2 * RATE, rng), (RATE // 3, 0))
    soundfile.write(tmp_path / "bar.wav", with_hiss(plane_wave(LINE, speech, 60)), RATE)
    path = tmp_path / "room.toml"
    path.write_text(f'[[arrays]]\nname = "$bar$"\naudio = "bar.wav"\nmics = {LINE.tolist()}\n')
    return path


def test_one_line_array_without_a_room_size(roomtrack, room_file):
    picture = room_file.with_name("plot.svg")
    done = roomtrack("directions", room_file, "--plot", picture)
    assert done.stdout.startswith("time,array,id,azimuth,elevation,active,mirror_azimuth,zone\n")
    last = list(csv.DictReader(io.StringIO(done.stdout)))[-1]
    assert (last["array"], last["id"], last["active"]) == ("$bar$", "1", "1")
    assert (apart([float(last["azimuth"]), float(last["mirror_azimuth"])], [60, 300]) < 1).all()
    assert "at 60° (or 300°, its mirror image)" in done.stderr
    assert "$bar$ (faint: mirror images)" in picture.read_text()


def test_a_bad_setting_leaves_the_output_alone(roomtrack, room_file):
    output = room_file.with_name("out.csv")
    output.write_text("kept")
    options = "--method", "madhu", "--set", "least_vote=3"
    done = roomtrack("directions", room_file, "-o", output, *options, status=1)
    assert "least_votes" in done.stderr and output.read_text() == "kept"


def test_summary_and_picture_of_a_long_recording(monkeypatch, tmp_path):
    monkeypatch.setattr(direction_plot, "MOST_POINTS", 100)
    rows = [Direction(k / 10, "a", 1 + k // 3, 359 + k % 3, 0, True) for k in range(3000)]
    summary, picture = DirectionSummary(), direction_plot.DirectionPicture(room_of(LINE))
    assert summary.text() == "No talkers were heard."
    assert list(picture.watch(summary.watch(rows))) == rows
    lines = summary.text().splitlines()
    assert lines[0] == "1000 direction tracks:" and lines[1].endswith("at 0°")
    assert lines[-1] == "  and 980 that spoke less"
    picture.save(tmp_path / "plot.svg")
    assert 50 <= (tmp_path / "plot.svg").read_text().count("<use ") <= 130
