"""Running the tracker on a room's stored observations, and pairing its tracks with the truth."""

import logging
import math
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from roomtrack.files.writing import replacing
from roomtrack.methods.bernoulli.edge.front_end import EdgeModels
from roomtrack.methods.bernoulli.fusion.sources import Sources
from roomtrack.methods.bernoulli.fusion.space import RADIUS
from roomtrack.methods.bernoulli.fusion.tracker import FilterModel, FusionModels, Tracker
from roomtrack.methods.bernoulli.parts import CellSettings, array_tracker, room_tracker
from roomtrack.room.model import Room
from roomtrack.room.view import view_of
from roomtrack_sim.recorders import mismeasured
from roomtrack_sim.scene_parts import SceneArray
from roomtrack_sim.wide_rooms import survey_errors
from roomtrack_training.recordings import RoomFolder, Truth

DIRECTIONS_SHARE, FEWER_ARRAYS_SHARE = 0.2, 0.25  # of the replays
GATE = 0.7  # m within which a track can be a source's; also OSPA's cut-off
LOYALTY = 0.15  # m that a source's last track is let off
LINGERING_STEPS = 5  # after its last sound, for which a source exists
OFFSET_STEPS = 2  # and for which a talker may still be reported
WIDE = 0.55  # m
TUNING_STEPS = 150
TRACK_COST = 0.002  # m of OSPA that the time for one more track is worth


class Case(NamedTuple):
    """A room, and the seed that chooses its arrays and how badly they were measured."""

    folder: Path
    observations: Path
    seed: int


class Replay(NamedTuple):
    steps: list[Sources | None]
    truth: Truth  # its places are on the floor plan, as the tracks' are
    owners: list[np.ndarray]  # by step and track: the source that it follows, or −1
    area: float


def store_observations(folder: Path, models: EdgeModels, path: Path) -> None:
    """And the truth in each step, which is slow to read."""
    room = RoomFolder(folder)
    heard = list(room.observe(models))
    steps = min(map(len, heard))
    entries = {
        f"{index} {name}": np.array([each[name] for each in own[:steps]])
        for index, own in enumerate(heard)
        for name in own[0]
    }
    with replacing(path) as scratch:
        np.savez(scratch, allow_pickle=False, **entries, **room.truth(steps)._asdict())


@lru_cache(maxsize=800)
def _stored(folder: Path, path: Path) -> tuple[RoomFolder, dict[str, np.ndarray], Truth]:
    with np.load(path) as file:
        entries = dict(file)
    truth = Truth(entries.pop("places"), entries.pop("active"), int(entries.pop("talkers")))
    return RoomFolder(folder), entries, truth


def replay(case: Case, models: FusionModels, most_steps: int | None = None) -> Replay:
    logging.getLogger("roomtrack").setLevel(logging.ERROR)  # some arrays are meant to be amiss
    folder, entries, (places, active, talkers) = _stored(case.folder, case.observations)
    rng = np.random.default_rng(case.seed)
    room, used = _remeasured(folder, rng)
    tracker, places = _tracker(room, folder.true_room, used, places[:most_steps], models, rng)
    columns = [
        {
            name.split()[1]: values
            for name, values in entries.items()
            if name.split()[0] == str(index)
        }
        for index in used
    ]
    steps = [
        tracker.step([{name: each[step] for name, each in own.items()} for own in columns])
        for step in range(len(places))
    ]
    plan = tracker.space.on_plan(places.reshape(-1, 3)).reshape(*places.shape[:2], 2)
    truth = Truth(plan, active[:most_steps], talkers)
    return Replay(steps, truth, _owners(steps, truth), tracker.space.area)


def lately(active: np.ndarray, steps: int) -> np.ndarray:
    """Whether each source was active in a step or in so many before it."""
    sums = np.cumsum(np.pad(active, ((steps + 1, 0), (0, 0))), axis=0)
    return np.asarray(sums[steps + 1 :] > sums[: -steps - 1])


def _remeasured(folder: RoomFolder, rng: np.random.Generator) -> tuple[Room, list[int]]:
    """Some or all of the arrays. Where their exact poses are known, the errors are drawn anew."""
    room, count = folder.true_room, len(folder.room.arrays)
    used = list(range(count))
    if count > 2 and len(room.arrays[0].mics) > 2 and rng.random() < FEWER_ARRAYS_SHARE:
        used = sorted(rng.permutation(count)[: rng.integers(2, count)].tolist())
    arrays = [room.arrays[index] for index in used]
    if room is not folder.room and room.size is not None:
        errors = survey_errors([array.mics for array in arrays], rng)
        tables = (SceneArray.model_construct(**each) for each in errors)
        arrays = [
            mismeasured(a, table, room.size, rng) for a, table in zip(arrays, tables, strict=True)
        ]
        # The edge chose a wide array's pairs and clusters by its stated microphones.
        arrays = [
            a if a.aperture < WIDE else folder.room.arrays[k]
            for k, a in zip(used, arrays, strict=True)
        ]
    return replace(room, arrays=tuple(arrays)), used


def _tracker(
    room: Room,
    true_room: Room,
    used: list[int],
    places: np.ndarray,
    models: FusionModels,
    rng: np.random.Generator,
) -> tuple[Tracker, np.ndarray]:
    """Of positions, or now and then of one array's directions; and the truth in its terms."""
    index = int(rng.integers(len(used)))
    array, is_lone = true_room.arrays[used[index]], len(used) == 1
    wanted = array.aperture < WIDE and (is_lone or rng.random() < DIRECTIONS_SHARE)
    if wanted and np.ptp(array.mics[:, :2], axis=0).max() > 0.6 * array.aperture:  # not upright
        size = room.size if rng.random() < 0.4 else None
        room = replace(
            room, size=size, arrays=(*room.arrays[:index], array, *room.arrays[index + 1 :])
        )
        view = view_of(room, array)
        tracker = array_tracker(room, index, models)
        gaps = (places - array.centre).reshape(-1, 3)
        gaps /= np.linalg.norm(gaps, axis=1, keepdims=True)
        if view.shape == "line":  # it hears only the angle from its axis
            along = np.cross(view.front, [0, 0, 1])
            cosines = gaps @ along[:, None]
            gaps = cosines * along + np.sqrt(1 - cosines**2) * view.front
        elif view.shape == "upright":
            gaps -= 2 * np.minimum(gaps @ view.front, 0)[:, None] * view.front
        return tracker, (array.centre + RADIUS * gaps).reshape(places.shape)
    return room_tracker(room, CellSettings.model_validate({}), models, FilterModel()), places


def _owners(steps: list[Sources | None], truth: Truth) -> list[np.ndarray]:
    """One track to a source. Those that sound come first, and a source keeps its track."""
    exists, last, found = lately(truth.active, LINGERING_STEPS), np.zeros(truth.active.shape[1]), []
    for sources, places, active, present in zip(
        steps, truth.places, truth.active, exists, strict=True
    ):
        owners = np.full(0 if sources is None else len(sources.labels), -1)
        if sources is not None and len(owners):
            gaps = np.hypot(*(sources.positions[:, None, :2] - places).transpose(2, 0, 1))
            gains = 2 - gaps + LOYALTY * (sources.labels[:, None] == last) + 0.2 * active
            gains *= (gaps < GATE) & present
            tracks, taken = linear_sum_assignment(gains, maximize=True)
            real = gains[tracks, taken] > 0
            owners[tracks[real]], last[taken[real]] = taken[real], sources.labels[tracks[real]]
        found.append(owners)
    return found


def talkers_due(truth: Truth) -> tuple[np.ndarray, np.ndarray]:
    """(steps, talkers) twice: who must be reported, and who may be."""
    active = truth.active[:, : truth.talkers]
    return active & np.roll(active, 1, axis=0), lately(active, OFFSET_STEPS)


def ospa(played: Replay, is_told: bool = False) -> float:
    """The mean over the steps, with each track counted as far as it is likely to be reported.

    If the tracker `is_told` which tracks to report, what is left is that of birth and position.
    """
    (due, allowed), truth, costs = talkers_due(played.truth), played.truth, []
    for step, (sources, owners) in enumerate(zip(played.steps, played.owners, strict=True)):
        talkers, reported, gain = float(due[step].sum()), 0.0, 0.0
        if sources is not None:
            chances = sources.existence * sources.active * sources.speech
            chances = (chances**3 / (chances**3 + (1 - chances) ** 3)).tolist()
            for k, owner in enumerate(owners.tolist()):
                is_talker = 0 <= owner < truth.talkers
                if is_talker and due[step, owner]:
                    error = math.dist(sources.positions[k, :2], truth.places[step, owner])
                    gain += (is_told or chances[k]) * (GATE - error)
                    reported += is_told or chances[k]
                elif not (is_told or (is_talker and allowed[step, owner])):
                    reported += chances[k]
        size = max(talkers, reported)
        costs.append(((GATE * size - gain) / max(size, 1), min(size, 1)))
    total, steps = np.sum(costs, axis=0)
    return float(total / max(steps, 1))


def tracking_cost(case: Case, models: FusionModels) -> float:
    """What the numbers are tuned for. The network, fitted to the last ones, counts only half."""
    played = replay(case, models, TUNING_STEPS)
    tracks = np.mean([len(owners) for owners in played.owners])
    return float((ospa(played) + ospa(played, is_told=True)) / 2 + TRACK_COST * tracks)
