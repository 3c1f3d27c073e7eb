"""The `roomtrack` command. A subcommand's module is imported only when it runs."""

import gc
import logging
import os
import sys
from importlib import import_module

import click

from roomtrack import __version__
from roomtrack.core.errors import InputError, suggest

COMMANDS = {
    "Start": {
        "demo": "Simulate a room, track its talkers and draw them.",
        "init": "Write a room file to start from.",
        "devices": "List the sound cards.",
        "record": "Record a room's sound cards.",
        "check": "Look for mistakes in a room file and its recordings.",
        "calibrate": "Refine the arrays' poses from someone walking and talking.",
    },
    "Recordings": {
        "track": "Find every talker's path.",
        "directions": "Find every talker's direction from each array.",
        "diarise": "Find who spoke when. Also spelt diarize.",
        "separate": "Write each person's voice to a file of its own.",
        "transcribe": "Write who said what.",
        "methods": "List the methods and their settings.",
    },
    "Live": {
        "up": "Run all of a room's or scene's services on this machine.",
        "compile": "Compile the kernels ahead of the first start.",
        "edge": "Serve one array.",
        "fusion": "Track talkers across the edges, and answer queries.",
        "watch": "Print tracks or events as they happen.",
        "query": "Fetch past tracks, turns and talk time.",
        "voices": "Serve each talker's voice, from the arrays that share audio.",
        "hear": "Pipe live voices to standard output.",
        "camera": "Point cameras at whoever has the floor.",
    },
    "Operate": {
        "status": "Print a line on each of several rooms.",
        "reload": "Have fusion read its room file again.",
        "pause": "Stop listening to a room.",
        "resume": "Listen to a paused room again.",
        "backup": "Copy a history, even while fusion runs.",
        "erase": "Remove a period from a running fusion and its history.",
    },
    "Research": {
        "simulate": "Render a scene with known truth.",
        "simulator": "Stream a scene to edges.",
        "score": "Compare tracks or turns with the truth.",
        "batch": "Run a command over many recordings, on Ray.",
        "evaluate": "Score methods over scenes, recordings or a public corpus.",
        "tune": "Optimise a method's settings over an experiment.",
        "fit": "Fit the models again, from nothing or to rooms of your own.",
    },
}
NAMES = [name for group in COMMANDS.values() for name in group]
SPELLINGS = {"diarize": "diarise"}
NO_RAY = (
    "this runs on Ray, which is not installed. It comes with `pip install .` on Linux (x86-64 or "
    "ARM64) and Apple silicon, with Python up to 3.14. On Windows, use WSL."
)
NOT_INSTALLED = (
    "this needs {}, which is not installed. An edge's install leaves some packages out; "
    "`pip install .` brings them all."
)


class LazyCommands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return NAMES

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        cmd_name = SPELLINGS.get(cmd_name, cmd_name)
        if cmd_name not in NAMES:
            ctx.fail(f"unknown command {cmd_name!r}. {suggest(cmd_name, NAMES)}")
        command: click.Command = import_module(f"roomtrack_cli.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, group in COMMANDS.items():
            with formatter.section(title):
                formatter.write_dl(list(group.items()))


@click.group(cls=LazyCommands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__)
def roomtrack() -> None:
    """Who is speaking where in a room, from several microphone arrays."""


def main() -> None:
    # The matrices are tiny, so BLAS threads only spin.
    for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(variable, "1")
    logging.basicConfig(format="warning: %(message)s", level=logging.WARNING)
    try:
        roomtrack(prog_name="roomtrack")
    except InputError as error:
        sys.exit(f"error: {error}")
    except ModuleNotFoundError as error:
        missing = NO_RAY if error.name == "ray" else NOT_INSTALLED.format(error.name)
        sys.exit(f"error: {missing}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        sys.exit(f"error: {place}{error.strerror or error}")
    finally:
        gc.freeze()  # or leaving spends half a second sweeping numba's objects
