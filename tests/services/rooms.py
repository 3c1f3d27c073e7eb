"""The scene that the services' tests play."""

import csv
import io
from pathlib import Path

import numpy as np

from roomtrack.results.writer import write_csv

SCENE = Path(__file__).with_name("scene.toml")
TALKER = np.array([2.2, 1.6, 1.3])
# Tests share their machine, so an array gets longer than usual before it counts as late.
LENIENT = ("--deadline", 0.6)


def at_talker(rows):
    """The ids of the active rows that are where the talker is."""
    near = (row for row in rows if np.linalg.norm((row.position - TALKER)[:2]) < 0.3)
    return {row.id for row in near if row.active}


def as_csv(rows, output="positions"):
    write_csv(rows, text := io.StringIO(), output)
    return text.getvalue()


def table(text):
    return list(csv.DictReader(text.splitlines()))
