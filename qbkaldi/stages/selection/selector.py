"""Choosing what one speaker should read next, as the utterances arrive."""

import copy
import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from qbkaldi.engine.labelling import Labeller
from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.formats.kaldi.agreement import same_labels
from qbkaldi.formats.prompts.pools import PoolSettings
from qbkaldi.methods.selection.choice import Budget, ChoiceSettings, Chooser
from qbkaldi.methods.selection.inventory import Inventory
from qbkaldi.methods.selection.listening import Hearing, listen
from qbkaldi.methods.selection.phone_loop import PhoneLoop
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.cohort import Strengths
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.errors import UnusableUtterance, UsageError
from qbkaldi.stages.options import AnyPath, Options, values_of
from qbkaldi.stages.selection.catalogue import Catalogue
from qbkaldi.stages.setup import Setup

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sentence:
    id: str  # the pool's own, or else the number of its line
    text: str  # to show to the speaker
    words: tuple[str, ...]  # its transcript, as the lexicon spells it
    seconds: float  # what this speaker is expected to take


class Selector:
    """Chooses from the text file `pool` for one speaker.

    It keeps the speech, to recognise it again once adapted.

    `options` are those of `qbkaldi select`, as keywords.
    """

    def __init__(
        self,
        source: AnyPath,
        lang: AnyPath,
        pool: AnyPath,
        *,
        cohort: AnyPath | None = None,
        graph: AnyPath | None = None,
        **options: Any,
    ) -> None:
        given = Options(options)
        settings = given.build(ChoiceSettings)
        reading = given.build(PoolSettings)
        cohort = None if cohort is None else Path(cohort)
        graph = None if graph is None else Path(graph)
        setup = Setup(Path(source), Path(lang), given, (), cohort=cohort, graph=graph)
        self.setup = setup

        if setup.context.cohort:
            strengths = setup.context.cohort.prior.strengths
        else:
            strengths = Strengths()
        inventory = Inventory.of(setup.system)
        self._inventory = inventory
        search = replace(setup.search, forward_backward=False)
        if graph:
            self._recogniser = Labeller(setup.system, search, setup.labeller.graph)
        else:
            self._recogniser = PhoneLoop(inventory, search)

        self.catalogue = Catalogue(Path(pool), inventory, reading)
        self._chooser = Chooser(self.catalogue.contents, inventory, strengths, settings)
        self._unadapted = Likelihoods(setup.system.unadapted)
        self.settings = values_of(settings, reading, search, setup.speech, setup.format)
        self._forget()

    def _forget(self) -> None:
        self._speech: list[tuple[Utterance, Hearing]] = []  # as the unadapted model heard it
        self._skipped: list[Sentence] = []

    def new_speaker(self) -> Self:
        """Another selector that has heard nothing, and shares this one's loaded system and pool."""
        other = copy.copy(self)
        other._forget()
        return other

    def add(self, frames: ArrayLike | Utterance, words: str | Sequence[str] | None = None) -> None:
        """Hear one utterance: an `Utterance`, or frames as the unadapted model expects them, with
        their transcript.

        A string is read as the pool is. Raises `UnusableUtterance`, and changes nothing, if it
        cannot be aligned.
        """
        name = f"utterance {len(self._speech) + 1}"
        if isinstance(frames, Utterance):
            name = frames.id
            if words is None:
                words = frames.words
            frames = frames.frames
        if words is None:
            raise UnusableUtterance(
                name, "it has no transcript.", "Errors can be counted only against what was read."
            )
        if isinstance(words, str):
            words = self.catalogue.finder.words_of(words)
        else:
            words = tuple(words)
        utterance = Utterance(name, np.array(frames, np.float32), words)
        hearing = listen(utterance, self._unadapted, self._recogniser, self._inventory)
        self._speech.append((utterance, hearing))

    def skip(self, sentence: Sentence) -> None:
        """Do not offer this sentence again, though it was not read."""
        if all(sentence.id != other.id for other in self._skipped):
            self._skipped.append(sentence)

    def choose(
        self,
        count: int | None = None,
        *,
        seconds: float | None = None,
        adaptation: Adaptation | None = None,
        among: Iterable[str] | None = None,
    ) -> list[Sentence]:
        """The sentences to read next, best first; fewer than asked if the pool runs out.

        With `adaptation`, the errors that count are those that it still makes on the speech so far.
        `among` limits the choice to the sentences with these ids.
        """
        budget = Budget(count, seconds)
        lines = self.catalogue.pool.lines
        used: list[Sentence | Utterance] = [
            *self._skipped,
            *(utterance for utterance, _ in self._speech),
        ]
        offered = None if among is None else set(among)
        turns = self.catalogue.turns(((each.id, each.words or ()) for each in used), offered)
        chosen = self._chooser.choose(self._hearing(adaptation), turns, budget)
        sentences = []
        for place, length in chosen.items():
            line = lines[place]
            sentences.append(Sentence(line.id, line.text, line.words, length))
        return sentences

    def phone_errors(self, adaptation: Adaptation | None = None) -> dict[str, tuple[int, int]]:
        """For each phone that was said: how often it was recognised wrongly, and how
        often it was said.
        """
        hearing = self._hearing(adaptation)
        rows = zip(
            self._inventory.names, hearing.wrong.tolist(), hearing.said.tolist(), strict=True
        )
        return {name: (wrong, said) for name, wrong, said in rows if said}

    def _hearing(self, adaptation: Adaptation | None) -> Hearing:
        hearings = [hearing for _, hearing in self._speech]
        ours = self.setup.system.model
        if adaptation is not None:
            if adaptation.model.dim != ours.dim or not same_labels(
                adaptation.model.hmms, ours.hmms
            ):
                raise UsageError(
                    "adaptation",
                    "is of another system.",
                    "Give the Adapter and the Selector one source.",
                )
            likelihoods = Likelihoods(adaptation.model, adaptation.transform)
            hearings = [self._heard_again(*pair, likelihoods) for pair in self._speech]
        return sum(hearings, Hearing.empty(self._inventory))

    def _heard_again(
        self, utterance: Utterance, before: Hearing, likelihoods: Likelihoods
    ) -> Hearing:
        try:
            return listen(utterance, likelihoods, self._recogniser, self._inventory)
        except UnusableUtterance as reason:
            _log.warning(
                "%s: once adapted, %s Its unadapted errors count instead.",
                reason.where,
                reason.problem,
            )
            return before
