"""Reading frames and events back in the order in which they were made."""

from collections import defaultdict

from roomtrack.core.messages import Row
from roomtrack.events.kinds import Event
from roomtrack_fusion.history import schema
from roomtrack_fusion.history.cursors import BadCursor, Cursors
from roomtrack_fusion.history.database import PAGE, Database
from roomtrack_fusion.history.journal import TICK, Moment, Span
from roomtrack_fusion.history.speech import event_from

FRAMES_AT_ONCE = 100


def stored_frames(database: Database, after: int, before: int) -> list[Moment]:
    """The next few, without their events. Empty if there is none between those numbers."""
    with database.lock:
        check_kept(database, after)
        spans = database.read(
            "SELECT * FROM spans WHERE frame + frames > ?1 + 1 AND frame >= "
            "(SELECT ifnull(max(frame), 0) FROM spans WHERE frame <= ?1) ORDER BY frame LIMIT 1",
            after,
        )
        if not spans:
            return []
        span = Span(*spans[0])
        first = max(after + 1, span.frame)
        numbers = range(first, min(first + FRAMES_AT_ONCE, span.frame + span.frames, before))
        if not numbers:
            return []
        bounds = span.time_of(first) - 2 * TICK, span.time_of(numbers[-1]) + 2 * TICK
        rows: dict[int, list[Row]] = defaultdict(list)
        for output, table in schema.TABLES.items():
            select = f"SELECT * FROM {table} WHERE time BETWEEN ? AND ? ORDER BY time, rowid"
            for record in database.read(select, *bounds):
                rows[record[-1]].append(schema.from_record(record, output))
        passed = "SELECT frame, ifnull(id, 0) FROM events WHERE kind = 'floor' AND frame"
        earlier = database.read(f"{passed} < ? ORDER BY frame DESC, place DESC LIMIT 1", first)
        changes = dict(
            database.read(f"{passed} BETWEEN ? AND ? ORDER BY frame, place", first, numbers[-1])
        )
    moments, floor = [], earlier[0][1] if earlier else 0
    for number in numbers:
        floor, own = changes.get(number, floor), rows[number]
        time = own[0].time if own else span.time_of(number)
        moments.append(Moment(number, span.sequence + number - span.frame, time, own, (), floor))
    return moments


def stored_events(database: Database, cursors: Cursors, after: int, before: int) -> list[Moment]:
    """The next few frames' events. Empty if there is none between those numbers."""
    between = "FROM events WHERE frame > ? AND frame < ? ORDER BY frame, place"
    with database.lock:
        check_kept(database, after)
        last = database.value(f"SELECT frame {between} LIMIT 1 OFFSET {PAGE}", after, before)
        records = database.read(f"SELECT * {between}", after, last + 1 if last else before)
    events: dict[int, list[Event]] = defaultdict(list)
    for record in records:
        events[record[0]].append(event_from(record, cursors))
    return [Moment(number, events=own) for number, own in events.items()]


def oldest(database: Database) -> int:
    """The number after which every frame is kept."""
    return int(database.note("forgotten", 0))


def check_kept(database: Database, after: int) -> None:
    if after < oldest(database):
        reason = "retention has deleted some of what followed the cursor. Go on from 'start'."
        raise BadCursor("expired", reason)
