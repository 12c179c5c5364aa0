"""Viterbi alignment with left-to-right chains, for many stretches of frames at once."""

import numpy as np

from qbkaldi.model.arrays import Floats, Ints, owners_of


def best_positions(scores: Floats, offsets: Ints, n_states: Ints) -> Ints:
    """Each frame's position in the chain of its stretch, which visits each of its `n_states` for a
    frame or more.

    `scores` is (most states, n_frames). Stretch `i` is `offsets[i]:offsets[i + 1]`, and no shorter
    than its chain. With running sums C of a state's scores, the best score of frame t in that state
    is C[t] plus the running maximum over earlier frames u of (the best score of u in the state
    before - C[u]). So no loop runs over the frames.
    """
    stretches = owners_of(offsets)
    frames = np.arange(offsets[-1])
    firsts = offsets[stretches]
    sums = np.cumsum(scores, axis=1, dtype=np.float64)
    sums -= (sums - scores)[:, firsts]

    best = sums[0]
    came_from = []
    for position in range(1, len(scores)):
        entries = best - sums[position]
        # Too early to be in the state before.
        entries[frames - firsts < position - 1] = entries.min() - 1
        # So that the maximum starts anew in each stretch.
        lifted = entries + stretches * (np.ptp(entries) + 1)
        is_record = lifted == np.maximum.accumulate(lifted)
        leaders = np.maximum.accumulate(np.where(is_record, frames, 0))
        came_from.append(np.concatenate([[0], leaders[:-1]]))
        best = sums[position] + entries[came_from[-1]]

    steps = np.zeros(len(frames), np.int64)
    lasts = offsets[1:] - 1
    for position in range(len(scores) - 1, 0, -1):
        long = n_states > position
        lasts[long] = came_from[position - 1][lasts[long]]
        steps[lasts[long] + 1] = 1
    taken = np.cumsum(steps)
    return taken - taken[firsts]
