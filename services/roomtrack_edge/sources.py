"""Where an edge's audio comes from."""

import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, TypeAlias

import grpc
import numpy as np

from roomtrack.audio import wav
from roomtrack.audio.cards.stream import with_shared_card
from roomtrack.audio.mended import Mended
from roomtrack.audio.reader import Recording, has_recording
from roomtrack.audio.sound_files import is_header
from roomtrack.core.errors import InputError
from roomtrack.core.limits import MAX_RATE, MIN_RATE
from roomtrack.core.messages import RATE
from roomtrack.files.pcm import PcmDecoder
from roomtrack.room.model import MicArray, Room
from roomtrack.v1 import convert, simulator_pb2, simulator_pb2_grpc
from roomtrack.v1.connection import Address, Credentials, ServiceError
from roomtrack_edge.cards import PatientCard
from roomtrack_serving.lifecycle import Throttle

log = logging.getLogger(__name__)

Audio: TypeAlias = Iterator[tuple[np.ndarray, int]]
"""Blocks of float32 (frames, mics), each with the one sample rate. Reading them may block.

An empty one marks a gap.
"""

LIVE_BLOCK = 0.01  # s
USUAL_RATE = 48_000  # Hz, of a sound card
_PIPE_READ = 1 << 16  # bytes, at most; a read returns whatever has arrived


@dataclass(frozen=True)
class Source:
    """A stream runs whether or not it is read. The others start over each time they are opened."""

    kind: Literal["stream", "file", "simulator"]
    open: Callable[[bool], Audio]  # told whether this is a replay
    rate: int  # the likely one, for which to prepare
    warnings: Callable[[], list[str]] = list  # why there is no audio just now
    patience: float = 0.0  # s for which it can wait to be read without holding anything up


def local_source(array: MicArray, room: Room | None = None) -> Source:
    """The device, file or standard input that the array names. With none, piped input.

    A file is lined up with those of the `room`'s other arrays, where they are at hand.
    """
    if array.device is not None:
        log.info("reading sound card %r", array.device)
        array = with_shared_card(array, room) if room else array
        card, rate = PatientCard(array), array.rate or USUAL_RATE
        return Source(
            "stream", lambda _: card.blocks(), rate, lambda: card.warnings, _room_in_pipe(array)
        )
    if has_recording(array):
        mended = _mend(array, room or Room(None, (array,)))
        log.info("reading %s", ", ".join(map(str, array.audio)))
        return Source("file", partial(_file, array, mended), mended.rate)
    if sys.stdin is None or sys.stdin.isatty():
        raise _no_audio(array)
    log.info("reading standard input")
    return Source(
        "stream",
        lambda _: _pipe(array, sys.stdin.fileno()),
        array.rate or RATE,
        list,
        _room_in_pipe(array),
    )


def _room_in_pipe(array: MicArray) -> float:
    """In seconds, with a margin."""
    return 0.75 * _PIPE_READ / (4 * array.expected_channels * (array.rate or USUAL_RATE))


def simulator_source(array: MicArray, address: Address, credentials: Credentials) -> Source:
    return Source("simulator", partial(_simulator, array, address, credentials), RATE)


def _mend(array: MicArray, room: Room) -> Mended:
    from roomtrack.setup.take import open_take

    Recording(array).close()  # a bad file is reported without waiting for fusion
    arrays = [array if each.name == array.name else each for each in room.arrays]
    arrays = [each for each in arrays if each is array or _opens(each)]
    if len(arrays) < len(room.arrays):
        log.info("not every other array's recording is here, so this one may not be lined up")
    with open_take(replace(room, arrays=tuple(arrays))) as take:
        take.warn(array.name)
        return take.recordings[arrays.index(array)]


def _opens(array: MicArray) -> bool:
    try:
        Recording(array).close()
    except InputError:
        return False
    return True


def _file(array: MicArray, mended: Mended, replay: bool) -> Audio:
    with Recording(array) as recording:
        audio = mended.over(recording)
        while len(block := audio.read(round((1.0 if replay else LIVE_BLOCK) * audio.rate))):
            yield block, audio.rate


def _pipe(array: MicArray, descriptor: int) -> Audio:
    # Unbuffered reads, since a thread blocked in Python's own stdin aborts the interpreter's exit.
    def exactly(count: int) -> bytes:
        data = b""
        while len(data) < count and (more := os.read(descriptor, count - len(data))):
            data += more
        return data

    data = exactly(12)
    if wav.is_wav(data):
        layout, data = wav.read_header(exactly, "standard input"), b""
    else:
        layout = _raw_layout(array, data)
    if not layout.pcm_format:
        raise _not_pcm()
    if not MIN_RATE <= layout.rate <= MAX_RATE:
        raise InputError(f"standard input is at {layout.rate} Hz, not {MIN_RATE} to {MAX_RATE}.")
    picked = array.pick_channels(layout.channels, "standard input")
    decoder, count = PcmDecoder(layout.pcm_format, layout.channels), 0
    while data := data + os.read(descriptor, _PIPE_READ):
        if len(block := decoder.push(data)):
            yield block[:, picked], layout.rate
        data, count = b"", count + len(data)
    if wav.is_placeholder(count):
        raise InputError(
            f"standard input ended at the {count / 2**30:.0f} GiB that a WAV header can count. "
            "Send raw PCM (`arecord -t raw`), with --format, --rate and --stream-channels."
        )


def _raw_layout(array: MicArray, start: bytes) -> wav.RawLayout:
    if not start:
        raise _no_audio(array)
    if is_header(start):
        raise _not_pcm()
    if array.rate is None:
        raise InputError(
            f"standard input is raw PCM, so array {array.name!r} needs a sample rate. "
            "Give --rate, or `rate` in the room file."
        )
    return wav.RawLayout(array.pcm_format or "s16le", array.rate, array.expected_channels)


def _not_pcm() -> InputError:
    return InputError(
        "standard input is not plain PCM, raw or as WAV. Pipe it through `ffmpeg -i - -f wav -`."
    )


def _no_audio(array: MicArray) -> InputError:
    return InputError(
        f"array {array.name!r} has no audio: nothing comes on standard input. Give it a `device` "
        "or `audio` in the room file, pipe audio in, or use --device, --audio or --simulator."
    )


def _simulator(array: MicArray, address: Address, credentials: Credentials, replay: bool) -> Audio:
    """Waits for the simulator, and in real time rejoins it after a break."""
    request = simulator_pb2.StreamAudioRequest(array=convert.to_array(array), full_speed=replay)
    passing = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.ABORTED, grpc.StatusCode.CANCELLED)
    metadata, throttle, begun = credentials.metadata, Throttle(60), False
    with credentials.channel(address) as channel:
        stub = simulator_pb2_grpc.SimulatorStub(channel)
        while True:
            try:
                if not request.rate:
                    scene = stub.GetScene(simulator_pb2.GetSceneRequest(), metadata=metadata)
                    request.rate = scene.rates.get(array.name, 0)
                for block in stub.StreamAudio(request, metadata=metadata):
                    begun = True
                    samples = np.frombuffer(block.samples, "<f4")
                    yield samples.reshape(-1, len(array.mics)), request.rate
                return
            except grpc.RpcError as error:
                problem = ServiceError(f"the simulator at {address}", error)
                if problem.code not in passing or (replay and begun):
                    raise problem from None
                if throttle.allows():
                    log.warning("%s Trying again.", problem)
                time.sleep(0.5)
