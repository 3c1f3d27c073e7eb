"""Starting services the way people do, mistakes included."""

import socket

import pytest

from roomtrack.core.errors import InputError
from roomtrack.v1.connection import Address
from roomtrack_serving.ports import Port
from tests.services.harness import states, until
from tests.services.puppet import Puppet, hello
from tests.services.rooms import LENIENT, SCENE, at_talker


def test_edges_started_apart_play_their_files_in_step(services, room_file, recipe):
    patient = "import roomtrack_fusion.arrays as arrays; arrays.CURTAIN = 300"
    fusion = services.fusion(room_file, *LENIENT, prelude=patient)
    client = fusion.client()
    edges = [services.edge(room_file, "a", fusion.address)]
    until(lambda: states(client)["a"] == "stalled")
    edges.append(services.edge(room_file, "b", fusion.address))
    until(lambda: states(client)["b"] == "stalled")
    Puppet(fusion.address, hello(recipe, "c"))  # everyone is there, so the playing starts
    for edge in edges:
        edge.wait()
    rows = list(client.query())
    assert at_talker(rows)
    assert rows[0].time > 1e9
    assert states(client) == {"a": "finished", "b": "finished", "c": "stalled"}


def test_a_default_port_gives_way_and_a_chosen_one_does_not():
    with socket.create_server(("127.0.0.1", 0)) as first:
        taken = Address(*first.getsockname())
        with Port(taken, is_default=True).bind() as second:
            assert second.getsockname()[1] != taken.port
        with pytest.raises(InputError, match="already in use"):
            Port(taken).bind()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (("fusion", SCENE, "--method", "src", "--set", "shared_clock=true"), "no audio leaves"),
        (("fusion", SCENE, "--listen", "7470"), "HOST:PORT"),
        (("edge", SCENE, "--array", "aa"), "Did you mean 'a'"),
        (("up", "meting"), "Did you mean 'meeting'"),
    ],
)
def test_mistakes_are_named(roomtrack, arguments, words):
    assert words in roomtrack(*arguments, status=1, timeout=100).stderr


def test_an_edge_without_audio_says_so(services, reserved_address):
    assert "has no audio" in services.edge(SCENE, "a", reserved_address).wait(1)


def test_a_failed_query_leaves_the_old_file(roomtrack, reserved_address, tmp_path):
    (old := tmp_path / "rows.csv").write_text("old")
    done = roomtrack("query", "--fusion", reserved_address, "--from", "5m ago", "-o", old, status=1)
    assert f"no connection to fusion at {reserved_address}" in done.stderr
    assert old.read_text() == "old"
