"""HMM topologies, and the numbering of their transitions."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from qbkaldi.model.arrays import Bools, Floats, Ints, offsets_of, owners_of


@dataclass(frozen=True)
class HmmState:
    """One state of a topology. A state without a pdf class consumes no frame."""

    forward_class: int | None  # the pdf class of the arcs that leave
    loop_class: int | None  # that of the self-loop; the same, except in Kaldi's chain topologies
    arcs: tuple[tuple[int, float], ...]  # (target state, probability)


Topology = tuple[HmmState, ...]
"""Entered at state 0, which may be non-emitting.

The last state is non-emitting, has no arcs, and is the exit.
"""


@dataclass(frozen=True, eq=False)
class HmmSet:
    """Every tied HMM state of a model, with a *label* for each of its arcs.

    A *unit* is a phone with one topology. In Kaldi they are the same thing. Where a phone's
    topology depends on its context (HTK, HMnets), the phone has several units, and `unit_phones`
    leads back to it.

    Labels count from 1, by row of `states` and then by arc, exactly as Kaldi's transition-ids do.
    Label 0 means "no frame", so slot 0 of every per-label array is a filler.
    """

    topologies: Mapping[int, Topology]  # by unit; units count from 1
    states: Ints  # (n_states, 4): unit, state in its topology, forward pdf, self-loop pdf
    # Units not listed are their own phone.
    unit_phones: Mapping[int, int] = field(default_factory=dict)
    # (n_states,): rows with the same number are one HMnet state, with one set of transitions
    ties: Ints | None = None

    @cached_property
    def _targets(self) -> list[list[int]]:
        by_unit = {}
        for unit, topology in self.topologies.items():
            by_unit[unit] = [[to for to, _ in state.arcs] for state in topology]
        units, states = self.states[:, :2].T.tolist()
        return [by_unit[unit][state] for unit, state in zip(units, states, strict=True)]

    @cached_property
    def first_labels(self) -> Ints:
        """(n_states + 1,): row `r` of `states` owns `first_labels[r]:first_labels[r + 1]`."""
        return offsets_of([len(targets) for targets in self._targets]) + 1

    @property
    def n_labels(self) -> int:
        """The highest label."""
        return int(self.first_labels[-1]) - 1

    @cached_property
    def rows(self) -> dict[tuple[int, ...], int]:
        """The row of `states` that holds each (unit, state, forward pdf, self-loop pdf)."""
        return {state: row for row, state in enumerate(zip(*self.states.T.tolist(), strict=True))}

    @cached_property
    def state_phones(self) -> Ints:
        """The phone of each row of `states`."""
        units = self.states[:, 0].tolist()
        return np.array([self.unit_phones.get(unit, unit) for unit in units], np.int32)

    @cached_property
    def label_rows(self) -> Ints:
        return np.concatenate([[0], owners_of(self.first_labels)]).astype(np.int32)

    @cached_property
    def label_targets(self) -> Ints:
        """The topology state that each label's arc leads to."""
        return np.array([-1, *(to for targets in self._targets for to in targets)], np.int32)

    @cached_property
    def label_is_loop(self) -> Bools:
        return self.label_targets == self.states[self.label_rows, 1]

    @cached_property
    def label_may_leave(self) -> Bools:
        """Whether each label's arc leads to a state that takes no frame, such as the last."""
        units = self.states[self.label_rows, 0].tolist()
        pairs = zip(units, self.label_targets.tolist(), strict=True)
        return np.array([self.topologies[unit][to].forward_class is None for unit, to in pairs])

    @cached_property
    def label_pdfs(self) -> Ints:
        states = self.states[self.label_rows]
        return np.where(self.label_is_loop, states[:, 3], states[:, 2]).astype(np.int32)

    @cached_property
    def label_phones(self) -> Ints:
        return self.state_phones[self.label_rows]

    @property
    def row_ties(self) -> Ints:
        """`ties`; without any, each row stands alone."""
        if self.ties is None:
            return np.arange(len(self.states))
        return self.ties

    def tied_totals(self, counts: Floats) -> Floats:
        """Give each label the sum of `counts` over all labels of its tied state's transition."""
        if self.ties is None:
            return counts
        groups = np.concatenate(
            [[0], 1 + 2 * self.ties[self.label_rows[1:]] + self.label_is_loop[1:]]
        )
        return np.bincount(groups, counts)[groups]

    def topology_probs(self) -> list[float]:
        """Each label's probability as its topology gives it, with 1 in slot 0."""
        arcs = (self.topologies[unit][state].arcs for unit, state in self.states[:, :2].tolist())
        return [1.0, *(probability for state_arcs in arcs for _, probability in state_arcs)]
