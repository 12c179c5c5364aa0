"""Alignments: one label for each frame.

In a *plain* alignment a state's self-loops come before the arc that leaves it. In a *reordered*
one, which is Kaldi's default, they come after. No file says which it is.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from qbkaldi.model.arrays import Ints
from qbkaldi.model.errors import InputError
from qbkaldi.model.hmms import HmmSet, Topology


class Span(NamedTuple):
    """A phone takes the frames `start:end`."""

    phone: int
    start: int
    end: int


def check_labels(hmms: HmmSet, labels: Ints, where: str) -> None:
    """Refuse labels that the model does not have."""
    if len(labels) and (labels.min() < 1 or labels.max() > hmms.n_labels):
        bad = labels[(labels < 1) | (labels > hmms.n_labels)][0]
        problem = f"holds the transition-id {bad}; the model has 1 to {hmms.n_labels}."
        raise InputError(
            where, problem, "If it was made with another model, convert it with convert-ali."
        )


def is_reordered(hmms: HmmSet, labels: Ints) -> bool:
    """False also where both orders fit, as when there is no self-loop."""
    if not len(labels):
        return False
    loops = hmms.label_is_loop[labels]
    rows = hmms.label_rows[labels]
    telling = np.flatnonzero((rows[:-1] != rows[1:]) & (loops[:-1] | loops[1:]))
    if len(telling):
        return bool(loops[telling[0]])
    return bool(loops[-1] and not loops[0])


def to_plain(hmms: HmmSet, labels: Ints) -> Ints:
    """An alignment of either order, made plain."""
    if not is_reordered(hmms, labels):
        return labels
    firsts = np.flatnonzero(~hmms.label_is_loop[labels])
    lasts = np.append(firsts, len(labels))[1:] - 1
    result = labels.copy()
    result[firsts] = labels[lasts]
    result[lasts] = labels[firsts]
    return result


@lru_cache(maxsize=4096)
def reached_states(topology: Topology, state: int) -> frozenset[int]:
    """The states at which one may be, from `state`, before the next frame is consumed."""
    reached = {state}
    pending = [state]
    while pending:
        current = topology[pending.pop()]
        if current.forward_class is not None:
            continue
        fresh = {to for to, _ in current.arcs} - reached
        reached |= fresh
        pending += fresh
    return frozenset(reached)


def split_into_phones(hmms: HmmSet, labels: Ints) -> list[Span]:
    """The phones of an alignment of either order. An unfinished phone at the end counts too."""
    labels = to_plain(hmms, labels)
    if not len(labels):
        return []
    units, states = hmms.states[hmms.label_rows[labels], :2].T
    is_last = np.append(units[1:] != units[:-1], True)
    for frame in np.flatnonzero(~is_last & hmms.label_may_leave[labels]).tolist():
        target = int(hmms.label_targets[labels[frame]])
        reached = reached_states(hmms.topologies[units[frame]], target)
        is_last[frame] = states[frame + 1] not in reached
    ends = (np.flatnonzero(is_last) + 1).tolist()
    starts = [0, *ends[:-1]]
    return list(map(Span, hmms.label_phones[labels[starts]].tolist(), starts, ends))
