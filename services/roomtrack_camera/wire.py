"""A connection to one camera, in either framing."""

import select
import socket
from contextlib import ExitStack, suppress

from roomtrack.room.cameras import PORTS, Camera
from roomtrack_camera import visca


class Wire:
    """Raises OSError when the camera cannot be reached."""

    def __init__(self, camera: Camera, patience: float, hear_own_port: bool) -> None:
        self._protocol, self._sequence, self._partial = camera.protocol, 0, b""
        kind = socket.SOCK_STREAM if camera.protocol == "tcp" else socket.SOCK_DGRAM
        found = socket.getaddrinfo(*camera.host_and_port, type=kind)
        family, _, _, _, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        with ExitStack() as self._stack:
            self._socket = self._stack.enter_context(socket.socket(family, kind))
            self._socket.settimeout(patience)
            self._socket.connect(address)
            self._ears = [self._socket]
            if camera.protocol == "tcp":
                self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            elif camera.protocol == "sony":
                if hear_own_port:
                    self._hear_own_port()
                self._socket.send(visca.RESET_SEQUENCE)
                self.receive(0.1)  # not every camera answers that
            self._stack = self._stack.pop_all()

    def send(self, message: bytes) -> None:
        self._sequence += 1
        sony = self._protocol == "sony"
        self._socket.sendall(visca.with_header(message, self._sequence) if sony else message)

    def receive(self, within: float) -> list[visca.Reply]:
        found = []
        for ear in select.select(self._ears, [], [], max(within, 0))[0]:
            data = ear.recv(1024)
            if self._protocol == "sony":
                found += visca.replies_with_header(data)
            elif data or self._protocol == "udp":
                whole, self._partial = visca.replies(self._partial + data)
                found += whole
            else:
                raise ConnectionResetError("it closed the connection")
        return found

    def close(self) -> None:
        self._stack.close()

    def _hear_own_port(self) -> None:
        """Some cameras reply to Sony's port, whichever one they were sent to from."""
        here = (self._socket.getsockname()[0], PORTS["sony"])
        host, port = self._socket.getpeername()[:2]
        if here == (host, port):
            return
        ear = self._stack.enter_context(socket.socket(self._socket.family, socket.SOCK_DGRAM))
        with suppress(OSError):
            ear.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)  # one for each camera
            ear.bind(here)
            ear.connect((host, port))
            self._ears.append(ear)
