"""Fit the network that tells speech from other sounds, on random mixtures of the two.

python -m tools.fitting.speech VOICES SOUNDS [ROUNDS]

It goes on from the packaged network, unless the sizes have changed.
"""

import sys

import jax
import jax.numpy as jnp
import numpy as np
import optax

from roomtrack.core.messages import RATE
from roomtrack.methods.cells.edge import speech
from roomtrack.methods.cells.edge.clusters import BANDS, CELLS_PER_BAND, FREQUENCIES
from roomtrack.methods.cells.edge.speech import LINES, POOLED, SEEN_FRAMES, SEEN_LINES
from roomtrack_sim.voice import Voice
from tools.fitting import sounds
from tools.fitting.training import (
    dense,
    descend,
    new_layer,
    new_recurrence,
    packaged_like,
    recur,
    save,
)

PATCH_UNITS, UNITS = 16, 96
POOL_LINES = POOLED + SEEN_LINES - 1
TALKS, CLATTERS, BATCH = 14_000, 22_000, 32
TALKERS = 0.27, 0.41, 0.16, 0.09, 0.04, 0.03  # chances of none, one and so on at once
FIRST_RATE, LATER_RATE = 5e-3, 3e-3
LINE_HZ = (speech.LINE_EDGES[:-1] + speech.LINE_EDGES[1:] - 1) / 2 * RATE / speech.FRAME
BAND_OF_LINE = np.eye(BANDS, dtype=np.float32)[
    abs(LINE_HZ[:, None] - FREQUENCIES).argmin(axis=1) // CELLS_PER_BAND
]


def mixtures(voices, clips, rng, talk_count=TALKS, clatter_count=CLATTERS):
    """Endless batches of the powers of speech, clatter and steady noise, (batch, frames, LINES)."""
    turns = [sounds.talk(voices, rng) for _ in range(talk_count)]
    talks, sounding = map(np.array, zip(*turns, strict=True))
    clatters = np.array([sounds.clatter(clips, rng) for _ in range(clatter_count)])
    hisses = np.array([sounds.line_powers(rng.standard_normal(sounds.SAMPLES)) for _ in range(99)])
    murmurs = np.array([talks[rng.integers(len(talks), size=25)].mean(axis=0) for _ in range(99)])
    murmurs = (murmurs + murmurs[:, ::-1]) / 2 * hisses / hisses.mean(axis=(0, 1))
    hisses /= hisses.sum(axis=2).mean()
    ripples = np.cos(np.arange(1, 7)[:, None] * np.pi * np.sqrt(LINE_HZ / 8000))

    def gains(chance, low_db, high_db, colour_db):
        colours = rng.normal(0, colour_db / np.arange(1, 7), (BATCH, 6)) @ ripples
        levels = 10 ** ((rng.uniform(low_db, high_db, (BATCH, 1)) + colours) / 10)
        return np.float32(levels * (rng.random((BATCH, 1)) < chance))[:, None]

    def drawn(bank):
        return bank[rng.integers(len(bank), size=BATCH)]

    while True:
        voice, spoken, counts = 0, False, rng.choice(len(TALKERS), (BATCH, 1, 1), p=TALKERS)
        for talker, low_db in enumerate((-4, -10, -8, -8, -8)):
            chosen = rng.integers(len(talks), size=BATCH)
            gain = gains(1, low_db, 3, 3) * (talker < counts)
            voice, spoken = (
                voice + talks[chosen] * gain,
                spoken | sounding[chosen] * gain.any(axis=2),
            )
        other = drawn(clatters) * gains(0.62, -10, 6, 6) + drawn(clatters) * gains(0.25, -12, 3, 6)
        rumble = np.float32(8 / (1 + (LINE_HZ / 300) ** 2))
        noise = drawn(hisses) * (gains(1, -50, -17, 3) + rumble * gains(0.7, -35, -8, 5))
        noise += drawn(murmurs) * gains(0.25, -14, 1, 2)
        # A recorder at 8 kHz leaves the upper half empty.
        passed = np.float32(np.where((rng.random((BATCH, 1, 1)) < 0.08) & (LINE_HZ > 3900), 0, 1))
        yield (
            voice * passed,
            other * passed,
            noise,
            spoken,
            rng.uniform(0, 60, (BATCH, 1)) // 20 * 50,
        )


def inputs(powers, noise, heard_before):
    """What each pool sees, (steps, batch, pools, frames × lines), as in `speech._judge`."""

    def frame(carry, level):
        usual, count = carry
        count = jnp.minimum(count + 1, speech.USUAL_FRAMES)
        usual = usual + (level - usual) / count
        return (usual, count), speech.SCALE * jnp.clip(level - usual, speech.LOWEST, speech.HIGHEST)

    levels = jnp.log(powers + 1e-12).swapaxes(0, 1)
    # The sound before was either the noise alone, or much like this.
    before = jnp.where(heard_before > 60, levels.mean(axis=0), jnp.log(noise + 1e-12).mean(axis=1))
    seen = jax.lax.scan(frame, (before, jnp.minimum(heard_before * 2, 100)), levels)[1]
    seen = jnp.pad(seen, ((SEEN_FRAMES - 2, 0), (0, 0), (SEEN_LINES // 2,) * 2))
    seen = jnp.stack([seen[..., at : at + POOL_LINES] for at in range(0, LINES, POOLED)], axis=2)
    return jnp.concatenate([seen[t : t + len(levels) : 2] for t in range(SEEN_FRAMES)], axis=-1)


def verdicts(layers, patches):
    patch, gather, forward, back, mix, verdict = layers
    # All of a pool's shifts of the patch in one product, which is several times faster.
    taps = patch[:-1].reshape(SEEN_FRAMES, SEEN_LINES, -1)
    shifts = [jnp.pad(taps, ((0, 0), (at, POOLED - 1 - at), (0, 0))) for at in range(POOLED)]
    shifted = jnp.concatenate(shifts, axis=2).reshape(SEEN_FRAMES * POOL_LINES, -1)
    units = jax.nn.relu(patches.reshape(-1, len(shifted)) @ shifted + jnp.tile(patch[-1], POOLED))
    pools = units @ jnp.tile(jnp.eye(PATCH_UNITS) / POOLED, (POOLED, 1))
    now = jax.nn.relu(dense(pools.reshape(*patches.shape[:2], -1), gather))
    both = jnp.concatenate([recur(now, forward, back), now], axis=-1)
    return dense(jax.nn.relu(dense(both, mix)), verdict)


def loss(layers, voice, other, noise, spoken, heard_before):
    def banded(powers):
        return (powers[:, ::2] + powers[:, 1::2]).swapaxes(0, 1) @ BAND_OF_LINE

    log_odds = verdicts(layers, inputs(voice + other + noise, noise, heard_before))
    voice, other, noise = banded(voice), banded(other), banded(noise)
    audible = (voice + other) / (voice + other + 2 * noise)
    by_band = optax.sigmoid_binary_cross_entropy(
        log_odds[..., :-1], voice / (voice + other + 1e-12)
    )
    overall = optax.sigmoid_binary_cross_entropy(log_odds[..., -1], spoken.T)
    return (by_band * audible).sum() / audible.sum(), 0.5 * overall.mean()


def main(voices, clips, rounds="15000"):
    rng = np.random.default_rng(0)
    layers = [
        new_layer(rng, SEEN_FRAMES * SEEN_LINES, PATCH_UNITS),
        new_layer(rng, LINES // POOLED * PATCH_UNITS, UNITS),
        *new_recurrence(rng, UNITS, UNITS),
        new_layer(rng, 2 * UNITS, UNITS),
        new_layer(rng, UNITS, speech.VERDICTS, 0.5),
    ]
    # The simulator's own voice must pass for speech too.
    synthetic = [
        np.float32(Voice.draw(hz, rng).speak(20 * RATE, rng)) for hz in (95, 125, 170, 230)
    ]
    batches = mixtures([*sounds.read_all(voices), *synthetic], sounds.read_all(clips), rng)
    packaged = packaged_like("speech", layers)
    rate = LATER_RATE if packaged else FIRST_RATE
    save("speech", descend(loss, packaged or layers, batches, int(rounds), rate, decay=0.05))


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) in (3, 4) else sys.exit(__doc__)
