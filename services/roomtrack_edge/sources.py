"""Where an edge's audio comes from."""

import io
import logging
import os
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import grpc
import numpy as np
import soundfile

from roomtrack.audio.device import record
from roomtrack.audio.reader import Recording
from roomtrack.audio.wav import RawLayout
from roomtrack.core.errors import InputError
from roomtrack.core.limits import MAX_RATE, MIN_RATE
from roomtrack.core.messages import RATE
from roomtrack.files.pcm import PcmDecoder
from roomtrack.room.model import STANDARD_INPUT, MicArray
from roomtrack.v1 import convert, simulator_pb2, simulator_pb2_grpc
from roomtrack.v1.connection import Address, Credentials, ServiceError
from roomtrack_serving.lifecycle import Throttle

log = logging.getLogger(__name__)

Audio: TypeAlias = Iterator[tuple[np.ndarray, int]]
"""Blocks of float32 (frames, mics), each with the one sample rate. Reading them may block."""

LIVE_BLOCK = 0.01  # s
USUAL_RATE = 48_000  # Hz, of a sound card
_PIPE_READ = 1 << 16  # bytes, at most; a read returns whatever has arrived
_WAV_FORMATS = {
    "PCM_U8": "u8",
    "PCM_16": "s16le",
    "PCM_24": "s24le",
    "PCM_32": "s32le",
    "FLOAT": "f32le",
    "DOUBLE": "f64le",
}


@dataclass(frozen=True)
class Source:
    """A stream runs whether or not it is read. The others start over each time they are opened."""

    kind: Literal["stream", "file", "simulator"]
    open: Callable[[bool], Audio]  # told whether this is a replay
    rate: int  # the likely one, for which to prepare


def local_source(array: MicArray) -> Source:
    """The device, file or standard input that the array names. With none, piped input."""
    if array.device is not None:
        log.info("reading sound card %r", array.device)
        return Source("stream", lambda _: record(array, LIVE_BLOCK), array.rate or USUAL_RATE)
    if array.audio and STANDARD_INPUT not in array.audio:
        with Recording(array) as recording:  # a bad file is reported without waiting for fusion
            rate = recording.rate
        log.info("reading %s", ", ".join(map(str, array.audio)))
        return Source("file", lambda replay: _file(array, 1.0 if replay else LIVE_BLOCK), rate)
    if sys.stdin is None or sys.stdin.isatty():
        raise _no_audio(array)
    log.info("reading standard input")
    return Source("stream", lambda _: _pipe(array, sys.stdin.fileno()), array.rate or RATE)


def simulator_source(array: MicArray, address: Address, credentials: Credentials) -> Source:
    return Source("simulator", partial(_simulator, array, address, credentials), RATE)


def _file(array: MicArray, block_seconds: float) -> Audio:
    with Recording(array) as recording:
        while len(block := recording.read(round(block_seconds * recording.rate))):
            yield block, recording.rate


def _pipe(array: MicArray, descriptor: int) -> Audio:
    # Unbuffered reads, since a thread blocked in Python's own stdin aborts the interpreter's exit.
    chunks = iter(lambda: os.read(descriptor, _PIPE_READ), b"")
    layout, data = _read_header(array, chunks)
    if not MIN_RATE <= layout.rate <= MAX_RATE:
        raise InputError(f"standard input is at {layout.rate} Hz, not {MIN_RATE} to {MAX_RATE}.")
    picked = array.pick_channels(layout.channels, "standard input")
    decoder = PcmDecoder(layout.pcm_format, layout.channels)
    while True:
        if len(block := decoder.push(data)):
            yield block[:, picked], layout.rate
        if not (data := next(chunks, b"")):
            return


def _read_header(array: MicArray, chunks: Iterator[bytes]) -> tuple[RawLayout, bytes]:
    """The stream's layout, from a WAV header or else from the array, and the first audio."""
    data = b""
    for chunk in chunks:
        data += chunk
        if not b"RIFF".startswith(data[:4]):
            break
        if 0 < (start := data.find(b"data")) <= len(data) - 8:
            return _wav_layout(data[: start + 8]), data[start + 8 :]
        if len(data) > _PIPE_READ:
            return _wav_layout(data), b""
    if not data:
        raise _no_audio(array)
    if array.rate is None:
        raise InputError(
            f"standard input is raw PCM, so array {array.name!r} needs a sample rate. "
            "Give --rate, or `rate` in the room file."
        )
    return RawLayout(array.pcm_format or "s16le", array.rate, array.expected_channels), data


def _wav_layout(header: bytes) -> RawLayout:
    try:
        with soundfile.SoundFile(io.BytesIO(header)) as file:
            return RawLayout(_WAV_FORMATS[file.subtype], file.samplerate, file.channels)
    except (soundfile.LibsndfileError, KeyError):
        raise InputError(
            "standard input starts like a WAV file, but not one of plain PCM. Send raw PCM, "
            "with --format, --rate and --stream-channels."
        ) from None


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
