import math

import pytest
from support.fuzz import assert_survives_damage

from qbkaldi import InputError
from qbkaldi.formats.lexicon.fitting import with_lexicon
from qbkaldi.formats.lexicon.transcripts import Speller
from qbkaldi.formats.marks.textgrid import Interval, Tier, read_textgrid, write_textgrid
from qbkaldi.formats.mfa.meta import Meta
from qbkaldi.formats.mfa.models import word_rules
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.model.system import System

PHONES = PhoneSet({1: "sil", 2: "spn", 3: "a", 4: "b", 5: "2"})
SHORT = """File type = "ooTextFile"
Object class = "TextGrid"

0 2.5 <exists> 2 ! two tiers
"TextTier" "bell" 0 2.5 1
0.9 "ding"
"IntervalTier" "Zoë" 0 2.5 2
0 1e-1 ""
1e-1 2.5 "say ""xmin = 3""!
twice"
"""


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("The CAT, the “cat”…", "the cat the cat"),
        ("cat’s l'eau l'eau's", "cat 's l' eau l' eau 's"),
        ("'the cat' - cats'", "the cat cats'"),
        ("well-known cat-flap zig-zag", "well-known cat flap zig-zag"),
        ("[door slams] the {LG} <unk> (cat", "[bracketed] the [laughter] <unk> cat"),
        (") {bs, the cat[noise]", "{bs the cat [bracketed]"),
        ("cafe\u0301\u00a0ｃａｔ", "café cat"),
    ],
)
def test_transcripts_become_the_dictionarys_words(text, words):
    known = {
        "the",
        "cat",
        "'s",
        "l'",
        "eau",
        "well-known",
        "well",
        "café",
        "<unk>",
        "{bs",
        "[bracketed]",
        "[laughter]",
    }
    assert [word for token in Speller(known).of_prose([text]) for word in token] == words.split()


def read_dictionary(path, phones, meta):
    return with_lexicon(System(None, phones, word_rules=word_rules(meta, phones)), path).lexicon


def lexicon_of(text, tmp_path, phones=PHONES, **meta):
    (tmp_path / "words.dict").write_text(text)
    return read_dictionary(tmp_path / "words.dict", phones, Meta("meta.json", meta))


def ways(lexicon, words, phones=PHONES):
    """The weight of each string of phones that says `words`."""
    graph, found = lexicon.graph, {}
    pending = [(graph.start, [lexicon.words[word] for word in words], [], 0.0)]
    while pending:
        state, left, said, cost = pending.pop()
        if not left and math.isfinite(graph.finals[state]):
            found[" ".join(phones.names[phone] for phone in said if phone)] = math.exp(
                -cost - graph.finals[state]
            )
        for arc in range(graph.first[state], graph.first[state + 1]):
            if (word := graph.outputs[arc]) in (0, *left[:1]):
                after = left[1:] if word else left
                pending.append(
                    (graph.targets[arc], after, [*said, graph.inputs[arc]], cost + graph.costs[arc])
                )
    return found


def test_every_probability_weighs_its_paths(tmp_path):
    meta = {
        "initial_silence_probability": 0.3,
        "final_silence_correction": 2.0,
        "final_non_silence_correction": 0.25,
    }
    expected = {
        "a b": 0.7 * 0.9 * 0.5 * 0.8 * 0.25,
        "a b sil": 0.7 * 0.9 * 0.5 * 0.2,
        "sil a b": 0.3 * 1.5 * 0.5 * 0.8 * 0.25,
        "sil a b sil": 0.3 * 1.5 * 0.5 * 0.2,
    }
    assert ways(
        lexicon_of("AB\t0.5\t0.2\t1.5\t0.9\ta b\n", tmp_path, **meta), ["ab"]
    ) == pytest.approx(expected)


def test_lines_of_every_form_may_mix(tmp_path, caplog):
    lexicon = lexicon_of("x a\nx a\nx 0.001 b\nx 1 2 a\nx a q\n", tmp_path, silence_probability=0)
    assert ways(lexicon, ["x", "<unk>"]) == pytest.approx({"a spn": 1, "b spn": 0.01, "2 a spn": 1})
    assert "1 pronunciations have phones that the model lacks (q)" in caplog.text


def test_phones_get_their_positions(tmp_path):
    phones = PhoneSet(dict(enumerate(["sil", "spn", "spn_S", "a_B", "a_E", "a_I", "a_S"], 1)))
    lexicon = lexicon_of("x a a a\ny a\n", tmp_path, phones, silence_probability=0)
    assert list(ways(lexicon, ["x", "y", "[laughter]"], phones)) == ["a_B a_I a_E a_S spn_S"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x a\ny 0.5", "line 2.*no pronunciation"),
        ("x 1.5 a", "above 1"),
        ("x Q\ny R\nz a", "Q R"),
        ("", "has no"),
    ],
)
def test_a_bad_dictionary_is_named(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        lexicon_of(text, tmp_path)


def test_damaged_dictionaries(tmp_path):
    def read(path):
        return read_dictionary(path, PHONES, Meta("", {}))

    assert_survives_damage(read, b"x 0.5 0.2 1.5 0.9 a b\ny 1 b\nz a\n", tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_short_textgrids(encoding, tmp_path):
    (tmp_path / "a.TextGrid").write_text(SHORT, encoding, newline="\r\n")
    said = [(0, 0.1, ""), (0.1, 2.5, 'say "xmin = 3"!\ntwice')]
    assert read_textgrid(tmp_path / "a.TextGrid") == [("bell", []), ("Zoë", said)]


def test_written_tiers_cover_all_the_time(tmp_path):
    intervals = [
        Interval(0.1, 0.1 + 0.2, 'a "b"'),
        Interval(0.3, 0.3, "empty"),
        Interval(0.3, 0.5, "é"),
    ]
    write_textgrid([Tier("words", intervals), Tier("none", [])], 10.0, tmp_path / "a.TextGrid")
    words = [(0, 0.1, ""), (0.1, 0.3, 'a "b"'), (0.3, 0.5, "é"), (0.5, 10, "")]
    assert read_textgrid(tmp_path / "a.TextGrid") == [("words", words), ("none", [(0, 10, "")])]


def test_a_wrong_count_loses_no_interval_in_silence(tmp_path):
    (tmp_path / "a.TextGrid").write_text(SHORT.replace("0 2.5 2\n", "0 2.5 1\n"))
    with pytest.raises(InputError, match=r"line 9.*more intervals"):
        read_textgrid(tmp_path / "a.TextGrid")


def test_damaged_textgrids(tmp_path):
    assert_survives_damage(read_textgrid, SHORT.encode(), tmp_path)
