"""The Python client of the voices service."""

import logging
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace

import grpc
import numpy as np

from roomtrack.core.messages import RATE
from roomtrack.core.voices import VoiceStep
from roomtrack.v1 import voices_pb2, voices_pb2_grpc
from roomtrack.v1.connection import VOICES_ADDRESS, Address, Credentials, ServiceError
from roomtrack.v1.voices import from_step

log = logging.getLogger(__name__)

RETRY_PAUSE = 0.2  # s
LONGEST_SILENCE = 1.0  # s that stand for a gap of any length


def hear(
    address: str = VOICES_ADDRESS,
    credentials: Credentials | None = None,
    *,
    id: int | None = None,
    zone: str | None = None,
) -> Iterator[VoiceStep]:
    """Everyone's voice, or those of one id or zone, from the first iteration on and for ever.

    Once the service has answered, a lost connection is made again and the next step marks the gap.
    A refusal, or no service at the start, raises ServiceError.
    """
    credentials, request = credentials or Credentials(), voices_pb2.HearRequest(id=id, zone=zone)
    has_answered = is_lost = False
    with credentials.channel(Address.parse(address)) as channel:
        while True:
            try:
                call = voices_pb2_grpc.VoicesStub(channel).Hear
                for step in map(from_step, call(request, metadata=credentials.metadata)):
                    yield replace(step, gap=step.gap or is_lost)
                    has_answered, is_lost = True, False
            except grpc.RpcError as error:
                problem = ServiceError(f"voices at {address}", error)
                if not (has_answered and problem.is_passing):
                    raise problem from None
                if not is_lost:
                    log.warning("%s Trying again.", problem)
            is_lost = True
            time.sleep(RETRY_PAUSE)


def mixed(steps: Iterable[VoiceStep]) -> Iterator[np.ndarray]:
    """One unbroken sound that keeps pace with the room: the turns added up, and silence between.

    A turn's first piece reaches back in time. It is given whole, and later silence is cut short.
    """
    waiting: dict[int, np.ndarray] = {}  # of the turns in progress, by id
    ended, owed, last = np.zeros(0, np.float32), 0, None
    for step in steps:
        owed += round(RATE * min(max(step.time - (last or step.time), 0), LONGEST_SILENCE))
        earlier, waiting, last = waiting, {}, step.time
        for piece in step.pieces:
            sound = np.append(earlier.pop(piece.was or piece.id, ended[:0]), piece.audio)
            if piece.last:
                ended = _added(ended, sound)
            else:
                waiting[piece.id] = sound
        ended = _added(ended, *earlier.values())  # those turns were cut off
        count = min(map(len, waiting.values()), default=max(owed, len(ended)))
        yield _added(np.zeros(count, np.float32), *(s[:count] for s in (ended, *waiting.values())))
        waiting = {id: sound[count:] for id, sound in waiting.items()}
        ended, owed = ended[count:], owed - count


def _added(*sounds: np.ndarray) -> np.ndarray:
    total = np.zeros(max(map(len, sounds)), np.float32)
    for sound in sounds:
        total[: len(sound)] += sound
    return total
