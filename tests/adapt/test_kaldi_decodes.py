"""Kaldi's own decoders make fewer errors with what `adapt` writes."""

import re

import numpy as np
import pytest
from rapidfuzz.distance import Levenshtein
from support.outputs import report_of, speakers_of
from support.systems import assert_same_model, data_subset, rows

from qbkaldi.formats.kaldi.models import read_model

FMLLR = "--fmllr-min-count=300"


def normalised(data, options=""):
    return (
        f"apply-cmvn {options} --utt2spk=ark:{data}/utt2spk scp:{data}/cmvn.scp "
        f"scp:{data}/feats.scp ark:-"
    )


def features(data, system):
    """As steps/decode.sh builds them."""
    if not (system / "final.mat").exists():
        return f"{normalised(data)} | add-deltas ark:- ark:-"
    splice = f"splice-feats $(cat {system}/splice_opts) ark:- ark:-"
    return f"{normalised(data)} | {splice} | transform-feats {system}/final.mat ark:- ark:-"


@pytest.fixture
def deep(in_demo, tmp_path):
    """The adaptation and test speech of the speaker `deep`."""
    return [
        data_subset(in_demo / "data" / name, tmp_path / name, speakers=slice(1, 2))
        for name in ("adapt", "test")
    ]


@pytest.fixture
def errors(kaldi, deep, in_demo):
    def count(decode):
        lines = kaldi(f"{decode} ark,t:-").decode().splitlines()
        ids, text = rows(in_demo / "lang/words.txt"), rows(deep[1] / "text")
        assert len(lines) == len(text)
        return sum(
            Levenshtein.distance(words, [ids[w][0] for w in text[key]])
            for key, *words in map(str.split, lines)
        )

    return count


def decoding(frames, model):
    return f"{frames} | gmm-decode-faster --acoustic-scale=0.1 {model} exp/graph/HCLG.fst ark:-"


@pytest.mark.parametrize("options", [[], ["--method=fmllr+qb", FMLLR]])
def test_a_speakers_transform_and_model(qbkaldi, errors, deep, in_demo, tmp_path, options):
    (adapt, test), out = deep, tmp_path / "out"
    qbkaldi("adapt", *options, adapt, "lang", "exp", out)
    plain = features(test, in_demo / "exp")
    moved = f"{plain} | transform-feats --utt2spk=ark:{test}/utt2spk ark:{out}/trans.1 ark:- ark:-"
    assert errors(decoding(moved, out / "models/deep.mdl")) < 0.6 * errors(
        decoding(plain, "exp/final.mdl")
    )


def test_lattices_are_weighted_by_confidence_and_posteriors_are_not(
    qbkaldi, kaldi, deep, in_demo, tmp_path
):
    decode = (
        "gmm-latgen-faster --acoustic-scale=0.1 --beam=10 --lattice-beam=6 "
        "exp/final.mdl exp/graph/HCLG.fst"
    )
    kaldi(f"{features(deep[0], in_demo / 'exp')} | {decode} ark:- ark:{tmp_path}/lattices")
    kaldi(f"lattice-to-post --acoustic-scale=0.1 ark:{tmp_path}/lattices ark:{tmp_path}/posteriors")

    def means(labels, *options):
        qbkaldi(
            "adapt",
            "--method=qb",
            "--ali",
            tmp_path / labels,
            *options,
            deep[0],
            "lang",
            "exp",
            tmp_path / "out",
        )
        return read_model(tmp_path / "out/models/deep.mdl").mixtures.means

    kaldis = means("posteriors")
    assert np.abs(means("lattices", "--confidence-power=0") - kaldis).max() < 0.02
    assert np.abs(means("lattices") - kaldis).max() > 0.2


def test_transforms_by_regression_class(qbkaldi, errors, deep, in_demo, tmp_path):
    (adapt, test), out = deep, tmp_path / "out"
    qbkaldi(
        "adapt",
        "--method=fmllr",
        "--fmllr-classes=3",
        "--fmllr-min-count=1000",
        adapt,
        "lang",
        "exp",
        out,
    )
    assert "gmm-decode-faster-regtree-fmllr" in report_of(out)["notes"][0]
    plain, graph = features(test, in_demo / "exp"), tmp_path / "HCLG.fst"
    by_class = (
        f"fstconvert --fst_type=vector exp/graph/HCLG.fst {graph} && {plain} | "
        "gmm-decode-faster-regtree-fmllr "
        f"--acoustic-scale=0.1 --utt2spk=ark:{test}/utt2spk exp/final.mdl {graph} "
        f"{out}/regtree ark:- ark:{out}/regtree_trans.ark"
    )
    assert errors(by_class) < errors(decoding(plain, "exp/final.mdl"))


@pytest.mark.parametrize("method", ["auto", "qb", "fmllr+qb"])
def test_a_pooled_system(qbkaldi, errors, deep, in_demo, tmp_path, method):
    (adapt, test), out = deep, tmp_path / "out"
    qbkaldi("adapt", "--pool", "--method", method, adapt, "lang", "exp", out)
    assert (out / "final.mat").exists() == (method != "qb")
    before = errors(decoding(features(test, in_demo / "exp"), "exp/final.mdl"))
    assert errors(decoding(features(test, out), out / "final.mdl")) < 0.8 * before


def likelihood(kaldi, frames, model, graph):
    """Kaldi's, per frame of its best path, with the Jacobians that transform-feats logs.

    Leaves the path in `ali`.
    """
    decode = (
        f"gmm-decode-faster --acoustic-scale=0.1 --beam=7 {model} {graph}/HCLG.fst ark:- "
        "ark:/dev/null ark:ali"
    )
    log = kaldi(f"({frames} | {decode}) 2>&1").decode()
    jacobians = re.findall(r"Overall average (?:\[pseudo-\])?logdet is (\S+)", log)
    assert len(jacobians) == frames.count("transform-feats")
    return 10 * float(re.search(r"Overall log-likelihood per frame is (\S+)", log)[1]) + sum(
        map(float, jacobians)
    )


def test_pooling_a_sat_system_adapts_both_of_its_models(
    qbkaldi, kaldi, shared, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mfcc").symlink_to(shared / "readers/mfcc")
    source, data = shared / "speechocean/exp/tri3", shared / "readers/data"
    adapt = data_subset(data / "adapt_20", tmp_path / "adapt", slice(12), slice(1))
    test = data_subset(data / "test", tmp_path / "test", slice(1), slice(1))

    def passes(system):
        """The two passes of steps/decode_fmllr.sh."""
        frames = features(test, system)
        first = likelihood(kaldi, frames, system / "final.alimdl", source / "graph_phone")
        kaldi(
            f"{frames} | gmm-est-fmllr --fmllr-min-count=100 {system}/final.mdl ark:- "
            "'ark:ali-to-post ark:ali ark:- |' ark:trans"
        )
        moved = f"{frames} | transform-feats ark:trans ark:- ark:-"
        return np.array(
            [first, likelihood(kaldi, moved, system / "final.mdl", source / "graph_phone")]
        )

    before = passes(source)
    for method in ("qb", "fmllr+qb"):
        qbkaldi(
            "adapt", "--pool", "--method", method, adapt, data / "lang", source, tmp_path / method
        )
        assert (passes(tmp_path / method) > before).all()


def test_a_sat_system_gets_the_model_that_suits_the_frames(qbkaldi, cases, tmp_path, monkeypatch):
    monkeypatch.chdir(cases / "recipe")

    def model_after(*options):
        qbkaldi(
            "adapt",
            *options,
            "--map-mean-tau=1e12",
            "--map-update=m",
            "data/train",
            "data/lang",
            "exp/tri_sat",
            tmp_path / "out",
        )
        return read_model(tmp_path / "out/models/spk1.mdl")

    first_pass, final = read_model("exp/tri_sat/final.alimdl"), read_model("exp/tri_sat/final.mdl")
    assert_same_model(model_after("--method=map"), first_pass, 1e-5)
    assert_same_model(model_after("--method=fmllr+map", "--fmllr-min-count=100"), final, 1e-5)
    assert_same_model(model_after("--method=fmllr+map", "--fmllr-min-count=1e6"), first_pass, 1e-5)
    assert speakers_of(tmp_path / "out")["spk1"]["fallbacks"]


def test_pooling_a_sat_system_with_a_regression_tree(qbkaldi, kaldi, cases, tmp_path, monkeypatch):
    monkeypatch.chdir(cases / "recipe")
    kaldi(
        "gmm-make-regtree --max-leaves=4 --state-occs=exp/tri_sat/final.occs "
        f"exp/tri_sat/final.mdl {tmp_path}/tree"
    )
    data = data_subset(cases / "recipe/data/train", tmp_path / "data")
    for name in ("utt2spk", "cmvn.scp"):  # one speaker, with speech enough for several classes
        (data / name).write_text(re.sub(r" spk\d$", " spk1", (data / name).read_text(), flags=re.M))
    (data / "spk2utt").unlink()
    qbkaldi(
        "adapt",
        "--pool",
        "--method=mllr",
        f"--regtree={tmp_path}/tree",
        data,
        "data/lang",
        "exp/tri_sat",
        tmp_path / "out",
    )
    assert (
        read_model(tmp_path / "out/final.mdl").fingerprint
        != read_model("exp/tri_sat/final.mdl").fingerprint
    )
