"""A camera and a switcher on loopback, written from the protocol alone."""

import json
import math
import random
import select
import socket
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np

STEPS = 14.4  # a degree
PAN_SPEED, TILT_SPEED, ZOOM_TIME = 100, 70, 3.0  # degrees a second at most; s from end to end
SPIN_UP = 0.1  # s that every move loses to its motor
WIDEST, MAGNIFICATION = 60, 20


class Head:
    """The motors: pan and tilt in degrees, and zoom from 0 to 1, each as a path in time."""

    def __init__(self, presets=None):
        self._paths, self._presets = [[(0.0, 0.0)] for _ in range(3)], presets or {}
        self.turns = []  # (ordered, arrived, at top speed)

    def at(self, when):
        return [np.interp(when, *np.transpose(path)) for path in self._paths]

    def obey(self, command, now):
        """When the command will be done; None if it is none."""

        def number(nibbles):
            assert all(nibble < 16 for nibble in nibbles)
            return int.from_bytes(bytes.fromhex(nibbles.hex()[1::2]), signed=True)

        match list(command):
            case [0x81, 1, 6, 2, pan_code, tilt_code, *place, 0xFF] if len(place) == 8:
                if not (1 <= pan_code <= 0x18 and 1 <= tilt_code <= 0x14):
                    return None
                goals = [number(bytes(half)) / STEPS for half in (place[:4], place[4:])]
                speeds = [PAN_SPEED * pan_code / 0x18, TILT_SPEED * tilt_code / 0x14]
                done = max(self._drive(axis, goals[axis], speeds[axis], now) for axis in (0, 1))
                self.turns.append((now, done, (pan_code, tilt_code) == (0x18, 0x14)))
                return done
            case [0x81, 1, 4, 0x47, *place, 0xFF] if len(place) == 4:
                return self._drive(2, number(bytes(place)) / 0x4000, 1 / ZOOM_TIME, now)
            case [0x81, 1, 4, 0x3F, 2, preset, 0xFF] if preset in self._presets:
                goals = zip(self._presets[preset], (PAN_SPEED, TILT_SPEED, 1), strict=True)
                return max(self._drive(axis, *goal, now) for axis, goal in enumerate(goals))
        return None

    def sees(self, when, points, position, yaw_deg, radius=0.12):
        """Whether a whole head at each point is in the 16:9 picture, and the metres across it."""
        pan, tilt, zoom = self.at(when)
        azimuth, tilt = np.radians(yaw_deg - pan), np.radians(tilt)
        x, y, z = np.transpose(np.subtract(points, position))
        level, left = (
            x * np.cos(azimuth) + y * np.sin(azimuth),
            y * np.cos(azimuth) - x * np.sin(azimuth),
        )
        depth, up = level * np.cos(tilt) + z * np.sin(tilt), z * np.cos(tilt) - level * np.sin(tilt)
        half = depth * math.tan(math.radians(WIDEST / 2)) / MAGNIFICATION**zoom
        return (np.abs(left) + radius <= half) & (np.abs(up) + radius <= half * 9 / 16), 2 * half

    def _drive(self, axis, goal, speed, now):
        start, path = float(self.at(now)[axis]), self._paths[axis]
        done = now + SPIN_UP + abs(goal - start) / speed + 1e-6
        kept = [point for point in path if point[0] < now]
        self._paths[axis] = [*kept, (now, start), (now + SPIN_UP, start), (done, goal)]
        return done


class MockCamera:
    """Has two command buffers. A new move cancels the old one of its kind."""

    def __init__(self, protocol, busy=0.0, port=0, reply_port=None, delay=0.0, presets=None):
        self.protocol, self.head, self.packets = protocol, Head(presets), []
        self.busy, self.delay, self.deaf, self.refusals = busy, delay, False, 0
        self._rng, self._reply_port, self._due = random.Random(0), reply_port, []
        if protocol == "tcp":
            self._socket = socket.create_server(("127.0.0.1", port))
        else:
            self._socket = socket.socket(type=socket.SOCK_DGRAM)
            self._socket.bind(("127.0.0.1", port))
        self.port, self._open = self._socket.getsockname()[1], True
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self):
        self._open = False
        self._thread.join()

    def _run(self):
        ears = [self._socket]
        while self._open:
            for ear in select.select(ears, [], [], 0.005)[0]:
                if self.protocol != "tcp":
                    data, (host, port) = ear.recvfrom(99)
                    to = host, self._reply_port or port
                    self._hear(data, lambda reply, to=to: self._socket.sendto(reply, to))
                elif ear is self._socket:
                    ears.append(ear.accept()[0])
                    ears[-1].setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                else:
                    data = b""
                    with suppress(OSError):
                        data = ear.recv(99)
                    for message in data.split(b"\xff")[:-1]:  # answered a byte at a time
                        self._hear(
                            message + b"\xff", lambda r, e=ear: [e.send(bytes([b])) for b in r]
                        )
                    if not data:
                        ears.remove(ear)
                        ear.close()
            now = time.time()
            for due in sorted((each for each in self._due if each[0] <= now), key=lambda e: e[0]):
                self._due.remove(due)
                with suppress(OSError):
                    due[2](due[3])
        for ear in ears:
            ear.close()

    def _hear(self, packet, send):
        if self.deaf:
            return
        self.packets.append(packet)
        now, command = time.time() + self.delay, packet

        def reply(text, when=now, slot=None):
            payload = bytes.fromhex(text)
            header = b"\x01\x11\x00" + bytes([len(payload)]) + packet[4:8]
            self._due.append((when, slot, send, header * (self.protocol == "sony") + payload))

        if self.protocol == "sony":
            command = packet[8:]
            assert int.from_bytes(packet[2:4]) == len(command)
            if packet[:2] == b"\x02\x00":
                return self._due.append((now, None, send, b"\x02\x01" + packet[2:]))
            assert packet[:2] == (b"\x01\x10" if command[1] == 9 else b"\x01\x00")
        if command == bytes.fromhex("81 09 06 12 ff"):
            return reply("90 50" + " 00" * 8 + " ff")
        if self._rng.random() < self.busy:
            self.refusals += 1
            return reply("90 60 03 ff")
        if (done := self.head.obey(command, now)) is None:
            return reply("90 60 02 ff")
        slot = 2 if command[3] == 0x47 else 1
        if running := [each for each in self._due if each[1] == slot]:
            self._due.remove(running[0])
            reply(f"90 6{slot} 04 ff")
        reply(f"90 4{slot} ff")
        return reply(f"90 5{slot} ff", done, slot)


class MockSwitcher:
    """`cuts` holds the time, path and body of each POST that it answered with success."""

    def __init__(self):
        self.cuts, self.requests, self.status, self.delay = [], [], 200, 0.0
        switcher = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                switcher.requests.append(self.path)
                time.sleep(switcher.delay)
                if (status := switcher.status) == 200:
                    switcher.cuts.append((time.time(), self.path, body))
                with suppress(OSError):
                    self.send_response(status)
                    self.send_header("Location", "/elsewhere")
                    self.end_headers()

            def log_message(self, *_):
                pass

        self._server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self._server.server_port}"
        threading.Thread(target=self._server.serve_forever, args=[0.05], daemon=True).start()

    def close(self):
        self._server.shutdown()
        self._server.server_close()
