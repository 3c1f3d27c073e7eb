"""`roomtrack calibrate`."""

import logging
import math
from pathlib import Path

import click

from roomtrack.v1.connection import Credentials
from roomtrack_cli.listening import from_cards, from_services, listening_options
from roomtrack_cli.options import PATH, room_argument

USUAL_SECONDS = 60
REQUEST = "Walk slowly twice round the room, reading aloud."


@click.command()
@room_argument
@click.option("-o", "--output", type=PATH, required=True, help="The new room file.")
@listening_options
def command(
    room_file: Path,
    output: Path,
    start: int,
    seconds: int | None,
    fusion: str | None,
    credentials: Credentials,
) -> None:
    """Refine each array's yaw and position from someone talking while walking round the room.

    It hears the recordings in ROOM, or else its sound cards. The yaws may be unknown. The given
    positions fix the scale and the frame. ROOM is not changed.
    """
    from roomtrack.room.file import load_room
    from roomtrack.room.inputs import refuse_overwriting
    from roomtrack.setup.calibration.poses import calibrate, check_calibratable
    from roomtrack.setup.calibration.rewrite import undetermined, write_calibrated

    room = load_room(room_file)
    refuse_overwriting(room, room_file, output)
    check_calibratable(room)
    if fusion:
        heard = from_services(room, fusion, credentials, seconds or USUAL_SECONDS, REQUEST)
        for finding in (finding for each in heard for finding in each.findings):
            logging.getLogger(__name__).warning("array %r: %s", finding.array, finding.text)
        corrections = calibrate(room, heard=[each.hearing for each in heard])
    else:
        with from_cards(room, seconds, USUAL_SECONDS, REQUEST) as recorded:
            corrections = calibrate(recorded, start)
    write_calibrated(room, corrections, room_file, output)
    for name, found in corrections.items():
        if found.turn_deg is not None:
            line = f"turned {found.turn_deg:+.1f} +/- {found.turn_uncertainty_deg:.1f} degrees"
            if found.shift:
                line += (
                    f", moved {math.hypot(*found.shift):.2f} +/- {found.shift_uncertainty:.2f} m"
                )
            click.echo(f"array {name!r}: {line}")
        if found.reason:
            logging.getLogger(__name__).warning("array %r: %s", name, undetermined(found))
    click.echo(f"Wrote {click.format_filename(output)}.")
