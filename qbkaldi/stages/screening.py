"""Parting a speaker's utterances into those to adapt on and those to doubt."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from statistics import median

from qbkaldi.engine.labelling import Labeller
from qbkaldi.methods.fit.screen import FitSettings, Screen
from qbkaldi.methods.fit.signals import named_by_level
from qbkaldi.model.corpus import Corpus, Utterance
from qbkaldi.model.errors import InputError, UnusableUtterance
from qbkaldi.model.fit import DOUBTFUL, SKIPPED, UtteranceFit
from qbkaldi.stages.inputs.corpus import FrontEndCorpus
from qbkaldi.stages.supervision import Batch, Supervision

_ENOUGH_UTTERANCES = 5  # to show a level of fit
_FEWEST_SPEAKERS = 10
_SAMPLE = 24  # speakers


@dataclass(frozen=True, eq=False)
class Screened:
    utterances: Sequence[Utterance]
    fits: list[UtteranceFit]  # of each
    # All but those left out; reading one may still raise `UnusableUtterance`.
    usable: Sequence[Utterance]
    usable_names: list[str]

    @property
    def doubtful(self) -> set[str]:
        return {fit.utterance for fit in self.fits if fit.verdict == DOUBTFUL}


def screened(screen: Screen, utterances: Sequence[Utterance]) -> Screened:
    """Of one speaker's utterances."""
    return parted(screen, utterances, screen.fits(utterances))


def screened_speaker(screen: Screen, supervision: Supervision, names: Sequence[str]) -> Screened:
    """Of one speaker's utterances in a corpus, which knows the names of those that
    cannot be read.
    """
    utterances = supervision.batch(names)
    fits = []
    for name, fit in zip(names, screen.fits(utterances), strict=True):
        reason = fit.reason if fit.holds_speech else _by_ear(supervision.corpus, name) or fit.reason
        is_same = (fit.utterance, fit.reason) == (name, reason)
        fits.append(fit if is_same else replace(fit, utterance=name, reason=reason))
    return parted(screen, utterances, fits)


def corpus_level(labeller: Labeller, corpus: Corpus) -> float:
    """The fit of right transcripts, where most speakers say too little to show their own.

    Otherwise zero.

    It is rounded, so that a change to one speaker seldom makes the others' results stale.
    """
    speakers = [(names[0], len(names)) for names in corpus.speakers.values() if names]
    if (
        len(speakers) < _FEWEST_SPEAKERS
        or median(size for _, size in speakers) >= _ENOUGH_UTTERANCES
    ):
        return 0.0
    sample = [first for first, _ in speakers[:: -(-len(speakers) // _SAMPLE)]]
    judged = Screen(labeller, FitSettings()).fits(Supervision(corpus).batch(sample))
    fits = [each.fit for each in judged if each.fit is not None and each.verdict != DOUBTFUL]
    return round(median(fits), 1) if len(fits) >= _ENOUGH_UTTERANCES else 0.0


def with_skips(
    fits: Iterable[UtteranceFit], skipped: Iterable[UnusableUtterance]
) -> list[UtteranceFit]:
    """`fits`, after whoever used the utterances has skipped some."""
    problems = {skip.where: skip.problem for skip in skipped}
    result = list(fits)
    for place, fit in enumerate(result):
        if fit.utterance in problems:
            reason = problems[fit.utterance] if fit.holds_speech else fit.reason
            result[place] = replace(fit, verdict=SKIPPED, reason=reason)
    return result


def parted(screen: Screen, utterances: Sequence[Utterance], fits: list[UtteranceFit]) -> Screened:
    """By `fits` that are known already."""
    kept = [
        place
        for place, fit in enumerate(fits)
        if fit.verdict != DOUBTFUL or not screen.settings.leaves_out
    ]
    usable = Batch(utterances.__getitem__, kept, room=0)
    return Screened(utterances, fits, usable, [fits[place].utterance for place in kept])


def _by_ear(corpus: Corpus, name: str) -> str:
    """What an utterance without speech holds, if its audio is at hand."""
    try:
        wave = corpus.wave(name) if isinstance(corpus, FrontEndCorpus) else None
    except InputError:  # stored features may have outlived their audio
        return ""
    return named_by_level(wave.samples) if wave and len(wave.samples) else ""
