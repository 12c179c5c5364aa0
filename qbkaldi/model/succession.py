"""Whether labels follow one another as a model's HMMs allow.

Under another model's numbering they soon do not.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from qbkaldi.model.alignment import reached_states
from qbkaldi.model.arrays import Bools, Ints, offsets_of
from qbkaldi.model.errors import InputError
from qbkaldi.model.hmms import HmmSet
from qbkaldi.model.posteriors import Posteriors

_FEWEST_STEPS = 8  # to judge by
# Shares of impossible steps. Another tree gives about 0.4, and a model's own alignments none unless
# they were spliced.
_MOST_WRONG = 0.05  # in a table of alignments
_MOST_WRONG_IF_SOFT = 0.2  # of posteriors, where pruning can cut the way to a frame's best label
_MOST_WRONG_IN_ONE = 0.3  # in one utterance's alignment
_CURE = (
    "They were made with another tree. Convert them to this model with convert-ali, or align again."
)


class Succession:
    """Counts the steps between HMM states in alignments or posteriors, and the impossible ones."""

    def __init__(self, hmms: HmmSet) -> None:
        self._label_rows = hmms.label_rows
        self._units = hmms.states[:, 0]
        self._states = hmms.states[:, 1]

        distinct = dict.fromkeys(hmms.topologies.values())
        kinds = {topology: place for place, topology in enumerate(distinct)}
        size = max(map(len, kinds))
        # By kind of topology, from one state to another.
        self._leads = np.zeros((len(kinds), size, size), bool)
        enters = np.zeros((len(kinds), size), bool)
        exits = np.zeros((len(kinds), size), bool)
        for topology, kind in kinds.items():
            enters[kind, list(reached_states(topology, 0))] = True
            for place, state in enumerate(topology):
                for target, _ in state.arcs:
                    self._leads[kind, place, list(reached_states(topology, target))] = True
            exits[kind] = self._leads[kind, :, len(topology) - 1]

        unit_kinds = {unit: kinds[topology] for unit, topology in hmms.topologies.items()}
        self._kinds = np.array([unit_kinds[unit] for unit in self._units.tolist()])
        self._enters = enters[self._kinds, self._states]
        self._exits = exits[self._kinds, self._states]

        self._n_steps = 0
        self._n_wrong = 0
        self._limit = _MOST_WRONG

    def add(self, entries: Mapping[str, Ints | Posteriors]) -> None:
        """By the name of their place.

        Refuses a mostly impossible utterance, as a table joined from several may hold.
        """
        alignments = {}
        for where, labels in entries.items():
            if not isinstance(labels, Posteriors):
                alignments[where] = labels
                continue
            is_soft = (labels.weights != 1).any()
            if is_soft:
                self._limit = _MOST_WRONG_IF_SOFT
            self._count(
                *self._steps_of_posteriors(labels), 1 if is_soft else _MOST_WRONG_IN_ONE, where
            )
        if alignments:
            steps = self._steps_of_alignments(list(alignments.values()))
            for where, (n_steps, n_wrong) in zip(alignments, steps, strict=True):
                self._count(n_steps, n_wrong, _MOST_WRONG_IN_ONE, where)

    def _count(self, n_steps: int, n_wrong: int, limit: float, where: str) -> None:
        _judge(n_steps, n_wrong, limit, where)
        self._n_steps += n_steps
        self._n_wrong += n_wrong

    def _steps_of_alignments(self, alignments: Sequence[Ints]) -> Iterator[tuple[int, int]]:
        starts = offsets_of([len(labels) for labels in alignments])
        rows = self._label_rows.take(np.concatenate(alignments))
        is_step = np.ones(len(rows) + 1, bool)
        is_step[1:-1] = rows[:-1] != rows[1:]
        is_step[starts] = False
        steps = is_step.nonzero()[0]
        wrong = steps[~self._can_follow(rows[steps - 1], rows[steps])]
        n_steps = np.diff(steps.searchsorted(starts))
        n_wrong = np.diff(wrong.searchsorted(starts))
        return zip(n_steps.tolist(), n_wrong.tolist(), strict=True)

    def _steps_of_posteriors(self, posteriors: Posteriors) -> tuple[int, int]:
        """Between the frames' best states. A step is possible if any state leads to the later."""
        frames = posteriors.frames
        rows = self._label_rows[posteriors.ids]
        best = np.full(posteriors.n_frames + 1, -1)
        order = np.argsort(posteriors.weights, kind="stable")
        best[frames[order]] = rows[order]

        is_step = (best[:-1] != best[1:]) & (best[:-1] >= 0) & (best[1:] >= 0)
        before = np.flatnonzero(is_step[frames])
        is_possible = self._can_follow(rows[before], best[frames[before] + 1])
        explained = frames[before][is_possible]
        n_steps = int(is_step.sum())
        return n_steps, n_steps - len(np.unique(explained))

    def finish(self, where: str) -> None:
        """Judge all that was added since the last call."""
        _judge(self._n_steps, self._n_wrong, self._limit, where)
        self._n_steps = 0
        self._n_wrong = 0

    def _can_follow(self, first: Ints, second: Ints) -> Bools:
        """For rows of the model's states."""
        within = self._leads[self._kinds[first], self._states[first], self._states[second]]
        within &= self._units[first] == self._units[second]
        return within | (first == second) | (self._exits[first] & self._enters[second])


def _judge(n_steps: int, n_wrong: int, limit: float, where: str) -> None:
    if n_steps >= _FEWEST_STEPS and n_wrong > limit * n_steps:
        problem = (
            f"{n_wrong} of {n_steps} steps between its transition-ids are impossible "
            "in the model's HMMs."
        )
        raise InputError(where, problem, _CURE)
