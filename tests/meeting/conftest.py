import pytest

from roomtrack import diarise, separate
from roomtrack_sim import render
from roomtrack_sim.scene_file import parse_scene

SCENE = """
seconds = 16
snr_db = 35
background = { level_db = -22 }
talkers = [
  { position = [1.8, 1.1, 1.2], facing = 70, pitch = 110, turns = [[0.5, 4.0], [10.5, 13.5]] },
  { position = [3.9, 3.0, 1.2], facing = 250, pitch = 215, turns = [[3.0, 7.0], [11.5, 12.1]] },
  { position = [3.8, 1.1, 1.2], facing = 120, pitch = 155, turns = [[7.5, 10.0], [13.0, 15.5]] },
]
[room]
size = [6.0, 4.2, 2.7]
t60 = 0.45
furnishing.tables = [{ corners = [[1.4, 1.4], [4.4, 2.7]] }]
[[arrays]]
name = "a"
model = "respeaker-usb-4"
position = [2.2, 2.0, 0.77]
[[arrays]]
name = "b"
model = "respeaker-usb-4"
position = [3.6, 2.1, 0.77]
rate = 48000
clock_offset = 0.03
drift_ppm = 70
"""
ZONES = """
[[zones]]
name = "<img src=x onerror=alert(1)> a/b"
corners = [[1.2, 0.4], [2.5, 0.4], [2.5, 1.7], [1.2, 1.7]]
"""


@pytest.fixture(scope="session")
def simulation():
    return render(parse_scene(SCENE), 3)


@pytest.fixture(scope="session")
def room_file(simulation, tmp_path_factory):
    file = simulation.save(tmp_path_factory.mktemp("meeting"))
    file.write_text(file.read_text() + ZONES)
    return file


@pytest.fixture(scope="session")
def meeting(room_file):
    return diarise(room_file)


@pytest.fixture(scope="session")
def voices(meeting, tmp_path_factory):
    folder = tmp_path_factory.mktemp("voices") / "a #1 folder"
    separate(meeting, folder)
    return folder
