"""Every step of every track of a replay, with what was true of it."""

import numpy as np

from roomtrack.methods.bernoulli.fusion.features import FEATURE
from roomtrack.methods.bernoulli.fusion.tracker import FusionModels
from roomtrack.models.files import names
from roomtrack_training.replays import GATE, OFFSET_STEPS, Case, lately, ospa, replay

EXAMPLE = names(
    "newborn",
    "last_existence",
    "exists",
    "existence_weight",
    "active",
    "active_weight",
    "is_talker",
    "reported",
    "reported_weight",
    "placed",  # the weight of its position's error
    "error_x",
    "error_y",
    "var_x",
    "var_y",
    "cov_xy",
)
ASTRAY = 1.3  # m within which a track of someone who has no better one is hardly a ghost
HOPELESS = 0.2  # m of OSPA, at which a room counts half
ONSET_WEIGHT, PAUSE_WEIGHT = 0.35, 0.03  # of the steps in which a talker need not be reported


def track_examples(case: Case, models: FusionModels) -> list[np.ndarray]:
    """The features, the shift vectors and the EXAMPLE facts, track after track."""
    played = replay(case, models)
    # A room in which the right tracks hardly form teaches little but doubt.
    worth = 1.3 / (1 + (ospa(played, is_told=True) / HOPELESS) ** 3)
    truth, rows, last = played.truth, [], {0: 0.0}
    allowed, onsets = (
        lately(truth.active, OFFSET_STEPS),
        truth.active & ~np.roll(truth.active, 1, 0),
    )
    for step, (sources, owners) in enumerate(zip(played.steps, played.owners, strict=True)):
        if sources is None or not len(owners):
            continue
        facts, exists = np.zeros((len(owners), len(EXAMPLE)), np.float32), owners >= 0
        fact = type(EXAMPLE)(*facts.T)
        fact.newborn[:], fact.exists[:] = sources.features[:, FEATURE.newborn], exists
        fact.last_existence[:] = [last.get(label, 0.0) for label in sources.labels.tolist()]
        last = dict(zip(sources.labels.tolist(), sources.existence.tolist(), strict=True))
        fact.existence_weight[:] = 1
        if truth.active.shape[1]:
            active, is_talker = (
                exists & truth.active[step, owners],
                exists & (owners < truth.talkers),
            )
            pausing = exists & allowed[step, owners] & ~active
            fact.active[:], fact.is_talker[:], fact.reported[:] = (
                active,
                is_talker,
                active & is_talker,
            )
            fact.active_weight[:] = exists * np.where(pausing, PAUSE_WEIGHT, 1)
            missed = np.setdiff1d(truth.active[step, : truth.talkers].nonzero()[0], owners)
            gaps = np.hypot(*(sources.positions[:, None, :2] - truth.places[step, missed]).T)
            fact.existence_weight[~exists & (gaps.min(axis=0, initial=np.inf) < ASTRAY)] = 0.3
            fact.reported_weight[:] = np.where(
                is_talker & pausing, PAUSE_WEIGHT, fact.existence_weight
            )
            fact.reported_weight[is_talker & onsets[step, owners]] = ONSET_WEIGHT
            # As in OSPA, an error counts less where several speak.
            crowd = max(truth.active[step, : truth.talkers].sum(), 1) ** -0.5
            fact.reported_weight[:] *= crowd
            fact.placed[:] = fact.reported * crowd * sources.existence
            shifted = sources.positions[:, :2] - sources.shifts - truth.places[step, owners]
            fact.error_x[:], fact.error_y[:] = shifted.clip(-2 * GATE, 2 * GATE).T
        for weight in (
            fact.existence_weight,
            fact.active_weight,
            fact.reported_weight,
            fact.placed,
        ):
            weight *= worth
        spreads = sources.filtered_covariances
        fact.var_x[:], fact.var_y[:], fact.cov_xy[:] = (
            spreads[:, 0, 0],
            spreads[:, 1, 1],
            spreads[:, 0, 1],
        )
        rows.append(
            (sources.labels, sources.features, sources.shift_vectors.astype(np.float32), facts)
        )
    if not rows:
        return []
    labels, *columns = map(np.concatenate, zip(*rows, strict=True))
    return [each[labels.argsort(kind="stable")] for each in columns]
