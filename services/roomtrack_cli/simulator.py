import click

from roomtrack.v1.connection import SIMULATOR_ADDRESS
from roomtrack_cli import service_options as shared
from roomtrack_cli.options import seed_option
from roomtrack_serving.access import Access
from roomtrack_serving.ports import Port


@click.command()
@click.argument("scene_name", metavar="SCENE")
@shared.port_option("--listen", SIMULATOR_ADDRESS, "Where to serve gRPC.")
@shared.port_option("--http", shared.ANY_PORT, "Where to serve metrics.")
@seed_option
@click.option("--loop", is_flag=True, help="In real time, play the scene over and over.")
@shared.access_options
def command(
    scene_name: str, listen: Port, http: Port, seed: int, loop: bool, access: Access
) -> None:
    """Stream SCENE, a TOML file or a built-in name, to edges, and serve its truth.

    Give fusion and the edges the same SCENE in place of a room file.
    """
    from roomtrack_serving.lifecycle import run_until_stopped, start_logging
    from roomtrack_sim import load_scene
    from roomtrack_sim.service import serve

    scene = load_scene(scene_name)
    start_logging("simulator")
    run_until_stopped(serve(scene, seed, loop, listen, http, access))
