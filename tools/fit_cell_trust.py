"""Fit the networks that judge cells, by maximum likelihood of the true positions.

    python -m tools.fit_cell_trust FOLDER...

Each folder holds room.toml, its audio and truth.csv. The result replaces the packaged weights.
"""

import json
import sys
from pathlib import Path

import numpy as np
from scipy.linalg import block_diag
from scipy.special import log_softmax

from roomtrack.methods.cells.edge import trust
from roomtrack.methods.cells.edge.clusters import CELLS
from roomtrack.methods.cells.fusion.grid import build_codebook, lay_grid
from roomtrack.room.geometry import rotation
from tools.cell_examples import examples, misfit

HIDDEN_UNITS = 16
CELLS_PER_EXAMPLE, WINDOWS_PER_EXAMPLE = 2500, 10
WINDOW_STEPS = 20  # about as long as a walker's position is averaged
LOG_SHARPNESS = np.linspace(trust.LOWEST_LOG_SHARPNESS, trust.HIGHEST_LOG_SHARPNESS, 13)
OFFSETS_DEG = np.array([-17, -12, -8, -5, -3, -1.5, 0, 1.5, 3, 5, 8, 12, 17])
TRUE_OFFSET = len(OFFSETS_DEG) // 2


def with_bias(values):
    return np.concatenate([values, np.ones((*values.shape[:-1], 1), values.dtype)], axis=-1)


def stacked(parts):
    return [np.concatenate(column).astype(np.float32) for column in zip(*parts, strict=True)]


def fit(features, outputs, objective, rng, rounds, batch):
    """Adam ascent of `objective(outputs, rows) -> (gain, slopes)`. Returns both layers."""
    flat = features.reshape(-1, features.shape[-1])
    mean, scale = flat.mean(axis=0, dtype=float), flat.std(axis=0, dtype=float)
    inputs = with_bias(((features - mean) / scale).astype(np.float32))
    hidden = rng.normal(0, 0.25, (HIDDEN_UNITS, inputs.shape[-1])).astype(np.float32)
    output = rng.normal(0, 0.1, (len(outputs), HIDDEN_UNITS + 1)).astype(np.float32)
    output[:, -1] = outputs
    moments, gains = [np.zeros((2, *layer.shape)) for layer in (hidden, output)], []
    for turn in range(rounds):
        rows = rng.integers(len(inputs), size=batch)
        chosen = inputs[rows].reshape(-1, inputs.shape[-1])
        units = with_bias(np.maximum(chosen @ hidden.T, 0))
        gain, slopes = objective(units @ output.T, rows)
        gains.append(gain)
        back = (slopes @ output * (units > 0))[:, :-1]
        gradients = back.T @ chosen / batch, slopes.T @ units / batch
        for layer, gradient, moment in zip((hidden, output), gradients, moments, strict=True):
            gradient = gradient - 1e-4 * layer
            moment[0] += 0.1 * (gradient - moment[0])
            moment[1] += max(0.002, 1 / (turn + 1)) * (gradient**2 - moment[1])
            layer += 0.01 * (1 - turn / rounds) * moment[0] / (np.sqrt(moment[1]) + 1e-9)
    print(f"{len(inputs)} examples, {np.mean(gains[-rounds // 10 :]):.3f} nats each")
    hidden[:, :-1] /= scale
    hidden[:, -1] -= hidden[:, :-1] @ mean
    return hidden, output


def single_cells(example, rng):
    """Features, and the log likelihood at the talkers and over the room for each sharpness."""
    usable = np.argwhere(example.audible & example.speaking.any(axis=1)[:, None])
    steps, cells = rng.permutation(usable)[:CELLS_PER_EXAMPLE].T

    def log_likelihood(steering, shares):
        misfits = misfit(steering, example.vectors[steps, cells])
        peaks = ((1 + np.exp(log, dtype=np.float32) * misfits) ** -4 for log in LOG_SHARPNESS)
        return np.log(np.stack([(peak * shares).sum(axis=1) for peak in peaks], axis=1))

    room, speaking = example.room, example.speaking[steps]
    box = np.array([[0, 0, 0.9], [*room.size[:2], 2.0]])
    book = build_codebook(example.mics, lay_grid(*box, np.array([a.centre for a in room.arrays])))
    at_talkers = example.steering(example.paths(example.talkers[steps]), cells)
    return (
        example.features[steps, cells],
        log_likelihood(at_talkers, speaking / speaking.sum(axis=1, keepdims=True)),
        log_likelihood(example.steering(book.paths, np.arange(CELLS))[cells], book.shares),
    )


def fit_likelihood(heard, rng):
    """Sharpness and odds: each cell's likelihood ratio should be high at the truth."""
    features, at_talkers, over_room = stacked(single_cells(example, rng) for example in heard)
    spacing = LOG_SHARPNESS[1] - LOG_SHARPNESS[0]

    def objective(outputs, rows):
        place = (outputs[:, 0] - LOG_SHARPNESS[0]) / spacing
        inside = np.clip(place, 0, len(LOG_SHARPNESS) - 1.001)
        left, gain, slopes = inside.astype(int), 0.0, np.zeros_like(outputs)
        for sign, table in ((1, at_talkers), (-1, over_room)):
            rise = table[rows, left + 1] - table[rows, left]
            exponent = outputs[:, 1] + table[rows, left] + rise * (inside - left)
            gain += sign * np.logaddexp(0, exponent).mean()
            share = sign / (1 + np.exp(-exponent))
            slopes += np.stack([share * rise / spacing, share], axis=1)
        slopes[:, 0] -= 0.1 * (place - inside)
        return gain, slopes

    return fit(features, [1.5, 1.5], objective, rng, rounds=20_000, batch=1024)


def windows(example, hidden, output, rng):
    """Features, and each cell's log likelihood as one talker is swung round the cluster."""
    spans = np.lib.stride_tricks.sliding_window_view(example.speaking, WINDOW_STEPS, axis=0)
    centre, cells = example.mics.mean(axis=0), np.arange(CELLS)
    for start, talker in rng.permutation(np.argwhere(spans.all(axis=2)))[:WINDOWS_PER_EXAMPLE]:
        steps = slice(start, start + WINDOW_STEPS)
        features, places = example.features[steps], example.talkers[steps]
        logs = with_bias(np.maximum(with_bias(features) @ hidden.T, 0)) @ output.T
        sharpness = np.exp(logs[..., :1].clip(LOG_SHARPNESS[0], LOG_SHARPNESS[-1]))
        odds = np.exp(logs[..., 1:]) * example.audible[steps, :, None]
        swung = [centre + (places[:, talker] - centre) @ rotation(d, 0, 0).T for d in OFFSETS_DEG]
        paths = example.paths(np.concatenate([np.stack(swung, axis=1), places], axis=1))
        misfits = misfit(example.steering(paths[:, None], cells), example.vectors[steps])
        own, known = np.split(odds * (1 + sharpness * misfits) ** -4, [len(swung)], axis=2)
        others = example.speaking[steps] & (np.arange(places.shape[1]) != talker)
        curves = np.log1p(own + (known * others[:, None]).sum(axis=2, keepdims=True))
        yield features[None], (curves - curves[..., TRUE_OFFSET, None]).reshape(1, -1, len(swung))


def fit_aim(heard, likelihood, rng):
    """Aim: the weighted sum of a window's log likelihoods should peak at the true bearing."""
    features, curves = stacked(w for example in heard for w in windows(example, *likelihood, rng))
    widths = np.log(np.gradient(OFFSETS_DEG))

    def objective(outputs, rows):
        inside = outputs.clip(trust.LOWEST_LOG_AIM - 1, trust.HIGHEST_LOG_AIM)
        aims = np.exp(inside).reshape(len(rows), 1, -1)
        belief = log_softmax((aims @ curves[rows])[:, 0] + widths, axis=1)
        slopes = -(aims[:, 0] * (curves[rows] @ np.exp(belief)[..., None])[..., 0]).reshape(-1, 1)
        slopes = slopes * (outputs == inside) - 1e-4 * (outputs - inside)
        return belief[:, TRUE_OFFSET].mean(), slopes.astype(np.float32)

    return fit(features, [-2.5], objective, rng, rounds=3000, batch=12)


def main(arguments):
    if not arguments:
        sys.exit(__doc__)
    rng = np.random.default_rng(0)
    for layer in trust.network():
        layer[:] = 0  # so that the old network hides no cell from the new one
    heard = list(examples(map(Path, arguments), rng))
    likelihood = fit_likelihood(heard, rng)
    hiddens, outputs = zip(likelihood, fit_aim(heard, likelihood, rng), strict=True)
    biases = np.concatenate([output[:, -1] for output in outputs])
    output = np.column_stack([block_diag(*(output[:, :-1] for output in outputs)), biases])
    layers = {"hidden": np.vstack(hiddens), "output": output}
    text = json.dumps({name: v.astype(float).round(4).tolist() for name, v in layers.items()})
    text = text.replace("], ", "],\n ").replace("[[", "[\n [")
    trust.WEIGHTS_FILE.write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
