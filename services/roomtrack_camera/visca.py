"""VISCA's bytes."""

import math
import struct
from typing import Literal, NamedTuple

from roomtrack.room.cameras import Camera
from roomtrack_camera.framing import Framing, zoom_share

TOP_PAN_SPEED, TOP_TILT_SPEED, TOP_ZOOM = 0x18, 0x14, 0x4000
ASK_POSITION = bytes.fromhex("81 09 06 12 ff")
RESET_SEQUENCE = bytes.fromhex("02 00 00 01 00 00 00 00 01")
_HEADER = struct.Struct(">HHI")  # Sony's: type, length and sequence
_COMMAND, _INQUIRY, _REPLY, _CONTROL = 0x0100, 0x0110, 0x0111, 0x0200
_ERRORS: dict[int, "Kind"] = {0x03: "busy", 0x41: "busy", 0x04: "cancelled", 0x05: "cancelled"}

Kind = Literal["accepted", "done", "answer", "busy", "cancelled", "refused", "out of sequence"]


class Reply(NamedTuple):
    kind: Kind
    slot: int = 0  # which of the camera's command buffers it is about


def commands(camera: Camera, framing: Framing, speeds: tuple[float, float]) -> list[bytes]:
    """First the one that turns the camera. `speeds` are shares of its top pan and tilt speeds."""
    if isinstance(framing, int):
        return [recall(framing)]
    pan_steps, tilt_steps = camera.steps_per_degree
    steps = round(framing.pan_deg * pan_steps), round(framing.tilt_deg * tilt_steps)
    position = round(TOP_ZOOM * zoom_share(camera, framing.view_deg))
    return [move(*steps, speeds, camera.pan_nibbles), zoom(position)]


def move(pan: int, tilt: int, speeds: tuple[float, float] = (1, 1), pan_nibbles: int = 4) -> bytes:
    tops = zip(speeds, (TOP_PAN_SPEED, TOP_TILT_SPEED), strict=True)
    codes = [min(max(math.ceil(share * top), 1), top) for share, top in tops]
    place = _nibbles(pan, pan_nibbles) + _nibbles(tilt, 4)
    return bytes([0x81, 0x01, 0x06, 0x02, *codes, *place, 0xFF])


def zoom(position: int) -> bytes:
    return bytes([0x81, 0x01, 0x04, 0x47, *_nibbles(position, 4), 0xFF])


def recall(preset: int) -> bytes:
    return bytes([0x81, 0x01, 0x04, 0x3F, 0x02, preset, 0xFF])


def with_header(message: bytes, sequence: int) -> bytes:
    kind = _INQUIRY if message[1] == 0x09 else _COMMAND
    return _HEADER.pack(kind, len(message), sequence % 2**32) + message


def replies_with_header(packet: bytes) -> list[Reply]:
    if len(packet) <= _HEADER.size:
        return []
    kind, payload = _HEADER.unpack_from(packet)[0], packet[_HEADER.size :]
    if kind == _CONTROL and payload[0] == 0x0F:
        return [Reply("out of sequence")]
    return replies(payload)[0] if kind == _REPLY else []


def replies(data: bytes) -> tuple[list[Reply], bytes]:
    """The whole replies in `data`, and the start of the next."""
    *messages, rest = data.split(b"\xff")
    found = []
    for message in (each for each in messages if len(each) >= 2 and each[0] & 0x8F == 0x80):
        kind, slot = divmod(message[1], 16)
        if kind == 4:
            found.append(Reply("accepted", slot))
        elif kind == 5:
            found.append(Reply("answer" if message[2:] else "done", slot))
        elif kind == 6 and message[2:]:
            found.append(Reply(_ERRORS.get(message[2], "refused"), slot))
    return found, rest[-16:]


def _nibbles(value: int, count: int) -> list[int]:
    """Two's complement, and the nearest value that fits."""
    half = 16**count // 2
    value = min(max(value, -half), half - 1)
    return [(value >> shift) & 0xF for shift in range(4 * count - 4, -1, -4)]
