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
_START = 0
_LOOP = 1  # where each word starts
_END = 2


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


def spell(
    entry: Pronunciation, phones: PhoneSet, tees: Mapping[int, float], between: Pause | None
) -> list[Spelling]:
    """A tee model at the end becomes a pause.

    One elsewhere gives a spelling with it and one without.
    """
    ids = [phones.ids[name] for name in marked(entry.phones, phones)]
    if len(ids) == 1:  # silence as a word of its own
        ids = [phones.ids.get(f"{entry.phones[0]}_S", ids[0])]
    pause = between
    if len(ids) > 1 and ids[-1] in tees:
        last = ids.pop()
        pause = Pause(last, 1 - tees[last])
    if sum(phone in tees for phone in ids) > MAX_INNER_TEES:
        raise InputError(entry.where, f"{entry.word} has more than {MAX_INNER_TEES} tee models.")

    choices = []  # for each place, (phone or 0, probability)
    for phone in ids:
        if phone in tees:
            choices.append([(phone, 1 - tees[phone]), (0, tees[phone])])
        else:
            choices.append([(phone, 1.0)])
    found: dict[tuple[int, ...], float] = {}
    for path in product(*choices):
        if kept := tuple(phone for phone, _ in path if phone):
            probability = entry.probability * math.prod(share for _, share in path)
            found[kept] = found.get(kept, 0) + probability
    return [Spelling(entry.word, kept, probability, pause) for kept, probability in found.items()]


def disambiguation(spellings: Sequence[Spelling]) -> list[int]:
    """For each spelling, the number of the symbol that ends it, or 0 if no other equals it or
    starts with it.
    """
    counts = Counter(spelling.phones for spelling in spellings)
    prefixes = {phones[:end] for phones in counts for end in range(1, len(phones))}
    used: Counter[tuple[int, ...]] = Counter()
    numbers = []
    for spelling in spellings:
        if counts[spelling.phones] > 1 or spelling.phones in prefixes:
            used[spelling.phones] += 1
        numbers.append(used[spelling.phones])
    return numbers


class _Transducer:
    """Collects arcs. `pause_symbol` is the disambiguation symbol after pauses, if there is one."""

    def __init__(self, pause_symbol: int | None) -> None:
        self.arcs: list[tuple[int, int, int, int, float]] = []  # source, target, phone, word, cost
        self._pause_symbol = pause_symbol
        self._n_states = _END + 1
        self._before_pause: dict[int, int] = {}  # the state, by the pause's phone

    def _new_state(self) -> int:
        self._n_states += 1
        return self._n_states - 1

    def chain(
        self,
        source: int,
        target: int | None,
        symbols: Sequence[int],
        word: int = 0,
        cost: float = 0.0,
    ) -> int:
        """Add arcs that read `symbols` on the way to `target`, or to a new state.

        Returns where they end.
        """
        for place, symbol in enumerate(symbols, 1):
            if place == len(symbols) and target is not None:
                to = target
            else:
                to = self._new_state()
            self.arcs.append((source, to, symbol, word, cost))
            source = to
            word = 0
            cost = 0.0
        return source

    def finish(self, source: int, symbol: int, word: int, cost: float, pause: Pause | None) -> None:
        """The last arc of a word, to the next word and to the pause."""
        paused = pause.probability if pause else 0
        if paused < 1:
            self.chain(source, _LOOP, [symbol], word, cost - math.log(1 - paused))
        if pause is not None:
            target = self._state_before(pause.phone)
            self.chain(source, target, [symbol], word, cost - math.log(paused))

    def _state_before(self, pause: int) -> int:
        if pause not in self._before_pause:
            self._before_pause[pause] = self._new_state()
            symbols = [pause] if self._pause_symbol is None else [pause, self._pause_symbol]
            self.chain(self._before_pause[pause], _LOOP, symbols)
        return self._before_pause[pause]


def lexicon_graph(
    spellings: Sequence[Spelling],
    words: Mapping[str, int],
    silences: Silences,
    first_symbol: int | None = None,
) -> Graph:
    """L.fst; or, given the number of `#0` among the phones, L_disambig.fst.

    Arcs are sorted by word.
    """
    numbers = disambiguation(spellings)
    pause_symbol = None
    if first_symbol is not None:
        pause_symbol = first_symbol + max(numbers, default=0) + 1
    lexicon = _Transducer(pause_symbol)
    lexicon.finish(_START, 0, 0, 0.0, silences.first)
    lexicon.chain(_LOOP, _END, [silences.last or 0])

    for spelling, number in zip(spellings, numbers, strict=True):
        symbols = list(spelling.phones)
        if first_symbol and number:
            symbols.append(first_symbol + number)
        *body, last = symbols
        word = words[spelling.word]
        cost = -math.log(spelling.probability)
        if body:
            source = lexicon.chain(_LOOP, None, body, word, cost)
            lexicon.finish(source, last, 0, 0.0, spelling.pause)
        else:
            lexicon.finish(_LOOP, last, word, cost, spelling.pause)

    if first_symbol is not None:
        lexicon.chain(_LOOP, _LOOP, [first_symbol], words["#0"])
    by_word = sorted(lexicon.arcs, key=lambda arc: arc[3])
    return Graph.from_arcs(_START, by_word, {_END: 0.0})
