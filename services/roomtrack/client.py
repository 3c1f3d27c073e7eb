"""The Python client of fusion."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal, Self

import grpc
import numpy as np

from roomtrack.core.errors import InputError
from roomtrack.core.messages import Row
from roomtrack.v1 import convert, ingest_pb2, ingest_pb2_grpc, tracks_pb2, tracks_pb2_grpc
from roomtrack.v1.connection import FUSION_ADDRESS, Address, Credentials, ServiceError

__all__ = ["Client", "Credentials", "Frame", "ServiceError"]


@dataclass(frozen=True)
class Frame:
    """All known talkers at the end of one step."""

    sequence: int  # a gap means that this subscriber fell behind and missed frames
    time: float
    rows: Sequence[Row]  # Tracks, or Directions where the method yields those
    stored: bool  # false only while fusion cannot write its history


class Client:
    """Asks fusion who is speaking where. A refused or failed call raises ServiceError.

    Each call waits up to `timeout` seconds for fusion to answer.
    """

    def __init__(
        self,
        address: str = FUSION_ADDRESS,
        credentials: Credentials | None = None,
        timeout: float = 5.0,
    ) -> None:
        credentials = credentials or Credentials()
        self._name = f"fusion at {address}"
        self._channel = credentials.channel(Address.parse(address))
        self._tracks = tracks_pb2_grpc.TracksStub(self._channel)
        self._metadata, self._timeout = credentials.metadata, timeout

    @cached_property
    def setup(self) -> tracks_pb2.Setup:
        """The room's geometry, the method and the length of a step."""
        return self._ask(self._tracks.GetSetup, tracks_pb2.GetSetupRequest())

    @property
    def output(self) -> Literal["positions", "directions"]:
        return "directions" if self.setup.output == tracks_pb2.OUTPUT_DIRECTIONS else "positions"

    def status(self) -> tracks_pb2.Status:
        """Each array's state, clock, levels and warnings."""
        return self._ask(self._tracks.GetStatus, tracks_pb2.GetStatusRequest())

    def current(self) -> Frame:
        return _frame(self._ask(self._tracks.GetCurrent, tracks_pb2.GetCurrentRequest()))

    def watch(self) -> Iterator[Frame]:
        """Every frame from the first iteration on, until a replay ends."""
        for frame in self._stream(self._tracks.Watch, tracks_pb2.WatchRequest()):
            yield _frame(frame)

    def query(
        self,
        start: float | None = None,
        end: float | None = None,
        *,
        ids: Iterable[int] = (),
        region: tuple[Sequence[float], Sequence[float]] | None = None,
        active_only: bool = False,
    ) -> Iterator[Row]:
        """Stored rows in time order, from `start` to `end`, both included.

        `region` is two opposite corners, each (x, y) or (x, y, z).
        """
        request = tracks_pb2.QueryRequest(
            from_time=start,
            to_time=end,
            ids=ids,
            region=None if region is None else _region(region),
            active_only=active_only,
        )
        for page in self._stream(self._tracks.Query, request):
            yield from convert.rows_of(page)

    def tell_people(self, heads: np.ndarray | Sequence[Sequence[float]]) -> None:
        """Give head positions, (people, 3), to a method that takes them. For writers only."""
        if any(len(head) != 3 for head in heads):
            raise InputError("head positions must have shape (people, 3).")
        request = ingest_pb2.TellPeopleRequest(heads=[convert.to_vector(head) for head in heads])
        self._ask(ingest_pb2_grpc.IngestStub(self._channel).TellPeople, request)

    def close(self) -> None:
        self._channel.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _ask(self, call: Any, request: Any) -> Any:
        with self._explaining():
            return call(
                request, metadata=self._metadata, timeout=self._timeout, wait_for_ready=True
            )

    def _stream(self, call: Any, request: Any) -> Iterator[Any]:
        self.status()  # a stream has no deadline, so this call does the waiting for fusion
        responses = call(request, metadata=self._metadata)
        try:
            with self._explaining():
                yield from responses
        finally:
            responses.cancel()

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except grpc.RpcError as error:
            raise ServiceError(self._name, error) from None


def _frame(frame: tracks_pb2.Frame) -> Frame:
    return Frame(frame.sequence, frame.time, convert.rows_of(frame), frame.stored)


def _region(corners: tuple[Sequence[float], Sequence[float]]) -> tracks_pb2.Region:
    if [len(corner) for corner in corners] not in ([2, 2], [3, 3]):
        raise InputError("a region is two opposite corners, both (x, y) or both (x, y, z).")
    low, high = np.minimum(*corners), np.maximum(*corners)
    return tracks_pb2.Region(
        low=convert.to_vector([*low, -math.inf][:3]), high=convert.to_vector([*high, math.inf][:3])
    )
