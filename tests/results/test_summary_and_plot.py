import pickle
from xml.etree import ElementTree

import numpy as np
import pytest
from matplotlib.image import imread

from roomtrack import InputError, Track
from roomtrack.results import plot, summary
from roomtrack.results.plot import Picture, check_picture_path
from roomtrack.results.summary import Summary
from roomtrack.results.trajectory import from_rows
from roomtrack.room.model import MicArray, Room


def rows(talker, start, end, x=1.0, speed=0.0, active=True):
    for time in np.linspace(start, end, round((end - start) * 10) + 1):
        position = np.array([x + speed * (time - start), 2, 1.5])
        yield Track(float(time), talker, position, np.zeros(3), np.eye(3), active)


def room(*names):
    mics = np.array([[0.5, 0.5, 1], [0.6, 0.5, 1]])
    arrays = [MicArray(name, mics + np.array([n, 0, 0])) for n, name in enumerate(names)]
    return Room(np.array([6.0, 4, 3]), tuple(arrays))


def texts(path):
    return {each.text for each in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")}


def test_summary_counts_speech_turns_and_distance():
    told = Summary()
    heard = [*rows(1, 0, 2), *rows(1, 2.1, 4, active=False), *rows(1, 5, 6)]
    heard += [*rows(2, 1, 4, speed=1.02), *rows(3, 0, 1, active=False)]
    assert list(told.watch(heard)) == heard
    assert told.text().splitlines() == [
        "2 talkers:",
        "  talker 1: spoke 3.0 s in 2 turns from 0.0 to 6.0 s, at (1.00, 2.00, 1.50)",
        "  talker 2: spoke 3.0 s in 1 turn from 1.0 to 4.0 s, "
        "moved 3.1 m around (2.53, 2.00, 1.50)",
    ]
    assert Summary().text() == "No talkers were heard."


def test_summary_stays_small_and_keeps_the_main_talkers(monkeypatch):
    monkeypatch.setattr(summary, "MOST_KEPT", 30)
    told, sizes = Summary(), []
    for talker in range(300):
        list(told.watch(rows(talker, 10 * talker, 10 * talker + (5 if talker == 3 else 0.2))))
        sizes.append(len(pickle.dumps(told)))
    assert sizes[-1] < 1.1 * sizes[30]
    assert "talker 3: spoke 5.0 s" in told.text()
    assert told.text().endswith("and 280 who spoke less")


def test_long_paths_are_thinned(monkeypatch):
    monkeypatch.setattr(plot, "MOST_POINTS", 100)
    picture = Picture(room("a"))
    list(picture.watch(rows(1, 0, 1000)))
    assert len(pickle.dumps(picture)) < 6000


def test_names_stay_text(tmp_path):
    names = ("$\\frac{a$", "北の窓", "<b>&ключ")
    truth = {"$x$": from_rows(rows(1, 0, 3))["1"]}
    picture = Picture(room(*names), truth)
    list(picture.watch([*rows(4, 0, 3), *rows(5, 1, 2, x=4)]))
    picture.save(tmp_path / "plan.svg")
    assert texts(tmp_path / "plan.svg") >= {*names, "truth $x$", "4", "track 5"}
    assert "track 4" not in texts(tmp_path / "plan.svg")  # it shares its talker's lane


def test_a_path_is_drawn_in_its_colour_and_missing_letters_are_reported(tmp_path, caplog):
    picture = Picture(room("$_$", "\U0010fffd"))
    list(picture.watch(rows(1, 0, 4, speed=1)))
    picture.save(tmp_path / "plan.PNG")
    image = imread(tmp_path / "plan.PNG")[..., :3]
    blue = np.abs(image - np.array([0x00, 0x72, 0xB2]) / 255).max(axis=2) < 0.02
    assert blue[: len(image) * 2 // 3].sum(axis=1).max() > image.shape[1] / 2
    assert "no installed font" in caplog.text


@pytest.mark.parametrize(("talkers", "label"), [(0, "nobody"), (40, "28 more")])
def test_no_tracks_and_very_many(tmp_path, talkers, label):
    picture = Picture(room("a"))
    for talker in range(talkers):
        list(picture.watch(rows(talker, talker, talker + 1, x=talker / 8)))
    picture.save(tmp_path / "plan.svg")
    assert label in texts(tmp_path / "plan.svg")


def test_an_unknown_ending_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.png"):
        check_picture_path(tmp_path / "tracks.csv")
