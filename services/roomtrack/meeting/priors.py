"""What is expected of people in a meeting."""

from typing import NamedTuple

from roomtrack.models.files import specification_of


class Priors(NamedTuple):
    """Costs and odds are natural logarithms. The values here are where the fit starts."""

    new_person_cost: float = -1.0
    brief_person_cost: float = 2.0  # more, for someone who says next to nothing
    brief_seconds: float = 3.0
    least_sure_seconds: float = 1.1  # of speech, to be a person at all
    doubtful_share: float = 0.2  # by which the rest of their utterances count towards that
    clear_remark_seconds: float = 0.8  # or one clear utterance that is this long
    turn_weight: float = 0.5  # of the prior on who speaks next
    most_likeness: float = 2.0  # some people sound alike, so likeness proves only so much
    walker_likeness: float = 6.0  # and so much more where people are known to move
    voice_weight: float = 2.5  # of the voices' log-likelihood ratio
    voice_growth: float = 0.15  # the power of the number of utterances, by which that grows
    same_track_odds: float = 1.0  # when the tracker, too, takes a move for one person's
    overlap_cost: float = 3.0  # per second of speaking from two places at once
    sitting_odds: float = 3.0  # above which neighbours in time at one seat are merged first
    handover_cost: float = 6.0  # for a seat to pass straight from one person to another
    place_error: float = 0.2  # m
    walker_error: float = 0.8  # m, between a walker's utterances that follow at once
    stray_share: float = 0.1  # of the shortest utterances, whose place means nothing
    restless_share: float = 0.002  # of people, who change places though nobody was seen to walk
    misplaced_seconds: float = 1.0  # of speech, over which a place becomes trustworthy
    break_restlessness: float = 24.0  # how much likelier people are to move while nobody speaks


PRIORS_MODEL = specification_of("meeting-priors", Priors)
