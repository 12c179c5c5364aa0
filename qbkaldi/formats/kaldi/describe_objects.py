"""Describes files that hold one Kaldi object, or an FST."""

import re
from collections.abc import Callable
from pathlib import Path

import numpy as np

from qbkaldi.formats.describe import Facts
from qbkaldi.formats.kaldi.accumulators import read_accumulators
from qbkaldi.formats.kaldi.models import has_gaussians, read_model, read_topology, read_transitions
from qbkaldi.formats.kaldi.openfst import MAGIC, read_fst
from qbkaldi.formats.kaldi.reader import BINARY_MARK, Reader
from qbkaldi.formats.kaldi.regtrees import read_regtree
from qbkaldi.formats.kaldi.sniffing import first_bytes, kind_of
from qbkaldi.formats.kaldi.streams import read_whole
from qbkaldi.formats.kaldi.tables import MATRIX, VECTOR
from qbkaldi.formats.kaldi.trees import count_pdfs, read_tree
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.context import DecisionTree
from qbkaldi.model.graph import Graph
from qbkaldi.model.hmms import HmmSet


def _hmm_facts(hmms: HmmSet) -> Facts:
    return [
        ("phones", str(len(hmms.topologies))),
        ("transition-states", str(len(hmms.states))),
        ("transition-ids", str(hmms.n_labels)),
    ]


def model_facts(model: AcousticModel) -> Facts:
    return [
        *_hmm_facts(model.hmms),
        ("pdfs", str(model.mixtures.n_pdfs)),
        ("Gaussians", str(model.mixtures.n_gaussians)),
        ("dimension", str(model.dim)),
    ]


def context_fact(tree: DecisionTree) -> tuple[str, str]:
    return "context", f"width {tree.width}, centre {tree.centre}"


def graph_facts(graph: Graph) -> Facts:
    return [("states", str(len(graph.finals))), ("arcs", str(len(graph.inputs)))]


def _model(path: Path) -> Facts:
    if not has_gaussians(path):
        hmms, _ = read_transitions(path)
        return [("kind", "Kaldi transition model, without Gaussians"), *_hmm_facts(hmms)]
    return [("kind", "Kaldi model"), *model_facts(read_model(path))]


def _tree(path: Path) -> Facts:
    tree = read_tree(path)
    return [("kind", "Kaldi decision tree"), context_fact(tree), ("pdfs", str(count_pdfs(tree)))]


def _topology(path: Path) -> Facts:
    topologies = read_topology(path)
    return [
        ("kind", "Kaldi topology"),
        ("phones", str(len(topologies))),
        ("entries", str(len({*topologies.values()}))),
    ]


def _regtree(path: Path) -> Facts:
    tree = read_regtree(path)
    return [
        ("kind", "Kaldi regression tree"),
        ("base classes", str(tree.n_leaves)),
        ("Gaussians", str(len(tree.leaves))),
    ]


def _accumulators(path: Path) -> Facts:
    found = read_accumulators(path)
    return [
        ("kind", "Kaldi GMM accumulators"),
        ("pdfs", str(len(found.offsets) - 1)),
        ("Gaussians", f"{found.offsets[-1]}, of which {len(found.gaussians.ids)} took frames"),
        ("dimension", str(found.gaussians.sums.shape[1])),
        ("frames", f"{found.gaussians.total:.0f}"),
    ]


def _array_and_rest(reader: Reader) -> tuple[np.ndarray, bool]:
    kind = MATRIX if kind_of(reader) is MATRIX else VECTOR
    array = kind.read(reader)
    return array, not reader.at_end()


def _array(path: Path) -> Facts:
    array, has_more = read_whole(path, _array_and_rest)
    if has_more:  # accumulators open with a vector of transition counts
        return _accumulators(path)
    facts = [
        ("kind", "Kaldi matrix" if array.ndim == 2 else "Kaldi vector"),
        ("size", " x ".join(map(str, array.shape))),
    ]
    if array.size:
        facts.append(("values", f"{array.min():g} to {array.max():g}"))
    return facts


_OPENINGS: dict[bytes, Callable[[Path], Facts]] = {
    rb"\s*<TransitionModel>\s": _model,
    rb"\s*ContextDependency\s": _tree,
    rb"\s*<Topology>\s": _topology,
    rb"\s*<REGTREE>\s": _regtree,
}


def describe(path: Path) -> Facts | None:
    if path.is_dir():
        return None
    head = first_bytes(path)
    if head.startswith(MAGIC):
        return [("kind", "OpenFst transducer"), *graph_facts(read_fst(path))]
    binary = head.startswith(BINARY_MARK)
    array_opening = rb"([FD][MV]|CM[23]?) " if binary else rb"\s*\[\s"
    for opening, facts in {**_OPENINGS, array_opening: _array}.items():
        if re.match(opening, head.removeprefix(BINARY_MARK)):
            return [*facts(path), ("stored as", "binary" if binary else "text")]
    return None
