"""Graphs to search: built from a transcript or a graph of phones, or taken ready-made."""

from collections.abc import Container, Sequence
from functools import cached_property

import numpy as np

from qbkaldi.engine import _kernels
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import Floats
from qbkaldi.model.context import PDF_CLASS, DecisionTree, Node, Question, Switch, Window
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.model.graph import Graph, GraphRows
from qbkaldi.model.hmms import HmmSet, Topology
from qbkaldi.model.lexicon import Lexicon

SearchGraph = _kernels.SearchGraph
_Arc = tuple[int, int, int, float]  # source, target, label, cost
# An arc whose label is (state, place among its arcs); state -1 has none.
_Pattern = tuple[int, int, int, int, float]
_ENTRY = 0
_EXIT = 1


class GraphCompiler:
    """Builds graphs whose arcs carry labels but not their costs, so that they serve any adaptation
    of the model.

    Each state's self-loops come after the arc that leaves it, as in Kaldi's "reordered" graphs.
    """

    def __init__(
        self, model: AcousticModel, lexicon: Lexicon | None = None, transition_scale: float = 1.0
    ) -> None:
        if model.context is None:
            raise InputError(
                "", "the model has no context tree, so no graph can be built.", "Supply its tree."
            )
        self._hmms = model.hmms
        self._context = model.context
        self._lexicon = lexicon
        self._scale = transition_scale
        self._compiler = _kernels.Compiler(
            model.context.width,
            model.context.centre,
            set(model.context.transparent),
            model.hmms.label_pdfs,
            _questions(model.context) if type(model.context) is DecisionTree else None,
        )
        self._known: dict[tuple[int | None, ...], tuple[int, list[_Arc]] | None] = {}
        self._patterns: dict[int, list[_Pattern]] = {}

    @cached_property
    def _spellings(self) -> _kernels.Lexicon:
        return _kernels.Lexicon(self._required_lexicon.graph)

    @property
    def _required_lexicon(self) -> Lexicon:
        if self._lexicon is None:
            raise InputError(
                "",
                "the system has no lexicon, so transcripts cannot be aligned.",
                "Supply its LANG.",
            )
        return self._lexicon

    def unknown_words(self, words: Sequence[str]) -> list[str]:
        return [word for word in words if not self._required_lexicon.words.get(word)]

    def numbered(self, words: Sequence[str], where: str = "") -> list[int]:
        """As the lexicon numbers them. One that it lacks is its unknown word."""
        lexicon = self._required_lexicon
        if lexicon.unknown is None and (unknown := self.unknown_words(words)):
            cure = "Add it to the lexicon, or give the lexicon a word that stands for unknown ones."
            raise UnusableUtterance(where, f"the word {unknown[0]!r} is not in the lexicon.", cure)
        return [lexicon.words.get(word) or lexicon.unknown or 0 for word in words]

    def from_words(self, words: Sequence[str], where: str = "") -> SearchGraph:
        """Every way to say `words`, with the lexicon's pronunciations and optional silences."""
        ids = self.numbered(words, where)
        try:
            return self._compiler.from_words(self._spellings, ids, self._hmm_of)
        except ValueError as error:
            raise UnusableUtterance(
                where, f"{error}.", "Does a word have a pronunciation without phones?"
            ) from None

    def from_phones(self, phones: Graph) -> SearchGraph:
        """Expand a graph whose inputs are phones. It may have cycles."""
        return self._compiler.from_phones(phones, self._hmm_of)

    @cached_property
    def _classes(self) -> dict[int, range]:
        """The pdf classes of each unit."""
        return {
            unit: range(
                1 + max(max(state.forward_class or 0, state.loop_class or 0) for state in topology)
            )
            for unit, topology in self._hmms.topologies.items()
        }

    def _hmm_of(self, window: Window) -> tuple[int, list[_Arc]] | None:
        unit = self._context.unit(window)
        if unit not in self._classes:
            return None
        pdfs = [self._context.pdf(window, pdf_class) for pdf_class in self._classes[unit]]
        key = (unit, *pdfs)
        if key not in self._known:
            self._known[key] = None
            if (labels := self._first_labels(unit, pdfs)) is not None:
                self._known[key] = len(self._known), self._arcs(unit, labels)
        return self._known[key]

    def _arcs(self, unit: int, first_labels: dict[int, int]) -> list[_Arc]:
        if unit not in self._patterns:
            self._patterns[unit] = _pattern(
                self._hmms.topologies[unit], first_labels.keys(), self._scale
            )
        return [
            (source, target, first_labels[state] + place if state >= 0 else 0, cost)
            for source, target, state, place, cost in self._patterns[unit]
        ]

    def _first_labels(self, unit: int, pdfs: list[int | None]) -> dict[int, int] | None:
        """The label of each emitting state's first arc, or None if the model lacks one
        of the states.
        """
        labels = {}
        for index, state in enumerate(self._hmms.topologies[unit]):
            if state.forward_class is not None and state.loop_class is not None:
                row = self._hmms.rows.get(
                    (unit, index, pdfs[state.forward_class], pdfs[state.loop_class])  # type: ignore[arg-type]
                )
                if row is None:
                    return None
                labels[index] = int(self._hmms.first_labels[row])
        return labels


def _questions(tree: DecisionTree) -> _kernels.Questions:
    nodes: list[Node] = [tree.root]
    rows = []
    sets: dict[frozenset[int], int] = {}
    for node in nodes:
        first_child = len(nodes)
        if isinstance(node, Question):
            nodes += (node.yes, node.no)
            rows.append((node.key, sets.setdefault(node.values, len(sets)), first_child, 2))
        elif isinstance(node, Switch):
            nodes += node.children
            rows.append((node.key, -1, first_child, len(node.children)))
        else:
            rows.append((PDF_CLASS, -1, first_child, 0))
    return _kernels.Questions(rows, [sorted(values) for values in sets], tree.width)


def _pattern(
    topology: Topology, emitting: Container[int], transition_scale: float
) -> list[_Pattern]:
    """One HMM as a graph.

    Its nodes are _ENTRY, _EXIT, and one for each arc of the topology but self-loops.
    """
    leaving = [
        [
            (place, target, probability)
            for place, (target, probability) in enumerate(state.arcs)
            if target != index
        ]
        for index, state in enumerate(topology)
    ]
    after = [
        (index, place, target) for index, arcs in enumerate(leaving) for place, target, _ in arcs
    ]
    nodes = {(index, place): node for node, (index, place, _) in enumerate(after, 2)}

    def onward(node: int, index: int) -> list[_Pattern]:
        if index == len(topology) - 1:
            return [(node, _EXIT, -1, 0, 0.0)]
        if index in emitting:
            return [
                (node, nodes[index, place], index, place, 0.0) for place, _, _ in leaving[index]
            ]
        return [
            (node, nodes[index, place], -1, 0, -transition_scale * np.log(p))
            for place, _, p in leaving[index]
            if p > 0
        ]

    arcs = onward(_ENTRY, 0)
    for index, place, target in after:
        node = nodes[index, place]
        if index in emitting:
            arcs += [
                (node, node, index, at, 0.0)
                for at, (to, _) in enumerate(topology[index].arcs)
                if to == index
            ]
        arcs += onward(node, target)
    return arcs


def prepared(
    graph: Graph | GraphRows, hmms: HmmSet, where: str = "the decoding graph"
) -> SearchGraph:
    """A ready-made graph from labels to words, such as Kaldi's HCLG, laid out for search."""
    try:
        return SearchGraph(graph, hmms.label_pdfs)
    except ValueError as error:
        raise InputError(where, f"{error}.", "Make the graph again from this model.") from None


def label_costs(
    model: AcousticModel, transition_scale: float = 1.0, self_loop_scale: float = 1.0
) -> Floats:
    """Each label's cost.

    As in Kaldi, one scale is on whether to stay in a state, the other on where to go if not.
    """
    hmms = model.hmms
    log_probs = np.maximum(model.log_probs, -1e10)
    stay = np.bincount(
        hmms.label_rows, np.where(hmms.label_is_loop, np.exp(log_probs), 0), len(hmms.states)
    )
    log_leave = np.log(np.maximum(1 - stay, 1e-10))[hmms.label_rows]
    leaving = self_loop_scale * log_leave + transition_scale * (log_probs - log_leave)
    return -np.where(hmms.label_is_loop, self_loop_scale * log_probs, leaving).astype(np.float32)
