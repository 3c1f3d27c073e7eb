"""Fit the network that tells speech from other sounds, on random mixtures of the two."""

from collections.abc import Iterator, Sequence

import jax.numpy as jnp
import numpy as np
from optax import sigmoid_binary_cross_entropy

from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge import speech
from roomtrack.methods.bernoulli.edge.speech import EARLIER_FRAMES, LINE_HZ, LINES, MOMENTS, POOLS
from roomtrack.models.files import Weights
from roomtrack.models.layers import Array, dense
from roomtrack_training.descent import descend, states
from roomtrack_training.speech_examples import FRAMES, SAMPLES, STEPS

BATCH, IN_A_ROW = 30, 2  # mixtures; one follows another, so that the state learns to forget
TALKERS = np.array([0.75, 0.33, 0.14, 0.06])  # chances of at least one, two and so on at once
CLATTERS = np.array([0.75, 0.2])
PATCHES = np.arange(STEPS)[:, None, None] * speech.FRAMES * LINES + speech.PATCHES
RIPPLES = np.cos(np.arange(1, 7)[:, None] * np.pi * np.sqrt(LINE_HZ / 8000))
LINGERING = 0.6  # of a line's last power, above which its next is an onset


def fit_speech(start: Weights, examples: Sequence[np.ndarray], rounds: int, seed: int) -> Weights:
    def loss(weights: Weights, patches: Array, onsets: Array, spoken: Array) -> list[Array]:
        layers, rows = speech.encoded(weights, patches, jnp), (BATCH // IN_A_ROW, IN_A_ROW * STEPS)
        driven = dense(layers[-1], weights["drive"]).reshape(*rows, -1).swapaxes(0, 1)
        memory = states(driven, weights["recurrence"], jnp.ones(rows).T).swapaxes(0, 1)
        log_odds, anyone = speech.speech_log_odds(
            weights, layers, memory.reshape(BATCH * STEPS, -1), jnp
        )
        voice, other, noise = onsets.reshape(3, *log_odds.shape) + 1e-20
        audible = (voice + other) / (voice + other + 2 * noise) + 0.02
        by_part = sigmoid_binary_cross_entropy(log_odds, voice / (voice + other + 0.05 * noise))
        overall = sigmoid_binary_cross_entropy(anyone, spoken.ravel())
        return [(by_part * audible).sum() / audible.sum(), 0.3 * overall.mean()]

    batches = _mixtures(examples, np.random.default_rng(seed))
    return descend(loss, start, batches, rounds, 4e-3, 0.05)


def _mixtures(examples: Sequence[np.ndarray], rng: np.random.Generator) -> Iterator[list[Array]]:
    """Endless batches of speech, clatter and steady noise, each coloured and at any level."""
    talks, sounding, clatters = examples
    hisses = np.array([speech.line_powers(rng.standard_normal(SAMPLES, "f")) for _ in range(99)])
    murmurs = np.array([talks[rng.integers(len(talks), size=25)].mean(axis=0) for _ in range(99)])
    murmurs = (murmurs + murmurs[:, ::-1]) / 2 * hisses / hisses.mean(axis=(0, 1))
    hisses /= hisses.sum(axis=2).mean()

    def gains(chances: Array, low_db: Array, high_db: float, colour_db: float) -> np.ndarray:
        """(BATCH, sources, LINES), which is zeros for a source that is left out."""
        shape = BATCH, np.size(chances), 1
        colours = rng.normal(0, colour_db / np.arange(1, 7), (*shape[:2], 6)) @ RIPPLES
        level = 10 ** ((rng.uniform(low_db, high_db, shape) + colours) / 10)
        return np.asarray(level * (rng.random((BATCH, 1, 1)) < np.reshape(chances, (-1, 1))))

    def add(bank: np.ndarray, gains: np.ndarray, out: np.ndarray) -> np.ndarray:
        chosen = rng.integers(len(bank), size=gains.shape[:2])
        _add(bank, chosen, gains.astype(np.float32), out)
        return chosen

    while True:
        voice, other, noise = parts = np.zeros((3, BATCH, FRAMES, LINES), np.float32)
        dulling = (1 + (LINE_HZ / 1200) ** 2) ** -rng.exponential(0.3, (BATCH, len(TALKERS), 1))
        talking = gains(TALKERS, [[-4], [-10], [-10], [-10]], 3, 3) * dulling
        spoken = (sounding[add(talks, talking, voice)] & (talking[..., :1] > 0)).any(axis=1)
        add(clatters, gains(CLATTERS, -11, 5, 6), other)
        rumble = 8 / (1 + (LINE_HZ / 300) ** 2) * gains(0.7, -35, -8, 5)
        add(hisses, gains(1, -50, -17, 3) + rumble, noise)
        add(murmurs, gains(0.25, -14, 1, 2), noise)
        for k in np.flatnonzero(
            rng.random(BATCH) < 0.1
        ).tolist():  # at 8 kHz, half is all but empty
            parts[:2, k, :, LINE_HZ > 3900] = 0
            noise[k][:, LINE_HZ > 3900] *= 10 ** -rng.uniform(0, 9)
        for k in np.flatnonzero(rng.random(BATCH) < 0.07).tolist():  # a noise gate
            is_shut = parts[:, k].sum(axis=(0, 2)) < 10 ** rng.uniform(-2.8, -1.3)
            parts[:, k, is_shut] *= rng.choice([0, 1e-4])
        levels = np.zeros((BATCH, EARLIER_FRAMES + FRAMES, LINES), np.float32)
        for k, powers in enumerate(parts.sum(axis=0)):
            # What came before was nothing, the noise alone, or much like this.
            usual, before = np.zeros(LINES + 1, np.float32), rng.random()
            if before > 0.1:
                speech.above_usual(noise[k] if before < 0.5 else powers, usual, levels[k])
            speech.above_usual(powers, usual, levels[k, EARLIER_FRAMES:])
        levels[:, :EARLIER_FRAMES] = 0
        yield [levels.reshape(BATCH, -1).take(PATCHES, axis=1), _onsets(parts), spoken]


@kernel
def _add(bank: np.ndarray, chosen: np.ndarray, gains: np.ndarray, out: np.ndarray) -> None:
    for k, source in np.ndindex(chosen.shape):
        for t in range(FRAMES if gains[k, source, 0] else 0):
            for line in range(LINES):
                out[k, t, line] += gains[k, source, line] * bank[chosen[k, source], t, line]


@kernel
def _onsets(parts: np.ndarray) -> np.ndarray:
    """Each part's new power by moment and pool. That, and not its echo, makes a cell's vector."""
    sums = np.zeros((*parts.shape[:2], STEPS * MOMENTS, LINES), np.float32)
    for part, k in np.ndindex(parts.shape[:2]):
        for t in range(FRAMES):
            for line in range(LINES):
                before = np.float32(LINGERING) * parts[part, k, max(t - 1, 0), line]
                sums[part, k, t // 2, line] += max(parts[part, k, t, line] - before, np.float32(0))
    return sums.reshape(-1, LINES // POOLS) @ np.ones(LINES // POOLS, np.float32)
