"""A pool of sentences, read and made ready for one system."""

import logging
from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from qbkaldi.formats.prompts.pools import PoolSettings, read_pool
from qbkaldi.formats.prompts.prose import WordFinder
from qbkaldi.methods.selection.choice import NEVER
from qbkaldi.methods.selection.contents import Contents
from qbkaldi.methods.selection.inventory import Inventory
from qbkaldi.model.arrays import Ints, offsets_of
from qbkaldi.model.errors import InputError
from qbkaldi.model.pronunciations import pronounced

_WORDS_SHOWN = 8
_log = logging.getLogger(__name__)


class Catalogue:
    """Announces what it leaves out of the pool."""

    def __init__(self, path: Path, inventory: Inventory, settings: PoolSettings) -> None:
        lexicon = inventory.system.lexicon
        if lexicon is None:
            raise InputError(
                inventory.system.source, "the system has no lexicon.", "Supply its LANG."
            )
        # Symbols such as <s> have no pronunciation.
        real = set(lexicon.graph.outputs.tolist()) - {lexicon.unknown}
        numbers = {word: number for word, number in lexicon.words.items() if number in real}
        self.finder = WordFinder(numbers)
        self.path = path
        self.pool = read_pool(path, self.finder, settings)

        lines = self.pool.lines
        all_words = chain.from_iterable(line.words for line in lines)
        words = np.fromiter(map(numbers.__getitem__, all_words), np.int32)
        word_offsets = offsets_of(np.array([len(line.words) for line in lines], np.int64))
        phones, phone_offsets = pronounced(lexicon, words, word_offsets)
        self.contents = Contents.of(phones, phone_offsets, inventory)

        for place in np.flatnonzero(~self.contents.modelled | (self.contents.frames == 0)):
            if self.contents.modelled[place]:
                reason = "no speech"
            else:
                reason = "phones in contexts that the model lacks"
            self.pool.leave_out(lines[place].number, reason)
        self._usable: list[int] = np.flatnonzero(
            self.contents.modelled & (self.contents.frames > 0)
        ).tolist()
        self._announce()
        self._all = self._grouped(self._usable)

    def _grouped(self, places: Iterable[int]) -> tuple[dict[tuple[str, ...], list[int]], Ints]:
        """The places of the lines that have the same words, and each line's rank among them."""
        copies: dict[tuple[str, ...], list[int]] = {}
        ranks = [NEVER] * len(self.pool.lines)
        for place in places:
            same = copies.setdefault(self.pool.lines[place].words, [])
            ranks[place] = len(same)
            same.append(place)
        return copies, np.array(ranks)

    def turns(
        self, used: Iterable[tuple[str, Sequence[str]]], among: Collection[str] | None = None
    ) -> Ints:
        """For each line, how often its words would have been read before it, or `NEVER` if it is
        not on offer.

        Each (id, words) uses up one line that has those words: the one with that id, if there is
        one.
        """
        lines = self.pool.lines
        copies, turns = self._all
        if among is not None:
            copies, turns = self._grouped(
                place for place in self._usable if lines[place].id in among
            )
        turns = turns.copy()
        for name, words in used:
            if places := [place for place in copies.get(tuple(words), ()) if turns[place] != NEVER]:
                place = next((place for place in places if lines[place].id == name), places[0])
                turns[[other for other in places if other < place]] += 1
                turns[place] = NEVER
        return turns

    def _announce(self) -> None:
        pool = self.pool
        unknown = pool.unknown_words
        reasons = [
            f"{len(numbers)} for {reason} (the first is line {numbers[0]})"
            for reason, numbers in pool.left_out.items()
        ]
        commonest = ", ".join(repr(word[:30]) for word, _ in unknown.most_common(_WORDS_SHOWN))
        missing = ""
        if unknown:
            missing = f"Words outside the lexicon: {len(unknown)}, most often {commonest}."

        if not self._usable:
            having = "ids" if pool.has_ids else "no ids"
            ids = f"The lines were read as having {having}; --ids overrides that."
            cure = f"{missing} Check that LANG is of this language. {ids}".strip()
            raise InputError(
                self.path, f"no sentence can be used. Lines left out: {'; '.join(reasons)}.", cure
            )
        keys = "ids" if pool.has_ids else "line numbers"
        _log.info("%s: %d sentences, known by their %s.", self.path, len(self._usable), keys)
        if reasons:
            _log.warning(
                "%s", f"{self.path}: lines left out: {'; '.join(reasons)}.\n  {missing}".rstrip()
            )
