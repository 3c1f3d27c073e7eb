"""Queries on a long history and on a tenth of it, through real fusions, after each is upgraded.

python -m benchmarks.history [DAYS]      (a week takes 2 GB of temporary space)

Six people take turns of 3 s round the clock, and two of them have a row every 0.1 s.
"""

import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path
from statistics import median

from roomtrack_fusion.history import schema
from tests.services import scripted
from tests.services.harness import Services, until

SEAT = ((0.5, 1.5), (1.5, 2.5))  # of one of the six
CORNER = ((5, 4), (6, 5))  # where nobody has been
FILL = """
WITH RECURSIVE steps(n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM steps WHERE n < ?2 - 1)
INSERT INTO tracks
SELECT round(?1 + n / 10.0, 1), 1 + (n / 30 + other) % 6, other = 0,
    1 + 0.8 * ((n / 30 + other) % 6) + 0.05 * sin(n), 2 + 0.05 * cos(n), 1.2, 0, 0, 0,
    0.01, 0.01, 0.02, 0, 0, 0
FROM steps CROSS JOIN (SELECT 0 AS other UNION ALL SELECT 1)
"""


def write_version_1(path, end, seconds):
    with closing(sqlite3.connect(path)) as database, database:
        database.executescript(f"PRAGMA journal_mode = OFF; {schema.VERSION_1}")
        database.execute(FILL, (end - seconds, 10 * seconds))
        database.execute("UPDATE ids SET reserved = 6")
        database.execute("PRAGMA user_version = 1")


def timed(ask, clients):
    """The median seconds for each client, taken in alternation."""
    times = [[] for _ in clients]
    for _ in range(7):
        for client, own in zip(clients, times, strict=True):
            start = time.perf_counter()
            ask(client)
            own.append(time.perf_counter() - start)
    return [median(own) for own in times]


def main(days):
    end, clients = round(time.time()) - 60, []
    with tempfile.TemporaryDirectory() as folder, Services() as services:
        (room := Path(folder, "room.toml")).write_text(scripted.ROOM)
        for seconds in (round(8640 * days), round(86400 * days)):
            write_version_1(path := Path(folder, f"{seconds}.db"), end, seconds)
            start = time.monotonic()
            fusion = services.fusion(room, "--db", path, "--retention", 0, prelude=scripted.PRELUDE)
            until(lambda fusion=fusion: "upgraded" in fusion.log, patience=3600)
            print(f"{20 * seconds:,} rows upgraded in {time.monotonic() - start:.0f} s")
            clients.append(fusion.client())
        hour = end - 7200, end - 3600
        talked = sum(share.seconds for share in clients[1].talk_time(end=end).people)
        assert abs(talked - 86400 * days) < 1, talked
        for name, ask in {
            "the day's talk time": lambda client: client.talk_time(end - 86400, end),
            "all talk time": lambda client: client.talk_time(),
            "a seat, over an hour": lambda client: list(client.query(*hour, region=SEAT)),
            "an empty corner, over an hour": lambda c: list(c.query(*hour, region=CORNER)),
            "an empty corner, ever": lambda client: list(client.query(region=CORNER)),
        }.items():
            tenth, whole = timed(ask, clients)
            print(
                f"{name}: {whole:.3f} s, {whole / tenth:.2f} times that on a tenth ({tenth:.3f} s)"
            )


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 7)
