from collections.abc import Iterable
from pathlib import Path
from typing import Any, cast

import click

from roomtrack_cli.options import (
    PATH,
    method_options,
    room_argument,
    rows_output_option,
    seed_option,
)
from roomtrack_cli.progress import audio_progress


@click.command()
@room_argument
@rows_output_option
@method_options
@seed_option
@click.option(
    "--plot", type=PATH, help="Draw each talker's azimuth over time (.png, .svg or .pdf)."
)
def command(
    room_file: Path,
    output: Path | None,
    method: str | None,
    settings: dict[str, Any],
    seed: int,
    plot: Path | None,
) -> None:
    """Find every talker's direction from each array, in the recordings that ROOM names.

    One array is enough, and the room needs no size.
    """
    from roomtrack.core.messages import Direction
    from roomtrack.pipeline.recipe import choose_recipe
    from roomtrack.pipeline.recordings import track
    from roomtrack.results.direction_plot import DirectionPicture
    from roomtrack.results.direction_summary import DirectionSummary
    from roomtrack.results.plot import check_picture_path
    from roomtrack.results.summary import NOBODY
    from roomtrack.results.writer import write_rows
    from roomtrack.room.file import load_room
    from roomtrack.room.inputs import refuse_overwriting

    room = load_room(room_file)
    refuse_overwriting(room, room_file, output)
    name = choose_recipe(room, method, settings, "directions").name
    if plot:
        check_picture_path(plot)
    summary, picture = DirectionSummary(), DirectionPicture(room)
    with audio_progress("listening") as progress:
        rows = track(room, method=name, settings=settings, seed=seed, progress=progress)
        directions = summary.watch(cast(Iterable[Direction], rows))
        write_rows(picture.watch(directions) if plot else directions, output, "directions")
    if plot:
        picture.save(plot)
    click.echo(summary.text(), err=True)
    if summary.text() == NOBODY:
        from roomtrack.setup.checks.silence import likeliest_reason

        click.echo(likeliest_reason(room, room_file), err=True)
