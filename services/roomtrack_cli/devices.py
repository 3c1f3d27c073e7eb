import click


@click.command()
def command() -> None:
    """List the sound cards that can record.

    A room file's `device` is a port, a name, a part of one, or an index. Only the port tells two
    equal cards apart after a reboot.
    """
    from roomtrack.audio.cards.names import capture_cards, input_devices, port_of

    devices, cards = input_devices(), capture_cards()
    rows = [(d.index, d.channels, d.rate, d.name, port_of(d, cards)) for d in devices]
    free = {device.card for device in devices}
    busy = [("-", "-", "in use", c.name, c.port) for c in cards if c.number not in free]
    if not rows and not busy:
        click.echo("No sound card can record. One that is in use may not be listed.", err=True)
        return
    width = max(len(row[3]) for row in (*rows, *busy))
    for index, channels, rate, name, port in [_TITLES, *rows, *busy]:
        click.echo(f"{index:>5}  {channels:>8}  {rate:>9}  {name:{width}}  {port}".rstrip())


_TITLES = ("index", "channels", "rate (Hz)", "name", "port")
