"""Fit the network that says when someone speaks at a listening post.

python -m tools.fit_turns VOICES [--sounds FOLDER] [--rooms N] [--also FOLDER...] [--cache FOLDER]
"""

from collections.abc import Iterator

import numpy as np

from roomtrack.meeting.network import FITTED, STRIDES, speech_log_odds, ties_between
from tools.meeting_examples import Example, gathered

WIDTH = 40
CROP, POSTS = 192, 24  # steps of a batch, and its posts, from as many rooms as fit
ROUNDS, RATE, DECAY = 12_000, 3e-3, 0.08
INPUT_NOISE = 0.15  # of each cue's spread
CHECK_EVERY = 11  # one room in so many is kept back


def main() -> None:
    taught: list[Example] = []
    kept_back: list[Example] = []
    for number, found in enumerate(gathered(__doc__)):
        (taught if number % CHECK_EVERY else kept_back).extend(found)
    layers = train(taught, np.random.default_rng(0))
    for name, group in (("taught", taught[:: CHECK_EVERY - 1]), ("kept back", kept_back)):
        print(f"{name}: errors are {error_share(layers, group):.3f} of the speech")
    np.savez(FITTED / "turns.npz", *layers)


def error_share(layers: list[np.ndarray], group: list[Example]) -> float:
    wrong = 0
    for each in group:
        ties = ties_between(each.distances.astype("f"), each.watched)
        said = speech_log_odds(layers, each.cues.astype("f"), ties) > 0
        wrong += ((said != each.speaking) & each.watched).sum()
    return wrong / sum(each.speaking.sum() for each in group)


def batches(group: list[Example], rng: np.random.Generator) -> Iterator[tuple[np.ndarray, ...]]:
    """Stretches of several rooms side by side, with no ties from one room to another."""
    group = [each for each in group if each.watched.shape[1] >= CROP]
    while True:
        cues = np.zeros((POSTS, CROP, group[0].cues.shape[2]), np.float32)
        ties = np.zeros((2, CROP, POSTS, POSTS), np.float32)
        (speaking, watched), used = np.zeros((2, POSTS, CROP), np.float32), 0
        for each in (group[index] for index in rng.integers(len(group), size=POSTS)):
            first = rng.integers(each.watched.shape[1] - CROP + 1)
            steps = slice(first, first + CROP)
            own = np.flatnonzero(each.watched[:, steps].any(axis=1))
            if used + len(own) <= POSTS:
                rows, used = slice(used, used + len(own)), used + len(own)
                cues[rows], speaking[rows] = each.cues[own, steps], each.speaking[own, steps]
                watched[rows], distances = each.watched[own, steps], each.distances[..., steps]
                ties[..., rows, rows] = ties_between(
                    distances[own][:, own].astype("f"), watched[rows]
                )
        yield cues, ties, speaking, watched, rng.standard_normal(cues[:, :1].shape, "f")


def train(group: list[Example], rng: np.random.Generator) -> list[np.ndarray]:
    import jax.numpy as jnp
    import optax
    from tools.fitting.training import descend, new_layer

    sample = np.concatenate([each.cues[each.watched][::23] for each in group], dtype=np.float32)
    mean, spread = sample.mean(axis=0), sample.std(axis=0) + 0.05
    layers = [new_layer(rng, 3 * WIDTH, WIDTH, 0.5) for _ in STRIDES]
    layers = [new_layer(rng, len(mean), WIDTH, 0.7), *layers, new_layer(rng, WIDTH, 1, 0.2)]

    def loss(layers, cues, ties, speaking, watched, noise):
        inputs = (cues - mean) / spread + INPUT_NOISE * noise * watched[..., None]
        log_odds = speech_log_odds(layers, inputs, ties, jnp)
        return ((optax.sigmoid_binary_cross_entropy(log_odds, speaking) * watched).mean(),)

    layers = descend(loss, layers, batches(group, rng), ROUNDS, RATE, DECAY)
    layers[0][:-1] /= spread[:, None]
    layers[0][-1] -= mean @ layers[0][:-1]
    return layers


if __name__ == "__main__":
    main()
