import json
from pathlib import Path
from typing import TYPE_CHECKING, Any
from urllib.parse import urlsplit

import click

from roomtrack.core.errors import InputError
from roomtrack.v1.connection import FUSION_ADDRESS
from roomtrack_cli import service_options as shared
from roomtrack_cli.options import method_options, seed_option
from roomtrack_serving.lifecycle import announce, first_of, run_until_stopped, start_logging
from roomtrack_serving.ports import Port
from roomtrack_serving.supervisor import Child, Supervisor

if TYPE_CHECKING:
    from roomtrack.room.model import Room


@click.command()
@click.argument("name", metavar="ROOM|SCENE", type=click.Path(path_type=Path))
@shared.port_option("--listen", FUSION_ADDRESS, "Where fusion serves gRPC.")
@shared.port_option("--http", shared.PAGE_ADDRESS, "Where it serves the live page.")
@shared.database_option
@shared.same_room_option
@shared.retention_option
@click.option("--replay", is_flag=True, help="Take recordings or the scene once, at full speed.")
@click.option("--voices", is_flag=True, help="Also serve the voices, from the arrays that share.")
@shared.deadline_option
@shared.origin_option
@method_options
@seed_option
def command(
    name: Path,
    allow_origin: tuple[str, ...],
    method: str | None,
    settings: dict[str, Any],
    seed: int,
    voices: bool,
    **passed_on: Any,
) -> None:
    """Run fusion and every edge on this machine, until Ctrl-C. Whatever dies is started again.

    A scene also gets a simulator, which plays it over and over. To serve other machines, run
    `fusion` and `edge` themselves.
    """
    from roomtrack.pipeline.recipe import choose_recipe
    from roomtrack_serving.recipes import check_servable
    from roomtrack_serving.words import check_wordless
    from roomtrack_sim.scene_file import is_scene

    room, scene = shared.room_or_scene(name), is_scene(name)
    check_servable(recipe := choose_recipe(room, method, settings))
    if not scene:
        _check_sources(room)
        for array in room.arrays:
            check_wordless(recipe, array)
    sharing = [array.name for array in room.arrays if voices and (scene or array.share_audio)]
    if voices and (passed_on["replay"] or not sharing):
        raise InputError(f"--voices needs live audio, and `share_audio = true` in {name}.")
    options = [
        f"--set={key}={json.dumps(value, ensure_ascii=False)}" for key, value in settings.items()
    ]
    options += [f"--allow-origin={origin}" for origin in allow_origin]
    for key, value in {"method": method, "seed": seed, **passed_on}.items():
        if isinstance(value, Port):
            if not value.address.is_loopback:
                raise click.UsageError(f"`up` stays on loopback, and {value.address} is not.")
            value = None if value.is_default else value.address
        if value is not None and value is not False:
            flag = f"--{key.replace('_', '-')}"
            options.append(flag if value is True else f"{flag}={value}")
    start_logging("up")
    run_until_stopped(_run(name, room, options, seed if scene else None, sharing))


def _check_sources(room: "Room") -> None:
    from roomtrack.audio.reader import Recording
    from roomtrack.room.model import STANDARD_INPUT

    unplugged = [array for array in room.arrays if array.device is None]
    if sum(STANDARD_INPUT in array.audio for array in unplugged) > 1:
        raise InputError(f"{room.source}: only one array can read standard input.")
    for array in unplugged:
        if not array.audio:
            raise InputError(f"{room.source}: give array {array.name!r} a `device` or `audio`.")
        if STANDARD_INPUT not in array.audio:
            Recording(array).close()


async def _run(
    name: Path, room: "Room", options: list[str], scene_seed: int | None, sharing: list[str]
) -> None:
    from roomtrack.methods import MODULES

    # An edge runs someone's own method only if told to. Told a built-in one, it would insist.
    own = [o for o in options if o.startswith("--method=") and o.partition("=")[2] not in MODULES]
    own += [option for option in options if option.startswith("--set=models=")]
    # A replay has an end to reach, so there an error is final. Live, the rest carry on.
    replay = "--replay" in options
    async with Supervisor("roomtrack_cli") as supervisor:
        servers = [await supervisor.start("fusion", "fusion", *options, "--", name)]
        if scene_seed is not None:
            arguments = (f"--listen={shared.ANY_PORT}", f"--seed={scene_seed}", "--loop")
            servers.append(
                await supervisor.start("the simulator", "simulator", *arguments, "--", name)
            )
        fusion, *simulator = [await _pinned(server) for server in servers]
        links = [f"--fusion={fusion['grpc']}", *(f"--simulator={s['grpc']}" for s in simulator)]
        supervisor.next_stage()
        voices = []
        if sharing:
            servers.append(await supervisor.start("voices", "voices", links[0], "--", name))
            announce("voices", where := (await _pinned(servers[-1]))["grpc"])
            voices = [f"--voices={where}"]
        edges = []
        for array in room.arrays:
            shares = voices if array.name in sharing else []
            arguments = (f"--array={array.name}", "--", str(name))
            edges.append(
                await supervisor.start(
                    f"edge {array.name!r}", "edge", *own, *links, *shares, *arguments
                )
            )
        for each in simulator:
            announce("simulator", each["grpc"])
        for what, where in fusion.items():
            announce(what, where)
        jobs = [server.keep_running(endless=True, essential=replay) for server in servers]
        for array, edge in zip(room.arrays, edges, strict=True):
            endless = not replay and bool(array.device is not None or simulator)
            jobs.append(edge.keep_running(endless=endless, essential=not endless))
        await first_of(*jobs)


async def _pinned(server: Child) -> dict[str, str]:
    """Its addresses, at which it will also be started again."""
    found = await server.addresses()
    ports = [f"--listen={found['grpc']}", f"--http={urlsplit(found['metrics']).netloc}"]
    server.arguments[-2:-2] = ports
    return found
