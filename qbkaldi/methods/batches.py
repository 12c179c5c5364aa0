"""Laying utterances end to end, in batches long enough for BLAS and short enough for memory."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import TypeVar

import numpy as np

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.base import Context, Speech
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.posteriors import Posteriors

T = TypeVar("T")
_FRAMES_AT_ONCE = 30_000


def in_batches(utterances: Iterable[Utterance]) -> Iterator[list[Utterance]]:
    """No utterance is read before the batch that it belongs to is asked for."""
    stretches = chain.from_iterable(map(_stretches_of, utterances))
    return in_groups(stretches, lambda utterance: len(utterance.frames))


def in_groups(items: Iterable[T], frames_in: Callable[[T], int]) -> Iterator[list[T]]:
    """Each ends with the item that gives it a batch's number of frames."""
    group = []
    n_frames = 0
    for item in items:
        group.append(item)
        n_frames += frames_in(item)
        if n_frames >= _FRAMES_AT_ONCE:
            yield group
            group = []
            n_frames = 0
    if group:
        yield group


def _stretches_of(utterance: Utterance) -> Iterator[Utterance]:
    """Itself, unless it is labelled and longer than a batch."""
    if len(utterance.frames) <= _FRAMES_AT_ONCE or utterance.posteriors is None:
        yield utterance
        return
    for place, labels in enumerate(utterance.posteriors.stretches(_FRAMES_AT_ONCE)):
        frames = utterance.frames[place * _FRAMES_AT_ONCE :][:_FRAMES_AT_ONCE]
        yield replace(utterance, frames=frames, posteriors=labels)


def speech_of(
    batch: Sequence[Utterance], judge: Likelihoods, context: Context, supervised: bool = True
) -> Speech:
    """Of utterances that all have their posteriors."""
    frames = np.concatenate([utterance.frames for utterance in batch])
    labels = Posteriors.joined([each.posteriors for each in batch if each.posteriors is not None])
    return Speech(frames, labels, judge, context.silent_labels, supervised)
