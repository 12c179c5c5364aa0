"""A const graph is checked a block at a time, and searched in its file."""

import shutil
import struct

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from qbkaldi.engine._kernels import TableScorer
from qbkaldi.engine.graphs import prepared
from qbkaldi.engine.search import search
from qbkaldi.formats.disk.files import WINDOWS
from qbkaldi.formats.kaldi import openfst
from qbkaldi.formats.kaldi.graphs import read_decoding_graph
from qbkaldi.formats.kaldi.models import read_model
from qbkaldi.model import graph as graphs
from qbkaldi.model.errors import InputError


@pytest.fixture
def model(demo_system):
    return read_model(demo_system / "exp" / "final.mdl")


@pytest.fixture
def folder(demo_system, tmp_path, monkeypatch):
    """Its graph counts as large."""
    monkeypatch.setattr(openfst, "_SMALLEST_MAPPED", 1)
    monkeypatch.setattr(graphs, "_STATES_AT_ONCE", 100)
    return shutil.copytree(demo_system / "exp" / "graph", tmp_path / "graph")


def write_const(path, start, states, arcs):
    names = b"".join(struct.pack("<i", len(name)) + name for name in (b"const", b"standard"))
    counts = struct.pack("<iiQqqq", 2, 0, 0, start, len(states), len(arcs))
    path.unlink()
    path.write_bytes(openfst.MAGIC + names + counts + states.tobytes() + arcs.tobytes())


def test_the_file_is_searched_in_place_with_the_result_of_a_copy(folder, model):
    path = folder / "HCLG.fst"
    rows = openfst.read_fst_rows(path)
    write_const(path, rows.start, rows.states, rows.arcs)
    rows = read_decoding_graph(folder, model).graph
    assert len(list(rows.blocks())) > 2
    assert WINDOWS or type(rows.arcs.base.obj).__name__ == "mmap"
    in_place = prepared(rows, model.hmms)
    copy = prepared(rows.copied(), model.hmms)
    del rows
    path.unlink()  # as mkgraph.sh does, before it makes another

    scores = np.random.default_rng(0).normal(size=(200, model.mixtures.n_pdfs))
    costs = np.zeros(model.hmms.n_labels + 1)
    ours, theirs = (
        search(each, TableScorer(scores), costs, beam=12, lattice_beam=4)
        for each in (in_place, copy)
    )
    assert len(ours.words) and ours.total_cost == theirs.total_cost
    assert_array_equal(ours.words, theirs.words)
    assert_array_equal(ours.posteriors.weights, theirs.posteriors.weights)


@pytest.mark.parametrize("share", [0.4, 0.95])
@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("target", 10**6, "not among"),
        ("target", -1, "not among"),
        ("cost", np.nan, "not a number"),
        ("input", 10**6, "transition-id 1000000"),
        ("input", -3, "negative"),
        ("input", 0, "count of epsilons"),
        ("output", 10**6, "symbol 1000000"),
        ("first", 1, "share out"),
        ("n_arcs", 2**32 - 1, "share out"),
        ("final", np.nan, "not a number"),
    ],
)
def test_damage_is_found_in_any_block(folder, model, share, column, value, message):
    rows = openfst.read_fst_rows(folder / "HCLG.fst")
    states = rows.states.copy()
    arcs = rows.arcs.copy()
    table = arcs if column in arcs.dtype.names else states
    places = np.flatnonzero(table[column])
    table[column][places[int(share * len(places))]] = value
    write_const(folder / "HCLG.fst", rows.start, states, arcs)
    with pytest.raises(InputError, match=message):
        read_decoding_graph(folder, model)


def test_the_kernel_does_not_trust_the_counts_of_epsilons(folder, model):
    rows = openfst.read_fst_rows(folder / "HCLG.fst")
    states = rows.states.copy()
    states["epsilons"][-1, 0] += 1
    with pytest.raises(InputError, match="miscounts"):
        prepared(graphs.GraphRows(rows.start, states, rows.arcs), model.hmms)
