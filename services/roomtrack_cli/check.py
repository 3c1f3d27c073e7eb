"""`roomtrack check`."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from roomtrack_cli.options import PATH, room_argument
from roomtrack_cli.progress import audio_progress

if TYPE_CHECKING:
    from roomtrack.room.model import Room

start_option = click.option(
    "--start",
    type=click.IntRange(0, 10**6),
    default=0,
    metavar="SECONDS",
    help="Listen from this far into the recordings.",
)
seconds_option = click.option(
    "--seconds",
    type=click.IntRange(1, 600),
    help="Listen this long to the sound cards, even if ROOM names recordings.",
)


@contextmanager
def with_audio(room: "Room", seconds: int | None, usual: int, request: str) -> Iterator["Room"]:
    """The room itself, or with what its sound cards hear now. `request` is to the listener."""
    from roomtrack.setup.recording import is_heard_live, listening

    if seconds is None and not is_heard_live(room):
        yield room
        return
    click.echo(f"Listening for {seconds or usual} s. {request}", err=True)
    with ExitStack() as stack:
        with audio_progress("listening") as progress:
            heard = stack.enter_context(listening(room, seconds or usual, progress))
        yield heard


@click.command()
@room_argument
@click.option("--plot", type=PATH, help="Also draw the room to a .png, .svg or .pdf file.")
@click.option("--no-audio", is_flag=True, help="Check only the room file and the layout.")
@start_option
@seconds_option
def command(
    room_file: Path, plot: Path | None, no_audio: bool, start: int, seconds: int | None
) -> None:
    """Look for mistakes in a room file and a minute of its recordings, or what its cards hear.

    Draws the room with the error to expect in each part. Exits with status 1 if it finds a problem.
    """
    from roomtrack.audio.reader import has_recording
    from roomtrack.results.plot import check_picture_path
    from roomtrack.room.file import load_room
    from roomtrack.setup.checks.drawing import save_picture, text_map
    from roomtrack.setup.checks.findings import CANNOT_TELL
    from roomtrack.setup.checks.room import check_room

    room = load_room(room_file)
    if plot:
        check_picture_path(plot)
    if room.size is not None or plot:
        click.echo(f"{text_map(room)}\n")
    if no_audio:
        findings = check_room(room, room_file, audio=False)
    else:
        with with_audio(room, seconds, 20, "Talk from several places, one at a time.") as room:
            findings = check_room(room, room_file, start)
    problems = [finding for finding in findings if finding.is_problem]
    for finding in findings:
        click.echo(finding)
    if plot:
        save_picture(room, {finding.array for finding in problems}, plot)
    if problems:
        raise SystemExit(1)
    if no_audio:
        click.echo("Nothing wrong was found in the room file. No audio was tested.")
    elif not all(map(has_recording, room.arrays)):
        click.echo("Not every array could be listened to: see the notes.")
    elif any(CANNOT_TELL in finding.text for finding in findings):
        click.echo("Nothing wrong was found, but the notes say what could not be tested.")
    else:
        click.echo("Nothing wrong was found.")
