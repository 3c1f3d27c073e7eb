"""Gathering the arrays' observations into steps: by capture time live, by count in a replay."""

import math
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from roomtrack.core.messages import Observation
from roomtrack_serving.lifecycle import Changes

PATIENCE = 0.5  # s; an array that has not been on time for this long is not waited for
MAX_BACKLOG = 1.0  # s; when tracking falls further behind, steps are skipped
LONGEST_PERIOD = 1.0  # s by which the deadline may be stretched for one array
PACE_SECONDS, BURSTY_SECONDS = 6, 3  # of the last so many, so many must show bursts
PACE_MARGIN = 0.08  # s
REST_HOLDS = 2.5  # s after edges were last told that they may rest
REPLAY_QUEUE = 100  # steps of one array, beyond which its edge is made to wait
REPLAY_BATCH = 20  # steps tracked and stored at once


class Step(NamedTuple):
    time: float
    observations: list[Observation | None]


class Pace:
    """How long one array is waited for: the deadline, or more if it sends its audio in bursts.

    A recorder with a long period hands over its newest audio on time and its oldest a period late.
    An array that is all late, or that stalled once, does not look like that, and delays nobody.
    """

    def __init__(self, deadline: float) -> None:
        self.deadline = self.wait = deadline
        self.punctual_at = -math.inf
        self._second = 0
        self._delays: deque[list[float]] = deque(maxlen=PACE_SECONDS)  # each one's least and most

    @property
    def extra(self) -> float:
        return self.wait - self.deadline

    def note(self, now: float, delay: float) -> None:
        if int(now) != self._second or not self._delays:
            self._second = int(now)
            self._adapt()
            self._delays.append([delay, delay])
        least, most = self._delays[-1]
        self._delays[-1] = [min(least, delay), max(most, delay)]
        if delay <= self.wait:
            self.punctual_at = now

    def _adapt(self) -> None:
        peaks = sorted(most for least, most in self._delays if least <= self.deadline)
        usual = peaks[-BURSTY_SECONDS] if len(peaks) >= BURSTY_SECONDS else 0.0
        longest = self.deadline + LONGEST_PERIOD
        bursty = self.deadline < usual <= longest
        self.wait = min(usual + PACE_MARGIN, longest) if bursty else self.deadline


class LiveAligner:
    """Step n ends at n × `step` on fusion's clock.

    It is released once every array that has lately been punctual has sent it, and at the latest
    when its `Pace` says so.
    """

    def __init__(self, arrays: int, step: float, deadline: float, now: Callable[[], float]) -> None:
        self._step, self._deadline, self._now = step, deadline, now
        self._next: int | None = None
        self._pending: dict[int, list[Observation | None]] = {}
        self._newest = [0] * arrays
        self.paces = [Pace(deadline) for _ in range(arrays)]
        self._changes = Changes()
        self._waiting_until = math.inf
        self._bundle, self._rests_until = 1, -math.inf
        self.skipped = 0

    def step_end(self, time: float) -> float:
        """The end of a step that is nearest to `time`."""
        return round(time / self._step) * self._step

    @property
    def is_resting(self) -> bool:
        return self._now() < self._rests_until

    @property
    def has_step(self) -> bool:
        return self._next is not None and self._due(self._next) <= self._now()

    def rest(self, steps: int) -> None:
        """For a while, expect edges to send only with every multiple of so many steps."""
        self._bundle, self._rests_until = steps, self._now() + REST_HOLDS

    def add(self, array: int, time: float, observation: Observation) -> bool:
        """Take an observation that ended at `time`. False if its step has gone."""
        number, now = round(time / self._step), self._now()
        self._newest[array] = max(self._newest[array], number)
        self.paces[array].note(now, now - self._sent_at(number))
        if self._next is None or number < self._next:
            return False
        self._pending.setdefault(number, [None] * len(self._newest))[array] = observation
        if self._due(self._next) < self._waiting_until:
            self._changes.notify()
        return True

    def leave(self, array: int) -> None:
        self.paces[array] = Pace(self._deadline)
        self._changes.notify()

    async def take(self) -> Step:
        """Wait for the next step."""
        while True:
            present = math.floor(self._now() / self._step)
            longest = max(pace.wait for pace in self.paces)
            if self._next is None:
                self._next = present
            elif (present - self._next) * self._step > longest + MAX_BACKLOG:
                self.skipped += present - self._next
                self._next = present
                self._pending = {n: each for n, each in self._pending.items() if n >= present}
            self._waiting_until = self._due(self._next)
            if (wait := self._waiting_until - self._now()) <= 0:
                break
            await self._changes.next(within=wait)
        number, self._next = self._next, self._next + 1
        observations = self._pending.pop(number, None) or [None] * len(self._newest)
        return Step(number * self._step, observations)

    def _due(self, number: int) -> float:
        since = self._now() - PATIENCE
        waits = (
            -math.inf if newest >= number else pace.wait
            for newest, pace in zip(self._newest, self.paces, strict=True)
            if pace.punctual_at + pace.extra > since
        )
        return max(self._sent_at(number) + max(waits, default=self._deadline), number * self._step)

    def _sent_at(self, number: int) -> float:
        return (number + -number % self._bundle * self.is_resting) * self._step


class ReplayAligner:
    """Loses nothing: a step waits for every array whose recording has not ended, as on files."""

    def __init__(self, arrays: int, time_after: Callable[[int], float]) -> None:
        self._time_after = time_after
        self._queues: list[deque[Observation]] = [deque() for _ in range(arrays)]
        self._taken = self._tracked = 0
        self._changes = Changes()
        self.received = [0] * arrays
        self.ended = [False] * arrays

    async def add(self, array: int, observation: Observation) -> None:
        await self._changes.until(lambda: len(self._queues[array]) < REPLAY_QUEUE)
        self._queues[array].append(observation)
        self.received[array] += 1
        self._changes.notify()

    async def end(self, array: int) -> None:
        """Say that the array's recording is over, and wait until all of it has been tracked."""
        self.ended[array] = True
        self._changes.notify()
        await self._changes.until(lambda: self._tracked >= self.received[array])

    async def take(self) -> list[Step]:
        """Wait for the next steps, the last ones having been tracked. Empty when all is over."""
        self._tracked = self._taken
        self._changes.notify()
        await self._changes.until(lambda: self._ready() or all(self.ended))
        steps = []
        for _ in range(min(self._ready(), REPLAY_BATCH)):
            self._taken += 1
            observations = [queue.popleft() if queue else None for queue in self._queues]
            steps.append(Step(self._time_after(self._taken), observations))
        self._changes.notify()
        return steps

    def _ready(self) -> int:
        lengths = [len(queue) for queue in self._queues]
        unfinished = (n for n, ended in zip(lengths, self.ended, strict=True) if not ended)
        return min(unfinished, default=max(lengths))
