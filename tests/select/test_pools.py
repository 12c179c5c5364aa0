"""Pools as people write and save them."""

import pytest

from qbkaldi import InputError
from qbkaldi.formats.prompts.pools import PoolSettings, read_pool
from qbkaldi.formats.prompts.prose import WordFinder

WORDS = [
    "THE",
    "CAT",
    "SAT",
    "DON'T",
    "'EM",
    "U.S.",
    "WELL",
    "KNOWN",
    "X-RAY",
    "L'",
    "ÉTÉ",
    "STRASSE",
    "КОТ",
    "us",
    "US",
]


@pytest.fixture
def read(tmp_path):
    def read(text, words=WORDS, **settings):
        (tmp_path / "pool").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_pool(tmp_path / "pool", WordFinder(words), PoolSettings(**settings))

    return read


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("“The cat,” (sat)...", "THE CAT SAT"),
        ("Don’t — 'cat' sat—the/cat!", "DON'T CAT SAT THE CAT"),
        ("'em, (u.s.) well-known X-ray.", "'EM U.S. WELL KNOWN X-RAY"),
        ("L’e\u0301te\u0301\u00a0Straße «кот» c\u00adat ｃａｔ。", "L' ÉTÉ STRASSE КОТ CAT CAT"),
        ("us, US.", "us US"),
        ("cat & 42 Dogs $5", "CAT & 42 dogs $5"),
    ],
)
def test_prose_becomes_the_lexicons_words_and_nothing_spoken_is_dropped(text, words):
    assert WordFinder(WORDS).words_of(text) == tuple(words.split())


@pytest.mark.parametrize(
    "form", ["{} {}", "  {}\t{}  ", "{},{}", '"{}";"{}"', "{}|{}", "{}\u00a0{}"]
)
@pytest.mark.parametrize("ids", [("s1", "s2"), ("7", "3"), ("first", "second"), ("cat_a", "文1")])
def test_ids_are_found(read, form, ids):
    pool = read("\n".join(map(form.format, ids, ("The cat.", "Cat, sat"))))
    assert [(line.id, line.words) for line in pool.lines] == [
        (ids[0], ("THE", "CAT")),
        (ids[1], ("CAT", "SAT")),
    ]


@pytest.mark.parametrize(
    ("encoding", "end"), [("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r")]
)
def test_without_ids_a_sentence_has_the_number_of_its_line(read, encoding, end):
    pool = read(end.join(["The cat.", "", "Rex sat.", "Été!", "* * *"]).encode(encoding))
    assert [(line.id, line.text) for line in pool.lines] == [("1", "The cat."), ("4", "Été!")]
    assert pool.left_out == {
        "words outside the lexicon": [3],
        "no words": [5],
    } and pool.unknown_words == {"rex": 1}


def test_digits_that_are_words_are_not_ids_unless_the_user_says_so(read):
    assert read("1 2\n2 2", ["1", "2"]).lines[0].words == ("1", "2")
    assert read("1 2\n2 2", ["1", "2"], ids="true").lines[0].words == ("2",)


def test_each_line_that_is_left_out_has_its_reason(read):
    pool = read("the cat\ns1 cat\ns2 été\ns3 the cat sat\ns4\n".encode("latin-1"), max_words=2)
    reasons = (
        "no id like the others",
        "text that is not UTF-8",
        "more than --max-words 2",
        "no words",
    )
    assert [line.id for line in pool.lines] == ["s1"]
    assert pool.left_out == dict(zip(reasons, ([1], [3], [4], [5]), strict=True))


@pytest.mark.parametrize(
    ("text", "message"),
    [("s1 cat\ns1 sat", "line 2: the id s1 is also on line 1"), (" \n", "empty")],
)
def test_a_repeated_id_or_an_empty_file_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "form", ['( {id} "{text}." )', "{text} ({id})", "<s> {text} </s> ({id})", "{id}|{text}|{text}"]
)
def test_the_prompt_lists_of_festvox_sphinx_and_lj_speech_are_read(read, form):
    pool = read(
        "\n".join(
            form.format(id=name, text=text)
            for name, text in [("a1", "The cat"), ("a2", "Well sat")]
        )
    )
    assert [(line.id, line.words) for line in pool.lines] == [
        ("a1", ("THE", "CAT")),
        ("a2", ("WELL", "SAT")),
    ]


def test_a_word_in_brackets_is_no_id(read):
    assert [line.words for line in read("The (cat)\nWell (sat)").lines] == [
        ("THE", "CAT"),
        ("WELL", "SAT"),
    ]


@pytest.mark.parametrize("start", ["", "a1 "])
def test_a_bar_within_a_sentence_loses_no_words(read, start):
    assert [line.words for line in read(f"{start}The cat | sat").lines] == [("THE", "CAT", "SAT")]
