"""The paper's criterion: how far a sentence's phones are from the speaker's errors (its equations 1
to 3).
"""

import numpy as np

from qbkaldi.methods.selection.contents import Contents
from qbkaldi.methods.selection.listening import Hearing
from qbkaldi.model.arrays import Floats

# occurrences; a sound that was never wrong would otherwise make most divergences infinite
_SMOOTHING = 1.0


def error_distribution(hearing: Hearing) -> Floats:
    """P, over the sounds that were said. Before any speech it is uniform."""
    rates = hearing.error_rates(_SMOOTHING)
    if hearing.said.any():
        rates = rates * (hearing.said > 0)
    return rates / rates.sum()


def divergences(contents: Contents, errors: Floats) -> Floats:
    """D(Q || P) for each sentence.

    Q counts only the sounds that P covers, and the paper's delta is taken to zero.

    A sentence with none of these sounds is infinitely far. Under delta it would have a uniform Q,
    and come first.
    """
    covered = errors > 0
    counts = contents.sounds[:, np.flatnonzero(covered)].astype(np.float64)
    totals = counts.sum(axis=1)
    counts.data *= np.log(counts.data / errors[covered][counts.indices])
    safe = np.maximum(totals, 1)
    return np.where(totals > 0, counts.sum(axis=1) / safe - np.log(safe), np.inf)
