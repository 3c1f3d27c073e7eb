"""What the fits share: the layers of `methods/cells/layers.py` in JAX, and the descent."""

import jax
import jax.numpy as jnp
import numpy as np
import optax

from roomtrack.methods.cells import fitted


def new_layer(rng, inputs, outputs, gain=1.4):
    weights = rng.normal(0, gain / np.sqrt(inputs), (inputs + 1, outputs)).astype(np.float32)
    weights[-1] = 0
    return weights


def new_recurrence(rng, inputs, size):
    forward = new_layer(rng, inputs, 3 * size, 0.8)
    forward[-1, :size] = np.linspace(-1, 3.5, size)  # memories from one step to a few seconds
    return forward, new_layer(rng, size, 3 * size, 0.6)


def dense(inputs, weights):
    return inputs @ weights[:-1] + weights[-1]


def squash(values):
    return values * jax.lax.rsqrt(1 + values * values)


def recur(inputs, forward, back, kept=None):
    """States for (steps, batch, inputs). Where `kept` is 0 the state starts afresh."""

    def step(state, given):
        new, kept = given
        state = state * kept[:, None]
        (a, b, c), (d, e, f) = jnp.split(new, 3, -1), jnp.split(dense(state, back), 3, -1)
        keep, use = 0.5 + 0.5 * squash(a + d), 0.5 + 0.5 * squash(b + e)
        state = keep * state + (1 - keep) * squash(c + use * f)
        return state, state

    kept = jnp.ones(inputs.shape[:2]) if kept is None else kept
    start = jnp.zeros((inputs.shape[1], len(back) - 1))
    return jax.lax.scan(step, start, (dense(inputs, forward), kept))[1]


def muon(schedule, weight_decay):
    """Orthogonalised steps (Jordan et al. 2024), scaled to take the same rates as Adam's."""
    return optax.contrib.muon(schedule, weight_decay=weight_decay, consistent_rms=0.2)


def descend(loss, layers, batches, rounds, rate=3e-3, decay=0.02, rule=optax.adamw):
    """Minimise the sum of the figures that `loss(layers, *batch)` returns."""
    schedule = optax.warmup_cosine_decay_schedule(0, rate, rounds // 30, rounds, rate / 50)
    optimiser = optax.chain(optax.clip_by_global_norm(1), rule(schedule, weight_decay=decay))

    def total(layers, batch):
        figures = jnp.array(loss(layers, *batch))
        return figures.sum(), figures

    @jax.jit
    def advance(layers, state, batch):
        slopes, figures = jax.grad(total, has_aux=True)(layers, batch)
        change, state = optimiser.update(jax.tree.map(jnp.nan_to_num, slopes), state, layers)
        return optax.apply_updates(layers, change), state, figures

    state, recent = optimiser.init(layers), []
    for turn, batch in zip(range(1, rounds + 1), batches, strict=False):
        layers, state, figures = advance(layers, state, batch)
        recent.append(np.asarray(figures))
        if turn % (rounds // 10) == 0:
            print(turn, np.mean(recent, axis=0).round(4), flush=True)
            recent = []
    return [np.array(layer) for layer in layers]


def packaged_like(network, layers):
    """Copies of the packaged layers to go on from, or None if their sizes differ."""
    packaged = [layer.copy() for layer in fitted.layers(network)]
    return packaged if [each.shape for each in packaged] == [e.shape for e in layers] else None


def save(network, layers):
    np.savez(fitted.FOLDER / f"{network}.npz", *(np.float16(layer) for layer in layers))
