"""Placing boundaries in made-up speech, whose true boundaries are known."""

from dataclasses import replace
from itertools import zip_longest

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter, sosfilt

from qbkaldi.frontends.detail import band_powers
from qbkaldi.methods.boundaries.cues import Clip, Cues
from qbkaldi.methods.boundaries.layout import Inventory
from qbkaldi.methods.boundaries.pauses import with_edge_pauses, without_false_pauses
from qbkaldi.methods.boundaries.placing import learn_sounds
from qbkaldi.model.analysis import Wave
from qbkaldi.model.timing import FINE_STEP, PAUSE, Timing
from qbkaldi.stages.alignment.placer import Placer, Versions

BANDS = {"a": (600, 1400), "i": (1900, 2800), "m": (100, 450), "s": (3000, 3900)}
INVENTORY = Inventory([*BANDS, "t"])


def timing_of(phones, ends):
    return Timing(list(phones), np.array(ends, float), np.zeros(len(phones), bool))


def utterance(rng, rate=16000, n_phones=12):
    """Each phone is noise in a band of its own."""
    names = list(BANDS)
    phones = [
        PAUSE,
        *(names[place % 4] for place in np.cumsum(rng.integers(1, 4, n_phones))),
        PAUSE,
    ]
    pieces = []
    for phone in phones:
        noise = rng.normal(size=round(rng.uniform(0.07, 0.16) * rate))
        if phone:
            noise += 300 * sosfilt(butter(2, BANDS[phone], "band", fs=rate, output="sos"), noise)
        pieces.append(10 * noise)
    ends = np.cumsum([len(piece) for piece in pieces]) / rate
    return Clip(timing_of(phones, ends), band_powers(Wave(np.concatenate(pieces), rate)))


def moved(clip, shifts):
    return replace(clip, timing=clip.timing.with_ends(clip.timing.ends + shifts))


def blurred(clips, rng):
    """As an aligner has them: early, and on no exact time."""
    return [moved(clip, rng.normal(-0.015, 0.015, len(clip.timing.ends))) for clip in clips]


def placed(clips, corrections=()):
    """`corrections` are of the first clips."""
    versions = [Versions(*pair) for pair in zip_longest(clips, corrections)]
    clips = [each.best for each in versions]
    placer = Placer(INVENTORY, True, learn_sounds([clips], INVENTORY)).taught([versions])
    return [timed.timing for timed in placer.timed(("", clip) for clip in clips)]


def errors(timings, truths):
    pairs = zip(timings, truths, strict=True)
    return np.concatenate([timing.ends[:-1] - truth.timing.ends[:-1] for timing, truth in pairs])


@pytest.mark.parametrize("rate", [8000, 11025, 16000, 44100])
def test_the_fastest_change_is_at_the_time_of_a_change_at_any_rate(rate):
    times = np.arange(4 * rate) / rate
    samples = 1000 * np.sin(2 * np.pi * np.where(times < 3.5, 1000, 1500) * times)
    samples += np.random.default_rng(0).normal(0, 100, len(times))
    clip = Clip(timing_of("a", [4.0]), band_powers(Wave(samples, rate)))
    assert Cues.of([clip]).change.argmax() == round(3.5 / FINE_STEP)


def test_boundaries_move_to_where_the_sound_changes():
    rng = np.random.default_rng(1)
    truths = [utterance(rng) for _ in range(15)]
    found = errors(placed(blurred(truths, rng)), truths)
    assert abs(found).mean() < 0.004


def test_one_short_utterance_gains_too():
    rng = np.random.default_rng(2)
    truths = [utterance(rng, n_phones=6)]
    first = blurred(truths, rng)
    assert (
        abs(errors(placed(first), truths)).mean()
        < abs(errors([first[0].timing], truths)).mean() / 2
    )


@pytest.mark.parametrize("n_samples", [1, 100, 16000])
def test_digital_silence_leaves_every_phone_some_time(n_samples):
    ends = np.array([1, 2, 3]) / 3 * n_samples / 16000
    clip = Clip(
        with_edge_pauses(timing_of("ams", ends)), band_powers(Wave(np.zeros(n_samples), 16000))
    )
    (timing,) = placed([clip])
    assert [phone for phone in timing.phones if phone] == list("ams")
    assert (timing.ends > timing.starts).all()
    assert timing.seconds == pytest.approx(ends[-1])


def test_a_habit_of_the_corrections_is_carried_to_boundaries_of_its_kind_alone():
    rng = np.random.default_rng(3)
    truths = [utterance(rng) for _ in range(30)]
    begins_s = [np.append(np.array(clip.timing.phones[1:]) == "s", False) for clip in truths]
    corrected = [
        replace(moved(truths[at], 0.02 * begins_s[at]), is_settled=True) for at in range(15)
    ]
    found = errors(placed(blurred(truths, rng), corrected)[15:], truths[15:])
    of_habit = np.concatenate([flags[:-1] for flags in begins_s[15:]])
    assert np.median(found[of_habit]) == pytest.approx(0.02, abs=0.004)
    assert abs(np.median(found[~of_habit])) < 0.002


def test_nothing_is_learnt_from_a_clip_that_is_not_trusted():
    rng = np.random.default_rng(4)
    clips = [utterance(rng) for _ in range(4)]
    wrong = replace(clips[0].timing, phones=[PAUSE, *"t" * 12, PAUSE])
    sounds = learn_sounds([[*clips, replace(clips[0], timing=wrong, is_trusted=False)]], INVENTORY)
    rows = sounds.phone_offsets.reshape(len(INVENTORY.kinds), -1)[
        INVENTORY.numbers(timing_of("ta", [1, 2]))
    ]
    assert not rows[0].any()
    assert rows[1].any()


def test_the_ends_of_a_vague_stretch_stay():
    rng = np.random.default_rng(5)
    clips = blurred([utterance(rng) for _ in range(5)], rng)
    clips[0].timing.vague[4] = True
    first = clips[0].timing.ends
    ends = placed(clips)[0].ends
    assert_allclose(ends[3:5], first[3:5])
    assert not np.isclose(ends[5], first[5])


@pytest.mark.parametrize(
    ("phones", "pause", "ends"),
    [
        ("a m", 0.04, [0.12, 0.3]),
        ("a m", 0.06, [0.1, 0.16, 0.3]),
        ("a t", 0.09, [0.1, 0.3]),
        ("t a", 0.09, [0.19, 0.3]),
        ("a t", 0.11, [0.1, 0.21, 0.3]),
    ],
)
def test_a_short_pause_goes_to_a_stop_or_to_both_neighbours(phones, pause, ends):
    timing = timing_of([phone.strip() for phone in phones], [0.1, 0.1 + pause, 0.3])
    timing = replace(timing, words=[("one", 0, 1), ("two", 2, 3)])
    tidied, _ = without_false_pauses(with_edge_pauses(timing), INVENTORY)
    assert_allclose(tidied.ends, ends)
    assert [tidied.phones[first:end] for _, first, end in tidied.words] == [
        [phones[0]],
        [phones[2]],
    ]
