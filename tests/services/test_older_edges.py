"""Edges of release 6ff345c with today's fusion: real ones, and quick puppets of them."""

import json
from dataclasses import replace

import grpc
import numpy as np
import pytest

from roomtrack.pipeline.recipe import choose_recipe
from roomtrack.room.file import load_room
from roomtrack.room.writer import write_room
from roomtrack.v1 import tracks_pb2, tracks_pb2_grpc
from roomtrack.v1.codec import Codec
from roomtrack.v1.connection import Address, Credentials
from tests.services.harness import states, until
from tests.services.puppet import Puppet, hello, observe
from tests.services.rooms import LENIENT, TALKER, at_talker

IS_RELEASED = "import os, roomtrack_edge; assert roomtrack_edge.__file__.startswith(os.getcwd())"
RELEASED_SETTINGS = {"threshold", "lowest_mouth", "highest_mouth", "memory"}


def directions_room(room_file, folder, arrays):
    room = load_room(room_file)
    write_room(replace(room, size=None, arrays=room.arrays[:arrays]), folder / "room.toml")
    return load_room(folder / "room.toml")


def setup_as_released(address):
    with Credentials().channel(Address.parse(address)) as channel:
        return tracks_pb2_grpc.TracksStub(channel).GetSetup(tracks_pb2.GetSetupRequest())


def arrays_that_hear_the_talker(room, rows):
    def error_deg(row):
        x, y, _ = TALKER - room.array(row.array).centre
        return abs((row.azimuth_deg - np.degrees(np.arctan2(y, x)) + 180) % 360 - 180)

    return {row.array for row in rows if row.active and error_deg(row) < 10}


def test_settings_that_only_the_earlier_default_has_still_choose_it(room_file, tmp_path):
    room, own = directions_room(room_file, tmp_path, 1), {"birth_votes": 9}
    assert choose_recipe(room).name == "cell-directions"
    for recipe in (
        choose_recipe(room, None, own),
        choose_recipe(replace(room, settings=own), None, None, "directions"),
        choose_recipe(replace(room, settings=own), "wgmm"),
        choose_recipe(load_room(room_file), None, own, "directions"),
    ):
        assert (recipe.name, recipe.settings.birth_votes) == ("wgmm", 9)


def test_observations_without_the_newer_entries_are_tracked(services, room_file, recipe, heard):
    fusion = services.fusion(room_file, "--replay")
    assert json.loads(setup_as_released(fusion.address).method.settings_json).keys() == (
        RELEASED_SETTINGS
    )
    puppets = []
    for name, observations in heard.items():
        layout = dict(recipe.layout(recipe.room.array(name)))
        new = Codec(dict(layout))
        del layout["speech"], layout["grade"]
        old, greeting = Codec(layout), hello(recipe, name)
        del greeting.layout[:]
        greeting.layout.extend(old.entries)
        shorter = [old.encode(new.decode(each)) for each in observations]
        puppets.append(Puppet(fusion.address, greeting).replay(shorter))
    assert {puppet.outcome()[0] for puppet in puppets} == {grpc.StatusCode.OK}
    assert at_talker(fusion.client().query())


@pytest.mark.parametrize("mode", [("--replay",), LENIENT], ids=["replay", "live"])
def test_fusion_falls_back_for_an_edge_of_the_earlier_default(services, room_file, tmp_path, mode):
    room = directions_room(room_file, tmp_path, 2)
    fusion, earlier = services.fusion(room.source, *mode), choose_recipe(room, "wgmm")
    client, live = fusion.client(), mode is LENIENT
    assert client.setup.method.name == "cell-directions"
    assert setup_as_released(fusion.address).method == hello(earlier, "a").method
    new = Puppet(fusion.address, hello(choose_recipe(room), "b"))
    misplaced = hello(earlier, "a")
    misplaced.room.arrays[0].mics[0].x += 1
    assert Puppet(fusion.address, misplaced).outcome()[0] == grpc.StatusCode.FAILED_PRECONDITION
    assert not client.status().warnings

    def join(name):
        puppet = Puppet(fusion.address, hello(earlier, name))
        assert puppet.welcome or puppet.outcome()[0] == grpc.StatusCode.UNAVAILABLE
        assert setup_as_released(fusion.address).method.name == "wgmm"
        return puppet.welcome and puppet

    puppets = {name: until(lambda name=name: join(name)) for name in "ab"}
    assert new.outcome()[0] == grpc.StatusCode.UNAVAILABLE  # on which an edge asks again
    for name, puppet in puppets.items():
        observations = observe(earlier, name)
        puppet.play(observations, earlier.time_after(1)) if live else puppet.replay(observations)
    until(lambda: arrays_that_hear_the_talker(room, client.query()) == {"a", "b"})
    assert "Upgrade that edge" in client.status().warnings[0]
    for puppet in puppets.values():
        puppet.close()


@pytest.mark.slow
def test_released_edges_give_positions(services, release, room_file):
    fusion = services.fusion(room_file, "--replay")
    options = {"cwd": release, "prelude": IS_RELEASED}
    edges = [services.edge(room_file, name, fusion.address, **options) for name in "ab"]
    for edge in (*edges, services.edge(room_file, "c", fusion.address)):
        edge.wait(patience=300)
    assert len(at_talker(fusion.client().query())) == 1


@pytest.mark.slow
@pytest.mark.parametrize("arrays", [1, 2])
def test_a_released_edge_gives_directions(services, release, room_file, tmp_path, arrays):
    room = directions_room(room_file, tmp_path, arrays)
    fusion = services.fusion(room.source, "--replay")
    edges = [services.edge(room.source, name, fusion.address) for name in "b"[: arrays - 1]]
    until(lambda: not edges or states(fusion.client())["b"] == "streaming")
    edges.append(services.edge(room.source, "a", fusion.address, cwd=release, prelude=IS_RELEASED))
    for edge in edges:
        edge.wait(patience=300)
    assert len(arrays_that_hear_the_talker(room, fusion.client().query())) == arrays
