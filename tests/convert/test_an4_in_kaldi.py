"""HTK's AN4 systems, converted and then run by Kaldi's own programs."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qbkaldi.formats.htk.labels import read_mlf, segments
from qbkaldi.formats.htk.system import HtkFormat
from qbkaldi.formats.kaldi.keyed import read_symbols
from qbkaldi.formats.kaldi.results import read_transforms
from qbkaldi.formats.kaldi.tables import INTS, read_table
from qbkaldi.formats.kaldi.trees import read_tree, write_tree
from qbkaldi.model.allophones import tabulate
from qbkaldi.model.context import Question, Switch
from qbkaldi.stages.convert.check import compare

EXACT = "--transition-scale=1 --self-loop-scale=1"


@pytest.fixture
def convert(shared, qbkaldi, tmp_path, monkeypatch):
    monkeypatch.chdir(shared / "htk-an4")

    def run(*sources):
        speech = ("--htk-mask", "*-%%%%-b.mfc", "labels/words.mlf")
        assert (
            "is exact"
            in qbkaldi("convert", "--to", "kaldi", *speech, *sources, tmp_path / "exp").out
        )
        return tmp_path / "exp"

    return run


@pytest.fixture(scope="module")
def oracle(shared):
    return json.loads((shared / "htk-an4/oracle.json").read_text())


def word_ids(exp):
    return {word: number for number, word in read_symbols(exp / "lang/words.txt").items()}


def align(kaldi, exp, features="scp:data/feats.scp", model="final.mdl"):
    """Each utterance's best score. The alignments go to `kaldi.ali`."""
    ids, rows = (
        word_ids(exp),
        [line.split() for line in (exp / "data/text").read_text().splitlines()],
    )
    (exp / "text.int").write_text(
        "".join(" ".join([key, *(str(ids[w]) for w in words)]) + "\n" for key, *words in rows)
    )
    scores = kaldi(
        f"compile-train-graphs {EXACT} tree final.mdl lang/L.fst ark:text.int ark:- "
        "| gmm-align-compiled "
        "--transition-scale=0 --self-loop-scale=0 --acoustic-scale=1 --beam=2000 "
        f"{model} ark:- '{features}' ark:kaldi.ali ark,t:-",
        cwd=exp,
    )
    return {key: float(score) for key, score in map(str.split, scores.decode().splitlines())}


@pytest.mark.parametrize("name", ["mono", "tri", "xwrd"])
def test_kaldi_aligns_with_htks_scores_and_paths(convert, kaldi, oracle, name):
    exp = convert(name, "dict", "lists/all.scp", f"align/{name}.state.mlf")
    scores, expected = align(kaldi, exp), oracle["viterbi_loglik"][name]
    assert_allclose([scores[key] for key in expected], list(expected.values()), atol=0.15, rtol=0)
    ours, theirs = (dict(read_table(exp / file, INTS)) for file in ("ali.1.gz", "kaldi.ali"))
    assert ours.keys() == theirs.keys() and all(
        np.array_equal(ours[key], theirs[key]) for key in ours
    )


@pytest.mark.parametrize("name", ["tri", "xwrd"])
def test_kaldi_recognises_the_words_that_htk_did(convert, kaldi, name):
    exp = convert(name, "dict", "lists/eval.scp")
    ids, htk, truth = (
        word_ids(exp),
        read_mlf(Path(f"decode/{name}.rec.mlf")),
        read_mlf(Path("labels/words.mlf")),
    )
    # The words said or heard in these utterances keep the graph small. The benchmark uses the whole
    # loop.
    names = Path("lists/eval.scp").read_text().split()
    vocabulary = sorted(
        {ids[label.name] for mlf in (htk, truth) for key in names for label in mlf.find(key)}
    )
    grammar = (
        "".join(f"{state} 1 {word} {word} 40\n" for state in (0, 1) for word in vocabulary) + "1\n"
    )
    kaldi("fstcompile | fstarcsort > G.fst", cwd=exp, stdin=grammar.encode())
    kaldi(
        f"compile-graph {EXACT} --read-disambig-syms=lang/phones/disambig.int tree final.mdl "
        "lang/L_disambig.fst G.fst "
        "HCLG.fst && gmm-decode-faster --acoustic-scale=1 --beam=250 final.mdl HCLG.fst "
        "scp:data/feats.scp ark:words",
        cwd=exp,
    )
    # A tie either may win.
    sounds = {number: ids["O"] if word == "OH" else number for word, number in ids.items()}
    found = {
        key: [sounds[word] for word in words] for key, words in read_table(exp / "words", INTS)
    }
    assert len(found) == 15
    assert found == {key: [sounds[ids[label.name]] for label in htk.find(key)] for key in found}


def test_position_dependent_phones_survive_a_round_trip_through_htk(
    convert, qbkaldi, kaldi, oracle, tmp_path
):
    exp = convert("tri", "dict", "lists/eval.scp")
    assert "word positions rule out" in qbkaldi("convert", "--to", "htk", exp, tmp_path / "htk").out
    assert (
        "is exact" in qbkaldi("convert", "--to", "kaldi", tmp_path / "htk", tmp_path / "back").out
    )
    for name in ("final.mdl", "tree"):
        (tmp_path / "back" / name).replace(exp / name)
    scores = align(kaldi, exp)
    assert len(scores) == 15
    assert_allclose(
        list(scores.values()),
        [oracle["viterbi_loglik"]["tri"][key] for key in scores],
        atol=0.15,
        rtol=0,
    )


def test_a_tree_that_looks_through_pauses_goes_back_to_htk(convert, qbkaldi, tmp_path):
    assert "is exact" in qbkaldi("convert", "--to", "htk", convert("xwrd"), tmp_path / "htk").out
    old, new = (
        tabulate(HtkFormat().read_system(path, None)) for path in (Path("xwrd"), tmp_path / "htk")
    )
    assert (
        new.transparent == {new.phones.ids["sp"]}
        and compare(old, new, tees_moved=True).n_different == 0
    )


def test_another_wide_tree_is_refused(convert, qbkaldi, tmp_path):
    exp = convert("xwrd")
    tree = read_tree(exp / "tree")
    phones = list(tree.root.children)
    phone = next(
        p for p, node in enumerate(phones) if node and isinstance(node.children[0], Question)
    )
    top, *rest = phones[phone].children
    phones[phone] = Switch(-1, (replace(top, yes=top.no), *rest))
    write_tree(replace(tree, root=Switch(2, tuple(phones))), exp / "tree")
    assert "5 phones wide" in qbkaldi("convert", "--to", "htk", exp, tmp_path / "htk", status=1).err


@pytest.mark.parametrize("name", ["topology", "defunct", "shared", "inputxform"])
def test_unusual_models_score_in_kaldi_as_in_htk(convert, kaldi, oracle, name):
    exp = convert(f"syntax/{name}.mmf", "syntax/dict", "feats/fcaw/an409-fcaw-b.mfc")
    assert align(kaldi, exp)["an409-fcaw-b"] == pytest.approx(
        oracle["syntax_viterbi_loglik"][f"{name}.mmf"], abs=0.02
    )


@pytest.mark.parametrize("name", ["cmllr_global", "mllr_tree", "mllr_diagvar", "mllr_on_cmllr"])
def test_transforms_score_in_kaldi_as_in_htk(convert, kaldi, oracle, name):
    exp = convert("tri", "dict", "feats/fcaw/an406-fcaw-b.mfc", f"xforms/fcaw.{name}", "classes")
    features, jacobian = "scp:data/feats.scp", 0
    if "cmllr" in name:
        features = (
            "ark:transform-feats --utt2spk=ark:data/utt2spk ark:trans.ark "
            "scp:data/feats.scp ark:- |"
        )
        jacobian = (
            398
            * float(re.search(r"<LOGDET> (\S+)", Path("xforms/fcaw.cmllr_global").read_text())[1])
            / 2
        )
    score = align(
        kaldi, exp, features, "final.mdl" if name == "cmllr_global" else "models/fcaw.mdl"
    )["an406-fcaw-b"]
    assert score + jacobian == pytest.approx(
        oracle["viterbi_loglik"][name]["an406-fcaw-b"], abs=0.15
    )


def test_class_transforms_become_kaldis_regression_tree_archive(convert):
    exp = convert("tri", "xforms/fcaw.cmllr_tree", "xforms/marh.cmllr_tree", "classes")
    assert len(read_transforms(exp)["fcaw"].matrices) == 7


def test_alignments_come_back_to_the_same_states(convert, qbkaldi, tmp_path):
    exp = convert("mono", "align/mono.state.mlf")
    qbkaldi("convert", "--to", "htk", exp, exp / "ali.1.gz", tmp_path / "back")
    ours, theirs = read_mlf(tmp_path / "back/states.mlf"), read_mlf(Path("align/mono.state.mlf"))

    def visits(labels):
        return [
            (model.model, state, line.start, line.end)
            for model in segments(labels)
            for state, line in model.states
        ]

    assert all(
        visits(ours.find(pattern)) == visits(labels) for pattern, labels in theirs.entries.items()
    )


def test_alignments_of_another_system_are_refused(shared, qbkaldi, tmp_path):
    an4 = shared / "htk-an4"
    for labels, message in (
        ("xwrd.state", "only 3 of 39 alignments fit"),
        ("tri.phone", "not states"),
    ):
        sources = (an4 / "tri", an4 / f"align/{labels}.mlf")
        assert (
            message in qbkaldi("convert", "--to", "kaldi", *sources, tmp_path / "exp", status=1).err
        )
        assert not (tmp_path / "exp").exists()


def test_labels_at_another_frame_rate_need_its_configuration(shared, convert, qbkaldi, tmp_path):
    expected = dict(read_table(convert("mono", "align/mono.state.mlf") / "ali.1.gz", INTS))
    text = Path("align/mono.state.mlf").read_text()
    (tmp_path / "slow.mlf").write_text(
        re.sub(r"(?m)^(\d+) (\d+)", lambda m: f"{2 * int(m[1])} {2 * int(m[2])}", text)
    )
    (tmp_path / "slow.cfg").write_text("TARGETRATE = 200000.0\n")
    assert (
        "TARGETRATE"
        in qbkaldi(
            "convert", "--to", "kaldi", "mono", tmp_path / "slow.mlf", tmp_path / "x", status=1
        ).err
    )
    found = read_table(
        convert("mono", tmp_path / "slow.mlf", tmp_path / "slow.cfg") / "ali.1.gz", INTS
    )
    assert {key: labels.tolist() for key, labels in found} == {
        key: labels.tolist() for key, labels in expected.items()
    }


def test_a_folder_stands_for_its_transforms(convert, tmp_path):
    (folder := tmp_path / "xforms").mkdir()
    for path in Path("xforms").glob("*.cmllr_global"):
        (folder / path.name).write_bytes(path.read_bytes())
    assert read_transforms(convert("tri", folder, "classes")).keys() == {"fcaw", "marh", "mmxg"}
