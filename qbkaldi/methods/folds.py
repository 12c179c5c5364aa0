"""Dealing utterances into folds, so that some can be judged by an estimate from the others."""

from collections.abc import Iterator, Sequence
from functools import reduce
from operator import add
from typing import Any

N_FOLDS = 5
_LONGEST_PROBE = 20  # utterances


def held_out_count(n_utterances: int) -> int:
    """How many of an update's last utterances the gain is measured on."""
    return min(-(-n_utterances // N_FOLDS), _LONGEST_PROBE)


def total_of(parts: Sequence[Any]) -> Any:
    """The sum of those that are not None, or None."""
    present = [part for part in parts if part is not None]
    return reduce(add, present) if present else None


def sums_without_each(parts: Sequence[Any]) -> Iterator[Any]:
    """For each part, the `total_of` the others.

    Halving needs far fewer additions than summing them each time.
    """

    def without_each(some: Sequence[Any], outside: Any) -> Iterator[Any]:
        if len(some) == 1:
            yield outside
            return
        half = len(some) // 2
        yield from without_each(some[:half], total_of([outside, *some[half:]]))
        yield from without_each(some[half:], total_of([outside, *some[:half]]))

    return without_each(parts, None)
