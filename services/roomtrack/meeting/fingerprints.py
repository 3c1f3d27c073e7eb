"""A first guess without geometry: seats, known by their delays and levels across the microphones.

After Cord-Landwehr, Gburrek, Deegen and Haeb-Umbach (2025). Speech is cut into segments over which
the fingerprint of its place stays the same, and like segments make a seat. Seats get made-up places
that are as near as their fingerprints are alike, so the later stages can treat them as any others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy import fft
from scipy.cluster.hierarchy import leaves_list, linkage
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import nnls

from roomtrack.core.messages import RATE
from roomtrack.meeting.beams import covariances
from roomtrack.meeting.cues import BINS, FRAMING, NOISE_OVER_FLOOR, Shapes, salience_of
from roomtrack.meeting.posts import Post
from roomtrack.meeting.recorders import chosen_channels, joined_windows
from roomtrack.meeting.sightings import ASSUMED_RANGE, STEP, Sighting
from roomtrack.meeting.spectra import mean_power
from roomtrack.meeting.utterances import MARGIN_SECONDS, WINDOW_SECONDS
from roomtrack.meeting.voice import pitches
from roomtrack.meeting.windows import Progress, Window
from roomtrack.results.speaker_turns import joined
from roomtrack.room.model import Room

PIECE = 16  # frames, about 0.25 s
LEAST_ONSETS, LEAST_PITCH = 0.02, 0.18  # a piece's share of salient cells; a segment's harmonicity
COMPACT = 0.6  # the low bins' coherence, above which two microphones are within about 0.25 m
LOW_BINS, BAND_BINS = slice(3, 10), 5  # 150 to 350 Hz
LAGS, SWAY = 160, 3.0  # samples: between distant microphones, and by which a swaying head moves it
GOES_ON = 0.6  # of the usual likeness of neighbouring pieces
LEAST_PIECES = 3  # in a segment
# The least likeness of one seat's segments. Between distant microphones, seats differ far more.
ONE_SEAT_IF_COMPACT, ONE_SEAT_IF_DISTANT = 0.87, 0.42
# By a seat's pieces: how like a sum of others it may be, over that least likeness, and still count.
MIXTURE = (6, 20), (0.8, 1.08)
METRES_APART = (0.5, 0.85, 1.0), (1.5, 0.8, 0.45)  # by likeness, over that of one seat
MOST_SEATS = 48


@dataclass(frozen=True, eq=False)
class _Seat:
    spans: list[tuple[float, float]]
    total: np.ndarray  # of its pieces' fingerprints, each of unit length
    pieces: int
    shape: np.ndarray  # (bins, mics, mics)

    def __add__(self, other: "_Seat") -> "_Seat":
        total, shape = self.total + other.total, self.shape + other.shape
        return _Seat(self.spans + other.spans, total, self.pieces + other.pieces, shape)

    @property
    def fingerprint(self) -> np.ndarray:
        """Scaled so that what its pieces share has unit length. Their noise then lowers no dot
        product (Spearman's correction for attenuation), and a brief seat compares fairly."""
        shared = max(self.total @ self.total / self.pieces - 1, 0.1) / (self.pieces - 1)
        return np.asarray(self.total / self.pieces / np.sqrt(shared))


def found_seats(room: Room, progress: Progress) -> tuple[list[Post], Shapes]:
    owners = np.array([index for index, _ in chosen_channels(room)])
    seats: list[_Seat] = []
    one_seat = ONE_SEAT_IF_DISTANT
    compact, noise = None, np.zeros(1, np.complex64)
    for window in joined_windows(room, WINDOW_SECONDS, MARGIN_SECONDS, warn=True):
        if window.audio[0].any():
            spectra = FRAMING.analyse(window.audio[0])[BINS]
            levels = mean_power(spectra)
            weights, floor = salience_of(levels)
            weights *= levels > 3 * NOISE_OVER_FLOOR * floor
            compact = _compact(spectra, owners) if compact is None else compact
            one_seat = ONE_SEAT_IF_COMPACT if np.triu(compact, 1).any() else ONE_SEAT_IF_DISTANT
            noise = noise + covariances(spectra, (1 - weights) / (levels + 1e-20))
            seats = _merged([*seats, *_segments(window, spectra, weights, compact)], one_seat)
        progress(window.core.stop / RATE, window.total / RATE)
    seats = _unmixed(seats, one_seat)
    posts = [
        _post(n, *each) for n, each in enumerate(zip(seats, _places(seats, one_seat), strict=True))
    ]
    shapes = zip([*posts, None], [*(seat.shape for seat in seats), noise], strict=True)
    return posts, dict(shapes)


def _compact(spectra: np.ndarray, owners: np.ndarray) -> np.ndarray:
    """(mics, mics): the pairs that belong to one small array."""
    phases = spectra[LOW_BINS] / (abs(spectra[LOW_BINS]) + 1e-20)
    products = covariances(phases, np.ones(phases.shape[::2])).real.sum(axis=0)
    return np.asarray((products > COMPACT * products.max()) & (owners == owners[:, None]))


def _fingerprints(spectra: np.ndarray, weights: np.ndarray, compact: np.ndarray) -> np.ndarray:
    """(pieces, features), each of unit length.

    A close pair gives its phases, in which the diffuse sound has no imaginary part. A distant pair
    gives its correlation's peaks, blurred because heads sway and clocks wander, and its levels.
    """
    (bins, mics, frames), features = spectra.shape, []
    cut = (bins, frames // PIECE, PIECE)
    cells = spectra[..., : cut[1] * PIECE].swapaxes(0, 1).reshape(mics, *cut)
    weights = weights[:, : cut[1] * PIECE].reshape(cut)
    phases, logs = cells / (abs(cells) + 1e-20), np.log(abs(cells) + 1e-9)
    leaders = np.unique((compact | np.eye(mics, dtype=bool)).argmax(axis=1))
    for one, other in combinations(range(mics), 2):
        if not compact[one, other] and not (one in leaders and other in leaders):
            continue
        cross = (weights * phases[one] * phases[other].conj()).sum(axis=2)
        if compact[one, other]:
            usual = cross.real.sum(axis=1, keepdims=True) / (weights.sum(axis=(1, 2))[:, None] + 1)
            bands = np.add.reduceat(cross * (1 - usual.clip(0) ** 2), range(0, bins, BAND_BINS))
            bands /= np.sqrt(np.add.reduceat(weights.sum(axis=2), range(0, bins, BAND_BINS)) + 1)
            features.append(_unit(np.vstack([bands.real, bands.imag])[6:].T))
            continue
        cross = np.pad(cross / np.sqrt(weights.sum(axis=2) + 0.5), ((BINS.start, 0), (0, 0)))
        peaks = np.roll(fft.irfft(cross.T, FRAMING.length), LAGS, axis=1)[:, : 2 * LAGS].clip(0)
        peaks = gaussian_filter1d(peaks**2, SWAY)
        features.append(_unit(peaks - gaussian_filter1d(peaks, 10 * SWAY)))
        louder = (weights * (logs[one] - logs[other])).sum(axis=(0, 2)) / (weights.sum((0, 2)) + 1)
        features.append(np.tanh(louder)[:, None])
    return _unit(np.hstack([np.zeros((cut[1], 0)), *features]))


def _segments(
    window: Window, spectra: np.ndarray, weights: np.ndarray, compact: np.ndarray
) -> Iterator[_Seat]:
    prints, levels = _fingerprints(spectra, weights, compact), mean_power(spectra)
    starts = window.start + PIECE * FRAMING.hop * np.arange(len(prints))
    onsets = weights.mean(axis=0)[: len(prints) * PIECE].reshape(-1, PIECE).mean(axis=1)
    own = (onsets > LEAST_ONSETS) & (starts >= window.core.start) & (starts < window.core.stop)
    pieces = np.flatnonzero(own)
    if len(pieces) < LEAST_PIECES:
        return
    usual = np.median((prints[pieces[1:]] * prints[pieces[:-1]]).sum(axis=1))
    runs = [[pieces[0]]]
    for piece in pieces[1:]:
        alike = (prints[runs[-1]] @ prints[piece]).mean() > GOES_ON * usual
        if not alike or piece - runs[-1][-1] > 2:
            runs.append([])
        runs[-1].append(piece)
    for run in (run for run in runs if len(run) >= LEAST_PIECES):
        frames = slice(run[0] * PIECE, (run[-1] + 1) * PIECE)
        harmonic = pitches(np.pad(np.sqrt(levels[:, frames].T), ((0, 0), (BINS.start, 0))), FRAMING)
        if np.percentile(harmonic[0], 80) > LEAST_PITCH:
            span = starts[run[0]] / RATE, starts[run[-1]] / RATE + PIECE * FRAMING.step
            shape = covariances(spectra[..., frames], (weights / (levels + 1e-20))[:, frames])
            yield _Seat([span], prints[run].sum(axis=0), len(run), shape)


def _merged(seats: list[_Seat], one_seat: float) -> list[_Seat]:
    while len(seats) > 1:
        prints = np.array([seat.fingerprint for seat in seats])
        likeness = np.triu(prints @ prints.T, 1)
        one, other = np.unravel_index(likeness.argmax(), likeness.shape)
        if likeness[one, other] < one_seat:
            break
        seats[one] += seats.pop(other)
    return sorted(seats, key=lambda seat: -seat.pieces)[:MOST_SEATS]


def _unmixed(seats: Sequence[_Seat], one_seat: float) -> list[_Seat]:
    """Without those that are only busier seats speaking at once. The busiest come first."""
    kept = list(seats[:1])
    for seat in seats[1:]:
        others = np.array([each.fingerprint for each in kept]).T
        likeness = np.linalg.norm(others @ nnls(others, seat.fingerprint)[0])
        if likeness < one_seat * np.interp(seat.pieces, *MIXTURE):
            kept.append(seat)
    return kept


def _places(seats: Sequence[_Seat], one_seat: float) -> np.ndarray:
    """(seats, 3) round a circle, with like seats next to each other."""
    if len(seats) < 2:
        return np.tile([ASSUMED_RANGE, 0, 0], (len(seats), 1))
    prints = np.array([seat.fingerprint for seat in seats])
    apart = np.interp(prints @ prints.T / one_seat, *METRES_APART)
    order = leaves_list(
        linkage(apart[np.triu_indices(len(seats), 1)], "average", optimal_ordering=True)
    )
    along = np.cumsum(apart[np.roll(order, 1), order])[order.argsort()]
    radius = max(along.max() / (2 * np.pi), ASSUMED_RANGE)
    return np.asarray(
        radius * np.column_stack([np.cos(along / radius), np.sin(along / radius), 0 * along])
    )


def _post(number: int, seat: _Seat, place: np.ndarray) -> Post:
    sightings = []
    for turn in joined(seat.spans, "", PIECE * FRAMING.step * 1.5):
        times = np.arange(turn.start, turn.end, STEP)
        places, seconds = np.tile(place, (len(times), 1)), turn.end - turn.start
        sightings.append(Sighting(number, turn.start, turn.end, times, places, False, seconds))
    return Post(sightings)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return np.asarray(vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-9))
