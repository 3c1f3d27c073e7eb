"""The process that holds a sound card open: `python -m ...recorder DEVICE RATE CHANNELS [SOCKET]`.

PortAudio can spin for ever on a card that was unplugged, and lists cards only once, so it gets a
process that can simply end. That writes a line of JSON and then float32 frames, to its standard
output and to whoever connects to SOCKET: that is how arrays share a card.
"""

import json
import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn

from roomtrack.audio.cards.names import (
    CardAbsent,
    capture_cards,
    choose,
    input_devices,
    port_of,
    portaudio,
)
from roomtrack.core.errors import InputError

BLOCK = 0.01  # s
BUFFER = 0.03  # s; ALSA's period is a quarter of this and a block, and must not exceed a block
PATIENCE = 1.5  # s without audio, after which the card has gone
HELD_BYTES = 1 << 22  # for a listener that is busy, before it loses audio
_UNSUITABLE = (-9998, -9997, -9994)  # PortAudio's errors for the channels, rate and format


class _Listener:
    """Never makes the card wait for one listener while there are others."""

    def __init__(self, descriptor: int, header: bytes) -> None:
        self.descriptor, self._held = descriptor, bytearray(header)
        if os.name == "posix":
            os.set_blocking(descriptor, False)

    def send(self, block: bytes, alone: bool) -> None:
        if len(self._held) < HELD_BYTES or alone:
            self._held += block
        while True:
            with suppress(BlockingIOError):
                del self._held[: os.write(self.descriptor, self._held)]
            if len(self._held) < HELD_BYTES or not alone:
                return
            time.sleep(BLOCK)


class _Recorder:
    def __init__(self, wanted: str, rate: int, channels: int) -> None:
        cards = capture_cards()
        device = choose(wanted, input_devices(), cards)
        rate, channels = rate or device.rate, min(channels, device.channels)
        self._frames, self._reading_since = round(BLOCK * rate), time.monotonic()
        try:
            self._stream = portaudio().RawInputStream(
                rate, self._frames, device.index, channels, "float32", latency=BUFFER
            )
            self._stream.start()
        except portaudio().PortAudioError as error:
            if error.args[1:2] and error.args[1] not in _UNSUITABLE:
                raise CardAbsent(f"sound card {device.name!r} failed ({error.args[0]}).") from None
            raise InputError(
                f"sound card {device.name!r} cannot record {channels} channels at {rate} Hz "
                f"({error.args[0]}). Correct the array's `rate` and `stream_channels`."
            ) from None
        lasting = port_of(device, cards) or device.name
        self._header = _line(name=device.name, lasting=lasting, rate=rate, channels=channels)
        self._listeners = [_Listener(sys.stdout.fileno(), self._header)]

    def read(self) -> NoReturn:
        """Until the card fails or the process that started this one has gone."""
        with suppress(portaudio().PortAudioError, OSError):
            while True:
                self._reading_since = time.monotonic()
                block = bytes(self._stream.read(self._frames)[0])
                self._reading_since = float("inf")
                owner, *guests = self._listeners
                owner.send(block, alone=not guests)
                for guest in guests:
                    try:
                        guest.send(block, alone=False)
                    except OSError:
                        self._listeners.remove(guest)
                        os.close(guest.descriptor)
        os._exit(1)

    def watch(self) -> NoReturn:
        late = 0
        while late < 3:  # counted in naps, so that a machine that was frozen is not misjudged
            time.sleep(PATIENCE / 3)
            late = (late + 1) * (time.monotonic() - self._reading_since > PATIENCE / 4)
        os._exit(1)  # closing the stream under its reader would crash

    def admit(self, server: socket.socket) -> NoReturn:
        while True:
            self._listeners.append(_Listener(server.accept()[0].detach(), self._header))


def _line(**fields: Any) -> bytes:
    return json.dumps(fields).encode() + b"\n"


def _claim(path: Path) -> socket.socket | None:
    """None where another recorder has the card."""
    import fcntl

    try:
        lock = os.open(path.with_suffix(".lock"), os.O_CREAT | os.O_RDWR, 0o600)
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return None
    path.unlink(missing_ok=True)
    server = socket.socket(socket.AF_UNIX)
    server.bind(str(path))
    server.listen()
    return server


def main(wanted: str, rate: str, channels: str, path: str = "") -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the process that started it
    server = None
    with suppress(OSError):  # a full disk only prevents sharing
        if path and not (server := _claim(Path(path))):
            os.write(1, _line(taken=True))
            return
    try:
        recorder = _Recorder(wanted, int(rate), int(channels))
    except InputError as error:
        os.write(1, _line(error=str(error), absent=isinstance(error, CardAbsent)))
        return
    threading.Thread(target=recorder.read, daemon=True).start()
    if server:
        threading.Thread(target=recorder.admit, args=(server,), daemon=True).start()
    recorder.watch()


if __name__ == "__main__":
    main(*sys.argv[1:])
