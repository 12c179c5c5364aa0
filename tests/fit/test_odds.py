"""The weighing of fits, and the measure of how well phones are told apart."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.discrimination import PhoneTest
from qbkaldi.methods.fit.odds import Contest, doubts
from qbkaldi.stages.options import Options
from qbkaldi.stages.setup import Setup
from qbkaldi.stages.supervision import Supervision


def contests(fits, n_phones=20):
    decoys = np.linspace(-0.65, 0.65, 9) / np.sqrt(n_phones)
    return [Contest(fit, decoys, {}, n_phones, 1000.0) for fit in fits]


def test_one_fit_is_doubtful_among_high_ones_and_not_among_low_ones():
    matched = doubts(contests([0.05, 0.5, 0.6, 0.45, 0.55, 0.5, 0.6, 0.5]))
    mismatched = doubts(contests([0.05, 0.2, 0.25, 0.1, 0.15, 0.3, 0.2, 0.2]))
    assert matched[0] > 0.8 and matched[1:].max() < 0.01 and mismatched.max() < 0.2


def test_fits_around_zero_are_all_doubtful_once_there_are_enough():
    assert doubts(contests([0.0], n_phones=3))[0] < 0.35
    assert doubts(contests(np.linspace(-0.3, 0.3, 50), n_phones=3)).min() > 0.5


def test_a_lone_utterance_is_judged_by_the_level_of_its_corpus():
    lone = contests([0.1])
    assert (
        doubts(lone)[0]
        <= doubts(lone, corpus_level=0.2)[0]
        < 0.35
        < doubts(lone, corpus_level=0.5)[0]
    )


def test_another_transcript_that_fits_adds_to_the_doubt():
    plain = contests([0.2, 0.5, 0.6, 0.45, 0.55])
    rivalled = [replace(plain[0], rival_fits={1: 0.55, 2: 0.0}), *plain[1:]]
    assert doubts(plain)[0] < 0.35 < doubts(rivalled)[0]


def test_the_order_of_the_utterances_does_not_matter():
    given = contests(np.random.default_rng(0).uniform(-0.1, 0.6, 12))
    assert doubts(given[::-1])[::-1] == pytest.approx(doubts(given))


def test_blurring_the_phones_can_raise_the_likelihood_but_lowers_the_measure(in_demo):
    setup = Setup(Path("exp"), Path("lang"), Options({}), ())
    utterance = Supervision(setup.open_corpus(Path("data/adapt"))).utterance("deep-adapt01")
    model = setup.system.model
    frames = utterance.frames + 2 * utterance.frames.std(axis=0)
    sharp = Likelihoods(model)
    labels = setup.labeller.label(utterance, sharp)
    everywhere = np.ones((model.mixtures.n_gaussians, 1))
    blurred = Likelihoods(
        model.with_mixtures(means=everywhere * frames.mean(0), variances=everywhere * frames.var(0))
    )
    test = PhoneTest.of(utterance.frames, labels, setup.context)
    assert blurred.total(frames, labels) > sharp.total(frames, labels)
    assert 0 < test.score(blurred) < test.score(sharp) < 1
