from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from roomtrack.core import limits
from roomtrack.v1.connection import Address, Credentials
from roomtrack_cli import service_options as shared
from roomtrack_cli.options import PATH, method_options, room_argument
from roomtrack_serving.access import Access
from roomtrack_serving.ports import Port


@click.command()
@room_argument
@click.option("--array", "name", metavar="NAME", help="Which array, if ROOM has several.")
@shared.fusion_option
@click.option("--device", metavar="NAME", help="Read this one of `roomtrack devices`.")
@click.option("--audio", type=PATH, help="Read this file or pattern, or - for standard input.")
@click.option("--simulator", metavar="HOST:PORT", help="Read from `roomtrack simulator`.")
@click.option("--format", "pcm_format", metavar="NAME", help="Of raw PCM. Default: s16le.")
@click.option(
    "--rate",
    type=click.IntRange(limits.MIN_RATE, limits.MAX_RATE),
    help="Hz, of a sound card or raw PCM.",
)
@click.option(
    "--stream-channels",
    type=click.IntRange(1, limits.MAX_CHANNELS),
    help="Channels of a sound card or raw PCM, unused ones included.",
)
@method_options
@shared.port_option("--http", shared.ANY_PORT, "Where to serve metrics.")
@shared.access_options
@shared.credential_options
def command(
    room_file: Path,
    name: str | None,
    fusion: str,
    device: str | None,
    audio: Path | None,
    simulator: str | None,
    pcm_format: str | None,
    rate: int | None,
    stream_channels: int | None,
    method: str | None,
    settings: dict[str, Any],
    http: Port,
    access: Access,
    credentials: Credentials,
) -> None:
    """Send fusion what one array of ROOM hears. No audio leaves this process.

    The audio comes from the array's `device` or `audio` in ROOM, or else from standard input.
    The edge takes fusion's method; --method and --set make it insist on one.
    """
    from roomtrack.files.pcm import format_named
    from roomtrack.files.text import resolve_paths
    from roomtrack_edge.agreement import Wishes
    from roomtrack_edge.edge import serve
    from roomtrack_edge.sources import local_source, simulator_source
    from roomtrack_serving.lifecycle import run_until_stopped, start_logging

    if sum(source is not None for source in (device, audio, simulator)) > 1:
        raise click.UsageError("give only one of --device, --audio and --simulator.")
    room = shared.room_or_scene(room_file)
    if name is None and len(room.arrays) > 1:
        raise click.UsageError(f"give --array, one of: {', '.join(a.name for a in room.arrays)}.")
    array = room.arrays[0] if name is None else room.array(name)
    array = replace(
        array,
        audio=tuple(resolve_paths(Path(), str(audio))) if audio else array.audio,
        device=None if audio else device or array.device,
        pcm_format=format_named(pcm_format) if pcm_format else array.pcm_format,
        rate=rate or array.rate,
        stream_channels=stream_channels or array.stream_channels,
    )
    start_logging(f"edge {array.name}")
    if simulator:
        source = simulator_source(array, Address.parse(simulator), credentials)
    else:
        source = local_source(array, room)
    wishes = Wishes(room, array, method, settings)
    run_until_stopped(serve(wishes, source, Address.parse(fusion), credentials, http, access))
