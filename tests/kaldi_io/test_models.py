"""Models, trees, FSTs, regression trees and accumulators, against Kaldi."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from support.kaldi_tables import table

from qbkaldi.formats.kaldi.accumulators import read_accumulators, write_accumulators
from qbkaldi.formats.kaldi.class_matrices import ClassMatrices
from qbkaldi.formats.kaldi.models import read_model, read_topology, write_model, write_topology
from qbkaldi.formats.kaldi.openfst import read_fst, write_fst
from qbkaldi.formats.kaldi.regtrees import read_regtree, read_regtree_transforms, write_regtree
from qbkaldi.formats.kaldi.tables import GMMS, INTS, TableWriter
from qbkaldi.formats.kaldi.trees import MAX_DEPTH, read_tree, write_tree
from qbkaldi.model.alignment import check_labels, is_reordered, split_into_phones, to_plain
from qbkaldi.model.errors import InputError

TOPOLOGIES = ["triples", "tri", "tuples", "odd", "nonemitting"]


@pytest.fixture(params=TOPOLOGIES)
def folder(request, cases):
    return cases / "models" / request.param


@pytest.fixture
def tri(cases):
    return read_model(cases / "models/tri/final.mdl")


@pytest.mark.parametrize("binary", [True, False])
def test_a_rewritten_model_is_the_same_to_kaldi_bit_for_bit(folder, binary, kaldi, tmp_path):
    write_model(read_model(folder / "final.mdl"), tmp_path / "ours", binary)
    assert kaldi(f"gmm-copy {tmp_path}/ours -") == kaldi(f"gmm-copy {folder}/final.mdl -")


def test_gconsts_are_close_to_kaldis(cases, tri, tmp_path):
    write_model(tri, tmp_path / "ours", binary=False)
    ours, theirs = (
        [
            float(word)
            for line in path.read_text().splitlines()
            if "<GCONSTS>" in line
            for word in line.split()[2:-1]
        ]
        for path in (tmp_path / "ours", cases / "models/tri/final.mdl.txt")
    )
    assert_allclose(ours, theirs, rtol=1e-5)


def test_text_and_binary_models_agree(folder):
    text, binary = read_model(folder / "final.mdl.txt"), read_model(folder / "final.mdl")
    assert_array_equal(text.hmms.states, binary.hmms.states)
    assert_allclose(text.mixtures.means, binary.mixtures.means, rtol=1e-5)


@pytest.mark.parametrize("name", ["no_gconsts", "stale_gconsts", "old_tokens"])
def test_variants_load_as_the_original(cases, name):
    original = read_model(cases / "models/triples/final.mdl.txt")
    assert read_model(cases / f"models/variants/{name}.mdl.txt").fingerprint == original.fingerprint


def test_kaldi_reads_our_text_of_a_zero_weight(cases, kaldi, tmp_path):
    model = read_model(cases / "models/variants/zero_weight.mdl")
    write_model(model, tmp_path / "text", binary=False)
    kaldi("gmm-copy text binary", tmp_path)
    assert read_model(tmp_path / "binary").fingerprint == model.fingerprint


def test_a_diverged_model_is_not_written(tri, tmp_path):
    with pytest.raises(InputError, match="mean that is not finite"):
        write_model(tri.with_mixtures(means=tri.mixtures.means * np.nan), tmp_path / "x")
    assert not list(tmp_path.iterdir())


def test_a_pdf_beyond_the_model_is_refused(tri, tmp_path):
    write_model(
        replace(tri, hmms=replace(tri.hmms, states=tri.hmms.states + np.array([0, 0, 1, 1]))),
        tmp_path / "x",
    )
    with pytest.raises(InputError, match="only 8 pdfs"):
        read_model(tmp_path / "x")


def test_map_archives_hold_mixtures(cases, tmp_path):
    models = table(cases / "adapt/map_mvw.ark", GMMS)
    with TableWriter(tmp_path / "x", GMMS) as writer:
        for speaker, mixtures in models.items():
            writer.write(speaker, mixtures)
    assert (tmp_path / "x").stat().st_size == (cases / "adapt/map_mvw.ark").stat().st_size
    for path in (tmp_path / "x", cases / "adapt/map_mvw.txt"):
        assert_allclose(table(path, GMMS)["spk4"].variances, models["spk4"].variances, rtol=1e-5)


def test_topologies(folder, tmp_path):
    topologies = read_topology(folder / "topo")
    assert topologies == read_model(folder / "final.mdl").hmms.topologies
    write_topology(topologies, tmp_path / "topo")
    assert read_topology(tmp_path / "topo") == topologies


def test_trees_come_back_byte_for_byte(folder, kaldi, tmp_path):
    write_tree(read_tree(folder / "tree.txt"), tmp_path / "binary")
    write_tree(read_tree(folder / "tree"), tmp_path / "text", binary=False)
    assert (
        (tmp_path / "binary").read_bytes()
        == (folder / "tree").read_bytes()
        == kaldi("copy-tree text -", tmp_path)
    )


def test_deep_trees_need_no_recursion(tmp_path):
    def chain(depth):
        nodes = "SE 0 [ 1 ] { CE 0 " * depth + "CE 1 " + "} " * depth
        (tmp_path / "tree").write_text(f"ContextDependency 1 0 ToPdf {nodes}EndContextDependency")
        return read_tree(tmp_path / "tree")

    write_tree(chain(3000), tmp_path / "copy")
    assert read_tree(tmp_path / "copy").pdf((2,), 0) == 1
    with pytest.raises(InputError, match="levels deep"):
        chain(MAX_DEPTH + 1)


def test_labels_give_kaldis_pdfs_and_phones_in_either_order(folder):
    hmms, alignments = read_model(folder / "final.mdl").hmms, table(folder / "ali.txt", INTS)
    pdfs = table(folder / "ali.pdf.txt", INTS)
    lines = (folder / "ali.phones.txt").read_text().splitlines()
    for (key, labels), line in zip(alignments.items(), lines, strict=True):
        assert_array_equal(hmms.label_pdfs[labels], pdfs[key])
        plain = to_plain(hmms, labels)
        assert is_reordered(hmms, labels) and not is_reordered(hmms, plain)
        assert_array_equal(hmms.label_rows[plain], hmms.label_rows[labels])
        assert sorted(plain) == sorted(labels)
        visits = np.split(plain, np.flatnonzero(~hmms.label_is_loop[plain]) + 1)
        assert_array_equal(np.concatenate([np.roll(visit, 1) for visit in visits]), labels)
        for order in (labels, plain):
            spans = " ; ".join(
                f"{phone} {end - start}" for phone, start, end in split_into_phones(hmms, order)
            )
            assert f"{key} {spans}" == line.strip()


def test_plain_order_is_kaldis(cases):
    folder = cases / "models/triples"
    hmms, plain = (
        read_model(folder / "final.mdl").hmms,
        table(folder / "ali_not_reordered.txt", INTS),
    )
    for key, labels in table(folder / "ali.txt", INTS).items():
        assert_array_equal(to_plain(hmms, labels), plain[key])


def test_labels_outside_the_model_are_refused(tri):
    check_labels(tri.hmms, np.array([1, tri.hmms.n_labels]), "x")
    for label in (0, tri.hmms.n_labels + 1):
        with pytest.raises(InputError, match=f"transition-id {label};"):
            check_labels(tri.hmms, np.array([1, label]), "x")


@pytest.mark.parametrize("layout", ["vector", "const", "const --fst_align"])
def test_fsts_with_symbol_tables_survive_a_rewrite(cases, layout, kaldi, tmp_path):
    lang = cases / "recipe/data/lang"
    symbols = f"--isymbols={lang}/phones.txt --osymbols={lang}/words.txt"
    kaldi(
        f"fstsymbols {symbols} {lang}/L.fst named; fstconvert --fst_type={layout} named theirs",
        tmp_path,
    )
    write_fst(read_fst(tmp_path / "theirs"), tmp_path / "ours")
    assert kaldi("fstprint ours", tmp_path) == kaldi(f"fstprint {lang}/L.fst")


def test_regression_trees_come_back_byte_for_byte(cases, tri, tmp_path):
    tree = read_regtree(cases / "adapt/regtree.txt", tri.mixtures)
    assert tree.leaves[:11].tolist() == [0] * 5 + [2] * 5 + [3]
    write_regtree(tree, tri.mixtures, tmp_path / "x")
    assert (tmp_path / "x").read_bytes() == (cases / "adapt/regtree").read_bytes()
    assert len(dict(read_regtree_transforms(cases / "adapt/regtree_mllr.ark", tree))) == 4
    with pytest.raises(InputError, match="not the model's"):
        read_regtree(tmp_path / "x", read_model(cases / "models/triples/final.mdl").mixtures)


def test_a_leaf_without_a_transform_gets_the_identity(cases):
    stored = ClassMatrices(np.full((1, 4, 5), 2.0), np.array([0, -1, 0, -1]))
    transform = stored.on_tree(read_regtree(cases / "adapt/regtree"), "x")
    assert_array_equal(
        transform.matrices[transform.leaf_matrices[:2]], [stored.matrices[0], np.eye(4, 5)]
    )


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize(("name", "flags"), [("all", "mvwt"), ("mw", "mw")])
def test_kaldi_estimates_the_same_from_rewritten_accumulators(
    cases, tri, name, flags, binary, kaldi, tmp_path
):
    theirs = cases / f"adapt/{name}.acc"
    found = read_accumulators(theirs, tri)
    assert found.gaussians.total == pytest.approx(3320) == found.transitions.sum()
    assert_allclose(
        read_accumulators(f"{theirs}.txt").gaussians.sums, found.gaussians.sums, rtol=1e-6
    )
    write_accumulators(found, tmp_path / "ours", binary)
    estimate = f"gmm-est --update-flags={flags} {cases}/models/tri/final.mdl"
    assert kaldi(f"{estimate} ours -", tmp_path) == kaldi(f"{estimate} {theirs} -")


@pytest.mark.parametrize("binary", [True, False])
def test_a_model_written_in_parts_reads_back_the_same(demo_system, tmp_path, monkeypatch, binary):
    model = read_model(demo_system / "exp/final.mdl")
    monkeypatch.setattr("qbkaldi.model.mixtures._GAUSSIANS_AT_ONCE", 150)
    write_model(model, tmp_path / "parts", binary)
    found = read_model(tmp_path / "parts").mixtures
    for name in ("weights", "means", "variances", "offsets"):
        np.testing.assert_array_equal(getattr(found, name), getattr(model.mixtures, name))
