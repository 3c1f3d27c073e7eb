"""The voices service, with real processes: who may hear, what they get, and what goes wrong."""

import asyncio
import os
import signal
import subprocess
import sys
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

from roomtrack.client import Credentials, ServiceError
from roomtrack.core.voices import VoicePiece
from roomtrack.meeting.words.models import cache_of
from roomtrack.v1 import voices_pb2
from roomtrack.voices_client import hear
from roomtrack_voices.listeners import MOST_WAITING, Listener
from tests.services.harness import states, until
from tests.services.rooms import LENIENT, SCENE, at_talker

pytestmark = pytest.mark.xdist_group("voices")

TOKENS = {role: role[0] * 20 for role in ("reader", "writer", "listener")}
LISTENER = Credentials(token=TOKENS["listener"])


class SharingRoom:
    """Arrays a and b share their audio, and c does not."""

    def __init__(self, services, room_file, address, folder):
        self._services, self._room_file, self.address = services, room_file, address
        self._tokens = []
        for role, token in TOKENS.items():
            (folder / role).write_text(token)
            self._tokens += [f"--{role}-token-file", folder / role]
        simulator = services.start("simulator", SCENE, "--listen", "127.0.0.1:0", "--loop")
        self.start_fusion("127.0.0.1:0")
        self.start_voices()
        source = ("--simulator", simulator.address, "--token-file", folder / "writer")
        self.edges = [
            services.edge(room_file, name, self.fusion.address, *source, *more)
            for name, more in zip("abc", [("--voices", address)] * 2 + [()], strict=True)
        ]
        until(lambda: set(states(self.client).values()) == {"streaming"})

    def start_fusion(self, address):
        self.fusion = self._services.fusion(self._room_file, *LENIENT, listen=address)
        self.client = self.fusion.client()

    def start_voices(self):
        where = ("--fusion", self.fusion.address, "--listen", self.address)
        self.voices = self._services.start("voices", self._room_file, *where, *self._tokens)
        assert self.voices.address == self.address


@pytest.fixture(scope="module")
def room(module_services, room_file, reserved_address, tmp_path_factory):
    return SharingRoom(module_services, room_file, reserved_address, tmp_path_factory.mktemp("k"))


def next_pieces(steps, count):
    return list(islice((piece for step in islice(steps, 500) for piece in step.pieces), count))


def test_the_voice_has_the_tracks_id_and_time(room, roomtrack):
    steps = hear(room.address, LISTENER)
    pieces = next_pieces(steps, 20)
    frame = until(lambda: at_talker((now := room.client.current()).rows) and now)
    assert pieces[-1].id in at_talker(frame.rows)
    assert sum(len(piece.audio) for piece in pieces) > 3 * 16_000
    assert all(piece.audio.std() > 0 for piece in pieces if len(piece.audio))
    lags = [s.time - p.time for s in islice(steps, 20) for p in s.pieces if not p.first]
    assert 0.2 < np.median(lags) < 0.5
    assert "audio is shared by a, b" in roomtrack("status", room.fusion.address).stdout


@pytest.mark.parametrize(
    ("role", "code"),
    [("reader", "PERMISSION_DENIED"), ("writer", "PERMISSION_DENIED"), (None, "UNAUTHENTICATED")],
)
def test_only_a_listener_hears(room, role, code):
    with pytest.raises(ServiceError, match=code):
        next(hear(room.address, Credentials(token=TOKENS.get(role))))


def test_one_id_or_zone_can_be_chosen(room):
    assert not any(step.pieces for step in islice(hear(room.address, LISTENER, id=999), 5))
    with pytest.raises(ServiceError, match="has no zone 'stage'"):
        next(hear(room.address, LISTENER, zone="stage"))


def test_the_command_pipes_the_sound(room):
    command = [sys.executable, "-m", "roomtrack_cli", "hear", "--voices", room.address]
    environment = os.environ | {"ROOMTRACK_TOKEN": TOKENS["listener"]}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, env=environment, **pipes) as process:
        sound = np.frombuffer(process.stdout.read(2 * 2 * 16_000), "<i2")
        process.terminate()
        assert (process.communicate()[1], process.returncode) == (b"", 0)
    assert sound.std() > 30
    assert np.corrcoef(sound[1:], sound[:-1])[0, 1] > 0.5  # speech, in the right byte order


def test_tracks_go_on_while_it_is_frozen_and_a_restart_is_marked(room):
    steps = hear(room.address, LISTENER)
    assert next_pieces(steps, 1)
    room.voices.popen.send_signal(signal.SIGSTOP)
    assert sum(bool(at_talker(frame.rows)) for frame in islice(room.client.watch(), 40)) > 20
    assert set(states(room.client).values()) == {"streaming"}
    room.voices.stop(signal.SIGKILL)
    room.start_voices()
    assert any(step.gap for step in islice(steps, 200))
    assert len(next_pieces(steps, 5)) == 5


def test_a_restart_of_fusion_is_marked(room):
    steps, address = hear(room.address, LISTENER), room.fusion.address
    assert next_pieces(steps, 1)
    room.fusion.stop(signal.SIGKILL)
    room.start_fusion(address)
    assert any(step.gap for step in islice(steps, 100))
    assert len(next_pieces(steps, 5)) == 5


def test_it_outlasts_one_edge_and_marks_the_loss_of_all(room):
    room.edges[0].stop(signal.SIGKILL)
    steps = hear(room.address, LISTENER)
    assert len(next_pieces(steps, 15)) == 15
    room.edges[1].stop(signal.SIGKILL)
    assert any(step.gap for step in islice(steps, 100))


def test_no_audio_leaves_an_edge_that_does_not_share_it(room_file, roomtrack):
    edge = ("edge", room_file, "--array", "a", "--fusion", "127.0.0.1:1", "--voices", "127.0.0.1:1")
    assert "Add `share_audio = true`" in roomtrack(*edge, status=1).stderr
    assert "share_audio" in roomtrack("up", room_file, "--voices", status=1).stderr


def test_guarded_tracks_do_not_make_open_voices(room_file, roomtrack):
    environment = os.environ | {"ROOMTRACK_TOKEN": TOKENS["reader"]}
    done = roomtrack("voices", room_file, "--fusion", "127.0.0.1:1", status=1, env=environment)
    assert "--listener-token-file" in done.stderr


def passed_on(request, *offers):
    async def run():
        listener = Listener(request)
        for pieces in offers:
            listener.offer(0.0, [VoicePiece(0, audio=np.zeros(1), **p) for p in pieces], False)
        listener.offer(1.0, [], False)
        found = []
        async for step in listener.steps():
            if step.time:
                return found
            found.append(step)

    return asyncio.run(run())


def test_a_listener_follows_a_turn_through_a_change_of_id_and_no_further():
    offers = [{"id": 3, "first": True}, {"id": 9, "first": True}], [{"id": 5, "was": 3}]
    offers += [{"id": 5, "last": True}], [{"id": 5, "first": True}]
    steps = passed_on(voices_pb2.HearRequest(id=3), *offers)
    assert [[piece.id for piece in step.pieces] for step in steps] == [[3], [5], [5], []]


def test_a_slow_listener_skips_to_the_present():
    steps = passed_on(voices_pb2.HearRequest(), *([{"id": k + 1}] for k in range(MOST_WAITING + 2)))
    assert [(s.gap, s.pieces[0].id) for s in steps] == [
        (1, MOST_WAITING + 1),
        (0, MOST_WAITING + 2),
    ]


def test_the_example_prints_captions_under_up(services, exam, tiny, tmp_path):
    speech = f'turns = [[0.5, 5.0]]\nspeech = "{exam}/speech/1688.flac"'
    text = SCENE.read_text().replace("turns = [[0.0, 4.0]]", speech)
    (scene := tmp_path / "scene.toml").write_text(text.replace("seconds = 4", "seconds = 7"))
    ports = ("--listen", "127.0.0.1:0", "--http", "127.0.0.1:0")
    address = services.start("up", scene, "--voices", *ports, *LENIENT).announced("voices")
    example = Path(__file__).parents[2] / "examples/captions.py"
    command = [sys.executable, example, address, cache_of(tiny)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any(
                "speaker 1:" in line and "blood" in line for line in islice(process.stdout, 6)
            )
        finally:
            process.kill()
