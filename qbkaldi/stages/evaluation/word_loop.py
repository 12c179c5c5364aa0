"""Recognising without a decoding graph, which only Kaldi's systems have."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from qbkaldi.engine.graphs import SearchGraph
from qbkaldi.engine.labelling import Labeller, SearchSettings
from qbkaldi.model.arrays import Floats
from qbkaldi.model.errors import UsageError
from qbkaldi.model.graph import DecodingGraph
from qbkaldi.model.system import System

BEAM = 20.0  # a word pays its whole cost on entry, so the usual beam would lose paths
_MOST_WORDS = 2000  # the loop is not optimised: each context of a word's end leads to every word


class WordLoop(Labeller):
    """Any word of the lexicon may follow any other, and all are equally likely."""

    def __init__(self, system: System, settings: SearchSettings) -> None:
        lexicon = system.lexicon
        if lexicon is None or len(lexicon.words) > _MOST_WORDS:
            problem = (
                "is missing, and a loop of words needs a lexicon with at most "
                f"{_MOST_WORDS} of them."
            )
            raise UsageError("--graph", problem, "Name a folder that utils/mkgraph.sh made.")
        graph = lexicon.graph
        words = {number: word for word, number in lexicon.words.items()}
        self._phones = replace(
            graph, costs=graph.costs + np.float32(math.log(len(words))) * (graph.outputs > 0)
        )
        super().__init__(system, settings, DecodingGraph(self._phones, words))

    @cached_property
    def _search_graph(self) -> SearchGraph:
        return self.compiler.from_phones(self._phones)

    @cached_property
    def _graph_costs(self) -> Floats:
        return np.zeros(self.system.model.hmms.n_labels + 1, np.float32)
