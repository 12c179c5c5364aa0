"""Scoring strings of phones on a table of log-likelihoods, without building a graph for each."""

from collections.abc import Sequence
from functools import lru_cache

from qbkaldi.engine import _kernels
from qbkaldi.model.arrays import Floats

ChainTable = _kernels.ChainTable

PAUSE = 0
"""The column of a table that scores a pause."""

Phone = tuple[int, ...]
"""The column of each of its states."""


def string_scores(
    table: ChainTable,
    strings: Sequence[Sequence[Phone]],
    pause_cost: float,
    unhurried: bool = False,
) -> Floats:
    """The best total of `table` along each string of phones.

    Minus infinity if the frames are too few.

    A pause may come at either end for nothing, and between any two phones for `pause_cost`.
    If `unhurried`, the middle state of each phone takes two frames or more.
    """
    chains = []
    for phones in strings:
        chain = [PAUSE]
        for phone in phones:
            chain += _links(phone, unhurried)
        chains.append(chain)
    return table.best_totals(chains, pause_cost)


@lru_cache(maxsize=4096)
def _links(phone: Phone, unhurried: bool) -> tuple[int, ...]:
    middle = len(phone) // 2
    return (*phone[: middle + unhurried], *phone[middle:], PAUSE)
