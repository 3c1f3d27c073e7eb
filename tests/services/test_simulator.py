"""The simulator service, against the same scene rendered here."""

import time
from dataclasses import replace

import grpc
import numpy as np
import pytest
from grpc_reflection.v1alpha.proto_reflection_descriptor_database import (
    ProtoReflectionDescriptorDatabase,
)

from roomtrack.results.trajectory import to_rows
from roomtrack.v1 import convert, simulator_pb2, simulator_pb2_grpc
from roomtrack.v1.connection import Address, Credentials
from roomtrack_sim import load_scene, render
from tests.services.rooms import SCENE, as_csv

pytestmark = pytest.mark.xdist_group("simulator")


@pytest.fixture(scope="module")
def channel(module_services):
    simulator = module_services.start("simulator", SCENE, "--listen", "127.0.0.1:0")
    with Credentials().channel(Address.parse(simulator.address)) as channel:
        yield channel


@pytest.fixture
def stub(channel):
    stub = simulator_pb2_grpc.SimulatorStub(channel)
    stub.MakeScene(simulator_pb2.MakeSceneRequest(toml=SCENE.read_text(), seed=3))
    return stub


@pytest.fixture(scope="module")
def expected():
    return render(load_scene(SCENE), 3)


def listen(stub, array, full_speed=False):
    request = {"array": convert.to_array(array), "rate": 16000, "full_speed": full_speed}
    return stub.StreamAudio(simulator_pb2.StreamAudioRequest(**request))


def samples(blocks):
    return np.frombuffer(b"".join(block.samples for block in blocks), "<f4").reshape(-1, 4)


def test_it_serves_the_requested_scene_and_its_truth(stub, expected, channel):
    heard = samples(listen(stub, expected.room.array("b"), full_speed=True))
    np.testing.assert_array_equal(heard, expected.audio["b"])
    pages = stub.GetTruth(simulator_pb2.GetTruthRequest())
    assert as_csv(r for page in pages for r in convert.rows_of(page)) == as_csv(
        to_rows(expected.truth)
    )
    offered = ProtoReflectionDescriptorDatabase(channel).get_services()
    assert {"roomtrack.v1.Simulator", "grpc.health.v1.Health"} <= set(offered)


def test_real_time_audio_never_runs_ahead(stub, expected):
    streams = [listen(stub, array) for array in expected.room.arrays]
    frames = 0
    for _ in range(20):
        frames += len(samples([next(streams[0])]))
    start = stub.GetScene(simulator_pb2.GetSceneRequest()).start_time
    assert time.time() >= start + frames / 16000 > 1e9
    streams[0].cancel()


def test_bad_requests_leave_the_scene_as_it_was(stub, expected):
    for request in (
        {"name": str(SCENE)},
        {"name": "meting"},
        {"toml": "seconds = ["},
        {"toml": SCENE.read_text().replace("seconds = 4", "seconds = 1e9")},
        {"toml": f"speech = '{SCENE.parent}'\n{SCENE.read_text()}"},
    ):
        with pytest.raises(grpc.RpcError, match="INVALID_ARGUMENT"):
            stub.MakeScene(simulator_pb2.MakeSceneRequest(**request))
    array = expected.room.arrays[0]
    with pytest.raises(grpc.RpcError, match="NOT_FOUND"):
        next(listen(stub, replace(array, name="z")))
    with pytest.raises(grpc.RpcError, match="FAILED_PRECONDITION"):
        next(listen(stub, replace(array, mics=array.mics + 0.01)))
    assert stub.GetScene(simulator_pb2.GetSceneRequest()).seed == 3
