"""Strings of phones that were not spoken, to show what a wrong transcript would score."""

import random
from collections.abc import Iterator, Sequence
from itertools import chain, cycle, islice, pairwise

import numpy as np

from qbkaldi.engine.chains import Phone
from qbkaldi.methods.fit.sketch import Sketch

N_DECOYS = 9
SENTENCE = 8  # phones; fewer count as a single word
# Its own phones, backwards, show best what a string owes to phones that fit anything. Of a single
# word, they would make something that no wrong transcript says.
_BACKWARDS = 4
_RANDOM_TRIES = 4 * N_DECOYS

Phones = tuple[Phone, ...]


def decoys_for(own: Phones, others: Sequence[Phones], sketch: Sketch) -> list[Phones]:
    """As long as `own`, and unlike it.

    The speaker's `others` serve best, being of the same language and style.
    """
    shared = _pairs(own, sketch)
    found: dict[Phones, None] = {}
    first = _backwards(own, _BACKWARDS if len(own) >= SENTENCE else 0)
    for decoy in chain(
        first, _from_others(own, others), _backwards(own, N_DECOYS), _at_random(len(own), sketch)
    ):
        if len(_pairs(decoy, sketch) & shared) <= len(shared) / 2:
            found[decoy] = None
        if len(found) == N_DECOYS:
            break
    return list(found)


def _pairs(phones: Phones, sketch: Sketch) -> set[tuple[int, ...]]:
    """Each phone with the next, whichever of their states were visited."""
    names = [sketch.phone_list[phone[0]] for phone in phones]
    return set(pairwise(names)) or {tuple(names)}


def _from_others(own: Phones, others: Sequence[Phones]) -> Iterator[Phones]:
    """Each of them, cut short or continued with the next."""
    distinct = [other for other in dict.fromkeys(others) if other and other != own]
    for first in range(len(distinct)):
        endless = chain.from_iterable(cycle(distinct[first:] + distinct[:first]))
        yield tuple(islice(endless, len(own)))


def _backwards(own: Phones, count: int) -> Iterator[Phones]:
    """From various starts. Unlike a shuffle, this keeps vowels and consonants in turn."""
    backwards = own[::-1]
    for step in range(count):
        start = step * len(own) // count
        yield backwards[start:] + backwards[:start]


def _at_random(length: int, sketch: Sketch) -> Iterator[Phones]:
    spoken = np.unique(sketch.phones[~sketch.silent])
    inventory = [tuple(np.flatnonzero(sketch.phones == phone).tolist()) for phone in spoken]
    generator = random.Random(0)
    for _ in range(_RANDOM_TRIES):
        yield tuple(generator.choices(inventory, k=length))
