from dataclasses import replace
from pathlib import Path

import click

from roomtrack.core.errors import InputError
from roomtrack.v1.connection import VOICES_ADDRESS, Address, Credentials, read_token
from roomtrack_cli import service_options as shared
from roomtrack_cli.options import room_argument
from roomtrack_serving.access import Access
from roomtrack_serving.ports import Port


@click.command()
@room_argument
@shared.fusion_option
@shared.port_option("--listen", VOICES_ADDRESS, "Where to serve gRPC.")
@shared.port_option("--http", shared.ANY_PORT, "Where to serve metrics.")
@click.option("--listener-token-file", type=shared.FILE, help="The token that lets a client hear.")
@click.option(
    "--listener-name",
    "listener_names",
    metavar="NAME",
    multiple=True,
    help="The common name of a certificate that may hear. Repeatable.",
)
@shared.access_options
@shared.credential_options
def command(
    room_file: Path,
    fusion: str,
    listen: Port,
    http: Port,
    listener_token_file: Path | None,
    listener_names: tuple[str, ...],
    access: Access,
    credentials: Credentials,
) -> None:
    """Serve each talker's voice live, from fusion's tracks and the edges that share their audio.

    Such an edge has `share_audio = true` in its own room file, and is given --voices.
    """
    from roomtrack_serving.lifecycle import run_until_stopped, start_logging
    from roomtrack_voices.server import serve

    token = read_token(listener_token_file) if listener_token_file else None
    access = replace(access, listener_token=token, listener_names=listener_names)
    # Where tracks need credentials, voices must not be had without any.
    is_guarded = not access.is_open or (
        (credentials.token or credentials.cert) and not access.insecure
    )
    if is_guarded and not (token or listener_names):
        raise InputError(
            "hearing needs a right of its own. Add --listener-token-file or --listener-name."
        )
    if not access.has_writers:
        raise InputError("no edge could share audio. Add --writer-token-file or --writer-name.")
    room = shared.room_or_scene(room_file)
    start_logging("voices")
    run_until_stopped(serve(room, Address.parse(fusion), credentials, listen, http, access))
