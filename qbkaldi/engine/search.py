"""Viterbi and forward-backward, both as a beam search over a graph."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qbkaldi.engine import _kernels
from qbkaldi.engine.graphs import SearchGraph
from qbkaldi.engine.likelihoods import Scores
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.gaps import Gap
from qbkaldi.model.posteriors import Posteriors

_MIN_ACTIVE = 20  # states kept however narrow the beam, as in Kaldi
_NO_LIMIT = 2**31 - 1


@dataclass(frozen=True, eq=False)
class BestPath:
    labels: Ints  # (n_frames,), in Kaldi's reordered form if the graph is
    words: Ints  # (n_words,)
    # (n_words,): where the graph put each word out; its first frame, in a compiled graph
    word_frames: Ints
    cost: float  # graph costs, less the scaled log-likelihood
    total_cost: float  # the same for the sum over all paths within the lattice beam
    complete: bool  # whether it ends in a final state
    posteriors: Posteriors  # over labels; those of this path alone unless a lattice beam was given
    # Those of the graph on the paths within the lattice beam, if there is one; see
    # `SearchGraph.part`.
    states: Ints
    gaps: tuple[Gap, ...] = ()  # of a long recording's transcript; their frames have no posteriors
    # Of the graph's putting each word out, if a lattice beam was given.
    word_posteriors: Posteriors | None = None


def search(
    graph: SearchGraph,
    scores: Scores,
    label_costs: Floats,
    *,
    acoustic_scale: float = 1.0,
    beam: float = np.inf,
    max_active: int = _NO_LIMIT,
    lattice_beam: float = 0.0,
    allow_partial: bool = False,
) -> BestPath | None:
    """The best path, or None if none survives the beam.

    With both beams infinite, the posteriors are exact.
    """
    limits = _limits(max_active, lattice_beam)
    found = _kernels.search(
        graph, scores, label_costs, acoustic_scale, beam, *limits, allow_partial
    )
    return _best_path(found, lattice_beam)


class Leader(NamedTuple):
    """The cheapest path so far, wherever it ends."""

    labels: Ints  # empty if no path survives
    cost_of_ending: float  # how much dearer the best path is that ends in a final state


class OngoingSearch:
    """`search` with `allow_partial`, for frames that come a stretch at a time.

    Looking at it changes nothing.
    """

    def __init__(
        self,
        graph: SearchGraph,
        label_costs: Floats,
        *,
        acoustic_scale: float = 1.0,
        beam: float = np.inf,
        max_active: int = _NO_LIMIT,
        lattice_beam: float = 0.0,
    ) -> None:
        limits = _limits(max_active, lattice_beam)
        self._kernel = _kernels.OngoingSearch(graph, label_costs, acoustic_scale, beam, *limits)
        self._lattice_beam = lattice_beam

    def advance(self, scores: Scores) -> None:
        """`scores` are those of the next frames alone."""
        self._kernel.advance(scores)

    def leader(self) -> Leader:
        return Leader(*self._kernel.leader())

    def best_path(self, *, ended: bool) -> BestPath | None:
        """Unless the speech has `ended`, every state counts as final."""
        return _best_path(self._kernel.result(ended), self._lattice_beam)


def _limits(max_active: int, lattice_beam: float) -> tuple[int, int, float]:
    """The fewest and the most states at a frame, and the lattice beam, as the kernel takes them."""
    if lattice_beam > 0:
        # Above rounding, which could otherwise cut the best path itself.
        lattice_beam = max(lattice_beam, 0.01)
    return min(_MIN_ACTIVE, max_active), min(max_active, _NO_LIMIT), lattice_beam


def _best_path(found: "_kernels._Path | None", lattice_beam: float) -> BestPath | None:
    if found is None:
        return None
    labels, words, word_frames, cost, total_cost, complete, entries, states, word_entries = found
    best = labels, words, word_frames, cost, total_cost, complete
    if not lattice_beam > 0:
        return BestPath(*best, Posteriors.from_alignment(labels), states)
    # A word may come out after the last frame.
    word_posteriors = Posteriors(len(labels) + 1, *word_entries)
    return BestPath(
        *best, Posteriors(len(labels), *entries), states, word_posteriors=word_posteriors
    )
