"""The tracker's sources as the people see them."""

from math import log

from roomtrack.methods.bernoulli.fusion.sources import Sources
from roomtrack.methods.bernoulli.people.turns import Sighting

LEAST_CHANCE = 0.05
HALF_CLEAR = 8.0  # nats


def sightings_of(
    sources: Sources | None, any_sound: bool = False, doubt: float = 0.0
) -> list[Sighting]:
    """Those that may be speaking. `doubt` is taken off their log odds."""
    if sources is None:
        return []
    chances = (sources.existence * sources.active * (1 if any_sound else sources.speech)).tolist()
    claims = (sources.existence * sources.sounding * sources.evidence.clip(0)).tolist()
    found, total = [], sum(claims) + 1e-9
    for k, (chance, claim) in enumerate(zip(chances, claims, strict=True)):
        if chance > LEAST_CHANCE:
            sighting = Sighting(
                sources.labels.item(k),
                log(chance / (1 - chance + 1e-6)) - doubt,
                sources.positions[k],
                sources.velocities[k],
                sources.covariances[k],
                sources.still.item(k),
                sources.sounding.item(k) > 0.3,
                sources.evidence.item(k),
                (claim / total) ** 2 * claim / (claim + HALF_CLEAR),
                sources.voices,
                sources.hears[k],
            )
            found.append(sighting)
    return found
