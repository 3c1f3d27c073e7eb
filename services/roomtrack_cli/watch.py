import io
import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import TYPE_CHECKING

import click

from roomtrack.v1.connection import Credentials
from roomtrack_cli.service_options import client_options

if TYPE_CHECKING:
    from roomtrack.client import Frame
    from roomtrack.core.messages import Row
    from roomtrack.v1.tracks_pb2 import Status

log = logging.getLogger(__name__)


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print JSON Lines in place of CSV.")
@click.option("--active", is_flag=True, help="Only talkers who are speaking.")
@click.option("--status", is_flag=True, help="Print each array's health, once, in place of rows.")
@client_options
def command(
    as_json: bool, active: bool, status: bool, fusion: str, credentials: Credentials
) -> None:
    """Print rows as fusion makes them, until Ctrl-C or the end of a replay."""
    from roomtrack.client import Client
    from roomtrack.results.writer import write_csv, write_json_lines

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(line_buffering=True)
    with Client(fusion, credentials) as client, suppress(KeyboardInterrupt):
        if status:
            click.echo(_status_text(client.status(), as_json))
            return
        rows = (row for row in _rows(client.watch()) if row.active or not active)
        (write_json_lines if as_json else write_csv)(rows, sys.stdout, client.output)


def _rows(frames: Iterable["Frame"]) -> Iterator["Row"]:
    previous = None
    for frame in frames:
        if previous and (missed := frame.sequence - previous.sequence - 1):
            log.warning("%d frames were missed, because the output is read too slowly.", missed)
        if not frame.stored and (previous is None or previous.stored):
            log.warning("fusion cannot write its history, so these rows are not being stored.")
        previous = frame
        yield from frame.rows


def _status_text(status: "Status", as_json: bool) -> str:
    from google.protobuf.json_format import MessageToJson

    from roomtrack.v1.convert import state_name

    if as_json:
        return MessageToJson(status, indent=None, always_print_fields_with_no_presence=True)
    lines = []
    for array in status.arrays:
        lines.append(f"{array.name}: {state_name(array.state)}")
        if array.levels_db:
            levels = " ".join(f"{level:.0f}" for level in array.levels_db)
            lines[-1] += (
                f", delay {array.delay * 1e3:.0f} ms, clock {array.clock_offset:+.3f} s, "
                f"{array.late_observations} of {array.observations} late, levels {levels} dB"
            )
        lines += [f"  warning: {warning}" for warning in array.warnings]
    return "\n".join([*lines, *(f"warning: {warning}" for warning in status.warnings)])
