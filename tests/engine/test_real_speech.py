"""Aligning and recognising real speech, against Kaldi's programs.

`pytest -s` prints the agreement.
"""

import shutil

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein
from support.kaldi_tables import table
from support.systems import KALDI_SCALES, data_subset, rows

from qbkaldi import Adapter, align
from qbkaldi.formats.kaldi.tables import INTS

SCALES = "--acoustic-scale=0.1 --transition-scale=1 --self-loop-scale=0.1"


@pytest.fixture
def data(shared, tmp_path, monkeypatch):
    """The first utterance of each of the 63 test speakers."""
    monkeypatch.chdir(shared / "speechocean")
    return shared / "speechocean/data/adapt_1"


def kaldi_inputs(system, data):
    """The model and the features, as Kaldi's scripts name them."""
    last = "add-deltas ark:- ark:-"
    if system in ("tri2", "tri3"):
        last = f"splice-feats $(cat exp/{system}/splice_opts) ark:- ark:-"
        last += f" | transform-feats exp/{system}/final.mat ark:- ark:-"
    cmvn = f"apply-cmvn --utt2spk=ark:{data}/utt2spk scp:{data}/cmvn.scp scp:{data}/feats.scp ark:-"
    return (
        f"exp/{system}/final.{'alimdl' if system == 'tri3' else 'mdl'}",
        f'"ark:{cmvn} | {last} |"',
    )


@pytest.mark.parametrize("system", ["mono", "tri1", "tri2", "tri3"])
def test_alignments_agree_with_gmm_align_compiled(data, kaldi, tmp_path, system):
    (model, features), out = kaldi_inputs(system, data), tmp_path / "ali"
    ids = rows(data.parent / "lang/words.txt")
    text = "".join(
        f"{name} {' '.join(ids[w][0] for w in words)}\n"
        for name, words in rows(data / "text").items()
    )
    kaldi(
        f"compile-train-graphs exp/{system}/tree {model} data/lang/L.fst ark:- ark:- | "
        f"gmm-align-compiled {SCALES} --beam=20 --retry-beam=200 {model} ark:- {features} "
        f"ark:{tmp_path}/ali.ark",
        stdin=text.encode(),
    )
    align(data, "data/lang", f"exp/{system}", out, **KALDI_SCALES, beam=20.0, retry_beam=200.0)
    found, expected = table(out / "ali.1.gz", INTS), table(tmp_path / "ali.ark", INTS)
    assert list(found) == list(expected)
    same = np.concatenate([found[name] == labels for name, labels in expected.items()])
    print(f"{system}: {same.sum()} of {len(same)} frames agree")
    assert same.mean() >= 0.99

    names = {number: name for name, (number,) in rows(data.parent / "lang/phones.txt").items()}
    marks = (
        kaldi(f"ali-to-phones --ctm-output {model} 'ark:gunzip -c {out}/ali.1.gz |' -")
        .decode()
        .splitlines()
    )
    assert (out / "phones.ctm").read_text().splitlines() == [
        f"{name} 1 {float(start):.3f} {float(length):.3f} {names[phone]}"
        for name, _, start, length, phone in map(str.split, marks)
    ]


def test_words_span_exactly_their_phones(in_demo, tmp_path):
    align("data/adapt", "lang", "exp", tmp_path / "ali")
    words, phones = (
        [
            (name, round(100 * float(at)), round(100 * (float(at) + float(n))), text)
            for name, _, at, n, text in marks
        ]
        for marks in (
            map(str.split, (tmp_path / f"ali/{kind}.ctm").read_text().splitlines())
            for kind in ("words", "phones")
        )
    )
    assert [word[3] for word in words] == [
        word for line in rows(in_demo / "data/adapt/text").values() for word in line
    ]
    assert [word[:2] for word in words] == [
        phone[:2] for phone in phones if phone[3].endswith(("_B", "_S"))
    ]
    assert [word[2] for word in words] == [
        phone[2] for phone in phones if phone[3].endswith(("_E", "_S"))
    ]


@pytest.mark.parametrize("layout", ["vector", "const"])
def test_recognition_agrees_with_gmm_decode_faster(data, kaldi, tmp_path, layout):
    data, graph = (
        data_subset(data, tmp_path / "data", speakers=slice(layout == "const", None, 4)),
        tmp_path / "graph",
    )
    graph.mkdir()
    shutil.copy("exp/tri1/graph_phone/words.txt", graph)
    model, features = kaldi_inputs("tri1", data)
    kaldi(
        f"fstconvert --fst_type={layout} exp/tri1/graph_phone/HCLG.fst {graph}/HCLG.fst "
        "&& gmm-decode-faster "
        f"--acoustic-scale=0.1 --beam=13 --max-active=7000 {model} {graph}/HCLG.fst {features} "
        f"ark:{tmp_path}/words.ark"
    )
    names = {int(number): name for name, (number,) in rows(graph / "words.txt").items()}
    expected = {
        key: [names[word] for word in words]
        for key, words in table(tmp_path / "words.ark", INTS).items()
    }
    adapter = Adapter(
        "exp/tri1",
        "data/lang",
        method="qb",
        graph=graph,
        **KALDI_SCALES,
        decode_beam=13,
        max_active=7000,
    )
    found = {own[0].id: adapter.recognise(own[0]) for own in adapter.utterances(data).values()}
    errors = sum(
        Levenshtein.distance([word.text for word in found[key]], words)
        for key, words in expected.items()
    )
    n_tokens = sum(map(len, expected.values()))
    print(f"{layout}: {errors} of {n_tokens} tokens differ")
    assert n_tokens > 100 and errors <= 0.01 * n_tokens
    confidences = [word.confidence for words in found.values() for word in words]
    assert 0 < min(confidences) < 0.7 and 0.9 < max(confidences) < 1.001
