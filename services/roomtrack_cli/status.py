import sys
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import click

from roomtrack.v1.connection import Address, Credentials, ServiceError
from roomtrack_cli.service_options import connection_options


@click.command()
@click.argument("addresses", metavar="HOST:PORT...", nargs=-1, required=True)
@connection_options
def command(addresses: tuple[str, ...], credentials: Credentials) -> None:
    """Print a line on each fusion's room, and exit with status 1 unless all are well.

    `roomtrack watch --status` tells more of one room.
    """
    for address in addresses:
        Address.parse(address)
    with ThreadPoolExecutor(64) as pool:
        lines = list(pool.map(partial(_line, credentials), addresses))
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        click.echo("  ".join(map(str.ljust, line, widths)).rstrip())
    sys.exit(any(verdict in ("faulty", "down") for _, _, verdict, _ in lines))


def _line(credentials: Credentials, address: str) -> tuple[str, str, str, str]:
    from roomtrack.client import Client, problems

    try:
        with Client(address, credentials) as client:
            status, name, frame = client.status(), client.setup.label, client.current()
    except ServiceError as error:
        return address, "?", "down", " ".join(str(error).split())
    if found := problems(status):
        return address, name, "faulty", "; ".join(text.rstrip(".") for text in found)
    count, speaking = len(status.arrays), sum(row.active for row in frame.rows)
    summary = f"{count} array{'s' * (count > 1)}, {speaking} speaking"
    if sharing := [array.name for array in status.arrays if array.shares_audio]:
        summary += f"; audio is shared by {', '.join(sharing)}"
    return address, name, "paused" if status.paused else "well", summary
