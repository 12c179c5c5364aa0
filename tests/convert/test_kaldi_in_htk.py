"""Kaldi's systems, features, alignments and transforms, taken to HTK and back."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import qbkaldi as qbkaldi_package
from qbkaldi.formats.htk.definitions import read_model_set
from qbkaldi.formats.htk.features import read_features
from qbkaldi.formats.htk.transforms import read_transform_set
from qbkaldi.formats.kaldi.alignments import Alignments
from qbkaldi.formats.kaldi.experiments import read_experiment
from qbkaldi.formats.kaldi.models import write_model
from qbkaldi.formats.kaldi.results import read_transforms
from qbkaldi.formats.kaldi.tables import MATRIX, read_table
from qbkaldi.formats.lexicon.dictionary import read_dictionary


@pytest.fixture
def convert(cases, qbkaldi, tmp_path, monkeypatch):
    monkeypatch.chdir(cases / "recipe")
    return lambda target, *sources, status=0: qbkaldi(
        "convert", "--to", target, *sources, tmp_path / target, status=status
    )


@pytest.mark.parametrize("name", ["mono", "tri_delta", "tri_lda"])
def test_a_system_comes_back_with_the_same_transition_ids_and_features(convert, tmp_path, name):
    there, back = convert("htk", f"exp/{name}"), convert("kaldi", tmp_path / "htk")
    assert "is exact" in there.out and "is exact" in back.out
    assert ("splicing" if name == "tri_lda" else "deltas") in there.out
    old, new = read_experiment(Path("exp", name)), read_experiment(tmp_path / "kaldi")
    assert old.phones.names == new.phones.names
    assert_array_equal(old.model.hmms.states, new.model.hmms.states)
    assert_array_equal(old.model.hmms.label_targets, new.model.hmms.label_targets)
    assert_allclose(old.model.log_probs, new.model.log_probs, atol=1e-6)
    assert_allclose(old.model.mixtures.means, new.model.mixtures.means, rtol=1e-6)
    frames = np.random.default_rng(0).normal(
        size=(20, old.front_end.pipeline.raw_dim(old.model.dim))
    )
    assert_array_equal(old.front_end.pipeline.apply(frames), new.front_end.pipeline.apply(frames))


def test_features_are_those_that_the_model_expects(convert, tmp_path):
    convert("htk", "exp/tri_lda", "data/train")
    paths = {
        Path(line).stem: Path(line)
        for line in (tmp_path / "htk/feats.scp").read_text().splitlines()
    }
    expected = dict(read_table(Path("expected/tri_lda.feats.txt"), MATRIX))
    assert expected
    for name, frames in expected.items():
        assert_allclose(read_features(paths[name]).frames, frames, atol=1e-3)


def test_stored_features_and_words_come_back(convert, tmp_path):
    convert("htk", "data/train")
    convert("kaldi", tmp_path / "htk/feats.scp", tmp_path / "htk/words.mlf")
    old, new = (
        dict(read_table(data / "feats.scp", MATRIX))
        for data in (Path("data/train"), tmp_path / "kaldi/data")
    )
    assert old.keys() == new.keys() and all(np.array_equal(old[name], new[name]) for name in old)
    assert (tmp_path / "kaldi/data/text").read_text().split() == Path(
        "data/train/text"
    ).read_text().split()


def test_alignments_and_transforms_come_back(convert, tmp_path):
    exp = Path("exp/tri_sat")
    report = convert("htk", exp, *exp.glob("ali.*.gz"), *exp.glob("trans.*")).out
    assert "first_pass" in report and "speaker's transform" in report
    transforms = list((tmp_path / "htk/xforms").glob("*.cmllr"))
    assert {read_transform_set(path).kind for path in transforms} == {"CMLLR"}
    convert("kaldi", tmp_path / "htk", tmp_path / "htk/states.mlf", *transforms)
    model, firsts = (
        read_experiment(exp).model,
        [read_experiment(path).unadapted for path in (exp, tmp_path / "kaldi")],
    )
    assert_allclose(firsts[0].mixtures.means, firsts[1].mixtures.means, rtol=1e-6)
    old, new = Alignments(exp, model), Alignments(tmp_path / "kaldi/ali.1.gz", model)
    assert old.keys() == new.keys() and all(
        np.array_equal(old[name].ids, new[name].ids) for name in old
    )
    old, new = read_transforms(exp), read_transforms(tmp_path / "kaldi")
    assert old.keys() == new.keys() and all(
        np.array_equal(old[name].matrix, new[name].matrix) for name in old
    )


def test_the_converted_files_adapt_as_an_htk_system(convert, qbkaldi, tmp_path):
    convert("htk", "exp/tri_delta", "data/lang", "data/train")
    htk = tmp_path / "htk"
    options = ("--method", "map", "--htk-mlf", htk / "words.mlf")
    assert (
        "left out"
        not in qbkaldi(
            "adapt", *options, htk / "feats.scp", htk / "dict", htk, tmp_path / "out"
        ).err
    )
    assert (tmp_path / "out/models/speaker.mmf").exists() and json.loads(
        (tmp_path / "out/report.json").read_text()
    )


def test_a_plain_lexicon_gives_the_same_dictionary_as_its_lang_folder(convert, tmp_path):
    lang = Path(qbkaldi_package.__file__).parent / "demo_system/lang"
    found = []
    for words in (lang, lang / "lexicon.txt"):
        convert("htk", lang.with_name("exp"), words)
        found.append({entry[:4] for entry in read_dictionary(tmp_path / "htk/dict")})
    assert found[0] == found[1] and ("bad", ("B_B", "AE_I", "D_E", "SIL"), 0.5, None) in found[0]


def test_a_speakers_model_stands_in_for_the_folders_own(convert, tmp_path):
    model = read_experiment(Path("exp/mono")).model
    write_model(model.with_mixtures(means=model.mixtures.means + 1), tmp_path / "ann.mdl")
    assert (
        "is exact"
        in convert("htk", tmp_path / "ann.mdl", "exp/mono/tree", "exp/mono/final.mdl").out
    )
    assert_allclose(
        read_model_set([tmp_path / "htk/hmmdefs"]).mixtures.means,
        model.mixtures.means + 1,
        atol=1e-4,
    )
    assert "Add the experiment folder" in convert("htk", tmp_path / "ann.mdl", status=2).err
    assert "other states" in convert("htk", tmp_path / "ann.mdl", "exp/tri_delta", status=1).err


def test_a_model_whose_dimension_rules_out_deltas_becomes_an_hmnet(convert):
    assert "trained on (4 dimensions)" in convert("hmnet", "--approximate", "../models/tri").out


def test_transforms_made_in_kaldi_go_back_to_an_htk_system(convert, tmp_path):
    convert("htk", "exp/tri_sat", "exp/tri_sat/trans.1")
    first = (tmp_path / "htk").rename(tmp_path / "first")
    convert("htk", first, "exp/tri_sat/trans.1")
    old, new = (
        {p.name: p.read_bytes() for p in (out / "xforms").iterdir()}
        for out in (first, tmp_path / "htk")
    )
    assert old == new


def test_boosted_weights_make_a_conversion_inexact(convert, tmp_path):
    shutil.copytree("exp/mono", tmp_path / "exp", copy_function=shutil.copyfile)
    (tmp_path / "exp").chmod(0o755)
    model = read_experiment(tmp_path / "exp").model
    boosted = model.mixtures.weights * np.where(model.mixtures.pdfs == 0, 1.25, 1)
    write_model(model.with_mixtures(weights=boosted), tmp_path / "exp/final.mdl")
    report = convert("htk", tmp_path / "exp").out
    assert "NOT exact" in report and "weights of 1 states" in report


@pytest.mark.parametrize(
    "target, sources, status, message",
    [
        ("htk", ["exp/tri_sat/ali.1.gz"], 2, "only together with its system"),
        ("htk", ["../models/tri", "../models/odd"], 2, "a second system"),
        (
            "htk",
            ["exp/mono", "exp/tri_lda"],
            1,
            "has other tied states",
        ),  # the second is taken for its alignments
        ("kaldi", ["exp/mono", "data/train"], 2, "cannot be converted to kaldi"),
        ("htk", ["exp/nothing"], 1, "no such file"),
        ("htk", ["expected"], 1, "nothing that can be converted"),
    ],
)
def test_sources_that_do_not_fit_are_refused(convert, tmp_path, target, sources, status, message):
    assert message in convert(target, *sources, status=status).err
    assert not (tmp_path / target).exists()
