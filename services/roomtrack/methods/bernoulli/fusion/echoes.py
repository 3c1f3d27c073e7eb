"""Finding each place's echoes from the walls: their azimuths, and how much further they came.

Bearings alone cannot tell a turned array from a talker who sits elsewhere, but the talker's image
in a wall can. An echo within a frame of the direct sound leaves a ripple across the cells, in the
part of their vectors that the direct sound does not explain. That part is summed while a head
hardly moves, and then matched with echoes at azimuths and lags round the expected ones.
"""

from collections import Counter
from math import atan2, dist
from typing import NamedTuple

import numpy as np

from roomtrack.core.fastmath import ONE, ZERO
from roomtrack.jit import kernel
from roomtrack.methods.bernoulli.edge.clusters import CELLS, FREQUENCIES
from roomtrack.methods.bernoulli.fusion.evidence import Evidence
from roomtrack.methods.bernoulli.fusion.geometry import Geometry
from roomtrack.methods.bernoulli.fusion.motion import BIASES
from roomtrack.methods.bernoulli.fusion.steering import AXIS, MIRRORS, PLACE, STRENGTH, WALLS, steer
from roomtrack.methods.bernoulli.vectors import add_times, inner

RUN_STEPS = 2  # that are summed before each match
ENOUGH_RUNS, THEN_EVERY = 40, 4
KEPT = 0.99  # of the earlier matches, by each new one
TURNS = 0.04 * np.arange(-5, 6)  # rad
LAGS = 0.02 * np.arange(-20, 21)  # m
RIVALS = 2  # the ceiling's and the floor's directions, whose echoes leak into any other
SHORTEST, LONGEST = 0.6, 2.8  # m of extra path: between the direct sound's blur and a frame's end
LEFTOVER, DIRECT, WEIGHT = range(3)  # what a run holds for each cluster
LEAST_ANGLE = 0.3  # rad between the direct sound and the echo


class Echo(NamedTuple):
    """Its azimuth is that which the array would report if it stood as stated."""

    azimuth: float
    extra_path: float  # m
    contrast: float  # of its match over the mean
    width: float  # rad, to half of that match
    runs: int


def image_in(wall: np.ndarray, position: np.ndarray) -> np.ndarray:
    image, axis = position[:3].copy(), int(wall[AXIS])
    image[axis] = 2 * wall[PLACE] - image[axis]
    return image


def expected_echo(centre: np.ndarray, image: np.ndarray, source: np.ndarray) -> tuple[float, float]:
    """Its azimuth and extra path."""
    return atan2(*(image - centre)[1::-1]), dist(image, centre) - dist(source, centre)


class _Search:
    """For one wall's echo of one place at one cluster."""

    def __init__(
        self, centre: np.ndarray, mirrors: np.ndarray, wall: int, source: np.ndarray
    ) -> None:
        image = image_in(mirrors[wall], source)
        self._azimuth, self._extra = expected_echo(centre, image, source)
        reach, azimuths = dist(image[:2], centre[:2]), self._azimuth + TURNS
        turned = [reach * np.cos(azimuths), reach * np.sin(azimuths), 0 * TURNS + image[2]]
        level = [image_in(each, source) for each in mirrors[WALLS : WALLS + RIVALS]]
        self.places = np.vstack([np.add(np.transpose(turned), [*centre[:2], 0]), level])
        cosine = (image - centre) @ (source - centre) / dist(image, centre) / dist(source, centre)
        self.is_distinct = cosine < np.cos(LEAST_ANGLE) and SHORTEST < self._extra < LONGEST
        self._matches, self._runs = np.zeros((len(self.places), len(LAGS))), 0
        self.echo: Echo | None = None

    def add(self, ripples: np.ndarray, lags: np.ndarray, speed: float) -> None:
        """`ripples` (places, CELLS) are turned back by the phase of each lag, and summed."""
        sums = ripples * np.exp(2j * np.pi * self._extra / speed * FREQUENCIES).astype("F") @ lags
        self._matches = KEPT * self._matches + np.square(abs(sums))
        self._runs += 1
        self.echo = self._peak()

    def _peak(self) -> Echo | None:
        matches = self._matches[: len(TURNS)]
        is_a_wall = matches.max(axis=0) > self._matches[len(TURNS) :].max(axis=0)
        turn, lag = divmod(int((matches * is_a_wall).argmax()), len(LAGS))
        if not (0 < turn < len(TURNS) - 1 and 0 < lag < len(LAGS) - 1):
            return None
        by_turn, by_lag = matches[turn - 1 : turn + 2, lag], matches[turn, lag - 1 : lag + 2]
        if by_lag.argmax() != 1:
            return None
        (azimuth, width), (later, _) = _vertex(by_turn, TURNS, turn), _vertex(by_lag, LAGS, lag)
        contrast = by_lag[1] / matches.mean()
        return Echo(self._azimuth + azimuth, self._extra + later, contrast, width, self._runs)


def _vertex(values: np.ndarray, axis: np.ndarray, index: int) -> tuple[float, float]:
    """Where on the `axis` the parabola through three values peaks, and its half width."""
    (before, peak, after), step = values.tolist(), axis[1] - axis[0]
    bend = 2 * peak - before - after + 1e-30
    return axis[index] + step * (after - before) / (2 * bend), step * (peak / bend) ** 0.5


class Echoes:
    def __init__(self, stated: Geometry, speed_of_sound: float) -> None:
        self._stated, self._speed = stated, speed_of_sound
        self._lags = np.exp(2j * np.pi * np.outer(FREQUENCIES, LAGS) / speed_of_sound).astype("F")
        self._searches: dict[int, dict[tuple[int, int], _Search]] = {}
        self._runs: dict[int, np.ndarray] = {}  # by place
        self._steps: Counter[int] = Counter()

    def found(self, place: int) -> dict[tuple[int, int], Echo]:
        """By cluster and wall."""
        return {key: each.echo for key, each in self._searches.get(place, {}).items() if each.echo}

    def forget(self, place: int) -> None:
        for each in (self._searches, self._runs, self._steps):
            each.pop(place, None)

    def add(
        self,
        place: int,
        state: np.ndarray,
        near: np.ndarray,
        owned: np.ndarray,
        evidence: Evidence,
        geometry: Geometry,
    ) -> None:
        """A step of a track that keeps still at the place. `owned` is (near, CELLS)."""
        stated, clusters = self._stated, near.tolist()
        if place not in self._searches:
            every = {
                (a, wall): _Search(stated.centres[a], stated.mirrors[a], wall, state[:3])
                for a in clusters
                for wall in range(WALLS)
                if stated.mirrors[a, wall, STRENGTH]
            }
            self._searches[place] = {key: each for key, each in every.items() if each.is_distinct}
        searches, (runs, step) = self._searches[place], divmod(self._steps[place], RUN_STEPS)
        self._steps[place] += 1
        if not searches or (runs > ENOUGH_RUNS and runs % THEN_EVERY):
            return
        if not step:
            self._runs[place] = np.zeros((3, *evidence.vectors.shape), np.float32)
        run = self._runs[place]
        _add_leftovers(geometry, *evidence[:3:2], self._speed, state, near, owned, run)
        for (a, _), search in searches.items() if step == RUN_STEPS - 1 else ():
            cluster = stated.offsets[a, : stated.mic_counts[a]], stated.centres[a]
            ripples = _ripples(*cluster, evidence.whiteners[a], self._speed, search.places, run, a)
            search.add(ripples, self._lags, self._speed)


@kernel
def _add_leftovers(
    geometry: Geometry,
    vectors: np.ndarray,
    whiteners: np.ndarray,
    speed: float,
    state: np.ndarray,
    near: np.ndarray,
    owned: np.ndarray,
    run: np.ndarray,
) -> None:
    """Add own · conj(dᴴu) · u, for the direct sound's d. Its part along d is removed later."""
    along = np.empty((2, CELLS), np.float32)
    for n, a in enumerate(near):
        mics, bias = geometry.mic_counts[a], state[BIASES + 3 * n : BIASES + 3 * n + 3]
        cluster = geometry.offsets[a, :mics], geometry.centres[a], geometry.mirrors[a]
        rows = np.zeros((1, mics, 2, CELLS), np.float32)
        steer(*cluster, whiteners[a], speed, state[:3], bias, rows)
        inner(vectors[a], rows[0], mics, along)
        for c in range(CELLS):
            along[0, c], along[1, c] = owned[n, c] * along[0, c], owned[n, c] * along[1, c]
            run[WEIGHT, a, 0, 0, c] += owned[n, c]
            for m in range(mics):
                run[DIRECT, a, m, 0, c], run[DIRECT, a, m, 1, c] = (
                    rows[0, m, 0, c],
                    rows[0, m, 1, c],
                )
        add_times(vectors[a], along, mics, run[LEFTOVER, a])


@kernel
def _ripples(
    offsets: np.ndarray,
    centre: np.ndarray,
    whitener: np.ndarray,
    speed: float,
    places: np.ndarray,
    run: np.ndarray,
    a: int,
) -> np.ndarray:
    """(places, CELLS): how much of the leftover comes from each place, and in what phase."""
    mics, leftover, direct = len(offsets), run[LEFTOVER, a].copy(), run[DIRECT, a]
    ripples, product = (
        np.empty((len(places), CELLS), np.complex64),
        np.empty((2, CELLS), np.float32),
    )
    inner(direct, leftover, mics, product)
    for c in range(CELLS):
        product[0, c], product[1, c] = ZERO - product[0, c], ZERO - product[1, c]
    add_times(direct, product, mics, leftover)
    no_mirrors, no_bias = np.zeros((MIRRORS, 3)), np.zeros(3)
    for k in range(len(places)):
        wave, heard = np.zeros((1, mics, 2, CELLS), np.float32), 0.1
        steer(offsets, centre, no_mirrors, whitener, speed, places[k], no_bias, wave)
        inner(direct, wave[0], mics, product)
        for c in range(CELLS):
            heard += run[WEIGHT, a, 0, 0, c] * (ONE - product[0, c] ** 2 - product[1, c] ** 2)
        inner(wave[0], leftover, mics, product)
        for c in range(CELLS):
            ripples[k, c] = complex(product[0, c], product[1, c]) / np.sqrt(heard)
    return ripples
