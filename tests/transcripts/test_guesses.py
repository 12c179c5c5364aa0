"""Words that the dictionary lacks."""

import numpy as np
import pytest

from qbkaldi.formats.lexicon.fitting import read_entries
from qbkaldi.methods.phonetics.guessing import Guesser

# A spelling with two letters for a sound, two sounds for a letter, a silent letter, and one that
# depends on the next.
SYLLABLES = {
    "ша": "ʃ a",
    "cha": "tʃ a",
    "xo": "k s o",
    "ho": "o",
    "ci": "s i",
    "ca": "k a",
    "ti": "t i",
    "한": "h a n",
}


def words_of(seed, count):
    random = np.random.default_rng(seed)
    words = [random.choice(list(SYLLABLES), random.integers(1, 5)).tolist() for _ in range(count)]
    return {"".join(word): tuple(" ".join(map(SYLLABLES.get, word)).split()) for word in words}


def test_a_regular_spelling_is_learnt_in_any_script():
    known = words_of(0, 200)
    guesser = Guesser(list(known.items()))
    new = {word: phones for word, phones in words_of(1, 100).items() if word not in known}
    assert len(new) > 30
    assert {word: guesser.guesses(word.upper())[0].phones for word in new} == new


def test_numerals_and_strange_letters_get_no_guess_but_signs_are_passed_over():
    guesser = Guesser([*words_of(0, 200).items(), ("ti2", ("t", "i", "t", "o"))])
    assert (
        guesser.guesses("22")
        == guesser.guesses("caß")
        == guesser.guesses("?")
        == Guesser([]).guesses("a")
        == []
    )
    assert guesser.guesses("ca-ti")[0].phones == ("k", "a", "t", "i")


def marks(path):
    rows = [line.split() for line in path.read_text().splitlines()]
    return [row[4] for row in rows], np.array(
        [[float(row[2]), float(row[2]) + float(row[3])] for row in rows]
    )


def test_guessed_words_lie_where_known_ones_do(qbkaldi, shared, tmp_path):
    task = shared / "boundaries/timit"
    data = tmp_path / "data"
    data.mkdir()
    (data / "a.wav").write_bytes((task / "corpus/falk0/falk0_sa1.wav").read_bytes())
    (data / "a.lab").write_text("she had your dark suit in greasy wash water all year")
    model = shared / "speechocean/exp/tri1"
    qbkaldi("align", data, task / "plain.dict", model, tmp_path / "known")

    (data / "a.lab").write_text("she had your Darck suit in 9 wash water all year [laughter]")
    done = qbkaldi("align", data, task / "plain.dict", model, tmp_path / "out")
    words, times = marks(tmp_path / "out/words.ctm")
    assert (words[3], words[6]) == ("Darck", "9")
    assert times[:10] == pytest.approx(marks(tmp_path / "known/words.ctm")[1][:10], abs=0.08)
    assert {entry.word for entry in read_entries(tmp_path / "out/guesses.dict")} == {"Darck"}
    assert "'9' is not in the lexicon (once); its letters give no guess" in done.err
    assert "'Darck' is not in the lexicon (once); guessed as D AA R K" in done.err
    assert done.err.count("guesses.dict") == 1
    assert f"Open {tmp_path / 'out' / 'textgrids'} in Praat" in done.err.splitlines()[-1]
    assert marks(tmp_path / "out/phones.ctm")[0].count("SPN_S") == 1
