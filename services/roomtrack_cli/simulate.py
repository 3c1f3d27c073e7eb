from pathlib import Path
from typing import Any

import click

from roomtrack_cli.options import PATH, seed_option


def _list_scenes(context: click.Context, _option: click.Parameter, wanted: bool) -> None:
    if wanted:
        from roomtrack_sim import built_in_scenes, load_scene

        table = click.HelpFormatter()
        table.write_dl([(name, load_scene(name).description) for name in built_in_scenes()])
        click.echo(table.getvalue(), nl=False)
        context.exit()


@click.command()
@click.argument("scene_name", metavar="SCENE")
@click.option("-o", "--output", type=PATH, required=True, help="The folder to write.")
@seed_option
@click.option("--t60", type=float, help="Another reverberation time, in seconds.")
@click.option("--snr", "snr_db", type=float, help="Another signal-to-noise ratio, in dB.")
@click.option("--talkers", type=int, help="Another number of talkers.")
@click.option("--layout", help="Other arrays: a layout of the scene, rings-N or pairs-N.")
@click.option("--seconds", type=float, help="Another length.")
@click.option("--speech", type=PATH, help="A folder of speech, to replace the synthetic voice.")
@click.option("--clatter", type=PATH, help="A folder of sounds, to replace synthetic clatter.")
@click.option(
    "--list",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_list_scenes,
    help="List the built-in scenes and exit.",
)
def command(scene_name: str, output: Path, seed: int, **conditions: Any) -> None:
    """Render SCENE, a TOML file or a built-in name, to room.toml, audio and the truth."""
    from roomtrack_sim import load_scene, render
    from roomtrack_sim.simulation import check_folder

    scene = load_scene(scene_name).varied(**conditions)
    check_folder(output)
    room_file = render(scene, seed).save(output)
    click.echo(
        f"Wrote {room_file}, its audio, truth.csv, truth.rttm and the voices in dry/.", err=True
    )
