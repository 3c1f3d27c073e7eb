"""Clients that are cut off, and a fusion that is killed and has its clock set."""

import random
import signal
import socket
import sqlite3
import threading
import time
from contextlib import closing, suppress
from itertools import pairwise, takewhile

import pytest

from roomtrack.client import Client, ServiceError
from roomtrack.v1.connection import Address
from tests.services import scripted
from tests.services.harness import until
from tests.services.rooms import as_csv

WRONG_CLOCK = """
import time, pathlib
true_time, error = time.time, pathlib.Path({path!r})
time.time = lambda: true_time() + float(error.read_text())
"""


class Wire:
    """Passes connections on to an address, and cuts them when told to."""

    def __init__(self, target):
        self._target, self._ends = Address.parse(target), []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        ends, self._ends = self._ends, []
        for end in ends:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
        self.cut()

    def _accept(self):
        with suppress(OSError):
            while near := self._listener.accept()[0]:
                try:
                    far = socket.create_connection((self._target.host, self._target.port))
                except OSError:
                    near.close()
                    continue
                self._ends += [near, far]
                for ends in ((near, far), (far, near)):
                    threading.Thread(target=self._pump, args=ends, daemon=True).start()

    @staticmethod
    def _pump(source, sink):
        with source, suppress(OSError):
            try:
                while data := source.recv(65536):
                    sink.sendall(data)
            finally:
                sink.shutdown(socket.SHUT_RDWR)


def collect(stream):
    found = []
    threading.Thread(target=lambda: [found.append(each) for each in stream], daemon=True).start()
    return found


def test_a_client_cut_off_twenty_times_among_kills_and_clock_steps_gets_exactly_what_is_stored(
    services, reserved_address, tmp_path
):
    def set_clock(error):
        (tmp_path / "new").write_text(str(error))
        (tmp_path / "new").replace(tmp_path / "error")

    def start():
        prelude = scripted.PRELUDE + WRONG_CLOCK.format(path=str(tmp_path / "error"))
        arguments = (tmp_path / "room.toml", "--db", tmp_path / "h.db", "--set", "turn=0.15")
        return services.fusion(*arguments, listen=reserved_address, prelude=prelude)

    def wait_for_news():
        counts = len(events), len(frames)
        until(lambda: len(events) > counts[0] and len(frames) > counts[1], "more events")

    set_clock(0)
    (tmp_path / "room.toml").write_text(scripted.ROOM)
    fusion, rng = start(), random.Random(0)
    clock_errors = {2: -10, 6: 30 * 86400, 11: 0, 13: -3600, 17: 0}
    with closing(Wire(fusion.address)) as wire, Client(wire.address, timeout=0.5) as client:
        events = collect(client.events("start", resume=True))
        frames = collect(client.watch("start", resume=True))
        for cut in range(20):
            wait_for_news()
            time.sleep(rng.uniform(0, 0.1))
            wire.cut()
            if cut in clock_errors:
                set_clock(clock_errors[cut])
                until(lambda fusion=fusion: "the system's clock was set" in fusion.log)
            if cut % 5 == 4:
                fusion.stop(signal.SIGTERM if cut == 14 else signal.SIGKILL)
                fusion = start()
        wait_for_news()
        until(lambda: len(events) > 100)
        direct, events, frames = fusion.client(), events[:], frames[:]

    stored = list(direct.past_events())
    assert events == stored[: len(events)]
    assert len({event.cursor for event in events}) == len(events)
    for talker in (people := {event.id for event in events} - {None}):
        kinds = [e.kind for e in events if e.id == talker and e.kind in ("started", "stopped")]
        assert all(first != second for first, second in pairwise(["stopped", *kinds]))
    assert len(people) == 3  # through five runs, and the television is nobody

    assert all(b.sequence in (a.sequence + 1, 1) for a, b in pairwise(frames))
    again = takewhile(lambda frame: frame.cursor != frames[-1].cursor, direct.watch("start"))
    assert [(f.cursor, f.time, f.floor, as_csv(f.rows)) for f in again] == [
        (f.cursor, f.time, f.floor, as_csv(f.rows)) for f in frames[:-1]
    ]
    shown = [(row.time, row.id) for frame in frames for row in frame.rows]
    with closing(sqlite3.connect(tmp_path / "h.db")) as database:
        rows = database.execute("SELECT time, id FROM tracks ORDER BY rowid").fetchall()
    assert shown == rows[: len(shown)] and len(set(rows)) == len(rows)


def test_a_cursor_of_a_history_that_is_gone_is_refused(services, reserved_address, tmp_path):
    (room := tmp_path / "room.toml").write_text(scripted.ROOM)
    fusion = services.fusion(room, listen=reserved_address, prelude=scripted.PRELUDE)
    events = fusion.client().events(resume=True)
    next(events)
    fusion.stop()
    services.fusion(room, listen=reserved_address, prelude=scripted.PRELUDE)
    with pytest.raises(ServiceError, match=r"NOT_FOUND.*--db"):
        list(events)
