"""Laying utterances end to end, in batches long enough for BLAS and short enough for memory."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.base import Context, Speech
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.posteriors import Posteriors

FRAMES_AT_ONCE = 30_000


def in_batches(utterances: Iterable[Utterance]) -> Iterator[list[Utterance]]:
    """No utterance is read before the batch that it belongs to is asked for."""
    batch: list[Utterance] = []
    n_frames = 0
    for utterance in chain.from_iterable(map(_stretches_of, utterances)):
        batch.append(utterance)
        n_frames += len(utterance.frames)
        if n_frames >= FRAMES_AT_ONCE:
            yield batch
            batch = []
            n_frames = 0
    if batch:
        yield batch


def _stretches_of(utterance: Utterance) -> Iterator[Utterance]:
    """Itself, unless it is labelled and longer than a batch."""
    if len(utterance.frames) <= FRAMES_AT_ONCE or utterance.posteriors is None:
        yield utterance
        return
    for place, labels in enumerate(utterance.posteriors.stretches(FRAMES_AT_ONCE)):
        frames = utterance.frames[place * FRAMES_AT_ONCE :][:FRAMES_AT_ONCE]
        yield replace(utterance, frames=frames, posteriors=labels)


def speech_of(
    batch: Sequence[Utterance], judge: Likelihoods, context: Context, supervised: bool = True
) -> Speech:
    """Of utterances that all have their posteriors."""
    frames = np.concatenate([utterance.frames for utterance in batch])
    labels = Posteriors.joined([each.posteriors for each in batch if each.posteriors is not None])
    return Speech(frames, labels, judge, context.silent_labels, supervised)
