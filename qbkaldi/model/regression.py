"""Regression trees: which Gaussians share a transform."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qbkaldi.model.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False)
class RegressionTree:
    """Leaves (base classes) come first, and nodes before parents; the root is its own parent."""

    parents: Ints  # (n_nodes,)
    n_leaves: int
    leaves: Ints  # (n_gaussians,): the leaf of each Gaussian

    @classmethod
    def single(cls, n_gaussians: int) -> "RegressionTree":
        return cls(np.zeros(1, np.int32), 1, np.zeros(n_gaussians, np.int32))

    @cached_property
    def members(self) -> Bools:
        """(n_nodes, n_leaves): the leaves at or under each node."""
        members = np.eye(len(self.parents), self.n_leaves, dtype=bool)
        for node, parent in enumerate(self.parents[:-1]):
            members[parent] |= members[node]
        return members

    def back_off(self, leaf_counts: Floats, min_count: float) -> Ints:
        """For each leaf, the lowest node at or above it with `min_count` frames, or else -1."""
        counts = self.members @ leaf_counts
        chosen = np.where((counts >= min_count) & (counts > 0), np.arange(len(self.parents)), -1)
        for node in reversed(range(len(self.parents) - 1)):
            if chosen[node] < 0:
                chosen[node] = chosen[self.parents[node]]
        return chosen[: self.n_leaves]
