"""`roomtrack up`, seen through the live page in a real browser."""

import os
import signal
import urllib.error
import urllib.request
from dataclasses import replace

import numpy as np
import psutil
import pytest

from roomtrack.room.file import load_room
from roomtrack.room.writer import write_room
from tests.services.browser import chromium
from tests.services.harness import DIRECT, until
from tests.services.rooms import LENIENT, SCENE, TALKER

pytestmark = pytest.mark.xdist_group("browser")

FREE_PORTS = ("--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")
MARKUP = "<b onclick='x'>&amp;"

# Where the pixels of one kind lie, in pixels from the middle of a canvas, and its height.
CENTRE_OF = """([id, test]) => {
  const canvas = document.getElementById(id), { width, height } = canvas;
  const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
  const passes = {
    talker: (r, g, b) => r == 0x56 && g == 0xb4 && b == 0xe9,
    heat: (r, g, b) => r > 220 && b < 90 && g < 190,
  }[test];
  let xs = [], ys = [];
  for (let i = 0; i < width * height; i++) {
    if (passes(...data.subarray(4 * i, 4 * i + 4))) xs.push(i % width), ys.push(i / width | 0);
  }
  const median = (values) => values.sort((a, b) => a - b)[values.length >> 1];
  return xs.length ? [median(xs) - width / 2, height / 2 - median(ys), height] : null;
}"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as context:
        yield context


@pytest.fixture
def page(browser):
    page = browser.new_page()
    faults, urls = [], []
    page.on("pageerror", lambda error: faults.append(error))
    page.on("request", lambda request: urls.append(request.url))
    yield page
    assert not faults
    assert all(url.startswith((page.url, "data:")) for url in urls)
    page.close()


def drawn_at(page, what):
    """In metres from the middle of the scene's floor plan."""
    x, y, height = until(lambda: page.evaluate(CENTRE_OF, ["plan", what]), what)
    return np.array([x, y]) * 3.5 / (height - 60)


def test_a_scene_is_shown_and_ctrl_c_stops_everything(services, page, tmp_path):
    (scene := tmp_path / "scene.toml").write_text(SCENE.read_text().replace('"c"', f'"{MARKUP}"'))
    up = services.start("up", scene, *FREE_PORTS, *LENIENT, start_new_session=True)
    page.goto(up.announced("page"))
    page.wait_for_selector("#talkers .speaking")
    until(lambda: page.locator("#arrays .streaming").count() == 3)
    assert page.locator("#arrays .name").all_inner_texts() == ["a", "b", MARKUP]
    until(lambda: page.locator("#arrays .levels span").count() == 12)
    expected = TALKER[:2] - (2, 1.75)
    until(lambda: np.linalg.norm(drawn_at(page, "talker") - expected) < 0.2, "the talker's mark")
    until(lambda: np.linalg.norm(drawn_at(page, "heat") - expected) < 0.2, "the heat map's peak")
    until(lambda: page.evaluate(CENTRE_OF, ["timeline", "talker"]), "the timeline")

    rebound = urllib.request.Request(page.url, headers={"Host": "elsewhere.example"})
    with pytest.raises(urllib.error.HTTPError, match="403"):
        DIRECT.open(rebound)

    children = psutil.Process(up.popen.pid).children()
    assert len(children) == 5
    os.killpg(up.popen.pid, signal.SIGINT)  # as a terminal does
    up.wait()
    assert not any(child.is_running() for child in children)
    page.wait_for_selector("body.lost")


def test_a_line_array_shows_both_its_directions(services, page, room_file, tmp_path):
    room = load_room(room_file)
    pair = replace(room.arrays[0], mics=room.arrays[0].mics[::2], channels=(0, 2))
    write_room(replace(room, size=None, arrays=(pair,)), tmp_path / "room.toml")
    up = services.start("up", tmp_path / "room.toml", *FREE_PORTS, "--replay")
    page.goto(up.announced("page"))
    page.wait_for_selector("#arrays .finished")
    words = page.locator("#talkers .detail").first.inner_text().split()
    assert words[1::2] == ["or", "from"]
    azimuths = sorted(float(word.rstrip("°")) for word in words[:3:2])
    assert azimuths == pytest.approx([32, 328], abs=12)
    assert drawn_at(page, "talker")[0] > 0.5
    up.stop()
