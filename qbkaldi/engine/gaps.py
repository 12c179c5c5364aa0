"""Finding the talk that a transcript lacks, and the words of it that were never said."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.engine.outlines import Deficits, Outline, Outliner
from qbkaldi.model.arrays import Floats, Ints
from qbkaldi.model.gaps import Gap
from qbkaldi.model.pronunciations import pronounced
from qbkaldi.model.system import System

_SHORTEST_PHONE = 0.03  # seconds
_SHORTEST_TALK = 0.2
_SHORTEST_PIECE = 10.0
_NO_GAPS = 1e6  # as caution
# The coarse outline only says where to look closer, so it is quick to see a gap.
_COARSE_DEFICIT = 0.85
_COARSE_CAUTION = 0.5
_WORDS_AROUND = 6  # on each side of a gap, for the closer look


class GapFinder:
    """Outlines the whole recording coarsely, and then the surroundings of each gap
    frame by frame.
    """

    def __init__(self, system: System) -> None:
        assert system.lexicon is not None
        self._lexicon = system.lexicon
        self._shortest_talk = _SHORTEST_TALK / system.frame_seconds
        self._piece_frames = _SHORTEST_PIECE / system.frame_seconds
        step = max(round(_SHORTEST_PHONE / system.frame_seconds), 1)
        self._coarse = Outliner(system, step, n_parts=1)
        self._fine = Outliner(system, 1, n_parts=min(step, 3))

    @cached_property
    def _phones(self) -> tuple[Ints, Ints]:
        """Those of all words end to end, and where each word's start, from word 1 on."""
        n_words = max(self._lexicon.words.values())
        return pronounced(self._lexicon, np.arange(1, n_words + 1), np.arange(n_words + 1))

    def _states(self, outliner: Outliner, words: Sequence[int]) -> list[Ints]:
        phones, starts = self._phones
        known = {
            word: outliner.states_of(phones[starts[word - 1] : starts[word]]) for word in set(words)
        }
        return [known[word] for word in words]

    def find(self, frames: Floats, words: Sequence[int], likelihoods: Likelihoods) -> list[Gap]:
        """In order.

        A model that cannot tell this transcript from a wrong one finds only places to cut, since
        with it a beam loses its way in anything long.
        """
        if not words or self._lexicon.optional_silence is None:
            return []
        states = self._states(self._coarse, words)
        scores = self._coarse.scores(frames, likelihoods)
        probes, deficits = self._calibrated(scores, states, len(frames))
        if not deficits.differ:
            return self._cuts(scores, states)
        outline = self._coarse.outline(
            scores, states, _COARSE_DEFICIT * deficits.of_talk, _COARSE_CAUTION
        )
        places = list(_surroundings(outline, len(words)))
        if not places:
            return []

        states = self._states(self._fine, words)
        deficits = self._fine.deficits(
            [self._fine.scores(frames[probe], likelihoods) for probe in probes], states
        )
        step = self._coarse.step
        gaps = []
        for start, end, first_word, end_word in places:
            scores = self._fine.scores(frames[start * step : end * step], likelihoods)
            outline = self._fine.outline(scores, states[first_word:end_word], deficits.of_talk)
            for gap in _gaps_of(outline, end_word - first_word):
                gaps.append(_moved(gap, start * step, first_word))
        if sum(len(gap.unsaid) for gap in gaps) == len(words):
            return []
        return list(self._worth_marking(gaps))

    def cuts(self, frames: Floats, words: Sequence[int], likelihoods: Likelihoods) -> list[Gap]:
        """Places between words, which part the frames into pieces that a beam can follow."""
        if not words or self._lexicon.optional_silence is None:
            return []
        states = self._states(self._coarse, words)
        return self._cuts(self._coarse.scores(frames, likelihoods), states)

    def _calibrated(
        self, scores: Floats, states: Sequence[Ints], n_frames: int
    ) -> tuple[list[slice], Deficits]:
        """Probes from all over the recording, or, for the transcript of an excerpt, from where that
        seems to lie.
        """
        coarse = self._coarse

        def measured(among: Ints) -> tuple[list[slice], Deficits]:
            probes = coarse.probes(among, n_frames)
            heard = [
                scores[probe.start // coarse.step : probe.stop // coarse.step] for probe in probes
            ]
            return probes, coarse.deficits(heard, states)

        probes, deficits = measured(np.arange(n_frames))
        if deficits.differ or not deficits.wrong:
            return probes, deficits
        outline = coarse.outline(scores, states, _COARSE_DEFICIT * deficits.wrong)
        if 2 * len(_said(outline)[0]) <= len(states):
            return probes, deficits
        return measured(np.flatnonzero(np.repeat(outline.in_word, coarse.step)))

    def _cuts(self, scores: Floats, states: Sequence[Ints]) -> list[Gap]:
        """Along the best path through all words."""
        outline = self._coarse.outline(scores, states, 1.0, _NO_GAPS)
        words, starts, ends = _said(outline)
        if len(words) < len(states):
            return []
        cuts: list[Gap] = []
        last = 0
        for word in range(1, len(words)):
            frame = int(ends[word - 1] + starts[word]) * self._coarse.step // 2
            remaining = len(scores) * self._coarse.step - frame
            if min(frame - last, remaining) >= self._piece_frames:
                cuts.append(Gap(frame, frame, word, word))
                last = frame
        return cuts

    def _worth_marking(self, gaps: Sequence[Gap]) -> Iterator[Gap]:
        for gap in gaps:
            if gap.end - gap.start >= self._shortest_talk:
                yield gap
            elif gap.unsaid:
                yield gap._replace(end=gap.start)


def _moved(gap: Gap, n_frames: int, n_words: int) -> Gap:
    return Gap(
        gap.start + n_frames, gap.end + n_frames, gap.first_word + n_words, gap.end_word + n_words
    )


def _said(outline: Outline) -> tuple[Ints, Ints, Ints]:
    """The words that were said, with the frames at which they start and end."""
    frames = np.flatnonzero(outline.in_word)
    words, firsts, counts = np.unique(outline.places[frames], return_index=True, return_counts=True)
    return words, frames[firsts], frames[firsts] + counts


def _gaps_of(outline: Outline, n_words: int) -> Iterator[Gap]:
    """At most one between two words that were said."""
    words, starts, ends = (each.tolist() for each in _said(outline))
    before = zip([-1, *words], [0, *ends], strict=True)
    after = zip([*words, n_words], [*starts, len(outline.places)], strict=True)
    for (last_word, start), (next_word, end) in zip(before, after, strict=True):
        talk = start + np.flatnonzero(outline.in_talk[start:end])
        if len(talk):
            yield Gap(int(talk[0]), int(talk[-1]) + 1, last_word + 1, next_word)
        elif next_word > last_word + 1:
            middle = (start + end) // 2
            yield Gap(middle, middle, last_word + 1, next_word)


def _surroundings(outline: Outline, n_words: int) -> Iterator[tuple[int, int, int, int]]:
    """The frames and the words of each gap, with some that match on both sides.

    Those that meet are joined.
    """
    words, starts, ends = _said(outline)
    spans: list[list[int]] = []  # of places in `words`
    for gap in _gaps_of(outline, n_words):
        place = int(np.searchsorted(words, gap.first_word))
        if spans and place - _WORDS_AROUND <= spans[-1][1]:
            spans[-1][1] = place + _WORDS_AROUND
        else:
            spans.append([place - _WORDS_AROUND, place + _WORDS_AROUND])
    for first, end in spans:
        start = 0
        first_word = 0
        if first > 0:
            start = int(ends[first - 1])
            first_word = int(words[first])
        stop = len(outline.places)
        end_word = n_words
        if end < len(words):
            stop = int(starts[end])
            end_word = int(words[end])
        yield start, stop, first_word, end_word
