"""Kaldi's decoding graphs for an HMnet.

They can be made only for its conversion, whose labels are others.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np

from qbkaldi.formats.kaldi.graphs import read_decoding_graph
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.allophones import tabulate
from qbkaldi.model.arrays import Floats, Ints, sum_by
from qbkaldi.model.errors import InputError
from qbkaldi.model.graph import DecodingGraph
from qbkaldi.model.system import System
from qbkaldi.stages.convert.kaldi_model import KaldiModel, build_kaldi_model


def read_network_graph(folder: Path, system: System) -> DecodingGraph:
    """The graph of `qbkaldi convert --to kaldi NET LANG`, with the network's own labels
    on its arcs.
    """
    converted = build_kaldi_model(tabulate(system), system.source)
    try:
        found = read_decoding_graph(folder, converted.model)
    except InputError as error:
        cure = (
            "Make the graph with utils/mkgraph.sh from `qbkaldi convert --to kaldi NET LANG`, "
            "with this LANG."
        )
        raise InputError(error.where, error.problem, cure) from None
    graph = found.in_arrays()
    inputs = _own_labels(converted, system.model)[graph.inputs]
    return replace(found, graph=replace(graph, inputs=inputs))


def _stays(model: AcousticModel) -> Floats:
    hmms = model.hmms
    return sum_by(hmms.label_rows, np.exp(model.log_probs) * hmms.label_is_loop, len(hmms.states))


def _own_labels(converted: KaldiModel, model: AcousticModel) -> Ints:
    """For each of the conversion's labels, one with the same phone, position, density
    and self-loop probability.
    """
    ours = model.hmms
    theirs = converted.model.hmms
    our_stays = _stays(model)
    candidates: dict[tuple[int, int, int], list[int]] = {}
    for row, (_, position, pdf, _) in enumerate(ours.states.tolist()):
        candidates.setdefault((ours.state_phones[row], position, pdf), []).append(row)

    rows = []
    for (phone, position, pdf, _), stay in zip(
        theirs.states.tolist(), _stays(converted.model), strict=True
    ):
        alike = candidates[phone, position, converted.pdf_origins[pdf]]
        rows.append(alike[abs(our_stays[alike] - stay).argmin()])
    labels = ours.first_labels[rows][theirs.label_rows] + ~theirs.label_is_loop
    return np.concatenate([[0], labels[1:]]).astype(np.int32)
