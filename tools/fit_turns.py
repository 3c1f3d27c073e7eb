"""Fit the network that says when someone speaks at a listening post.

python -m tools.fit_turns VOICES [--sounds FOLDER] [--rooms N] [--cache FOLDER]
"""

import numpy as np
from scipy.special import expit

from roomtrack.meeting.network import FITTED, run
from tools.meeting_examples import Example, gathered

WIDTH, STRIDES = 32, (1, 2, 4, 8, 16, 1)
CROP, BATCH = 160, 24  # steps, crops
UPDATES, LEARNING_RATE, DECAY = 5000, 3e-3, 0.05
INPUT_NOISE = 0.15  # of each cue's spread
CHECK_EVERY = 11  # one room in so many is kept back


def main() -> None:
    taught: list[Example] = []
    kept_back: list[Example] = []
    for number, found in enumerate(gathered(__doc__)):
        (taught if number % CHECK_EVERY else kept_back).extend(found)
    weights = train(taught, np.random.default_rng(0))
    for name, group in (("taught", taught), ("kept back", kept_back)):
        said = [run(weights, each.cues.astype("f"))[..., 0] > 0 for each in group]
        wrong = sum(((s != e.speaking) & e.watched).sum() for s, e in zip(said, group, strict=True))
        print(
            f"{name}: errors are {wrong / sum(e.speaking.sum() for e in group):.3f} of the speech"
        )
    FITTED.mkdir(exist_ok=True)
    np.savez(FITTED / "turns.npz", **weights)


def train(group: list[Example], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """AdamW on the cross-entropy of the watched steps."""
    tables = [np.dstack([each.cues, each.speaking, each.watched]) for each in group]
    table = np.concatenate([each.reshape(-1, each.shape[2]) for each in tables])
    centres = np.flatnonzero(table[CROP:-CROP, -1]) + CROP
    sample = table[centres[::7], :-2].astype(np.float32)
    fixed = {"mean": sample.mean(axis=0), "spread": sample.std(axis=0) + np.float32(0.05)}
    weights = _initial(sample.shape[1], rng)
    means = {name: np.zeros_like(value) for name, value in weights.items()}
    squares = {name: np.zeros_like(value) for name, value in weights.items()}
    for update in range(1, UPDATES + 1):
        crops = table[rng.choice(centres, (BATCH, 1)) + np.arange(CROP) - CROP // 2].astype("f")
        cues, speaking, watched = np.split(crops, [-2, -1], axis=2)
        cues = (
            cues
            + INPUT_NOISE * fixed["spread"] * rng.standard_normal(cues[:, :1].shape, "f") * watched
        )
        trace: list[np.ndarray] = []
        said = expit(run(weights | fixed | {"strides": np.array(STRIDES)}, cues, trace))
        slopes = gradients(weights, trace, (said - speaking) * watched / watched.sum())
        rate = LEARNING_RATE * min(update / 100, 1 - update / UPDATES)
        for name, slope in slopes.items():
            means[name] += 0.1 * (slope - means[name])
            squares[name] += max(0.005, 1 / update) * (slope**2 - squares[name])
            weights[name] -= rate * (
                means[name] / (squares[name] ** 0.5 + 1e-8) + DECAY * weights[name]
            )
    return weights | fixed | {"strides": np.array(STRIDES)}


def gradients(
    weights: dict[str, np.ndarray], trace: list[np.ndarray], slope: np.ndarray
) -> dict[str, np.ndarray]:
    """Back-propagation through `network.run`, from the loss's `slope` at its outputs."""

    def affine(inputs: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        flat = slope.reshape(-1, slope.shape[2])
        return inputs.reshape(len(flat), -1).T @ flat, flat.sum(axis=0)

    found = {name: np.empty_like(value) for name, value in weights.items()}
    found["last"], found["last_bias"] = affine(trace.pop(), slope)
    slope = slope @ weights["last"].T
    for layer, stride in reversed(list(enumerate(STRIDES))):
        inner = slope * (trace.pop() > 0)
        found["layers"][layer], found["biases"][layer] = affine(trace.pop(), inner)
        before, here, after = np.split(inner @ weights["layers"][layer].T, 3, axis=2)
        slope = slope + here
        slope[:, :-stride] += before[:, stride:]
        slope[:, stride:] += after[:, :-stride]
    found["first"], found["first_bias"] = affine(trace[0], slope * (trace[1] > 0))
    return found


def _initial(inputs: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    def drawn(*shape: int) -> np.ndarray:
        return rng.normal(0, 0.7 / shape[-2] ** 0.5, shape).astype(np.float32)

    return {
        "first": drawn(inputs, WIDTH),
        "first_bias": np.zeros(WIDTH, np.float32),
        "layers": drawn(len(STRIDES), 3 * WIDTH, WIDTH),
        "biases": np.zeros((len(STRIDES), WIDTH), np.float32),
        "last": drawn(WIDTH, 1),
        "last_bias": np.zeros(1, np.float32),
    }


if __name__ == "__main__":
    main()
