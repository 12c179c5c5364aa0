"""Every parser gives a result or an InputError, whatever happens to its file."""

import os
import struct

import numpy as np
import pytest
from support.fuzz import assert_survives_damage
from support.kaldi_tables import lattice_table, table

from qbkaldi.formats.describe import describe
from qbkaldi.formats.kaldi import tables
from qbkaldi.formats.kaldi.accumulators import Accumulators, read_accumulators, write_accumulators
from qbkaldi.formats.kaldi.class_matrices import ClassMatrices
from qbkaldi.formats.kaldi.models import read_model, write_model
from qbkaldi.formats.kaldi.openfst import MAGIC, read_fst, write_fst
from qbkaldi.formats.kaldi.regtrees import read_regtree, write_regtree
from qbkaldi.formats.kaldi.trees import read_tree, write_tree
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.context import DecisionTree, Question, Switch
from qbkaldi.model.errors import InputError
from qbkaldi.model.graph import Graph
from qbkaldi.model.hmms import HmmSet, HmmState
from qbkaldi.model.mixtures import Mixtures
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.regression import RegressionTree
from qbkaldi.model.stats import GaussianStats

N = int(os.environ.get("QBKALDI_FUZZ_ROUNDS", 100))
VALUES = np.array([[0.5, 1.5], [2.5, 1.0], [3.0, 0.25]])
TOPOLOGY = (HmmState(0, 0, ((0, 0.5), (1, 0.5))), HmmState(None, None, ()))
MIXTURES = Mixtures(np.array([0.5, 0.5, 1]), VALUES, VALUES, np.array([0, 2, 3]))
HMMS = HmmSet({1: TOPOLOGY, 2: TOPOLOGY}, np.array([[1, 0, 0, 0], [2, 0, 1, 1]]))
MODEL = AcousticModel(HMMS, np.log([1, 0.5, 0.5, 0.5, 0.5]), MIXTURES)
TREE = DecisionTree(3, 1, Switch(1, (None, Question(0, frozenset({1}), 0, 1), 1)))
REGTREE = RegressionTree(np.array([2, 2, 2]), 2, np.array([0, 1, 1]))
STATS = Accumulators(
    GaussianStats(np.arange(3), VALUES[:, 0], VALUES, VALUES), np.ones(5), MIXTURES.offsets
)
OBJECTS = {
    "model": (lambda path, binary: write_model(MODEL, path, binary), read_model),
    "tree": (lambda path, binary: write_tree(TREE, path, binary), read_tree),
    "regtree": (lambda path, binary: write_regtree(REGTREE, MIXTURES, path, binary), read_regtree),
    "accumulators": (
        lambda path, binary: write_accumulators(STATS, path, binary),
        read_accumulators,
    ),
}
ENTRIES = {
    tables.MATRIX: VALUES,
    tables.VECTOR: VALUES[0],
    tables.INTS: np.array([1, 2, 3]),
    tables.POSTERIORS: Posteriors.from_alignment(np.array([1, 2])),
    tables.GMMS: MIXTURES,
    tables.CLASS_MATRICES: ClassMatrices(VALUES.T[None], np.array([0, -1])),
}


def survives(read, data, tmp_path):
    assert_survives_damage(read, data, tmp_path, N)
    assert_survives_damage(describe, data, tmp_path, N // 3, seed=1)


def fst_header(layout, arc_type, n_states, n_arcs):
    names = b"".join(struct.pack("<i", len(name)) + name for name in (layout, arc_type))
    return MAGIC + names + struct.pack("<iiQqqq", 2, 0, 0, 0, n_states, n_arcs)


@pytest.mark.parametrize("binary", [True, False])
@pytest.mark.parametrize("name", OBJECTS)
def test_objects(name, binary, tmp_path):
    write, read = OBJECTS[name]
    write(tmp_path / "x", binary)
    survives(read, (tmp_path / "x").read_bytes(), tmp_path)


def test_a_binary_model_cut_anywhere_is_refused(tmp_path):
    write_model(MODEL, tmp_path / "x")
    data = (tmp_path / "x").read_bytes()
    for size in range(len(data)):
        (tmp_path / "x").write_bytes(data[:size])
        with pytest.raises(InputError):
            read_model(tmp_path / "x")


@pytest.mark.parametrize("form", ["ark:x", "ark,t:x", "ark:x.gz"])
@pytest.mark.parametrize("kind", ENTRIES, ids=lambda kind: kind.name)
def test_archives(kind, form, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tables.TableWriter(form, kind) as writer:
        writer.write("a", ENTRIES[kind])
        writer.write("b", ENTRIES[kind])
    survives(
        lambda path: table(path, kind), (tmp_path / form.partition(":")[2]).read_bytes(), tmp_path
    )


@pytest.mark.parametrize(("token", "size"), [(b"CM", 22), (b"CM2", 12), (b"CM3", 6)])
def test_compressed_matrices(token, size, tmp_path):
    survives(
        table,
        b"a \0B" + token + b" " + struct.pack("<ffii", -1, 2, 3, 2) + bytes(range(size)),
        tmp_path,
    )


def test_scripts(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("QBKALDI_NO_PIPES", "1")
    with tables.TableWriter("ark:x", tables.MATRIX) as writer:
        writer.write("a", VALUES)
    survives(lambda path: table(f"scp:{path}"), b"a x:2\nb x:2[0:1,1:1]\n", tmp_path)


def test_fsts(tmp_path):
    write_fst(Graph.from_arcs(0, [(0, 1, 1, 2, 0.5), (1, 1, 3, 0, 0.0)], {1: 0.0}), tmp_path / "x")
    survives(read_fst, (tmp_path / "x").read_bytes(), tmp_path)
    body = struct.pack("<f4If4Iiifi", np.inf, 0, 1, 0, 0, 0.0, 1, 0, 0, 0, 1, 2, 0.5, 1)
    survives(read_fst, fst_header(b"const", b"standard", 2, 1) + body, tmp_path)


def test_lattices(tmp_path):
    body = struct.pack(
        "<ffiq iiffiiii ffiq", np.inf, np.inf, 0, 1, 5, 5, 1.0, 2.0, 2, 3, 4, 1, 0, 0, 0, 0
    )
    for data in (
        b"a " + fst_header(b"vector", b"compactlattice44", 2, 1) + body,
        b"a \n0\t1\t5\t1,2,3_4\n0\t1\t6\t2,1,3_3\n1\t0,0,\n\n",
        b"a \n0\t1\t3\t5\t1,2\n1\t2\t4\t0\n2\n\n",
    ):
        survives(lambda path: lattice_table(path, 0.1), data, tmp_path)
