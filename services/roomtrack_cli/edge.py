import unicodedata
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from roomtrack.core import limits
from roomtrack.core.errors import InputError, suggest
from roomtrack.v1.connection import Address, Credentials
from roomtrack_cli import service_options as shared
from roomtrack_cli.options import PATH, method_options
from roomtrack_serving.access import Access
from roomtrack_serving.ports import Port


@click.command()
@click.argument("room_file", metavar="[ROOM]", type=PATH, required=False)
@click.option("--array", "name", metavar="NAME", help="Which array, if the room has several.")
@shared.fusion_option
@click.option("--voices", metavar="HOST:PORT", help="Send the audio to `roomtrack voices` here.")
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
    room_file: Path | None,
    name: str | None,
    fusion: str,
    voices: str | None,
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
    """Send fusion what one array hears: nothing that carries words, unless ROOM has `share_audio`.

    The audio comes from --device, from the array's `device` or `audio` in ROOM, or else from
    standard input. Without ROOM, fusion describes the array. The edge takes fusion's method and its
    pose for the array; --method and --set make it insist on a method.
    """
    from roomtrack.files.pcm import format_named
    from roomtrack.files.text import resolve_paths
    from roomtrack.v1.convert import to_array
    from roomtrack_edge.agreement import Wishes, read_own_tables, room_of
    from roomtrack_edge.edge import serve
    from roomtrack_edge.sharing import Sharer
    from roomtrack_edge.sources import local_source, simulator_source
    from roomtrack_serving.asking import ask_for_setup
    from roomtrack_serving.lifecycle import run_until_stopped, start_logging

    if sum(source is not None for source in (device, audio, simulator)) > 1:
        raise click.UsageError("give only one of --device, --audio and --simulator.")
    address, tables = Address.parse(fusion), read_own_tables(room_file) if room_file else []
    own_room = shared.room_or_scene(room_file) if room_file and tables is None else None
    if tables:
        name = _chosen(name, [table.name for table in tables], str(room_file))

    async def run() -> None:
        start_logging(f"edge {name or ''}".strip())
        room = own_room or room_of(await ask_for_setup(address, credentials), "fusion's room")
        array = room.array(_chosen(name, [each.name for each in room.arrays], room.source))
        start_logging(f"edge {array.name}")
        lent = None if own_room else to_array(array).card
        for table in (each for each in tables or () if each.name == array.name):
            array = replace(array, device=table.device, share_audio=table.share_audio)
        array = replace(
            array,
            audio=tuple(resolve_paths(Path(), str(audio))) if audio else array.audio,
            device=None if audio else device or array.device,
            pcm_format=format_named(pcm_format) if pcm_format else array.pcm_format,
            rate=rate or array.rate,
            stream_channels=stream_channels or array.stream_channels,
        )
        if simulator and voices:  # its words are nobody's
            array = replace(array, share_audio=True)
        sharer = Sharer(array, Address.parse(voices), credentials) if voices else None
        if simulator:
            source = simulator_source(array, Address.parse(simulator), credentials)
        else:
            source = local_source(array, room)
        wishes = Wishes(room, array, method, settings, lent, simulated=bool(simulator))
        await serve(wishes, source, address, credentials, http, access, sharer)

    run_until_stopped(run())


def _chosen(name: str | None, names: list[str], source: str) -> str:
    if name is None and len(names) > 1:
        raise click.UsageError(f"give --array, one of: {', '.join(names)}.")
    if (name := unicodedata.normalize("NFC", name or names[0])) not in names:
        raise InputError(f"{source} has no array named {name!r}. {suggest(name, names)}")
    return name
