"""Weighted transducers in flat arrays: lexicons, utterance graphs and decoding graphs."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from qbkaldi.model.arrays import Floats, Ints, offsets_of

ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("cost", "<f4"), ("target", "<i4")])
STATE = np.dtype([("final", "<f4"), ("first", "<u4"), ("n_arcs", "<u4"), ("epsilons", "<u4", 2)])
_STATES_AT_ONCE = 1 << 16


@dataclass(frozen=True, eq=False)
class Graph:
    """The arcs of state `s` are `first[s]:first[s + 1]`.

    Symbol 0 is epsilon; costs are negative natural logs.
    """

    start: int
    first: Ints  # (n_states + 1,)
    inputs: Ints  # (n_arcs,): phones in a lexicon, labels of an `HmmSet` in a graph to be searched
    outputs: Ints  # (n_arcs,): words
    costs: Floats  # (n_arcs,)
    targets: Ints  # (n_arcs,)
    finals: Floats  # (n_states,): infinite where the state is not final

    @classmethod
    def from_arcs(
        cls,
        start: int,
        arcs: Iterable[tuple[int, int, int, int, float]],
        finals: Mapping[int, float],
    ) -> "Graph":
        """Build from (source, target, input, output, cost) rows in any order."""
        if not isinstance(arcs, np.ndarray):
            arcs = list(arcs)
        table = np.array(arcs, np.float64).reshape(-1, 5)
        table = table[np.argsort(table[:, 0], kind="stable")]
        sources, targets, inputs, outputs = table[:, :4].T.astype(np.int32, order="C")
        n_states = 1 + max(start, int(table[:, :2].max(initial=0)), *finals, 0)
        final_costs = np.full(n_states, np.inf, np.float32)
        final_costs[list(finals)] = list(finals.values())
        first = offsets_of(np.bincount(sources, minlength=n_states))
        return cls(
            start, first, inputs, outputs, table[:, 4].astype(np.float32), targets, final_costs
        )

    def arcs_of(self, state: int) -> range:
        return range(*self.first[state : state + 2].tolist())


@dataclass(frozen=True, eq=False)
class GraphRows:
    """A graph as OpenFst's const files hold it.

    It may be a mapped file, which is searched in place and never copied.

    A state's `epsilons` count its arcs without an input, and those without an output.
    """

    start: int
    states: np.ndarray  # of STATE
    arcs: np.ndarray  # of ARC, in the order of their states
    # Stops what has been read from counting as this process's memory.
    release: Callable[[], object] = lambda: None

    @property
    def inputs(self) -> Ints:
        return self.arcs["input"]

    @property
    def outputs(self) -> Ints:
        return self.arcs["output"]

    @property
    def targets(self) -> Ints:
        return self.arcs["target"]

    def arcs_of(self, state: int) -> range:
        first = int(self.states["first"][state])
        return range(first, first + int(self.states["n_arcs"][state]))

    def blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Some states at a time, with their arcs, to read a large graph in little memory."""
        n_before = 0
        for start in range(0, len(self.states), _STATES_AT_ONCE):
            some = slice(start, start + _STATES_AT_ONCE)
            n_arcs = int(self.states["n_arcs"][some].sum(dtype=np.int64))
            yield some, self.arcs[n_before : n_before + n_arcs]
            n_before += n_arcs
            self.release()

    def copied(self) -> Graph:
        columns = [self.arcs[name].copy() for name in ("input", "output", "cost", "target")]
        inputs, outputs, costs, targets = columns
        first = offsets_of(self.states["n_arcs"])
        return Graph(
            self.start, first, inputs, outputs, costs, targets, self.states["final"].copy()
        )


@dataclass(frozen=True, eq=False)
class DecodingGraph:
    """A graph from labels to words whose costs include the transitions', as in Kaldi's HCLG."""

    graph: Graph | GraphRows
    words: Mapping[int, str]

    def in_arrays(self) -> Graph:
        """For making other graphs of it. A mapped one is copied."""
        if isinstance(self.graph, GraphRows):
            return self.graph.copied()
        return self.graph
