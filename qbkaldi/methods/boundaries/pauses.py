"""Which of an aligner's pauses a phonetician would mark."""

from dataclasses import replace

import numpy as np

from qbkaldi.methods.boundaries.layout import KINDS, Inventory
from qbkaldi.model.arrays import Bools
from qbkaldi.model.timing import PAUSE, Timing

_SHORTEST = 0.05  # seconds, between words
_LONGEST_CLOSURE = 0.1  # a shorter silence beside a stop is part of it
_SHORTEST_AT_EDGE = 0.02


def with_edge_pauses(timing: Timing) -> Timing:
    """With a pause, if only of no length, at each end.

    A model that is far off often gives the silence to a phone.
    """
    before = int(timing.phones[0] != PAUSE and not timing.vague[0])
    after = int(timing.phones[-1] != PAUSE and not timing.vague[-1])
    return Timing(
        [PAUSE] * before + list(timing.phones) + [PAUSE] * after,
        np.concatenate([np.zeros(before), timing.ends, np.repeat(timing.ends[-1], after)]),
        np.pad(timing.vague, (before, after)),
        [(text, first + before, end + before) for text, first, end in timing.words],
    )


def without_false_pauses(timing: Timing, inventory: Inventory) -> tuple[Timing, Bools]:
    """Their time goes to a stop beside them, or else to both neighbours.

    Also says which phones are kept.
    """
    is_stop = inventory.kinds[inventory.numbers(timing)] == KINDS.index("stop")
    starts = timing.starts
    ends = timing.ends.copy()
    kept = np.ones(len(ends), bool)
    last = len(ends) - 1
    for place, phone in enumerate(timing.phones):
        if phone != PAUSE or not last:
            continue
        if place == 0:
            kept[place] = ends[place] >= _SHORTEST_AT_EDGE
            continue
        if place == last:
            shortest = _SHORTEST_AT_EDGE
            meeting = ends[place]
        elif is_stop[place + 1]:
            shortest = _LONGEST_CLOSURE
            meeting = starts[place]
        elif is_stop[place - 1]:
            shortest = _LONGEST_CLOSURE
            meeting = ends[place]
        else:
            shortest = _SHORTEST
            meeting = (starts[place] + ends[place]) / 2
        if ends[place] - starts[place] < shortest:
            kept[place] = False
            ends[place - 1] = meeting
    return replace(timing, ends=ends).selected(kept), kept
