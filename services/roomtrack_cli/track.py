from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import click

from roomtrack_cli.options import (
    PATH,
    method_options,
    room_argument,
    rows_output_option,
    seed_option,
)
from roomtrack_cli.progress import audio_progress

if TYPE_CHECKING:
    from roomtrack.pipeline.blocks import Pipeline
    from roomtrack.setup.take import Take


@click.command()
@room_argument
@rows_output_option
@method_options
@seed_option
@click.option(
    "--smooth", is_flag=True, help="Look ahead: the paths and turns of the people `diarise` finds."
)
@click.option("--plot", type=PATH, help="Draw the paths and who spoke when (.png, .svg or .pdf).")
@click.option(
    "--ray",
    metavar="ADDRESS",
    help='Search on Ray: HOST:PORT of a cluster, or "local" to start one here.',
)
def command(
    room_file: Path,
    output: Path | None,
    method: str | None,
    settings: dict[str, Any],
    seed: int,
    smooth: bool,
    plot: Path | None,
    ray: str | None,
) -> None:
    """Find every talker's path in the recordings that ROOM names."""
    from collections.abc import Iterable

    from roomtrack.core.messages import Track
    from roomtrack.pipeline.recipe import choose_recipe
    from roomtrack.pipeline.recordings import track
    from roomtrack.results.plot import Picture, check_picture_path
    from roomtrack.results.summary import NOBODY, Summary
    from roomtrack.results.writer import write_rows
    from roomtrack.room.file import load_room
    from roomtrack.room.inputs import refuse_overwriting

    room = load_room(room_file)
    refuse_overwriting(room, room_file, output)
    name = choose_recipe(room, method, settings, "positions").name
    if plot:
        check_picture_path(plot)
    summary, picture = Summary(), Picture(room)
    takes: list[Take] = []
    pipelines: list[Pipeline] = []
    with ExitStack() as stack:
        pool = None
        if ray:
            from roomtrack_cluster.pool import RayPool

            pool = stack.enter_context(RayPool(ray))
        progress = stack.enter_context(audio_progress("tracking"))
        if smooth:
            from roomtrack.meeting.diarisation import smoothed
        rows = (smoothed if smooth else track)(
            room,
            method=name,
            settings=settings,
            seed=seed,
            pool=pool,
            progress=progress,
            on_open=takes.append,
            on_finish=pipelines.append,
        )
        tracks = summary.watch(cast(Iterable[Track], rows))
        write_rows(picture.watch(tracks) if plot else tracks, output, "positions")
    if plot:
        picture.save(plot)
    lines = [summary.text(), *_remarks(takes[0], pipelines[0], room_file, summary.text() == NOBODY)]
    click.echo("\n".join(lines), err=True)


def _remarks(take: "Take", pipeline: "Pipeline", room_file: Path, nobody: bool) -> list[str]:
    from roomtrack.pipeline.recipe import COMPACT_APERTURE
    from roomtrack.results.summary import alone_text, corrections_text
    from roomtrack.roles import TruesUp

    if nobody:
        from roomtrack.setup.checks.silence import likeliest_reason

        return [likeliest_reason(take.room, room_file)]
    alone = [
        (name, first, last)
        for name, first, last in take.alone
        if last - first > 1 and take.room.array(name).aperture <= COMPACT_APERTURE
    ]
    estimator = pipeline.estimator
    corrections = estimator.corrections() if isinstance(estimator, TruesUp) else {}
    return [*corrections_text(corrections), *alone_text(alone, take.seconds)]
