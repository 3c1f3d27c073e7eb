"""The roles that a method's parts play. Files, services and experiments use only these."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar, runtime_checkable

import numpy as np

from roomtrack.core.messages import Layout, Observation, Row

Job = TypeVar("Job")
Result = TypeVar("Result")


class FrontEnd(Protocol):
    """Turns one array's audio into observations. It runs on the edge and sees no other array."""

    @property
    def layout(self) -> Layout:
        """The entries of every observation. All are finite, and none holds audio."""

    def push(self, block: np.ndarray) -> Observation:
        """Take the next step of audio, float32 (step_samples, mics), and keep no view of it."""


@runtime_checkable
class UsesModels(Protocol):
    """A front end whose observations depend on fitted models."""

    @property
    def models_digest(self) -> str:
        """Tells those models from any others. Fusion refuses an edge whose digest differs."""


class Estimator(Protocol):
    """Turns the arrays' observations into tracks or directions. It runs in fusion."""

    def step(self, time: float, observations: Sequence[Observation | None]) -> Sequence[Row]:
        """Advance one step, ending at `time`, and return one row per known talker.

        A step of over 0.1 s returns a row for each of its two `messages.stamps`, in time order.

        Observations are in the room's order of arrays; any or all may be None (late, dead or
        finished), and may be read-only. `time` only stamps the rows: it may be Unix time. Ids
        count from 1 and are never given to another talker.
        """


class SearchPool(Protocol):
    """Runs independent searches, here or on a cluster, with the same results either way."""

    def map(self, function: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        """`function` is pure and importable; jobs and results can be pickled."""


class LocalPool:
    def map(self, function: Callable[[Job], Result], jobs: Sequence[Job]) -> list[Result]:
        return [function(job) for job in jobs]


@dataclass(frozen=True)
class Context:
    """What an estimator is lent."""

    rng: np.random.Generator
    pool: SearchPool


@runtime_checkable
class ReadsAhead(Protocol):
    """An estimator that gains by taking several steps at once, such as in one call of a pool."""

    def read_ahead(self, steps: Sequence[Sequence[Observation | None]]) -> None:
        """Optionally told the observations of the next calls to `step`. Rows do not change."""


@runtime_checkable
class DrawsHeatMap(Protocol):
    def heat_map(self) -> np.ndarray:
        """Recent evidence over the whole floor, (y, x) from the origin, each from 0 to 1."""


@runtime_checkable
class TakesPeople(Protocol):
    def tell_people(self, heads: np.ndarray) -> None:
        """Replace the known head positions, (people, 3), for instance from a camera."""


@runtime_checkable
class Counts(Protocol):
    def counters(self) -> Mapping[str, int]:
        """Running totals, such as `evaluations` of the SRP objective and `frames` searched."""


@runtime_checkable
class Remembers(Protocol):
    """An estimator that can take up the people whom an earlier one knew."""

    def memories(self) -> Mapping[int, str]:
        """What is known of each person, by id, as text that only `recall` reads."""

    def recall(self, memories: Mapping[int, str], away: float, last_id: int) -> None:
        """Before the first step: take up `memories` from `away` seconds ago.

        Those people keep their ids, and strangers' ids follow `last_id`. Memories that cannot be
        read are passed over.
        """

    def forget(self, ids: Collection[int]) -> None:
        """Drop all that is known of these people. If they speak again, they are strangers."""


class Separates(Protocol):
    """What a pipeline gives its audio and its rows to, for the talkers' voices."""

    def hear(self, array: str, audio: np.ndarray, time: float) -> None:
        """An array's next (samples, mics) at 16 kHz, which end at `time`."""

    def step(self, time: float, rows: Sequence[Row]) -> object:
        """The rows up to `time`."""

    def finish(self) -> None: ...


@dataclass(frozen=True)
class Correction:
    """How an array's pose differs from the room file's, as far as speech has shown."""

    shift: np.ndarray  # (3,), m
    turn_deg: float  # anticlockwise, about its centre


@runtime_checkable
class TruesUp(Protocol):
    def corrections(self) -> Mapping[str, Correction]:
        """By the array's name, for those whose pose has been refined."""
