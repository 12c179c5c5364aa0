"""The lexicon that takes over the skips of tee models."""

import pytest

from qbkaldi.formats.lexicon.dictionary import Pronunciation
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.stages.convert.kaldi_lexicon import Pause, Spelling, disambiguation, spell
from qbkaldi.stages.convert.positions import marked


def test_a_final_tee_becomes_a_pause_and_an_inner_one_two_spellings():
    phones = PhoneSet({1: "a", 2: "sp"})
    spellings = spell(Pronunciation("W", ("a", "sp", "a", "sp"), 0.5), phones, {2: 0.75}, None)
    assert spellings == [
        Spelling("W", (1, 2, 1), 0.125, Pause(2, 0.25)),
        Spelling("W", (1, 1), 0.375, Pause(2, 0.25)),
    ]


def test_homophones_and_prefixes_get_symbols():
    spellings = [
        Spelling("W", phones, 1.0, None) for phones in [(1, 2), (1,), (1, 2), (2,), (1, 2)]
    ]
    assert disambiguation(spellings) == [1, 1, 2, 0, 3]


@pytest.mark.parametrize(
    "word, expected", [("a sp", "a_S sp"), ("a b c", "a_B b_I c_E"), ("a b sp c", "a_B b_E sp c_S")]
)
def test_a_pause_ends_a_stretch_of_positions(word, expected):
    assert marked(word.split(), PhoneSet({1: "sp"})) == expected.split()
