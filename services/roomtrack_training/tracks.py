"""Fit the network that calibrates each track's likelihood ratio, through the filter's recursion."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from optax import sigmoid_binary_cross_entropy

from roomtrack.filters.lmb import updated_existence
from roomtrack.methods.bernoulli.fusion import network
from roomtrack.methods.bernoulli.fusion.features import FEATURE
from roomtrack.methods.bernoulli.fusion.network import SHIFT, TRACK_MODEL, VERDICT
from roomtrack.methods.bernoulli.fusion.sources import LEAST_SPREAD, SPREAD_UNIT
from roomtrack.methods.bernoulli.fusion.tracker import FilterModel
from roomtrack.models.files import Weights
from roomtrack.models.layers import Array, dense
from roomtrack_training.descent import descend, fresh_weights, states
from roomtrack_training.track_examples import EXAMPLE

WINDOW, BATCH = 32, 96  # steps, and windows
SETTLING_STEPS = 5  # that do not count, where a window starts in the middle of a track
FEATURE_NOISE = 0.07
ERROR_FREEDOM = 8.0  # of the Student's t of a position's error

# Whether a source is speech is judged apart, by a few units that are told nothing of the room or
# the position. Otherwise they would learn by heart where the examples' clatter stood.
SPEECH_CUES = [
    *(FEATURE.evidence, FEATURE.cells, FEATURE.bass_share, FEATURE.treble_share),
    *(FEATURE.same_cells, FEATURE.speech_in_own_cells, FEATURE.speech_anywhere),
    *(FEATURE.voiced, FEATURE.pitch_change, FEATURE.strongest_rival, FEATURE.newborn),
    *(FEATURE.place_spoke, FEATURE.place_clattered, FEATURE.spoken_cells, FEATURE.unspoken_cells),
    *(FEATURE.speech_in_own_bass, FEATURE.speech_in_own_treble, FEATURE.speech_in_all_cells),
    *(
        FEATURE.more_spoken_than_rivals,
        FEATURE.speed,
        FEATURE.speech_usually,
        FEATURE.room_clattered,
    ),
]
SPEECH_UNITS, SPEECH_STATE_UNITS = 20, 10
# The edges' network has heard the examples' voices, and will be less right about strangers.
VERDICT_ERRORS = 0.25 * np.array([name.startswith("speech_") for name in FEATURE._fields], "f")
# Errors that last a whole window. Those of what hardly changes are large, or the network would know
# each room by them.
LASTING_ERRORS = np.full(len(FEATURE), 0.15, np.float32)
LASTING_ERRORS[
    [
        *(FEATURE.usual_evidence, FEATURE.usual_agreement, FEATURE.usual_unexplained),
        *(FEATURE.speech_usually, FEATURE.room_spoke, FEATURE.room_clattered, FEATURE.room_misled),
        *(FEATURE.clusters, FEATURE.mics, FEATURE.aperture, FEATURE.walled, FEATURE.nearest_wall),
        *(FEATURE.height, FEATURE.height_spread, FEATURE.elevation, FEATURE.elongation),
        *(FEATURE.nearest_cluster, FEATURE.furthest_cluster),
    ]
] = 0.5


def _connections() -> dict[str, np.ndarray]:
    """1 for each weight that is fitted, and 0 for those that would lead into the speech's units."""
    features = np.isin(np.arange(len(FEATURE)), SPEECH_CUES)
    units, state = (
        np.arange(network.UNITS) < SPEECH_UNITS,
        np.arange(network.STATE_UNITS) < SPEECH_STATE_UNITS,
    )
    layers = {
        "first": ([features], units),
        "drive": ([units], np.tile(state, 3)),
        "recurrence": ([state], np.tile(state, 3)),
        "mix": ([units, state], units),
        "output": ([units, features], np.arange(len(VERDICT)) == VERDICT.speech),
    }
    return {
        name: (np.concatenate([*allowed, [True]])[:, None] | ~guarded).astype(np.float32)
        for name, (allowed, guarded) in layers.items()
    }


def _connected(weights: Weights) -> Weights:
    return {name: weights[name] * mask for name, mask in _connections().items()}


def first_track_weights(rng: np.random.Generator) -> Weights:
    """Random, but with outputs that follow the evidence and the edges' verdicts on speech."""
    weights = fresh_weights(TRACK_MODEL, rng)
    weights["output"][:] = 0
    direct, bias = weights["output"][network.UNITS :], weights["output"][-1]
    for verdict, slope, offset in (("log_ratio", 5, -2), ("active", 3, 0.5)):
        index = getattr(VERDICT, verdict)
        direct[FEATURE.evidence, index], bias[index] = slope, offset
    direct[FEATURE.speech_in_own_cells, VERDICT.speech], bias[VERDICT.speech] = 3, 1
    return _connected(weights)


def fit_tracks(start: Weights, examples: Sequence[np.ndarray], rounds: int, seed: int) -> Weights:
    batches = _windows(examples, np.random.default_rng(seed))
    return _connected(descend(_loss, start, batches, rounds, 6e-3, 0.25))


def _loss(weights: Weights, features: Array, vectors: Array, facts: Array) -> list[Array]:
    """Arrays are (WINDOW, BATCH, ...)."""
    fact: Any = type(EXAMPLE)(*jnp.moveaxis(facts, -1, 0))
    weights, newborn, model = _connected(weights), fact.newborn, FilterModel()
    units = network.first_units(weights, features, jnp)
    memory = states(dense(units, weights["drive"]), weights["recurrence"], 1 - newborn)
    said = network.verdicts_of(weights, features, units, memory, jnp)

    def recursion(existence: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        prior = jnp.where(given[1], model.prob_birth, model.prob_survival * existence + 1e-5)
        return (updated_existence(prior, jnp.exp(given[0])),) * 2

    ratios = said[..., VERDICT.log_ratio], newborn
    existence = jax.lax.scan(recursion, fact.last_existence[0], ratios)[1]
    counts = (jnp.cumsum(newborn, axis=0) > 0) | (jnp.arange(WINDOW)[:, None] >= SETTLING_STEPS)

    def mean(losses: Array, weight: Array) -> Array:
        return (losses * weight * counts).sum() / counts.sum()

    def surprise(chance: Array, truth: Array) -> Array:
        return -jnp.log(jnp.where(truth, chance, 1 - chance) + 1e-5)

    active, speech = said[..., VERDICT.active], said[..., VERDICT.speech]
    reported = existence * jax.nn.sigmoid(active) * jax.nn.sigmoid(speech)
    gaps = facts[..., EXAMPLE.error_x : EXAMPLE.error_y + 1]
    x, y = jnp.moveaxis(gaps + (said[..., -len(SHIFT) :, None] * vectors).sum(axis=-2), -1, 0)
    scale, floor = jnp.exp(SPREAD_UNIT * said[..., VERDICT.log_spread]), LEAST_SPREAD**2
    a, b, d = scale * fact.var_x + floor, scale * fact.cov_xy, scale * fact.var_y + floor
    volume = jnp.maximum(a * d - b * b, floor**2)
    misfit = jax.lax.stop_gradient(jnp.stack([d * x * x, -2 * b * x * y, a * y * y]) / scale).sum(0)
    misfit = jnp.maximum(misfit * scale / volume, 0)
    unlikeliness = (ERROR_FREEDOM / 2 + 1) * jnp.log1p(misfit / (ERROR_FREEDOM - 2)) + jnp.log(
        volume
    ) / 2
    return [
        0.4 * mean(surprise(existence, fact.exists), fact.existence_weight),
        mean(surprise(reported, fact.reported), fact.reported_weight),
        0.3 * mean(sigmoid_binary_cross_entropy(active, fact.active), fact.active_weight),
        0.3 * mean(sigmoid_binary_cross_entropy(speech, fact.is_talker), fact.exists),
        3.0 * mean(jnp.sqrt(x * x + y * y + 1e-4), fact.placed),
        0.1 * mean(unlikeliness + 5, fact.placed),
    ]


def _windows(
    examples: Sequence[np.ndarray], rng: np.random.Generator
) -> Iterator[list[np.ndarray]]:
    """The examples are whole tracks, one after another."""
    noise = FEATURE_NOISE * rng.standard_normal((4 * WINDOW, BATCH, len(FEATURE)), np.float32)
    while True:
        rows = rng.integers(len(examples[0]), size=BATCH) + np.arange(WINDOW)[:, None]
        features, *rest = (each.take(rows, axis=0, mode="wrap") for each in examples)
        features += VERDICT_ERRORS * rng.standard_normal((BATCH, 1), np.float32)
        features += LASTING_ERRORS * rng.standard_normal(features.shape[1:], np.float32)
        yield [features + noise[rng.integers(3 * WINDOW) :][:WINDOW], *rest]
