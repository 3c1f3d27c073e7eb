import signal
import sys
from contextlib import suppress

import click

from roomtrack.v1.connection import VOICES_ADDRESS, Credentials
from roomtrack_cli.service_options import connection_options


@click.command()
@click.option(
    "--voices", metavar="HOST:PORT", default=VOICES_ADDRESS, show_default=True, help="The service."
)
@click.option("--id", "talker", type=click.IntRange(1, 2**63), help="Only this talker.")
@click.option("--zone", metavar="NAME", help="Only those in this zone.")
@connection_options
def command(voices: str, talker: int | None, zone: str | None, credentials: Credentials) -> None:
    """Write live voices to standard output, as raw mono s16le at 16 kHz, until Ctrl-C.

    To play one: roomtrack hear --id 2 | aplay -f S16_LE -r 16000
    """
    from roomtrack.voices_client import hear, mixed

    if sys.stdout.isatty():
        raise click.UsageError("this writes audio. Pipe it to a player or a file.")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        for sound in mixed(hear(voices, credentials, id=talker, zone=zone)):
            click.echo((32767 * sound.clip(-1, 1)).round().astype("<i2").tobytes(), nl=False)
