"""What the trainers share: fresh weights, a recurrence over time, and the descent."""

import logging
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from roomtrack.models.files import Specification, Weights
from roomtrack.models.layers import Array, recur

log = logging.getLogger(__name__)
jax.config.update("jax_platforms", "cpu")  # the networks are small, and results then repeat

Loss = Callable[..., Sequence[Array]]
"""From the weights and a batch: figures whose sum is to be least."""


def fresh_weights(specification: Specification, rng: np.random.Generator) -> dict[str, np.ndarray]:
    weights = {}
    for name, shape in specification.shapes.items():
        gain = {"output": 0.2, "anyone": 0.2, "drive": 0.5, "recurrence": 0.4}.get(
            name, 0.5 if name.startswith("layer") else 1.2
        )
        weights[name] = rng.normal(0, gain / np.sqrt(shape[0]), shape).astype(np.float32)
        weights[name][-1] = 0
    if "drive" in weights:  # memories from one step to a few seconds
        units = weights["drive"].shape[1] // 3
        weights["drive"][-1, :units] = np.linspace(-0.7, 1.3, units)
    return weights


def states(driven: Array, weights: Array, kept: Array) -> Array:
    """A recurrent layer over (steps, batch, ...). Where `kept` is 0, its state starts afresh."""

    def step(state: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
        state = recur(given[0], state * given[1][:, None], weights, jnp)
        return state, state

    return jax.lax.scan(step, jnp.zeros((driven.shape[1], len(weights) - 1)), (driven, kept))[1]


def descend(
    loss: Loss,
    weights: Weights,
    batches: Iterator[Sequence[Any]],
    rounds: int,
    rate: float,
    decay: float = 0.02,
) -> dict[str, np.ndarray]:
    """By orthogonalised steps (Muon, Jordan et al. 2024), which need half the rounds of Adam."""
    schedule = optax.warmup_cosine_decay_schedule(0, rate, rounds // 30, rounds + 1, rate / 50)
    muon = optax.contrib.muon(schedule, weight_decay=decay, consistent_rms=0.2)
    optimiser = optax.chain(optax.clip_by_global_norm(1), muon)

    def total(weights: Weights, batch: Sequence[Array]) -> tuple[Array, Array]:
        figures = jnp.array(loss(weights, *batch))
        return figures.sum(), figures

    @jax.jit
    def advance(weights: Weights, state: Any, batch: Sequence[Array]) -> tuple[Any, Any, Array]:
        slopes, figures = jax.grad(total, has_aux=True)(weights, batch)
        change, state = optimiser.update(jax.tree.map(jnp.nan_to_num, slopes), state, weights)
        return optax.apply_updates(weights, change), state, figures

    weights = dict(weights)
    state, recent = optimiser.init(weights), []
    for turn, batch in zip(range(1, rounds + 1), batches, strict=False):
        weights, state, figures = advance(weights, state, batch)
        recent.append(np.asarray(figures))
        if turn % max(rounds // 5, 1) == 0:
            log.info("round %d: loss %s", turn, np.mean(recent, axis=0).round(4))
            recent = []
    return {name: np.array(each) for name, each in weights.items()}


def drawn_batches(
    examples: Sequence[np.ndarray], size: int, seed: int
) -> Iterator[list[np.ndarray]]:
    rng = np.random.default_rng(seed)
    while True:
        chosen = rng.integers(len(examples[0]), size=size)
        yield [column[chosen] for column in examples]
