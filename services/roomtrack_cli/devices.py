import click


@click.command()
def command() -> None:
    """List the sound cards that can record.

    A room file's `device` is a name, a part of one, or an index. Indices can change at a reboot.
    """
    from roomtrack.audio.device import input_devices

    devices = input_devices()
    if not devices:
        click.echo("No sound card can record. One that is in use is not listed.", err=True)
        return
    click.echo("index  channels  rate (Hz)  name")
    for device in devices:
        click.echo(f"{device.index:5}  {device.channels:8}  {device.rate:9}  {device.name}")
