"""Set-ups that the lived-in rooms seldom draw, but that the fitted method must have met."""

import numpy as np

from roomtrack.room.geometry import rotation
from roomtrack.room.presets import ring
from roomtrack_sim.scene import checked_scene


def unusual(scene, seed):
    rng = np.random.default_rng(seed)
    change = next(
        changes[seed // step % len(changes)] for last, step, changes in PLAN if seed <= last
    )
    count = int(rng.integers(3, 9)) if change is _crowd else int(rng.integers(1, 4))
    drawn = scene.varied(
        talkers=count, seconds=20, t60=rng.uniform(0.2, 0.7), snr_db=rng.uniform(12, 35)
    )
    values = drawn.for_seed(seed).model_dump(exclude={"random"})
    change(values, np.array(values["room"]["size"]), rng)
    return checked_scene(values, scene.source)


def _crowd(values, size, rng):
    values["conversation"], values["noises"] = "together", []
    for talker in values["talkers"]:
        talker["turns"] = [(rng.uniform(0.3, 6), rng.uniform(14, 20))]


def _close_to_lines(values, size, rng):
    """Two long lines end to end, with people right in front."""
    count, gap = int(rng.choice([8, 12, 16])), rng.uniform(0.03, 0.04)
    start = np.array([rng.uniform(0.1, 0.6), size[1] / 2 - count * gap, rng.uniform(1.1, 1.5)])
    mics = start + np.outer(np.arange(2 * count) * gap, [0, 1, 0])
    values["arrays"] = [
        {"name": n, "mics": m.tolist()} for n, m in zip("ab", np.split(mics, 2), strict=True)
    ]
    sides = rng.permutation(np.linspace(-0.1, 2 * count * gap + 0.1, 3))
    for talker, side in zip(values["talkers"], sides, strict=False):
        place = np.add(start, [rng.uniform(0.25, 1.2), side, rng.uniform(-0.1, 0.15)])
        talker.update(path=[place.tolist()], times=[0.0], sway=0.01)


def _spanning(values, size, rng):
    """One sound card for single microphones or close pairs all round the room."""
    angles = np.linspace(0, 2 * np.pi, rng.integers(6, 10), endpoint=False) + rng.random()
    reach = np.minimum(size[:2] / 2 - 0.3, 2.8) * rng.uniform(0.6, 1, (len(angles), 1))
    floor = size[:2] / 2 + reach * np.column_stack([np.cos(angles), np.sin(angles)])
    mics = np.column_stack([floor, rng.uniform(0.9, 2.2, len(angles))])
    if rng.random() < 0.5:
        mics = np.vstack(
            [mics, mics + 0.04 * np.column_stack([-np.sin(angles), np.cos(angles), 0 * angles])]
        )
    values["arrays"] = [{"name": "all", "mics": mics.tolist()}]


def _wide_pairs(values, size, rng):
    values["arrays"], width = [], rng.uniform(0.4, 1.05)
    for k in range(rng.integers(4, 9)):
        centre = np.append(rng.uniform(0.7, size[:2] - 0.7), rng.uniform(1.3, 1.8))
        across, gap = k % 2, rng.uniform(0.1, 0.6)
        centre[across] = gap if k % 4 < 2 else size[across] - gap
        along = np.eye(3)[2 if k > 3 and rng.random() < 0.6 else 1 - across] * width / 2
        mics = [(centre - along).tolist(), (centre + along).tolist()]
        values["arrays"].append({"name": f"p{k}", "mics": mics, "tape_error": 0.03, "yaw_error": 2})


def _close_arrays(values, size, rng):
    """Two rings side by side, which tell little of range."""
    middle = np.append(size[:2] / 2 + rng.uniform(-0.5, 0.5, 2), 0.8)
    shape = ring(int(rng.choice([4, 6, 8])), rng.uniform(0.04, 0.11))
    sides = np.outer([-0.5, 0.5], np.eye(3)[rng.integers(2)]) * rng.uniform(0.65, 1.1)
    values["arrays"] = [
        {"name": f"r{k}", "mics": (shape + middle + side).tolist()} for k, side in enumerate(sides)
    ]


def _empty_room(values, size, rng):
    """Bare walls, whose echoes are sharp, and sparse arrays, which alias."""
    values["room"]["furnishing"], values["background"], values["arrays"] = None, None, []
    if rng.random() < 0.5:
        _crowd(values, size, rng)
    rate = int(rng.choice([8000, 16_000, 16_000]))
    for k in range(3):
        line = np.outer(np.arange(-3.5, 4), [rng.uniform(0.03, 0.09), 0, 0])[
            : rng.choice([4, 8, 8])
        ]
        shape = (
            line
            if rng.random() < 0.4
            else ring(int(rng.choice([3, 3, 4])), rng.uniform(0.03, 0.16))
        )
        centre = np.append(rng.uniform(0.5, size[:2] - 0.5), rng.uniform(0.9, 1.6))
        mics = shape @ rotation(rng.uniform(0, 360), 0, 0).T + centre
        values["arrays"].append(
            {"name": f"a{k}", "mics": mics.tolist(), "rate": rate, "gain_spread_db": 1}
        )


def _crossing(values, size, rng):
    """People who walk past each other, talking."""
    _crowd(values, size, rng)
    if rng.random() < 0.5:
        values["room"]["furnishing"] = values["background"] = None
    middle, reach = size[:2] / 2, np.minimum(size[:2] / 2 - 0.6, 2.5)
    values["talkers"], times = (values["talkers"] * 2)[:2], [0, 10, 20]
    for index, angle in enumerate(rng.uniform(0, 7) + np.array([0, rng.uniform(0.7, 3)])):
        way, height = reach * [np.cos(angle), np.sin(angle)], rng.uniform(1.45, 1.75)
        path = [[*(middle + side * way + rng.normal(0, 0.1, 2)), height] for side in (-1, 1, -1)]
        turns = [(rng.uniform(0.05, 2), 20)]
        values["talkers"][index] = {
            **values["talkers"][index],
            "path": path,
            "times": times,
            "turns": turns,
            "quiet": [],
        }


def _shelves(values, size, rng):
    """Small arrays, each right beside a wall."""
    values["arrays"], shape = [], ring(int(rng.choice([4, 4, 6])), rng.uniform(0.03, 0.046))
    for wall in rng.permutation(4)[: rng.choice([3, 3, 4])]:
        centre, gap = (
            np.append(rng.uniform(0.25, 0.75, 2) * size[:2], rng.uniform(0.8, 1.5)),
            rng.uniform(0.08, 0.3),
        )
        centre[wall % 2] = gap if wall < 2 else size[wall % 2] - gap
        mics = shape @ rotation(rng.uniform(0, 360), 0, 0).T + centre
        values["arrays"].append(
            {"name": f"s{wall}", "mics": mics.tolist(), "tape_error": 0.02, "yaw_error": 1.5}
        )


def _busy(values, size, rng):
    """Clatter from all sides, as loud as the speech."""
    places = rng.uniform([0.1, 0.1, 0.7], [*size[:2] - 0.1, 1.3], (5, 3)).tolist()
    values["noises"] = [
        {"position": p, "sound": "clatter", "level_db": rng.uniform(-5, 1)} for p in places
    ]


def _uneven_crowd(values, size, rng):
    """Several at once and throughout, so that the faintest is much like an echo of the rest."""
    _empty_room(values, size, rng)
    values["room"]["t60"], values["noises"] = rng.uniform(0.3, 0.9), []
    centre = np.mean(values["arrays"][0]["mics"], axis=0)
    bearings = rng.uniform(0, 7) + np.cumsum(rng.uniform(0.7, 1.8, rng.integers(2, 5)))
    model, values["talkers"] = values["talkers"][0], []
    for bearing in bearings:
        place = centre[:2] + rng.uniform(0.9, 2.5) * np.array([np.cos(bearing), np.sin(bearing)])
        path = [[*place.clip(0.3, size[:2] - 0.3), rng.uniform(1.1, 1.6)]]
        own = {"path": path, "times": [0.0], "gain_db": rng.uniform(-6, 2), "quiet": []}
        values["talkers"].append({**model, **own, "turns": [(rng.uniform(0.3, 2), 20)]})


def _rustles(values, size, rng):
    """A quiet room with a few short phrases, and small noises between them."""
    _busy(values, size, rng)
    values["background"], values["noises"] = None, values["noises"][: rng.integers(2, 5)]
    for noise in values["noises"]:
        noise["level_db"] = rng.uniform(-28, -4)
    for talker in values["talkers"]:
        starts = rng.uniform([0.3, 10], [7, 17])
        talker.update(turns=[(at, at + rng.uniform(0.8, 2.8)) for at in starts], quiet=[])


def _drones(values, size, rng):
    """A few phrases beside faint machines, whose bass must not pass for a dull voice."""
    _rustles(values, size, rng)
    values["noises"] = values["noises"][:2]
    for noise in values["noises"]:
        noise.update(sound=str(rng.choice(["fan", "fan", "hum"])), level_db=rng.uniform(-32, -10))


def _narrowband_lines(values, size, rng):
    """Lines that record at 8 kHz between bare walls, where an echo is nearly as clear."""
    values["room"].update(furnishing=None, t60=rng.uniform(0.4, 0.9))
    values["background"], values["noises"], values["arrays"] = None, [], []
    for k in range(2):
        line = np.outer(np.arange(-3.5, 4), np.eye(3)[k]) * rng.uniform(0.04, 0.09)
        mics = line + np.append(rng.uniform(0.5, size[:2] - 0.5), rng.uniform(1, 1.6))
        values["arrays"].append({"name": f"l{k}", "mics": mics.tolist(), "rate": 8000})


PLAN = (  # up to which seed, how many seeds apart, and what
    (200, 2, (_crowd, _close_to_lines, _spanning, _wide_pairs, _crowd)),
    (260, 1, (_empty_room, _close_arrays, _empty_room, _wide_pairs)),
    (290, 1, (_crossing,)),
    (410, 1, (_shelves, _busy, _close_arrays, _shelves, _busy, _empty_room)),
    (540, 1, (_uneven_crowd, _rustles)),
    (np.inf, 1, (_wide_pairs, _drones, _narrowband_lines)),
)
