"""The part of a growing network that belongs to one centre phone."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qbkaldi.methods.sss.cuts import best_positions
from qbkaldi.methods.sss.densities import Density, moments_of
from qbkaldi.methods.sss.splits import split_contexts, split_in_time
from qbkaldi.model.arrays import Bools, Floats, Ints, offsets_of, owners_of, sum_by

_UNUSED = -1
# The share of a state's tokens that may have fewer frames than a split leaves states on their path.
_TOO_SHORT = 0.05


class Tokens(NamedTuple):
    """The times that one phone was spoken."""

    frames: Floats  # (n_frames, dim), end to end
    lengths: Ints  # (n_tokens,)
    left: Ints  # (n_tokens,): the neighbours
    right: Ints


@dataclass(frozen=True, eq=False)
class Node:
    """A state.

    Those that accept a context divide the span from 0 to 1 between them, and so form its one path.
    """

    left: Bools
    right: Bools
    begin: float
    end: float
    density: Density
    stay: float = 0.5
    n_frames: int = 0

    def narrowed(self, side: str, members: Bools) -> "Node":
        if side == "left":
            return replace(self, left=members)
        return replace(self, right=members)

    def leads_to(self, other: "Node") -> bool:
        if self.end != other.begin:
            return False
        return bool((self.left & other.left).any() and (self.right & other.right).any())


class Split(NamedTuple):
    gain: float
    place: int  # of the node
    halves: tuple[Node, Node]
    first_frames: Bools  # which of the node's frames go to the first half

    @property
    def is_temporal(self) -> bool:
        return self.halves[0].begin != self.halves[1].begin


class Branch:
    """Nodes, and the node of each frame.

    `sounds` places each possible neighbour in the space of frames.
    """

    def __init__(self, tokens: Tokens, sounds: Floats) -> None:
        self.tokens = tokens
        self.sounds = sounds
        self._moments = moments_of(tokens.frames)
        self._frame_tokens = owners_of(offsets_of(tokens.lengths))
        self._owners = np.zeros(len(tokens.frames), int)
        anyone = np.ones(len(sounds), bool)
        dim = sounds.shape[1]
        standard = Density(np.ones(1), np.zeros((1, dim)), np.ones((1, dim)))
        self.nodes = [Node(anyone, anyone, 0.0, 1.0, standard)]
        self.estimate()

    def _visits(self, place: int) -> tuple[Floats, Ints, Ints]:
        """A node's moments, the tokens that they come from, and how many from each."""
        frames = np.flatnonzero(self._owners == place)
        tokens, lengths = np.unique(self._frame_tokens[frames], return_counts=True)
        return self._moments[frames], tokens, lengths

    def estimate(self, n_rounds: int = 1) -> None:
        """Fit each node to its frames. One that has none stays as it is."""
        for place, node in enumerate(self.nodes):
            moments, tokens, _ = self._visits(place)
            density = node.density
            stay = node.stay
            if len(moments):
                for _ in range(n_rounds):
                    density = density.improved(moments)
                stay = 1 - (len(tokens) + 1) / (len(moments) + 2)
            self.nodes[place] = replace(node, density=density, stay=stay, n_frames=len(moments))

    def _acceptance(self) -> Bools:
        """(n_nodes, n_tokens)."""
        return np.array(
            [node.left[self.tokens.left] & node.right[self.tokens.right] for node in self.nodes]
        )

    def realign(self) -> None:
        """Cut each token anew among the states of its path.

        Tokens that are too short for it are left out.
        """
        order = np.argsort([node.begin for node in self.nodes], kind="stable")
        accepts = self._acceptance()[order]
        fits = accepts.sum(axis=0) <= self.tokens.lengths
        if not fits.any():
            return

        frames = np.flatnonzero(fits[self._frame_tokens])
        accepts = accepts[:, fits]
        offsets = offsets_of(self.tokens.lengths[fits])
        positions = np.cumsum(accepts, axis=0) - 1
        tokens = owners_of(offsets)
        n_states = accepts.sum(axis=0)

        scores = np.zeros((n_states.max(), len(frames)))
        places = np.zeros(scores.shape, int)
        for row, place in enumerate(order.tolist()):
            node = self.nodes[place]
            own = np.flatnonzero(accepts[row][tokens])
            cells = positions[row][tokens[own]], own
            scores[cells] = node.density.scores(self._moments[frames[own]]) + np.log(node.stay)
            places[cells] = place

        best = best_positions(scores, offsets, n_states)
        self._owners[:] = _UNUSED
        self._owners[frames] = places[best, np.arange(len(frames))]

    @property
    def n_too_short(self) -> int:
        return int((self._acceptance().sum(axis=0) > self.tokens.lengths).sum())

    def splits(self, longest_path: int, fewest_frames: int, *, contextual: bool) -> Iterator[Split]:
        """The best split of each kind for each node."""
        path_lengths = np.sum([np.outer(node.left, node.right) for node in self.nodes], axis=0)
        spare = self.tokens.lengths - path_lengths[self.tokens.left, self.tokens.right]
        accepts = self._acceptance()
        for place, node in enumerate(self.nodes):
            moments, tokens, lengths = self._visits(place)
            if len(moments) < 2 * fewest_frames:
                continue
            if contextual:
                yield from self._contextual(place, moments, tokens, lengths, fewest_frames)
            has_room = path_lengths[np.ix_(node.left, node.right)].max() < longest_path
            has_room &= (spare[accepts[place]] < 1).mean() <= _TOO_SHORT
            if has_room and (found := split_in_time(moments, lengths, fewest_frames)):
                gain, early = found
                middle = (node.begin + node.end) / 2
                halves = replace(node, end=middle), replace(node, begin=middle)
                yield Split(gain, place, halves, early)

    def _contextual(
        self, place: int, moments: Floats, tokens: Ints, lengths: Ints, fewest: int
    ) -> Iterator[Split]:
        node = self.nodes[place]
        by_token = np.add.reduceat(moments, offsets_of(lengths)[:-1])
        for side in ("left", "right"):
            neighbours = getattr(self.tokens, side)[tokens]
            accepted = getattr(node, side)
            by_neighbour = sum_by(neighbours, by_token, len(accepted))
            if found := split_contexts(by_neighbour, accepted, self.sounds, fewest):
                gain, half = found
                first = node.narrowed(side, half)
                second = node.narrowed(side, accepted & ~half)
                yield Split(gain, place, (first, second), np.repeat(half[neighbours], lengths))

    def apply(self, split: Split) -> None:
        frames = np.flatnonzero(self._owners == split.place)
        self._owners[frames[~split.first_frames]] = len(self.nodes)
        self.nodes[split.place] = split.halves[0]
        self.nodes.append(split.halves[1])
        n_realignments = 2 if split.is_temporal else 1
        for _ in range(n_realignments):
            self.estimate()
            self.realign()
        self.estimate()
