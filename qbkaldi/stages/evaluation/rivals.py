"""The normalised log-likelihood ratio (Vasilache & Viikki, section 4.4): how far the right answer
leads the best wrong.

Both are paths of the decoding graph. To find them, the graph is unrolled along the reference: layer
k holds the states that can be reached while putting out its first k tokens. An arc that puts out
anything else leaves the layers for a whole copy of the graph.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qbkaldi.engine.labelling import Labeller
from qbkaldi.engine.likelihoods import Scores
from qbkaldi.engine.search import BestPath
from qbkaldi.model.acoustic import AcousticModel
from qbkaldi.model.arrays import Ints, offsets_of
from qbkaldi.model.errors import UnusableUtterance
from qbkaldi.model.graph import DecodingGraph, Graph
from qbkaldi.stages.evaluation.tokens import Tokens

_NOTHING = -1  # the token of an arc that puts out nothing that counts


class Rivals:
    def __init__(self, labeller: Labeller, graph: DecodingGraph, tokens: Tokens) -> None:
        self._system = labeller.system
        self._graph = graph.in_arrays()
        self._words = graph.words
        self._settings = replace(
            labeller.settings, decode_beam=max(labeller.settings.retry_beam, 1.0)
        )
        self._numbers = {token: number for number, token in enumerate(tokens.vocabulary)}
        outputs, places = np.unique(self._graph.outputs, return_inverse=True)
        output_tokens = []
        for word in outputs.tolist():
            counted = tokens.counted([graph.words[word]]) if word else []
            output_tokens.append(self._numbers[counted[0]] if counted else _NOTHING)
        self._tokens = np.array(output_tokens)[places]

    def ratio(
        self,
        reference: Sequence[str],
        best: BestPath,
        best_is_right: bool,
        scores: Scores,
        model: AcousticModel,
    ) -> float | None:
        """Per frame of speech, with the graph's weights.

        None where the graph lacks a right or a wrong answer.
        """
        if not best.complete or not self._numbers.keys() >= set(reference):
            return None
        graph = self._unrolled([self._numbers[token] for token in reference], wrong=best_is_right)
        try:
            labeller = Labeller(self._system, self._settings, DecodingGraph(graph, self._words))
            other = labeller.recognise("", scores, model)
        except UnusableUtterance:
            return None

        right, wrong = (best, other) if best_is_right else (other, best)
        silent = np.isin(model.hmms.label_phones[right.labels], list(self._system.phones.silence))
        n_spoken = int((~silent).sum())
        if not other.complete or not n_spoken:
            return None
        return (wrong.cost - right.cost) / self._settings.acoustic_scale / n_spoken

    def _unrolled(self, reference: list[int], *, wrong: bool) -> Graph:
        """The graph of the paths that put out the reference, or of all the others."""
        graph = self._graph
        layers = self._layers(reference)
        starts = np.cumsum([0, *map(len, layers)])  # the last is that of the whole copy
        n_after = len(graph.finals) if wrong else 0

        arcs = []
        targets = []
        counts = []
        for place, states in enumerate(layers):
            own = self._arcs_of(states)
            to = graph.targets[own] + starts[-1]
            for step, token in enumerate([_NOTHING, *reference[place : place + 1]]):
                chosen = self._tokens[own] == token
                places = np.searchsorted(layers[place + step], graph.targets[own[chosen]])
                to[chosen] = starts[place + step] + places
            kept = to < starts[-1] + n_after
            owners = np.repeat(
                np.arange(len(states)), graph.first[states + 1] - graph.first[states]
            )
            arcs.append(own[kept])
            targets.append(to[kept])
            counts.append(np.bincount(owners[kept], minlength=len(states)))

        finals = graph.finals[np.concatenate(layers)]
        last_layer = starts[-2]  # where the whole reference has been put out
        if wrong:
            finals[last_layer:] = np.inf
            arcs.append(np.arange(len(graph.inputs)))
            targets.append(graph.targets + starts[-1])
            counts.append(np.diff(graph.first))
            finals = np.concatenate([finals, graph.finals])

        else:
            finals[:last_layer] = np.inf
        rows = np.concatenate(arcs)
        start = int(np.searchsorted(layers[0], graph.start))
        first = offsets_of(np.concatenate(counts))
        ends = np.concatenate(targets).astype(np.int32)
        return Graph(
            start, first, graph.inputs[rows], graph.outputs[rows], graph.costs[rows], ends, finals
        )

    def _layers(self, reference: list[int]) -> list[Ints]:
        layers = [self._closure(np.array([self._graph.start]))]
        for token in reference:
            layers.append(self._closure(self._after(layers[-1], token)))
        return layers

    def _closure(self, states: Ints) -> Ints:
        """Sorted, with those that can be reached without putting out a token."""
        reached = np.zeros(len(self._graph.finals), bool)
        while len(states):
            reached[states] = True
            states = self._after(states, _NOTHING)
            states = states[~reached[states]]
        return np.flatnonzero(reached)

    def _after(self, states: Ints, token: int) -> Ints:
        arcs = self._arcs_of(states)
        return np.unique(self._graph.targets[arcs[self._tokens[arcs] == token]])

    def _arcs_of(self, states: Ints) -> Ints:
        first = self._graph.first
        counts = first[states + 1] - first[states]
        return np.repeat(first[states] - np.cumsum(counts) + counts, counts) + np.arange(
            counts.sum()
        )
