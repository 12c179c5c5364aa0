"""A dictionary as Kaldi's lexicon transducers. The skips of tee models move here."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

from qbkaldi.formats.lexicon.dictionary import Pronunciation
from qbkaldi.model.errors import InputError
from qbkaldi.model.graph import Graph
from qbkaldi.model.lexicon import PhoneSet
from qbkaldi.stages.convert.positions import marked

MAX_INNER_TEES = 10


class Pause(NamedTuple):
    phone: int
    probability: float


class Spelling(NamedTuple):
    word: str
    phones: tuple[int, ...]
    probability: float
    pause: Pause | None  # may follow


@dataclass(frozen=True)
class Silences:
    first: Pause | None = None  # starts an utterance
    last: int | None = None  # ends it
    between: Pause | None = None  # may follow a word that has no pause of its own


def spell(entry: Pronunciation, phones: PhoneSet, tees: Mapping[int, float], between: Pause | None) -> list[Spelling]:
    """A tee model at the end becomes a pause. One elsewhere gives a spelling with it and one without."""
    ids = [phones.ids[name] for name in marked(entry.phones, phones)]
    if len(ids) == 1:  # silence as a word of its own
        ids = [phones.ids.get(f"{entry.phones[0]}_S", ids[0])]
    pause = between
    if len(ids) > 1 and ids[-1] in tees:
        pause = Pause(ids[-1], 1 - tees[ids.pop()])
    if sum(phone in tees for phone in ids) > MAX_INNER_TEES:
        raise InputError(entry.where, f"{entry.word} has more than {MAX_INNER_TEES} tee models.")
    choices = [[(phone, 1 - tees[phone]), (0, tees[phone])] if phone in tees else [(phone, 1.0)] for phone in ids]
    found: dict[tuple[int, ...], float] = {}
    for path in product(*choices):
        if kept := tuple(phone for phone, _ in path if phone):
            found[kept] = found.get(kept, 0) + entry.probability * math.prod(share for _, share in path)
    return [Spelling(entry.word, kept, probability, pause) for kept, probability in found.items()]


def disambiguation(spellings: Sequence[Spelling]) -> list[int]:
    """For each spelling, the number of the symbol that ends it, or 0 if no other equals it or starts with it."""
    counts = Counter(spelling.phones for spelling in spellings)
    prefixes = {phones[:end] for phones in counts for end in range(1, len(phones))}
    used = Counter[tuple[int, ...]]()
    numbers = []
    for spelling in spellings:
        used[spelling.phones] += counts[spelling.phones] > 1 or spelling.phones in prefixes
        numbers.append(used[spelling.phones])
    return numbers


def lexicon_graph(
    spellings: Sequence[Spelling], words: Mapping[str, int], silences: Silences, first_symbol: int | None = None
) -> Graph:
    """L.fst; or, given the number of `#0` among the phones, L_disambig.fst. Arcs are sorted by word."""
    numbers = disambiguation(spellings)
    start = 0
    loop = 1
    end = 2
    arcs: list[tuple[int, int, int, int, float]] = []
    n_states = 3
    after_pause: dict[int, int] = {}

    def chain(source: int, target: int | None, symbols: Sequence[int], word: int = 0, cost: float = 0.0) -> int:
        """Add arcs that read `symbols` on the way to `target`, or to a new state. Returns where they end."""
        nonlocal n_states
        for place, symbol in enumerate(symbols, 1):
            if place == len(symbols) and target is not None:
                to = target
            else:
                to = n_states
            n_states += to == n_states
            arcs.append((source, to, symbol, word, cost))
            source = to
            word = 0
            cost = 0.0
        return source

    def finish(source: int, symbol: int, word: int, cost: float, pause: Pause | None) -> None:
        """The last arc of a word, to the next word and to the pause."""
        nonlocal n_states
        if pause is None or pause.probability < 1:
            chain(source, loop, [symbol], word, cost - math.log(1 - (pause.probability if pause else 0)))
        if pause is not None:
            if pause.phone not in after_pause:
                after_pause[pause.phone] = n_states
                n_states = n_states + 1
                if first_symbol is None:
                    mark = []
                else:
                    mark = [first_symbol + max(numbers) + 1]
                chain(after_pause[pause.phone], loop, [pause.phone, *mark])
            chain(source, after_pause[pause.phone], [symbol], word, cost - math.log(pause.probability))

    finish(start, 0, 0, 0.0, silences.first)
    chain(loop, end, [silences.last or 0])
    for spelling, number in zip(spellings, numbers, strict=True):
        *body, last = [*spelling.phones, *([first_symbol + number] if first_symbol and number else [])]
        word = words[spelling.word]
        cost = -math.log(spelling.probability)
        source = chain(loop, None, body, word, cost)
        finish(source, last, 0 if body else word, 0.0 if body else cost, spelling.pause)
    if first_symbol is not None:
        arcs.append((loop, loop, first_symbol, words["#0"], 0.0))
    return Graph.from_arcs(start, sorted(arcs, key=lambda arc: arc[3]), {end: 0.0})
