"""`roomtrack fit`."""

import logging
import shlex
import sys
from importlib.util import find_spec
from pathlib import Path

import click

from roomtrack.core.errors import InputError
from roomtrack_cli.experiment_options import cluster_options
from roomtrack_cli.options import PATH

FOLDER = click.Path(exists=True, file_okay=False, path_type=Path)


@click.command("fit")
@click.argument("voices", type=FOLDER)
@click.argument("sounds", type=FOLDER)
@cluster_options
@click.option(
    "--turns", type=FOLDER, help="RTTM files of real meetings, whose turns some rooms take."
)
@click.option(
    "--scene", "scenes", multiple=True, help="A scene to fit on as well. May be repeated."
)
@click.option(
    "--room",
    "rooms",
    type=PATH,
    multiple=True,
    help="A room file, in which talkers are simulated; or whose recordings are used, if truth.csv "
    "lies beside it. May be repeated.",
)
@click.option("--start", metavar="FOLDER", help="Go on from these models, or from `packaged`.")
@click.option(
    "--effort",
    type=click.FloatRange(0.001, 15),
    default=1.0,
    help="Scales the number of rooms and of rounds. Default: 1, as for the packaged models.",
)
@click.option("--tracker-only", is_flag=True, help="Keep the models of `diarise` and `separate`.")
@click.option("--seed", type=click.IntRange(0, 10_000), default=0, help="Of every random choice.")
def command(
    voices: Path,
    sounds: Path,
    folder: Path,
    workers: int | None,
    address: str,
    turns: Path | None,
    scenes: tuple[str, ...],
    rooms: tuple[Path, ...],
    start: str | None,
    effort: float,
    tracker_only: bool,
    seed: int,
) -> None:
    """Fit the models of next-lmb, `diarise` and `separate` on simulated rooms.

    VOICES holds a file of speech for each speaker, and SOUNDS clips without speech. Run the same
    command again to resume.
    """
    if not (find_spec("jax") and find_spec("optax")):
        raise InputError("fitting needs JAX. In a clone of roomtrack, run `pip install '.[fit]'`.")
    from roomtrack_training.fit import Plan, fit
    from roomtrack_training.material import material_in

    progress = logging.getLogger("roomtrack_training")
    progress.addHandler(logging.StreamHandler())
    progress.setLevel(logging.INFO)
    progress.propagate = False
    origin = "" if start == "packaged" else start
    plan = Plan(material_in(voices, sounds, turns), scenes, rooms, origin, effort, seed)
    fit(plan, folder, shlex.join(["roomtrack", *sys.argv[1:]]), address, workers, not tracker_only)
    click.echo(f"Wrote {folder}. Use it with --method next-lmb --set models={folder}", err=True)
