"""What a stream has taught of its speaker, in such a way that the last lesson can be replaced."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.engine.pace import Pace
from qbkaldi.methods.chain import Chain, Update
from qbkaldi.methods.fit.screen import Screen
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.fit import DOUBTFUL
from qbkaldi.model.posteriors import Posteriors
from qbkaldi.model.speaker import SpeakerState
from qbkaldi.model.stream import LastUtterance

_NOT_LEARNT = "nothing is learnt from the last utterance: %s"
_log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Knowledge:
    """Of the speaker."""

    state: SpeakerState
    adaptation: Adaptation
    pace: Pace


class Learner:
    """What was known `earlier`, and the `last` utterance, from which it learns when it is first
    asked to.

    A `correction` takes the place of that utterance's labels. An empty one says that it was no
    speech of the speaker's.
    """

    def __init__(
        self,
        chain: Chain,
        screen: Screen,
        earlier: Knowledge,
        last: LastUtterance | None = None,
        correction: Sequence[str] | None = None,
    ) -> None:
        self._chain = chain
        self._screen = screen
        self.earlier = earlier
        self.last = last
        self.correction = correction

    def after(self, utterance: LastUtterance, trusted: bool) -> "Learner":
        """Unless its labels are `trusted`, the utterance adds only to CMVN until it is
        corrected.
        """
        if not trusted:
            utterance = replace(utterance, labels=utterance.labels.selected(slice(0)))
        return Learner(self._chain, self._screen, self.learnt, utterance)

    def corrected(self, words: Sequence[str]) -> "Learner":
        """Raises `UnusableUtterance` if the words cannot be aligned."""
        other = Learner(self._chain, self._screen, self.earlier, self.last, words)
        other.catch_up()
        return other

    def catch_up(self) -> None:
        """Learn now, in a pause, rather than when speech is waiting."""
        _ = self.likelihoods

    @cached_property
    def likelihoods(self) -> Likelihoods:
        return self._chain.likelihoods(self.learnt.adaptation)

    @cached_property
    def learnt(self) -> Knowledge:
        last = self.last
        if last is None or self.correction == []:
            return self.earlier
        name = f"utterance {self.earlier.state.n_utterances + 1} of the stream"
        recognised = Utterance(name, last.frames, None, last.labels, recognised=True)
        if self.correction:
            learnt = self._from_correction(Utterance(name, last.frames, self.correction))
        elif self._is_left_out(recognised):
            return self.earlier
        else:
            learnt = self._from_recognition(recognised, last.labels)
        return replace(learnt, state=replace(learnt.state, cmvn=last.cmvn))

    def _from_recognition(self, utterance: Utterance, labels: Posteriors) -> Knowledge:
        if not len(labels.ids):
            return self.earlier
        update = self._update(utterance)
        for reason in update.skipped:
            _log.warning(_NOT_LEARNT, reason.problem)
        return self._knowledge(update, labels)

    def _from_correction(self, utterance: Utterance) -> Knowledge:
        """A correction is deliberate, so one that is doubtful is still learnt."""
        update = self._update(utterance)
        for reason in update.skipped:
            raise reason
        (fit,) = self._screen.fits([utterance])
        if fit.unknown_words:
            _log.warning(
                "the correction has %r, which is not in the lexicon.", fit.unknown_words[0]
            )
        if fit.verdict == DOUBTFUL:
            _log.warning("the correction is learnt, but is doubtful: %s", fit.reason)
        labels = self._chain.labeller.label(utterance, self._chain.likelihoods(update.adaptation))
        return self._knowledge(update, labels)

    def _update(self, utterance: Utterance) -> Update:
        return self._chain.update(self.earlier.state, [utterance], self.earlier.adaptation)

    def _knowledge(self, update: Update, labels: Posteriors) -> Knowledge:
        pace = self.earlier.pace + Pace.of(labels, self._chain.context.system)
        return Knowledge(update.state, update.adaptation, pace)

    def _is_left_out(self, utterance: Utterance) -> bool:
        (fit,) = self._screen.fits([utterance])
        if fit.verdict != DOUBTFUL:
            return False
        leaves_out = self._screen.settings.leaves_out
        _log.warning(
            _NOT_LEARNT if leaves_out else "the last utterance is doubtful: %s", fit.reason
        )
        return leaves_out
