"""Which words or phones count when a recogniser's output is compared with a reference."""

from collections.abc import Iterable

import numpy as np

from qbkaldi.model.arrays import owners_of
from qbkaldi.model.graph import DecodingGraph
from qbkaldi.model.lexicon import without_position
from qbkaldi.model.system import System


class Tokens:
    """Phones lose their word-position marks.

    Silence, noise and the unknown word are left out on both sides.
    """

    def __init__(
        self,
        system: System,
        graph: DecodingGraph,
        ignore: Iterable[str] = (),
        keep_silence: bool = False,
    ):
        names = system.phones.names
        outputs = {graph.words[word] for word in np.unique(graph.graph.outputs).tolist() if word}
        silence = set() if keep_silence else silent_words(system)
        spellings = {*names.values(), *map(without_position, names.values())}
        self.are_phones = outputs - silence <= spellings
        if self.are_phones and not keep_silence:
            silence |= {names[phone] for phone in system.phones.silence}
        self._ignored = set(map(self._plain, (*silence, *ignore)))
        self.vocabulary = frozenset(self.counted(outputs))

    @property
    def unit(self) -> str:
        return "phone" if self.are_phones else "word"

    def counted(self, tokens: Iterable[str]) -> list[str]:
        return [token for token in map(self._plain, tokens) if token not in self._ignored]

    def _plain(self, token: str) -> str:
        if not self.are_phones:
            return token
        return without_position(token)


def silent_words(system: System) -> set[str]:
    """The lexicon's unknown word, and the words that it pronounces with nothing but silence and
    noise phones.
    """
    if system.lexicon is None:
        return set()
    graph = system.lexicon.graph
    quiet = np.isin(graph.inputs, [0, *system.phones.silence])
    steps = np.flatnonzero(quiet & (graph.outputs == 0))
    sources = owners_of(graph.first)[steps]
    ends_quietly = np.isfinite(graph.finals)
    while True:
        fresh = ends_quietly[graph.targets[steps]] & ~ends_quietly[sources]
        if not fresh.any():
            break
        ends_quietly[sources[fresh]] = True

    silent = quiet & ends_quietly[graph.targets]
    always_silent = np.setdiff1d(graph.outputs[silent], graph.outputs[~silent])
    numbers = {*always_silent.tolist(), system.lexicon.unknown}
    return {word for word, number in system.lexicon.words.items() if number in numbers}
