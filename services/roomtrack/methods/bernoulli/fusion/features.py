"""What the network is told of each track in a step. Each feature is about unit size."""

from typing import NamedTuple

import numpy as np

from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge import speech, voice
from roomtrack.methods.bernoulli.edge.clusters import CELLS
from roomtrack.methods.bernoulli.fusion.evidence import SHAPE, Evidence
from roomtrack.methods.bernoulli.fusion.geometry import Geometry, Views
from roomtrack.methods.bernoulli.fusion.likelihood import Likelihood, squashed
from roomtrack.methods.bernoulli.fusion.motion import BIASES, ELSEWHERE, VELOCITY, WALKING
from roomtrack.methods.bernoulli.fusion.places import TALLY
from roomtrack.methods.bernoulli.fusion.steering import wall_gap
from roomtrack.models.files import names

FEATURE = names(
    # The evidence.
    "evidence",
    "evidence_alone",  # as if there were no rivals
    "cells",  # that are the track's
    "bass_share",  # of those
    "treble_share",
    "same_cells",  # as in the last step: notes are held, and speech moves on
    "least_agreement",  # of a cluster with the others
    "most_agreement",
    "mean_agreement",
    "nearest_agreement",
    "agreeing_clusters",  # as a share
    "best_cluster",  # the cells in which it hears the track
    "second_cluster",
    "worst_cluster",
    "nearest_cluster_cells",
    "pull",  # by which the evidence would rise, were the bearings free
    "precision",
    "direct_sound",  # that the edges heard, from anywhere
    "loudness",
    "long_pairs",  # their evidence here
    "long_pairs_shortfall",  # from their best
    "unexplained",  # the best of the birth grid
    # Speech.
    "speech_in_own_cells",
    "speech_in_own_bass",
    "speech_in_own_treble",
    "speech_in_all_cells",
    "speech_anywhere",
    "more_spoken_than_rivals",
    "spoken_cells",
    "unspoken_cells",
    "voiced",
    "pitch_change",
    # The other tracks, each as far as it exists and is heard.
    "rivals",
    "rivals_evidence",
    "strongest_rival",
    "rival_beside",  # nearness to the nearest
    "older_rival_beside",
    "rival_nearby",  # on a longer scale
    "shared_bearings",  # the share of clusters that see a rival in the same direction
    "ahead_of_rival",  # on one ray from the nearest cluster
    "behind_rival",
    "sure_rival_beside",  # whether that is heard or not
    "shared_cells",  # with any one rival
    "unresolved",  # how like a single rival it is at all clusters
    # The state.
    "newborn",
    "in_seat",
    "still",
    "unusual_height",
    "height",
    "speed",
    "spread",
    "elongation",  # of its covariance
    "height_spread",
    "moved",  # from its prediction, in its own deviations
    "bias",  # in its own deviations
    "nearest_cluster",
    "furthest_cluster",
    "elevation",  # its sine, from the nearest
    "shrink",  # of the nearest one's delays
    "nearest_wall",
    # The place's past.
    "place_spoke",
    "place_clattered",
    "place_misled",
    # The room's past: what its strongest source has usually been like, and what it has held.
    "usual_evidence",
    "usual_agreement",
    "usual_unexplained",
    "speech_usually",
    "room_spoke",
    "room_clattered",
    "room_misled",
    # The room.
    "clusters",
    "mics",
    "aperture",
    "walled",  # how near the clusters are to walls
    "has_long_pairs",
    "directions_only",
)
BASS_CELLS, TREBLE_CELLS = 16, 48  # to 1.2 kHz, and from 4.2 kHz
SPEECH_LOG_ODDS = 3.0  # in one unit of the features of speech
SPEECH_CODE = speech.LOG_ODDS_UNIT / SPEECH_LOG_ODDS
VOICED_CELLS = 32  # to 2.2 kHz
SAME_BEARING = 0.15  # rad


class Context(NamedTuple):
    """By track: what the stages before the network have found, besides the likelihood."""

    weights: np.ndarray  # of the motion models
    means: np.ndarray  # where the likelihood was taken
    predicted: np.ndarray
    covariances: np.ndarray
    plan: np.ndarray
    alone: np.ndarray  # the evidence with no rivals
    presence: np.ndarray  # as a rival
    existence: np.ndarray
    last_owned: np.ndarray
    tallies: np.ndarray  # of the places round it


@kernel
def describe_evidence(
    likelihood: Likelihood, context: Context, views: Views, evidence: Evidence, out: np.ndarray
) -> None:
    """Fill those columns of `out` (tracks, FEATURE), which is zeros, that tell of the sound."""
    count, clusters = views.near.shape
    shapes, owned, directs = evidence.shapes, likelihood.owned, np.zeros(len(evidence.loudness))
    for a in range(len(directs)):
        for c in range(CELLS):
            directs[a] += (1 - shapes[a, SHAPE.base, c]) / CELLS
    for t in range(count):
        row = out[t]
        row[FEATURE.evidence] = squashed(likelihood.evidence[t])
        row[FEATURE.evidence_alone] = squashed(context.alone[t])
        cells, square, last_square = 1e-3, 1e-3, 1e-3
        for c in range(CELLS):
            own, last = owned[t, c] ** 2, context.last_owned[t, c] ** 2
            cells, square, last_square = cells + own, square + own * own, last_square + last * last
            row[FEATURE.same_cells] += own * last
            row[FEATURE.bass_share] += own * (c < BASS_CELLS)
            row[FEATURE.treble_share] += own * (c >= CELLS - TREBLE_CELLS)
        row[FEATURE.cells] = 0.7 * np.log(cells / 8 + 0.1)
        row[FEATURE.same_cells] *= 2 / np.sqrt(square * last_square)
        row[FEATURE.bass_share] *= 3 / cells
        row[FEATURE.treble_share] *= 3 / cells

        least, most, nearest, heard, pull, precision = 9.0, -9.0, np.inf, 1e-6, 0.0, 0.0
        for n in range(clusters):
            heard += views.hears[t, n] ** 2 * (evidence.loudness[views.near[t, n]] > 0)
        for n in range(clusters):
            a, share = views.near[t, n], views.hears[t, n] ** 2 / heard
            if not share or not evidence.loudness[a]:
                continue
            agreement = 1.5 * likelihood.agreement[t, n, 1] / (likelihood.agreement[t, n, 0] + 2)
            least, most = min(least, agreement), max(most, agreement)
            row[FEATURE.mean_agreement] += share * agreement
            row[FEATURE.agreeing_clusters] += (1 + np.tanh(3 * agreement - 1)) / clusters
            if views.reaches[t, n] < nearest:
                nearest, row[FEATURE.nearest_agreement] = views.reaches[t, n], agreement
            slope, curvature = 0.0, 1.0
            for i in range(3):
                slope += likelihood.slopes[t, n, i] ** 2
                curvature += likelihood.curvatures[t, n, i, i]
            pull, precision = (
                pull + slope / curvature / clusters,
                precision + share * np.log(curvature),
            )
            row[FEATURE.direct_sound] += 4 * share * directs[a]
            row[FEATURE.loudness] += share * evidence.loudness[a] / 10
            row[FEATURE.speech_anywhere] += share * SPEECH_CODE * evidence.anyone_speaks[a]
            row[FEATURE.voiced] += share * (evidence.voices[a, voice.BANDS] > 0)
        if least <= most:
            row[FEATURE.least_agreement], row[FEATURE.most_agreement] = least, most
        row[FEATURE.pull], row[FEATURE.precision] = np.log(1 + pull), (precision - 6) / 2
        _describe_cells(likelihood.heard[t], views.near[t], views.reaches[t], evidence.speech, row)


@kernel
def _describe_cells(
    heard: np.ndarray, near: np.ndarray, reaches: np.ndarray, verdicts: np.ndarray, row: np.ndarray
) -> None:
    """How many cells each cluster gives one track, and what its edge made of those."""
    sums, counts = np.zeros(3), np.full(2, 0.3)  # of the lower cells, the higher, and all alike
    best = second = spoken = 0.0
    worst, nearest = np.inf, np.inf
    for n in range(len(near)):
        cells = 0.0
        for c in range(CELLS):
            own, code, is_high = heard[n, c] ** 3, verdicts[near[n], c], int(c >= VOICED_CELLS)
            sums[is_high], sums[2] = sums[is_high] + own * code, sums[2] + code
            counts[is_high], cells = counts[is_high] + own, cells + own
            spoken += own * (0.5 + 0.5 * code / (abs(code) + 2))
        best, second, worst = max(best, cells), max(second, min(best, cells)), min(worst, cells)
        if reaches[n] < nearest:
            nearest, row[FEATURE.nearest_cluster_cells] = reaches[n], _count(cells)
    row[FEATURE.best_cluster], row[FEATURE.second_cluster] = _count(best), _count(second)
    row[FEATURE.worst_cluster], total = _count(worst), counts[0] + counts[1]
    row[FEATURE.speech_in_own_cells] = SPEECH_CODE * (sums[0] + sums[1]) / total
    row[FEATURE.speech_in_own_bass] = SPEECH_CODE * sums[0] / counts[0]
    row[FEATURE.speech_in_own_treble] = SPEECH_CODE * sums[1] / counts[1]
    row[FEATURE.speech_in_all_cells] = SPEECH_CODE * sums[2] / heard.size
    row[FEATURE.spoken_cells] = _count(spoken / len(near))
    row[FEATURE.unspoken_cells] = _count((total - spoken) / len(near))


@kernel
def _count(cells: float) -> float:
    return float(0.8 * np.log(cells / 5 + 0.1))


@kernel
def describe_state(
    likelihood: Likelihood, context: Context, views: Views, geometry: Geometry, out: np.ndarray
) -> None:
    """Then fill the columns that tell of the rivals, the state, the place and the clusters."""
    count, clusters = views.near.shape
    means, covariances, centres = context.means, context.covariances, geometry.centres
    evidence, owned = likelihood.evidence, likelihood.owned
    for t in range(count):
        row, shared, summed, strongest = out[t], np.zeros(clusters), 0.0, 0.0
        closest = np.argmin(views.reaches[t])
        for k in range(count):  # which are in order of birth
            weight = context.presence[k] * (k != t)
            claim = weight * max(context.alone[k] + evidence[k], 0) / 2
            summed, strongest = summed + claim, max(strongest, claim)
            square = (context.plan[k, 0] - context.plan[t, 0]) ** 2
            square += (context.plan[k, 1] - context.plan[t, 1]) ** 2
            beside, widest = 2 * weight * np.exp(-square / 0.4**2), 0.0
            row[FEATURE.rivals] += weight / 2
            lead = row[FEATURE.speech_in_own_cells] - out[k, FEATURE.speech_in_own_cells]
            row[FEATURE.more_spoken_than_rivals] += 2 * claim * lead
            row[FEATURE.rival_beside] = max(row[FEATURE.rival_beside], beside)
            row[FEATURE.older_rival_beside] = max(row[FEATURE.older_rival_beside], beside * (k < t))
            row[FEATURE.rival_nearby] = max(row[FEATURE.rival_nearby], 2 * weight / (1 + square))
            sure = 2 * context.existence[k] ** 2 * (k != t) / (1 + (square / 0.5**2) ** 2)
            row[FEATURE.sure_rival_beside] = max(row[FEATURE.sure_rival_beside], sure)
            both, own = 0.0, 0.5
            for c in range(CELLS):
                both, own = both + (owned[t, c] * owned[k, c]) ** 2, own + owned[t, c] ** 2
            row[FEATURE.shared_cells] = max(row[FEATURE.shared_cells], 4 * weight * both / own)
            for n in range(clusters):
                x, y = (
                    means[k, 0] - centres[views.near[t, n], 0],
                    means[k, 1] - centres[views.near[t, n], 1],
                )
                east, north = views.units[t, n, 0], views.units[t, n, 1]
                turn = (np.arctan2(x * north - y * east, x * east + y * north) / SAME_BEARING) ** 2
                shared[n], widest = max(shared[n], weight / (1 + turn)), max(widest, turn)
                if n == closest:
                    is_nearer = np.hypot(x, y) < views.reaches[t, n] * np.hypot(east, north)
                    side = FEATURE.behind_rival if is_nearer else FEATURE.ahead_of_rival
                    row[side] = max(row[side], 2 * weight / (1 + turn / 2))
            row[FEATURE.unresolved] = max(row[FEATURE.unresolved], 2 * weight / (1 + widest / 4))
        row[FEATURE.rivals_evidence], row[FEATURE.strongest_rival] = (
            squashed(summed),
            squashed(strongest),
        )

        row[FEATURE.more_spoken_than_rivals] /= summed + 3

        nearest, furthest, bias = np.inf, 0.0, 0.0
        for n in range(clusters):
            a = views.near[t, n]
            nearest, furthest = (
                min(nearest, views.reaches[t, n]),
                max(furthest, views.reaches[t, n]),
            )
            row[FEATURE.shared_bearings] += 2 * shared[n] / clusters
            row[FEATURE.mics] += np.log(geometry.mic_counts[a] / 4) * 2 / clusters
            row[FEATURE.aperture] += np.log(geometry.spreads[a] / 0.06 + 0.01) / clusters
            row[FEATURE.walled] += (
                1 / (1 + 2 * wall_gap(centres[a], geometry.mirrors[a])) * 2 / clusters
            )
            for i in range(2):
                gap = means[t, BIASES + 3 * n + i]
                bias += gap * gap / views.bias_errors[t, n, i, i] / clusters
        row[FEATURE.nearest_cluster], row[FEATURE.furthest_cluster] = (
            np.log(nearest),
            np.log(furthest / 2),
        )
        row[FEATURE.bias], row[FEATURE.clusters] = np.log(1 + bias), np.log(clusters / 3) * 1.5
        row[FEATURE.still] = 1 - 2 * (context.weights[t, WALKING] + context.weights[t, WALKING + 1])
        row[FEATURE.unusual_height] = 2 * context.weights[t, ELSEWHERE]
        row[FEATURE.height] = min(max(2.5 * (means[t, 2] - 1.3), -3), 3)
        row[FEATURE.speed] = min(2 * np.hypot(means[t, VELOCITY], means[t, VELOCITY + 1]), 4)
        row[FEATURE.spread] = 0.5 * np.log(
            (covariances[t, 0, 0] + covariances[t, 1, 1]) / 0.03 + 0.01
        )
        xx, xy, yy = covariances[t, 0, 0], covariances[t, 0, 1], covariances[t, 1, 1]
        row[FEATURE.elongation] = 0.6 * np.log(
            (xx + yy) ** 2 / (4 * (xx * yy - xy * xy) + 1e-9) + 0.1
        )
        row[FEATURE.height_spread] = 0.5 * np.log(covariances[t, 2, 2] / 0.02 + 0.01)
        row[FEATURE.elevation] = 2.5 * views.units[t, closest, 2]
        for i in range(3):
            outwards = views.units[t, closest, i] * means[t, BIASES + 3 * closest + i]
            row[FEATURE.shrink] -= 40 * outwards
        row[FEATURE.shrink] = np.arcsinh(row[FEATURE.shrink])
        for i in range(2):
            row[FEATURE.moved] += (means[t, i] - context.predicted[t, i]) ** 2 / covariances[
                t, i, i
            ]
        row[FEATURE.moved] = np.log(1 + row[FEATURE.moved])
        row[FEATURE.place_spoke] = np.log(1 + 2 * min(context.tallies[t, TALLY.spoke], 10)) / 1.5
        row[FEATURE.place_clattered] = (
            np.log(1 + 2 * min(context.tallies[t, TALLY.clattered], 10)) / 1.5
        )
        row[FEATURE.place_misled] = np.log(1 + 2 * min(context.tallies[t, TALLY.misled], 5))
