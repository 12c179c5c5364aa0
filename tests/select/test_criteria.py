"""The counts and the criteria, against plain versions."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.systems import TOPOLOGIES, case_speech, case_system, rows

from qbkaldi.engine.labelling import SearchSettings
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.kaldi.system import KaldiFormat
from qbkaldi.methods.selection.choice import Budget, ChoiceSettings, Chooser
from qbkaldi.methods.selection.contents import Contents
from qbkaldi.methods.selection.divergence import divergences, error_distribution
from qbkaldi.methods.selection.inventory import Inventory
from qbkaldi.methods.selection.listening import Hearing, listen, missed
from qbkaldi.methods.selection.phone_loop import PhoneLoop
from qbkaldi.methods.selection.uncertainty import Uncertainty
from qbkaldi.model.arrays import offsets_of
from qbkaldi.model.cohort import Strengths
from qbkaldi.model.pronunciations import pronounced


@pytest.fixture(scope="module")
def inventory(demo_system):
    return Inventory.of(KaldiFormat().read_system(demo_system / "exp", demo_system / "lang"))


def phones_of(sentences, inventory):
    lexicon, sentences = inventory.system.lexicon, [sentence.split() for sentence in sentences]
    words = np.array([lexicon.words[word] for sentence in sentences for word in sentence])
    return pronounced(lexicon, words, offsets_of(list(map(len, sentences))))


def contents_of(sentences, inventory):
    return Contents.of(*phones_of(sentences, inventory), inventory)


def hearing_of(inventory, **counts):
    """Each keyword is a sound, with (wrong, said)."""
    wrong, said = np.array([counts.get(name, (0, 0)) for name in inventory.names]).T
    return replace(Hearing.empty(inventory), said=said, wrong=wrong)


def chosen(sentences, inventory, hearing, budget, **settings):
    chooser = Chooser(
        contents_of(sentences, inventory), inventory, Strengths(), ChoiceSettings(**settings)
    )
    return [
        sentences[place]
        for place in chooser.choose(hearing, np.zeros(len(sentences), np.int64), budget)
    ]


def test_every_word_gets_a_pronunciation_that_the_lexicon_lists(shared):
    task = shared / "speechocean"
    inventory = Inventory.of(KaldiFormat().read_system(task / "exp/mono", task / "data/lang"))
    listed = {
        tuple(line.split()) for line in (task / "data/dict/lexicon.txt").read_text().splitlines()
    }
    words = sorted({word for word, *phones in listed if phones != ["SIL"]})
    phones, offsets = phones_of(words, inventory)
    for word, own in zip(words, np.split(inventory.sounds[phones], offsets[1:-1]), strict=True):
        assert (word, *(inventory.names[sound] for sound in own)) in listed


def test_tied_states_are_those_of_the_contexts_across_words_but_not_across_sentences(inventory):
    sentences, system = ["bad ship bad", "noon", "ten dog"], inventory.system
    phones, offsets = phones_of(sentences, inventory)
    expected, silence = np.zeros((3, system.model.mixtures.n_pdfs)), system.lexicon.optional_silence
    for row, own in zip(expected, np.split(phones, offsets[1:-1]), strict=True):
        line = [silence, *own.tolist(), silence]
        for place, state in np.ndindex(len(own), 3):
            row[system.model.context.pdf(tuple(line[place : place + 3]), state)] += 1
    contents = contents_of(sentences, inventory)
    assert_array_equal(contents.visits.toarray(), expected)
    assert contents.sounds[0, inventory.names.index("AE")] == 2 and contents.sounds.sum(
        axis=1
    ).tolist() == [9, 3, 6]


def test_substitutions_and_deletions_are_charged_to_what_was_said():
    assert missed(np.array([1, 2, 3, 4, 5, 6, 7]), np.array([9, 1, 2, 8, 4, 5, 7])) == [2, 5]


def test_the_divergence_is_the_papers_with_its_delta(inventory, demo_system):
    contents = contents_of(
        [" ".join(words) for words in rows(demo_system / "data/test/text").values()], inventory
    )
    hearing = hearing_of(inventory, T=(3000, 4000), N=(100, 1000), D=(500, 1000), P=(400, 2000))
    seen, errors = hearing.said > 0, error_distribution(hearing)
    rates = hearing.wrong[seen] / hearing.said[seen]
    assert_allclose(errors[seen], rates / rates.sum(), rtol=0.01)
    counts = np.maximum(contents.sounds.toarray()[:, seen].astype(float), 1e-25)
    shares = counts / counts.sum(axis=1, keepdims=True)
    assert_allclose(
        divergences(contents, errors),
        (shares * np.log(shares / errors[seen])).sum(axis=1),
        atol=1e-9,
    )


@pytest.mark.parametrize("wrong", [0, 3])
def test_sounds_never_seen_or_never_wrong_do_not_break_the_divergence(inventory, wrong):
    hearing = hearing_of(inventory, B=(wrong, 5), AE=(0, 5), D=(wrong, 5))
    found = divergences(contents_of(["bad", "bat", "noon"], inventory), error_distribution(hearing))
    assert 0 <= found[0] + 1e-12 < found[1] < found[2] == np.inf
    assert chosen(["noon", "bat", "bad"], inventory, hearing, Budget(3), criterion="kl") == [
        "bad",
        "bat",
        "noon",
    ]


def test_the_fall_is_that_of_the_posterior_variances(inventory):
    contents, hearing = (
        contents_of(["bad bad ship"], inventory),
        hearing_of(inventory, B=(2, 3), P=(0, 4)),
    )
    mixtures, sounds, prior = inventory.system.model.mixtures, inventory.pdf_sounds, Strengths()
    stakes = np.maximum(inventory.system.occupancies, 1) * hearing.error_rates(10)[sounds]

    def variance(said, visits):
        own = 5 * visits * mixtures.pdf_totals(mixtures.weights**2)
        levels = (
            prior.phone + 15 * said[sounds],
            prior.phone_state + 5 * said[sounds],
            prior.tied_state + 5 * visits,
        )
        return np.average(
            sum(1 / level for level in (*levels, prior.gaussian + own)), weights=stakes
        )

    after = variance(hearing.said + contents.sounds.toarray()[0], contents.visits.toarray()[0])
    assert_allclose(
        Uncertainty(contents, inventory, hearing, prior).falls(),
        variance(hearing.said, 0) - after,
        1e-4,
    )


def test_the_fall_of_a_set_does_not_depend_on_its_order_and_a_repeat_brings_less(inventory):
    contents = contents_of(["bad bat", "bad ship", "noon ten bad"], inventory)

    def falls(order):
        uncertainty, found = (
            Uncertainty(contents, inventory, Hearing.empty(inventory), Strengths()),
            [],
        )
        for sentence in order:
            found.append(uncertainty.falls()[sentence])
            uncertainty.take(sentence)
        return found

    for pair in combinations(range(3), 2):
        assert_allclose(sum(falls(pair)), sum(falls(pair[::-1])), rtol=1e-5)
    assert (np.diff(falls([0, 0, 0])) < 0).all()


@pytest.mark.parametrize("criterion", ["uncertainty", "kl"])
def test_the_choice_follows_the_errors(inventory, criterion):
    for word, bad, good in (("bad", "B AE D", "T EH N"), ("ten", "T EH N", "B AE D")):
        counts = dict.fromkeys(bad.split(), (20, 20)) | dict.fromkeys(good.split(), (0, 20))
        assert chosen(
            ["bad", "ten"],
            inventory,
            hearing_of(inventory, **counts),
            Budget(1),
            criterion=criterion,
        ) == [word]


def test_the_set_is_chosen_as_a_whole_and_by_what_is_limited(inventory):
    nothing, long = Hearing.empty(inventory), "ten " * 30
    assert chosen([long, long, "bad " * 20], inventory, nothing, Budget(2)).count(long) == 1
    pool = [long, "ten bad net dog pin"]
    assert chosen(pool, inventory, nothing, Budget(1)) == [long]
    assert chosen(pool, inventory, nothing, Budget(seconds=0.1)) == pool[1:]
    assert chosen(pool, inventory, nothing, Budget(1), per="second") == pool[1:]


@pytest.mark.parametrize("name", TOPOLOGIES)
def test_the_loop_recognises_with_any_topology(cases, name):
    inventory = Inventory.of(case_system(cases, name))
    loop, likelihoods = PhoneLoop(inventory, SearchSettings()), Likelihoods(inventory.system.model)
    speech = next(iter(case_speech(cases, aligned=False).values()))
    hearing = sum(
        (listen(each, likelihoods, loop, inventory) for each in speech), Hearing.empty(inventory)
    )
    assert hearing.wrong.sum() < 0.5 * hearing.said.sum()
    assert hearing.speaking_frames + hearing.pause_frames == sum(
        len(each.frames) for each in speech
    )
