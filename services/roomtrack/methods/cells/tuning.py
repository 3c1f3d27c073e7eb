"""The default method's tuned numbers. `python -m tools.fitting.numbers` searches and rewrites them.

Chances and decays are per step. Evidence is in nats.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    # The likelihood of a cell.
    sharpness_scale: float = 0.5  # the edge judges each cell alone, but they share echoes
    odds_scale: float = 1.01
    cell_share: float = 0.18  # of the cells that a speaking talker dominates
    rival_odds: float = 0.75  # that a cell is one rival's everywhere, against nobody's
    split_odds: float = 0.334  # that a cluster by itself hears one rival
    nearest_misses: float = 0.052  # chance that the nearest cluster hears another than the rest
    hearing_falloff: float = 0.6  # the power of distance by which further ones hear less
    closest: float = 0.644  # m within which a small cluster's say fades, as any echo would fit
    seniority: float = 0.7  # share of a source's standing at which a rival counts half
    doubt_floor: float = 0.3  # bounds that standing, the odds of being real
    independence: float = 0.923  # of neighbouring cells

    # A step's bearing.
    aim_scale: float = 3.37
    aim_sharpness: float = 0.65  # over the likelihood's: a wider peak averages the echoes out
    doubling_spread: float = 0.2  # m; a cluster this wide has twice that aim
    curvature_scale: float = 1.12  # relative to the Gauss-Newton estimate
    doubtful_curvature: float = 0.289  # what remains of it in a cell that may not be the talker's
    blur_scale: float = 0.336  # of the prediction's variance, by which a cell's peak is widened
    half_trusted_evidence: float = 2.07
    leak_share: float = 0.146  # of a close, louder source's evidence, which may be its echo
    leak_reach: float = 0.569  # m
    step_bias_share: float = 1.06  # variance of a step's own error, over that of the lasting one

    # The lasting error of a bearing, at 2.5 m from a very small cluster.
    echo_turn: float = 0.022  # rad
    echo_stretch: float = 0.06  # echoes also scale all of a cluster's delays
    mean_shrink: float = 0.04
    halving_spread: float = 0.054  # m; a cluster this wide has half these errors
    distance_power: float = 0.55  # by which they grow
    wall_gain: float = 0.706  # how much larger they are right beside a wall
    bias_seconds: float = 5.76  # over which they change, as the head turns
    bias_walk: float = 1.58  # m, likewise

    # Motion.
    sway: float = 0.03  # m/√s, of someone who is still
    walk_kick: float = 0.238  # m/s², the deviation of each step's acceleration
    turn_kick: float = 2.39
    drag: float = 0.0103
    get_up: float = 0.00266
    sit_down: float = 0.00471
    start_turn: float = 0.0245
    end_turn: float = 0.142
    change_posture: float = 0.001
    gait_gain: float = 1.3  # the power of the likelihood that chooses between gaits
    born_standing: float = 0.25  # of those who are still
    born_walking: float = 0.301
    height_spread: float = 0.12  # m, about the usual height of the seated or the standing
    height_seconds: float = 18.0  # over which a height is drawn back to that
    seat_stillness: float = 4.0  # times likelier still, for someone born in a known seat
    fidget: float = 0.0578  # m by which a seated talker moves between turns

    # Births and deaths.
    birth_share: float = 0.5  # of the `threshold` setting
    look_share: float = 0.9  # of that, at which a grid point is examined
    grid_turn: float = 0.035  # rad by which the nearest grid point may miss a source
    grid_spread: float = 0.18  # m, likewise
    novelty_decay: float = 0.904
    echo_share: float = 0.0583  # of the sources' evidence, which their echoes lend to any place
    seat_discount: float = 0.414  # share of the threshold that a known seat is let off
    vigour_rate: float = 0.161
    half_present_vigour: float = 1.05
    heard_evidence: float = 1.51
    patience: float = 1.6  # s of silence after which a source is dropped
    same_place: float = 0.28  # m
    elbow_room: float = 0.4  # m about a sounding source within which no other is born
    outshines: float = 2.5  # times its vigour, at which a newborn there takes its place

    # Truing up.
    tape_error: float = 0.025  # m
    yaw_error: float = 0.03  # rad
    place_bias_share: float = 0.9  # of the lasting error's variance, which stays with a place


class Habits(NamedTuple):
    """How people come and go, for telling who a voice at some place is."""

    stranger_turns: float = 1.5  # a stranger is as likely as someone who has had so many turns
    turns_power: float = 0.6  # of someone's turns so far, in their odds of the next
    walkers: float = 0.25  # share of people
    seat_reach: float = 0.5  # m
    seat_inertia: float = 8.0  # s of earlier speech that a seat is averaged with
    seat_spread: float = 0.14  # m
    seat_seconds: float = 400.0  # of silence, over which a sitter comes to have perhaps moved
    seat_loyalty: float = 0.55  # chance that they are back in that seat, however long it has been
    sitter_moves: float = 0.01  # chance that they move at once
    to_other_seat: float = 0.5  # of those who move
    stand_seconds: float = 4.0  # for which a walker stays where they stopped
    walk_spread: float = 0.35  # m/s at which a walker strays
    roamed_share: float = 0.12  # of the floor's area: the variance at which that stops
    overlap: float = 0.4  # s by which two turns of one person may seem to overlap
    continuity: float = 1.5  # nats for the person whom the same source just was
    swerve: float = 0.3  # m that they can be off at once
    walker_distance: float = 0.9  # m covered while speaking that make a walker
    voice_weight: float = 1.0
    second_thoughts: float = 1.0  # nats that a change of id in mid-turn must gain
    naming_cost: float = 2.0  # nats more for a new id, until its owner has spoken a while
    naming_seconds: float = 0.8
