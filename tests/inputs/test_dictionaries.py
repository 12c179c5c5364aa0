"""Dictionaries of any dialect, fitted to a model's phones."""

import logging

import pytest

from qbkaldi.formats.lexicon.dictionary import read_dictionary
from qbkaldi.formats.lexicon.fitting import with_lexicon
from qbkaldi.formats.lexicon.transcripts import Speller
from qbkaldi.model.errors import InputError
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.system import System


def fitted(text, names, tmp_path):
    (tmp_path / "dict").write_text(text)
    system = System(None, PhoneSet(dict(enumerate(names.split(), 1))))
    return [
        (entry.word, " ".join(entry.phones))
        for entry in with_lexicon(system, tmp_path / "dict").lexicon.entries
    ]


@pytest.mark.parametrize(
    "line, word, phones",
    [
        ("READ(2)  R EH1 D", "READ", "R EH1 D"),
        ("aalborg AO1 L B # place, danish", "aalborg", "AO1 L B"),
        ('"QUOTE  K W OW1 T', '"QUOTE', "K W OW1 T"),
        (r"\'EM ['EM] 0.5 ah m", "'EM", "ah m"),
        (r"\303\251 e", "é", "e"),
        ('red\tr\\ "E d', "red", 'r\\ "E d'),
        ("y 1", "y", "1"),
        ("[noise] [noise]", "[noise]", "[noise]"),
    ],
)
def test_each_dialects_marks(line, word, phones, tmp_path):
    (tmp_path / "dict").write_text(f";;; a b\n{line}\n")
    assert [entry[:2] for entry in read_dictionary(tmp_path / "dict")] == [
        (word, tuple(phones.split()))
    ]


def test_stress_and_case_are_matched_and_announced(tmp_path, caplog):
    with caplog.at_level(logging.INFO):
        entries = fitted("a AH0 b\na AH1 b sp\n", "sil ah B", tmp_path)
    assert entries == [("a", "ah B"), ("<unk>", "sil")]
    assert "AH0 is ah" in caplog.text


def test_a_phone_with_several_matches_is_never_guessed(tmp_path):
    with pytest.raises(InputError, match="AH could be any of the model's AH0, AH1"):
        fitted("a AH\n", "sil AH0 AH1", tmp_path)


def test_case_that_tells_phones_apart_is_kept(tmp_path, caplog):
    assert fitted("see s i\nis i s\nshe S i\n", "sil s i", tmp_path)[:-1] == [
        ("see", "s i"),
        ("is", "i s"),
    ]
    assert "lacks (S)" in caplog.text


def test_a_kaldi_model_gets_positions_and_its_own_unknown_word(tmp_path):
    names = "SIL SIL_S SPN SPN_S a_B a_E a_I a_S"
    assert fitted("x a a a\n", names, tmp_path) == [("x", "a_B a_I a_E"), ("<unk>", "SPN_S")]


def test_a_word_without_phones_is_announced(tmp_path, caplog):
    assert fitted("x a\ny\nz a\n", "sil a", tmp_path)[:-1] == [("x", "a"), ("z", "a")]
    assert "line 2: 'y' has no phones" in caplog.text


@pytest.mark.parametrize(
    "text, tokens",
    [
        ("Us US us", [("us",), ("US",), ("us",)]),
        ("goin' home, 'cause", [("goin'",), ("HOME",), ("'cause",)]),
        ("home's", [("HOME", "'s")]),
        ("us & home", [("us",), ("&",), ("HOME",)]),
        ("a.m. ta:n, 3.5!", [("a.m.",), ("ta:n",), ("3.5",)]),
        ("((us home)) home(2)", [("us",), ("HOME",), ("HOME",)]),
    ],
)
def test_prose_loses_and_merges_no_word(text, tokens):
    assert (
        Speller({"US", "us", "HOME", "goin'", "'cause", "'s", "a.m.", "ta:n"}).of_prose([text])
        == tokens
    )
