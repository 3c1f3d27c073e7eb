"""An edge's clock as seen from fusion, estimated from round trips as NTP does."""

from collections import deque
from typing import NamedTuple

import numpy as np

BUCKET = 2.0  # s; of the round trips within it, only the quickest is kept
BUCKETS = 60
DRIFT_SPAN = 10.0  # s of round trips before a drift is fitted
MAX_DRIFT = 1e-3
JUMP = 0.05  # s; an error that no delay explains means that the clock was set or suspended


class _Trip(NamedTuple):
    time: float  # on fusion's clock, half way
    offset: float
    length: float


class EdgeClock:
    """edge time = fusion time + offset + drift × (fusion time − the newest kept trip's time).

    A round trip bounds the offset to within half its length, so quick ones count most. Unequal
    delays in the two directions shift the estimate by half their difference.
    """

    def __init__(self) -> None:
        self._trips: deque[_Trip] = deque(maxlen=BUCKETS)
        self._time = self._offset = self._doubt = 0.0
        self.drift = 0.0

    def add(self, sent: float, edge_time: float, received: float) -> None:
        middle = (sent + received) / 2
        trip = _Trip(middle, edge_time - middle, received - sent)
        if abs(trip.offset - self.offset_at(middle)) > trip.length / 2 + self._doubt + JUMP:
            self._trips.clear()
        if self._trips and self._trips[-1].time // BUCKET == middle // BUCKET:
            if self._trips[-1].length <= trip.length:
                return
            self._trips.pop()
        self._trips.append(trip)
        self._fit()

    def offset_at(self, fusion_time: float) -> float:
        return self._offset + self.drift * (fusion_time - self._time)

    def to_edge(self, fusion_time: float) -> float:
        return fusion_time + self.offset_at(fusion_time)

    def to_fusion(self, edge_time: float) -> float:
        return self._time + (edge_time - self._time - self._offset) / (1 + self.drift)

    def _fit(self) -> None:
        times, offsets, lengths = np.array(self._trips).T
        newest = self._trips[-1]
        times, offsets = times - newest.time, offsets - newest.offset
        weights = (lengths - lengths.min() + 1e-3) ** -2.0
        centre, level = np.average(times, weights=weights), np.average(offsets, weights=weights)
        self.drift = 0.0
        if -times[0] >= DRIFT_SPAN:
            leverage = weights * (times - centre)
            slope = leverage @ (offsets - level) / (leverage @ (times - centre))
            self.drift = float(np.clip(slope, -MAX_DRIFT, MAX_DRIFT))
        self._time, self._doubt = newest.time, float(lengths.min()) / 2
        self._offset = newest.offset + float(level - self.drift * centre)
