"""A whole fit: the rooms, every model, and a card that says what they came from."""

from dataclasses import asdict, dataclass
from pathlib import Path

from roomtrack import __version__
from roomtrack.audio.reader import has_recording
from roomtrack.core.errors import InputError
from roomtrack.files.writing import replacing
from roomtrack.models.files import digest, load_model, save_model
from roomtrack.room.file import load_room
from roomtrack.room.model import Room
from roomtrack_cluster.connection import connected
from roomtrack_cluster.scheduler import Scheduler
from roomtrack_sim import load_scene
from roomtrack_sim.scene import Scene
from roomtrack_training.material import Material
from roomtrack_training.meetings import stages
from roomtrack_training.simulated import ANYWHERE, NOISY, ORDINARY, random_scene, render_room
from roomtrack_training.tracking import Models, first_models, fit_tracking
from roomtrack_training.workplace import Workplace, claim

ROOMS, OWN_ROOMS = ((ANYWHERE, 260), (ORDINARY, 740), (NOISY, 120)), 330  # at an effort of 1
SEEDS_APART = 10_000  # of those four kinds
CARD = "card.md"


@dataclass(frozen=True)
class Plan:
    material: Material
    scenes: tuple[str, ...] = ()
    rooms: tuple[Path, ...] = ()  # room files; with truth.csv beside one, its recordings are used
    start: str | None = None  # a folder of models, or "" for the packaged ones
    effort: float = 1.0
    seed: int = 0


def fit(
    plan: Plan, folder: Path, command: str, address: str, workers: int | None, meetings: bool
) -> None:
    """Write every model and the card into `folder`. Stages that its `work` holds are not redone.

    Without `meetings`, their models are those of the plan's start, or else the packaged ones.
    """
    own = [load_scene(each) for each in plan.scenes]
    rooms = {path.resolve(): load_room(path) for path in plan.rooms}
    recorded = [path for path in rooms if path.with_name("truth.csv").exists()]
    for path, room in rooms.items():
        if path not in recorded:
            _ = room.extent  # refuses a room without a size
        elif path.name != "room.toml" or not all(map(has_recording, room.arrays)):
            raise InputError(
                f"{path}: with truth.csv beside it, name it room.toml and give its audio."
            )
    kinds: list[tuple[Scene, Room | None]] = [(scene, None) for scene in own]
    kinds += [
        (random_scene(ORDINARY), room) for path, room in rooms.items() if path not in recorded
    ]
    where = claim(folder, {"release": __version__, **asdict(plan)})

    with connected(address, workers) as ray:
        work = Workplace(where, Scheduler(ray, workers), plan.seed, plan.effort)
        start = first_models(work.rng("start")) | stages.first_models(work.rng("start meetings"))
        if plan.start is not None:
            start = {each: load_model(each, plan.start) for each in start}
        drawn: list[list[tuple[Scene, Room | None]]] = []
        drawn += [[(random_scene(ranges), None)] * work.scaled(count) for ranges, count in ROOMS]
        drawn += [(kinds * work.scaled(OWN_ROOMS))[: max(work.scaled(OWN_ROOMS), len(kinds))]]
        jobs = []
        for kind, choices in enumerate(drawn):
            for seed, (scene, given) in enumerate(choices, (4 * plan.seed + kind) * SEEDS_APART):
                jobs.append((scene, plan.material, seed, where / "rooms" / str(seed), given))
        work.map(render_room, [job for job in jobs if not (job[3] / "true.toml").exists()])
        # However few the recordings, they are a fifth of what is heard.
        repeats = -(-len(jobs) // (4 * len(recorded) or 1))
        folders = [job[3] for job in jobs] + [path.parent for path in recorded] * repeats
        models = fit_tracking(work, folders, plan.material, start)
        if meetings:
            models = stages.fit_meetings(work, plan.material, start | models)
    kept = {each: load_model(each, plan.start) for each in start if each not in models}
    for specification, weights in (models | kept).items():
        save_model(specification, weights, folder)
    with replacing(folder / CARD) as scratch:
        scratch.write_text(_card(plan, command, len(jobs), models, kept), encoding="utf-8")


def _card(plan: Plan, command: str, rooms: int, models: Models, kept: Models) -> str:
    start = "nothing" if plan.start is None else plan.start or "the packaged models"
    lines = [
        "# Model card",
        "",
        f"roomtrack {__version__} fitted these from {start}, on {rooms} simulated rooms:",
    ]
    lines += [
        "",
        f"    {command}",
        "",
        "| model | version | numbers | digest |",
        "|---|---|---|---|",
    ]
    for each, weights in (models | kept).items():
        size = sum(getattr(array, "size", 1) for array in weights.values())
        lines.append(f"| {each.name} | {each.version} | {size} | {digest(weights)} |")
    if kept:
        lines += ["", f"It kept {', '.join(each.name for each in kept)} as they were."]
    sources = asdict(plan.material)
    sources |= {"scenes": plan.scenes, "rooms": plan.rooms}
    for title, files in sources.items():
        if files:
            lines += [
                "",
                f"## {title.capitalize()}",
                "",
                ", ".join(Path(file).name for file in files),
            ]
    return "\n".join(lines) + "\n"
