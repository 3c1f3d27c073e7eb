"""A room with cameras, and rows for it."""

import numpy as np

from roomtrack.core.messages import Track
from roomtrack.room.file import load_room

ROOM = """
[room]
size = [6, 5, 3]
[[arrays]]
name = "a"
model = "respeaker-usb-4"
position = [3, 2, 1]
"""
SEATS = {1: (4, 1.3, 1.2), 2: (4, 3.7, 1.2), 3: (5.5, 2.5, 1.2)}
PLACES = [((0.1, 2.5, 1.9), 0), ((0.1, 4.0, 1.9), -20)]


def camera_table(number, more=""):
    position, yaw = PLACES[number]
    return f"[[cameras]]\nname = '{number}'\nposition = {list(position)}\nyaw = {yaw}\n{more}\n"


def room_with(folder, *tables):
    (folder / "room.toml").write_text(ROOM + "".join(tables))
    return load_room(folder / "room.toml")


def seated(turns, time, zone=None):
    """The rows at `time`, from (id, start, end) stretches of being active."""
    active = {talker for talker, start, end in turns if start <= time < end}
    return [
        Track(time, n, np.array(seat, float), np.zeros(3), np.eye(3), n in active, zone)
        for n, seat in SEATS.items()
    ]
