"""Counting a long stay in one state as less than its frames."""

import numpy as np

from qbkaldi.methods.auto import constants
from qbkaldi.model.arrays import Bools, Floats
from qbkaldi.model.hmms import HmmSet
from qbkaldi.model.posteriors import Posteriors


def visit_weights(
    labels: Posteriors, hmms: HmmSet, silent_labels: Bools, correlation: float
) -> Floats:
    """A factor for each entry. n frames that correlate by r are worth n / (1 + (n - 1) r)
    independent ones.
    """
    rows = hmms.label_rows[labels.ids]
    order = np.argsort(rows, kind="stable")  # by state, then by frame
    starts = (np.diff(rows[order], prepend=-1) != 0) | (
        np.diff(labels.frames[order], prepend=0) > 1
    )
    visits = np.empty(len(rows), np.int64)
    visits[order] = np.cumsum(starts) - 1
    lengths = np.maximum(np.bincount(visits, labels.weights), 1)[visits]
    factors = (1 + (constants.USUAL_STAY - 1) * correlation) / (1 + (lengths - 1) * correlation)
    return np.where(silent_labels[labels.ids], 1.0, factors)
