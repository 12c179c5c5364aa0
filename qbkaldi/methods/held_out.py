"""For each of a speaker's utterances, an adaptation whose model has not learnt that
utterance's own errors.
"""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from qbkaldi.methods.batches import in_batches, speech_of
from qbkaldi.methods.chain import Chain
from qbkaldi.methods.folds import N_FOLDS, sums_without_each, total_of
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import UnusableUtterance
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.speaker import SpeakerState


def held_out_adaptations(
    chain: Chain,
    state: SpeakerState,
    utterances: Sequence[Utterance],
    recognised: Mapping[str, Posteriors],
) -> list[Adaptation]:
    """`state` has heard just these utterances, with the `recognised` posteriors.

    The transform stays the state's.

    The utterances are dealt into folds, and those of one fold get the same object.
    """
    if not state.n_utterances or not any(method.changes_model for method in chain.methods):
        return [chain.adaptation(state)] * len(utterances)
    n_folds = min(N_FOLDS, len(utterances))
    folds = [utterances[first::n_folds] for first in range(n_folds)]
    adaptations = [chain.unadapted] * n_folds
    upstream = chain.unadapted
    for method, whole in zip(chain.methods, state.parts, strict=True):
        adapted = method.adapt(whole, upstream, chain.context)
        blank = method.start(chain.context)
        collected: list[Any] = [None] * n_folds
        if method.changes_model:
            judge = chain.likelihoods(adapted)
            for place, fold in enumerate(folds):
                for batch in in_batches(_labelled(chain, fold, recognised)):
                    speech = speech_of(batch, judge, chain.context, supervised=False)
                    collected[place] = total_of(
                        [collected[place], method.collect(speech, upstream, chain.context)]
                    )
        for place, others in enumerate(sums_without_each(collected)):
            rest = blank if others is None else method.fold(blank, others)
            adaptations[place] = method.adapt_held_out(
                whole, rest, adaptations[place], chain.context
            )
        upstream = adapted
    return [adaptations[place % n_folds] for place in range(len(utterances))]


def _labelled(
    chain: Chain, fold: Sequence[Utterance], recognised: Mapping[str, Posteriors]
) -> Iterator[Utterance]:
    unadapted = chain.likelihoods(chain.unadapted)
    for place in range(len(fold)):
        with suppress(UnusableUtterance):  # the update has skipped it too, and said so
            utterance = fold[place]
            if utterance.id in recognised:
                given = replace(utterance, posteriors=recognised[utterance.id], recognised=True)
                yield replace(given, posteriors=chain.labeller.label(given, unadapted))
