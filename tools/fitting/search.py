"""An evolution strategy for a NamedTuple of positive numbers, which rewrites their defaults."""

import multiprocessing
import re
from pathlib import Path

import numpy as np

from roomtrack.methods.cells import tuning

STRIDE = 0.25  # in the logarithm, or the log odds of a chance
ROUNDS = 10


def search(start, cost, cases, pairs, rng, chances=(), fixed=()):
    """Lower the mean of `cost(numbers, case)`, by opposite steps on one random case at a time."""
    names = [name for name in start._fields if name not in fixed]
    odds = np.isin(names, chances)
    values = np.array([getattr(start, name) for name in names])
    centre = np.log(values / np.where(odds, 1 - values, 1))

    def numbers(logs):
        values = np.exp(logs) / np.where(odds, 1 + np.exp(logs), 1)
        return start._replace(**{n: float(f"{v:.3g}") for n, v in zip(names, values, strict=True)})

    cost(start, cases[0])  # compiled once, before the workers fork
    pool = multiprocessing.get_context("fork").Pool()
    for turn in range(ROUNDS):
        steps = rng.choice([-STRIDE, STRIDE], (pairs // ROUNDS, len(names)))
        drawn = (cases[k] for k in rng.integers(len(cases), size=len(steps)))
        jobs = [
            (numbers(centre + sign * step), case)
            for step, case in zip(steps, drawn, strict=True)
            for sign in (1, -1)
        ]
        costs = np.reshape(pool.starmap(cost, jobs, chunksize=4), (-1, 2))
        gains = costs[:, 1] - costs[:, 0]
        gains = np.tanh(gains / (2 * abs(gains).mean() + 1e-12))  # one wild case must not decide
        scores = gains @ steps / (STRIDE * np.linalg.norm(gains) + 1e-12)
        centre += STRIDE * (0.55 - 0.03 * turn) * np.sign(scores) * np.maximum(abs(scores) - 0.5, 0)
        print(f"{costs.mean():.4f}", numbers(centre), flush=True)
    pool.close()
    return numbers(centre)


def rewrite(numbers):
    file = Path(tuning.__file__)
    text = file.read_text(encoding="utf-8")
    before, title, text = text.partition(f"class {type(numbers).__name__}(")
    for name, value in numbers._asdict().items():
        text = re.sub(rf"(?m)^(    {name}: float = )\S+", rf"\g<1>{value}", text, count=1)
    file.write_text(before + title + text, encoding="utf-8")
