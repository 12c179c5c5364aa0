"""Whether labels follow one another as a model's HMMs allow.

Under another model's numbering they soon do not.
"""

import numpy as np

from qbkaldi.model.alignment import reached_states
from qbkaldi.model.arrays import Bools, Ints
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

    def add(self, labels: Ints | Posteriors, where: str) -> None:
        """Refuses a mostly impossible utterance, as a table joined from several may hold."""
        if isinstance(labels, Posteriors):
            n_steps, n_wrong = self._steps_of_posteriors(labels)
        else:
            n_steps, n_wrong = self._steps_of_alignment(labels)

        if isinstance(labels, Posteriors) and (labels.weights != 1).any():
            self._limit = _MOST_WRONG_IF_SOFT
        else:
            _judge(n_steps, n_wrong, _MOST_WRONG_IN_ONE, where)
        self._n_steps += n_steps
        self._n_wrong += n_wrong

    def _steps_of_alignment(self, labels: Ints) -> tuple[int, int]:
        rows = self._label_rows.take(labels)
        before = (rows[:-1] != rows[1:]).nonzero()[0]
        is_possible = self._can_follow(rows[before], rows[before + 1])
        return len(before), len(before) - int(np.count_nonzero(is_possible))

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
