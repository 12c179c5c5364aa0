"""The folders that `utils/mkgraph.sh` makes."""

from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import expect_folder
from qbkaldi.formats.kaldi.agreement import check_phone_numbers
from qbkaldi.formats.kaldi.keyed import read_number, read_symbols
from qbkaldi.formats.kaldi.lang import check_symbols
from qbkaldi.formats.kaldi.openfst import read_fst
from qbkaldi.formats.kaldi.word_lists import check_graph_words
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import owners_of
from qbkaldi.model.errors import InputError
from qbkaldi.model.graph import DecodingGraph, Graph
from qbkaldi.model.hmms import HmmSet

_REMAKE = "The graph was made for another model; make one for this model with utils/mkgraph.sh."


def _check_labels(graph: Graph, hmms: HmmSet, path: Path) -> None:
    if (highest := graph.inputs.max(initial=0)) > hmms.n_labels:
        raise InputError(path, f"uses the transition-id {highest}; the model has only {hmms.n_labels}.", _REMAKE)
    if not highest:
        raise InputError(path, "has no arc that consumes a frame.", _REMAKE)


def _check_succession(graph: Graph, hmms: HmmSet, path: Path) -> None:
    """Inside a phone, an arc must start in the HMM state that the arc before it led to.

    Under another model's numbering this soon fails. Self-loops are left out, since reordering moves them.
    """
    units, states = hmms.states[hmms.label_rows, :2].T.astype(np.int64)
    starts = units << 32 | states
    ends = units << 32 | hmms.label_targets
    ends[~np.isin(ends, starts)] = -1  # at the end of a phone, or at a state without a pdf
    moves = np.flatnonzero((graph.inputs > 0) & ~hmms.label_is_loop[graph.inputs])
    labels = graph.inputs[moves]
    reached = np.full(len(graph.finals), -1)
    reached[graph.targets[moves]] = ends[labels]
    expected = reached[owners_of(graph.first)[moves]]
    if ((expected >= 0) & (expected != starts[labels])).any():
        raise InputError(path, "its transition-ids do not follow one another as the model's HMMs allow.", _REMAKE)


def read_decoding_graph(folder: Path, model: AcousticModel) -> DecodingGraph:
    """`HCLG.fst` and `words.txt`, checked against the model that is to search them."""
    path = folder / "HCLG.fst"
    count = folder / "num_pdfs"
    expect_folder(folder, "a graph folder that utils/mkgraph.sh made", path.name)
    if count.exists() and (n_pdfs := read_number(count)) != model.mixtures.n_pdfs:
        raise InputError(count, f"the graph is for {n_pdfs} pdfs; the model has {model.mixtures.n_pdfs}.", _REMAKE)
    graph = read_fst(path)
    words = read_symbols(folder / "words.txt")
    check_phone_numbers(folder, model, _REMAKE)
    _check_labels(graph, model.hmms, path)
    _check_succession(graph, model.hmms, path)
    check_symbols(graph.outputs, words, path, folder / "words.txt")
    check_graph_words(graph, words, model.hmms, folder)
    return DecodingGraph(graph, words)
