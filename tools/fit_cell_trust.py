"""Fit the network that judges cells, by maximum likelihood of the true positions.

    python -m tools.fit_cell_trust FOLDER...

Each folder holds room.toml, its audio and truth.csv. Parts of each array are used too, so that
the network meets many shapes. The result replaces the packaged weights.
"""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from roomtrack.audio.reader import Recording
from roomtrack.frontend.cells import trust
from roomtrack.frontend.cells.clusters import (
    CELLS,
    apparent_turns,
    STEP,
    STEP_SAMPLES,
    diffuse_whitener,
    split_into_clusters,
)
from roomtrack.frontend.cells.front_end import CellFrontEnd
from roomtrack.frontend.stream import ArrayStream
from roomtrack.room.file import load_room
from roomtrack.search.cells.grid import build_codebook, lay_grid

HIDDEN_UNITS = 16
CELLS_PER_ARRAY = 2500
LOG_SHARPNESS = np.linspace(trust.LOWEST_LOG_SHARPNESS, trust.HIGHEST_LOG_SHARPNESS, 13)


class Recorder(CellFrontEnd):
    def push(self, block):
        return {**super().push(block), "features": self.clusters[0].features.copy()}


def listen(room, array, members):
    with Recording(array) as recording:
        audio = recording.read(recording.frames)[:, members]
    part = replace(array, mics=array.mics[members])
    stream = ArrayStream(part, recording.rate, Recorder(part, room.speed_of_sound), STEP_SAMPLES)
    steps = stream.push(audio)
    return {name: np.stack([step[name] for step in steps]) for name in steps[0]}


def read_truth(folder, steps):
    """(steps, talkers, 4): x, y, z and activity in the middle of each step."""
    rows = np.loadtxt(folder / "truth.csv", delimiter=",", skiprows=1, usecols=range(6))
    times = (np.arange(steps) + 0.5) * STEP
    talkers = [rows[rows[:, 1] == name] for name in np.unique(rows[:, 1])]
    columns = [[np.interp(times, each[:, 0], each[:, k]) for k in range(2, 6)] for each in talkers]
    return np.transpose(columns, (2, 0, 1))


def examples(folder, room, array, members, rng):
    """Features, and the log likelihood at the talkers and over the room for each sharpness."""
    heard, mics = listen(room, array, members), array.mics[members]
    truth = read_truth(folder, len(heard["trust"]))
    speaking = truth[..., 3] > 0.5
    usable = np.argwhere((heard["trust"][:, 0, 1] > 0) & speaking.any(axis=1)[:, None])
    steps, cells = rng.permutation(usable)[:CELLS_PER_ARRAY].T
    packed = heard["vectors"][steps, :, cells].astype(np.float32)
    vectors = packed[:, : len(mics)] + 1j * np.pad(packed[:, len(mics) :], ((0, 0), (1, 0)))
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    whitener = diffuse_whitener(mics, np.ones(len(mics)), room.speed_of_sound).transpose(2, 0, 1)

    def steering(paths, cell):
        turns = apparent_turns(mics, room.speed_of_sound)[cell, None, None] * paths
        steered = np.exp(-2j * np.pi * turns) @ whitener[cell]
        return (steered / np.linalg.norm(steered, axis=2, keepdims=True)).astype(np.complex64)

    def log_likelihood(steered, shares):
        misfit = 1 - np.abs(steered.conj() @ vectors[..., None])[..., 0] ** 2
        peaks = ((1 + np.exp(log, dtype=np.float32) * misfit) ** -4 for log in LOG_SHARPNESS)
        return np.log(np.stack([(peak * shares).sum(axis=1) for peak in peaks], axis=1))

    box = np.array([[0, 0, 0.8], [*room.size[:2], 2.0]])
    book = build_codebook(mics, lay_grid(*box, np.array([each.centre for each in room.arrays])))
    paths = np.linalg.norm(truth[steps, :, None, :3] - mics, axis=3)
    shares = speaking[steps] / speaking[steps].sum(axis=1, keepdims=True)
    return (
        heard["features"][steps, :, cells],
        log_likelihood(steering(paths, cells), shares),
        log_likelihood(steering(book.paths, np.arange(CELLS))[cells], book.shares.astype("f4")),
    )


def gather(folders, rng):
    parts = []
    for folder in folders:
        room = load_room(folder / "room.toml")
        for array in room.arrays[:3]:
            members = split_into_clusters(array.mics)[0]
            if array in room.arrays[2:] and len(members) > 2:
                members = np.sort(rng.permutation(members)[: rng.integers(2, min(len(members), 5))])
            parts.append(examples(folder, room, array, members, rng))
    return [np.concatenate(column).astype(np.float32) for column in zip(*parts, strict=True)]


def gain_and_slopes(outputs, at_talkers, over_room):
    """Mean log likelihood ratio of the truth, and its gradient in the network's two outputs."""
    spacing = LOG_SHARPNESS[1] - LOG_SHARPNESS[0]
    place = (outputs[:, 0] - LOG_SHARPNESS[0]) / spacing
    inside = np.clip(place, 0, len(LOG_SHARPNESS) - 1.001)
    rows, left = np.arange(len(place)), inside.astype(int)
    gain, slopes = 0.0, np.zeros_like(outputs)
    for sign, table in ((1, at_talkers), (-1, over_room)):
        rise = table[rows, left + 1] - table[rows, left]
        exponent = outputs[:, 1] + table[rows, left] + rise * (inside - left)
        gain += sign * np.logaddexp(0, exponent).mean()
        share = sign / (1 + np.exp(-exponent))
        slopes += np.stack([share * rise / spacing, share], axis=1)
    slopes[:, 0] -= 0.1 * (place - inside)
    return gain, slopes


def fit(features, at_talkers, over_room, rng, rounds=20_000, batch=1024):
    """Adam on standardised features; the standardisation is folded into the hidden layer."""

    def with_bias(values):
        return np.pad(values, ((0, 0), (0, 1)), constant_values=1)

    def forward(rows):
        units = with_bias(np.maximum(inputs[rows] @ hidden.T, 0))
        return units, *gain_and_slopes(units @ output.T, at_talkers[rows], over_room[rows])

    mean, scale = features.mean(axis=0), features.std(axis=0)
    inputs = with_bias((features - mean) / scale)
    hidden = rng.normal(0, 0.25, (HIDDEN_UNITS, inputs.shape[1]))
    output = rng.normal(0, 0.1, (2, HIDDEN_UNITS + 1))
    output[:, -1] = 1.5
    moments = [np.zeros((2, *layer.shape)) for layer in (hidden, output)]
    for turn in range(rounds):
        rows = rng.integers(len(inputs), size=batch)
        units, _, slopes = forward(rows)
        back = (slopes @ output * (units > 0))[:, :-1]
        gradients = back.T @ inputs[rows] / batch, slopes.T @ units / batch
        for layer, gradient, moment in zip((hidden, output), gradients, moments, strict=True):
            gradient = gradient - 1e-4 * layer
            moment[0] += 0.1 * (gradient - moment[0])
            moment[1] += max(0.002, 1 / (turn + 1)) * (gradient**2 - moment[1])
            layer += 0.01 * (1 - turn / rounds) * moment[0] / (np.sqrt(moment[1]) + 1e-9)
    print(f"{len(inputs)} cells, {forward(slice(None))[1]:.4f} nats each")
    hidden[:, :-1] /= scale
    hidden[:, -1] -= hidden[:, :-1] @ mean
    return {"hidden": hidden.round(4).tolist(), "output": output.round(4).tolist()}


def main(arguments):
    if not arguments:
        sys.exit(__doc__)
    rng = np.random.default_rng(0)
    hidden, output = trust.network()
    hidden[:], output[:] = 0, 0  # so that the old network hides no cell from the new one
    layers = fit(*gather(map(Path, arguments), rng), rng)
    text = json.dumps(layers).replace("], ", "],\n ").replace("[[", "[\n [")
    trust.WEIGHTS_FILE.write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
