"""Random rooms made as varied as the world: odd layouts, flawed equipment, all sorts of people."""

import numpy as np

from roomtrack.room.presets import ring
from roomtrack_sim.random_rooms import Values

KINDS = {"lived-in": 0.56, "bare": 0.18, "huddles": 0.1, "pairs": 0.08}
KINDS |= {"spanning": 0.03, "corners": 0.05}
OBSTACLE_GAP = 0.55  # m from any array, or from where anyone starts


def widen(scene: Values, seconds: float, seed: int) -> None:
    """Change a scene that `draw_room` drew."""
    rng = np.random.default_rng([seed, 2])
    size, kind = np.array(scene["room"]["size"]), rng.choice([*KINDS], p=[*KINDS.values()])
    layouts = {"pairs": _wide_pairs, "spanning": _spanning, "corners": _in_corners}
    layouts["huddles"] = _on_small_tables
    if kind in layouts or (kind == "bare" and rng.random() < 0.6):
        arrays = layouts.get(kind, _round_the_room)(size, rng)
        scene["arrays"] = [
            {**scene["arrays"][min(n, 1)], "name": f"{kind}{n + 1}", "mics": mics.round(4).tolist()}
            for n, mics in enumerate(np.clip(each, 0.01, size - 0.01) for each in arrays)
        ]
    if kind == "huddles":
        _huddle(scene, rng)
    _vary_people(scene, seconds, rng)
    if kind == "bare" or (kind in ("pairs", "spanning") and rng.random() < 0.4):
        _strip(scene, rng)
    elif rng.random() < 0.6:
        _crowd_with_things(scene, rng)
    _flaw_arrays(scene["arrays"], rng)


def _by_wall(size: np.ndarray, turn: float, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """A spot on the floor plan, this share of a turn round the room, and the way along its wall."""
    outwards = np.array([np.cos(2 * np.pi * turn), np.sin(2 * np.pi * turn)])
    spot = size[:2] / 2 + (size[:2] / 2 - gap) * np.clip(outwards / abs(outwards).max(), -1, 1)
    return spot, np.eye(3)[int(abs(outwards).argmin())]


def _wide_pairs(size: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    count, width, gap = rng.integers(3, 9), rng.uniform(0.3, 1.1), rng.uniform(0.05, 0.8)
    arrays, height = [], rng.uniform(1.2, size[2] - 0.6)
    for turn in (np.arange(count) + rng.uniform(0.2, 0.8, count)) / count:
        spot, along = _by_wall(size, turn, gap)
        along = np.eye(3)[2] if count > 5 and rng.random() < 0.3 else along
        spot = np.clip([*spot, height], width / 2 * along + 0.02, size - width / 2 * along - 0.02)
        arrays.append(spot + np.outer([-0.5, 0.5], width * along))
    return arrays


def _spanning(size: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """One array of lone microphones, or of small pairs, spread over the room."""
    count, width = rng.integers(5, 9), rng.choice([0, 0.05, 0.25])
    mics: list[np.ndarray] = []
    for turn in (np.arange(count) + rng.uniform(0, 1, count)) / count:
        spot, along = _by_wall(size, turn, rng.uniform(0.2, 0.3 * size[:2].min()))
        centre = np.array([*spot, rng.uniform(0.9, size[2] - 0.1)])
        mics += [centre, centre + width * along] if width else [centre]
    return [np.array(mics)]


def _in_corners(size: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    shape, gap = ring(int(rng.integers(4, 8)), rng.uniform(0.03, 0.06)), rng.uniform(0.15, 0.5)
    turns = rng.permutation(4)[: rng.integers(3, 5)] / 4 + 1 / 8
    height = rng.uniform(0.8, size[2] - 0.2)
    return [shape + np.append(_by_wall(size, turn, gap)[0], height) for turn in turns]


def _on_small_tables(size: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    shape, count = ring(int(rng.integers(4, 9)), rng.uniform(0.03, 0.07)), rng.integers(2, 5)
    turns = rng.random() + (np.arange(count) + rng.uniform(0.3, 0.7, count)) / count
    spots = (_by_wall(size, turn, rng.uniform(0.2, 0.35) * size[:2].min())[0] for turn in turns)
    return [shape + np.append(spot, rng.uniform(0.5, 1.1)) for spot in spots]


def _huddle(scene: Values, rng: np.random.Generator) -> None:
    """Those who stay in one place gather round the arrays, often in separate conversations."""
    centres = [np.mean(array["mics"], axis=0)[:2] for array in scene["arrays"]]
    size, apart, first = np.array(scene["room"]["size"][:2]), rng.random() < 0.6, rng.random()
    scene["room"]["furnishing"]["tables"] = []
    staying = [person for person in scene["talkers"] if len(person["path"]) == 1]
    for index, person in enumerate(staying):
        seat, table = divmod(index, len(centres))
        turn = 2 * np.pi * (first + 0.27 * table + seat * rng.uniform(0.28, 0.4))
        place = centres[table] + rng.uniform(0.5, 1.3) * np.array([np.cos(turn), np.sin(turn)])
        person["path"] = [[*place.clip(0.3, size - 0.3).tolist(), person["path"][0][2]]]
        person["group"] = 1 + table * apart


def _round_the_room(size: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
    """Rings on stands, or upright Ts by the walls."""
    count, upright, radius = rng.integers(3, 7), rng.random() < 0.25, rng.uniform(0.03, 0.07)
    arrays, mics, arm = [], int(rng.integers(4, 8)), rng.uniform(0.1, 0.25)
    for turn in (np.arange(count) + rng.uniform(0.3, 0.7, count)) / count:
        spot, along = _by_wall(
            size, turn, rng.uniform(0.1, 0.4) if upright else rng.uniform(0.5, 1.2)
        )
        tee = arm * np.array([-along, 0 * along, along, np.eye(3)[2]])
        shape = tee if upright else ring(mics, radius)
        arrays.append(shape + np.append(spot, rng.uniform(0.8, 1.9)))
    return arrays


def _vary_people(scene: Values, seconds: float, rng: np.random.Generator) -> None:
    """Children and people on the floor, dull voices, loudspeakers' stillness, long silences."""
    hush = seconds * rng.uniform(0, 0.6)
    quiet = [(hush, hush + seconds * rng.uniform(0.2, 0.4))] if rng.random() < 0.12 else []
    for person in scene["talkers"]:
        person["quiet"] = [*person.get("quiet", []), *quiet]
        person["treble_db"] = float(np.clip(rng.normal(0, 2) - rng.exponential(2), -14, 4))
        if rng.random() < 0.12:
            scale = rng.uniform(0.5, 1.95) / person["path"][0][2]
            person["path"] = [[x, y, min(z * scale, 2.0)] for x, y, z in person["path"]]
        if rng.random() < 0.1:
            person["sway"], person["glances"], person["facing"] = 0, False, rng.uniform(0, 360)


def _strip(scene: Values, rng: np.random.Generator) -> None:
    """An empty box, as in most papers, where often everyone speaks at once."""
    room, omnidirectional = scene["room"], rng.random() < 0.65
    room["furnishing"], room["t60"] = None, 0.15 + 0.6 * rng.random() * room["t60"]
    scene["background"], scene["snr_db"] = None, rng.uniform(5, 35)
    scene["noises"] = [noise for noise in scene["noises"] if noise["sound"] == "fan"]
    if rng.random() < 0.55:
        scene["conversation"] = "together"
    for person in scene["talkers"]:
        person |= {"sway": 0, "glances": False, "gain_db": person["gain_db"] / 2}
        person["directivity"] *= not omnidirectional


def _crowd_with_things(scene: Values, rng: np.random.Generator) -> None:
    """Bodies, screens and furniture, and walls that do not reflect where they are said to."""
    size, furnishing = np.array(scene["room"]["size"]), scene["room"]["furnishing"]
    mics = np.concatenate([array["mics"] for array in scene["arrays"]])[:, :2]
    starts = np.array([person["path"][0] for person in scene["talkers"]]).reshape(-1, 3)
    obstacles = [
        {"position": (x, y), "radius": 0.18, "height": z + 0.15}
        for (x, y, z), person in zip(starts.tolist(), scene["talkers"], strict=True)
        if len(person["path"]) == 1
    ]
    taken = np.concatenate([mics, starts[:, :2]])
    for spot in rng.uniform(0.2, size[:2] - 0.2, (rng.integers(3, 16), 2)):
        if np.linalg.norm(taken - spot, axis=1).min() > OBSTACLE_GAP:
            radius, height = rng.uniform([0.1, 0.7], [0.35, 1.7]).tolist()
            obstacles.append({"position": spot.tolist(), "radius": radius, "height": height})
    gaps = np.column_stack([mics.min(axis=0), size[:2] - mics.max(axis=0)]).ravel()
    # A wall that carries an array is where it is said to be.
    moved = (gaps > 0.5) & (rng.random(4) < 0.5)
    furnishing["recesses"] = (moved * rng.uniform(-0.45, 1.5, 4)).tolist()
    furnishing["obstacles"] = obstacles


def _flaw_arrays(arrays: list[Values], rng: np.random.Generator) -> None:
    errors = survey_errors([array["mics"] for array in arrays], rng)
    body = rng.uniform(0.1, 0.8) * (rng.random() < 0.35)
    mismatch = np.exp(rng.uniform(np.log(0.01), np.log(0.12))) * (rng.random() < 0.4)
    gate_db = rng.uniform(-22, -10) if rng.random() < 0.05 else None
    rate = 8000 if rng.random() < 0.06 else 16_000
    for array, own in zip(arrays, errors, strict=True):
        width = np.linalg.norm(np.ptp(array["mics"], axis=0))
        array |= {"mismatch": mismatch, "gate_db": gate_db, "rate": rate}
        array |= {"body": body * (width < 0.25), **own}


def survey_errors(arrays: list[np.ndarray], rng: np.random.Generator) -> list[Values]:
    """For each array's microphones, in a room that was measured exactly, well or hastily."""
    haste = rng.choice([0, 1, 2], p=[0.2, 0.55, 0.25])
    return [
        {
            "tape_error": 0.02 * haste,
            "yaw_error": 1.5 * haste / (1 + width),
            "tilt_error": 1.5 * max(haste - 0.7, 0) / (1 + width),
            "survey_error": haste * (0.012 * min(width, 4) if width > 0.6 else 0.0003),
        }
        for width in (float(np.linalg.norm(np.ptp(mics, axis=0))) for mics in arrays)
    ]
