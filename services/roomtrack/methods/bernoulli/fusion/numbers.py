"""The tracker's tuned numbers. These are the guesses from which `roomtrack fit` searches.

Evidence is a log likelihood ratio, in nats. Rates are per second.
"""

from typing import NamedTuple

from roomtrack.models.files import specification_of


class Numbers(NamedTuple):
    # The likelihood of a cell.
    sharpness_scale: float = 0.37  # the edge judges each cell alone, but they share echoes
    odds_scale: float = 0.63
    cell_share: float = 0.23  # of the cells, that a talker dominates
    masking: float = 0.57  # by which each rival lessens that
    rival_odds: float = 1.8  # that a cell is one rival's at every cluster, against nobody's
    split_odds: float = 0.32  # that a cluster by itself hears one rival
    nearest_misses: float = 0.14  # chance that the nearest cluster hears another than the rest do
    hearing_falloff: float = 0.47  # the power of distance by which further ones hear less
    closest: float = 0.62  # m within which a small cluster counts less, as any echo would fit
    half_present_evidence: float = 5.7  # at which a track counts half as a rival
    twin_reach: float = 0.47  # m within which the lesser of two tracks is no rival to the other
    rival_floor: float = 0.31  # what a track that hardly exists still counts for, against a birth

    # A step's bearings.
    bearing_weight: float = 3.6
    doubling_spread: float = 0.46  # m; a cluster this wide has twice that
    step_error: float = 0.0038  # rad, below which no step's error falls
    curvature_scale: float = 1.3  # relative to the Gauss-Newton estimate
    chance_fit: float = 0.44  # of that, lost in a pair, where many cells fit by chance
    mean_shrink: float = 0.032  # of the delays at a very small cluster, far away
    wall_push: float = 0.067  # rad, from a wall right behind such a cluster
    bearing_sharpness: float = 0.57  # over the likelihood's: a wider peak averages the echoes out
    doubtful_curvature: float = 0.46  # what remains in a cell that may not be the talker's
    blur_scale: float = 0.24  # of the prediction's variance, by which a cell's peak is widened
    half_sounding_evidence: float = 2.2  # at which a track's bearings count half
    first_look_spread: float = 0.13  # m by which peaks are widened, to find where a track has gone

    # The lasting error of a bearing, at 2.5 m from a very small cluster.
    echo_turn: float = 0.025  # rad
    echo_stretch: float = 0.028  # echoes also scale all of a cluster's delays
    halving_spread: float = 0.036  # m; a cluster this wide has half these errors
    distance_power: float = 0.31  # by which they grow
    wall_gain: float = 0.48  # how much larger they are right beside a wall
    bias_seconds: float = 4.8  # over which they change, as the head turns
    bias_walk: float = 1.5  # m, likewise
    tape_error: float = 0.022  # m
    yaw_error: float = 0.023  # rad
    tilt_error: float = 0.016  # rad
    size_error: float = 0.026  # as a share of a cluster's delays
    place_height_spread: float = 0.21  # m, about the middle of the mouths' range
    place_error_share: float = 0.84  # of the lasting error's variance, which stays with a place
    long_pair_error: float = 0.087  # m, of the position that long pairs give in a step

    # The walls' echoes.
    least_contrast: float = 2.0  # of a match over the mean, from which it is taken for an echo
    chance_contrast: float = 6.5  # more, over the number of matches
    echo_azimuth_error: float = 0.018  # rad
    echo_width_share: float = 0.24  # of the match's width that is added, for a faint one
    echo_path_error: float = 0.021  # m
    walled_path_error: float = 0.072  # m more, for a cluster right beside a wall
    wall_error: float = 0.028  # m

    # Motion.
    sway: float = 0.049  # m/√s, of someone who is still
    walk_noise: float = 0.061  # m/s/√s
    turn_noise: float = 0.84
    get_up_rate: float = 0.043
    stop_rate: float = 0.17
    start_turn_rate: float = 0.48
    end_turn_rate: float = 1.9
    posture_rate: float = 0.015
    height_spread: float = 0.12  # m, about the usual height of the seated or the standing
    height_seconds: float = 26.0  # over which a height is drawn back to that

    # Birth and merging.
    birth_evidence: float = 2.1  # that a grid point needs for a Bernoulli to be born there
    echo_share: float = 0.041  # of the tracks' evidence, which their echoes lend to any place
    birth_gap: float = 0.32  # m from a track, within which none is born
    merge_within: float = 0.38  # m
    resolved_range: float = 3.4  # m; further off, tracks are as close as their bearings make them
    grid_error: float = 0.17  # m by which the nearest grid point may miss a source
    born_walking: float = 0.18  # chance
    born_standing: float = 0.15  # chance, for those who are still
    born_elsewhere: float = 0.061  # chance, for those, of any other height
    seat_evidence: float = 1.5  # that a known seat adds to its grid points
    seat_stillness: float = 3.3  # times likelier still, for someone born in a known seat
    fidget: float = 0.12  # m by which a seated talker moves between turns


CHANCES = ("cell_share", "nearest_misses", "rival_floor", "chance_fit", "echo_share")
CHANCES += ("born_walking", "born_standing", "born_elsewhere")  # type: ignore[assignment]
NUMBERS_MODEL = specification_of("tracker-numbers", Numbers)
