"""The diarisation error rate, as NIST's md-eval and pyannote.metrics count it."""

from collections import defaultdict
from collections.abc import Sequence
from math import nan

import numpy as np
from scipy.optimize import linear_sum_assignment

from roomtrack.results.speaker_turns import Turn, joined

COLLAR = 0.25  # s on each side of every true start and end that are not scored
LINES = {
    "der": ("Diarisation error rate", "{:.3f}"),
    "missed_speech": ("Missed speech", "{:.3f}"),
    "false_speech": ("False speech", "{:.3f}"),
    "confused_speech": ("Confused speakers", "{:.3f}"),
    "people": ("People", "{:.0f}"),
    "people_found": ("People found", "{:.0f}"),
}


def diarisation_figures(
    truth: Sequence[Turn], found: Sequence[Turn], collar: float = COLLAR
) -> dict[str, float]:
    """Errors as shares of the true speech, overlaps included, under the best match of names."""
    true_spans, found_spans = _by_speaker(truth), _by_speaker(found)
    borders = np.array([(t.start, t.end) for t in truth if t.end > t.start]).ravel()
    collars = np.column_stack([borders - collar, borders + collar])
    edges = np.unique(np.concatenate([collars, *true_spans, *found_spans]))
    middles = (edges[1:] + edges[:-1]) / 2
    seconds = np.diff(edges) * ~_within(collars, middles)
    true, said = (
        np.array([_within(own, middles) for own in spans], float).reshape(len(spans), len(middles))
        for spans in (true_spans, found_spans)
    )
    shared = (true * seconds) @ said.T
    right = shared[linear_sum_assignment(shared, maximize=True)].sum()
    wanted, given = true.sum(axis=0), said.sum(axis=0)
    errors = {
        "missed_speech": np.maximum(wanted - given, 0) @ seconds,
        "false_speech": np.maximum(given - wanted, 0) @ seconds,
        "confused_speech": max(np.minimum(wanted, given) @ seconds - right, 0),
    }
    total = float(wanted @ seconds)
    shares = {name: float(error) / total if total else nan for name, error in errors.items()}
    return {"der": sum(shares.values()), **shares, "people": len(true), "people_found": len(said)}


def _by_speaker(turns: Sequence[Turn]) -> list[np.ndarray]:
    spans = defaultdict(list)
    for turn in turns:
        spans[turn.speaker].append((turn.start, turn.end))
    return [np.array([(t.start, t.end) for t in joined(own, "", 0)]) for own in spans.values()]


def _within(spans: np.ndarray, times: np.ndarray) -> np.ndarray:
    starts, ends = np.sort(spans, axis=0).T
    return np.asarray(np.searchsorted(starts, times) > np.searchsorted(ends, times))
