"""The part of a corpus from which we learn what its speakers share.

Its size does not grow with the corpus.
"""

from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from itertools import zip_longest
from typing import TypeVar

from qbkaldi.model.corpus import Corpus, Utterance
from qbkaldi.model.errors import UnusableUtterance

_SECONDS = 1200.0  # of corrected speech, and again of the rest
_MOST_UTTERANCES = 1500
_SPEAKERS = 40  # or more, if these have fewer utterances than the next number
_FEWEST_UTTERANCES = 200
_SPEAKER_SECONDS = 60.0

T = TypeVar("T")


def candidates(
    speakers: Mapping[str, Sequence[str]], corrected: Container[str]
) -> list[tuple[str, str]]:
    """Speakers and utterances in the order in which the sample takes them: the corrected, then
    speakers in turn.
    """
    mended = []
    rest: list[list[tuple[str, str]]] = []
    n_rest = 0
    for speaker in _spread(list(speakers)):
        names = _spread(speakers[speaker])
        mended.append([(speaker, name) for name in names if name in corrected])
        if len(rest) < _SPEAKERS or n_rest < _FEWEST_UTTERANCES:
            rest.append([(speaker, name) for name in names if name not in corrected])
            n_rest += len(rest[-1])
    return _in_turn(mended) + _in_turn(rest)


def draw_sample(
    corpus: Corpus, corrected: Container[str], frame_seconds: float
) -> dict[str, list[str]]:
    """Each speaker's utterances, in the corpus's order."""
    seconds = {True: 0.0, False: 0.0}  # by whether it is corrected
    drawn: dict[str, set[str]] = {}
    for speaker, name in candidates(corpus.speakers, corrected):
        if seconds[name in corrected] >= _SECONDS:
            continue
        drawn.setdefault(speaker, set()).add(name)
        with suppress(UnusableUtterance):  # it is announced with its speaker
            seconds[name in corrected] += len(corpus.frames(name)) * frame_seconds
    sample = {}
    for speaker, names in corpus.speakers.items():
        if speaker in drawn:
            sample[speaker] = [name for name in names if name in drawn[speaker]]
    return sample


def some_of(utterances: Sequence[Utterance], frame_seconds: float) -> list[Utterance]:
    """Enough of a speaker's for a transform, from all over."""
    taken = []
    seconds = 0.0
    for place in _spread(range(len(utterances))):
        if seconds >= _SPEAKER_SECONDS:
            break
        with suppress(UnusableUtterance):
            taken.append(utterances[place])
            seconds += len(taken[-1].frames) * frame_seconds
    return taken


def _spread(names: Sequence[T]) -> list[T]:
    """In an order of which every beginning is spread evenly over the whole."""
    golden = (5**0.5 - 1) / 2
    return [
        names[place] for place in sorted(range(len(names)), key=lambda place: place * golden % 1)
    ]


def _in_turn(lists: Sequence[Sequence[tuple[str, str]]]) -> list[tuple[str, str]]:
    taken: list[tuple[str, str]] = []
    for turn in zip_longest(*filter(None, lists)):
        taken += filter(None, turn)
        if len(taken) >= _MOST_UTTERANCES:
            break
    return taken[:_MOST_UTTERANCES]
