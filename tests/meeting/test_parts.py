"""The pieces, against closed forms and made-up evidence."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import cholesky_banded
from scipy.signal import lfilter
from scipy.stats import multivariate_t

from roomtrack.meeting import paths, voice
from roomtrack.meeting.echoes import without_echoes
from roomtrack.meeting.mixture import share_out
from roomtrack.meeting.models import MeetingModels
from roomtrack.meeting.network import speech_log_odds, ties_between
from roomtrack.meeting.people import gather
from roomtrack.meeting.posts import Post
from roomtrack.meeting.sightings import Sighting
from roomtrack.meeting.spectra import Framing
from roomtrack.meeting.utterances import Utterance
from roomtrack.meeting.voice import DEGREES_OF_FREEDOM, Voice

MODELS = MeetingModels.load()


def complex_noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)).astype(np.complex64)


@given(st.sampled_from([Framing(512, 256), Framing(1024, 256)]), st.integers(2000, 5000))
def test_spectra_turn_back_into_the_sound(framing, samples):
    sound = np.random.default_rng(samples).standard_normal((1, samples), np.float32)
    again = framing.synthesise(framing.analyse(sound)[:, 0])
    assert again[512 : samples - 768] == pytest.approx(sound[0, 512:-768], abs=1e-4)


def test_frames_between_samples_follow_a_delay():
    framing, phases = Framing(1024, 256), 0.9 * np.arange(8000)[None]
    late = framing.analyse_at(np.sin(phases - 0.9 * 3.4, dtype="f"), 256 * np.arange(4, 20) + 3.4)
    assert (
        np.abs(late - framing.analyse(np.sin(phases, dtype="f"))[..., 4:20]).max() < 0.5
    )  # of 256


def test_masks_and_scatter_are_those_of_the_angular_gaussian():
    rng = np.random.default_rng(0)
    cells, roots = complex_noise(rng, 2, 4, 300), complex_noise(rng, 2, 3, 4, 8)
    shapes, weights = roots @ roots.conj().swapaxes(2, 3), rng.random((3, 300))
    weights[0, :200] = 0
    masks, scatter = share_out(cells, shapes, weights)
    forms = np.einsum("bmt,bkmn,bnt->bkt", cells.conj(), np.linalg.inv(shapes), cells).real
    expected = weights / np.linalg.det(shapes).real[..., None] / forms**4
    expected /= expected.sum(axis=1, keepdims=True)
    assert masks == pytest.approx(expected, abs=2e-3)
    sums = np.einsum("bkt,bmt,bnt->bkmn", expected / forms, cells, cells.conj())
    sums *= (expected.sum(axis=2) / np.einsum("bkmm->bk", sums))[..., None, None]
    assert scatter == pytest.approx(sums, abs=0.05)


def test_a_predictable_echo_is_removed():
    dry = complex_noise(np.random.default_rng(0), 1, 2, 4000)
    wet = lfilter([1], [1, 0, 0, -0.7j], dry).astype(np.complex64)
    found = without_echoes(wet, np.ones((1, 4000), np.float32), (2, 3))
    assert np.std(found - dry) < 0.05 * np.std(wet - dry)


@pytest.mark.parametrize("hertz", [85, 140, 230, 380])
def test_pitch_is_found_in_noise(hertz):
    phases = 2 * np.pi * hertz * np.arange(8000) / 16000
    sound = sum(np.sin(k * phases) / k for k in range(1, 15))
    sound += 0.5 * np.random.default_rng(0).standard_normal(8000)
    shares = voice.pitch_classes(sound.astype(np.float32)).sum(axis=0)
    found = 70 * 6 ** (np.average(np.arange(12), weights=shares) / 11)
    assert found == pytest.approx(hertz, rel=0.02)


def log_odds(cues, places, watched):
    apart = abs(np.subtract.outer(places, places)) + np.diag(np.full(len(places), np.inf))
    ties = ties_between(np.repeat(apart[..., None], cues.shape[1], axis=2), watched)
    return speech_log_odds(MODELS.turns, cues, ties)


def test_a_post_is_judged_by_the_watched_posts_round_it_in_any_order():
    inputs = len(MODELS.turns["first"]) - 1
    cues, places = np.random.default_rng(0).random((3, 50, inputs)), np.array([0, 0.5, 2])
    watched = np.ones((3, 50), bool)
    together, two = log_odds(cues, places, watched), log_odds(cues[:2], places[:2], watched[:2])
    assert_allclose(log_odds(cues[::-1], places[::-1], watched)[::-1], together, atol=1e-4)
    assert abs(together[:2] - two).mean() > 0.05
    assert_allclose(log_odds(cues, np.array([0, 0.5, 50]), watched)[:2], two, atol=1e-4)
    watched[2] = False
    assert_allclose(log_odds(cues, places, watched)[:2], two, atol=1e-4)


def sighting(start, end, first, last=None, noise=0.0):
    times = np.arange(start, end, 0.1)
    places = np.linspace([*first, 1.3], [*(last or first), 1.3], len(times))
    places += np.random.default_rng(0).normal(0, noise, places.shape)
    return Sighting(int(start), start, end, times + paths.TRACKER_LAG, places, last is not None)


def said(script):
    """Utterances from (who, start, place). The voices are as unlike as most people's are."""
    spread = np.sqrt(MODELS.voices["speakers"])
    rng = np.random.default_rng(1)
    voices = {who: spread * rng.choice([-1, 1], len(spread)) for who, _, _ in script}
    seats = {
        place: Post([sighting(start, start + 3, place) for _, start, at in script if at == place])
        for _, _, place in script
    }
    return {
        Utterance(
            seats[place],
            start,
            start + 3,
            Voice(2.5, 2.5 * np.append(voices[who], 0.1), MODELS.voices),
            2.8,
        ): who
        for who, start, place in script
    }


def names(script, count=None):
    spoken = said(script)
    return [
        "".join(spoken[each] for each in own)
        for own in gather(list(spoken), 20, count, MODELS.priors)
    ]


def test_people_are_known_again_after_swapping_seats():
    before = [(who, 7 * n + 3.5 * i, (i, 1)) for n in range(4) for i, who in enumerate("ab")]
    after = [(who, 150 + 7 * n + 3.5 * i, (i, 1)) for n in range(4) for i, who in enumerate("ba")]
    assert names(before + after) == ["a" * 8, "b" * 8]


def test_someone_seen_to_walk_is_one_person_through_silent_walks():
    walker = [("w", 10 * n, place) for n, place in enumerate([(0, 0), (1, 1), (3, 3), (0, 0.3)])]
    spoken = said(walker + [("s", 10 * n + 4, (5, 5)) for n in range(4)])
    first, *rest = spoken
    walk = replace(first, post=Post([sighting(0, 3, (0, 0), (3, 3))]))
    people = gather([walk, *rest], 20, None, MODELS.priors)
    assert ["".join(spoken.get(each, "w") for each in own) for own in people] == ["wwww", "ssss"]


def test_someone_who_speaks_once_from_a_new_seat_is_new_though_they_sound_alike():
    script = [*(("a", 8 * n, (0, 0)) for n in range(5)), ("a", 45, (2, 0))]
    assert names(script) == ["aaaaa", "a"]


def test_a_seat_does_not_pass_back_and_forth_on_a_doubtful_voice():
    spoken = said([(who, 8 * n + 4 * i, (1, 1)) for n in range(3) for i, who in enumerate("ab")])
    first = next(iter(spoken)).voice.total

    def people(share, priors):
        """Every other utterance has this share of another voice."""
        totals = [first + share * (each.voice.total - first) for each in spoken]
        heard = [
            replace(u, voice=Voice(2.5, t, MODELS.voices))
            for u, t in zip(spoken, totals, strict=True)
        ]
        return len(gather(heard, 20, None, priors))

    careless = MODELS.priors._replace(handover_cost=0)
    share = next(each for each in np.arange(0, 3, 0.1) if people(each, careless) == 2)
    assert people(share, MODELS.priors) == 1
    assert people(5, MODELS.priors) == 2


def test_voices_are_compared_as_by_scipys_multivariate_t():
    model, rng = MODELS.voices, np.random.default_rng(0)
    speakers, (room, place, mood, words, _) = model["speakers"], model["nuisances"]
    pair = 4 * rng.standard_normal((2, len(speakers)))
    whole = np.diag(speakers + room + place + mood + words / 2)

    def density(shared):
        both = np.block([[whole, np.diag(shared)], [np.diag(shared), whole]])
        return multivariate_t(shape=both, df=DEGREES_OF_FREEDOM).logpdf(pair.ravel())

    one, other = (Voice(2.0, 2 * np.append(each, 0), model) for each in pair)
    ratio = density(speakers + room) - density(0 * speakers + room)
    assert one.likeness(other, moved=True) == pytest.approx(model["trust"] * ratio)


def test_a_stated_number_of_people_is_kept_to():
    script = [(who, 11 * n + 3.5 * i, (i, 1)) for n in range(3) for i, who in enumerate("abc")]
    assert [len(names(script, count)) for count in (None, 1, 2, 4)] == [3, 1, 2, 4]


def test_a_path_is_closer_to_the_truth_than_its_rows_and_has_no_lag():
    seen = sighting(1, 7, (1, 1), (5, 3), noise=0.1)
    path = paths.smooth_path(
        [Utterance(Post([seen]), 1, 7, Voice(0, np.zeros(1), MODELS.voices), 6)]
    )
    times = np.arange(2, 6, 0.1)
    true = np.array([1, 1]) + np.outer((times - 1) / 5.9, [4, 2])
    assert np.abs(path.at(times)[:, :2] - true).mean() < 0.04


def test_a_paths_variances_are_the_diagonal_of_the_inverse():
    bands = paths._precision(np.random.default_rng(0).random(12), np.full(11, 0.3))
    lower = sum(np.diag(band[: 12 - offset], -offset) for offset, band in enumerate(bands))
    expected = np.diag(np.linalg.inv(lower + np.tril(lower, -1).T))
    assert paths._variances(cholesky_banded(bands, lower=True)) == pytest.approx(expected)
