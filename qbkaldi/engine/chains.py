"""Scoring strings of phones on a table of log-likelihoods, without building a graph for each."""

from collections.abc import Sequence

from qbkaldi.engine import _kernels
from qbkaldi.model.arrays import Floats

PAUSE = 0
"""The column of a table that scores a pause."""

Phone = tuple[int, ...]
"""The column of each of its states."""


def string_score(table: Floats, phones: Sequence[Phone], pause_cost: float) -> float:
    """The best total of `table`, (n_frames, n_columns), along `phones`. Minus infinity if the frames are too few.

    A pause may come at either end for nothing, and between any two phones for `pause_cost`.
    """
    chain = [PAUSE]
    for phone in phones:
        chain += phone
        chain.append(PAUSE)
    return _kernels.chain_score(table, chain, pause_cost)
