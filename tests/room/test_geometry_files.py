"""One array, saved by numpy, pandas, json, PyYAML and people."""

import json

import numpy as np
import pandas
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from roomtrack import InputError
from roomtrack.room.geometry_files import read_geometry
from roomtrack.room.presets import model_named

MICS = np.array([[-32, 1, 0], [2, -32, 5], [32, 3, 0], [4, 32, 0], [0, 0, 20]]) / 1000
XYZ = list("xyz")


def frame(mics, named=True):
    return pandas.DataFrame(mics, columns=XYZ if named else None)


def records(mics):
    return frame(mics).to_dict("records")


WRITERS = {
    "bare.txt": np.savetxt,
    "header.txt": lambda p, m: np.savetxt(p, m, header="x y z"),
    "header.csv": lambda p, m: np.savetxt(p, m, delimiter=",", header="x y z"),
    "commas.txt": lambda p, m: np.savetxt(p, 1000 * m, header="x_mm, y_mm, z_mm"),
    "remark.txt": lambda p, m: np.savetxt(p, m, header="x and y, then the height"),
    "index.txt": lambda p, m: np.savetxt(p, np.c_[np.arange(len(m)), m]),
    "hash.txt": lambda p, m: np.savetxt(p, np.c_[1 + np.arange(len(m)), m], header="x y z"),
    "columns.txt": lambda p, m: np.savetxt(p, m.T),
    "pandas.csv": lambda p, m: frame(m).to_csv(p),
    "numbered.csv": lambda p, m: frame(m, False).to_csv(p),
    "no-index.csv": lambda p, m: frame(m, False).to_csv(p, index=False),
    "no-header.csv": lambda p, m: frame(m).to_csv(p, header=False),
    "german.csv": lambda p, m: frame(m, False).to_csv(p, sep=";", decimal=","),
    "printed.txt": lambda p, m: p.write_text(frame(m).to_string()),
    "turned.csv": lambda p, m: frame(m).T.to_csv(p, header=False),
    "affixed.csv": lambda p, m: frame(m).add_prefix("pos_").to_csv(p),
    "rows.npy": np.save,
    "columns.npy": lambda p, m: np.save(p, m.T.astype("f4")),
    "lists.json": lambda p, m: p.write_text(json.dumps(m.tolist())),
    "lists.txt": lambda p, m: p.write_text(repr(m.tolist())),
    "numbered.json": lambda p, m: frame(m, False).to_json(p),
    **{
        f"{way}.json": lambda p, m, way=way: frame(m).to_json(p, orient=way)
        for way in ("columns", "records", "index", "split", "values")
    },
    "keyed.yaml": lambda p, m: p.write_text(
        yaml.safe_dump({"array": {"units": "cm", "mics": (100 * m).tolist(), "at": [1, 2, 3]}})
    ),
    "named.yml": lambda p, m: p.write_text(
        yaml.safe_dump({f"mic{k}": {"position": row} for k, row in enumerate(m.tolist())})
    ),
    "records.yaml": lambda p, m: p.write_text(yaml.safe_dump({"microphones": records(m)})),
}
points = st.tuples(*[st.integers(-90, 90).map(lambda n: (n + 0.5) / 1000)] * 3)


@pytest.mark.parametrize("name", WRITERS)
@given(mics=st.lists(points, min_size=4, max_size=9, unique=True).map(np.array))
def test_every_layout_gives_the_same_microphones(tmp_path_factory, name, mics):
    path = tmp_path_factory.mktemp("geometry") / name
    WRITERS[name](path, mics)
    preset = read_geometry(path)
    np.testing.assert_allclose(preset.mics, mics, atol=1e-7)
    assert preset.channels is None


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize("title", ["ch", "Chan.", "Channel No", "CH#", "input", "mic", "#", None])
def test_rows_out_of_order_follow_their_numbers(tmp_path, caplog, title, first):
    rows = [f"{k + first},{','.join(map(str, MICS[k]))}" for k in (0, 2, 1, 4, 3)]
    (tmp_path / "a.csv").write_text("\n".join([f"{title},x,y,z" if title else "", *rows]))
    preset = read_geometry(tmp_path / "a.csv")
    np.testing.assert_allclose(preset.mics, MICS[list(preset.channels or range(5))])
    assert ("is taken for" in caplog.text) == (title in ("mic", "#"))


@pytest.mark.parametrize(
    ("text", "mics", "doubt"),
    [
        ("1,.1,0\n2,0,.1\n3,-.1,0", [[0.1, 0, 0], [0, 0.1, 0], [-0.1, 0, 0]], "could be x, y, z"),
        ("1,1,1.5\n2,4,1.5\n3,2,1.5", [[1, 1, 1.5], [2, 4, 1.5], [3, 2, 1.5]], "be number, x, y"),
        ("0,1,2\n0,1.5,2\n0,2,2", [[0, 1, 2], [0, 1.5, 2], [0, 2, 2]], "may number the columns"),
    ],
)
def test_a_second_reading_is_mentioned_once(tmp_path, caplog, text, mics, doubt):
    (tmp_path / "a.csv").write_text(text)
    for _ in range(2):
        np.testing.assert_allclose(read_geometry(tmp_path / "a.csv").mics, mics)
    assert caplog.text.count(doubt) == 1


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "n/a,1\n1,2\n", "line 1: x is 'n/a'"),
        ("a.csv", "0,03,0,00,0,01\n0,05,0,02,0,01\n", "decimal commas"),
        ("a.csv", "ch,x,y\n1,0,0\n1,1,1\n", "different whole numbers"),
        ("a.json", '{"mics": [[0, 0], [1, 1]], "positions": [[0, 1], [1, 2]]}', "could each be"),
        ("a.json", '[[0, 0, 0], [1, "far", 1]]', "row 2: y is 'far'"),
        ("a.json", '{"mics": [[0, 0', "not valid JSON"),
        ("a.yaml", "a: &a [1, 2]\nmics: [*a, *a]", "aliases"),
        ("a.npy", "x,y", "not a small .npy"),
        ("a.cfg", "raw: {nBits = 12;}; general: {mics = ({mu = (0, 0, 0);});};", "raw.nBits"),
    ],
)
def test_what_cannot_be_read_is_named(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        read_geometry(tmp_path / name)


def test_an_odas_file_describes_its_stream(tmp_path):
    (tmp_path / "a.cfg").write_text(
        "raw: { fS = 44100; nBits = 32; nChannels = 6; }; mapping: { map: (2, 3); };"
        "general: { mics = ({ mu = (0, 0, 0); }, { mu = (0.1, 0, 0); }); };"
    )
    preset = read_geometry(tmp_path / "a.cfg")
    assert (preset.stream_channels, preset.rate, preset.pcm_format) == (6, 44_100, "s32le")


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        *(("respeeker-6", "respeaker-6"), ("XVF3800", "respeaker-xvf3800")),
        *(("uma-8", "minidsp-uma-8"), ("azure-kinetc", "azure-kinect")),
        *((name, None) for name in ("respeaker-xvf3000", "respeaker-4", "respeaker-2-hat")),
        *((name, None) for name in ("kinect", "minidsp-uma-4", "respeaker-6-linear", "ps4-eye")),
    ],
)
def test_a_near_miss_never_suggests_another_device(name, meant):
    with pytest.raises(InputError, match=f"Did you mean '{meant}'" if meant else "The models are"):
        model_named(name)
