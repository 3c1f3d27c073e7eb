"""How people come and go. These are the guesses from which `roomtrack fit` searches."""

from typing import NamedTuple

from roomtrack.models.files import specification_of


class Habits(NamedTuple):
    starting_odds: float = 1.0  # that a track is someone speaking, from which a turn starts
    ending_odds: float = 0.4  # and below which it ends
    stranger_turns: float = 1.0  # a stranger is as likely as someone who has had so many turns
    turns_power: float = 0.8  # of someone's turns so far, in their odds of the next
    walkers: float = 0.3  # share of people
    seat_reach: float = 0.7  # m
    seat_inertia: float = 7.0  # s of earlier speech that a seat is averaged with
    seat_spread: float = 0.1  # m
    seat_seconds: float = 100.0  # of silence, over which a sitter comes to have perhaps moved
    seat_loyalty: float = 0.3  # chance that they are back in that seat, however long it has been
    sitter_moves: float = 0.005  # chance that they move at once
    to_other_seat: float = 0.7  # of those who move
    stand_seconds: float = 2.5  # for which a walker stays where they stopped
    walk_spread: float = 0.4  # m/s at which a walker strays
    roamed_share: float = 0.1  # of the floor's area: the variance at which that stops
    overlap: float = 0.4  # s by which two turns of one person may seem to overlap
    continuity: float = 1.0  # nats for the person whom the same track just was
    moment: float = 1.5  # s within which a turn goes on from an earlier one
    same_spot: float = 0.35  # m, likewise
    swerve: float = 0.35  # m that they can be off at once
    walker_distance: float = 0.5  # m covered while speaking that make a walker
    stillness_seconds: float = 9.0  # of speaking from one spot, which halve the odds of a walker
    timbre_weight: float = 0.5  # of the log likelihood ratio from the spectrum's shape
    pitch_weight: float = 0.8
    sameness_weight: float = 0.9  # of either, where it is for one talker: noise makes all alike
    second_thoughts: float = 1.0  # nats that a change of id in mid-turn must gain
    conviction: float = 0.05  # s for which the tracker must be sure of a stranger
    twin_conviction: float = 0.7  # and so much longer right beside someone who speaks
    twin_reach: float = 0.5  # m
    naming_cost: float = 1.0  # nats more for a new id, until its owner has spoken a while
    naming_seconds: float = 0.9
    account_cost: float = 0.4  # nats more for each person in an account of the turns
    account_continuity: float = 2.5  # `continuity` there, where like snatches soon add up


CHANCES = ("walkers", "seat_loyalty", "sitter_moves", "to_other_seat")
HABITS_MODEL = specification_of("habits", Habits)
