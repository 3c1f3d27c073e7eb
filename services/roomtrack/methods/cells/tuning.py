"""The default method's tuned numbers. `python -m tools.fitting.numbers` searches and rewrites them.

Chances and decays are per step. Evidence is in nats.
"""

from typing import NamedTuple

from roomtrack.methods.cells.references import by_reference


@by_reference
class Tuning(NamedTuple):
    # The likelihood of a cell.
    sharpness_scale: float = 0.417  # the edge judges each cell alone, but they share echoes
    odds_scale: float = 1.32
    cell_share: float = 0.115  # of the cells that a speaking talker dominates
    masking: float = 0.501  # by which each rival lessens that
    rival_odds: float = 0.892  # that a cell is one rival's everywhere, against nobody's
    split_odds: float = 0.221  # that a cluster by itself hears one rival
    nearest_misses: float = 0.0428  # chance that the nearest cluster hears another than the rest
    hearing_falloff: float = 0.392  # the power of distance by which further ones hear less
    closest: float = 0.55  # m within which a small cluster's say fades, as any echo would fit
    seniority: float = 0.999  # share of a source's standing at which a rival counts half
    doubt_floor: float = 0.392  # bounds that standing, the odds of being real
    independence: float = 1.06  # of neighbouring cells

    # A step's bearing.
    aim_scale: float = 2.37
    aim_sharpness: float = 0.71  # over the likelihood's: a wider peak averages the echoes out
    doubling_spread: float = 0.312  # m; a cluster this wide has twice that aim
    curvature_scale: float = 0.866  # relative to the Gauss-Newton estimate
    doubtful_curvature: float = 0.544  # what remains of it in a cell that may not be the talker's
    chance_fit: float = 0.425  # of that, lost in a pair, where many cells fit by chance
    echo_leeway: float = 0.0906  # marks a place down where its echo would fit any sound
    blur_scale: float = 0.228  # of the prediction's variance, by which a cell's peak is widened
    half_trusted_evidence: float = 2.49
    leak_share: float = 0.18  # of a close, louder source's evidence, which may be its echo
    leak_reach: float = 0.457  # m
    step_bias_share: float = 0.756  # variance of a step's own error, over that of the lasting one

    # The lasting error of a bearing, at 2.5 m from a very small cluster.
    echo_turn: float = 0.0138  # rad
    echo_stretch: float = 0.03  # echoes also scale all of a cluster's delays
    mean_shrink: float = 0.0454
    halving_spread: float = 0.04  # m; a cluster this wide has half these errors
    distance_power: float = 0.363  # by which they grow
    wall_gain: float = 1.02  # how much larger they are right beside a wall
    bias_seconds: float = 5.32  # over which they change, as the head turns
    bias_walk: float = 1.46  # m, likewise

    # Motion.
    sway: float = 0.0405  # m/√s, of someone who is still
    walk_kick: float = 0.218  # m/s², the deviation of each step's acceleration
    turn_kick: float = 2.75
    drag: float = 0.00855
    get_up: float = 0.00263
    sit_down: float = 0.00326
    start_turn: float = 0.0268
    end_turn: float = 0.134
    change_posture: float = 0.00115
    gait_gain: float = 1.32  # the power of the likelihood that chooses between gaits
    born_standing: float = 0.196  # of those who are still
    born_walking: float = 0.313
    height_spread: float = 0.0872  # m, about the usual height of the seated or the standing
    height_seconds: float = 25.8  # over which a height is drawn back to that
    seat_stillness: float = 3.44  # times likelier still, for someone born in a known seat
    fidget: float = 0.0784  # m by which a seated talker moves between turns
    feedback: float = 0.0437  # of the judge's shift, which the filter takes on in each step

    # Births and deaths.
    birth_share: float = 0.8  # of the `threshold` setting
    look_share: float = 1.25  # of that, at which a grid point is examined
    hopeless_share: float = 0.55  # of that, below which its examination ends at once
    grid_turn: float = 0.0205  # rad by which the nearest grid point may miss a source
    grid_spread: float = 0.158  # m, likewise
    novelty_decay: float = 0.91
    echo_share: float = 0.0348  # of the sources' evidence, which their echoes lend to any place
    clatter_echo: float = 0.3  # how much of that counts where the source is not speech
    seat_discount: float = 0.55  # share of the threshold that a known seat is let off
    vigour_rate: float = 0.157
    half_present_vigour: float = 1.46
    heard_evidence: float = 0.963
    patience: float = 1.6  # s of silence after which a source is dropped
    same_place: float = 0.362  # m
    resolved_range: float = 2.7  # m; further off, sources are as close as their bearings make them
    proven_seconds: float = 0.6  # that let a source pass another there, and not be its twin
    proven_reality: float = 0.7  # the least that a proven source counts for against its rivals
    elbow_room: float = 0.494  # m about a sounding source within which no other is born
    outshines: float = 2.51  # times its vigour, at which a newborn there takes its place
    speaker_vigour: float = 0.5  # that it counts as having besides, while it is judged to speak

    # Truing up.
    tape_error: float = 0.025  # m
    yaw_error: float = 0.03  # rad
    place_bias_share: float = 0.834  # of the lasting error's variance, which stays with a place
    wall_error: float = 0.025  # m; far larger ones are allowed for
    least_contrast: float = 1.8  # of an echo's match, that chance gives after many runs
    chance_contrast: float = 2.0  # and how much more after one
    echo_azimuth_error: float = 0.012  # rad, however clear the echo
    echo_width_share: float = 0.35  # of its peak's width, that is added at a contrast 1 over chance
    echo_path_error: float = 0.015  # m
    walled_path_error: float = 0.06  # m more, where a wall right behind the cluster doubles it


class OneArray(NamedTuple):
    """What differs for directions, where no second array confirms or contradicts."""

    sharpness_scale: float = 0.45
    odds_scale: float = 1.63
    cell_share: float = 0.166
    masking: float = 0.337
    split_odds: float = 0.24
    seniority: float = 1.36
    aim_scale: float = 2.23
    blur_scale: float = 0.316
    echo_turn: float = 0.0211
    echo_stretch: float = 0.0489
    mean_shrink: float = 0.0412
    sway: float = 0.0543
    birth_share: float = 0.45
    look_share: float = 0.9
    novelty_decay: float = 0.878
    echo_share: float = 0.05
    leak_share: float = 0.198
    heard_evidence: float = 1.2
    same_place: float = 0.228
    elbow_room: float = 0.4


class Habits(NamedTuple):
    """How people come and go, for telling who a voice at some place is."""

    stranger_turns: float = 1.25  # a stranger is as likely as someone who has had so many turns
    turns_power: float = 0.796  # of someone's turns so far, in their odds of the next
    walkers: float = 0.296  # share of people
    seat_reach: float = 0.698  # m
    seat_inertia: float = 7.28  # s of earlier speech that a seat is averaged with
    seat_spread: float = 0.102  # m
    seat_seconds: float = 100.0  # of silence, over which a sitter comes to have perhaps moved
    seat_loyalty: float = 0.3  # chance that they are back in that seat, however long it has been
    sitter_moves: float = 0.00538  # chance that they move at once
    to_other_seat: float = 0.7  # of those who move
    stand_seconds: float = 2.54  # for which a walker stays where they stopped
    walk_spread: float = 0.366  # m/s at which a walker strays
    roamed_share: float = 0.1  # of the floor's area: the variance at which that stops
    overlap: float = 0.383  # s by which two turns of one person may seem to overlap
    continuity: float = 1.08  # nats for the person whom the same source just was
    moment: float = 1.5  # s within which a turn goes on from an earlier one
    same_spot: float = 0.35  # m, likewise
    swerve: float = 0.35  # m that they can be off at once
    walker_distance: float = 0.449  # m covered while speaking that make a walker
    stillness_seconds: float = 8.85  # of speaking from one spot, which halve the odds of a walker
    timbre_weight: float = 0.35  # of the log likelihood ratio from the spectrum's shape
    pitch_weight: float = 0.8
    sameness_weight: float = 0.9  # of either, where it is for one talker: noise makes all alike
    second_thoughts: float = 1.0  # nats that a change of id in mid-turn must gain
    conviction: float = 0.0635  # s for which the judge must be sure of a stranger
    twin_conviction: float = 0.707  # and so much longer right beside someone who speaks
    twin_reach: float = 0.487  # m
    naming_cost: float = 1.3  # nats more for a new id, until its owner has spoken a while
    naming_seconds: float = 0.747
    account_cost: float = 0.4  # nats more for each person in an account of the turns
    account_continuity: float = 2.6  # `continuity` there, where like snatches soon add up
