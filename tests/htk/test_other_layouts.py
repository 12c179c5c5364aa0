"""Systems that are laid out otherwise than the HTK Book's, and arguments in the wrong place."""

from pathlib import Path

import numpy as np
import pytest

from qbkaldi.formats.htk.definitions import read_model_set
from qbkaldi.formats.htk.features import Features, write_features
from qbkaldi.model.parameter_kinds import USER

OPTIONS = "~o <VECSIZE> 1 <USER>\n"
MODEL = '~h "{}" <BEGINHMM> <NUMSTATES> 3 <STATE> 2 <MEAN> 1 {} <VARIANCE> 1 1\n'
MODEL += "<TRANSP> 3 0 1 0 0 .5 .5 0 0 0 <ENDHMM>\n"
SPEECH = ("--htk-mlf", "words.mlf", "--htk-mask", "%*")


@pytest.fixture
def system(tmp_path, monkeypatch):
    """One utterance of the phone `a`, between two silences."""
    monkeypatch.chdir(tmp_path)

    def write(first, last, words="A"):
        means = {first: -9, last: -9, "a": 0}
        Path("mmf").write_text(OPTIONS + "".join(MODEL.format(*entry) for entry in means.items()))
        Path("dict").write_text(f"</s> [] {last}\n<s> [] {first}\nA a\n")
        Path("words.mlf").write_text("\n".join(["#!MLF!#", '"*/u.lab"', *words.split(), "."]))
        Path("scp").write_text("u.htk\n")
        write_features(
            Features(np.repeat(np.float32([[-9], [0], [-9]]), 5, 0), USER, 100_000), Path("u.htk")
        )

    return write


@pytest.mark.parametrize(
    "first, last, options",
    [
        ("silB", "silE", ()),
        ("h#", "h#", ()),
        ("pau", "pau", ()),
        ("in", "out", ("--htk-silence", "in,out")),
    ],
)
@pytest.mark.parametrize("words", ["A", "<s> A </s>"])
def test_silence_of_any_name_stands_once_at_each_end(qbkaldi, system, first, last, options, words):
    system(first, last, words)
    qbkaldi("align", *SPEECH, *options, "scp", "dict", "mmf", "native")
    qbkaldi("convert", "--to", "kaldi", *SPEECH, *options, "scp", "dict", "mmf", "exp")
    assert Path("exp/data/text").read_text() == "u A\n"
    qbkaldi("align", "exp/data", "exp/lang", "exp", "converted")
    for out in ("native", "converted"):
        rows = [line.split() for line in Path(out, "phones.ctm").read_text().splitlines()]
        assert [(row[4], float(row[3])) for row in rows] == [
            (first, 0.05),
            ("a", 0.05),
            (last, 0.05),
        ]


def test_an_unknown_name_for_silence_is_announced(qbkaldi, system):
    system("hush", "hush")
    assert "--htk-silence" in qbkaldi("align", *SPEECH, "scp", "dict", "mmf", "out").err


@pytest.mark.parametrize(
    "data, lang, message",
    [
        ("dict", "scp", "scp: is a script file; LANG is a dictionary"),
        ("words.mlf", "dict", "words.mlf: is an MLF"),
        (".", "dict", "has no utterances"),
    ],
)
def test_arguments_in_the_wrong_place_are_named(
    qbkaldi, system, tmp_path_factory, data, lang, message
):
    system("sil", "sil")
    assert (
        message
        in qbkaldi(
            "adapt", *SPEECH, data, lang, "mmf", tmp_path_factory.mktemp("out"), status=1
        ).err
    )


def test_an_old_regression_tree_among_the_models_is_passed_over(tmp_path):
    tree = '~r "rtree_2" <REGTREE> 2 <NODE> 1 2 3 <TNODE> 2 40000 <TNODE> 3 1\n'
    (tmp_path / "mmf").write_text(
        OPTIONS + tree + MODEL.format("a", 7).replace("<MEAN>", "<RCLASS> 2 <MEAN>")
    )
    assert read_model_set([tmp_path / "mmf"]).mixtures.means.tolist() == [[7]]
