"""What a stream has taught of its speaker, in such a way that the last lesson can be replaced."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

from qbkaldi.engine.likelihoods import Likelihoods
from qbkaldi.methods.chain import Chain, Update
from qbkaldi.methods.fit.screen import Screen
from qbkaldi.model.adaptation import Adaptation
from qbkaldi.model.arrays import Floats
from qbkaldi.model.corpus import Utterance
from qbkaldi.model.fit import DOUBTFUL
from qbkaldi.model.speaker import SpeakerState
from qbkaldi.model.stream import LastUtterance

_NOT_LEARNT = "nothing is learnt from the last utterance: %s"
_log = logging.getLogger(__name__)


class Learner:
    """A speaker's `earlier` state, and the `last` utterance, from which it learns when it is first asked to.

    A `correction` takes the place of that utterance's labels. An empty one says that it was no speech of the speaker's.
    """

    def __init__(
        self,
        chain: Chain,
        screen: Screen,
        earlier: SpeakerState,
        last: LastUtterance | None = None,
        correction: Sequence[str] | None = None,
        adaptation: Adaptation | None = None,
    ) -> None:
        """`adaptation` saves time if the caller has that of `earlier` at hand."""
        self._chain = chain
        self._screen = screen
        self.earlier = earlier
        self.last = last
        self.correction = correction
        self._earlier_adaptation = adaptation or chain.adaptation(earlier)

    def after(self, utterance: LastUtterance, trusted: bool) -> "Learner":
        """Unless its labels are `trusted`, the utterance adds only to CMVN until it is corrected."""
        if not trusted:
            utterance = replace(utterance, labels=utterance.labels.selected(slice(0)))
        return Learner(self._chain, self._screen, self.learnt.state, utterance, None, self.learnt.adaptation)

    def corrected(self, words: Sequence[str]) -> "Learner":
        """Raises `UnusableUtterance` if the words cannot be aligned."""
        other = Learner(self._chain, self._screen, self.earlier, self.last, words, self._earlier_adaptation)
        for reason in other.learnt.skipped:
            raise reason
        return other

    def catch_up(self) -> None:
        """Learn now, in a pause, rather than when speech is waiting."""
        _ = self.likelihoods

    @property
    def cmvn(self) -> Floats:
        return self.learnt.state.cmvn

    @cached_property
    def likelihoods(self) -> Likelihoods:
        return self._chain.likelihoods(self.learnt.adaptation)

    @cached_property
    def learnt(self) -> Update:
        update = Update(self.earlier, self._earlier_adaptation)
        last = self.last
        if last is None or self.correction == []:
            return update
        name = f"utterance {self.earlier.n_utterances + 1} of the stream"
        if self.correction:
            update = self._corrected(Utterance(name, last.frames, self.correction))
        else:
            utterance = Utterance(name, last.frames, None, last.labels, recognised=True)
            if self._is_left_out(utterance):
                return update
            if len(last.labels.ids):
                update = self._chain.update(self.earlier, [utterance], self._earlier_adaptation)
            for reason in update.skipped:
                _log.warning(_NOT_LEARNT, reason.problem)
        return replace(update, state=replace(update.state, cmvn=last.cmvn))

    def _corrected(self, utterance: Utterance) -> Update:
        """A correction is deliberate, so one that is doubtful is still learnt."""
        update = self._chain.update(self.earlier, [utterance], self._earlier_adaptation)
        if not update.skipped:
            (fit,) = self._screen.fits([utterance])
            if fit.unknown_words:
                _log.warning("the correction has %r, which is not in the lexicon.", fit.unknown_words[0])
            if fit.verdict == DOUBTFUL:
                _log.warning("the correction is learnt, but is doubtful: %s", fit.reason)
        return update

    def _is_left_out(self, utterance: Utterance) -> bool:
        (fit,) = self._screen.fits([utterance])
        if fit.verdict != DOUBTFUL:
            return False
        leaves_out = self._screen.settings.leaves_out
        _log.warning(_NOT_LEARNT if leaves_out else "the last utterance is doubtful: %s", fit.reason)
        return leaves_out
