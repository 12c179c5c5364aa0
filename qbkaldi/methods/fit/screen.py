"""A verdict on each of a speaker's utterances, before any of them is adapted on."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from qbkaldi.engine.labelling import Labeller
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.batches import in_groups
from qbkaldi.methods.fit.claims import Claim
from qbkaldi.methods.fit.contests import Contests, Outcome
from qbkaldi.methods.fit.signals import CONSTANT, lack_of_speech
from qbkaldi.methods.fit.sketch import Sketch
from qbkaldi.model.arrays import Bools, Ints
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import UnusableUtterance
from qbkaldi.model.fit import DOUBTFUL, SKIPPED, UtteranceFit
from qbkaldi.model.lexicon import without_position
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.settings import Settings, setting

_LARGEST_GROUP = 100  # utterances that are judged against each other
_CLEAR_FIT = 0.5
_CLEAR_LEAD = 0.2  # of another utterance's transcript, to be named as the true one


@dataclass(frozen=True, kw_only=True)
class FitSettings(Settings):
    check_fit: str = setting(
        "act",
        "speech that does not fit its transcript: act leaves it out of adaptation, warn uses it, "
        "off does not look",
        choices=("act", "warn", "off"),
    )

    @property
    def measures(self) -> bool:
        return self.check_fit != "off"

    @property
    def leaves_out(self) -> bool:
        return self.check_fit == "act"


class Screen:
    """It sees all speech through the unadapted model, which no transcript can have misled."""

    def __init__(
        self, labeller: Labeller, settings: FitSettings, corpus_level: float = 0.0
    ) -> None:
        """`corpus_level` is the fit of other speakers' right transcripts, if that is known."""
        self.corpus_level = corpus_level
        self.labeller = labeller
        self.settings = settings
        self.system = labeller.system

    def fits(self, utterances: Sequence[Utterance]) -> list[UtteranceFit]:
        """For each of one speaker's utterances.

        One that cannot be read is skipped, and named by its place.
        """
        n_groups = max(-(-len(utterances) // _LARGEST_GROUP), 1)
        edges = [group * len(utterances) // n_groups for group in range(n_groups + 1)]
        fits = []
        for start, end in pairwise(edges):
            fits += _Group(self, utterances, range(start, end)).judged()
        return fits

    def knows_any(self, words: Sequence[str]) -> bool:
        return bool(words) and len(self.labeller.compiler.unknown_words(words)) < len(words)

    @cached_property
    def sketch(self) -> Sketch:
        return Sketch.of(self.system)

    @cached_property
    def vague_labels(self) -> Bools:
        """Those of noises and unknown words, which may be any sound."""
        phones = self.system.phones
        pauses = {without_position(phones.names.get(phone, "")) for phone in self.system.pauses}
        vague = [
            phone
            for phone in phones.silence
            if pauses and without_position(phones.names[phone]) not in pauses
        ]
        return np.isin(self.system.model.hmms.label_phones, vague)


class _Group:
    def __init__(self, screen: Screen, utterances: Sequence[Utterance], places: range) -> None:
        self._screen = screen
        self._utterances = utterances
        self._places = places
        self._fits: dict[int, UtteranceFit] = {}
        self._claims: dict[int, Claim] = {}
        self._word_starts: dict[int, Ints] = {}
        self._unaligned: dict[int, str] = {}
        self._lacks: dict[int, str] = {}

    def judged(self) -> list[UtteranceFit]:
        screen = self._screen
        for batch in in_groups(self._to_measure(), lambda entry: len(entry[1].frames)):
            self._listen(dict(batch))
        outcomes = {}
        if self._claims:
            contests = Contests(
                self._claims,
                lambda place: self._utterances[place].frames,
                screen.sketch,
                screen.corpus_level,
            )
            outcomes = contests.outcomes()
        doubtful = [place for place, outcome in outcomes.items() if outcome.is_doubtful]
        for place, outcome in outcomes.items():
            self._update(
                place, fit=round(outcome.contest.fit, 3), word_fits=self._word_fits(place, outcome)
            )
        for place in doubtful:
            self._doubt_transcript(place, outcomes[place], alone=len(doubtful) < len(outcomes))
        if len(doubtful) > len(outcomes) / 2:  # otherwise an adapted model may yet align these
            for place, problem in self._unaligned.items():
                self._update(place, verdict=DOUBTFUL, reason=problem)
        for place, lack in self._lacks.items():
            if lack == CONSTANT or not _is_sustained_vowel(outcomes.get(place)):
                self._update(place, verdict=DOUBTFUL, reason=lack, holds_speech=False, offset=None)
        return [self._fits[place] for place in self._places]

    def _update(self, place: int, **fields: Any) -> None:
        self._fits[place] = replace(self._fits[place], **fields)

    def _to_measure(self) -> Iterator[tuple[int, Utterance]]:
        """With their places. All utterances get their first entry on the way."""
        for place in self._places:
            try:
                utterance = self._utterances[place]
            except UnusableUtterance as reason:
                self._fits[place] = UtteranceFit(str(place), verdict=SKIPPED, reason=reason.problem)
                continue
            self._fits[place] = self._unmeasured(utterance)
            if self._screen.settings.measures:
                yield place, utterance

    def _unmeasured(self, utterance: Utterance) -> UtteranceFit:
        screen = self._screen
        words = list(utterance.words or ())
        lexicon = screen.system.lexicon
        unknown = [
            word
            for word in words
            if lexicon and (word not in lexicon.words or word in lexicon.guessed)
        ]
        seconds = round(len(utterance.frames) * screen.system.frame_seconds, 3)
        return UtteranceFit(utterance.id, seconds, words=words, unknown_words=unknown)

    def _listen(self, batch: Mapping[int, Utterance]) -> None:
        """Each step is done for all at once, since a search empties the processor's caches."""
        screen = self._screen
        sound = {}
        for place, utterance in batch.items():
            with suppress(UnusableUtterance):  # whoever uses it will skip it, and say why
                screen.labeller.check(utterance)
                sound[place] = utterance
        for place, utterance in sound.items():
            if lack := lack_of_speech(utterance.frames, screen.sketch):
                self._lacks[place] = lack

        screen.labeller.compile_ahead(filter(self._is_to_be_aligned, sound.values()))
        claimed = {}
        for place, utterance in sound.items():
            try:
                if labels := self._claimed_labels(place, utterance):
                    claimed[place] = labels
            except UnusableUtterance as reason:
                self._unaligned[place] = reason.problem

        for place, labels in claimed.items():
            claim = Claim.of(labels, screen.sketch, screen.vague_labels)
            if claim.phones:
                self._claims[place] = claim
            elif not self._fits[place].unknown_words:  # silence, and said to be so
                self._lacks.pop(place, None)

    def _is_to_be_aligned(self, utterance: Utterance) -> bool:
        return utterance.posteriors is None and self._screen.knows_any(utterance.words or ())

    def _claimed_labels(self, place: int, utterance: Utterance) -> Posteriors | None:
        """A recogniser's labels claim nothing that could be checked: they were chosen to fit."""
        screen = self._screen
        if utterance.posteriors is not None and not utterance.recognised:
            return screen.labeller.label(utterance, Likelihoods(screen.system.unadapted))
        if not self._is_to_be_aligned(utterance):
            return None
        path = screen.labeller.align_ahead(utterance)
        self._word_starts[place] = path.word_frames
        if path.gaps:
            talk = sum(gap.end - gap.start for gap in path.gaps) * screen.system.frame_seconds
            n_unsaid = sum(len(gap.unsaid) for gap in path.gaps)
            self._update(place, untranscribed_seconds=round(talk, 3), n_unsaid=n_unsaid)
        return path.posteriors

    def _word_fits(self, place: int, outcome: Outcome) -> list[float | None]:
        """Each word has the share of the decoys' shortfall that its frames have of the speech."""
        claim = self._claims[place]
        n_words = len(self._fits[place].words)
        if len(self._word_starts.get(place, ())) != n_words or not n_words:
            return []
        spoken = ~self._screen.sketch.silent[claim.states]
        in_speech = outcome.contest.shortfall - outcome.gaps[~spoken].sum()
        usual_gap = max(in_speech, outcome.contest.shortfall / 2) / spoken.sum()
        owners = np.maximum(
            np.searchsorted(self._word_starts[place], claim.frames[spoken], "right") - 1, 0
        )
        lengths = np.bincount(owners, minlength=n_words)
        gaps = np.bincount(owners, outcome.gaps[spoken], n_words)
        fits = 1 - gaps / np.maximum(lengths, 1) / usual_gap
        return [
            round(fit, 3) if length else None
            for fit, length in zip(fits.tolist(), lengths.tolist(), strict=True)
        ]

    def _doubt_transcript(self, place: int, outcome: Outcome, alone: bool) -> None:
        """`alone` is false if none of the group is trusted."""
        rivals = outcome.contest.rival_fits
        best = max(rivals, key=lambda other: rivals[other], default=None)
        source = "transcript" if self._fits[place].words else "alignment"
        if best is not None and rivals[best] > max(outcome.contest.fit, 0) + _CLEAR_LEAD:
            reason = f"the {source} of {self._fits[best].utterance} fits it better than its own."
            self._update(place, verdict=DOUBTFUL, reason=reason, offset=best - place)
        elif alone:
            self._update(
                place,
                verdict=DOUBTFUL,
                reason=f"its {source} fits far worse than the speaker's others do.",
            )
        else:
            self._update(
                place,
                verdict=DOUBTFUL,
                reason=f"its {source} fits no better than other words would.",
            )


def _is_sustained_vowel(outcome: Outcome | None) -> bool:
    """As steady as a noise, and yet speech."""
    return (
        outcome is not None and outcome.contest.n_phones <= 2 and outcome.contest.fit >= _CLEAR_FIT
    )
