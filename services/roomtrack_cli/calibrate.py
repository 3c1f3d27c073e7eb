"""`roomtrack calibrate`."""

import logging
import math
from pathlib import Path

import click

from roomtrack_cli.check import seconds_option, start_option, with_audio
from roomtrack_cli.options import PATH, room_argument


@click.command()
@room_argument
@click.option("-o", "--output", type=PATH, required=True, help="The new room file.")
@start_option
@seconds_option
def command(room_file: Path, output: Path, start: int, seconds: int | None) -> None:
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
    with with_audio(room, seconds, 60, "Walk slowly twice round the room, reading aloud.") as heard:
        corrections = calibrate(heard, start)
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
