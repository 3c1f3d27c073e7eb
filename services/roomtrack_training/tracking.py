"""The stages that fit `next-lmb`, each on the results of those before it."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from roomtrack.methods.bernoulli.edge.frames import FRAME_MODEL
from roomtrack.methods.bernoulli.edge.front_end import EdgeModels
from roomtrack.methods.bernoulli.edge.speech import SPEECH_MODEL
from roomtrack.methods.bernoulli.edge.trust import TRUST_MODEL
from roomtrack.methods.bernoulli.fusion import numbers
from roomtrack.methods.bernoulli.fusion.network import TRACK_MODEL
from roomtrack.methods.bernoulli.fusion.numbers import NUMBERS_MODEL, Numbers
from roomtrack.methods.bernoulli.fusion.tracker import FusionModels
from roomtrack.methods.bernoulli.people import habits
from roomtrack.methods.bernoulli.people.habits import HABITS_MODEL, Habits
from roomtrack.methods.bernoulli.people.voice import VOICE_MODEL
from roomtrack.models.files import Specification, Weights, as_floats
from roomtrack_training import cells, people, tracks
from roomtrack_training.cell_examples import frame_examples, trust_examples
from roomtrack_training.descent import fresh_weights
from roomtrack_training.material import Material
from roomtrack_training.replays import Case, store_observations, tracking_cost
from roomtrack_training.search import search
from roomtrack_training.speech import fit_speech
from roomtrack_training.speech_examples import speech_examples
from roomtrack_training.track_examples import track_examples
from roomtrack_training.workplace import Workplace

log = logging.getLogger(__name__)

Models = dict[Specification, Weights]
Cases = Callable[[int, np.random.Generator], list[Case]]

# The network changes which tracks there are, and so its own examples. Each round replays so many
# rooms, descends for so many steps, and then tries so many pairs of numbers.
ROUNDS = (60, 400, 0), (200, 1200, 0), (500, 3000, 140), (2240, 14_000, 0)
WINNABLE = 0.33  # cost below which a case helps to tune the numbers
ROOMS_PER_NAMING = 4


def first_models(rng: np.random.Generator) -> Models:
    """Those from which a fit from nothing starts."""
    return {
        FRAME_MODEL: cells.first_frame_weights(rng),
        TRUST_MODEL: cells.first_trust_weights(rng),
        SPEECH_MODEL: fresh_weights(SPEECH_MODEL, rng),
        NUMBERS_MODEL: Numbers()._asdict(),
        TRACK_MODEL: tracks.first_track_weights(rng),
        VOICE_MODEL: people.first_voice_weights(),
        HABITS_MODEL: Habits()._asdict(),
    }


def fit_tracking(
    work: Workplace, rooms: Sequence[Path], material: Material, start: Models
) -> Models:
    edge = fit_edge(work, rooms, material, start)
    stored = {
        room: work.folder / "observations" / f"{n}.npz"
        for n, room in enumerate(dict.fromkeys(rooms))
    }
    work.map(
        store_observations,
        [(room, edge, path) for room, path in stored.items() if not path.exists()],
    )

    def cases(count: int, rng: np.random.Generator) -> list[Case]:
        chosen = (
            rooms[k] for k in np.resize(rng.permutation(len(rooms)), work.scaled(count)).tolist()
        )
        return [Case(room, stored[room], _seed(rng)) for room in chosen]

    fusion = FusionModels(Numbers(**as_floats(start[NUMBERS_MODEL])), start[TRACK_MODEL])
    for number, sizes in enumerate(ROUNDS, start=1):
        fusion = _fusion_round(work, f"round-{number}", cases, fusion, *sizes)
    fitted = dict(zip((FRAME_MODEL, TRUST_MODEL, SPEECH_MODEL), edge, strict=True))
    fitted |= {NUMBERS_MODEL: fusion.numbers._asdict(), TRACK_MODEL: fusion.network}
    return fitted | _fit_people(work, cases(200, work.rng("people")), fusion, start)


def fit_edge(
    work: Workplace, rooms: Sequence[Path], material: Material, start: Models
) -> EdgeModels:
    def excerpts(count: int, model: Weights, rng: np.random.Generator) -> list[tuple[Any, ...]]:
        chosen = np.resize(rng.permutation(len(rooms)), work.scaled(count)).tolist()
        return [(rooms[k], model, _seed(rng)) for k in chosen]

    def frames(rng: np.random.Generator) -> Weights:
        examples = work.gather(frame_examples, excerpts(300, start[FRAME_MODEL], rng))
        return cells.fit_frames(start[FRAME_MODEL], examples, work.scaled(2500), _seed(rng))

    def trust(rng: np.random.Generator) -> Weights:
        examples = work.gather(trust_examples, excerpts(900, frame_model, rng))
        return cells.fit_trust(start[TRUST_MODEL], examples, work.scaled(10_000), _seed(rng))

    def speech(rng: np.random.Generator) -> Weights:
        jobs = [(material, work.scaled(600), _seed(rng)) for _ in range(work.scaled(20))]
        examples = work.gather(speech_examples, jobs)
        return fit_speech(start[SPEECH_MODEL], examples, work.scaled(28_000), _seed(rng))

    speech_model, frame_model = work.model(SPEECH_MODEL, speech), work.model(FRAME_MODEL, frames)
    return EdgeModels(frame_model, work.model(TRUST_MODEL, trust), speech_model)


def _fusion_round(
    work: Workplace,
    stage: str,
    cases: Cases,
    before: FusionModels,
    replays: int,
    steps: int,
    pairs: int,
) -> FusionModels:
    def network(rng: np.random.Generator) -> Weights:
        examples = work.gather(track_examples, [(case, before) for case in cases(replays, rng)])
        return tracks.fit_tracks(before.network, examples, work.scaled(steps), _seed(rng))

    def costs(jobs: list[tuple[Numbers, Case]]) -> list[float]:
        return work.map(tracking_cost, [(case, FusionModels(own, weights)) for own, case in jobs])

    def tuned(rng: np.random.Generator) -> Weights:
        if not pairs:
            return before.numbers._asdict()
        tried = cases(pairs // 3, rng)
        found = zip(tried, costs([(before.numbers, case) for case in tried]), strict=True)
        chosen = [case for case, cost in found if cost < WINNABLE] or tried
        return search(
            before.numbers, costs, chosen, work.scaled(pairs), rng, numbers.CHANCES
        )._asdict()

    weights = work.model(TRACK_MODEL, network, stage)
    return FusionModels(Numbers(**as_floats(work.model(NUMBERS_MODEL, tuned, stage))), weights)


def _fit_people(work: Workplace, cases: list[Case], fusion: FusionModels, start: Models) -> Models:
    rooms = work.map(people.sighted, [(case, fusion) for case in cases])
    voices = work.model(VOICE_MODEL, lambda _: people.fit_voice(rooms, start[VOICE_MODEL]))

    def tuned(rng: np.random.Generator) -> Weights:
        firsts = range(0, len(rooms), ROOMS_PER_NAMING)
        groups = [work.scheduler.store(rooms[n : n + ROOMS_PER_NAMING]) for n in firsts]

        def costs(jobs: list[tuple[Habits, Any]]) -> list[float]:
            return work.map(people.naming_cost, [(*job, voices) for job in jobs])

        first = Habits(**as_floats(start[HABITS_MODEL]))
        return search(first, costs, groups, work.scaled(490), rng, habits.CHANCES)._asdict()

    return {VOICE_MODEL: voices, HABITS_MODEL: work.model(HABITS_MODEL, tuned)}


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**32))
