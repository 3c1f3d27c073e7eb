"""Where `check` and `calibrate` get their sound: recordings, sound cards or running services."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING

import click

from roomtrack.v1.connection import Credentials
from roomtrack_cli.progress import audio_progress
from roomtrack_cli.service_options import Function, credential_options

if TYPE_CHECKING:
    from roomtrack.room.model import Room
    from roomtrack.setup.checks.channels import Examined


def listening_options(command: Function) -> Function:
    """Passes `start`, `seconds`, `fusion` and `credentials`."""
    for option in (
        click.option("--insecure", is_flag=True, help="Go beyond loopback without TLS."),
        credential_options,
        click.option("--fusion", metavar="HOST:PORT", help="Listen through the running edges."),
        click.option(
            "--seconds",
            type=click.IntRange(1, 180),
            help="Listen this long to the sound cards, even if ROOM names recordings.",
        ),
        click.option(
            "--start",
            type=click.IntRange(0, 10**6),
            default=0,
            metavar="SECONDS",
            help="Listen from this far into the recordings.",
        ),
    ):
        command = option(command)
    return command


@contextmanager
def from_cards(room: "Room", seconds: int | None, usual: int, request: str) -> Iterator["Room"]:
    """The room with what its sound cards hear now, or as it is if it has recordings."""
    from roomtrack.setup.recording import is_heard_live, listening

    if seconds is None and not is_heard_live(room):
        yield room
        return
    click.echo(f"Listening for {seconds or usual} s. {request}", err=True)
    with ExitStack() as stack:
        with audio_progress("listening") as progress:
            heard = stack.enter_context(listening(room, seconds or usual, progress))
        yield heard


def from_services(
    room: "Room", fusion: str, credentials: Credentials, seconds: int, request: str
) -> list["Examined"]:
    """What each edge that answers has heard, in the room's order."""
    import grpc

    from roomtrack.core.errors import InputError
    from roomtrack.v1 import hearing, ingest_pb2, ingest_pb2_grpc
    from roomtrack.v1.connection import Address, ServiceError

    if seconds > hearing.MOST_SECONDS:
        raise InputError(f"edges listen for at most {hearing.MOST_SECONDS} s. Lower --seconds.")
    click.echo(f"Listening for {seconds} s. {request}", err=True)
    with credentials.channel(Address.parse(fusion)) as channel:
        listen = ingest_pb2_grpc.IngestStub(channel).Listen
        asked = ingest_pb2.ListenRequest(seconds=seconds)
        try:
            answers = list(listen(asked, metadata=credentials.metadata, timeout=seconds + 120))
        except grpc.RpcError as error:
            raise ServiceError(f"fusion at {fusion}", error) from None
    by_name = {answer.array: answer for answer in answers}
    try:
        return [hearing.from_heard(by_name[a.name], a) for a in room.arrays if a.name in by_name]
    except ValueError as error:
        raise InputError(f"{room.source}: {error} Use the room file that fusion has.") from None
