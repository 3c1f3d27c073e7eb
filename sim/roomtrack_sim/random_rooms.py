"""Lived-in rooms drawn from a seed: their furnishing, arrays, people and noises."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from roomtrack.room.presets import ring
from roomtrack_sim.layouts import ruled_layout
from roomtrack_sim.scene_parts import SIDES, RandomRoom

Values = dict[str, Any]
WALLS = ("plaster", "plaster", "plaster", "glass", "concrete", "wood", "curtain", "books")
FLOORS, CEILINGS = ("carpet", "carpet", "wood", "concrete"), ("tiles", "plaster", "concrete")
MOUNTS = ("table", "shelf", "wall", "stand", "ceiling")
WALL_GAP = 0.5  # m that people keep
ELBOW_ROOM = 0.7  # m between seats
ARRAY_GAP = 0.9  # m between arrays
TRIES = 40


@dataclass(frozen=True, eq=False)
class _Plan:
    size: np.ndarray
    table: np.ndarray | None  # lowest and highest (x, y)
    table_height: float


def draw_room(ranges: RandomRoom, seconds: float, seed: int) -> Values:
    """The keys of a scene. Narrowing one range leaves the other draws as they were."""
    room_rng, array_rng, people_rng, noise_rng = np.random.default_rng([seed, 1]).spawn(4)
    plan, room = _room(ranges, room_rng)
    people = _people(ranges, plan, seconds, people_rng)
    least, most = ranges.arrays
    count = least + int((most - least + 1) * array_rng.random() ** 1.7)
    arrays = ruled_layout(ranges.layout or "", room["size"]) or min(
        (_arrays(count, ranges, plan, array_rng) for _ in range(ranges.layouts_tried)),
        key=lambda tables: _dilution(tables, people),
    )
    snr_db = ranges.snr_db[0] + np.ptp(ranges.snr_db) * noise_rng.random()
    murmur = noise_rng.random() < ranges.crowd_share
    return {
        "room": room,
        "arrays": arrays,
        "conversation": "lively",
        "talkers": people,
        "snr_db": snr_db + noise_rng.uniform(8, 20),
        "background": {"sound": "crowd" if murmur else "ventilation", "level_db": -snr_db},
        "noises": _noises(ranges, plan, noise_rng),
    }


def _room(ranges: RandomRoom, rng: np.random.Generator) -> tuple[_Plan, Values]:
    scale = rng.beta(1.3, 2.2)  # most rooms are small, and the large ones ring longer
    length = 4.2 * 4**scale
    size = np.array([length, max(length * rng.uniform(0.55, 0.95), 3.2), 2.4 + 2.4 * scale**2])
    size = (size + np.array([0, 0, rng.uniform(0, 0.5)])).round(2)
    size = np.array(ranges.size or size)
    t60 = ranges.t60[0] + np.ptp(ranges.t60) * (0.55 * scale + 0.45 * rng.random())
    sides = [*rng.choice(WALLS, 4), rng.choice(FLOORS), rng.choice(CEILINGS)]
    if rng.random() < 0.15:
        sides[rng.integers(4)] = "open"
    furnishing: Values = dict(zip(SIDES, map(str, sides), strict=True))
    furnishing["scattering"] = rng.uniform(0.08, 0.45)
    table, height = None, rng.uniform(0.7, 0.78)
    if rng.random() < 0.7:
        half = np.minimum(rng.uniform([0.7, 0.4], [2.2, 0.8]), size[:2] / 2 - 1.0)
        middle = size[:2] / 2 + rng.uniform(-0.6, 0.6, 2) * (size[:2] / 2 - half - 1.0)
        table = np.array([middle - half, middle + half])
        furnishing["tables"] = [{"corners": table.tolist(), "height": height}]
    room = {"size": tuple(size.tolist()), "t60": float(t60), "furnishing": furnishing}
    return _Plan(size, table, height), room


def _dilution(arrays: list[Values], people: list[Values]) -> float:
    """Of precision: the error of the people's places, in m, for each radian of the bearings'."""
    places = np.array([person["path"][0] for person in people]).reshape(-1, 3)
    information = np.tile(1e-4 * np.eye(2), (len(places), 1, 1))
    for array in arrays:
        rays, shape = places - np.mean(array["mics"], axis=0), np.cov(np.array(array["mics"]).T)
        across = rays[:, [1, 0]] * [1, -1] / np.square(rays).sum(axis=1, keepdims=True)
        broadside = (across @ shape[:2, :2] * across).sum(axis=1) / np.square(across).sum(axis=1)
        heard = np.minimum(2 * broadside / shape.trace(), 1)
        information += heard[:, None, None] * across[:, :, None] * across[:, None]
    return float(np.sqrt(np.linalg.inv(information).trace(axis1=1, axis2=2)).sum())


def _arrays(count: int, ranges: RandomRoom, plan: _Plan, rng: np.random.Generator) -> list[Values]:
    odds = np.array([3.0 * (plan.table is not None), 1.5, 1.5, 1.5, 1])
    usual, usual_shape = rng.choice(MOUNTS, p=odds / odds.sum()), int(rng.integers(1 << 30))
    alike = rng.random() < 0.6  # most people buy several of one thing
    tables: list[Values] = []
    centres: list[np.ndarray] = []
    for number in range(1, count + 1):
        for attempt in range(TRIES):
            same = alike and attempt < TRIES // 2
            mount = str(usual if same else rng.choice(MOUNTS, p=odds / odds.sum()))
            shape = _shape(mount, np.random.default_rng(usual_shape) if same else rng)
            mics = _mounted(shape, mount, plan, rng)
            if all(np.linalg.norm((mics.mean(axis=0) - c)[:2]) > ARRAY_GAP for c in centres):
                break
        centres.append(mics.mean(axis=0))
        tables.append(
            {
                "name": f"{mount}{number}",
                "mics": np.clip(mics, 0.005, plan.size - 0.005).round(4).tolist(),
                "clock_offset": rng.uniform(-0.02, 0.04) * (number > 1),
                "drift_ppm": rng.uniform(-70, 70) * (number > 1),
                "gain_spread_db": rng.uniform(0.3, 1.2),
                "tape_error": ranges.tape_error,
                "yaw_error": ranges.yaw_error,
            }
        )
    return tables


def _shape(mount: str, rng: np.random.Generator) -> np.ndarray:
    """Microphones about the origin. On a wall, x runs along it."""
    kind, count = rng.random(), int(rng.choice([3, 4, 4, 4, 5, 6, 6, 7, 8]))
    radius = 0.03 * 5 ** (rng.random() ** (0.6 if mount == "ceiling" else 1.8))
    if mount == "wall" and kind < 0.25:
        return np.outer([-0.5, 0.5], [rng.uniform(0.1, 0.5), 0, 0])
    if kind < (0.8 if mount == "wall" else 0.1):
        steps = np.cumsum(rng.uniform(1, rng.choice([1, 2.5]), count))
        return np.outer((steps - steps.mean()) / np.ptp(steps), [rng.uniform(0.1, 0.45), 0, 0])
    mics = ring(count, radius)
    if mount == "wall":
        return mics[:, [0, 2, 1]]
    if kind > 0.85 and count > 3 and mount != "ceiling":
        mics[::2, 2] += radius
    elif kind > 0.7 and count > 4:
        mics = np.vstack([np.zeros(3), ring(count - 1, radius)])
    return mics


def _mounted(shape: np.ndarray, mount: str, plan: _Plan, rng: np.random.Generator) -> np.ndarray:
    yaw, floor = rng.uniform(0, 2 * np.pi), plan.size[:2]
    if mount == "table" and plan.table is not None:
        place = rng.uniform(plan.table[0] + 0.25, plan.table[1] - 0.25)
        height = plan.table_height + rng.uniform(0.01, 0.05)
    elif mount == "ceiling":
        place, height = (
            rng.uniform(0.2, 0.8, 2) * floor,
            plan.size[2] - rng.choice([0.03, 0.05, 0.4]),
        )
    elif mount == "stand":
        place, height = _free_place(plan, [], rng), rng.uniform(0.9, 2.2)
    else:
        across = int(rng.integers(2))
        place = rng.uniform(0.12, 0.88, 2) * floor
        reach = np.linalg.norm(shape, axis=1).max()
        gap = rng.uniform(0.02, 0.12) if mount == "wall" else reach + rng.uniform(0.05, 0.3)
        place[across] = rng.choice([gap, floor[across] - gap])
        height = rng.uniform(0.8, 2.1)
        if mount == "wall":
            yaw = np.pi / 2 * (1 - across)
    cos, sin = np.cos(yaw), np.sin(yaw)
    return np.asarray(shape @ [[cos, sin, 0], [-sin, cos, 0], [0, 0, 1]] + [*place, height])


def _people(
    ranges: RandomRoom, plan: _Plan, seconds: float, rng: np.random.Generator
) -> list[Values]:
    least, most = ranges.talkers
    count = least + int((most - least + 1) * rng.beta(1.5, 1.7))
    groups = int(rng.integers(2, count // 2 + 1)) if count >= 4 and rng.random() < 0.25 else 1
    roles = rng.choice(["sit", "stand", "walk"], count, p=[0.65, 0.12, 0.23])
    places: list[np.ndarray] = []
    for role in roles:
        at_table = role == "sit" and groups == 1 and rng.random() < 0.9
        places.append(_free_place(plan, places, rng, at_table))
    places.sort(key=lambda place: place[0] * (groups > 1))  # so that groups are neighbours
    people = []
    for index, (role, place) in enumerate(zip(roles, places, strict=True)):
        height = rng.uniform(1.05, 1.32) if role == "sit" else rng.uniform(1.4, 1.78)
        person: Values = {
            "path": [[*place, height]],
            "times": [0.0],
            "group": 1 + index * groups // count,
            "gain_db": rng.uniform(-4, 4),
            "directivity": rng.uniform(0.22, 0.36),
            "sway": rng.uniform(0.015, 0.06),
            "glances": True,
        }
        while role == "walk" and person["times"][-1] < seconds:
            goal = _free_place(plan, places, rng)
            _go(person, person["times"][-1] + rng.uniform(0.3, 7), goal, height, rng)
        people.append(person)
    seated = np.flatnonzero(roles == "sit")
    if len(seated) >= 2 and rng.random() < 0.25:
        pair, when = rng.choice(seated, 2, replace=False), seconds * rng.uniform(0.3, 0.6)
        for index, other in (pair, pair[::-1]):
            _go(people[index], when + rng.uniform(0, 1), places[other], rng.uniform(1.45, 1.7), rng)
            _, leaving, *_, settled = people[index]["times"]
            people[index]["quiet"] = [(leaving, settled)]
    return people


def _go(
    person: Values, leaving: float, goal: np.ndarray, height: float, rng: np.random.Generator
) -> None:
    """Get up to `height`, walk to `goal`, and settle as before."""
    *start, settled = person["path"][-1]
    rising = 0.05 + 2 * abs(height - settled)
    walking = 0.3 + np.linalg.norm(goal - start) / rng.uniform(0.4, 1.2)
    person["path"] += [[*start, settled], [*start, height], [*goal, height], [*goal, settled]]
    person["times"] += (leaving + np.cumsum([0, rising, walking, rising])).tolist()


def _free_place(
    plan: _Plan, taken: list[np.ndarray], rng: np.random.Generator, at_table: bool = False
) -> np.ndarray:
    """A spot on the floor, clear of the table and, where there is room, of those `taken`."""
    spots = rng.uniform(WALL_GAP, plan.size[:2] - WALL_GAP, (2000, 2))
    faults = np.zeros(len(spots))
    if plan.table is not None:
        outside = np.maximum(plan.table[0] - spots, spots - plan.table[1]).max(axis=1)
        faults += 4 * (outside < 0.15) + at_table * (outside > 0.35)
    for place in taken:
        faults += 2 * (np.linalg.norm(spots - place, axis=1) < ELBOW_ROOM)
    return np.asarray(spots[faults.argmin()])


def _noises(ranges: RandomRoom, plan: _Plan, rng: np.random.Generator) -> list[Values]:
    def noise(sound: str, level_db: float) -> Values:
        place = [*rng.uniform(0.15, plan.size[:2] - 0.15), rng.uniform(0.3, 1.8)]
        return {"position": place, "sound": sound, "level_db": level_db}

    noises = [noise("fan", rng.uniform(-22, -8))] if rng.random() < 0.15 else []
    if rng.random() < ranges.clatter_share:
        noises += [noise("clatter", rng.uniform(-10, 0)) for _ in range(rng.integers(1, 5))]
    return noises
