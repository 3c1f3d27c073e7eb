"""Who has the floor."""

from collections.abc import Mapping

from roomtrack.events.kinds import Talker

# A murmur of assent lasts up to 0.6 s, and its talker stays active for half a second more.
CLAIM = 1.15  # s of being active that take a free floor
INTERRUPTION = 2.5  # s of talking over the holder that take it too
SILENCE = 3.0  # s after which a silent holder has given it up
ROUNDING = 1e-3  # s


class Floor:
    def __init__(self) -> None:
        self.holder: Talker | None = None
        self._heard_at = 0.0

    def step(self, time: float, speaking_since: Mapping[Talker, float]) -> bool:
        """Take when each active talker's turn began. True if the floor has changed hands."""
        before = self.holder
        held_since = speaking_since.get(before) if before else None
        claims = [
            (since, talker)
            for talker, since in speaking_since.items()
            if talker != before and _outlasts(time, since, held_since)
        ]
        if claims:
            self.holder = max(claims, key=lambda claim: claim[0])[1]
        if self.holder in speaking_since:
            self._heard_at = time
        elif time - self._heard_at + ROUNDING >= SILENCE:
            self.holder = None
        return self.holder != before


def _outlasts(time: float, since: float, held_since: float | None) -> bool:
    lasted = time - since + ROUNDING
    if held_since is None:
        return lasted >= CLAIM
    if since > held_since:
        return lasted >= INTERRUPTION
    return lasted >= CLAIM and time - held_since < CLAIM  # the holder has only just come back in
