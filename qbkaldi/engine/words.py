"""Where the words of a recognised path start and end, and how sure they are.

An optimised graph puts each word out somewhere near it, so the times come from matching the words
with the phones.
"""

import math
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qbkaldi.engine.search import BestPath
from qbkaldi.model.alignment import Span, split_into_phones
from qbkaldi.model.arrays import Ints
from qbkaldi.model.lexicon import Lexicon, without_position
from qbkaldi.model.system import System

_REACH_SECONDS = 0.2  # how far outside a word another path may put the same word out
# From log-odds in the lattice to log-odds of being right. Fitted on speechocean762's adaptation
# utterances (docs/results/words.md).
_SLOPE = 0.3
_INTERCEPT = -0.6
_LEAST_DOUBT = 1e-5  # the search reports no smaller posterior


@dataclass(frozen=True)
class RecognisedWord:
    """`text` takes the frames `frame:end`."""

    text: str
    frame: int
    confidence: float  # from 0 to 1
    end: int
    # False if nothing told which phones are the word's, so that its times are only near.
    exact: bool = True


class WordFinder:
    """`names` are the graph's words, by number."""

    def __init__(self, system: System, names: Mapping[int, str]) -> None:
        self._system = system
        self._names = names

    def words(self, path: BestPath) -> list[RecognisedWord]:
        """The path may stop inside a word.

        Confidences are 1 unless it was searched for with a lattice beam.
        """
        texts = [self._names.get(word, str(word)) for word in path.words.tolist()]
        if not texts or not len(path.labels):
            return []
        spans = split_into_phones(self._system.model.hmms, path.labels)
        firsts = self._first_phones(texts, spans, path.complete)
        n_exact = len(firsts)
        firsts = _completed(firsts, spans, path.word_frames)
        reach = _REACH_SECONDS / self._system.frame_seconds
        words = []
        for place, limit in enumerate([*firsts[1:], len(spans)]):
            start, end = self._frames_of(spans, firsts[place], limit)
            confidence = _confidence(path, place, start - reach, end + reach)
            words.append(RecognisedWord(texts[place], start, confidence, end, place < n_exact))
        return words

    def _first_phones(
        self, texts: Sequence[str], spans: Sequence[Span], complete: bool
    ) -> list[int]:
        """The place in `spans` of each word's first phone, as far as it can be told."""
        phones = self._system.phones
        names = [phones.names.get(span.phone, "") for span in spans]
        if all(text in phones.ids for text in texts):
            named = _places_in_order(texts, names)
            unnamed = [span for place, span in enumerate(spans) if place not in named]
            if len(named) == len(texts) and all(span.phone in phones.silence for span in unnamed):
                return named
        marked = [place for place, name in enumerate(names) if name.endswith(("_B", "_S"))]
        if len(marked) == len(texts) or (marked and not complete):
            return marked[: len(texts)]
        if self._system.lexicon is None:
            return []
        return _spelled(self._system.lexicon, texts, [span.phone for span in spans])

    def _frames_of(self, spans: Sequence[Span], first: int, limit: int) -> tuple[int, int]:
        """A word has at least one phone, and no pause at its end."""
        last = max(limit - 1, first)
        while last > first and spans[last].phone in self._system.phones.silence:
            last -= 1
        return spans[first].start, spans[last].end

    @cached_property
    def sounds(self) -> Ints:
        """For each label, a number for its phone, whatever the phone's position in the word."""
        names = self._system.phones.names
        phones = self._system.model.hmms.label_phones.tolist()
        plain = [without_position(names.get(phone, str(phone))) for phone in phones]
        return np.unique(plain, return_inverse=True)[1]


def _confidence(path: BestPath, place: int, earliest: float, latest: float) -> float:
    """From the posterior of the paths that put this word out between two frames, or no further off
    than this one does.
    """
    posteriors = path.word_posteriors
    if posteriors is None:
        return 1.0
    own_frame = path.word_frames[place]
    same = posteriors.selected(posteriors.ids == path.words[place])
    within = (same.frames >= min(earliest, own_frame)) & (same.frames <= max(latest, own_frame))
    repeats = path.word_frames[path.words == path.words[place]]
    nearest = repeats[np.abs(same.frames[:, None] - repeats).argmin(axis=1)]
    return _chance_of_being_right(float(same.weights[within & (nearest == own_frame)].sum()))


def _chance_of_being_right(posterior: float) -> float:
    """A lattice is too sure: its model takes frames for independent, and it lacks most rivals."""
    posterior = min(max(posterior, _LEAST_DOUBT), 1 - _LEAST_DOUBT)
    log_odds = _SLOPE * math.log(posterior / (1 - posterior)) + _INTERCEPT
    return 1 / (1 + math.exp(-log_odds))


def _places_in_order(texts: Sequence[str], names: Sequence[str]) -> list[int]:
    """Where each of `texts` comes in `names`, each after the one before."""
    places: list[int] = []
    for place, name in enumerate(names):
        if len(places) < len(texts) and name == texts[len(places)]:
            places.append(place)
    return places


def _spelled(lexicon: Lexicon, texts: Sequence[str], phones: Sequence[int]) -> list[int]:
    """Where each word starts, on the way through the lexicon that explains most of the
    phones and words.
    """
    graph = lexicon.graph
    words = [lexicon.words.get(text, -1) for text in texts]
    pending: list[tuple[int, int, tuple[int, ...]]] = [(graph.start, 0, ())]
    seen = set()
    best: tuple[int, ...] = ()
    best_progress = (0, 0, False)
    while pending:
        state, n_phones, firsts = pending.pop()
        if (state, n_phones, len(firsts)) in seen:
            continue
        seen.add((state, n_phones, len(firsts)))
        progress = (n_phones, len(firsts), bool(np.isfinite(graph.finals[state])))
        if progress > best_progress:
            best = firsts
            best_progress = progress
        phone = phones[n_phones] if n_phones < len(phones) else 0
        word = words[len(firsts)] if len(firsts) < len(words) else 0
        arcs = slice(graph.first[state], graph.first[state + 1])
        inputs = graph.inputs[arcs]
        outputs = graph.outputs[arcs]
        fitting = ((inputs == 0) | (inputs == phone)) & ((outputs == 0) | (outputs == word))
        for arc in np.flatnonzero(fitting).tolist():
            started = (*firsts, n_phones) if outputs[arc] else firsts
            pending.append((int(graph.targets[arcs][arc]), n_phones + bool(inputs[arc]), started))
    return [first for first in best if first < len(phones)]


def _completed(firsts: list[int], spans: Sequence[Span], word_frames: Ints) -> list[int]:
    """Each word that `firsts` lacks starts with the phone in which the graph put it out, or else
    the next free one.
    """
    ends = [span.end for span in spans]
    completed = list(firsts)
    for frame in word_frames[len(firsts) :].tolist():
        earliest = completed[-1] + 1 if completed else 0
        place = max(bisect_left(ends, frame + 1), earliest)
        completed.append(min(place, len(spans) - 1))
    return completed
