"""The times of recognised words, against those of a forced alignment of the same words."""

from contextlib import chdir
from dataclasses import replace

import pytest

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.engine.words import WordFinder
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.lexicon import without_position
from qbkaldi.model.segmentation import AlignedUtterance
from qbkaldi.stages.options import Options
from qbkaldi.stages.setup import Setup


@pytest.fixture(scope="module")
def setup(demo_system):
    return Setup(
        demo_system / "exp", demo_system / "lang", Options({}), graph=demo_system / "exp/graph"
    )


@pytest.fixture(scope="module")
def utterances(demo_system, setup):
    with chdir(demo_system):
        corpus = setup.open_corpus(demo_system / "data/test")
        return [Utterance(names[0], corpus.frames(names[0])) for names in corpus.speakers.values()]


def recognised(setup, frames):
    model = setup.system.model
    return setup.labeller.recognise("", Likelihoods(model).scores(frames), model, soft=True)


def without_marks(system):
    names = {phone: without_position(name) for phone, name in system.phones.names.items()}
    return replace(system, phones=replace(system.phones, names=names))


@pytest.mark.parametrize("told_by", ["marks", "lexicon"])
def test_words_have_the_times_of_their_forced_alignment(setup, utterances, told_by):
    system = {"marks": replace(setup.system, lexicon=None), "lexicon": without_marks(setup.system)}[
        told_by
    ]
    finder = WordFinder(system, setup.labeller.graph.words)
    for utterance in utterances:
        path = recognised(setup, utterance.frames)
        words = finder.words(path)
        texts = [word.text for word in words]
        forced = setup.labeller.align(replace(utterance, words=texts), Likelihoods(system.model))
        expected = AlignedUtterance(
            "", "", forced.labels, texts, forced.word_frames, setup.system
        ).words()
        assert [(word.text, word.frame, word.end) for word in words] == expected
        assert all(word.exact for word in words)
        assert path.word_frames.tolist() != [word.frame for word in words]


def test_without_marks_or_a_lexicon_the_times_are_said_to_be_only_near(setup, utterances):
    finder = WordFinder(
        replace(without_marks(setup.system), lexicon=None), setup.labeller.graph.words
    )
    words = finder.words(recognised(setup, utterances[0].frames))
    assert words
    assert not any(word.exact for word in words)


@pytest.mark.parametrize("marks", [True, False])
def test_a_path_that_stops_anywhere_has_words_within_its_frames(setup, utterances, marks):
    finder = WordFinder(
        setup.system if marks else without_marks(setup.system), setup.labeller.graph.words
    )
    frames = utterances[0].frames
    for n_frames in range(1, len(frames), 7):
        path = recognised(setup, frames[:n_frames])
        words = finder.words(path)
        assert len(words) == len(path.words)
        assert all(0 <= word.frame < word.end <= n_frames for word in words)
