import math
import re
import time
from datetime import datetime
from pathlib import Path

import click

from roomtrack.v1.connection import Credentials
from roomtrack_cli.options import rows_output_option
from roomtrack_cli.service_options import client_options

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}


def _time(_context: click.Context, _option: click.Parameter, text: str | None) -> float | None:
    if text is None:
        return None
    if ago := re.fullmatch(r"(\d+(?:\.\d+)?) ?([smhd]) ago", text.strip()):
        return time.time() - float(ago[1]) * _UNITS[ago[2]]
    try:
        return float(text)
    except ValueError:
        pass
    try:
        return datetime.fromisoformat(text.strip()).timestamp()
    except (ValueError, OverflowError):
        raise click.BadParameter(
            f"{text!r} is not a time. Write seconds, 2031-05-17T14:30 or '10m ago'."
        ) from None


def _region(
    _context: click.Context, _option: click.Parameter, text: str | None
) -> tuple[list[float], list[float]] | None:
    if text is None:
        return None
    try:
        numbers = [float(word) for word in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (4, 6) or any(map(math.isnan, numbers)):
        raise click.BadParameter("write two corners in metres: X,Y,X,Y or X,Y,Z,X,Y,Z.")
    return numbers[: len(numbers) // 2], numbers[len(numbers) // 2 :]


@click.command()
@click.option(
    "--from",
    "start",
    metavar="TIME",
    callback=_time,
    help="Seconds as in the `time` column, a local ISO 8601 time, or like '10m ago'.",
)
@click.option("--to", "end", metavar="TIME", callback=_time, help="Likewise. Both are included.")
@click.option(
    "--id", "ids", type=click.IntRange(0, 2**63 - 1), multiple=True, help="A talker. Repeatable."
)
@click.option(
    "--region", metavar="X,Y,X,Y", callback=_region, help="Two corners of a box, with or without z."
)
@click.option("--active", is_flag=True, help="Only talkers who are speaking.")
@rows_output_option
@client_options
def command(
    start: float | None,
    end: float | None,
    ids: tuple[int, ...],
    region: tuple[list[float], list[float]] | None,
    active: bool,
    output: Path | None,
    fusion: str,
    credentials: Credentials,
) -> None:
    """Fetch past rows from fusion's history."""
    from roomtrack.client import Client
    from roomtrack.results.writer import write_rows

    with Client(fusion, credentials) as client:
        rows = client.query(start, end, ids=ids, region=region, active_only=active)
        write_rows(rows, output, client.output)
