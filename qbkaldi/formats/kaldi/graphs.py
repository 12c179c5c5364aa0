"""The folders that `utils/mkgraph.sh` makes."""

from pathlib import Path

import numpy as np

from qbkaldi.formats.disk.files import expect_folder
from qbkaldi.formats.kaldi.agreement import check_phone_numbers
from qbkaldi.formats.kaldi.keyed import read_number, read_symbols
from qbkaldi.formats.kaldi.lang import check_symbols
from qbkaldi.formats.kaldi.openfst import read_fst_rows
from qbkaldi.formats.kaldi.word_lists import check_graph_words
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.errors import InputError
from qbkaldi.model.graph import DecodingGraph, GraphRows
from qbkaldi.model.hmms import HmmSet

_REMAKE = "The graph was made for another model; make one for this model with utils/mkgraph.sh."


def _check_labels(graph: GraphRows, hmms: HmmSet, path: Path) -> None:
    highest = max(arcs["input"].max(initial=0) for _, arcs in graph.blocks())
    if highest > hmms.n_labels:
        raise InputError(
            path, f"uses the transition-id {highest}; the model has only {hmms.n_labels}.", _REMAKE
        )
    if not highest:
        raise InputError(path, "has no arc that consumes a frame.", _REMAKE)


def _check_succession(graph: GraphRows, hmms: HmmSet, path: Path) -> None:
    """Inside a phone, an arc must start in the HMM state that the arc before it led to.

    Under another model's numbering this soon fails. Self-loops are left out, since reordering moves
    them.
    """
    units, states = hmms.states[hmms.label_rows, :2].T.astype(np.int64)
    starts = units << 32 | states
    ends = units << 32 | hmms.label_targets
    ends[~np.isin(ends, starts)] = -1  # at the end of a phone, or at a state without a pdf
    # Each state of the graph is to hold one of these, so they are numbered in as few bytes as will
    # do. None is 0.
    places = np.unique(np.concatenate([starts, [-1]]))
    kind = np.min_scalar_type(len(places))
    starts = np.searchsorted(places, starts).astype(kind)
    ends = np.searchsorted(places, ends).astype(kind)
    is_move = ~hmms.label_is_loop
    is_move[0] = False

    reached = np.zeros(len(graph.states), kind)
    for _, arcs in graph.blocks():
        moves = is_move[arcs["input"]]
        reached[arcs["target"][moves]] = ends[arcs["input"][moves]]
    for some, arcs in graph.blocks():
        labels = arcs["input"].astype(np.intp)
        expected = np.repeat(reached[some], graph.states["n_arcs"][some])
        if (is_move[labels] & (expected > 0) & (expected != starts[labels])).any():
            raise InputError(
                path,
                "its transition-ids do not follow one another as the model's HMMs allow.",
                _REMAKE,
            )


def read_decoding_graph(folder: Path, model: AcousticModel) -> DecodingGraph:
    """`HCLG.fst` and `words.txt`, checked against the model that is to search them."""
    path = folder / "HCLG.fst"
    count = folder / "num_pdfs"
    expect_folder(folder, "a graph folder that utils/mkgraph.sh made", path.name)
    if count.exists() and (n_pdfs := read_number(count)) != model.mixtures.n_pdfs:
        raise InputError(
            count,
            f"the graph is for {n_pdfs} pdfs; the model has {model.mixtures.n_pdfs}.",
            _REMAKE,
        )
    graph = read_fst_rows(path)
    words = read_symbols(folder / "words.txt")
    check_phone_numbers(folder, model, _REMAKE)
    _check_labels(graph, model.hmms, path)
    _check_succession(graph, model.hmms, path)
    spoken = [np.unique(arcs["output"][arcs["output"] > 0]) for _, arcs in graph.blocks()]
    used = np.unique(np.concatenate(spoken))
    check_symbols(used, words, path, folder / "words.txt")
    check_graph_words(graph, used, words, model.hmms, folder)
    return DecodingGraph(graph, words)
