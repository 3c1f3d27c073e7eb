"""`roomtrack check`."""

from pathlib import Path

import click

from roomtrack_cli.options import PATH, room_argument

start_option = click.option(
    "--start",
    type=click.IntRange(0, 10**6),
    default=0,
    metavar="SECONDS",
    help="Listen from this far into the recordings.",
)


@click.command()
@room_argument
@click.option("--plot", type=PATH, help="Also draw the room to a .png, .svg or .pdf file.")
@click.option("--no-audio", is_flag=True, help="Check only the room file and the layout.")
@start_option
def command(room_file: Path, plot: Path | None, no_audio: bool, start: int) -> None:
    """Look for mistakes in a room file and a minute of its recordings.

    Draws the room with the error to expect in each part. Exits with status 1 if it finds a problem.
    """
    from roomtrack.results.plot import check_picture_path
    from roomtrack.room.file import load_room
    from roomtrack.setup.checks.drawing import save_picture, text_map
    from roomtrack.setup.checks.room import check_room

    room = load_room(room_file)
    if plot:
        check_picture_path(plot)
    if room.size is not None or plot:
        click.echo(f"{text_map(room)}\n")
    findings = check_room(room, room_file, start, audio=not no_audio)
    problems = [finding for finding in findings if finding.is_problem]
    for finding in findings:
        click.echo(finding)
    if plot:
        save_picture(room, {finding.array for finding in problems}, plot)
    if problems:
        raise SystemExit(1)
    click.echo("Nothing wrong was found.")
