"""Labels and dictionaries."""

import pytest

from qbkaldi.formats.htk.labels import (
    Label,
    read_label_file,
    read_mlf,
    segments,
    write_label_file,
    write_mlf,
)
from qbkaldi.formats.lexicon.dictionary import read_dictionary, write_dictionary
from qbkaldi.model.errors import InputError


def test_the_three_levels_of_an_alignment_agree(shared):
    words, phones, states = (
        read_mlf(shared / f"htk-an4/align/tri.{level}.mlf").find("x/an406-fcaw-b.mfc")
        for level in ("word", "phone", "state")
    )
    assert [model.model for model in segments(states)] == [
        label.name for label in phones if label.end > label.start
    ]
    spoken = [model.word for model in segments(states) if model.word and "SENT" not in model.word]
    assert spoken == [label.name for label in words if "SENT" not in label.name]
    assert states[0] == Label("s2", 0, 100000, -59.700123, ("sil", "SENT-START"))


def test_written_labels_come_back(tmp_path):
    entries = {
        "*/a b.lab": [Label("10"), Label("."), Label("'EM"), Label("ʃ", 0, 5, -1.5, ("x", "7"))],
        "*/e.lab": [],
    }
    write_mlf(entries.items(), tmp_path / "mlf")
    assert read_mlf(tmp_path / "mlf").entries == entries
    write_label_file(entries["*/a b.lab"], tmp_path / "lab")
    assert read_label_file(tmp_path / "lab") == entries["*/a b.lab"]


def test_times_and_alternatives_are_optional(tmp_path):
    (tmp_path / "lab").write_bytes(
        b"\xef\xbb\xbf0 100 a\r\n100\tb\r\n\r\n42\r\nDON'T\r\n///\r\nc\r\n"
    )
    assert read_label_file(tmp_path / "lab") == [
        Label("a", 0, 100),
        Label("b", 100),
        Label("42"),
        Label("DON'T"),
    ]


def test_folders_tell_files_of_one_name_apart(tmp_path):
    (tmp_path / "mlf").write_text(
        '#!MLF!#\n"*/ann/1.lab"\nA\n.\n"*/bob/1.lab"\nB\n.\n"*/ann/2.lab"\nC\n.\n"*/n?.lab"\nN\n.\n'
    )
    mlf = read_mlf(tmp_path / "mlf")
    assert [mlf.find(name)[0].name for name in ("x/bob/1.mfc", "ann/1.mfc", "n7.mfc")] == [
        "B",
        "A",
        "N",
    ]
    assert mlf.find("x/cy/1.mfc") is None and mlf.find("x/bob/2.mfc") is None


@pytest.mark.parametrize(
    "text, message",
    [
        ('"*/a.lab"\nA\n.\n', "does not start with"),
        ('#!MLF!#\n"*/a.lab"\nA\n"*/b.lab"\nB\n.\n', "line 2: .* have no end"),
        ('#!MLF!#\n"*" -> "labels"\n', "redirections"),
        ('#!MLF!#\n"*/a.lab"\n5 3 A\n.\n', "line 3"),
    ],
)
def test_faults_in_an_mlf_are_named(tmp_path, text, message):
    (tmp_path / "mlf").write_text(text)
    with pytest.raises(InputError, match=message):
        read_mlf(tmp_path / "mlf")


def test_dictionaries_have_optional_outputs_and_probabilities(tmp_path):
    (tmp_path / "dict").write_text("A [a] 0.25 ah sp\n\\'EM\tah m\n<s> [] sil\nA ah sp\nB 1.0 b\n")
    entries = [entry[:4] for entry in read_dictionary(tmp_path / "dict")]
    assert entries == [
        ("A", ("ah", "sp"), 0.25, "a"),
        ("'EM", ("ah", "m"), 1, None),
        ("<s>", ("sil",), 1, ""),
        ("B", ("b",), 1, None),
    ]
    write_dictionary(read_dictionary(tmp_path / "dict"), tmp_path / "again")
    assert [entry[:4] for entry in read_dictionary(tmp_path / "again")] == entries


def test_no_break_spaces_do_not_swallow_a_pronunciation(tmp_path):
    (tmp_path / "dict").write_text("A ah\nB\u00a0b\u00a0iy\n", "utf-8")
    assert read_dictionary(tmp_path / "dict")[1][:2] == ("B", ("b", "iy"))


def test_an_apostrophe_that_starts_a_word_needs_no_backslash(tmp_path):
    (tmp_path / "dict").write_text("'EM ['EM] ah m\n'A B' ey b iy\n")
    assert [entry[:4] for entry in read_dictionary(tmp_path / "dict")] == [
        ("'EM", ("ah", "m"), 1, "'EM"),
        ("A B", ("ey", "b", "iy"), 1, None),
    ]


def test_unknown_words_are_not_taken_for_models_because_some_are_spelt_like_phones(tmp_path):
    (tmp_path / "mlf").write_text('#!MLF!#\n"*/a.lab"\nenter\nb\nnine\n.\n')
    assert not read_mlf(tmp_path / "mlf").names_models({"ENTER", "B", "NINE"}, {"b", "iy"})
