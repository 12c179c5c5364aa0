"""A long utterance is worked on a stretch at a time, with the result of the whole."""

from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from support.systems import adapted, chain_of

from qbkaldi.engine import labelling
from qbkaldi.methods import batches, chain
from qbkaldi.methods.fmllr import Fmllr
from qbkaldi.methods.map import Map
from qbkaldi.model.posteriors import Posteriors


def test_stretches_give_the_statistics_of_the_whole(system, speech, monkeypatch):
    methods = chain_of(system, Fmllr(min_count=10.0), Map())
    whole = adapted(methods, speech)
    monkeypatch.setattr(batches, "_FRAMES_AT_ONCE", 17)
    assert max(len(each.frames) for batch in batches.in_batches(speech) for each in batch) == 17
    parted = adapted(methods, speech)
    assert_allclose(parted.transform.matrix, whole.transform.matrix, atol=1e-4)
    assert_allclose(parted.model.mixtures.means, whole.model.mixtures.means, atol=1e-4)


def test_confidence_does_not_depend_on_the_stretches(system, monkeypatch):
    rng = np.random.default_rng(0)
    frames = np.sort(rng.integers(50, size=200, dtype=np.int32))
    ids = rng.integers(1, system.model.hmms.n_labels, size=200, dtype=np.int32)
    labels = Posteriors(60, frames, ids, rng.random(200, np.float32) / 4)
    labeller = chain_of(system, Map()).labeller
    whole = labeller.weighted_by_confidence(labels)
    monkeypatch.setattr(labelling, "_FRAMES_WEIGHTED_AT_ONCE", 7)
    parted = labeller.weighted_by_confidence(labels)
    for name, expected in vars(whole).items():
        assert_array_equal(getattr(parted, name), expected)


def test_the_gain_is_measured_on_the_start_of_a_long_utterance(system, speech, monkeypatch):
    methods = chain_of(system, Map())
    *others, last = speech[:5]
    start = replace(last, frames=last.frames[:20], posteriors=last.posteriors.first(20))
    expected = methods.update(methods.start(), [*others, start], measure=True).gain
    monkeypatch.setattr(chain, "_PROBED_FRAMES", 20)
    found = methods.update(methods.start(), [*others, last], measure=True).gain
    assert found.unseen == expected.unseen is not None
