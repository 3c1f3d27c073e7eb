"""The stages that fit the meetings' models, on rooms that the fitted tracker has heard."""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from roomtrack.meeting.network import TURNS_MODEL
from roomtrack.meeting.polish import POLISH_MODEL
from roomtrack.meeting.priors import PRIORS_MODEL, Priors
from roomtrack.meeting.voice import VOICES_MODEL
from roomtrack.models.files import Weights, as_floats, save_model
from roomtrack_training.descent import fresh_weights
from roomtrack_training.material import Material
from roomtrack_training.meetings import polish, priors, turns, voices
from roomtrack_training.meetings.examples import Example, examples_of, render_meeting
from roomtrack_training.tracking import Models
from roomtrack_training.workplace import Workplace

MEETINGS, CHORUSES, REHEARD = 150, 60, 48  # the last serve the priors and the polish too


def first_models(rng: np.random.Generator) -> Models:
    return {
        TURNS_MODEL: fresh_weights(TURNS_MODEL, rng),
        VOICES_MODEL: {name: np.ones(shape) for name, shape in VOICES_MODEL.shapes.items()},
        PRIORS_MODEL: Priors()._asdict(),
        POLISH_MODEL: fresh_weights(POLISH_MODEL, rng),
    }


def fit_meetings(work: Workplace, material: Material, start: Models) -> Models:
    """`start` holds the fitted tracker's models too."""
    models, so_far = dict(start), work.folder / "so-far"
    kinds = [False] * work.scaled(MEETINGS) + [True] * work.scaled(CHORUSES)
    seeds = work.rng("meetings").integers(2**31, size=len(kinds)).tolist()
    folders = [work.folder / "meetings" / str(number) for number in range(len(kinds))]
    jobs = zip(folders, [material] * len(kinds), seeds, kinds, strict=True)
    work.map(render_meeting, [job for job in jobs if not (job[0] / "speakers.json").exists()])

    def with_models(count: int) -> list[tuple[Path, str]]:
        for specification, weights in models.items():
            save_model(specification, weights, so_far)
        return [(folder, str(so_far)) for folder in folders[:count]]

    @cache
    def examples() -> list[list[Example]]:
        return work.map(examples_of, with_models(len(folders)))

    def fit_turns(rng: np.random.Generator) -> Weights:
        found = [each for room in examples() for each in room]
        return turns.fit_turns(start[TURNS_MODEL], found, work.scaled(6000), rng)

    def fit_voices(rng: np.random.Generator) -> Weights:
        return voices.fit_voices(start[VOICES_MODEL], examples(), rng)

    def fit_priors(_: np.random.Generator) -> Weights:
        rooms = map(work.scheduler.store, work.map(priors.heard, with_models(work.scaled(REHEARD))))
        stored: list[Any] = list(rooms)

        def cost(tried: Priors) -> float:
            return float(np.mean(work.map(priors.cost, [(room, tried) for room in stored])))

        return priors.fit_priors(Priors(**as_floats(start[PRIORS_MODEL])), cost)._asdict()

    def fit_polish(rng: np.random.Generator) -> Weights:
        [pieces] = work.gather(polish.polish_examples, with_models(work.scaled(REHEARD)))
        return polish.fit_polish(start[POLISH_MODEL], pieces, work.scaled(4000), rng)

    stages: dict[Any, Callable[[np.random.Generator], Weights]] = {
        TURNS_MODEL: fit_turns,
        VOICES_MODEL: fit_voices,
        PRIORS_MODEL: fit_priors,
        POLISH_MODEL: fit_polish,
    }
    for specification, stage in stages.items():
        models[specification] = work.model(specification, stage)
    return models
