"""What a picture keeps of one talker."""

from array import array

import numpy as np

from roomtrack.results.trajectory import STALE


class Turns:
    """One talker's stretches of speech, and the path walked in each."""

    def __init__(self) -> None:
        self.spans: list[list[float]] = []  # [start, end]
        self._points = array("d")  # time, turn, x, y

    def add(self, time: float, position: np.ndarray, spacing: float, gap: float = STALE) -> None:
        """Note speech at `time`, and keep its place if the last is `spacing` seconds old."""
        if not self.spans or time - self.spans[-1][1] > gap:
            self.spans.append([time, time])
        self.spans[-1][1] = time
        if not self._points or time - self._points[-4] >= spacing:
            self._points.extend((time, len(self.spans), position[0], position[1]))

    def thin(self) -> None:
        self._points = array("d", np.reshape(self._points, (-1, 4))[::2].ravel())

    def __len__(self) -> int:
        return len(self._points) // 4

    @property
    def seconds(self) -> float:
        return sum(end - start for start, end in self.spans)

    @property
    def points(self) -> np.ndarray:
        """(points, 4): time, turn, x and y."""
        return np.array(self._points).reshape(-1, 4)

    def share_near(self, other: "Turns", reach: float) -> float:
        """The share of these points at which `other` is speaking within `reach` metres."""
        times, _, x, y = self.points.T
        other_times, _, other_x, other_y = other.points.T
        speaking = np.searchsorted(np.ravel(other.spans), times) % 2 == 1
        apart = np.hypot(
            x - np.interp(times, other_times, other_x), y - np.interp(times, other_times, other_y)
        )
        return float(np.mean(speaking & (apart <= reach)))
