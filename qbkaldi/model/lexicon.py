"""Phones, and the way from words to phones."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

from qbkaldi.model.graph import Graph

PAUSE_NAMES = ("sil", "sp", "pau", "silb", "sile", "!sil", "<sil>", "silence", "h#")
"""What models call silence, in small letters."""


@dataclass(frozen=True, eq=False)
class PhoneSet:
    # By phone, counting from 1; without epsilon and disambiguation symbols.
    names: Mapping[int, str]
    silence: frozenset[int] = frozenset()  # silence and noise

    @cached_property
    def ids(self) -> dict[str, int]:
        return {name: phone for phone, name in self.names.items()}


def with_positions(word: Sequence[str]) -> list[str]:
    """One word's phones with Kaldi's word-position marks."""
    if len(word) == 1:
        marks = "S"
    else:
        marks = "B" + "I" * (len(word) - 2) + "E"
    return [f"{name}_{mark}" for name, mark in zip(word, marks, strict=False)]


@lru_cache(maxsize=4096)
def without_position(name: str) -> str:
    """A phone's name without Kaldi's word-position mark: `AH0_B` gives `AH0`."""
    return re.sub(r"(?<=.)_[BEIS]$", "", name)


def base_phone(name: str) -> str:
    """A phone's name without marks of position, stress or tone: `AH0_B` is `AH`, `a˥` is `a`."""
    return re.sub(r"[ˈˌ˥˦˧˨˩]|_?[0-9]+$", "", without_position(name)) or name


class Pronunciation(NamedTuple):
    """One entry of a dictionary. A weight of a pause that is 0 was not given."""

    word: str
    phones: tuple[str, ...]
    probability: float = 1.0
    output: str | None = None  # what HTK's recogniser prints, if not the word
    where: str = ""
    pause_after: float = 0.0  # a probability
    pause_before: float = 0.0  # a factor on paths that pause before the word
    no_pause_before: float = 0.0  # and one on those that do not


@dataclass(frozen=True)
class WordRules:
    """What a model expects around the words of a plain dictionary. The phone 0 is none."""

    pause: int = 0  # may follow each word
    pause_probability: float = 0.5  # 1 for a phone that can itself be skipped, as HTK's sp
    first: int = 0  # may start the utterance
    first_probability: float = 0.5
    last: int = 0  # may end it, after the last word's pause; it must, if `first` must start it
    final_cost_after_word: float = 0.0
    final_cost_after_pause: float = 0.0
    # Whether a pause that is written into a pronunciation stays there.
    entries_may_pause: bool = False
    word_edge: int = 0  # a phone without states, which stops contexts after a word
    breaks: frozenset[int] = frozenset()  # phones that stop contexts themselves
    noise: str | None = None  # the phone of unknown words, without a position mark
    noise_words: tuple[str, ...] = ()  # take that phone too
    ignores_case: bool = False  # whether words that differ only in letter case are one
    least_probability: float = 1e-30  # of a pronunciation


@dataclass(frozen=True, eq=False)
class Lexicon:
    """A transducer from phones to words, as Kaldi's L.fst.

    A word stands on or before its first phone's arc.
    """

    graph: Graph
    words: Mapping[str, int]  # counting from 1
    unknown: int | None = None  # stands in for a word that is not in `words`
    optional_silence: int | None = None  # the phone that may come between words
    edge_words: frozenset[str] = frozenset()  # such as <s>: dropped from the ends of a transcript
    # In the model's phones, if it was made from a plain dictionary.
    entries: Sequence[Pronunciation] = ()
    # None where any phones will do.
    guessed: Mapping[str, Sequence[Pronunciation]] = field(default_factory=dict)
    words_are_phones: bool = False  # whether transcripts name the models themselves

    @classmethod
    def from_pronunciations(
        cls,
        pronunciations: Iterable[tuple[str, Sequence[int], float]],
        *,
        optional_silence: int | None = None,
        silence_probability: float = 0.5,
        unknown: str | None = None,
    ) -> "Lexicon":
        """Build from (word, phones, probability) rows.

        Silence may come at both ends and between words.
        """
        word_end = 0
        word_start = 1
        if optional_silence is None:
            arcs = [(word_end, word_start, 0, 0, 0.0)]
        else:
            arcs = [
                (word_end, word_start, 0, 0, -math.log(1 - silence_probability)),
                (word_end, word_start, optional_silence, 0, -math.log(silence_probability)),
            ]

        n_states = 2
        words: dict[str, int] = {}
        for word, phones, probability in pronunciations:
            source = word_start
            output = words.setdefault(word, len(words) + 1)
            cost = -math.log(probability)
            for phone in phones[:-1]:
                arcs.append((source, n_states, phone, output, cost))
                source = n_states
                output = 0
                cost = 0.0
                n_states += 1
            last_phone = phones[-1] if phones else 0
            arcs.append((source, word_end, last_phone, output, cost))

        graph = Graph.from_arcs(word_end, arcs, {word_start: 0.0})
        unknown_number = None
        if unknown is not None:
            unknown_number = words.get(unknown)
        return cls(graph, words, unknown_number, optional_silence)
