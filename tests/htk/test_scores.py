"""Likelihoods and transforms, against the scores and files of HTK."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from qbkaldi.engine.graphs import GraphCompiler, label_costs
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.engine.search import search
from qbkaldi.formats.htk.classes import read_regression_tree, write_regression_tree
from qbkaldi.formats.htk.definitions import read_model_set
from qbkaldi.formats.htk.system import HtkFormat
from qbkaldi.formats.htk.transforms import read_adaptation, read_chain, write_transform
from qbkaldi.formats.speech.settings import SpeechSettings
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.errors import InputError
from qbkaldi.stages.inputs.opening import open_corpus, read_system

MASK = "*-%%%%-b.mfc"
TRANSFORMS = (
    "mllr_global mllr_tree mllr_nobias mllr_diagvar mllrcov cmllr_global cmllr_tree mllr_on_cmllr"
)


@pytest.fixture(autouse=True)
def in_an4(shared, monkeypatch):
    monkeypatch.chdir(shared / "htk-an4")


@pytest.fixture(scope="module")
def oracle(shared):
    return json.loads((shared / "htk-an4/oracle.json").read_text())


@pytest.fixture(scope="module")
def load():
    loaded = {}

    def load(source, mlf="labels/words.mlf", dictionary="dict", script="lists/all.scp", **settings):
        key = (source, str(mlf), dictionary, script, *settings.values())
        if key not in loaded:
            own = {
                name: f"{value}"
                for name, value in settings.items()
                if name not in ("mask", "labels")
            }
            speech = SpeechSettings(
                htk_mlf=str(mlf),
                htk_mask=settings.get("mask", MASK),
                htk_labels=settings.get("labels", "auto"),
            )
            system = read_system(HtkFormat(**own), Path(source), Path(dictionary), speech)
            loaded[key] = system, open_corpus(Path(script), system, speech)
        return loaded[key]

    return load


def scores(system, corpus, utterances, adaptation=None):
    """The Viterbi totals, and the forward scores per frame."""
    adaptation = adaptation or Adaptation(system.model)
    compiler, likelihoods = (
        GraphCompiler(system.model, system.lexicon),
        Likelihoods(adaptation.model, adaptation.transform),
    )
    paths = [
        search(
            compiler.from_words(corpus.words(name)),
            likelihoods.scores(corpus.frames(name)),
            label_costs(adaptation.model),
            lattice_beam=np.inf,
        )
        for name in utterances
    ]
    return [-path.cost for path in paths], [-path.total_cost / len(path.labels) for path in paths]


def applied(system, path):
    return read_adaptation(
        Path(path), system.model, system.model.metadata["htk"].models, [Path("classes")]
    )


@pytest.mark.parametrize("name", ["mono", "tri", "xwrd"])
def test_viterbi_scores_of_words_are_htks(load, oracle, name):
    expected = oracle["viterbi_loglik"][name]
    assert_allclose(scores(*load(name), expected)[0], list(expected.values()), atol=0.1, rtol=0)


@pytest.mark.parametrize(
    "name, labels", [("mono", "monophones"), ("tri", "triphones"), ("tri", "monophones")]
)
def test_forward_scores_of_models_are_htks(load, oracle, name, labels):
    expected = oracle["forward_loglik_per_frame"][name]
    assert_allclose(
        scores(*load(name, f"labels/{labels}.mlf"), expected)[1],
        list(expected.values()),
        atol=3e-5,
        rtol=0,
    )


@pytest.mark.parametrize("level", ["word", "phone"])
def test_hvites_own_alignments_serve_as_labels(load, oracle, level):
    expected = oracle["viterbi_loglik"]["tri"]
    assert_allclose(
        scores(*load("tri", f"align/tri.{level}.mlf"), expected)[0],
        list(expected.values()),
        atol=0.1,
        rtol=0,
    )


@pytest.mark.parametrize("name", TRANSFORMS.split())
def test_scores_under_each_transform_are_htks(load, oracle, name):
    utterances = ["an406-fcaw-b", "cen3-fcaw-b"]
    for mlf, kind, table, tolerance in (
        ("words", 0, "viterbi_loglik", 0.1),
        ("triphones", 1, "forward_loglik_per_frame", 2e-5),
    ):
        system, corpus = load("tri", f"labels/{mlf}.mlf")
        found = scores(system, corpus, utterances, applied(system, f"xforms/fcaw.{name}"))[kind]
        assert_allclose(
            found,
            [oracle[table][name][utterance] for utterance in utterances],
            atol=tolerance,
            rtol=0,
        )


@pytest.mark.parametrize("name", ["plain", "shared", "defunct", "topology", "inputxform", "names"])
def test_every_kind_of_model_file_scores_as_in_htk(load, oracle, name):
    found = scores(*load(f"syntax/{name}.mmf", dictionary="syntax/dict"), ["an409-fcaw-b"])[0]
    assert found == pytest.approx([oracle["syntax_viterbi_loglik"][f"{name}.mmf"]], abs=0.02)


def test_another_projects_system_scores_as_in_htk(load, tmp_path):
    folder, names = "../htk-public/voxforge-howto", ["sample1", "sample10", "sample11"]
    (tmp_path / "scp").write_text("".join(f"{folder}/{name}.mfc\n" for name in names))
    options = {"dictionary": f"{folder}/dict", "script": tmp_path / "scp", "mask": "%*"}
    # Without FORCECXTEXP, HVite keeps to the monophones if the list has them all.
    viterbi = scores(*load(folder, f"{folder}/words.mlf", contexts="none", **options), names)[0]
    assert_allclose(viterbi, [-52739.0, -33535.8, -30579.9], atol=0.1, rtol=0)
    forward = scores(*load(folder, f"{folder}/wintri.mlf", **options), names)[1]
    assert_allclose(forward, [-53.51697, -55.00498, -53.62742], atol=2e-5, rtol=0)


def test_contexts_stop_at_words_even_without_a_pause(load, tmp_path):
    (tmp_path / "dict").write_text("GO r iy\nGO 0.0000001 r iy sp\n")
    (tmp_path / "words").write_text('#!MLF!#\n"*/an409-fcaw-b.lab"\nGO\nGO\n.\n')
    for name, models in (
        ("apart", "sil r+iy r-iy r+iy r-iy sil"),
        ("joined", "sil r+iy r-iy+r iy-r+iy r-iy sil"),
    ):
        (tmp_path / name).write_text(
            '#!MLF!#\n"*/an409-fcaw-b.lab"\n' + "\n".join(models.split()) + "\n.\n"
        )
    words, apart, joined = (
        scores(*load("tri", tmp_path / name, tmp_path / "dict"), ["an409-fcaw-b"])[0]
        for name in ("words", "apart", "joined")
    )
    assert words == pytest.approx(apart, abs=1e-3) and words != pytest.approx(joined, abs=1)


@pytest.mark.parametrize("name", ["mllr_tree", "mllr_diagvar"])
def test_transforms_change_the_model_as_in_htk(load, name):
    ours = applied(load("tri")[0], f"xforms/fcaw.{name}").model.mixtures
    theirs = read_model_set([Path(f"applied/fcaw.{name}.bin.mmf")]).mixtures
    assert_allclose(ours.means, theirs.means, atol=1e-4)
    assert_allclose(ours.variances, theirs.variances, rtol=1e-5)


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("name, kind", [("mllr_tree", "MLLRMEAN"), ("cmllr_global", "CMLLR")])
def test_binary_and_rewritten_transforms_equal_the_text(load, tmp_path, name, kind, binary):
    system = load("tri")[0]

    def matrices(path):
        adaptation = applied(system, path)
        transform = adaptation.mean_transform or adaptation.transform
        return transform, transform.matrices[transform.choices(system.model.mixtures.n_gaussians)]

    transform, expected = matrices(f"xforms/fcaw.{name}")
    assert_allclose(matrices(f"xforms_bin/fcaw.{name}")[1], expected, rtol=1e-6)
    write_transform(
        transform, kind, system.model.metadata["htk"].models, tmp_path / "ours", binary=binary
    )
    assert_allclose(matrices(tmp_path / "ours")[1], expected, rtol=0)
    ours, theirs = (
        read_chain(path)[0].linears[0].log_det
        for path in (tmp_path / "ours", Path(f"xforms/fcaw.{name}"))
    )
    assert ours == pytest.approx(theirs, abs=1e-3)


def test_a_regression_tree_is_laid_over_the_gaussians(load):
    tree = load("tri", classes="classes/rtree.tree")[0].model.metadata["regression_tree"]
    assert (tree.n_leaves, len(tree.parents), len(tree.leaves)) == (8, 15, 856)
    below = {tuple(np.flatnonzero(row) + 1) for row in tree.members[8:]}
    assert below == {
        (5, 6),
        (7, 8),
        (3, 4),
        (1, 5, 6),
        (2, 7, 8),
        (2, 3, 4, 7, 8),
        tuple(range(1, 9)),
    }


def test_a_written_regression_tree_comes_back(load, tmp_path):
    metadata = load("tri", classes="classes/rtree.tree")[0].model.metadata
    tree, models = metadata["regression_tree"], metadata["htk"].models
    write_regression_tree(tree, models, tmp_path / "ours.tree")
    back = read_regression_tree(tmp_path / "ours.tree", models)
    assert (back.leaves == tree.leaves).all() and set(map(bytes, back.members)) == set(
        map(bytes, tree.members)
    )


def test_classes_of_another_system_are_refused(load):
    with pytest.raises(InputError, match="made for these models"):
        load("xwrd", classes="classes/rtree.tree")


def test_a_transform_cannot_be_its_own_parent(tmp_path):
    (tmp_path / "fcaw.cmllr_global").write_bytes(Path("xforms/fcaw.mllr_on_cmllr").read_bytes())
    with pytest.raises(InputError, match="its own parent"):
        read_chain(tmp_path / "fcaw.cmllr_global")
