"""Options that several commands share."""

import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])
PATH = click.Path(path_type=Path)

room_argument = click.argument("room_file", metavar="ROOM", type=PATH)
seed_option = click.option(
    "--seed", type=click.IntRange(min=0), default=0, help="Seed of the random numbers."
)
rows_output_option = click.option(
    "-o", "--output", type=PATH, help="A .csv or .jsonl file. Default: CSV on standard output."
)


def method_options(command: Command) -> Command:
    """Adds the arguments `method` (a name or None) and `settings` (a dict)."""
    command = click.option(
        "--set",
        "settings",
        metavar="KEY=VALUE",
        multiple=True,
        callback=lambda _context, _option, pairs: dict(map(_parse_setting, pairs)),
        help="Change one of the method's settings. Repeatable.",
    )(command)
    return click.option("--method", metavar="NAME", help="One of `roomtrack methods`.")(command)


def _parse_setting(pair: str) -> tuple[str, Any]:
    key, equals, text = pair.partition("=")
    if not equals:
        raise click.BadParameter(f"{pair!r} has no value. Write KEY=VALUE.")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text.strip()  # a bare word
    return key.strip().replace("-", "_"), value
